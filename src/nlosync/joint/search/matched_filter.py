"""The matched filter over a whole band, at the cost of one subcarrier.

An echo is its carrier times an envelope, which changes only over the range resolution. So within a
small tile of points, each link needs one look-up in its delay profile. What is left is the carrier,
which factors into a transmitter's leg and a receiver's, and so is summed by a product of matrices.
"""

import numpy as np

from ...model.arrays import TINY, Complex, Index, Points, Real
from ...model.geometry import Network, Region
from ...model.propagation import NEAREST, distances, path_gain, phasor

TILES = 6  # tiles per cell of range resolution; a tile's corner then loses 5 % of an echo's energy
LENGTHS_PER_TILE = 3  # entries of a delay profile
KEPT_BATCHES = 16  # batches of legs that are kept between images
BATCH_SIZE = 2**17  # legs or links that are worked on at once, and so stay in the cache


class MatchedFilter:
    """The energy that a point at any place would take out of one channel.

    Args:
        network: the nodes and frequencies.
        region: the places that may be asked for.
        channel: the channel, already multiplied by `weight`, shape (frequency, tx, rx).
        weight: the inverse variance of each entry, of the same shape.
        groups: a label for each node. Links between the same two groups are added in phase, and
            the pairs of groups in power.
        kept_legs: the legs of the last images, which serve again unless the radios have moved.

    Attributes:
        side: the side of a tile in metres.
    """

    def __init__(
        self,
        network: Network,
        region: Region,
        channel: Complex,
        weight: Real,
        groups: Index,
        kept_legs: dict,
    ):
        self.network, self.region, self._kept_legs = network, region, kept_legs
        wavenumber, gain = network.wavenumber, path_gain(network)[:, None, None]
        self._carrier = float(wavenumber.max() + wavenumber.min()) / 2
        across = float((region.upper - region.lower).max())
        self.side = 2 * np.pi / max(TILES * np.ptp(wavenumber), 2 * np.pi / across)

        # Each node's legs are counted in steps, from the shortest that the region allows.
        self._step, margin = self.side / LENGTHS_PER_TILE, self.side + network.wavelength
        nearest, farthest = region.reach(network.nodes)
        self._shortest = nearest - margin
        self._most_steps = int((farthest + margin - self._shortest).max() / self._step)

        self._profiles = self._delay_profiles(channel * gain)
        self._weight = (weight * gain**2).sum(0).astype(np.float32)
        sides = np.split(groups, [network.n_tx])
        self._tx_groups, self._rx_groups = (side == np.unique(side)[:, None] for side in sides)

    def _delay_profiles(self, channel: Complex) -> Complex:
        """Return each link's correlation with an echo's envelope, shape (link, steps of a path)."""
        offset, n = self.network.wavenumber - self._carrier, self.network.n_tx
        to_start = phasor(np.multiply.outer(offset, self._shortest[:n, None] + self._shortest[n:]))
        onward = phasor(np.outer(offset, self._step * np.arange(2 * self._most_steps + 1)))
        rows = (channel * to_start).reshape(len(offset), -1).T.astype(np.complex64)
        return rows @ onward.astype(np.complex64)

    def image(self, pixel: float) -> Real:
        """Return `explained` for each point of the region's grid, whose spacing is in metres."""
        region, shape = self.region, np.array(self.region.shape(pixel))
        tiles = -(-shape // max(int(self.side / pixel), 1))
        pixels_per_tile = -(-shape // tiles)
        corner = (region.lower + region.upper - pixel * shape) / 2
        centres = corner + Region(0 * tiles, tiles).grid(1) * pixels_per_tile * pixel
        offsets = Region(-pixels_per_tile / 2, pixels_per_tile / 2).grid(1) * pixel
        values = self.explained(centres, offsets).reshape(*tiles, *pixels_per_tile)
        # From (tile in x, tile in y, pixel in x, pixel in y) to (x, y), without the overhang.
        by_axis = np.arange(values.ndim).reshape(2, -1).T.ravel()
        whole = values.transpose(by_axis).reshape(tiles * pixels_per_tile)
        return whole[tuple(map(slice, shape))].ravel()

    def explained(self, centres: Points, offsets: Points) -> Real:
        """Return |aᴴ y|² / ‖a‖² at each offset from each centre, shape (centre, offset)."""
        shape = len(centres), len(offsets)
        if np.ptp(offsets, axis=0).max() > self.side:
            # They do not fit into a tile, so each point becomes the centre of its own.
            centres = (centres[:, None] + offsets).reshape(-1, offsets.shape[1])
            offsets = 0 * offsets[:1]
        work = len(centres) * max(len(self._shortest) * len(offsets), self._weight.size)
        batches = np.array_split(centres, min(-(-work // BATCH_SIZE), len(centres)))
        return np.concatenate([self._tiles(batch, offsets) for batch in batches]).reshape(shape)

    def _legs(self, centres: Points, offsets: Points) -> tuple[Complex, Real]:
        """Return the conjugate carrier of each leg and its power, shape (centre, node, offset)."""
        ray, offsets = (centres[:, None] - self.network.nodes).astype("f4"), offsets.astype("f4")
        square = (ray.reshape(-1, ray.shape[-1]) @ (2 * offsets.T)).reshape(*ray.shape[:2], -1)
        square += (offsets**2).sum(1)
        square += (ray**2).sum(2, keepdims=True)
        distance = np.sqrt(np.maximum(square, NEAREST**2, out=square))
        return phasor(self._carrier * distance, 1 / distance), 1 / square

    def _recent_legs(self, centres: Points, offsets: Points) -> tuple[Complex, Real]:
        """Return `_legs`, and keep the most recently used ones."""
        kept = self._kept_legs
        key = self._carrier, centres.tobytes(), offsets.tobytes(), self.network.nodes.tobytes()
        kept[key] = kept.pop(key, None) or self._legs(centres, offsets)
        if len(kept) > KEPT_BATCHES:
            del kept[next(iter(kept))]
        return kept[key]

    def _envelopes(self, centres: Points) -> Complex:
        """Return each link's profile at the path over each centre, shape (centre, tx, rx)."""
        n_tx, n_rx = self._weight.shape
        length = distances(centres, self.network.nodes) - self._shortest
        index = np.clip(length / self._step + 0.5, 0, self._most_steps).astype(np.intp)
        # An index into the flattened profiles is a transmitter's part plus a receiver's.
        index += self._profiles.shape[1] * np.r_[n_rx * np.arange(n_tx), np.arange(n_rx)]
        return self._profiles.take(index[:, :n_tx, None] + index[:, None, n_tx:])

    def _tiles(self, centres: Points, offsets: Points) -> Real:
        """Return `explained` for one batch of tiles."""
        leg, power = self._recent_legs(centres, offsets)
        envelope, n = self._envelopes(centres), self.network.n_tx
        by_tx_group, total = self._tx_groups.astype(np.float32), np.zeros(leg.shape[::2])
        for group in self._rx_groups:
            own = slice(None) if group.all() else group  # a slice copies nothing
            heard = leg[:, :n] * (envelope[..., own] @ leg[:, n:][:, own])
            norm = by_tx_group @ (power[:, :n] * (self._weight[:, own] @ power[:, n:][:, own]))
            output = (by_tx_group @ heard.view(np.float32)).view(np.complex64)
            total += (np.abs(output) ** 2 / np.maximum(norm, TINY)).sum(1)
        return total
