"""The joint method: start from whatever synchronization there is, and from none if need be."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace

from .anchoring import TOLERATED, unexplained
from .blind import blind_fits
from .calibrate import calibrated
from .capture import Capture
from .detector import Detector
from .sharpen import Attempt, sharpened
from .verdict import NOTHING, OK, Verdict
from .visibility import guess_los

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
                if _locked(attempt) and unexplained(attempt[1].fit) <= TOLERATED:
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
        fit = calibrated(fit).converged()
        new = fit.anchoring(capture.start(fit.unknowns.errors))
        return capture, Verdict(new, detector, Verdict(fit, detector))

    def _imaged(self, capture: Capture, start: Verdict) -> Attempt:
        """With all links in phase; and where that confirms nothing, with each pair on its own."""
        network, instrument = capture.measured.network, capture.instrument
        if self.coherent is not False or not network.pair.any():
            self.report("imaging")
            capture, verdict = sharpened(capture, start)
            resolves = network.pair.any() and instrument.spacing
            if (
                self.coherent
                or verdict.status in (OK, NOTHING)
                or not (verdict.direct and resolves)
            ):
                return capture, verdict
        self.report("adding the powers of the pairs of radios")
        fit = calibrated(capture.refit(start.fit))
        bare = replace(fit.unknowns, reflectivity=fit.unknowns.reflectivity[:1], pairwise=True)
        coarse = Detector.pairwise(network, capture.region)
        added = sharpened(capture, replace(start, fit=fit.at(bare), detector=coarse))
        return added if self.coherent is False or added[1].fit.count else (capture, verdict)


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
