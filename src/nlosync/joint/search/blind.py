"""First scenes for radios that have no synchronization at all."""

from collections.abc import Callable, Iterator
from dataclasses import replace
from itertools import cycle, islice

import numpy as np

from ...model.band import sample
from ...model.observation import Estimate, Observation
from ...radios.coarse import extend
from ..fit.capture import Capture
from ..fit.fit import Fit
from ..fit.goodness import TOLERATED, unexplained
from ..fit.learning import adjusted
from ..fit.noise import WHITE_BELOW, can_tell_noise, structure
from .attempt import Attempt
from .autofocus import blind_starts
from .detector import Detector
from .loop import improved
from .moves import add, look_ahead

PATIENCE = 4e5  # starts times grid points, which a few seconds allow
FEWEST_STARTS, MOST_STARTS = 4, 100  # limits on the number of starts, whatever the region
SINGLES = 4  # subcarriers that take turns, so that one in a fade cannot hold the search up
WIDE_SINGLES = 2  # a wide band's lowest subcarriers, at which real objects are most like points
MOST_LOCKS = 3  # the most locks on one subcarrier that the whole measurement may fail to confirm
RIVALS = 3  # starts, of which only the best is followed by looking ahead


def blind_fits(
    capture: Capture, pixel: float, starts: int | None, report: Callable[[str], None]
) -> Iterator[Fit]:
    """Search on single subcarriers, and yield each scene that locks as a fit to all of them.

    If the starts run out, the best scene that did not lock comes last.

    Args:
        capture: the snapshot to search. Only its links without a direct path are used.
        pixel: the detector's grid spacing at the highest frequency, in metres.
        starts: the most starts to try. With None, their number follows from the region's size.
        report: a function that is told of each start.
    """
    whole, region = capture.observation, capture.region
    singles = _single_subcarriers(whole)
    if not singles:
        return
    if starts is None:
        starts = int(np.clip(PATIENCE / np.prod(region.shape(pixel)), FEWEST_STARTS, MOST_STARTS))

    def on_all_subcarriers(fit: Fit) -> Fit:
        estimate = Estimate(fit.unknowns.position, fit.linear.amplitude[0], np.zeros(0))
        return adjusted(capture.taking(extend(whole, estimate)))

    searches = [
        _tries(
            Capture(single, region, work=capture.work),
            pixel * single.network.wavelength / whole.network.wavelength,
        )
        for single in singles
    ]

    def in_turn() -> Iterator[Attempt]:
        for count, tries in zip(range(1, starts + 1), cycle(searches)):
            report(f"searching without synchronization, start {count}")
            yield next(tries)

    best, least, locks = None, np.inf, 0
    for fit in _scenes(in_turn()):
        share = unexplained(fit)
        if share <= TOLERATED and fit.count:
            yield on_all_subcarriers(fit)
            locks += 1
            if locks == MOST_LOCKS:
                return
        elif share < least:
            best, least = fit, share
    if best is not None:
        yield on_all_subcarriers(best)


def _single_subcarriers(whole: Observation) -> list[Observation]:
    """Return the echoes on each subcarrier that is worth a search, with a clock for each node."""
    echo = replace(whole.only(~whole.los), los=whole.los & False, weight=None)
    echo = replace(echo, network=replace(echo.network, labels=None))
    if not echo.count or not whole.network.radio.any():
        return []
    if can_tell_noise(echo.seen) and structure(echo.csi, echo.seen) < (1 + WHITE_BELOW) / 2:
        return []  # nearer to noise than to any echo, and free phases would focus even noise
    chosen = np.arange(WIDE_SINGLES) if echo.network.wide else sample(len(echo.csi), SINGLES)
    singles = (echo.at(np.array([subcarrier])) for subcarrier in chosen)
    return [single for single in singles if single.csi.any()]


def _tries(capture: Capture, pixel: float) -> Iterator[Attempt]:
    """Yield without end the scene that the plain peaks give, from each start on one subcarrier."""
    detector = Detector(capture.region, pixel)
    for phase in blind_starts(capture.measured, capture.region):
        start = capture.start(capture.instrument.clocks(phase))
        yield Attempt(capture, _with_peaks(start, detector), detector)


def _scenes(tries: Iterator[Attempt]) -> Iterator[Fit]:
    """Yield the scene of each try, and after every few, what looking ahead makes of their best."""
    while True:
        rivals = []
        for one in islice(tries, RIVALS):
            yield one.fit
            rivals.append(one)
        if not rivals:
            return
        best = min(rivals, key=lambda one: unexplained(one.fit))
        ahead = improved(best.fit, best.detector, [[look_ahead]])
        if ahead is not best.fit:
            yield _with_peaks(ahead, best.detector)


def _with_peaks(fit: Fit, detector: Detector) -> Fit:
    """Add the residual's peaks for as long as they pay."""
    while unexplained(fit) and (better := improved(fit, detector, [[add]])) is not fit:
        fit = better
    return fit
