"""Not in the paper: bring idle pixels to the echoes that no active pixel can reach."""

from collections.abc import Iterator
from dataclasses import asdict, dataclass
from functools import cached_property

import numpy as np

from ..model.arrays import Complex, Index, Mask, Points, Real
from ..model.correlator import Correlator
from ..model.geometry import Network, Region
from ..model.observation import energy
from ..model.propagation import echoes
from ..paper import ogamp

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


@dataclass(frozen=True)
class Settings(ogamp.Settings):
    """The paper's settings, and ours."""

    recentre: bool = True
    """Move idle pixels to where the residual shows an echo."""


OGAMP = Settings()
GAMP = Settings(**asdict(ogamp.GAMP), recentre=False)
GAMP_OFF_GRID = Settings(**asdict(ogamp.GAMP_OFF_GRID), recentre=False)


class Imager(ogamp.Imager):
    """The paper's `Imager`, which re-centres before each round if its settings say so."""

    default = OGAMP

    @cached_property
    def _recentring(self) -> Recentring:
        nearest = self.settings.merge_within * self.network.wavelength
        return Recentring(self.network, self.seen, self.region, self.pixel, nearest)

    def iterate(self, data: Complex) -> Iterator[float]:
        solver = self.solver = self.solver or self._start(data)
        if isinstance(self.settings, Settings) and self.settings.recentre:
            self.relocate(*self._recentring(data, *self.scatterers(), solver.posterior.activity[0]))
        yield from super().iterate(data)

    def relocate(self, pixels: Index, points: Points) -> None:
        """Expand these pixels about other points, with nothing known of them."""
        assert self.solver is not None, "nothing has been imaged yet"
        self._clear(self.solver, pixels)
        self.operator.move(pixels, points)
