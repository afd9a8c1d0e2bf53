"""What the direct paths say of a file's sign convention, and of the order of its subcarriers."""

from dataclasses import replace

import numpy as np

from ..model.arrays import Complex
from .selection import Selection
from .start import direct_agreement

SAME_FIT = 0.1  # the relative difference within which two fits of the same data count as alike
CLEARLY_BETTER = 1 + SAME_FIT / 2  # `SAME_FIT` as a ratio of correlations, the roots of energies


def halves_swapped(csi: Complex) -> Complex:
    """Return a channel, (tx, rx, frequency), that was in FFT order, in rising order."""
    return np.fft.fftshift(csi, axes=-1)


def path_agreement(selection: Selection, packets: bool) -> float:
    """Return `direct_agreement`, with a direct path on every link if none is known to have one."""
    observation = selection.observation
    los = observation.los if observation.los.any() else np.any(observation.seen, axis=0)
    return direct_agreement(replace(observation, los=los), packets)


def in_fft_order(selection: Selection) -> bool:
    """Return whether the strongest paths are clearly sharper with the band's halves swapped."""
    snapshot = selection.snapshot
    swapped = Selection.of(replace(snapshot, csi=halves_swapped(snapshot.csi)))
    return path_agreement(swapped, True) > CLEARLY_BETTER * path_agreement(selection, True)
