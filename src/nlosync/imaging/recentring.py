"""Not in the paper: bring idle pixels to the echoes that no active pixel can reach."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ..model.arrays import Complex, Index, Mask, Points, Real
from ..model.correlator import Correlator
from ..model.geometry import Network, Region
from ..model.observation import energy
from ..model.propagation import echoes

PEAK_RANGE = 8  # peaks this far below the highest, in energy, may be its sidelobes


@dataclass(frozen=True, eq=False)
class Recentring:
    network: Network
    seen: Mask
    region: Region
    pixel: float
    nearest: float
    """Metres from a known scatterer, within which a peak is taken to be that one."""

    @cached_property
    def _subgrid(self) -> Correlator:
        """3 × 3 points a pixel at the paper's size, and as dense as that at any other."""
        parts = np.ceil(self.pixel / (self.network.wavelength / 4))
        return Correlator(self.network, self.region, self.pixel / parts, self.seen)

    def __call__(
        self, data: Complex, position: Points, amplitude: Complex, activity: Real
    ) -> tuple[Index, Points]:
        """The idle pixels that are nearest to the residual's peaks, and those peaks."""
        matched, centres = self._subgrid, self.region.grid(self.pixel)
        residual = data - echoes(self.network, position, amplitude) * self.seen
        image = matched.explained(residual)
        chance = np.log(len(image)) * energy(residual) / np.count_nonzero(self.seen)
        peaks = matched.points[matched.peaks(image, max(chance, image.max() / PEAK_RANGE))]
        idle, moved = activity <= 0.5, {}
        for point in peaks[: len(idle) // 10 + 1]:
            apart = np.linalg.norm(position - point, axis=1).min(initial=np.inf)
            if idle.any() and apart > self.nearest:
                distance = np.linalg.norm(centres - point, axis=1)
                pixel = int(np.where(idle, distance, np.inf).argmin())
                moved[pixel], idle[pixel] = point, False
        return np.array([*moved], int), np.reshape([*moved.values()], (-1, centres.shape[1]))
