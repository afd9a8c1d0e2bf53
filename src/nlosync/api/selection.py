"""The part of a user's measurement, and of the room, that a method gets to work on."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
import xarray as xr

from ..model.arrays import Complex, Index, Mask, Real
from ..model.band import sample
from ..model.geometry import Network, Region
from ..model.observation import Observation
from ..radios.response import junk
from .datasets import network_of

HALL = 30.0  # metres


@dataclass(frozen=True)
class Selection:
    """The part of a measurement that holds data, with its frequencies rising and its scale 1."""

    measurement: xr.Dataset
    subcarriers: Index
    tx: Mask
    rx: Mask
    seen: Mask
    scale: float
    background: Complex | None = None
    """Like `csi`, with NaN where the empty room's capture has no value."""
    left_out: Index | tuple[()] = ()
    """The subcarriers that hold values, but no channel."""

    @classmethod
    def of(cls, measurement: xr.Dataset, background: Complex | None = None) -> "Selection":
        usable = (
            np.ones(measurement.sizes["frequency"], bool)
            if background is None
            else np.isfinite(background)
        )
        first = cls._where(measurement, usable, background)
        if not len(left_out := np.sort(first.subcarriers[junk(first.observation)])):
            return first
        usable = usable & ~np.isin(np.arange(measurement.sizes["frequency"]), left_out)
        return replace(cls._where(measurement, usable, background), left_out=left_out)

    @classmethod
    def _where(
        cls, measurement: xr.Dataset, usable: Mask, background: Complex | None
    ) -> "Selection":
        csi = measurement.csi.values
        # An exact zero is no measurement: it is how guard bands and dead nodes are often filled.
        seen: Any = np.isfinite(csi) & csi.astype(bool) & usable
        # Antennas at one place couple in a way that no free-space path describes.
        network = network_of(measurement)
        coupled = network.baseline < network.wavelength / 2
        seen[coupled & measurement.los.values if "los" in measurement else coupled] = False
        if not seen.any():
            raise ValueError("no usable channel estimate is left at these frequencies")
        order = np.argsort(measurement.frequency.values)
        rows = np.flatnonzero(seen.any((0, 1)))
        rows = rows[sample(len(rows))]
        scale = float(np.abs(csi[..., rows][seen[..., rows]]).mean())
        seen = np.ascontiguousarray(seen.transpose(2, 0, 1))
        return cls(
            measurement,
            order[seen.any((1, 2))[order]],
            seen.any((0, 2)),
            seen.any((0, 1)),
            seen,
            scale,
            background,
        )

    def _cut(self, values: Real) -> Real:
        if not np.array_equal(self.subcarriers, np.arange(len(values))):
            values = values[self.subcarriers]
        if not (self.tx.all() and self.rx.all()):
            values = values[:, self.tx][:, :, self.rx]
        return np.ascontiguousarray(values)

    def channel(self, csi: Complex) -> Complex:
        """From a Dataset's (tx, rx, frequency)."""
        # One transmitter at a time stays in the processor's cache.
        channel = np.empty(self.seen.shape, complex)
        for tx, links in enumerate(csi):
            channel[:, tx] = links.T * (1 / self.scale)
        channel[~self.seen] = 0
        return self._cut(channel)

    @property
    def still(self) -> Complex | None:
        """The background, cut and scaled as the observation is."""
        return None if self.background is None else self.channel(self.background)

    @cached_property
    def observation(self) -> Observation:
        source, whole = self.measurement, network_of(self.measurement)
        network = replace(
            whole.at(self.subcarriers),
            tx=whole.tx[self.tx],
            rx=whole.rx[self.rx],
            labels=whole.radio[np.r_[self.tx, self.rx]],
        )
        seen = self._cut(self.seen)
        los = source.los.values[self.tx][:, self.rx] if "los" in source else False
        noise = (
            float(source.noise_variance) / self.scale / self.scale
            if "noise_variance" in source
            else None
        )
        return Observation(
            network, self.channel(source.csi.values), seen, los & np.any(seen, axis=0), noise
        )


def region_of(roi: Sequence[float], height: float | None, network: Network) -> Region:
    """The box that a user's `roi` means, unless its units are plainly wrong."""
    try:
        bounds = np.asarray(roi, float)
    except (TypeError, ValueError):
        bounds = np.empty(0)
    if bounds.shape not in ((4,), (6,)) or not np.isfinite(bounds).all():
        raise ValueError(f"roi must be XMIN XMAX YMIN YMAX [ZMIN ZMAX] in metres, not {roi}")
    if np.any(bounds[1:4:2] <= bounds[0:4:2]) or np.any(bounds[5:] < bounds[4:5]):
        raise ValueError(
            "each minimum of roi must be below its maximum, in the order xmin, xmax, ymin, ymax: "
            f"{roi}"
        )
    nodes = network.nodes
    if nodes.shape[1] == 2 and (len(bounds) == 6 or height is not None):
        raise ValueError(
            "the node positions have two axes, so give a four-number roi and no height"
        )
    if height is not None and (len(bounds) == 6 or not np.isfinite(height)):
        raise ValueError("height must be one number in metres, and goes with a four-number roi")
    if nodes.shape[1] == 3 and len(bounds) == 4 and height is None:
        height = float(nodes[:, 2].mean())
    region = Region.from_roi(list(bounds), height)
    span, size = np.ptp(nodes, axis=0).max(), (region.upper - region.lower).max()
    # A small array may look across a whole hall, so only a region beyond that is suspect.
    if span and size > max(HALL, (10 if size > 500 * network.wavelength else 50) * span):
        raise ValueError(
            f"roi is {size:g} m across but the nodes span {span:.3g} m; is it in millimetres? "
            "Give metres"
        )
    if span > 1e4 * network.wavelength and span > 200 * size:
        raise ValueError(
            f"the nodes span {span:g} m around a roi of {size:g} m; are they in millimetres? Give "
            "metres"
        )
    return region
