"""The record of one attempt at a scene, which the search fills in and the verdict reads."""

from dataclasses import dataclass

from ..fit.capture import Capture
from ..fit.cross_validation import CrossValidation
from ..fit.fit import Fit
from .detector import Detector


@dataclass(frozen=True, eq=False)
class Attempt:
    """A capture and what has been fitted to it, from one start.

    Attributes:
        capture: the data, as far as they have been revised.
        fit: our model's fit to them. At the start it may have no scatterer yet.
        detector: where, and how finely, scatterers are looked for.
        calibration: the fit to the direct paths, where a background has taken those out of `fit`.
        claim: another method's estimate. `fit` is then the best that is reached from it.
        has_no_rival: whether the start is a lock of the search with no synchronization.
    """

    capture: Capture
    fit: Fit
    detector: Detector
    calibration: CrossValidation | None = None
    claim: Fit | None = None
    has_no_rival: bool = False

    @property
    def estimate(self) -> Fit:
        """What is reported: another method's claim as it is, or else our fit."""
        return self.claim or self.fit

    @property
    def before_subtraction(self) -> Fit:
        """The fit to data from which no background was subtracted, if there is one."""
        return self.calibration.fit if self.calibration else self.fit

    @property
    def direct(self) -> Fit | None:
        """The fit that holds the direct paths or the walls, or None if there are none."""
        return self.before_subtraction if self.calibration or self.fit.has_known_paths else None
