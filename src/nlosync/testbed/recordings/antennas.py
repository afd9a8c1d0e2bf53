"""Jumps in the phase of single antennas, as when a card restarts or its oscillator locks anew."""

import numpy as np
from scipy.ndimage import median_filter

from ...model.arrays import TINY, Complex, Index, Mask, Real
from ...model.clocks import wrap

QUARTER = np.pi / 2  # a divider of the oscillator can start in any of four states
NEIGHBOURS = 9  # changes, whose median says how fast echoes and noise turn a link
OUTLIER = 6  # a jump is this many times the median change, which is four standard deviations
DROWNED = 0.8  # the share of the usual coherence under which a step may be anything
SAMPLED_SNAPSHOTS = 37  # snapshots that show the strongest antenna; a prime avoids periodic turns
NEARLY_UNIFORM = 0.8 / 4  # a share of the period; a uniform angle's median size is a quarter of it


class AntennaJumps:
    """Follows each link against the strongest link of its pair of radios, which shares its clocks.

    An echo turns a link smoothly. A change that stands out from those around it is a jump.

    Args:
        sides: the radio of each transmitter, and of each receiver.
        shape: the shape of one snapshot, (frequency, tx, rx).
    """

    def __init__(self, sides: list[Index], shape: tuple[int, ...]):
        self._sides = sides
        self._latest = np.zeros((1, *shape), np.complex64)
        self._total = np.zeros(shape[1:])

    def __call__(self, csi: Complex) -> Real:
        """Return the sum of each link's jumps so far, in radians, shape (snapshot, tx, rx)."""
        csi = np.concatenate([self._latest, csi])
        tx, rx = self._strongest(csi)
        relative = np.moveaxis(csi * csi[:, :, tx[:, None], rx].conj(), 1, -1)
        # Each link's own snapshots go first, so that lost packets leave no holes.
        heard = relative.any(-1)
        order, links = np.argsort(~heard, axis=0, kind="stable"), np.indices(heard.shape[1:])
        relative = relative[order, *links]
        is_reference = (links[0] == tx[:, None]) & (links[1] == rx)

        jumps = np.zeros(heard.shape)
        step = np.vecdot(relative[1:], relative[:-1])
        found = _jumps(step, is_reference)
        jumps[order[1:], *links] = found * (np.abs(found) > _by_noise(step, relative))
        total = self._total + np.cumsum(jumps[1:], axis=0)
        latest = order[np.maximum(heard.sum(0) - 1, 0), *links]
        self._latest = np.moveaxis(csi[latest, :, *links], -1, 0)[None]
        self._total = wrap(total[-1])
        return wrap(total).astype(np.float32)

    def _strongest(self, csi: Complex) -> list[Index]:
        """Return for each node, one side after the other, the strongest antenna of its radio."""
        power = (np.abs(csi[:: 1 + len(csi) // SAMPLED_SNAPSHOTS]) ** 2).sum((0, 1))
        return [
            ((side == side[:, None]) * (power.sum(axis) + TINY)).argmax(1)
            for axis, side in zip((1, 0), self._sides, strict=True)
        ]


def _by_noise(step: Complex, values: Complex) -> Real:
    """Return the radians by which noise may have turned each step, as in a burst of interference.

    A jump leaves two snapshots coherent over the subcarriers, and noise does not.
    """
    size = np.sqrt(np.vecdot(values, values).real)
    coherence = np.clip(np.abs(step) / np.maximum(size[1:] * size[:-1], TINY), TINY**0.5, 1)
    std = np.sqrt((1 - coherence**2) / (2 * values.shape[-1])) / coherence
    usual = coherence.sum(0) / np.maximum(np.count_nonzero(step, axis=0), 1)
    return np.where(coherence < DROWNED * usual, np.inf, OUTLIER * std)


def _jumps(step: Complex, is_reference: Mask) -> Real:
    """Return the part of each step's phase that is a jump.

    `step`, (step, tx, rx), is each link's correlation with its previous snapshot. A link's own
    steps come first, and are followed by zeros.
    """
    known, change = step != 0, np.angle(step)
    rest = wrap(change, QUARTER)
    # A link's own steps are repeated over the zeros, which would otherwise lower the median.
    rows = np.arange(len(rest))[:, None, None] % np.maximum(known.sum(0), 1)
    repeated = np.take_along_axis(np.abs(rest), rows, axis=0)
    limit = OUTLIER * median_filter(repeated, NEIGHBOURS, axes=0, mode="mirror")
    # Of a jump by quarter turns, the rest is the echo's and stays.
    jump = np.where(np.abs(rest) < limit, change - rest, change) * (np.abs(change) > limit)
    others = known & ~is_reference
    if others.any():
        # Phases that are new in each packet have uniform changes, and uniform remainders too.
        of_rest = np.median(np.abs(rest[others])) / QUARTER
        of_change = np.median(np.abs(change[others])) / (2 * np.pi)
        if min(of_rest, of_change) > NEARLY_UNIFORM:
            jump = change
    return jump * known
