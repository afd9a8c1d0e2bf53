"""Subcarriers on a regular lattice, and the delay profiles that it allows."""

from dataclasses import dataclass

import numpy as np
from scipy import fft

from .arrays import Complex, Index, Real

FEWEST_IN_A_BAND = 16  # subcarriers that make a band
SAMPLED = 8  # subcarriers that stand for all
LONGEST_LATTICE = 2**17  # the most points that a lattice may have
SPARSEST = 64  # the most lattice points for each subcarrier
NEIGHBOURING = 1.2  # times the smallest step, under which a step is the same but for rounding
MOST_DIVISIONS = 4  # the most parts into which the smallest step is split to find the spacing
OFF_LATTICE = 0.02  # the share of the spacing by which a frequency may be rounded


@dataclass(frozen=True)
class Band:
    """Subcarriers that lie on a regular lattice. Gaps and combs are allowed.

    Attributes:
        spacing: the spacing of the lattice in hertz.
        index: each subcarrier's place on the lattice, counted from the lowest, shape (frequency,).
    """

    spacing: float
    index: Index

    @classmethod
    def of(cls, frequency: Real) -> "Band | None":
        """Return the band of some rising frequencies in hertz, shape (frequency,).

        Returns None if they are fewer than 16 or lie on no lattice.
        """
        if len(frequency) < FEWEST_IN_A_BAND:
            return None
        steps = np.diff(frequency)
        # Two interleaved pilot patterns may have no pair of neighbours on their lattice.
        smallest = np.median(steps[steps < NEIGHBOURING * steps.min()])
        longest = min(LONGEST_LATTICE, SPARSEST * len(frequency))
        for guess in smallest / np.arange(1, MOST_DIVISIONS + 1):
            index = np.r_[0, np.cumsum(np.round(steps / guess))].astype(int)
            spacing = float(frequency[-1] - frequency[0]) / index[-1]
            stray = np.abs(frequency - frequency[0] - spacing * index).max()
            if stray < OFF_LATTICE * spacing and index[-1] < longest:
                return cls(spacing, index)
        return None

    @property
    def size(self) -> int:
        """The number of lattice points from the lowest subcarrier to the highest."""
        return int(self.index[-1]) + 1

    @property
    def tap(self) -> float:
        """The delay resolution in seconds."""
        return 1 / (self.spacing * self.size)

    def profile(self, channel: Complex, length: int) -> Complex:
        """Transform channels from frequency to delay.

        Args:
            channel: the channel of each link, shape (frequency, link).
            length: the number of delays, which spread evenly over 1 / spacing.

        Returns:
            The delay profiles, shape (link, delay), in single precision.
        """
        lattice = channel.astype(np.complex64, copy=False)
        if len(channel) < self.size:
            lattice = np.zeros((self.size, channel.shape[1]), np.complex64)
            lattice[self.index] = channel
        return fft.ifft(lattice.T, length, norm="forward")


def sample(count: int, wanted: int = SAMPLED) -> Index:
    """Return `wanted` of the indices below `count`, or all of them if there are fewer.

    They lie at the middles of equal stretches.
    """
    wanted = min(count, wanted)
    return ((np.arange(wanted) + 0.5) * count / wanted).astype(int)
