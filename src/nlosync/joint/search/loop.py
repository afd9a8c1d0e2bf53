"""The one loop of the joint method, as docs/joint.md states it."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from ..fit.calibrate import calibrated
from ..fit.capture import Capture
from ..fit.fit import Fit
from ..fit.learning import adjusted, anchored, relearned, reweighted
from ..fit.levenberg_marquardt import FINE, converged, polished
from .attempt import Attempt
from .detector import Detector
from .moves import MOVES, Move, collinear, drop, pruned
from .objective import TERM, gain, price

MOST_ROUNDS = 40  # rounds of the search, to bound the time; one round can add many scatterers
CLOCKS_ALONE = FINE / 100  # the tolerance with no scatterer, since faint radios converge slowly

Stages = Sequence[Sequence[Move]]


def search(start: Attempt, stages: Stages = (), most_work: float = np.inf) -> Attempt:
    """Grow a scene from a start, until no move and no revision of the capture changes it.

    With no `stages`, the moves are those of the echo model. None is made after `most_work`
    products.
    """
    stages = stages or [[MOVES[name] for name in stage] for stage in start.fit.echo_model.stages]
    capture, fit = _rounds(start.capture, start.fit, start.detector, stages, most_work)
    fit = pruned(_uncoupled(converged(fit)), start.detector, tolerance=FINE)
    if not (fit.count or fit.unknowns.walls):
        # The clocks are all there is to report, and every link counts for them.
        fit = polished(fit.weighted(None), CLOCKS_ALONE)
        if not fit.white:
            fit = _with_best_guess(fit, start.detector)
    return replace(start, capture=capture, fit=fit)


def _rounds(
    capture: Capture, fit: Fit, detector: Detector, stages: Stages, most_work: float
) -> tuple[Capture, Fit]:
    """Calibrate, make a move, and revise the capture in its light, over and over."""
    limit = capture.work.done + most_work
    for _ in range(MOST_ROUNDS):
        fit = before = calibrated(fit if capture.background is None else reweighted(fit))
        with capture.work.until(limit):
            fit = improved(before, detector, stages)
        moved = fit is not before
        # New echoes spoil a background at once. All else can wait until no move gains.
        if moved and capture.background is None:
            continue
        recovered = fit if moved else capture.with_lost_clocks_found(fit)
        revised = capture.revised(fit)
        if revised is not capture or recovered is not fit:
            capture, fit = revised, adjusted(revised.refit(recovered))
        elif not moved:
            # Where direct paths are all there is, the loud links are the ones that tell the clocks.
            if fit.count or not fit.has_known_paths:
                fit = reweighted(fit)
            if fit is before:
                break
    return capture, fit


def improved(fit: Fit, detector: Detector, stages: Stages) -> Fit:
    """Make the best move of the first stage in which one lowers the objective.

    If no move gains, `fit` itself is returned.
    """
    tries = detector.tries(fit)
    for moves in stages:
        best, most = fit, 0.0
        for move in moves:
            for proposal in move(fit, detector):
                trial = drop(proposal, detector)
                # The prices are exact for noise alone. And a proposal that comes back to the same
                # scene has gained only from more steps of the fit.
                exact = fit.white and price(trial, tries) != price(fit, tries)
                gained = gain(fit, trial, tries) - (0 if exact else TERM)
                if gained > most:
                    best, most = trial, gained
                    break
        if best is not fit:
            return relearned(best)
    return fit


def _uncoupled(fit: Fit) -> Fit:
    """Remove collinear points one by one, so that no object loses all of its own at once."""
    while fit.count and (spare := collinear(fit)).any():
        # What they explained of a real object would bend the gains, until those hid the others.
        fit = fit if fit.white or fit.anchor else anchored(fit, fit.problem)
        kept = np.arange(fit.count) != np.where(spare, fit.significance, np.inf).argmin()
        # They cancel each other, so those that stay must learn their size anew.
        anew = fit.unknowns.reflectivity * ~np.repeat(spare, fit.unknowns.order + 1)
        fit = converged(fit.at(replace(fit.unknowns, reflectivity=anew).keeping(kept)))
    return fit


def _with_best_guess(fit: Fit, detector: Detector) -> Fit:
    """Add the highest peak to an empty scene. It must not bend the clocks, which may be right."""
    peak = detector.peaks(fit, fit.linear.residual)[0][:1]
    guess = polished(fit.at(fit.unknowns.adding(peak)), np.inf).unknowns
    return fit.at(
        replace(guess, errors=fit.unknowns.errors, direct_scale=fit.unknowns.direct_scale)
    )
