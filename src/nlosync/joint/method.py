"""The joint method: start from whatever synchronization there is, and from none if need be."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace

import numpy as np

from ..model.geometry import Region
from ..radios.visibility import guess_los
from .fit.anchoring import TOLERATED, unexplained
from .fit.calibrate import calibrated, robustly
from .fit.capture import Capture
from .fit.fit import FINE
from .search.blind import blind_fits
from .search.detector import Detector
from .search.loop import search
from .verdict.verdict import NOTHING, OK, Verdict

Attempt = tuple[Capture, Verdict]

BEHIND = 0.3  # of the radios' span, within which the walls and the nearest images in them lie
RIGID = 1e6  # times a calibration's precision, which then holds the radios still
FIRST_SPREAD = 0.5  # radians per radio, assumed until there is a fit to learn it from
NEARLY_ALL = 0.9  # of the links; if so many seem to have a direct path, they were not just picked


@dataclass(frozen=True)
class Joint:
    pixel: float
    """Of the grid that scatterers are detected on."""
    starts: int | None = None
    """The most blind starts to try."""
    coherent: bool | None = None
    """Whether the echoes' phases agree between pairs of radios; None lets the data decide."""
    report: Callable[[str], None] = lambda stage: None

    def __call__(self, capture: Capture) -> Attempt:
        """The first start that explains the echoes, or else the best. A lock spares the search."""
        capture, attempts = capture.decided(), []
        for starts in (self._informed, self._blind):
            for start in starts(capture):
                attempts.append(attempt := self._imaged(*start))
                fit = attempt[1].fit
                # Powers against a background need only delays, and no other start has better ones.
                final = fit.unknowns.pairwise and fit.anchor
                if final or (_locked(attempt) and unexplained(fit) <= TOLERATED):
                    return attempt
            if any(map(_locked, attempts)) or _decisive(capture):
                break
        return max(attempts, key=_merit)

    def _informed(self, capture: Capture) -> Iterator[Attempt]:
        """From the direct paths, and from no phase errors at all."""
        detector = Detector(capture.region, self.pixel)
        guess = capture if capture.los_known else capture.with_los(guess_los(capture.measured))
        if guess.measured.los.any():
            self.report("calibrating on the direct paths")
            yield self._calibrated(guess, detector)
        if not _decisive(capture):
            fit = capture.start(capture.instrument.clocks(), FIRST_SPREAD)
            yield capture, Verdict(fit, detector)

    def _blind(self, capture: Capture) -> Iterator[Attempt]:
        detector = Detector(capture.region, self.pixel)
        for fit in blind_fits(capture, self.pixel, self.starts, self.report):
            yield capture, Verdict(fit, detector)

    def _calibrated(self, capture: Capture, detector: Detector) -> Attempt:
        capture, fit = capture.on_direct_paths()
        if capture.background is None:
            return capture, Verdict(fit, detector)
        fit = calibrated(robustly(fit)).converged()
        new = fit.anchoring(capture.start(fit.unknowns.errors))
        return capture, Verdict(new, detector, Verdict(fit, detector))

    def _imaged(self, capture: Capture, start: Verdict) -> Attempt:
        """With all links in phase; and where that confirms nothing, with each pair on its own."""
        pairs = capture.measured.network.pair.any()
        possible = pairs and capture.instrument.spacing and start.direct
        # No echo can focus under a calibration that has failed.
        hopeless = possible and self.coherent is None and start.calibration and not start.anchored
        if hopeless or (pairs and self.coherent is False):
            return self._in_power(capture, start)
        self.report("imaging")
        capture, verdict = _judged(capture, start)
        if self.coherent or verdict.status in (OK, NOTHING) or not possible:
            return capture, verdict
        added = self._in_power(capture, start)
        return added if added[1].fit.count else (capture, verdict)

    def _in_power(self, capture: Capture, start: Verdict) -> Attempt:
        self.report("adding the powers of the pairs of radios")
        network, region = capture.measured.network, capture.region
        fit = calibrated(capture.refit(start.fit))
        bare = replace(fit.unknowns, reflectivity=fit.unknowns.reflectivity[:1], pairwise=True)
        # Fitted to powers, the radios' errors would only turn each beam to where it is wanted.
        anchor = fit.anchor and (fit.anchor[0], RIGID * fit.anchor[1])
        # Powers make a broad image, so what has changed around the region must be fitted too.
        corners = np.r_[network.nodes, [region.lower, region.upper]]
        margin = BEHIND * np.ptp(corners, axis=0)
        walls = corners.min(0) - margin, corners.max(0) + margin
        room = Region(*np.where(region.upper > region.lower, walls, region.lower))
        detector = replace(Detector.pairwise(network, region), region=room)
        fit = replace(fit, unknowns=bare, anchor=anchor)
        return _judged(capture, replace(start, fit=fit, detector=detector))


def _judged(capture: Capture, start: Verdict) -> Attempt:
    """The scene that grows from a start, without the scatterers that fail their test."""
    capture, fit = search(capture, start.fit, start.detector)
    if not fit.count:
        # The clocks are all there is to report. Every link counts for them, and faint radios lag.
        fit = replace(fit, problem=fit.problem.weighted(None)).polished(FINE / 100)
    if not fit.count and not fit.white:
        # The highest peak is still the best guess. It must not bend the clocks, which may be right.
        peak = start.detector.peaks(fit, fit.linear.residual)[0][:1]
        guess = fit.at(fit.unknowns.adding(peak)).polished(np.inf).unknowns
        guess = replace(guess, errors=fit.unknowns.errors, direct_scale=fit.unknowns.direct_scale)
        fit = fit.at(guess)
    return capture, replace(start, fit=fit).trimmed()


def _decisive(capture: Capture) -> bool:
    """Whether a band has direct paths on most links. They set the clocks, or the data are wrong."""
    los, links = capture.measured.los, capture.measured.seen.any(0)
    return bool(capture.instrument.spacing) and los[links].mean() >= 0.5


def _merit(attempt: Attempt) -> tuple[bool, bool, float]:
    """Among equal verdicts, held-out links decide: by their direct paths, if those were fitted."""
    verdict, locked = attempt[1], _locked(attempt)
    return locked, locked and verdict.status == OK, (verdict.calibration or verdict).agreement


def _locked(attempt: Attempt) -> bool:
    """Whether the scene holds, or at least the direct paths hold the clocks."""
    capture, verdict = attempt
    # Links that were picked for their direct paths are bound to seem to have one.
    picked = not capture.los_known and 0 < verdict.fit.observation.los.mean() < NEARLY_ALL
    if picked and unexplained(verdict.fit) > TOLERATED:
        return False
    return verdict.status == OK or bool(verdict.direct and verdict.anchored)
