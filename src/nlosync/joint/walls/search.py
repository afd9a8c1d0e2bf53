"""The search among walls: the moves that grow a room from a start."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from ...model.arrays import Mask, Real
from ...model.geometry import Region
from ...radios.instrument import DIRECT_GAIN, SURVEY
from ..fit.calibrate import calibrated, surveyed
from ..fit.capture import Capture
from ..fit.fit import Fit
from ..fit.learning import adjusted
from ..fit.levenberg_marquardt import polished
from ..search.attempt import Attempt
from ..search.detector import Detector
from ..search.loop import Stages, improved, search
from ..search.moves import PROMISING, add, look_ahead, merge, split, widen
from ..search.objective import WALL, variance
from .planes import NO_WALLS, SAME_SIDE, Walls
from .scan import Scan
from .starts import with_choice_left_open, with_errors_of_nodes
from .verdict import significance

MOST_WORK = 1e6  # products for each channel value, which is about 150 steps with a dozen scatterers
NEXT_PEAK = 1 / 3  # wavelengths from which a place is on another peak, out of a fit's reach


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
        capture, fit = with_choice_left_open(capture, fit)
    fit = with_errors_of_nodes(fit)
    start = Attempt(capture, fit, Detector(_room(fit), pixel))
    return search(start, STAGES, MOST_WORK * fit.linear.data.size)


def _room(fit: Fit) -> Region:
    """Return a box around the region, the radios and any walls, as all in it must be fitted."""
    region, mirrored = fit.problem.region, fit.linear.mirrored
    on_walls = [mirrored.paths.first] if mirrored else []
    corners = np.vstack([fit.linear.network.nodes, *on_walls, region.lower, region.upper])
    box = corners.min(0), corners.max(0)
    return Region(*np.where(region.upper > region.lower, box, region.lower))


def _with(fit: Fit, walls: Walls) -> Fit:
    return fit.at(replace(fit.unknowns, walls=walls))


def _apart(fit: Fit, walls: Walls, peaks: Walls) -> Real:
    """Return by how many wavelengths a node's distances from two planes differ at most."""
    network = fit.linear.network
    first, second = np.split((walls + peaks).depth(network.nodes), [len(walls)], axis=1)
    return abs(first[..., None] - second[:, None]).max(0) / network.wavelength


def _rivals(fit: Fit, walls: Walls, peaks: Walls) -> Mask:
    """Return which walls each peak would replace, shape (wall, peak).

    Those are on the same side of the room, or as far from every node as the peak is.
    """
    first, second = np.split((walls + peaks).normal, [len(walls)])
    return (first @ second.T > SAME_SIDE) | (_apart(fit, walls, peaks) < 1 / 2)


def _promising(fit: Fit, at_least: float = 0.0, beside: Walls = NO_WALLS) -> Walls:
    """Return the best plane on each side of the room, or none unless one explains `at_least`."""
    peaks, height = Scan(fit).peaks()
    # A wall on a false peak takes much of the true one, which a mirror image must not outrank.
    is_near = (_apart(fit, fit.unknowns.walls, peaks) < 1).any(0)
    outranks = _rivals(fit, peaks, peaks) & np.less_equal.outer(is_near, is_near)
    is_best = ~np.tril(outranks, -1).any(1) & ~_rivals(fit, beside, peaks).any(0)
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
