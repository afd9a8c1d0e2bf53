"""Standard deviations: the Cramér-Rao bound with all errors unknown, and what adds to it."""

import numpy as np
from scipy.spatial.distance import cdist

from ...model.arrays import TINY_DOUBLE, Points, Real
from ...model.clocks import centred, node_sums
from ...model.observation import per_link
from ...radios.instrument import CLOCK, DIRECT_PHASE, SURVEY
from ...radios.normal import summing
from ..fit.fit import Fit
from .height import height_variance
from .statuses import too_few
from .verdict import Verdict

BOUND_FREQUENCIES = 7  # frequencies at which the clocks' bound is computed; it is smooth between


def located(verdict: Verdict) -> tuple[Points, Real]:
    """Return the positions to report and their standard deviations, (scatterer, axis) in metres."""
    attempt, fit = verdict.attempt, verdict.attempt.fit
    region, position = fit.problem.region, fit.unknowns.position
    reported, nearest = np.clip(position, region.lower, region.upper), np.arange(fit.count)
    if attempt.claim:
        reported = attempt.claim.unknowns.position
        if too_few(fit) or not fit.count:
            return reported, np.tile(region.upper - region.lower, (len(reported), 1))
        nearest = cdist(reported, position).argmin(1)
    variance = (reported - position[nearest]) ** 2
    bound = fit.bound.position * fit.error_variance / 2
    variance[:, : region.axes] += (bound + _beyond_the_bound(verdict))[nearest]
    return reported, np.sqrt(variance)


def _beyond_the_bound(verdict: Verdict) -> Real:
    """Return the variance in m² that a scatterer's size and the errors of the model add."""
    attempt, fit = verdict.attempt, verdict.attempt.fit
    variance = fit.linear.radius[:, None] ** 2 / 4  # that of a place within a disc
    if fit.count and not fit.white:
        sandwich, plain = verdict.validation.position_variances()
        variance = variance + np.maximum(fit.echo_model.correlated_units(fit) * sandwich - plain, 0)
    if fit.echo_model.needs_clocks:  # only phases show a height
        variance = variance + height_variance(fit)
    for further in fit.echo_model.further_variances(fit, attempt.detector.pixel, attempt.direct):
        variance += further
    return variance


def phase_std(verdict: Verdict, frequency: Real) -> Real:
    """Return the standard deviations of the node phases in radians, shape (node, frequency).

    Each is taken about the mean of the synchronized nodes of its side, and is infinite for a node
    that is not synchronized, or whose packets each have a phase of their own.
    """
    attempt, synchronized = verdict.attempt, verdict.synchronized
    # Such a phase takes up any error of the survey, and no other link can show that it has.
    if attempt.fit.packets or not synchronized.any():
        return np.full((len(synchronized), len(frequency)), np.inf)
    fit = attempt.fit.echo_model.fit_of_clocks(attempt.fit, attempt.before_subtraction)
    fitted = fit.observation.network.frequency
    chosen = np.unique(np.linspace(0, len(fitted) - 1, BOUND_FREQUENCIES).round().astype(int))
    variance = fit.bound.phase(chosen, synchronized) * fit.error_variance / 2
    if attempt.direct:
        variance = np.maximum(variance, _beyond_the_clocks_bound(verdict))
    if attempt.claim:
        variance += centred(_phases(attempt.claim) - _phases(fit), fit.linear.n_tx)[chosen] ** 2
    deviation = np.array([np.interp(frequency, fitted[chosen], one) for one in np.sqrt(variance).T])
    return np.where(synchronized[:, None], deviation, np.inf)


def _beyond_the_clocks_bound(verdict: Verdict) -> Real:
    """Return the variance of each node's phase, if every known path errs as they do on average.

    A reflection that the model lacks turns a loud path as much as a faint one, unlike noise.
    """
    validation = verdict.clock_validation
    fit = validation.fit
    linear, network, errors = fit.linear, fit.linear.network, fit.unknowns.errors
    only_noise = fit.white and fit.echo_model.needs_clocks and DIRECT_PHASE not in errors
    if only_noise or CLOCK not in errors:
        return np.zeros(len(network.nodes))
    by_pair, by_radio = summing(network.pair), summing(network.radio)
    weight = per_link(linear.known, linear.known).real
    pair_weight = by_pair @ weight.ravel()
    model = validation.by_clocks
    if validation is verdict.validation and validation.refit and fit.echo_model.needs_clocks:
        # Points that failed their test were chosen to fit these very links, and would flatter them.
        model = model - validation.predictions.echoes @ ~verdict.confirmed
    turn = np.angle(by_pair @ per_link(model, linear.data).ravel())
    scatter = np.mean(turn[pair_weight > 0] ** 2)
    if DIRECT_PHASE in errors:
        scatter = max(scatter, np.mean(errors[DIRECT_PHASE].ravel()[weight.ravel() > 0] ** 2))
    total, squares = (by_radio @ node_sums(w) for w in (weight, weight * pair_weight[network.pair]))
    variance = scatter * squares / (total**2 + TINY_DOUBLE)
    # Few pairs fit other places of the radios as well, and a clock then makes up for the place.
    if SURVEY in errors and not validation.can_test_the_survey(weight > 0):
        variance += np.mean((network.wavenumber.mean() * errors[SURVEY]) ** 2)
    return variance[network.radio]


def _phases(fit: Fit) -> Real:
    """Return the fit's node phases, shape (frequency, node)."""
    frequency = fit.observation.network.frequency
    return fit.problem.instrument.total(fit.unknowns.errors, "phase", frequency)
