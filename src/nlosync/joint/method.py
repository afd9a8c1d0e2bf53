"""The joint method: start from whatever synchronization there is, and from none if need be.

This file chooses the starts and the echo model. The search and the verdict do the rest.
"""

from collections.abc import Callable, Iterator
from contextlib import nullcontext
from dataclasses import dataclass, replace

import numpy as np

from ..model.geometry import Network, Region
from ..radios.coarse import DECISIVE_LOS
from .fit.calibrate import calibrated
from .fit.capture import Capture
from .fit.cross_validation import CrossValidation
from .fit.fit import Fit
from .fit.goodness import TOLERATED, unexplained
from .fit.in_power import IN_POWER
from .fit.learning import anchored, robustly
from .fit.levenberg_marquardt import converged
from .fit.priors import Anchor
from .search.attempt import Attempt
from .search.blind import blind_fits
from .search.detector import Detector, pair_pixel
from .search.loop import search
from .search.moves import PROMISING
from .verdict.anchoring import MOSTLY_TIED, held_by_direct_paths, tied_share
from .verdict.statuses import OK
from .verdict.verdict import Verdict, judged
from .walls.scan import can_scan, has_late_echoes
from .walls.search import among_walls
from .walls.starts import on_direct_paths, on_one_wall

BEHIND = 0.3  # the margin, over the radios' span, that holds the walls and their nearest images
RIGID = 1e6  # times a calibration's precision, which then holds the radios still
FIRST_SPREAD = 0.5  # radians per radio, assumed until there is a fit to learn it from
NEARLY_ALL = 0.9  # the share of radios from which the few others are taken for faulty


@dataclass(frozen=True)
class Joint:
    """The joint method with its options. Calling it on a capture gives a verdict.

    Attributes:
        pixel: the spacing in metres of the grid on which scatterers are detected.
        starts: the most blind starts to try. With None, that follows from the region's size.
        coherent: whether the echoes' phases agree between pairs of radios. None lets the data
            decide.
        walls: whether to look for walls, if echoes come late or points leave much unexplained.
        report: a function that is called with the name of each stage.
    """

    pixel: float
    starts: int | None = None
    coherent: bool | None = None
    walls: bool = False
    report: Callable[[str], None] = lambda stage: None

    def __call__(self, capture: Capture) -> Verdict:
        """Return the verdict on points in free space, or on a room if that explains the data."""
        if not (self.walls and self.coherent is not False and can_scan(capture)):
            return self._in_free_space(capture)
        if not has_late_echoes(capture):
            plain = self._in_free_space(capture)
            return _better(plain, self._in_a_room(capture)) if _leaves_much(plain) else plain
        # Points in the region cannot explain late echoes, and would be sought at length in vain.
        room = self._in_a_room(capture)
        if room is None:
            return self._in_free_space(capture)
        if room.lock != OK:
            with capture.work.second_look():
                return _better(self._in_free_space(capture), room)
        return room

    def _in_a_room(self, capture: Capture) -> Verdict | None:
        """Return the verdict on the first room that is explained, or else on the best, if any."""
        self.report("looking for walls")
        rooms = []
        for room in self._rooms(on_direct_paths(capture)):
            if room.lock == OK:
                return room
            rooms.append(room)
        if rooms or capture.packets or _direct_paths_decide(capture):
            return max(rooms, key=_merit, default=None)
        return next(self._rooms(on_one_wall(capture)), None)

    def _rooms(self, starts: Iterator[tuple[Capture, Fit]]) -> Iterator[Verdict]:
        """Yield the verdict on each start that leads to walls and to clocks that hold."""
        for start in starts:
            found = among_walls(*start, self.pixel)
            room = found and judged(found)
            if room and room.attempt.fit.unknowns.walls and room.sync_status == OK:
                yield room

    def _in_free_space(self, capture: Capture) -> Verdict:
        """Return the verdict on the first start that explains the echoes, or else on the best."""
        capture = capture.decided()
        detector, verdicts = Detector(capture.region, self.pixel), list[Verdict]()
        for starts in (self._informed_starts, self._blind_starts):
            for start in starts(capture, detector):
                has_answer = any(map(_is_locked, verdicts))
                with capture.work.second_look() if has_answer else nullcontext():
                    verdict = self._imaged(start)
                    if _is_final(verdict):
                        return verdict
                    verdicts.append(verdict)
            if any(map(_is_locked, verdicts)) or _direct_paths_decide(capture):
                break
        return max(verdicts, key=_merit)

    def _informed_starts(self, capture: Capture, detector: Detector) -> Iterator[Attempt]:
        """Yield a start from the direct paths, and one from the clocks as they are, if in focus."""
        guess = capture.with_los_guessed()
        if guess.measured.los.any():
            self.report("calibrating on the direct paths")
            yield _from_direct_paths(guess, detector)
        if not _direct_paths_decide(capture):
            start = _from_no_errors(capture, detector)
            if _in_focus(start):
                yield start

    def _blind_starts(self, capture: Capture, detector: Detector) -> Iterator[Attempt]:
        """Yield starts for clocks that may be off by anything, and then the one that waited."""
        for fit, is_lock in blind_fits(capture, self.pixel, self.starts, self.report):
            yield Attempt(capture, fit, detector, has_no_rival=is_lock)
        start = _from_no_errors(capture, detector)
        if not _in_focus(start):
            yield start

    def _imaged(self, start: Attempt) -> Verdict:
        """Search with all links in phase, and where that fails its tests, with powers added."""
        several_pairs = start.capture.measured.network.pair.any()
        if several_pairs and self.coherent is False:
            return self._in_power(start)
        # Powers show a place only by its delays, which takes a band, and direct paths to time it.
        has_delays = start.capture.instrument.spacing and _is_tied(start, MOSTLY_TIED)
        may_add_powers = self.coherent is None and several_pairs and has_delays
        if may_add_powers and start.calibration and not held_by_direct_paths(start.calibration):
            return self._in_power(start)  # no echo can focus under a calibration that has failed
        self.report("imaging")
        in_phase = judged(search(start))
        only_noise = in_phase.attempt.fit.white and not in_phase.attempt.fit.count
        if not may_add_powers or in_phase.lock == OK or only_noise:
            return in_phase
        in_power = self._in_power(replace(start, capture=in_phase.attempt.capture))
        return in_power if in_power.attempt.fit.count else in_phase

    def _in_power(self, start: Attempt) -> Verdict:
        """Calibrate the radios in phase, and then search with powers added."""
        self.report("adding the powers of the pairs of radios")
        network, region = start.capture.measured.network, start.capture.region
        fit = calibrated(start.capture.refit(start.fit))
        problem = replace(fit.problem, echo_model=IN_POWER)
        unknowns = replace(fit.unknowns, reflectivity=fit.unknowns.reflectivity[:1])
        # A calibration now holds the radios still, since a fit to powers would only turn each
        # beam to where it is wanted.
        anchor = Anchor(fit.anchor.mean, RIGID * fit.anchor.precision) if fit.anchor else None
        fit = Fit(problem, unknowns, replace(fit.priors, anchor=anchor))
        # Powers make a broad image, so what has changed around the region must be fitted too.
        detector = Detector(_whole_room(network, region), pair_pixel(network, region))
        return judged(search(replace(start, fit=fit, detector=detector)))


