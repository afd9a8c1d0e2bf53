"""The matched filter over a whole band, at the cost of one subcarrier.

An echo is its carrier times an envelope, which changes only over the range resolution. So within a
small tile of points, each link needs one look-up in its delay profile. What is left is the carrier,
which factors into a transmitter's leg and a receiver's, and so is summed by a product of matrices.
"""

import numpy as np

from ...model.arrays import Complex, Index, Points, Real
from ...model.geometry import Network, Region
from ...model.propagation import NEAREST, distances, path_gain, phasor

TILES = 6  # in one cell of range resolution; a tile's corner then loses 5 % of an echo's energy
KEPT = 16  # batches of legs
AT_ONCE = 2**17  # legs or links, which then stay in the processor's cache


class Profiles:
    """Each link's correlation with the envelope of an echo, against the length of its path."""

    def __init__(
        self,
        network: Network,
        region: Region,
        channel: Complex,
        weight: Real,
        groups: Index,
        kept: dict,
    ):
        """`channel` is already multiplied by `weight`; both are (frequency, tx, rx).

        Nodes with equal `groups` are added in phase, and the pairs of groups in power. `kept`
        holds the legs of the last images, which serve again unless the radios have moved.
        """
        self.network, self.region, self._kept, n = network, region, kept, network.n_tx
        wavenumber, gain = network.wavenumber, path_gain(network)[:, None, None]
        self.carrier = float(wavenumber.max() + wavenumber.min()) / 2
        across = float((region.upper - region.lower).max())
        self.side = 2 * np.pi / max(TILES * np.ptp(wavenumber), 2 * np.pi / across)
        """Of a tile, in metres."""
        self.step, margin = self.side / 3, self.side + network.wavelength
        nearest, farthest = region.reach(network.nodes)
        self.start = nearest - margin
        self.longest = int((farthest + margin - self.start).max() / self.step)
        offset = wavenumber - self.carrier
        begun = phasor(np.multiply.outer(offset, self.start[:n, None] + self.start[n:]))
        turn = phasor(np.outer(offset, self.step * np.arange(2 * self.longest + 1)))
        rows = (channel * gain * begun).reshape(len(offset), -1).T.astype(np.complex64)
        self._table = rows @ turn.astype(np.complex64)
        self._weight = (weight * gain**2).sum(0).astype(np.float32)
        self._tx, self._rx = (side == np.unique(side)[:, None] for side in np.split(groups, [n]))

    def image(self, pixel: float) -> Real:
        """`explained` on the region's grid."""
        region, shape = self.region, np.array(self.region.shape(pixel))
        tiles = -(-shape // max(int(self.side / pixel), 1))
        each = -(-shape // tiles)
        corner = (region.lower + region.upper - pixel * shape) / 2
        centres = corner + Region(0 * tiles, tiles).grid(1) * each * pixel
        offsets = Region(-each / 2, each / 2).grid(1) * pixel
        values = self.explained(centres, offsets).reshape(*tiles, *each)
        by_axis = np.arange(values.ndim).reshape(2, -1).T.ravel()
        return values.transpose(by_axis).reshape(tiles * each)[tuple(map(slice, shape))].ravel()

    def explained(self, centres: Points, offsets: Points) -> Real:
        """|aᴴ y|² / ‖a‖² at each offset from each centre, (centre, offset)."""
        shape = len(centres), len(offsets)
        if np.ptp(offsets, axis=0).max() > self.side:
            centres = (centres[:, None] + offsets).reshape(-1, offsets.shape[1])
            offsets = 0 * offsets[:1]
        work = len(centres) * max(len(self.start) * len(offsets), self._weight.size)
        batches = np.array_split(centres, min(-(-work // AT_ONCE), len(centres)))
        return np.concatenate([self._tiles(batch, offsets) for batch in batches]).reshape(shape)

    def _legs(self, centres: Points, offsets: Points) -> tuple[Complex, Real]:
        """The conjugate carrier of each leg and its power, (centre, node, offset)."""
        ray, offsets = (centres[:, None] - self.network.nodes).astype("f4"), offsets.astype("f4")
        square = (ray.reshape(-1, ray.shape[-1]) @ (2 * offsets.T)).reshape(*ray.shape[:2], -1)
        square += (offsets**2).sum(1)
        square += (ray**2).sum(2, keepdims=True)
        distance = np.sqrt(np.maximum(square, NEAREST**2, out=square))
        return phasor(self.carrier * distance, 1 / distance), 1 / square

    def _tiles(self, centres: Points, offsets: Points) -> Real:
        key = self.carrier, centres.tobytes(), offsets.tobytes(), self.network.nodes.tobytes()
        leg, power = self._kept[key] = self._kept.pop(key, None) or self._legs(centres, offsets)
        if len(self._kept) > KEPT:
            del self._kept[next(iter(self._kept))]
        n, path = self.network.n_tx, distances(centres, self.network.nodes) - self.start
        index = np.clip(path / self.step + 0.5, 0, self.longest).astype(np.intp)
        # Into the flattened table, (tx, rx, length), as one part for each side.
        n_rx = len(self.start) - n
        index += self._table.shape[1] * np.r_[n_rx * np.arange(n), np.arange(n_rx)]
        envelope = self._table.take(index[:, :n, None] + index[:, None, n:])
        add, total = self._tx.astype(np.float32), np.zeros(leg.shape[::2])
        for group in self._rx:
            own = slice(None) if group.all() else group  # a slice copies nothing
            heard = leg[:, :n] * (envelope[..., own] @ leg[:, n:][:, own])
            norm = add @ (power[:, :n] * (self._weight[:, own] @ power[:, n:][:, own]))
            output = (add @ heard.view(np.float32)).view(np.complex64)
            total += (np.abs(output) ** 2 / np.maximum(norm, 1e-30)).sum(1)
        return total
