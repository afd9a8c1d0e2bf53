"""Where the radios stand and where to look."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from .arrays import Index, Mask, Points, Real

SPEED_OF_LIGHT = 299_792_458.0
WIDE = 1.4  # the highest frequency over the lowest, beyond which a band is wide
SITE = 0.6  # metres; antennas as near as this stand at one site, and see a walker move alike


@dataclass(frozen=True)
class Network:
    """Node positions in metres and absolute frequencies in hertz."""

    tx: Points
    rx: Points
    frequency: Real
    wave_speed: float = SPEED_OF_LIGHT
    labels: Index | None = None
    """Equal for the nodes of one radio. None gives each node a radio of its own."""

    @cached_property
    def radio(self) -> Index:
        """Each node's radio, counted from zero."""
        labels = np.arange(len(self.nodes)) if self.labels is None else self.labels
        return np.unique(labels, return_inverse=True)[1]

    @cached_property
    def pair(self) -> Index:
        """Each link's pair of radios, counted from zero, (tx, rx)."""
        sides = np.split(self.radio, [self.n_tx])
        tx, rx = (np.unique(side, return_inverse=True)[1] for side in sides)
        return tx[:, None] * (rx.max() + 1) + rx

    @cached_property
    def nodes(self) -> Points:
        """Transmitters, then receivers: the order of every per-node array."""
        return np.concatenate([self.tx, self.rx])

    @cached_property
    def wavenumber(self) -> Real:
        return 2 * np.pi * self.frequency / self.wave_speed

    @cached_property
    def wavelength(self) -> float:
        """The shortest wavelength, which sets every grid and tolerance."""
        return self.wave_speed / float(self.frequency.max())

    @property
    def mean_wavelength(self) -> float:
        """That of the mean frequency, which sets the size of a point's image."""
        return self.wave_speed / float(self.frequency.mean())

    @cached_property
    def baseline(self) -> Real:
        """Length of each direct path, (tx, rx)."""
        return np.linalg.norm(self.tx[:, None] - self.rx, axis=-1)

    @property
    def wide(self) -> bool:
        """Whether the band is so wide that no real object reflects alike across it."""
        return bool(self.frequency.max() > WIDE * self.frequency.min())

    @property
    def n_tx(self) -> int:
        return len(self.tx)

    @property
    def shape(self) -> tuple[int, int, int]:
        return len(self.frequency), len(self.tx), len(self.rx)

    def at(self, subcarriers: Index | slice) -> "Network":
        return replace(self, frequency=self.frequency[subcarriers])


@dataclass(frozen=True)
class Region:
    """A box. A plane among nodes in three dimensions has equal bounds on its last axis."""

    lower: Real
    upper: Real

    @classmethod
    def from_roi(cls, roi: Sequence[float], height: float | None = None) -> "Region":
        """From (xmin, xmax, ymin, ymax[, zmin, zmax]), or from four numbers and a height."""
        bounds = np.array([*roi, *([] if height is None else [height, height])], dtype=float)
        return cls(bounds[0::2], bounds[1::2])

    @cached_property
    def axes(self) -> int:
        """The number of leading axes along which a scatterer may move."""
        return int(np.count_nonzero(self.upper > self.lower))

    def shape(self, pixel: float) -> tuple[int, ...]:
        cells = np.ceil((self.upper - self.lower) / pixel - 1e-6)
        return tuple(max(int(n), 1) for n in cells)

    def grid(self, pixel: float) -> Points:
        """Centres of the pixels that cover the box, in the C order of `shape`."""
        centres = [
            middle + pixel * (np.arange(n) - (n - 1) / 2)
            for middle, n in zip((self.lower + self.upper) / 2, self.shape(pixel), strict=True)
        ]
        return np.stack(np.meshgrid(*centres, indexing="ij"), axis=-1).reshape(-1, len(centres))

    def reach(self, points: Points) -> tuple[Real, Real]:
        """The distance from each point to the nearest and to the farthest part of the box."""
        nearest = points - np.clip(points, self.lower, self.upper)
        farthest = np.maximum(points - self.lower, self.upper - points)
        return np.linalg.norm(nearest, axis=1), np.linalg.norm(farthest, axis=1)

    def contains(self, points: Points, margin: float = 0.0) -> Mask:
        return np.all((points >= self.lower - margin) & (points <= self.upper + margin), axis=-1)
