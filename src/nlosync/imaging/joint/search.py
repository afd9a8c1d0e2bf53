"""The joint method: start from whatever synchronization there is, and from none if need be."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace

import numpy as np

from ...model.clocks import link_rotation
from ...model.instrument import TIMING
from ...model.observation import energy
from ...sync.band import Band
from ...sync.coarse import synchronize
from ...sync.start import first_clocks
from ...sync.visibility import guess_los
from ..calibrate import adjusted, calibrated
from ..capture import Capture
from ..detector import Detector
from ..fit import Fit
from ..verdict import NOTHING, OK, TOLERATED, Verdict, heard, unexplained
from .blind import blind_fits
from .grow import better, boldly, evenly, grow, resolve, revisited, slide

FIRST_SPREAD = 0.5  # radians per radio, assumed until there is a fit to learn it from
HIDDEN = 15  # scatterers at the threshold
ROUNDS = 8  # of imaging, and revising the capture in its light

Attempt = tuple[Capture, Verdict]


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
            # Once direct paths hold the clocks, or at least are there, no other start does better.
            held = verdict.fit.observation.los.any() and verdict.anchored
            there = verdict.calibration and (
                verdict.anchored or verdict.calibration.agreement > 0.5
            )
            # Links that were picked for their direct paths are bound to seem to have one.
            picked = not capture.los_known and 0 < verdict.fit.observation.los.mean() < 0.9
            if picked and unexplained(verdict.fit) > TOLERATED:
                continue
            if verdict.status == OK or held or there:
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
            yield (
                capture,
                Verdict(capture.start(capture.instrument.clocks(), FIRST_SPREAD), detector),
            )
        for fit in blind_fits(capture, self.pixel, self.starts, self.report):
            yield capture, Verdict(fit, detector)

    def _calibrated(self, capture: Capture, detector: Detector) -> Attempt:
        direct = replace(capture, background=None)
        clocks = first_clocks(direct.measured, direct.instrument, capture.packets)
        fit = adjusted(direct.start(clocks))
        if (even := direct.equalised(fit)) is not direct:
            fit = adjusted(even.refit(fit))
        capture = replace(even, background=capture.background)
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
            capture, verdict = _sharpened(capture, start)
            timed = start.calibration or capture.measured.los.any()
            resolves = network.pair.any() and instrument.spacing
            if self.coherent or verdict.status in (OK, NOTHING) or not (timed and resolves):
                return capture, verdict
        self.report("adding the powers of the pairs of radios")
        fit = calibrated(capture.refit(start.fit))
        bare = replace(fit.unknowns, reflectivity=fit.unknowns.reflectivity[:1], pairwise=True)
        coarse = Detector.pairwise(network, capture.region)
        added = _sharpened(capture, replace(start, fit=fit.at(bare), detector=coarse))
        return added if self.coherent is False or added[1].fit.count else (capture, verdict)


def _sharpened(capture: Capture, start: Verdict) -> Attempt:
    """The scene that grows from a start, with the choices made on the way looked at again."""
    detector = start.detector
    capture, fit = _in_rounds(capture, start.fit, detector)
    if not fit.unknowns.pairwise:
        revised, share = fit, unexplained(fit)
        # What is left may hide its own echoes: if it takes few to make it up, or out of focus.
        dense = fit.misfit < HIDDEN * detector.threshold(fit)
        if share and (dense or not (fit.anchor or fit.observation.los.any())):
            revised = better(fit, boldly(fit, detector), detector)
        if dense and not fit.anchor and unexplained(revised) > TOLERATED:
            revised = better(revised, evenly(capture.refit(start.fit), detector), detector)
        revised = revisited(revised, detector) if fit.few_links else revised
        if revised is not fit:
            capture, fit = _in_rounds(capture, revised, detector)
        fit = resolve(slide(fit, detector) if fit.adrift else fit, detector)
    fit = fit.converged()
    if not fit.count and not fit.white:
        # Nothing is certain, and the highest peak is still the best guess.
        fit = fit.at(fit.unknowns.adding(detector.find(fit, 0, 1))).polished(1)
    return capture, replace(start, fit=fit).trimmed()


def _in_rounds(capture: Capture, fit: Fit, detector: Detector) -> tuple[Capture, Fit]:
    """Image, use the image to revise the clocks and the capture, and image again."""
    for index in range(ROUNDS):
        fit = grow(fit, detector)
        found = _with_lost_nodes(capture, fit) if index < 2 else fit
        revised = capture.revised(fit)
        if revised is capture and found is fit:
            break
        capture, fit = revised, adjusted(revised.refit(found))
    return capture, fit


def _with_lost_nodes(capture: Capture, fit: Fit) -> Fit:
    """With the clocks found again from the echoes, if that brings in nodes that were taps off."""
    observation, instrument = capture.observation, capture.instrument
    frequency = observation.network.frequency
    band = Band.of(frequency)
    if not (band and fit.count and TIMING in fit.spread) or (fit.white and heard(fit).all()):
        return fit
    # The other errors were fitted to nodes that were lost, and start again.
    clocks = {e: v for e, v in fit.unknowns.errors.items() if e.effect == "phase" and e.degree < 2}
    model = capture.predicted(fit.at(replace(fit.unknowns, errors=clocks)))
    change = synchronize(observation, band, model)[0].at(frequency)
    turned = model * link_rotation(change, fit.linear.n_tx)
    gained = energy(observation.csi - model) - energy(observation.csi - turned)
    if gained < len(change.T) * np.log(band.size) * fit.error_variance:
        return fit
    phase = instrument.node_phase(clocks, frequency)
    clocks = instrument.centred(instrument.clocks(phase + change))
    return Fit(fit.problem, replace(fit.unknowns, errors=clocks), dict.fromkeys(clocks, np.inf))
