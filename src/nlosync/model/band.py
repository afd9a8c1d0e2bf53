"""Subcarriers on a regular lattice, and the delay profiles that it allows."""

from dataclasses import dataclass

import numpy as np
from scipy import fft

from .arrays import Complex, Index, Real

FEWEST = 16  # subcarriers that make a band
SAMPLED = 8  # subcarriers that stand for all
LONGEST = 2**17  # lattice points


@dataclass(frozen=True)
class Band:
    """Frequencies are the lowest plus `spacing` times `index`. Gaps and combs are allowed."""

    spacing: float
    index: Index

    @classmethod
    def of(cls, frequency: Real) -> "Band | None":
        """From rising frequencies; None if they are too few or lie on no lattice."""
        if len(frequency) < FEWEST:
            return None
        steps = np.diff(frequency)
        # Two interleaved pilot patterns may have no pair of neighbours on their lattice.
        for guess in np.median(steps[steps < 1.2 * steps.min()]) / np.arange(1, 5):
            index = np.r_[0, np.cumsum(np.round(steps / guess))].astype(int)
            spacing = float(frequency[-1] - frequency[0]) / index[-1]
            stray = np.abs(frequency - frequency[0] - spacing * index).max()
            if stray < 0.02 * spacing and index[-1] < min(LONGEST, 64 * len(frequency)):
                return cls(spacing, index)
        return None

    @property
    def size(self) -> int:
        return int(self.index[-1]) + 1

    @property
    def tap(self) -> float:
        """The delay resolution in seconds."""
        return 1 / (self.spacing * self.size)

    def profile(self, channel: Complex, length: int) -> Complex:
        """(frequency, link) to (link, delay), with `length` delays over 1 / spacing."""
        lattice = channel.astype(np.complex64, copy=False)
        if len(channel) < self.size:
            lattice = np.zeros((self.size, channel.shape[1]), np.complex64)
            lattice[self.index] = channel
        return fft.ifft(lattice.T, length, norm="forward")


def sample(count: int, wanted: int = SAMPLED) -> Index:
    """Indices at the middles of `wanted` equal stretches of `count`, or all if there are fewer."""
    wanted = min(count, wanted)
    return ((np.arange(wanted) + 0.5) * count / wanted).astype(int)
