"""Jumps in the phase of single antennas, as when a card restarts or its oscillator locks anew."""

import numpy as np
from scipy.ndimage import median_filter

from ..model.arrays import Complex, Index, Real
from ..model.clocks import wrap

QUARTER = np.pi / 2  # a divider of the oscillator can start in any of four states
NEIGHBOURS = 9  # changes, whose median says how fast echoes and noise turn a link
OUTLIER = 6  # times that median, which is four standard deviations


class AntennaJumps:
    """Follows each link against the strongest link of its pair of radios, which shares its clocks.

    An echo turns a link smoothly. A change that stands out from those around it is a jump.
    """

    def __init__(self, sides: list[Index], shape: tuple[int, ...]):
        self.sides = sides
        self.last = np.zeros((1, *shape), np.complex64)
        self.turn = np.zeros(shape[1:])

    def __call__(self, csi: Complex) -> Real:
        """The sum of each link's jumps so far, (snapshot, tx, rx)."""
        csi = np.concatenate([self.last, csi])
        power = (np.abs(csi[:: 1 + len(csi) // 37]) ** 2).sum((0, 1))
        tx, rx = (
            ((side == side[:, None]) * (power.sum(axis) + 1e-30)).argmax(1)
            for axis, side in zip((1, 0), self.sides, strict=True)
        )
        relative = np.moveaxis(csi * csi[:, :, tx[:, None], rx].conj(), 1, -1)
        # Each link's own snapshots go first, so that lost packets leave no holes.
        heard = relative.any(-1)
        order, links = np.argsort(~heard, axis=0, kind="stable"), np.indices(heard.shape[1:])
        relative = relative[order, *links]
        change = np.vecdot(relative[1:], relative[:-1])
        known, change = change != 0, np.angle(change)
        rest = wrap(change, QUARTER)
        count = np.maximum(known.sum(0), 1)
        cycled = np.abs(rest)[np.arange(len(rest))[:, None, None] % count, *links]
        limit = OUTLIER * median_filter(cycled, NEIGHBOURS, axes=0, mode="mirror")
        jump = np.where(np.abs(rest) < limit, change - rest, change) * (np.abs(change) > limit)
        others = known & ((links[0] != tx[:, None]) | (links[1] != rx))
        # Phases that are new in each packet have uniform changes, and uniform remainders too.
        if others.any():
            spread = (
                np.median(np.abs(rest[others])) / QUARTER,
                np.median(np.abs(change[others])) / 2 / np.pi,
            )
            jump = change if min(spread) > 0.8 / 4 else jump
        jumps = np.zeros(heard.shape)
        jumps[order[1:], *links] = jump * known
        turn = self.turn + np.cumsum(jumps[1:], axis=0)
        latest = order[np.maximum(heard.sum(0) - 1, 0), *links]
        self.last = np.moveaxis(csi[latest, :, *links], -1, 0)[None]
        self.turn = wrap(turn[-1])
        return wrap(turn).astype(np.float32)