def _from_no_errors(capture: Capture, detector: Detector) -> Attempt:
    """Return a start that takes the clocks as they are."""
    return Attempt(capture, capture.start(capture.instrument.clocks(), FIRST_SPREAD), detector)


def _in_focus(start: Attempt) -> bool:
    """Return whether the image of a start has a peak on which the search would put a point."""
    fit, detector = start.fit, start.detector
    return len(detector.peaks(fit, fit.linear.residual, PROMISING * detector.price(fit))[0]) > 0


def _from_direct_paths(capture: Capture, detector: Detector) -> Attempt:
    """Return a start whose clocks are fitted to the direct paths."""
    capture, fit = capture.on_direct_paths()
    if capture.background is None:
        return Attempt(capture, fit, detector)
    # The background takes the direct paths with it, so they must first tell all that they can.
    calibration = converged(calibrated(robustly(fit)))
    fit = anchored(calibration, capture.problem(calibration.unknowns.errors))
    return Attempt(capture, fit, detector, CrossValidation(calibration))


def _whole_room(network: Network, region: Region) -> Region:
    """Return a box around the radios and the region that should hold the walls too."""
    corners = np.r_[network.nodes, [region.lower, region.upper]]
    margin = BEHIND * np.ptp(corners, axis=0)
    walls = corners.min(0) - margin, corners.max(0) + margin
    return Region(*np.where(region.upper > region.lower, walls, region.lower))


def _direct_paths_decide(capture: Capture) -> bool:
    """Return whether a band's direct paths must set the clocks, unless the data are wrong."""
    los, links = capture.measured.los, capture.measured.seen.any(0)
    return bool(capture.instrument.spacing) and los[links].mean() >= DECISIVE_LOS


def _is_tied(attempt: Attempt, share: float) -> bool:
    """Return whether direct paths set the clocks, or tie over this share of the radios together."""
    direct = attempt.direct
    return bool(direct and (_direct_paths_decide(attempt.capture) or tied_share(direct) > share))


def _better(plain: Verdict, room: Verdict | None) -> Verdict:
    """Return the verdict on the room, unless only that on free space has confirmed scatterers."""
    has_found = plain.lock == OK and plain.reported.any()
    return room if room and (room.lock == OK or not has_found) else plain


def _leaves_much(verdict: Verdict) -> bool:
    """Return whether more than noise is left of the data."""
    fit = verdict.attempt.fit
    # A room's many paths can look like noise, and amplitudes for each pair can take up a wall.
    is_settled = verdict.lock == OK or (fit.white and fit.echo_model is not IN_POWER)
    return not (is_settled and unexplained(fit) <= TOLERATED)


def _is_final(verdict: Verdict) -> bool:
    """Return whether no other start could do better."""
    fit = verdict.attempt.fit
    # With a background, adding powers depends only on the delays, and every start has the same.
    if fit.echo_model is IN_POWER and fit.anchor:
        return True
    return _is_locked(verdict) and unexplained(fit) <= TOLERATED


def _is_locked(verdict: Verdict) -> bool:
    """Return whether the scene holds, or at least the direct paths hold the clocks."""
    attempt = verdict.attempt
    # Radios that no direct path reaches can be held only by echoes in phase.
    if attempt.direct and not _is_tied(attempt, NEARLY_ALL):
        in_phase = attempt.fit.echo_model is not IN_POWER
        return in_phase and verdict.lock == OK and unexplained(attempt.fit) <= TOLERATED
    return verdict.lock == OK or bool(attempt.direct and verdict.clocks_held)


def _merit(verdict: Verdict) -> tuple[bool, bool, float]:
    """Rank a verdict by its lock, then by its status, and then by the links that were held out."""
    locked = _is_locked(verdict)
    return locked, locked and verdict.lock == OK, verdict.clock_validation.agreement
