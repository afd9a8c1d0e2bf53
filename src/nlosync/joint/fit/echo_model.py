"""The interface of the two echo models, through which all other code uses them.

With `in_phase.py`, all links see the same reflectivity. With `in_power.py`, each pair of radios
sees its own. `joint/method.py` chooses between them, and no other code asks which it has.
"""

from abc import ABC, abstractmethod
from collections.abc import Callable, Collection
from typing import Generic, NamedTuple, TypeVar

from ...model.arrays import Complex, Index, Mask, Points, Real
from ...model.geometry import Network
from ...radios.instrument import Error
from .information import Linearisation

# A fit holds its echo model, so the interface leaves the type of the fit open.
F = TypeVar("F")

PeakFinder = Callable[[F, Complex], tuple[Points, Real]]
"""Gives the places and heights of the peaks in the image of a channel."""


class Predictions(NamedTuple):
    """On each link, what the fit predicts that left this link out.

    Attributes:
        model: the whole channel, shape (frequency, tx, rx).
        echoes: each scatterer's part of it, shape (frequency, tx, rx, scatterer).
        pair_energy: the energy that each pair of radios gives each scatterer, where the echo
            model has that, shape (pair, scatterer).
        group: a label that is equal for links that were left out together, shape (tx, rx).
    """

    model: Complex
    echoes: Complex
    pair_energy: Real
    group: Index


class EchoModel(ABC, Generic[F]):
    """How the echoes that different pairs of radios receive from one scatterer are related.

    Attributes:
        coherence: the links that are in phase, in the words of a result.
        linearisation: the class that predicts a channel, with its derivatives.
        stages: the names of the search's moves. A later stage is tried if no earlier one gains.
        needs_clocks: whether a scene can be right only if the radios are synchronized.
        rank: of two results that are both "ok", the one with the higher rank has passed the
            harder test.
    """

    coherence: str
    linearisation: type[Linearisation]
    stages: tuple[tuple[str, ...], ...]
    needs_clocks: bool
    rank: int

    # The fit

    @abstractmethod
    def terms(self, fit: F) -> int:
        """Return the number of complex values that describe one scatterer's reflectivity."""

    @abstractmethod
    def interference(self, fit: F) -> Complex:
        """Return the part of the channel by whose power a unit is judged to be too loud."""

    @abstractmethod
    def loudness_limit(self, by_chance: float) -> float:
        """Return how many times as loud as the median a unit may be, given what chance can do."""

    @abstractmethod
    def testable(self, errors: Collection[Error]) -> list[Error]:
        """Return those of the radios' errors that may join the fit."""

    # The search

    @abstractmethod
    def groups(self, network: Network) -> Index:
        """Return a label for each node. The matched filter adds equal ones in phase."""

    @abstractmethod
    def runs(self, fit: F) -> int:
        """Return the number of runs of subcarriers on each of which a new point is matched anew."""

    @abstractmethod
    def chances_per_pixel(self, pixel: float, wavelength: float, axes: int) -> float:
        """Return how many independent chances noise has to peak in one pixel of an image."""

    @abstractmethod
    def with_points(self, fit: F, peaks: Points, least: float, most: int) -> F:
        """Add some of the peaks as points.

        A model that can tell before a fit what a point would explain adds at most `most`, and only
        those that explain `least`. It returns `fit` itself if there is none.
        """

    @abstractmethod
    def clutter_variance(self, fit: F) -> float:
        """Return the variance that the residual gives the output of a matched filter."""

    @abstractmethod
    def significance(self, fit: F, moving: bool = False) -> Real:
        """Return Wald's statistic: the energy that is lost with each scatterer's highest harmonic.

        For a point that is its whole echo. The other reflectivities are fitted again, and if
        `moving`, so are all positions that the reflectivities are fitted together with.
        """

    @abstractmethod
    def most_overlap(self, fit: F) -> float:
        """Return the largest sum of overlaps that a scatterer may have with stronger ones."""

    @abstractmethod
    def bounce_radius(self, fit: F) -> Real:
        """Return the radius in metres by which each scatterer passes its echo on to others."""

    # The verdict

    @abstractmethod
    def prices_are_exact(self, fit: F) -> bool:
        """Return whether the search's prices are by themselves a test of each scatterer."""

    @abstractmethod
    def pair_energy(self, fit: F) -> Real:
        """Return what `chance` needs to know of each pair of radios, shape (pair, scatterer)."""

    @abstractmethod
    def chance(self, fit: F, predictions: Predictions, tries: float) -> Real:
        """Return for each scatterer the probability of so much evidence at one empty place.

        `tries` counts the places that the search could have chosen.
        """

    @abstractmethod
    def is_blurred(self, fit: F, has_background: bool) -> bool:
        """Return whether the residual could make false scatterers that all links agree on."""

    @abstractmethod
    def stands_out(self, fit: F, reported: Mask, peaks: PeakFinder[F]) -> Mask:
        """Return whether each scatterer is too strong to be a sidelobe or a wall's reflection."""

    @abstractmethod
    def keeps_calibration(self, fit: F, calibration: F) -> Mask:
        """Return whether each scatterer would be found with the radios at their calibration."""

    @abstractmethod
    def fixes_the_sign(self, fit: F) -> bool:
        """Return whether a scene that is "ok" shows that the data's sign convention is ours."""

    # The result

    @abstractmethod
    def correlated_units(self, fit: F) -> float:
        """Return the number of units that err together, and so count as one in an error bar."""

    @abstractmethod
    def further_variances(self, fit: F, pixel: float, direct: F | None) -> list[float]:
        """Return the variances in m² of a position's errors that no residual shows.

        `pixel` is the detector's, and `direct` is the fit that holds the direct paths, if any does.
        """

    @abstractmethod
    def fit_of_clocks(self, fit: F, calibration: F) -> F:
        """Return the one of the two fits whose bound gives the error bars of the clocks."""

    @abstractmethod
    def reflectivity(self, fit: F, common: complex) -> tuple[Real, Complex]:
        """Return what is reported of each scatterer's reflectivity.

        Args:
            fit: the fit that holds the scatterers.
            common: the factor that all reflectivities have in common, and that is taken out.

        Returns:
            Its squared size, with `common` still in it. And its values without `common`, of the
            shape (frequency, scatterer), from which its phase is taken.
        """
