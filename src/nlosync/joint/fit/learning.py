"""What a fit learns besides its unknowns: the spreads of the errors, and the units' weights."""

from dataclasses import replace

import numpy as np
from scipy.sparse import csc_array
from scipy.special import gammainccinv

from ...model.arrays import Real
from ...model.observation import energy
from ...paper.phases import UNIFORM_BEYOND
from ...radios.instrument import CLOCK, TIMING
from ...radios.normal import eliminated
from .fit import Fit
from .levenberg_marquardt import polished
from .priors import FINEST, Anchor, Priors
from .problem import Problem

LOUD_BY_CHANCE = 1e-3  # the probability that noise alone gets some unit turned down
WEIGHT_STEP = 2  # a factor on a weight under this is not worth another fit
REWEIGHTINGS = 8  # the most rounds of reweighting, which bounds the time


def adjusted(fit: Fit) -> Fit:
    """Make a few steps of the fit, and learn its priors again."""
    return relearned(polished(fit))


def relearned(fit: Fit) -> Fit:
    """Set each error's spread from its estimate, and drop the errors that explain nothing."""
    errors, priors = fit.unknowns.errors, fit.priors
    if not fit.anchor:
        errors = fit.problem.instrument.centred(errors)
    precision = 2 * (fit.linear.radios.diagonal + fit.prior_matrix.diagonal()) / fit.error_variance
    # A phase that nothing holds is still within about a radian, since it wraps.
    variances = fit.unknowns.split(1 / np.maximum(precision, 1))

    spread = dict(priors.spread)
    for error, old in priors.spread.items():
        if error in (CLOCK, TIMING):
            if fit.problem.phase_std is None:
                spread[error] = _clock_spread(errors[error], variances[error])
        elif old < np.inf:
            spread[error] = _mackay_spread(errors[error], variances[error], old)
            if not spread[error]:
                del spread[error]

    gone = {error: fit.error_variance for error in priors.spread if error not in spread}
    unknowns = fit.unknowns.with_errors({e: v for e, v in errors.items() if e not in gone})
    priors = replace(priors, spread=spread, dropped=priors.dropped | gone)
    return Fit(fit.problem, unknowns, priors) if gone else fit.with_equivalent(unknowns, priors)


def _clock_spread(values: Real, variance: Real) -> float:
    """Return the clocks' spread by expectation maximization, or infinity if they run freely."""
    if not np.mean(values**2) < UNIFORM_BEYOND**2:
        return np.inf
    # What noise leaves uncertain counts too, or a spread that is once small could never grow.
    return max(float(np.sqrt(np.mean(values**2 + variance))), FINEST)


def _mackay_spread(values: Real, variance: Real, old: float) -> float:
    """Return an error's spread by MacKay's rule, or 0 if the data determine none of its values."""
    determined = np.sum(1 - variance / old**2)
    return 0.0 if determined < 1 else float(np.sqrt(energy(values) / determined))


def anchored(calibration: Fit, problem: Problem) -> Fit:
    """Return a fit for another problem, whose prior is what `calibration` learned of the radios."""
    information = csc_array(calibration.linear.radios.matrix + calibration.prior_matrix)
    precision = information * (2 / calibration.error_variance)
    errors = dict(calibration.unknowns.errors)
    # Errors of the direct paths are gone with those, and leave only their uncertainty.
    for gone in [error for error in errors if error.direct and not problem.measured.los.any()]:
        own = np.repeat([e == gone for e in errors], [v.size for v in errors.values()])
        precision = eliminated(precision, 0 * own, own)[2]
        del errors[gone]
    unknowns = calibration.unknowns.with_errors(errors)
    return Fit(problem, unknowns, Priors({}, Anchor(unknowns.vector, csc_array(precision))))


def reweighted(fit: Fit) -> Fit:
    """Turn each unit down to the loudest interference that chance could give any of them.

    If no weight would change much, `fit` itself is returned.
    """
    problem = fit.problem
    if fit.white and problem.weight is None:
        return fit
    old = 1.0 if problem.weight is None else problem.weight
    interference = (np.abs(fit.echo_model.interference(fit)) ** 2).sum(0)
    misfit, count = problem.by_unit(np.stack([interference, problem.measured.seen.sum(0)], -1)).T
    power, live = misfit / old / np.maximum(count, 1), count > 0
    # Echoes gather in a unit's few cells of delay and angle, and scatter as those few do.
    cells = max(fit.observation.count / live.sum() / fit.colour.level, 1)
    loudest, usual = gammainccinv(cells, [LOUD_BY_CHANCE / live.sum(), 0.5])
    limit = np.median(power[live]) * fit.echo_model.loudness_limit(loudest / usual)
    limit = max(limit, fit.rounding)
    weight = limit / np.maximum(power, limit)
    if np.abs(np.log(weight / old)).max() < np.log(WEIGHT_STEP):
        return fit
    return fit.weighted(weight if weight.min() < 1 / WEIGHT_STEP else None)


def robustly(fit: Fit) -> Fit:
    """Fit by iteratively reweighted least squares, so that a few changed links bend no clock."""
    for _ in range(REWEIGHTINGS):
        other = reweighted(fit)
        if other is fit:
            break
        fit = adjusted(other)
    return fit
