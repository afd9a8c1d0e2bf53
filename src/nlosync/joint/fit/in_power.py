"""The echo model in which each pair of radios sees a reflectivity of its own.

A person, or radios whose places are known only roughly, leave no phase in common between the
pairs. Only the pairs' powers can then be added. The last section of docs/joint.md states this.
"""

from collections.abc import Collection
from typing import cast

import numpy as np
from scipy.special import gammaincc

from ...model.arrays import TINY, Complex, Index, Mask, Points, Real
from ...model.geometry import Network
from ...model.observation import energy, per_link
from ...radios.instrument import Error
from ...radios.survey import bearing_error
from .echo_model import EchoModel, PeakFinder, Predictions
from .fit import ALIKE, Fit
from .goodness import MENTIONED, TOLERATED, unexplained
from .pair_channel import PairLinearisation

NEW_POINTS = 3  # points that are added at once, since only a fit can tell them apart
# The share of an echo's power that its mirror image may have. All pairs agree on a place only if a
# wall reflects on both legs, each time with up to a quarter of the power.
WALL_ECHO = 1 / 16


class InPower(EchoModel[Fit]):
    """Only the links of one pair of radios are in phase, and the pairs' powers are added."""

    coherence = "within each pair of radios"
    linearisation = PairLinearisation
    stages = ("add",), ("look ahead",)
    needs_clocks = False
    rank = 1

    def terms(self, fit: Fit) -> int:
        """Count one reflectivity for each pair of radios."""
        return int(fit.observation.network.pair.max()) + 1

    def interference(self, fit: Fit) -> Complex:
        """Judge a unit's loudness by all of its echoes, which err in proportion to their size."""
        return fit.linear.data - fit.linear.known

    def loudness_limit(self, by_chance: float) -> float:
        """Let no unit be louder than the median one."""
        return 1

    def testable(self, errors: Collection[Error]) -> list[Error]:
        """Let no error join the fit, since it would only turn a beam to where it is wanted."""
        return []

    def groups(self, network: Network) -> Index:
        """Add only the antennas of one radio in phase."""
        return network.radio

    def runs(self, fit: Fit) -> int:
        """Match a new point on all subcarriers together."""
        return 1

    def chances_per_pixel(self, pixel: float, wavelength: float, axes: int) -> float:
        """Count one chance for each pixel, across which an image of powers is smooth."""
        return 1

    def with_points(self, fit: Fit, peaks: Points, least: float, most: int) -> Fit:
        """Add the highest few peaks. The fit then drops those that do not pay."""
        return fit.at(fit.unknowns.adding(peaks[:NEW_POINTS]))

    def clutter_variance(self, fit: Fit) -> float:
        """Return a variance in which leftover echoes add up over the band alone."""
        return fit.noise_variance * fit.colour.level

    def significance(self, fit: Fit, moving: bool = False) -> Real:
        """Sum Wald's statistic over the pairs of radios."""
        return self.pair_energy(fit).sum(0)

    def most_overlap(self, fit: Fit) -> float:
        """Allow no alike scatterers, since only the phases between units could tell them apart."""
        return ALIKE

    def bounce_radius(self, fit: Fit) -> Real:
        """Return zeros, since powers do not show a scatterer's size."""
        return np.zeros(fit.count)

    def prices_are_exact(self, fit: Fit) -> bool:
        """Never trust the prices alone, since a few loud pairs can pay them."""
        return False

    def pair_energy(self, fit: Fit) -> Real:
        """Return the energy that each pair would lose without each scatterer."""
        return cast(PairLinearisation, fit.linear).pair_significance

    def chance(self, fit: Fit, predictions: Predictions, tries: float) -> Real:
        """Test whether a scatterer's place holds more power than other places do, pair by pair."""
        model, echoes, pair_energy, _ = predictions
        residual = fit.linear.data - model
        # Interference reaches an array by at least two paths, and a lone antenna by one.
        arrays = fit.problem.instrument.arrays
        paths = 2 if arrays else 1
        contrast = []
        for own_energy, echo in zip(pair_energy.T, np.moveaxis(echoes, -1, 0), strict=True):
            # A lone antenna has so few cells that the other scatterers may have emptied them.
            rest = residual if arrays else residual + echoes.sum(-1) - echo
            matched, norm = fit.problem.levels(rest * fit.linear.undo)
            heard = norm.any(1)
            elsewhere = (np.abs(matched[heard]) ** 2 / norm[heard]).mean(1)
            contrast.append(own_energy[heard] / np.maximum(elsewhere, fit.noise_variance))
        # The contrast is an F-ratio. If the place is empty, and the interference comes by as few
        # paths as it can, this function of it is exponential.
        evidence = paths * np.log1p(np.array(contrast) / paths)
        # The pairs that share a radio share its surroundings, so only the radios count as many.
        radios = min(fit.observation.network.radio.max() + 1, evidence.shape[1])
        return gammaincc(radios, radios * evidence.mean(1))

    def is_blurred(self, fit: Fit, has_background: bool) -> bool:
        """Call a scene blurred if it leaves the walls' echoes, which powers mistake for targets.

        So it is if its strongest scatterer could stand in for a like one at most other places.
        """
        echo = fit.linear.atoms[..., fit.significance.argmax()]
        matched, norm = fit.problem.levels(echo * fit.linear.undo)
        alike = np.median((np.abs(matched) ** 2 / (norm + TINY)).sum(0)) / energy(echo)
        return alike > 1 - MENTIONED or (not has_background and unexplained(fit) > TOLERATED)

    def stands_out(self, fit: Fit, reported: Mask, peaks: PeakFinder[Fit]) -> Mask:
        """Ask that a scatterer is louder than a wall's reflection of the strongest could be."""
        power = np.median(self.pair_energy(fit), axis=0)
        return power > WALL_ECHO * power[reported].max(initial=0)

    def keeps_calibration(self, fit: Fit, calibration: Fit) -> Mask:
        """Pass every scatterer, since the radios are held at their calibration."""
        return np.ones(fit.count, bool)

    def fixes_the_sign(self, fit: Fit) -> bool:
        """Never trust the sign, since the other one gives powers that fit some scene too."""
        return False

    def correlated_units(self, fit: Fit) -> float:
        """Count the pairs of one radio as one, since they see an object from the same side."""
        return max(2 * fit.terms / _radios(fit), 1)

    def further_variances(self, fit: Fit, pixel: float, direct: Fit | None) -> list[float]:
        """Allow for echoes that no pair resolves, and for radios that stand off their places."""
        unresolved = pixel**2 / 2
        if direct is None:
            return [unresolved]
        linear = direct.linear
        misplaced = bearing_error(linear.network, per_link(linear.plain, linear.data))
        return [unresolved, misplaced**2 * 2 / _radios(fit)]

    def fit_of_clocks(self, fit: Fit, calibration: Fit) -> Fit:
        """Take the clocks' error bars from the calibration, to which powers add nothing."""
        return calibration

    def reflectivity(self, fit: Fit, common: complex) -> tuple[Real, Complex]:
        """Report the size that the median link sees, and the phase 0."""
        shape = len(fit.problem.instrument.network.frequency), fit.count
        return fit.linear.median_link_power, np.full(shape, np.sign(common)) / common


def _radios(fit: Fit) -> int:
    return fit.observation.network.radio.max() + 1


IN_POWER = InPower()
