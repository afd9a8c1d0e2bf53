"""Where the radios stand and where to look."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from .arrays import Index, Mask, Points, Real

SPEED_OF_LIGHT = 299_792_458.0
WIDE = 1.4  # the highest frequency over the lowest, beyond which a band is wide
SITE = 0.6  # metres; antennas as near as this stand at one site, and see a walker move alike
SAME_FREQUENCY = 1e-6  # the relative difference within which two frequencies are meant to be one
OVERHANG = 1e-6  # pixels by which a box may exceed its grid, so that rounding adds no row


@dataclass(frozen=True)
class Network:
    """The nodes of a measurement, and its frequencies.

    A *node* is one antenna. In every array over the nodes, the transmitters come first.

    Attributes:
        tx: the transmitters' positions in metres, shape (tx, axis), with two or three axes.
        rx: the receivers' positions in metres, shape (rx, axis).
        frequency: the absolute frequencies in hertz, shape (frequency,).
        wave_speed: the speed of the waves in metres a second.
        labels: a number for each node, equal for those of one radio. None gives each node a radio
            of its own.
    """

    tx: Points
    rx: Points
    frequency: Real
    wave_speed: float = SPEED_OF_LIGHT
    labels: Index | None = None

    @cached_property
    def radio(self) -> Index:
        """Each node's radio, counted from zero, shape (node,)."""
        labels = np.arange(len(self.nodes)) if self.labels is None else self.labels
        return np.unique(labels, return_inverse=True)[1]

    @cached_property
    def pair(self) -> Index:
        """Each link's pair of radios, counted from zero, shape (tx, rx)."""
        sides = np.split(self.radio, [self.n_tx])
        tx, rx = (np.unique(side, return_inverse=True)[1] for side in sides)
        return tx[:, None] * (rx.max() + 1) + rx

    @cached_property
    def nodes(self) -> Points:
        """The positions of all nodes in metres, shape (node, axis)."""
        return np.concatenate([self.tx, self.rx])

    @cached_property
    def wavenumber(self) -> Real:
        """2π over each wavelength, in radians per metre, shape (frequency,)."""
        return 2 * np.pi * self.frequency / self.wave_speed

    @cached_property
    def wavelength(self) -> float:
        """The shortest wavelength in metres, which sets every grid and tolerance."""
        return self.wave_speed / float(self.frequency.max())

    @property
    def mean_wavelength(self) -> float:
        """The wavelength of the mean frequency in metres, which sets a point's size in an image."""
        return self.wave_speed / float(self.frequency.mean())

    @cached_property
    def baseline(self) -> Real:
        """The length of each direct path in metres, shape (tx, rx)."""
        return np.linalg.norm(self.tx[:, None] - self.rx, axis=-1)

    @property
    def wide(self) -> bool:
        """Whether the band is so wide that no real object reflects alike across it."""
        return bool(self.frequency.max() > WIDE * self.frequency.min())

    @property
    def n_tx(self) -> int:
        """The number of transmitters."""
        return len(self.tx)

    @property
    def shape(self) -> tuple[int, int, int]:
        """The shape of a channel, (frequency, tx, rx)."""
        return len(self.frequency), len(self.tx), len(self.rx)

    def at(self, subcarriers: Index | slice) -> "Network":
        """Return the same nodes at only the frequencies with these indices."""
        return replace(self, frequency=self.frequency[subcarriers])


@dataclass(frozen=True)
class Region:
    """A box in which to look for scatterers.

    A plane among nodes in three dimensions has equal bounds on its last axis.

    Attributes:
        lower: the smallest coordinates in metres, shape (axis,).
        upper: the largest coordinates in metres, shape (axis,).
    """

    lower: Real
    upper: Real

    @classmethod
    def from_roi(cls, roi: Sequence[float], height: float | None = None) -> "Region":
        """Make a region from the bounds (xmin, xmax, ymin, ymax[, zmin, zmax]) in metres.

        With four bounds, `height` is the z in metres of a plane in three dimensions.
        """
        bounds = np.array([*roi, *([] if height is None else [height, height])], dtype=float)
        return cls(bounds[0::2], bounds[1::2])

    @cached_property
    def axes(self) -> int:
        """The number of leading axes along which a scatterer may move."""
        return int(np.count_nonzero(self.upper > self.lower))

    def shape(self, pixel: float) -> tuple[int, ...]:
        """Return how many pixels with a side of `pixel` metres cover the box along each axis."""
        cells = np.ceil((self.upper - self.lower) / pixel - OVERHANG)
        return tuple(max(int(n), 1) for n in cells)

    def grid(self, pixel: float) -> Points:
        """Return the centres of pixels with a side of `pixel` metres that cover the box.

        They lie evenly about its centre, and the last axis counts fastest. The result is in metres,
        shape (pixel, axis).
        """
        centres = [
            middle + pixel * (np.arange(n) - (n - 1) / 2)
            for middle, n in zip((self.lower + self.upper) / 2, self.shape(pixel), strict=True)
        ]
        return np.stack(np.meshgrid(*centres, indexing="ij"), axis=-1).reshape(-1, len(centres))

    def reach(self, points: Points) -> tuple[Real, Real]:
        """Return the distances from each point to the box's nearest part, and to its farthest.

        All are in metres. `points` has the shape (point, axis), and each result the shape (point,).
        """
        nearest = points - np.clip(points, self.lower, self.upper)
        farthest = np.maximum(points - self.lower, self.upper - points)
        return np.linalg.norm(nearest, axis=1), np.linalg.norm(farthest, axis=1)

    def contains(self, points: Points, margin: float = 0.0) -> Mask:
        """Return whether each point lies in the box, or within `margin` of it along each axis.

        Both are in metres, and `points` has the shape (..., axis).
        """
        return np.all((points >= self.lower - margin) & (points <= self.upper + margin), axis=-1)
