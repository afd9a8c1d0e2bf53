"""The joint method: start from whatever synchronization there is, and from none if need be."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace

from ...sync.visibility import guess_los
from ..anchoring import TOLERATED, unexplained
from ..calibrate import calibrated
from ..capture import Capture
from ..detector import Detector
from ..verdict import NOTHING, OK, Verdict
from .blind import blind_fits
from .sharpen import Attempt, sharpened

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
        """The first start that locks, or else the one that predicts held-out links best."""
        attempts = []
        for attempt in self._starts(capture.decided()):
            attempts.append(attempt := self._imaged(*attempt))
            verdict = attempt[1]
            # Links that were picked for their direct paths are bound to seem to have one.
            picked = not capture.los_known and 0 < verdict.fit.observation.los.mean() < NEARLY_ALL
            if picked and unexplained(verdict.fit) > TOLERATED:
                continue
            if verdict.status == OK or (verdict.direct and verdict.anchored):
                return attempt
        return max(attempts, key=lambda attempt: (attempt[1].calibration or attempt[1]).agreement)

    def _starts(self, capture: Capture) -> Iterator[Attempt]:
        """From the direct paths, from no phase errors at all, and from a search."""
        detector, los = Detector(capture.region, self.pixel), capture.measured.los
        guess = capture if capture.los_known else capture.with_los(guess_los(capture.measured))
        if guess.measured.los.any():
            self.report("calibrating on the direct paths")
            yield self._calibrated(guess, detector)
        if los.mean() >= 0.5 and capture.instrument.spacing:
            return  # a band sets the clocks by so many direct paths, unless the data are at fault
        if los.mean() < 0.5 or capture.background is not None:
            fit = capture.start(capture.instrument.clocks(), FIRST_SPREAD)
            yield capture, Verdict(fit, detector)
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
