"""What a fit estimates: scatterers, walls, the direct paths' scale and the radios' errors."""

from dataclasses import dataclass, replace
from itertools import accumulate

import numpy as np

from ...model.arrays import Complex, Index, Mask, Points, Real
from ...radios.instrument import Errors
from ..walls.planes import NO_WALLS, Walls


@dataclass(frozen=True)
class Unknowns:
    """The unknowns of equation (1) in docs/joint.md.

    Attributes:
        position: each scatterer's position in metres, shape (scatterer, axis).
        order: the highest harmonic of each scatterer's pattern over the bistatic angle. A point
            has the order 0.
        reflectivity: the reflectivities' coefficients, shape (Legendre polynomial over the band,
            harmonic). The harmonics of one scatterer are followed by those of the next.
        direct_scale: the factor from the free-space direct paths to the measured ones.
        errors: the values of the radios' errors, by their kind.
        walls: the planes that reflect.
    """

    position: Points
    order: Index
    reflectivity: Complex
    direct_scale: complex
    errors: Errors
    walls: Walls = NO_WALLS

    def with_orders(self, order: Index) -> "Unknowns":
        """Return these with other orders. New harmonics reflect nothing, and -1 removes a point."""
        harmonics = np.arange(np.r_[0, order, self.order].max() + 1)
        table = np.zeros((len(self.reflectivity), len(order), len(harmonics)), complex)
        table[:, harmonics <= self.order[:, None]] = self.reflectivity
        reflectivity = table[:, harmonics <= order[:, None]]
        kept = order >= 0
        return replace(
            self, position=self.position[kept], order=order[kept], reflectivity=reflectivity
        )

    def keeping(self, which: Mask) -> "Unknowns":
        """Return these with only the scatterers for which `which` is true."""
        return self.with_orders(np.where(which, self.order, -1))

    def adding(self, position: Points) -> "Unknowns":
        """Return these with more points, which reflect nothing yet."""
        order = np.r_[self.order, np.full(len(position), -1)]
        more = replace(self, position=np.r_[self.position, position], order=order)
        return more.with_orders(np.maximum(order, 0))

    def with_errors(self, errors: Errors) -> "Unknowns":
        """Return the same scene, as radios with other errors see it."""
        return replace(self, errors=errors)

    @property
    def vector(self) -> Real:
        """The radios' errors in one row."""
        return np.concatenate([[], *(values.ravel() for values in self.errors.values())])

    def split(self, vector: Real) -> Errors:
        """Cut a row like `vector` into the shapes of the errors."""
        ends = accumulate(values.size for values in self.errors.values())
        return {
            error: vector[end - values.size : end].reshape(values.shape)
            for (error, values), end in zip(self.errors.items(), ends, strict=True)
        }
