"""Whether the scatterers and the clocks of an estimate can be trusted, and if not, why."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy.spatial.distance import cdist

from ...model.arrays import Mask
from ...model.observation import per_link
from ...radios.instrument import CLOCK
from ..fit.anchoring import (
    TOLERATED,
    heard,
    placed_by_curvature,
    steadiness,
    togetherness,
    unexplained,
)
from ..fit.calibrate import adjusted
from ..fit.fit import Fit
from ..search.detector import Detector
from ..search.objective import FALSE_ALARM, pair_significance, significance
from .confirm import FOLDS, HeldOut

STEADY = 0.8  # correlation, which phases that are off by two thirds of a radian leave
WALL = 1 / 4  # of an echo's power, which its reflection in a wall may have
BLURRED = 1 / 4  # of the echoes, left over; as if their phases were off by half a radian
PEAK_TO_SIDELOBE = 2  # the least; a false lock has several peaks of about one height

OK = "ok"
NOTHING = "no lock: no scatterer stands out from the noise in the region"
UNCONFIRMED = (
    "no lock: links that the fit did not use do not confirm a scatterer; the region may be empty, "
    "the radios too few or too roughly surveyed, or the room so loud that it takes a background"
)
DIRECT_PATHS = (
    "no lock: the direct paths do not agree on the clocks; check the node positions and their "
    "order, the frequencies, and that these links do have a direct path"
)
NO_CLOCKS = (
    "no lock: the echoes alone do not settle the clocks; include direct paths, or check the node "
    "positions and that the region holds every object"
)
UNPLACED = (
    "only the scene's shape is known, not its place: the node phases can absorb a shift; "
    "include direct paths, or synchronize the radios roughly"
)
TOO_FEW = (
    "too few links: {} channel estimates cannot confirm {:.0f} unknowns; add nodes or subcarriers"
)
ASTRAY = "no lock: this method's clocks are far from those that fit best; try the joint method"


def too_few(fit: Fit) -> str:
    """The status of a fit with more unknowns than its data can confirm, or else nothing."""
    count, unknowns = fit.observation.count, fit.fitted + 2 * (not fit.count)
    return TOO_FEW.format(count, 2 * unknowns) if count < 3 * unknowns else ""


@dataclass(frozen=True, eq=False)
class Verdict:
    fit: Fit
    detector: Detector
    calibration: "Verdict | None" = None
    """On the direct paths, where a background has taken them out of `fit`."""
    claim: Fit | None = None
    """Another method's estimate, which is reported as it is. `fit` is the best fit near it."""
    cause: str = ""
    """A fault of the data that overrides both statuses."""

    @cached_property
    def held_out(self) -> HeldOut:
        return HeldOut.of(self.fit, self._foregone)

    @cached_property
    def _exact(self) -> bool:
        """Whether only noise is left, on so many links that the prices of the search hold."""
        fit = self.fit
        doubtful = fit.few_links or fit.unknowns.pairwise or fit.anchor
        return bool(fit.count and fit.white and not doubtful)

    @cached_property
    def _foregone(self) -> bool:
        """Whether, besides, each scatterer is far beyond all doubt."""
        least = FOLDS**2 * self.detector.price(self.fit)
        return self._exact and bool(significance(self.fit).min() > least)

    @property
    def direct(self) -> "Verdict | None":
        """The verdict that holds the direct paths, if there are any."""
        return self.calibration or (self if self.fit.observation.los.any() else None)

    @cached_property
    def confirmed(self) -> Mask:
        fit = self.fit
        if not fit.count or self._blurred:
            return np.zeros(fit.count, bool)
        if self._foregone:
            return np.ones(fit.count, bool)
        if not (passed := self._above_sidelobes()).any():
            return passed
        # The search looked at every link, so each place that it could have chosen counts.
        tries = self.detector.tries(fit)
        passed &= self.held_out.chance(tries) < FALSE_ALARM / tries
        if self._exact and not (self.direct or self.claim):
            # If many pass, the clocks were not fitted to noise, and those like them have paid.
            own = significance(fit)
            passed |= (passed.mean() >= 1 / 3) & (own > np.median(own) / 10)
        if self.calibration and fit.anchor and not fit.unknowns.pairwise:
            # Radios that may move by a good part of a wavelength can focus on a wrong place too.
            passed &= steadiness(fit, self.calibration.fit) > STEADY
        return passed

    @property
    def _blurred(self) -> bool:
        """Whether what is left could make ghosts that all links agree on."""
        if self.fit.unknowns.pairwise:
            # Powers cannot tell a target from the walls, unless a background has taken those out.
            return not self.calibration and unexplained(self.fit) > TOLERATED
        # A clock for each packet uses up the direct paths that would have surveyed the radios.
        return self.fit.packets and not self.fit.white and unexplained(self.fit) > BLURRED

    def _above_sidelobes(self) -> Mask:
        """Whether each scatterer is well above the peaks that are left, and the walls' echoes."""
        fit = self.fit
        if fit.unknowns.pairwise:
            power = np.median(pair_significance(fit), axis=0)
            return power > WALL * power[self.reported].max(initial=0)
        if fit.white:
            return np.ones(fit.count, bool)
        places, height = self.detector.peaks(fit, fit.linear.residual)
        nearest = cdist(fit.unknowns.position, places).min(0)
        own = np.where(fit.unknowns.order, fit.linear.power, significance(fit))
        rivals = height[nearest > fit.observation.network.mean_wavelength]
        return own > PEAK_TO_SIDELOBE * rivals.max(initial=0)

    def trimmed(self) -> "Verdict":
        """Without the unconfirmed scatterers, which flattered the rest; `self` if none holds."""
        verdict = self
        while verdict.confirmed.any() and not (kept := verdict.confirmed | ~verdict.reported).all():
            fit = verdict.fit.at(verdict.fit.unknowns.keeping(kept))
            verdict = replace(self, fit=adjusted(fit).converged())
        return verdict if verdict.confirmed.any() else self

    @cached_property
    def agreement(self) -> float:
        """The mean correlation of the held-out links with their prediction."""
        correlation = self.held_out.correlation
        return float(correlation.real.sum() / max(len(correlation), 1))

    @cached_property
    def anchored(self) -> bool:
        """Whether something besides the echoes holds the clocks, and so the scene, in place."""
        if (direct := self.direct) is None:
            # Only clocks far closer together than chance puts them at any place will do.
            return bool(
                togetherness(self.fit) > np.log(self.detector.tries(self.fit) / FALSE_ALARM)
            )
        if direct.fit.packets:
            # A packet's phase is fitted to its direct path, which must then be most of the link.
            return direct.agreement**2 > 0.5
        return direct.held_out.chance_of_clocks() < FALSE_ALARM

    @cached_property
    def sync_status(self) -> str:
        fit, direct = self.fit, self.direct
        if self.cause:
            return self.cause
        if self.claim and fit.count:
            turn = np.sign(per_link(self.claim.linear.factor, fit.linear.factor))
            if abs(turn.sum()) < STEADY * np.count_nonzero(turn):
                return ASTRAY
        if self.anchored and (direct or CLOCK not in fit.unknowns.errors or self.confirmed.any()):
            return OK
        whole = fit.count and unexplained(fit) <= TOLERATED and not self.anchored
        if whole and (not direct or direct.agreement**2 > 1 - TOLERATED):
            return too_few(fit) or (OK if placed_by_curvature(fit) else UNPLACED)
        return too_few(fit) or (DIRECT_PATHS if direct else NO_CLOCKS)

    @cached_property
    def status(self) -> str:
        fit = self.fit
        if self.cause or too_few(fit):
            return self.cause or too_few(fit)
        if not fit.count and fit.white:
            return self.sync_status if self.direct else NOTHING
        # Powers need no phases to agree.
        if self.sync_status != OK and not (fit.unknowns.pairwise and self.confirmed.any()):
            return self.sync_status
        return OK if self.confirmed[self.reported].all() and self.reported.any() else UNCONFIRMED

    @cached_property
    def reported(self) -> Mask:
        """The scatterers in the region. The others remain in the fit, as interference."""
        fit, position = self.fit, self.fit.unknowns.position
        if self.claim:
            return np.ones(fit.count, bool)
        wavelength = fit.observation.network.mean_wavelength
        return fit.problem.region.contains(position, max(wavelength / 4, self.detector.pixel))

    @cached_property
    def synchronized(self) -> Mask:
        return heard((self.calibration or self).fit) & (self.sync_status == OK)
