"""The search among walls: the starts that hold the first ones, and the moves that find the rest."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from ...model.arrays import TINY, Mask, Real
from ...model.geometry import Region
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
from ..search.attempt import Attempt
from ..search.detector import Detector
from ..search.loop import Stages, improved, search
from ..search.moves import PROMISING, add, look_ahead, merge, split, widen
from ..search.objective import WALL, variance
from .planes import NO_WALLS, SAME_SIDE, Walls
from .reflections import BOUNCES
from .scan import Scan, span
from .verdict import significance

OF_NODES = SURVEY, PATTERN, GAIN, CABLE  # finer errors would take up the nearest walls' paths
USUAL_REFLECTION = -0.4  # of brick or concrete; with no direct path, only further bounces show it
MOST_WORK = 1e6  # products for each channel value, which is about 150 steps with a dozen scatterers
NEXT_PEAK = 1 / 3  # wavelengths from which a place is on another peak, out of a fit's reach
MOSTLY_OPEN = 0.8  # the least share of open links that still seem so before the walls are known
BLIND_STARTS = 8  # first walls that are tried with free clocks


def among_walls(capture: Capture, fit: Fit, pixel: float) -> Attempt | None:
    """Grow a room from a start, or return None if no further wall stands out there.

    `pixel` is the spacing in metres of the grid on which scatterers are detected.
    """
    # The strongest points are cheap to fit without walls, and would hide some of those.
    fit = improved(fit, Detector(_room(fit), pixel), [[add]])
    # The scan decides alone here, since the objective sees walls only once the echoes are gone.
    peaks = _promising(fit, at_least=WALL, beside=fit.unknowns.walls)
    if not peaks:
        return None
    fit = adjusted(_with(fit, fit.unknowns.walls + peaks))
    # Direct paths that a start lacks would pass for errors of the nodes.
    if not (capture.los_known or fit.observation.los.any()):
        capture, fit = _with_choice_left_open(capture, fit)
    fit = _with_errors_of_nodes(fit)
    start = Attempt(capture, fit, Detector(_room(fit), pixel))
    return search(start, STAGES, MOST_WORK * fit.linear.data.size)


def _with_late_paths(capture: Capture) -> Capture:
    return replace(capture, farthest=BOUNCES * span(capture.measured.network))


def _with_errors_of_nodes(fit: Fit) -> Fit:
    """Calibrate the radios, but for the finer errors."""
    possible = fit.problem.instrument.possible(among_walls=bool(fit.unknowns.walls))
    return robustly(calibrated(fit, [error for error in possible if error in OF_NODES]))


def on_direct_paths(capture: Capture) -> Iterator[tuple[Capture, Fit]]:
    """Yield starts whose clocks follow the direct paths, if there are any."""
    capture = capture.with_los_guessed()
    if capture.measured.los.any():
        capture, fit = _with_late_paths(capture).on_direct_paths()
        all_open = _with_errors_of_nodes(fit)
        if _many_seem_blocked(capture, all_open):
            yield _with_choice_left_open(capture, _on_loud_links(fit))
        yield capture, all_open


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


def _with_choice_left_open(capture: Capture, fit: Fit) -> tuple[Capture, Fit]:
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


def _room(fit: Fit) -> Region:
    """Return a box around the region, the radios and any walls, as all in it must be fitted."""
    region, mirrored = fit.problem.region, fit.linear.mirrored
    on_walls = [mirrored.paths.first] if mirrored else []
    corners = np.vstack([fit.linear.network.nodes, *on_walls, region.lower, region.upper])
    box = corners.min(0), corners.max(0)
    return Region(*np.where(region.upper > region.lower, box, region.lower))


def _with(fit: Fit, walls: Walls) -> Fit:
    return fit.at(replace(fit.unknowns, walls=walls))


def _rivals(fit: Fit, walls: Walls, peaks: Walls) -> Mask:
    """Return which walls each peak would replace, shape (wall, peak).

    Those are on the same side of the room, or as far from every node as the peak is.
    """
    both, network = walls + peaks, fit.linear.network
    depth = both.depth(network.nodes)
    is_twin = abs(depth[..., None] - depth[:, None]).max(0) < network.wavelength / 2
    return (is_twin | (both.normal @ both.normal.T > SAME_SIDE))[: len(walls), len(walls) :]


def _promising(fit: Fit, at_least: float = 0.0, beside: Walls = NO_WALLS) -> Walls:
    """Return the best plane on each side of the room, or none unless one explains `at_least`."""
    peaks, height = Scan(fit).peaks()
    is_best = ~np.tril(_rivals(fit, peaks, peaks), -1).any(1) & ~_rivals(fit, beside, peaks).any(0)
    return peaks[is_best & (height > PROMISING * WALL) & (height[is_best] > at_least).any()]


def add_walls(fit: Fit, detector: Detector) -> Iterator[Fit]:
    """Put planes on the scan's peaks. One on the side of a known wall takes that one's place."""
    if fit.white:
        return
    walls, peaks = fit.unknowns.walls, _promising(fit)
    rivals = _rivals(fit, walls, peaks)
    if new := peaks[rivals.sum(0) == 0]:
        yield _paying(polished(_with(fit, walls + new)), len(walls))
    for index in np.flatnonzero(rivals.any(0)).tolist():
        yield _with(fit, walls[~rivals[:, index]] + peaks[[index]])


def place_radios(fit: Fit, detector: Detector) -> Iterator[Fit]:
    """Search for the radios' places again, now that the walls no longer blur the direct paths."""
    if fit.white or SURVEY not in fit.unknowns.errors:
        return
    shift, wavelength = fit.unknowns.errors[SURVEY], fit.linear.network.mean_wavelength
    for other in surveyed(fit):
        moved = np.linalg.norm(other.unknowns.errors[SURVEY] - shift, axis=-1)
        if moved.max() > NEXT_PEAK * wavelength:
            yield other


def weaken(fit: Fit, detector: Detector) -> Iterator[Fit]:
    """Give each direct path a gain. That waits for the walls, whose paths it would take up."""
    if (other := calibrated(fit, [DIRECT_GAIN])) is not fit:
        yield other


def drop_walls(fit: Fit, detector: Detector) -> Iterator[Fit]:
    """Take out the walls that do not pay their price."""
    if (fewer := _paying(fit)) is not fit:
        yield fewer


def _paying(fit: Fit, kept: int = 1) -> Fit:
    """Remove the weakest wall for as long as it does not pay, and more than `kept` are left."""
    while len(walls := fit.unknowns.walls) > kept:
        worth = significance(fit) / (WALL * variance(fit))
        if worth.min() > 1:
            break
        fit = polished(_with(fit, walls[np.arange(len(walls)) != worth.argmin()]))
    return fit


# A missing wall passes for shifts of the radios, and misplaced radios keep a wall from paying.
STAGES: Stages = [
    [add, widen],
    *([move] for move in (add_walls, place_radios, drop_walls, weaken, merge, split, look_ahead)),
]
