"""The test of a scatterer: does it predict links that the fit did not use?

A quarter of the links is held out in turn, and the rest is fitted again. A real scatterer then has
its predicted echo in the held-out links, and they agree on it more than they scatter.
"""

import numpy as np

from ...model.arrays import Mask
from ..fit.cross_validation import FOLDS, CrossValidation
from ..search.attempt import Attempt
from ..search.objective import FALSE_ALARM
from .anchoring import PEAK_WIDTH

BEYOND_DOUBT = FOLDS**2  # prices, which leaves each fold a wide margin over its own
QUORUM = 1 / 3  # if this share of the scatterers passes, the clocks were not fitted to noise
COMPARABLE = 1 / 10  # the share of the median significance from which a scatterer is like the rest


def cross_validated(attempt: Attempt) -> CrossValidation:
    """Return the fit's cross-validation. It skips the refits if they could not change anything."""
    fit, model = attempt.fit, attempt.fit.echo_model
    if not model.prices_are_exact(fit):
        return CrossValidation(fit)
    certain = fit.significance.min() > BEYOND_DOUBT * attempt.detector.price(fit)
    return CrossValidation(fit, refit=not certain)


def reported(attempt: Attempt) -> Mask:
    """Return which scatterers lie in the region. The others remain in the fit, as interference."""
    fit = attempt.fit
    margin = max(PEAK_WIDTH * fit.observation.network.mean_wavelength, attempt.detector.pixel)
    return fit.problem.region.contains(fit.unknowns.position, margin)


def confirmed(attempt: Attempt, validation: CrossValidation) -> Mask:
    """Return which scatterers pass the test, and meet the physical conditions of docs/joint.md."""
    fit, model, calibration = attempt.fit, attempt.fit.echo_model, attempt.calibration
    if not fit.count or model.is_blurred(fit, has_background=calibration is not None):
        return np.zeros(fit.count, bool)
    if not validation.refit:
        return np.ones(fit.count, bool)
    passed = model.stands_out(fit, reported(attempt), attempt.detector.peaks)
    if not passed.any():
        return passed
    # The search looked at every link, so each place that it could have chosen counts.
    tries = attempt.detector.tries(fit)
    passed &= model.chance(validation.fit, validation.predictions, tries) < FALSE_ALARM / tries
    if model.prices_are_exact(fit) and not attempt.direct:
        # Once the clocks are known to be real, a scatterer's price was test enough.
        significance = fit.significance
        comparable = significance > COMPARABLE * np.median(significance)
        passed |= (passed.mean() >= QUORUM) & comparable
    if calibration and fit.anchor:
        passed &= model.keeps_calibration(fit, calibration.fit)
    return passed
