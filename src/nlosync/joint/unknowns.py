"""All that a fit estimates: the scatterers, the direct paths' scale, and the radios' errors."""

from dataclasses import dataclass, replace
from itertools import accumulate

import numpy as np

from ..model.arrays import Complex, Index, Mask, Points, Real
from .instrument import Errors


@dataclass(frozen=True)
class Unknowns:
    position: Points
    order: Index
    """The highest harmonic of each scatterer's pattern over the bistatic angle; 0 for a point."""
    reflectivity: Complex
    """(Legendre polynomial over the band, harmonic), for one scatterer after the other."""
    direct_scale: complex
    errors: Errors
    pairwise: bool = False
    """Each pair of radios sees a reflectivity of its own, which is solved for on the spot."""

    @classmethod
    def of_points(
        cls, position: Points, reflectivity: Complex, direct_scale: complex, errors: Errors
    ) -> "Unknowns":
        return cls(position, np.zeros(len(position), int), reflectivity, direct_scale, errors)

    def with_orders(self, order: Index) -> "Unknowns":
        """New harmonics reflect nothing yet. An order of -1 removes the scatterer."""
        harmonics = np.arange(np.r_[0, order, self.order].max() + 1)
        table = np.zeros((len(self.reflectivity), len(order), len(harmonics)), complex)
        table[:, harmonics <= self.order[:, None]] = self.reflectivity
        kept, reflectivity = order >= 0, table[:, harmonics <= order[:, None]]
        return replace(
            self, position=self.position[kept], order=order[kept], reflectivity=reflectivity
        )

    def keeping(self, which: Mask) -> "Unknowns":
        return self.with_orders(np.where(which, self.order, -1))

    def adding(self, position: Points) -> "Unknowns":
        """With more points, which reflect nothing yet."""
        order = np.r_[self.order, np.full(len(position), -1)]
        more = replace(self, position=np.r_[self.position, position], order=order)
        return more.with_orders(np.maximum(order, 0))

    @property
    def vector(self) -> Real:
        """The instrument's errors in one row."""
        return np.concatenate([[], *(values.ravel() for values in self.errors.values())])

    def split(self, vector: Real) -> Errors:
        """A row like `vector`, cut into the shapes of the errors."""
        ends = accumulate(values.size for values in self.errors.values())
        return {
            error: vector[end - values.size : end].reshape(values.shape)
            for (error, values), end in zip(self.errors.items(), ends, strict=True)
        }
