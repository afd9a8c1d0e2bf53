"""Whether the clocks are tied down. Free ones can focus an echo wherever it is taken to be."""

import numpy as np
from scipy.sparse import coo_array
from scipy.sparse.csgraph import connected_components

from ...model.clocks import centred
from ...model.observation import energy, per_link
from ...paper.phases import UNIFORM_BEYOND, align
from ...radios.instrument import CLOCK, GAIN, SURVEY
from ..fit.cross_validation import CrossValidation
from ..fit.fit import Fit
from ..fit.goodness import unexplained
from ..fit.in_phase import STEADY
from ..fit.information import Bound
from ..fit.priors import Priors
from ..search.detector import Detector
from ..search.objective import FALSE_ALARM

MOSTLY_DIRECT = 0.5  # the share of a link's power that a direct path needs to set a packet's clock
MOSTLY_TIED = 0.5  # the share of radios that must be tied; clocks between separate groups are free
UNEVEN_GAINS = 0.3  # nepers, by which the gains of real antennas may differ
MODEL_ERROR = 1e-4  # least error over the echoes' power; points fit no real scene more exactly
PEAK_WIDTH = 1 / 4  # the width of a scatterer's peak, in wavelengths
PLACED_WITHIN = 1 / 10  # wavelengths of standard deviation, so that chance stays well within a peak


def held_by_direct_paths(direct: CrossValidation, picked: bool = False) -> bool:
    """Return whether the clocks of a fit predict direct paths that it did not use.

    `picked` is as for `CrossValidation.chance_of_clocks`.
    """
    if direct.fit.packets:
        # A packet's phase is fitted to its own direct path, so no phase is predicted.
        return direct.agreement**2 > MOSTLY_DIRECT
    return tied_share(direct.fit) > MOSTLY_TIED and direct.chance_of_clocks(picked) < FALSE_ALARM


def lost_in_the_survey(direct: CrossValidation) -> bool:
    """Return whether the radios were shifted so far, on so few paths, that any clocks would fit."""
    fit = direct.fit
    can_test = direct.can_test_the_survey(np.asarray(fit.linear.known.any(0)))
    return not (fit.packets or can_test) and _turn_by_survey(fit) > UNIFORM_BEYOND


def tied_share(fit: Fit) -> float:
    """Return the largest share of the radios that direct paths or walls tie to each other."""
    observation, network = fit.observation, fit.observation.network
    measured, count = np.asarray(observation.seen.any(0)), network.radio.max() + 1
    tx, rx = np.nonzero((observation.los | bool(fit.unknowns.walls)) & measured)
    ends = network.radio[tx], network.radio[network.n_tx + rx]
    piece = connected_components(coo_array((np.ones(len(tx)), ends), (count, count)), False)[1]
    working = np.unique(network.radio[np.r_[measured.any(1), measured.any(0)]])
    return float(np.bincount(piece[working]).max() / len(working))


def held_by_small_errors(fit: Fit, detector: Detector) -> bool:
    """Return whether the clocks are closer together than chance would put them at any place."""
    # Shifts of the radios can take up what the clocks have shed.
    statistic = rayleigh_statistic(fit) * np.exp(-(_turn_by_survey(fit) ** 2))
    return bool(statistic > np.log(detector.tries(fit) / FALSE_ALARM))


def _turn_by_survey(fit: Fit) -> float:
    """Return the RMS radians by which the fitted shifts of the radios turn a path at each end."""
    return float(fit.linear.network.wavenumber.mean() * fit.priors.spread.get(SURVEY, 0))


def rayleigh_statistic(fit: Fit) -> float:
    """Return Rayleigh's statistic for uniformity of the radios' phases, fitted with no prior."""
    linear, clocks = fit.linear, fit.unknowns.errors.get(CLOCK)
    if clocks is None:
        return np.inf
    phase = clocks[:, linear.network.radio, 0]
    product = fit.problem.instrument.by_stretch(linear.data * linear.model.conj())
    phase = phase + align(product, 0 * phase)
    return float(np.cos(centred(phase, linear.n_tx)).mean() ** 2 * clocks.shape[1])


def placed_by_curvature(fit: Fit) -> bool:
    """Return whether the wavefronts' curvature fixes the scene's place, whatever the clocks."""
    if _turn_by_survey(fit) > UNIFORM_BEYOND:
        return False  # such shifts can focus a second echo anywhere, as the clocks do the first
    # Neither path loss nor rounding may do it: real gains are never that even. Nor may the clocks'
    # prior, since some place always brings random clocks within a radian of each other.
    errors = fit.unknowns.errors | {GAIN: fit.problem.instrument.zeros(GAIN)}
    spreads = dict.fromkeys(errors, np.inf) | fit.priors.spread
    spreads |= {GAIN: UNEVEN_GAINS, CLOCK: np.inf}
    wary = Fit(fit.problem, fit.unknowns.with_errors(errors), Priors(spreads))
    power = energy(fit.linear.model)
    variance = max(fit.error_variance, MODEL_ERROR * power / fit.observation.count)
    bound = Bound(wary.linear, wary.prior_matrix * (variance / wary.error_variance))
    spread = np.median(np.sqrt(bound.position.max(1) * variance / 2))
    bias = spread * np.sqrt(unexplained(fit) * power / variance)  # if all of it pulled one way
    wavelength = fit.observation.network.mean_wavelength
    return bool(spread < PLACED_WITHIN * wavelength and bias < PEAK_WIDTH * wavelength)


def clocks_differ(claim: Fit, fit: Fit) -> bool:
    """Return whether another method's link phases are far from those of our fit."""
    turn = np.sign(per_link(claim.linear.factor, fit.linear.factor))
    return bool(abs(turn.sum()) < STEADY * np.count_nonzero(turn))
