"""All that a fit estimates: the scatterers, the direct paths' scale, and the radios' errors."""

from dataclasses import dataclass, replace
from itertools import accumulate

import numpy as np

from ..model.arrays import Complex, Index, Points, Real
from .instrument import Errors


@dataclass(frozen=True)
class Unknowns:
    position: Points
    reflectivity: Complex
    """Coefficients of the Legendre polynomials over the band, (term, scatterer)."""
    direct_scale: complex
    errors: Errors
    pairwise: bool = False
    """Each pair of radios sees a reflectivity of its own, which is solved for on the spot."""

    def keeping(self, which: Index) -> "Unknowns":
        return replace(
            self, position=self.position[which], reflectivity=self.reflectivity[:, which]
        )

    def adding(self, position: Points) -> "Unknowns":
        """With more scatterers, which reflect nothing yet."""
        grown = np.pad(self.reflectivity, ((0, 0), (0, len(position))))
        return replace(self, position=np.r_[self.position, position], reflectivity=grown)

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
