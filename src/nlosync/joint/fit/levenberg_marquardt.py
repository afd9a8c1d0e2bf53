"""The Levenberg-Marquardt iteration, for a fixed number of scatterers and fixed priors."""

from typing import NamedTuple

import numpy as np
from scipy.sparse import csc_array

from ...model.arrays import Real
from .fit import Fit

ROUGH = 10  # error variances that a step must gain, which is about half of what a scatterer must
FINE = 0.1  # error variances that a step must gain in the estimate that is reported
ROUGH_STEPS = 6  # enough for a proposal, which starts within an eighth of a pixel of its place
FINE_STEPS = 30
SLIDING_SHARE = 1 / 10  # a step that gains this share of the misfit does more than slide the scene

FIRST_DAMPING = 1e-6
UNDAMPED = 1e-3  # under this damping a step is Gauss-Newton's, and a small gain means convergence
MOST_DAMPING = 100  # if a step fails even with this, the iteration ends
AFTER_FAILURE = 30  # the factor on the damping after a step that gained nothing
# The factor by which the damping falls after a good step, and rises after a poor one.
AFTER_STEP = 10
GOOD_STEP = 1 / 4  # the share of its predicted gain that a good step achieves
POOR_STEP_DAMPING = 1e-4  # the least damping after a poor step
RADIO_COLUMNS = 10  # the scene's unknowns that cost as much in a step as the radios' errors do


class _Cost(NamedTuple):
    """What a step should lower, and the gains under which it is not worth going on.

    Attributes:
        prior_mean: the prior mean of the radios' errors.
        prior_matrix: the part of the normal equations that comes from that prior.
        small_gain: a step that gains less is the last.
        negligible_gain: a step that is predicted to gain less is not made.
    """

    prior_mean: Real
    prior_matrix: csc_array
    small_gain: float
    negligible_gain: float


class _Step(NamedTuple):
    """A step that lowered the cost, with the damping that it took."""

    fit: Fit
    gained: float
    predicted: float
    damping: float


def polished(fit: Fit, tolerance: float = ROUGH, like: Fit | None = None) -> Fit:
    """Move all unknowns until a step gains less than `tolerance` error variances.

    Args:
        fit: the fit to start from.
        tolerance: `ROUGH` for a proposal. Any other value allows more steps.
        like: a fit whose priors and noise level are used in place of those of `fit`.
    """
    if not (fit.count or fit.has_known_paths):
        return fit
    # Free phases let a scene slide, and a gain within the error of its model is no reason to.
    sliding_gain = 0.0 if like or fit.white else fit.model_error
    like, damping = like or fit, FIRST_DAMPING
    for _ in range(ROUGH_STEPS if tolerance == ROUGH else FINE_STEPS):
        cost = _cost(fit, like, tolerance, sliding_gain)
        step = _descend(fit, cost, damping)
        if step is None:
            break
        fit = step.fit
        if step.gained < cost.small_gain and step.damping < UNDAMPED:
            break
        damping = _next_damping(step)
    return fit


def converged(fit: Fit) -> Fit:
    """Return the fit polished as finely as an estimate that is reported."""
    return polished(fit, FINE)


def _cost(fit: Fit, like: Fit, tolerance: float, sliding_gain: float) -> _Cost:
    """Return the cost for the next step. The priors of `like` yield as the residual falls."""
    noise = min(like.noise_variance, fit.noise_variance)
    dispersion = like.error_variance / like.noise_variance
    sliding_gain = min(sliding_gain, SLIDING_SHARE * fit.misfit)
    return _Cost(
        like.prior_mean,
        like.prior_matrix * (noise / like.noise_variance),
        small_gain=tolerance * max(dispersion * noise, like.model_error),
        negligible_gain=max(min(tolerance, FINE) * noise, sliding_gain),
    )


def _descend(fit: Fit, cost: _Cost, damping: float) -> _Step | None:
    """Raise the damping until a step lowers the cost. Return None if none is worth making."""
    linear, prior = fit.linear, cost.prior_matrix
    errors = fit.unknowns.vector - cost.prior_mean
    pull = prior @ errors
    before = fit.misfit + errors @ pull
    radio_gradient = linear.radios.gradient(linear.residual) - pull
    while True:
        fit.problem.work.spend(linear.data.size * (RADIO_COLUMNS + len(linear.scene_gradient)) ** 2)
        schur, solve_radios, response = linear.eliminate(prior, damping)
        scene_step = np.linalg.solve(schur, linear.scene_gradient - radio_gradient @ response)
        radio_step = solve_radios(radio_gradient) - response @ scene_step
        predicted = scene_step @ linear.scene_gradient + radio_step @ radio_gradient
        if predicted < cost.negligible_gain and damping < UNDAMPED:
            return None
        trial, moved = fit.at(linear.moved(scene_step, radio_step)), errors + radio_step
        with np.errstate(all="ignore"):
            gained = before - trial.misfit - moved @ (prior @ moved)
        if gained > 0:
            return _Step(trial, gained, predicted, damping)
        damping = max(AFTER_FAILURE * damping, UNDAMPED)
        if damping > MOST_DAMPING or predicted < cost.small_gain:
            return None


def _next_damping(step: _Step) -> float:
    """Return less damping if the step gained about what was predicted, and more if it did not."""
    if step.gained > GOOD_STEP * step.predicted:
        return step.damping / AFTER_STEP
    return max(AFTER_STEP * step.damping, POOR_STEP_DAMPING)
