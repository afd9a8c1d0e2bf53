"""The unknowns of a room's walls."""

from dataclasses import dataclass

import numpy as np

from ...model.arrays import Complex, Index, Mask, Points, Real
from ...model.geometry import Network

SAME_SIDE = np.cos(np.radians(20))  # a room has one wall whose normal lies within such an angle


@dataclass(frozen=True, eq=False)
class Walls:
    """Planes around the radios. A floor and a ceiling count as walls too.

    A wall's *coordinates* are a shift along its normal in metres, and then its tilts about the
    middle of the nodes in radians. So it has as many as the nodes have axes.

    Attributes:
        normal: unit vectors that point away from the radios, shape (wall, axis).
        offset: normal · p for the points p of each plane, in metres.
        reflection: the complex factor that one bounce puts on a path.
    """

    normal: Points
    offset: Real
    reflection: Complex

    def __len__(self) -> int:
        return len(self.offset)

    def __getitem__(self, which: Index | Mask | list[int] | slice) -> "Walls":
        return Walls(self.normal[which], self.offset[which], self.reflection[which])

    def __add__(self, other: "Walls") -> "Walls":
        if not self:
            return other
        both = zip(vars(self).values(), vars(other).values(), strict=True)
        return Walls(*map(np.concatenate, both))

    def depth(self, points: Points) -> Real:
        """Return the metres by which points lie in front of each wall, shape (..., wall)."""
        return self.offset - points @ self.normal.T

    def tilts(self, network: Network) -> Real:
        """Return the directions towards which each normal may turn, shape (wall, tilt, axis).

        A direction along which the nodes spread by less than a wavelength is zero, since they
        cannot measure that tilt.
        """
        along = np.eye(self.normal.shape[1]) - self.normal[:, None] * self.normal[..., None]
        variance, direction = np.linalg.eigh(along @ np.cov(network.nodes.T) @ along)
        return (direction * (variance > network.mean_wavelength**2)[:, None]).mT[:, 1:]

    def moved(self, network: Network, step: Real, reflection: Complex) -> "Walls":
        """Return the walls after a step of their coordinates, (wall, axis), and reflections."""
        middle = network.nodes.mean(0)
        normal = self.normal + np.vecmat(step[:, 1:], self.tilts(network))
        normal /= np.linalg.norm(normal, axis=1, keepdims=True)
        offset = normal @ middle + self.depth(middle) + step[:, 0]
        return Walls(normal, offset, self.reflection + reflection)


NO_WALLS = Walls(np.zeros((0, 0)), np.zeros(0), np.zeros(0, complex))
