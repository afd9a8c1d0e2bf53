"""Whether the scatterers and the clocks of an attempt can be trusted, and if not, why."""

from dataclasses import dataclass, replace
from functools import cached_property

from ...model.arrays import Mask
from ...radios.instrument import CLOCK
from ..fit.cross_validation import CrossValidation
from ..fit.goodness import TOLERATED, heard, may_imitate_a_blur, noise_may_hide, unexplained
from ..fit.learning import adjusted
from ..fit.levenberg_marquardt import converged
from ..search.attempt import Attempt
from ..walls.verdict import confirmed_walls
from .account import may_be_a_reflection, may_hide_an_echo, same_scene
from .anchoring import (
    clocks_differ,
    held_by_direct_paths,
    held_by_small_errors,
    lost_in_the_survey,
    placed_by_curvature,
)
from .confirm import confirmed, cross_validated, reported
from .statuses import (
    ASTRAY,
    DIRECT_PATHS,
    IN_DOUBT,
    MISCOUNTED,
    NO_CLOCKS,
    NOTHING,
    OK,
    REFLECTION,
    UNCONFIRMED,
    UNPLACED,
    too_few,
)


@dataclass(frozen=True, eq=False)
class Verdict:
    """What the tests say of an attempt. Each test is run when its outcome is first needed.

    Attributes:
        attempt: the capture and the fit that are judged.
        cause: a fault of the data, which overrides both statuses.
    """

    attempt: Attempt
    cause: str = ""

    @cached_property
    def validation(self) -> CrossValidation:
        """How well the fit predicts links that it did not use."""
        return cross_validated(self.attempt)

    @property
    def clock_validation(self) -> CrossValidation:
        """The validation of the fit that set the clocks: the calibration, if there is one."""
        return self.attempt.calibration or self.validation

    @cached_property
    def confirmed(self) -> Mask:
        """Which scatterers have passed their test."""
        return confirmed(self.attempt, self.validation)

    @cached_property
    def reported(self) -> Mask:
        """Which scatterers belong in the result."""
        return reported(self.attempt)

    @cached_property
    def clocks_held(self) -> bool:
        """Whether something besides the echoes holds the clocks, and so the scene, in place."""
        if self.attempt.direct:
            return held_by_direct_paths(self.clock_validation, self._links_were_picked())
        return held_by_small_errors(self.attempt.fit, self.attempt.detector)

    def _links_were_picked(self) -> bool:
        """Return whether the open links were chosen by the clocks that they are to test."""
        attempt = self.attempt
        # A calibration cannot count the echoes, which bear its choice out if they add in phase.
        if attempt.calibration and attempt.fit.echo_model.needs_clocks and self.confirmed.any():
            return False
        los, links = attempt.capture.measured.los, attempt.capture.measured.seen.any(0)
        return not attempt.capture.los_known and 0 < los[links].mean() < 1

    @cached_property
    def sync_status(self) -> str:
        """Whether the clocks can be trusted: `OK`, or the reason why not."""
        fit, claim = self.attempt.fit, self.attempt.claim
        if self.cause:
            return self.cause
        if claim and fit.count and clocks_differ(claim, fit):
            return ASTRAY
        if self.clocks_held and self._clocks_were_measured():
            return OK
        if too_few(fit):
            return too_few(fit)
        if not self.clocks_held and self._explains_the_data():
            return OK if placed_by_curvature(fit) else UNPLACED
        return DIRECT_PATHS if self.attempt.direct else NO_CLOCKS

    def _clocks_were_measured(self) -> bool:
        """Return whether the clocks were fitted to anything real, unless there are none to fit."""
        one_radio = CLOCK not in self.attempt.fit.unknowns.errors
        by_paths = self.attempt.direct and not lost_in_the_survey(self.clock_validation)
        return bool(by_paths or one_radio or self.confirmed.any())

    def _explains_the_data(self) -> bool:
        """Return whether the scene explains nearly all of the echoes and of any direct paths."""
        fit = self.attempt.fit
        if not (fit.count and unexplained(fit) <= TOLERATED):
            return False
        if self.attempt.direct:
            return self.clock_validation.agreement**2 > 1 - TOLERATED
        return self.attempt.has_no_rival or not (noise_may_hide(fit) or may_imitate_a_blur(fit))

    @cached_property
    def status(self) -> str:
        """Whether the scatterers are real, and are all that there is: `OK`, or why not."""
        claim, fit = self.attempt.claim, self.attempt.fit
        if self.lock != OK:
            return self.lock
        if claim and not same_scene(claim, fit, self.reported):
            return MISCOUNTED
        if may_be_a_reflection(self.attempt, self.reported):
            return REFLECTION
        return IN_DOUBT if may_hide_an_echo(self.attempt, self.reported) else OK

    @cached_property
    def lock(self) -> str:
        """Whether the fit's scatterers are real: `OK`, or the reason why not."""
        fit = self.attempt.fit
        if self.cause or too_few(fit):
            return self.cause or too_few(fit)
        if fit.white and (not fit.count or self._holds_only_furniture()):
            return self.sync_status if self.attempt.direct else NOTHING
        if self.sync_status != OK and (fit.echo_model.needs_clocks or not self.confirmed.any()):
            return self.sync_status
        return OK if self.confirmed[self.reported].all() and self.reported.any() else UNCONFIRMED

    def _holds_only_furniture(self) -> bool:
        """Return whether a room is explained by real scatterers, of which none is in the region."""
        fit = self.attempt.fit
        if not fit.unknowns.walls or self.reported.any():
            return False
        return bool(self.confirmed.all() and unexplained(fit) <= TOLERATED)

    @cached_property
    def synchronized(self) -> Mask:
        """Which nodes have a clock that can be trusted."""
        return heard(self.attempt.before_subtraction) & (self.sync_status == OK)


def judged(attempt: Attempt) -> Verdict:
    """Remove the walls, and the scatterers in the region, that fail their test, and judge anew.

    A false scatterer makes the others look better than they are. If none passes in the end, the
    verdict is on the whole attempt. What is removed stays in the residual, where `status` finds it.
    """
    verdict = Verdict(attempt)
    while not (real := confirmed_walls(verdict.validation)).all():
        fit = attempt.fit
        fit = fit.at(replace(fit.unknowns, walls=fit.unknowns.walls[real]))
        verdict = Verdict(attempt := replace(attempt, fit=converged(adjusted(fit))))
    first = verdict
    while verdict.confirmed.any():
        kept = verdict.confirmed | ~verdict.reported
        if kept.all():
            return verdict
        fit = verdict.attempt.fit
        fit = converged(adjusted(fit.at(fit.unknowns.keeping(kept))))
        verdict = Verdict(replace(attempt, fit=fit))
    return first
