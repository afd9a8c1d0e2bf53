"""Subcarriers on a regular lattice, and the delay profiles that it allows."""

from dataclasses import dataclass

import numpy as np
from scipy import fft

from .arrays import Complex, Index, Real

FEWEST_IN_A_BAND = 16  # subcarriers that make a band
SAMPLED = 8  # subcarriers that stand for all
LONGEST_LATTICE = 2**17  # lattice points
SPARSEST = 64  # lattice points for each subcarrier
NEIGHBOURING = 1.2  # times the smallest step, under which a step is the same but for rounding
MOST_DIVISIONS = 4  # of that step, that are tried as the lattice's spacing
OFF_LATTICE = 0.02  # of the spacing, by which a frequency may be rounded


@dataclass(frozen=True)
class Band:
    """Subcarriers that lie on a regular lattice. Gaps and combs are allowed.

    Attributes:
        spacing: that of the lattice, in hertz.
        index: each subcarrier's place on it, counted from the lowest, shape (frequency,).
    """

    spacing: float
    index: Index

    @classmethod
    def of(cls, frequency: Real) -> "Band | None":
        """Find the lattice that some frequencies lie on.

        Args:
            frequency: in hertz and in rising order, shape (frequency,).

        Returns:
            The band, or None if the frequencies are fewer than 16 or lie on no lattice.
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
            channel: shape (frequency, link).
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
    """Choose indices that spread evenly.

    Args:
        count: the number to choose from.
        wanted: the number to choose.

    Returns:
        The indices at the middles of `wanted` equal stretches, or all if there are fewer.
    """
    wanted = min(count, wanted)
    return ((np.arange(wanted) + 0.5) * count / wanted).astype(int)
