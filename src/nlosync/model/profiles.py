"""The matched filter over a whole band, as a look-up in each link's delay profile."""

import numpy as np

from .arrays import Complex, Index, Points, Real
from .geometry import Network, Region
from .propagation import distances, path_gain, phasor

STEPS = 16  # entries of a profile in a wavelength of path; rounding to them loses 3 % of the energy
TILE = 2**15  # entries looked up at once: they stay in the processor's cache
KEPT = 2**24  # entries kept between calls, at 8 bytes each


class Profiles:
    """Each link's correlation with an echo, carrier included, against the length of its path."""

    def __init__(self, network: Network, region: Region, channel: Complex, weight: Real):
        """`channel` is already multiplied by `weight`; both are (frequency, tx, rx)."""
        self.network, self.step, n = network, network.wavelength / STEPS, network.n_tx
        nearest, farthest = region.reach(network.nodes)
        self.start = nearest - network.wavelength
        self.longest = int((farthest + network.wavelength - self.start).max() / self.step)
        gain, wavenumber = path_gain(network)[:, None, None], network.wavenumber
        begun = phasor(np.multiply.outer(wavenumber, self.start[:n, None] + self.start[n:]))
        turn = phasor(np.outer(wavenumber, self.step * np.arange(2 * self.longest + 1)))
        self._rows = np.moveaxis(channel * gain * begun, 0, -1).astype(np.complex64, order="C")
        self._turn = turn.astype(np.complex64)
        self._kept: dict[int, Complex] = {}
        self._weight = (weight * gain**2).sum(0).astype(np.float32)

    def matched(self, points: Points, groups: Index) -> tuple[Complex, Real]:
        """aᴴ y and ‖a‖², (tx group, rx group, point), summed over nodes with equal `groups`."""
        n, distance = self.network.n_tx, distances(self.network.nodes, points)
        index = ((distance - self.start[:, None]) / self.step + 0.5).astype(np.intp)
        index, loss = np.clip(index, 0, self.longest), (1 / distance).astype(np.float32)
        index[n:] += self._turn.shape[1] * np.arange(len(index) - n)[:, None]
        tx, rx = (np.unique(side, return_inverse=True)[1] for side in np.split(groups, [n]))
        member = (rx == np.arange(rx.max() + 1)[:, None]).astype(np.float32)
        output = np.zeros((tx.max() + 1, len(member), len(points)), np.complex64)
        norm, step = np.zeros(output.shape, np.float32), max(TILE // len(rx), 64)
        tiles = [slice(start, start + step) for start in range(0, len(points), step)]
        parts = [(t, index[n:, t].copy(), loss[n:, t].astype(np.complex64)) for t in tiles]
        power = loss**2
        for i, group in enumerate(tx):
            profile = self._kept[i] if i in self._kept else (self._rows[i] @ self._turn).ravel()
            if profile.size * len(tx) <= KEPT:
                self._kept[i] = profile
            for tile, at, rx_loss in parts:
                values = profile.take(at + index[i, tile], mode="wrap")
                values *= rx_loss
                output[group, :, tile] += (member @ values.view(np.float32)).view(
                    np.complex64
                ) * loss[i, tile]
            norm[group] += (member * self._weight[i]) @ power[n:] * power[i]
        return output, norm
