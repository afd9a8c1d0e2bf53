"""Not in the paper: bring idle pixels to the echoes that no active pixel can reach."""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ..model.arrays import Complex, Index, Points, Real
from ..model.correlator import Correlator
from ..model.observation import energy
from ..model.propagation import echoes
from ..model.threads import one_thread
from ..paper import ogamp

PEAK_RANGE = 8  # peaks this far below the highest, in energy, may be its sidelobes
SUBGRID = 1 / 4  # wavelengths, at most, between the points at which peaks are sought
PIXELS_PER_MOVE = 10  # idle pixels for each one that may be moved in a round


@dataclass(frozen=True)
class Settings(ogamp.Settings):
    """The paper's settings, which `nlosync.paper.ogamp.Settings` describes, and ours.

    Attributes:
        recentre: whether to move idle pixels to where the residual shows an echo.
    """

    recentre: bool = True


class Imager(ogamp.Imager):
    """The paper's imager, which re-centres before each round if its settings say so.

    It takes the arguments of `nlosync.paper.ogamp.Imager`.
    """

    default = Settings()

    def iterate(self, data: Complex) -> Iterator[float]:
        """Re-centre, and then run Algorithm 1.

        Args:
            data: the echoes, shape (frequency, tx, rx).

        Yields:
            The stopping quantity after each iteration.
        """
        solver = self.solver = self.solver or self._start(data)
        if isinstance(self.settings, Settings) and self.settings.recentre:
            self.relocate(*self._moves(data, solver.posterior.activity[0]))
        yield from super().iterate(data)

    def relocate(self, pixels: Index, points: Points) -> None:
        """Expand some pixels about other points, with nothing known of them.

        Args:
            pixels: the indices of the pixels in the grid.
            points: the new points of expansion in metres, shape (pixel, axis).
        """
        assert self.solver is not None, "nothing has been imaged yet"
        self._clear(self.solver, pixels)
        self.operator.move(pixels, points)

    @cached_property
    def _subgrid(self) -> Correlator:
        """The matched filter, on 3 × 3 points a pixel at the paper's size."""
        parts = np.ceil(self.pixel / (SUBGRID * self.network.wavelength))
        return Correlator(self.network, self.region, self.pixel / parts, self.seen)

    @one_thread
    def _moves(self, data: Complex, activity: Real) -> tuple[Index, Points]:
        """Return the idle pixels that are nearest to the residual's peaks, and those peaks.

        A peak within the merging distance of a known scatterer is that one, and gets no pixel.
        """
        matched, centres = self._subgrid, self.centres
        position, amplitude = self.scatterers()
        residual = data - echoes(self.network, position, amplitude) * self.seen
        image = matched.explained(residual)
        chance = np.log(len(image)) * energy(residual) / np.count_nonzero(self.seen)
        peaks = matched.points[matched.peaks(image, max(chance, image.max() / PEAK_RANGE))]
        idle, moved = activity <= ogamp.ACTIVE, {}
        for point in peaks[: len(idle) // PIXELS_PER_MOVE + 1]:
            apart = np.linalg.norm(position - point, axis=1).min(initial=np.inf)
            if idle.any() and apart > self.settings.merge_within * self.network.wavelength:
                distance = np.linalg.norm(centres - point, axis=1)
                pixel = int(np.where(idle, distance, np.inf).argmin())
                moved[pixel], idle[pixel] = point, False
        return np.array([*moved], int), np.reshape([*moved.values()], (-1, centres.shape[1]))
