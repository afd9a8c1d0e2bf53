"""The starts of the search among walls: clocks and places under which the first walls show."""

from collections.abc import Iterator
from dataclasses import replace
from itertools import islice

import numpy as np

from ...model.arrays import TINY, Real
from ...model.observation import fit_scale, per_link
from ...paper.phases import align_anew
from ...radios.instrument import CABLE, DIRECT_GAIN, GAIN, PATTERN, SURVEY
from ...radios.start import first_clocks
from ..fit.calibrate import calibrated, surveyed, updated
from ..fit.capture import Capture
from ..fit.fit import Fit
from ..fit.learning import adjusted, robustly
from ..fit.levenberg_marquardt import polished
from ..fit.priors import Priors
from .reflections import BOUNCES
from .scan import Scan, has_late_echoes, span

OF_NODES = SURVEY, PATTERN, GAIN, CABLE  # finer errors would take up the nearest walls' paths
USUAL_REFLECTION = -0.4  # of brick or concrete; with no direct path, only further bounces show it
MOSTLY_OPEN = 0.8  # the least share of open links that still seem so before the walls are known
BLIND_STARTS = 8  # first walls that are tried with free clocks


def _with_late_paths(capture: Capture) -> Capture:
    return replace(capture, farthest=BOUNCES * span(capture.measured.network))


def with_errors_of_nodes(fit: Fit) -> Fit:
    """Calibrate the radios, but for the finer errors."""
    possible = fit.problem.instrument.possible(among_walls=bool(fit.unknowns.walls))
    return robustly(calibrated(fit, [error for error in possible if error in OF_NODES]))


def on_direct_paths(capture: Capture) -> Iterator[tuple[Capture, Fit]]:
    """Yield starts whose clocks follow the direct paths, if there are any."""
    capture = capture.with_los_guessed()
    if capture.measured.los.any():
        capture, fit = _with_late_paths(capture).on_direct_paths()
        all_open = with_errors_of_nodes(fit)
        if _many_seem_blocked(capture, all_open):
            yield with_choice_left_open(capture, _on_loud_links(fit))
        yield capture, all_open
        # Loud walls can hide a rough survey from its score test, while it hides them from the scan.
        unfitted = set(capture.instrument.possible()) - set(all_open.unknowns.errors)
        if SURVEY in unfitted and has_late_echoes(capture):
            for placed in islice(surveyed(all_open), 1):
                yield capture, robustly(adjusted(placed))


def _many_seem_blocked(capture: Capture, fit: Fit) -> bool:
    """Return whether so many direct paths may be missing that they have misled the radios' fit."""
    if capture.los_known or fit.packets:  # a packet's own phase makes any link seem open
        return False
    return bool(capture.revised(fit).measured.los.sum() < MOSTLY_OPEN * fit.observation.los.sum())


def _on_loud_links(fit: Fit) -> Fit:
    """Turn the clocks towards the links that are loud for their length, and so probably open."""
    direct, data = fit.linear.scaled_direct, fit.linear.data
    size = np.linalg.norm(direct, axis=0) + TINY
    gain = per_link(direct, data) / size**2
    return _turned(fit, align_anew(size * gain * abs(gain)))


def _turned(fit: Fit, turn: Real) -> Fit:
    """Return a fit that has only clocks, with each node's phase turned by so many radians."""
    instrument = fit.problem.instrument
    phase = instrument.total(fit.unknowns.errors, "phase", instrument.network.frequency[[0, -1]])
    clocks = instrument.clocks(phase + turn)
    # The antennas of one radio now differ, even if the fit had dropped their cables.
    return updated(fit, clocks, Priors.starting(clocks, np.inf, None).spread | fit.priors.spread)


def with_choice_left_open(capture: Capture, fit: Fit) -> tuple[Capture, Fit]:
    """Give every link a direct path with a gain of its own, which is fitted as 0 where blocked.

    A link that is chosen early and wrongly stays so, since points and the radios' errors hide it.
    """
    gain = capture.measured.los.reshape(capture.instrument.zeros(DIRECT_GAIN).shape) - 1.0
    capture = capture.with_los(np.any(capture.measured.seen, axis=0))
    return capture, adjusted(capture.refit(updated(fit, {DIRECT_GAIN: gain}, {DIRECT_GAIN: 1.0})))


def on_one_wall(capture: Capture) -> Iterator[tuple[Capture, Fit]]:
    """Yield starts whose clocks follow one of the planes that explain most under free phases."""
    capture = _with_late_paths(capture)
    # The first strong path of a link is little longer than its direct path would be.
    everywhere = replace(capture.measured, los=np.any(capture.measured.seen, axis=0))
    fit = capture.start(first_clocks(everywhere, capture.instrument, packets=False))
    fit = robustly(fit.at(replace(fit.unknowns, direct_scale=TINY)))
    if fit.white:
        return
    scan = Scan(fit, blind=True)
    peaks = scan.peaks()[0]
    for index in range(min(len(peaks), BLIND_STARTS)):
        wall = replace(peaks[[index]], reflection=np.array([USUAL_REFLECTION], complex))
        turned = _turned(fit, scan.node_phases(wall))
        unit = turned.at(replace(turned.unknowns, walls=wall, direct_scale=1))
        scale = fit_scale(unit.linear.known - unit.linear.scaled_direct, unit.linear.data)
        yield capture, robustly(polished(unit.at(replace(unit.unknowns, direct_scale=scale))))
