"""The echo model in which all links see the same reflectivity. docs/joint.md states it."""

from collections.abc import Collection

import numpy as np
from scipy.spatial.distance import cdist
from scipy.special import stdtr

from ...model.arrays import TINY, Complex, Index, Mask, Points, Real
from ...model.geometry import Network
from ...model.observation import per_link
from ...radios.instrument import Error
from .echo_model import EchoModel, PeakFinder, Predictions
from .fit import Fit
from .forward_selection import forward_selection
from .goodness import unexplained
from .information import Linearisation

PEAKS_PER_WAVELENGTH = 14  # chances for noise to peak, along each axis, by Rice's formula
UNITS_PER_SCATTERER = 6  # three for each of two unknowns, to tell alike scatterers apart
WALD_RIDGE = 1e-9  # a relative ridge that keeps the covariance of coinciding scatterers finite
STEADY = 0.8  # the correlation that is left by phases that are off by two thirds of a radian
BLURRED = 1 / 4  # the share of the echoes left over when their phases are off by half a radian
PEAK_TO_SIDELOBE = 2  # the least ratio of peak to sidelobe; a false lock has several like peaks
LIKE_NOISE = 2  # units that scatter by less than this times what noise would do, scatter as noise
FEWEST_UNITS = 0.5  # the fewest units that count as left, however many unknowns share them
LARGEST_EXPONENT = 100  # keeps the allowance for the search from overflowing


