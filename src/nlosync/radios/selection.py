"""The part of a snapshot that holds a channel, on the scale that the mathematics expects."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from ..model.arrays import Complex, Index, Mask, Real
from ..model.band import sample
from ..model.observation import Observation, Snapshot
from .response import junk

COUPLED = 1 / 2  # wavelengths; antennas this near couple in a way that no free-space path describes


@dataclass(frozen=True, eq=False)
class Selection:
    """The nodes and subcarriers of a snapshot that hold data.

    Attributes:
        snapshot: the whole snapshot, with its unused nodes and subcarriers.
        subcarriers: the indices of the subcarriers that are used, in the order of rising frequency.
        tx: which transmitters are used.
        rx: which receivers are used.
        seen: which entries of the whole snapshot are used, shape (frequency, tx, rx).
        scale: the mean size of those entries, by which they are divided.
        background: the empty room's channel, like the snapshot's `csi`.
        left_out: the indices of the subcarriers that hold values, but no channel.
    """

    snapshot: Snapshot
    subcarriers: Index
    tx: Mask
    rx: Mask
    seen: Mask
    scale: float
    background: Complex | None = None
    left_out: Index | tuple[()] = ()

    @classmethod
    def of(cls, snapshot: Snapshot, background: Complex | None = None) -> "Selection":
        """Select what both captures have measured, without the subcarriers that hold junk."""
        count = len(snapshot.network.frequency)
        usable = np.ones(count, bool) if background is None else np.isfinite(background)
        first = cls._where(snapshot, usable, background)
        left_out = np.sort(first.subcarriers[junk(first.observation)])
        if not len(left_out):
            return first
        usable = usable & ~np.isin(np.arange(count), left_out)
        return replace(cls._where(snapshot, usable, background), left_out=left_out)

    @classmethod
    def _where(cls, snapshot: Snapshot, usable: Mask, background: Complex | None) -> "Selection":
        """Select the entries that are `usable` and hold a measurement."""
        network, csi = snapshot.network, snapshot.csi
        # An exact zero is no measurement: it is how guard bands and dead nodes are often filled.
        seen: Any = np.isfinite(csi) & csi.astype(bool) & usable
        coupled = network.baseline < COUPLED * network.wavelength
        seen[coupled if snapshot.los is None else coupled & snapshot.los] = False
        if not seen.any():
            raise ValueError("no usable channel estimate is left at these frequencies")
        filled = np.flatnonzero(seen.any((0, 1)))
        sampled = filled[sample(len(filled))]
        scale = float(np.abs(csi[..., sampled][seen[..., sampled]]).mean())
        seen = np.ascontiguousarray(seen.transpose(2, 0, 1))
        rising = np.argsort(network.frequency)
        subcarriers = rising[seen.any((1, 2))[rising]]
        tx, rx = seen.any((0, 2)), seen.any((0, 1))
        return cls(snapshot, subcarriers, tx, rx, seen, scale, background)

    def without(self, nodes: Mask) -> "Selection":
        """Leave out the links of some of the nodes that are used, transmitters first."""
        used = np.r_[self.tx, self.rx]
        used[used] = ~nodes
        tx, rx = np.split(used, [len(self.tx)])
        usable = self.seen.transpose(1, 2, 0) & np.outer(tx, rx)[..., None]
        return replace(self._where(self.snapshot, usable, self.background), left_out=self.left_out)

    def _cut(self, values: Real) -> Real:
        """Return the selected part of an array of the shape (frequency, tx, rx)."""
        if not np.array_equal(self.subcarriers, np.arange(len(values))):
            values = values[self.subcarriers]
        if not (self.tx.all() and self.rx.all()):
            values = values[:, self.tx][:, :, self.rx]
        return np.ascontiguousarray(values)

    def _channel(self, csi: Complex) -> Complex:
        """Scale and cut a channel, and turn it from (tx, rx, frequency) to (frequency, tx, rx)."""
        channel = np.empty(self.seen.shape, complex)
        for tx, links in enumerate(csi):  # one transmitter at a time stays in the cache
            channel[:, tx] = links.T * (1 / self.scale)
        channel[~self.seen] = 0
        return self._cut(channel)

    @property
    def scaled_background(self) -> Complex | None:
        """The background, cut and scaled as the observation is."""
        return None if self.background is None else self._channel(self.background)

    @cached_property
    def observation(self) -> Observation:
        """The selected part, as an estimator takes it."""
        snapshot, whole = self.snapshot, self.snapshot.network
        network = replace(
            whole.at(self.subcarriers),
            tx=whole.tx[self.tx],
            rx=whole.rx[self.rx],
            labels=whole.radio[np.r_[self.tx, self.rx]],
        )
        seen = self._cut(self.seen)
        los = False if snapshot.los is None else snapshot.los[self.tx][:, self.rx]
        noise = snapshot.noise_variance
        if noise is not None:
            noise = noise / self.scale / self.scale  # its square could overflow
        csi = self._channel(snapshot.csi)
        return Observation(network, csi, seen, los & np.any(seen, axis=0), noise)
