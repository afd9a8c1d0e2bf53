"""The one loop of the joint method, as docs/joint.md states it."""

from collections.abc import Sequence

from ..fit.calibrate import adjusted, calibrated
from ..fit.capture import Capture
from ..fit.fit import FINE, Fit
from .detector import Detector
from .moves import STAGES, Move, drop
from .objective import TERM, gain, price

ROUNDS = 40  # a bound on the time; one round can add many scatterers


def improved(fit: Fit, detector: Detector, stages: Sequence[Sequence[Move]] = STAGES) -> Fit:
    """The best move of the first stage in which one lowers the objective; `fit` if none does."""
    tries = detector.tries(fit)
    for moves in stages:
        best, most = fit, 0.0
        for move in moves:
            for proposal in move(fit, detector):
                trial = drop(proposal, detector)
                # The prices are exact for noise alone. And a proposal that comes back to the same
                # scene has gained only from more steps of the fit.
                exact = fit.white and price(trial, tries) != price(fit, tries)
                if (gained := gain(fit, trial, tries) - TERM * (not exact)) > most:
                    best, most = trial, gained
                    break
        if best is not fit:
            return best.relearned()
    return fit


def search(capture: Capture, fit: Fit, detector: Detector) -> tuple[Capture, Fit]:
    """Calibrate, make a move, and revise the capture in its light, until nothing changes."""
    for _ in range(ROUNDS):
        # New echoes spoil a background at once. All else can wait until no move gains.
        before = calibrated(fit if capture.background is None else fit.reweighted())
        fit = improved(before, detector)
        if fit is not before and capture.background is None:
            continue
        found = capture.with_lost_nodes(fit) if fit is before else fit
        if (revised := capture.revised(fit)) is not capture or found is not fit:
            capture, fit = revised, adjusted(revised.refit(found))
        elif fit is before:
            # Where direct paths are all there is, the loud links are the ones that tell the clocks.
            fit = fit.reweighted() if fit.count or not fit.observation.los.any() else fit
            if fit is before:
                break
    return capture, drop(fit, detector, tolerance=FINE)