class InPhase(EchoModel[Fit]):
    """All links are in phase, so the whole network is one aperture."""

    coherence = "all links"
    linearisation = Linearisation
    stages = ("add", "widen"), ("merge",), ("split",), ("look ahead",), ("swap",), ("hop",)
    needs_clocks = True  # wrong ones can focus an echo anywhere
    rank = 2

    def terms(self, fit: Fit) -> int:
        """Count one reflectivity for each Legendre polynomial over the band."""
        return len(fit.unknowns.reflectivity)

    def interference(self, fit: Fit) -> Complex:
        """Judge a unit's loudness by its residual."""
        return fit.linear.residual

    def loudness_limit(self, by_chance: float) -> float:
        """Let a unit be as loud as chance can make it."""
        return by_chance

    def testable(self, errors: Collection[Error]) -> list[Error]:
        """Let any error of the radios join the fit."""
        return list(errors)

    def groups(self, network: Network) -> Index:
        """Put all nodes into one group, whose links are added in phase."""
        return np.zeros_like(network.radio)

    def runs(self, fit: Fit) -> int:
        """Match a new point on all subcarriers together, unless lone ones are known to differ."""
        return fit.problem.instrument.stretches if fit.terms > 1 else 1

    def chances_per_pixel(self, pixel: float, wavelength: float, axes: int) -> float:
        """Count the peaks between the grid's points too, since the fit can move a point to them."""
        return (PEAKS_PER_WAVELENGTH * pixel / wavelength) ** axes

    def with_points(self, fit: Fit, peaks: Points, least: float, most: int) -> Fit:
        """Choose new points one by one, by orthogonal least squares."""
        return forward_selection(fit, peaks, least, most)

    def clutter_variance(self, fit: Fit) -> float:
        """Return a variance in which leftover echoes add up over the band and over the nodes."""
        return fit.noise_variance if fit.white else fit.error_variance

    def significance(self, fit: Fit, moving: bool = False) -> Real:
        """Return Wald's statistic, from the covariance of the reflectivities."""
        reflectivity = fit.unknowns.reflectivity
        coordinates = fit.problem.region.axes * fit.count
        held, free = (0, coordinates) if moving else (coordinates, 0)
        matrix = fit.linear.scene_matrix[held:, held:]
        covariance = np.linalg.inv(matrix + np.diag(WALD_RIDGE * np.diag(matrix) + TINY))
        # The rows of the real and the imaginary parts of each scatterer's highest harmonic.
        highest = np.cumsum(fit.unknowns.order + 1) - 1
        real = free + highest[:, None] + reflectivity.shape[1] * np.arange(len(reflectivity))
        rows = np.c_[real, real + len(fit.linear.gram) - coordinates]
        value = np.r_[reflectivity.real, reflectivity.imag].T[highest]
        solved = np.linalg.solve(covariance[rows[:, :, None], rows[:, None]], value[..., None])
        return np.vecdot(value, solved[..., 0])

    def most_overlap(self, fit: Fit) -> float:
        """Limit overlaps only among few units, since many tell alike scatterers apart by phase."""
        return (fit.problem.unit.max() + 1) / UNITS_PER_SCATTERER if fit.few_units else np.inf

    def bounce_radius(self, fit: Fit) -> Real:
        """Give a scatterer with a pattern the radius of its cylinder.

        A point that has another within half a wavelength is part of an object that reaches halfway
        to it, unless the points explain all but the noise.
        """
        position, wavelength = fit.unknowns.position, fit.observation.network.mean_wavelength
        apart = cdist(position, position) + wavelength * np.eye(fit.count)
        nearest = apart.min(1, initial=np.inf)
        halfway = nearest / 2 * (nearest < wavelength / 2) * (not fit.white)
        return np.where(fit.unknowns.order, fit.linear.radius, halfway)

    def prices_are_exact(self, fit: Fit) -> bool:
        """Trust the prices if only noise is left, on many units, and there is no background."""
        return bool(fit.count and fit.white and not (fit.few_units or fit.anchor))

    def pair_energy(self, fit: Fit) -> Real:
        """Return zeros, since the test in phase uses only the predicted echoes."""
        return np.zeros((fit.observation.network.pair.max() + 1, fit.count))

    def chance(self, fit: Fit, predictions: Predictions, tries: float) -> Real:
        """Test by equation (6) if the units agree on the echo more than they scatter."""
        problem, (model, echoes, _, group) = fit.problem, predictions
        residual = (fit.linear.data - model)[..., None]
        # Under the hypothesis that the place is empty, its echo is part of what is left.
        loudness = problem.by_unit((np.abs(residual + echoes) ** 2).sum(0))
        # The louder half of the units is turned down, so that no few can decide alone.
        usual = np.median(loudness[loudness.any(1)], axis=0)
        weight = usual / np.maximum(loudness, usual)
        expected = weight * problem.by_unit((np.abs(echoes) ** 2).sum(0))
        excess = weight * problem.by_unit(per_link(echoes, residual))

        total = np.maximum(expected.sum(0), TINY)
        excess_share = excess.real.sum(0) / total
        scatter = (np.abs(excess - excess_share * expected) ** 2).sum(0)
        noise = fit.noise_variance * (weight * expected).sum(0)

        # Scatterers that a unit cannot tell apart use up its evidence. Each does so by its
        # unknowns, and by having been the best of many places, which made the scatter too small.
        alike = fit.overlap.sum(1)
        used_up = alike * (1 + problem.region.axes / 2)
        units = np.maximum(np.count_nonzero(expected, axis=0) - used_up, FEWEST_UNITS)
        selection = np.exp(np.minimum(np.log(tries) * (alike - 1) / units, LARGEST_EXPONENT))
        shared_interference = max(fit.colour.structure, fit.colour.focus)
        variance = np.maximum(noise, scatter) * shared_interference * selection

        # Interference comes along each radio's own paths, so it has few degrees of freedom.
        radios = len(np.unique(group[0])) + len(np.unique(group[:, 0]))
        freedom = np.minimum(2 * units, radios)
        # The variance of noise, however, is known from every sample.
        freedom[fit.white & (scatter < LIKE_NOISE * noise)] = fit.observation.count - fit.fitted
        statistic = (1 + excess_share) * total / np.sqrt(variance / 2)
        return stdtr(np.maximum(freedom, 1), -statistic)

    def is_blurred(self, fit: Fit, has_background: bool) -> bool:
        """Call a scene blurred if much is left, and each packet has a clock of its own.

        Such clocks use up the direct paths that would have corrected the radios' positions.
        """
        return fit.packets and not fit.white and unexplained(fit) > BLURRED

    def stands_out(self, fit: Fit, reported: Mask, peaks: PeakFinder[Fit]) -> Mask:
        """Ask that a scatterer is well above the highest peak that the residual has elsewhere."""
        if fit.white:
            return np.ones(fit.count, bool)
        places, height = peaks(fit, fit.linear.residual)
        nearest = cdist(fit.unknowns.position, places).min(0)
        rivals = height[nearest > fit.observation.network.mean_wavelength]
        return fit.strength > PEAK_TO_SIDELOBE * rivals.max(initial=0)

    def keeps_calibration(self, fit: Fit, calibration: Fit) -> Mask:
        """Ask that an echo correlates with the one that the calibration alone gives its place.

        Radios that may move by a good part of a wavelength can focus on a wrong place too.
        """
        theirs = fit.at(fit.unknowns.with_errors(calibration.unknowns.errors)).linear.atoms
        product = fit.linear.atoms.conj() * theirs
        return np.abs(product.sum((0, 1, 2))) / np.abs(product).sum((0, 1, 2)) > STEADY

    def fixes_the_sign(self, fit: Fit) -> bool:
        """Trust the sign unless each packet has a clock of its own, which fits either sign."""
        return not fit.packets

    def correlated_units(self, fit: Fit) -> float:
        """Take each unit to err on its own."""
        return 1

    def further_variances(self, fit: Fit, pixel: float, direct: Fit | None) -> list[float]:
        """Add nothing to the error bars."""
        return []

    def fit_of_clocks(self, fit: Fit, calibration: Fit) -> Fit:
        """Take the clocks' error bars from the fit to the echoes, which refines the calibration."""
        return fit

    def reflectivity(self, fit: Fit, common: complex) -> tuple[Real, Complex]:
        """Report the harmonic 0, but with the size of the median link if there are patterns."""
        instrument, unknowns = fit.problem.instrument, fit.unknowns
        basis = instrument.basis(instrument.network.frequency, len(unknowns.reflectivity))
        zeroth = np.cumsum(unknowns.order + 1) - unknowns.order - 1
        spectrum = (basis @ unknowns.reflectivity)[:, zeroth]
        if unknowns.order.any():
            return fit.linear.median_link_power, spectrum / common
        return np.mean(np.abs(spectrum) ** 2, axis=0), spectrum / common


IN_PHASE = InPhase()
