"""The matched filter of a point scatterer, over a whole grid."""

from collections.abc import Iterator
from itertools import chain

import numpy as np
from scipy.ndimage import maximum_filter

from .arrays import Complex, Index, Mask, Real
from .geometry import Network, Region
from .propagation import legs, path_gain
from .threads import one_thread

TILE = 2**16  # legs worked on at once: they stay in the processor's cache
KEPT = 2**26  # legs kept between calls, at 8 bytes each; beyond that they are recomputed
SMALLEST_TILE = 128  # points, under which the loop over the tiles would take most of the time


class Correlator:
    """The matched filter of a point scatterer, on a grid and in single precision.

    Args:
        network: the nodes and frequencies.
        region: the region that the grid covers.
        pixel: the grid's spacing in metres.
        weight: the number of samples behind each entry of a channel, shape (frequency, tx, rx). An
            observation's `seen` will do.

    Attributes:
        points: the grid in metres, shape (point, axis).
        shape: the number of grid points along each axis.
        norm: the energy ‖a‖² of each point's echo a, shape (point,).
    """

    @one_thread
    def __init__(self, network: Network, region: Region, pixel: float, weight: Mask):
        self.network, self.shape = network, region.shape(pixel)
        self.points = region.grid(pixel)
        per_point = len(network.frequency) * len(network.nodes)
        step = max(TILE // per_point, SMALLEST_TILE)
        self._tiles = [slice(i, i + step) for i in range(0, len(self.points), step)]
        self._kept = [self._legs(t) for t in self._tiles[: KEPT // (per_point * step)]]
        n = network.n_tx
        # Path loss differs between subcarriers by one factor, so the first leg serves for all.
        gain = path_gain(network)
        pairs = np.tensordot((gain / gain[0]) ** 2, weight, 1).astype(np.float32)
        first = (
            legs(network.at(slice(1)), self.points[t], np.float32)
            for t in self._tiles[len(self._kept) :]
        )
        powers = (np.abs(leg[0]) ** 2 for leg in chain(self._kept, first))
        self.norm = np.concatenate([((pairs @ p[n:]) * p[:n]).sum(0, dtype=float) for p in powers])

    def _legs(self, tile: slice) -> Complex:
        return legs(self.network, self.points[tile], np.float32)

    def _all_legs(self) -> Iterator[Complex]:
        yield from self._kept
        yield from map(self._legs, self._tiles[len(self._kept) :])

    @one_thread
    def correlate(self, channel: Complex) -> Complex:
        """Correlate a channel y, shape (frequency, tx, rx), with the echo a of each point.

        Returns aᴴ y on each subcarrier, shape (frequency, point).
        """
        y, n = channel.conj().astype(np.complex64), self.network.n_tx
        ones = np.ones(n, np.complex64)
        parts = [ones @ ((y @ leg[:, n:]) * leg[:, :n]) for leg in self._all_legs()]
        return np.concatenate(parts, axis=1).conj()

    def explained(self, channel: Complex) -> Real:
        """Return the image of a channel of the shape (frequency, tx, rx).

        It holds the energy that one scatterer at each point would take out, shape (point,).
        """
        return np.abs(self.correlate(channel).sum(0)) ** 2 / self.norm

    def peaks(self, image: Real, floor: float) -> Index:
        """Return the indices in `points` of an image's local maxima above `floor`, highest first.

        The image has the shape (point,).
        """
        highest = maximum_filter(image.reshape(self.shape), size=3, mode="nearest").ravel()
        found = np.flatnonzero((image == highest) & (image > floor))
        return found[np.argsort(-image[found])]
