"""The moves of docs/joint.md. Each one only proposes scenes, and the objective decides."""

from collections.abc import Callable, Iterator
from dataclasses import replace

import numpy as np
from numpy.typing import ArrayLike
from scipy.sparse.csgraph import connected_components
from scipy.spatial.distance import cdist

from ...model.arrays import Mask, Points
from ...model.geometry import Region
from ..fit.fit import ALIKE, Fit
from ..fit.goodness import unexplained
from ..fit.learning import relearned
from ..fit.levenberg_marquardt import ROUGH, polished
from .detector import Detector
from .objective import inadmissible, price, threshold, variance

PROMISING = 0.75  # the share of its price that a proposal must seem to explain to be fitted
BRIGHT = 0.75  # the share of the highest peak from which another may be the true one
DISCOUNT = 0.4  # the share of an echo's energy left in the image when its phases are a radian off
DEPTH = 8  # steps that the search looks ahead
GROWTH = 8  # new points in one such step, beyond as many as the scene already has
SWAP_DEPTH = 2  # steps of looking ahead after a group of scatterers has been taken out
HIDDEN = 15  # scatterers at their price, which a residual may be made of
PROGRESS = 0.9  # the share of the variance that a step must get under for the next to be taken
MOST_PROPOSALS = 4  # the most proposals of one move for one scene, which bounds the time
TOUCHING = 1 / 2  # wavelengths, within which two scatterers lie under one peak
# The correlation from which two echoes share a resolution cell, be it round, long or in fringes.
# On n links, that of unrelated echoes is about 1 / √n.
SAME_CELL = 1 / 3
LEAST_SPLIT = 1 / 8  # wavelengths by which each half of a split scatterer moves
OUTSIDE = 2  # pixels by which a scatterer may leave the region, or `TOUCHING` if that is more
COLLINEAR = 0.04  # the share of a point's echo that must be its own, as for two points λ/30 apart
MOST_TERMS = 8  # Legendre polynomials in a reflectivity over the band
HIGHEST_HARMONIC = 16  # a pattern's highest harmonic; suits a cylinder five wavelengths across
TWO_HARMONICS = 3  # prices that two new harmonics must pay together, since one is skipped rarely

Move = Callable[[Fit, Detector], Iterator[Fit]]


def drop(fit: Fit, detector: Detector, discount: float = 1.0) -> Fit:
    """Fit a proposal, and remove what does not pay its price times `discount`."""
    return pruned(polished(fit), detector, discount)


def pruned(fit: Fit, detector: Detector, discount: float = 1.0, tolerance: float = ROUGH) -> Fit:
    """Remove from a fitted scene what does not pay, and fit the rest to this `tolerance`."""
    margin = max(TOUCHING * fit.observation.network.wavelength, OUTSIDE * detector.pixel)
    while fit.count:
        weak, weaker = _not_paying(fit, detector, discount)
        gone = ~detector.region.contains(fit.unknowns.position, margin) | inadmissible(fit, weaker)
        if not (gone | weak).any():
            break
        order = np.where(gone, -1, fit.unknowns.order) if gone.any() else fit.unknowns.order - weak
        fit = polished(fit.at(fit.unknowns.with_orders(order)), tolerance)
    return fit


def _not_paying(fit: Fit, detector: Detector, discount: float) -> tuple[Mask, Mask]:
    """Return the scatterers whose highest harmonic should go, and which of any two is weaker."""
    position, order = fit.unknowns.position, fit.unknowns.order
    cost = np.where(order, threshold(fit), threshold(fit, detector.tries(fit)))
    worth = fit.significance / (discount * cost * variance(fit))
    # Neighbours hide each other's significance, so only the weakest of them goes at a time.
    rank = worth.argsort().argsort()
    weaker = rank < rank[:, None]
    neighbours = cdist(position, position) < TOUCHING * fit.observation.network.wavelength
    weakest = ~(weaker & neighbours).any(1)
    return weakest & ((worth < 1) | collinear(fit)), weaker


def collinear(fit: Fit) -> Mask:
    """Return the points whose echo the others can stand in for."""
    return (fit.unknowns.order == 0) & (fit.significance < COLLINEAR * fit.linear.power)


def add(fit: Fit, detector: Detector) -> Iterator[Fit]:
    """Put points on the peaks of the residual's image."""
    more = detector.find(fit, PROMISING * detector.price(fit))
    if more is not fit:
        yield more


def look_ahead(fit: Fit, detector: Detector, depth: int = DEPTH) -> Iterator[Fit]:
    """Add at a discount, several times. Echoes that hide each other pay only when all are found."""
    # Radios that direct paths hold are in focus, and then only a few echoes can hide each other.
    in_focus = fit.anchor or (fit.observation.los.any() and not fit.unknowns.walls)
    if not (in_focus and fit.misfit > HIDDEN * detector.price(fit)):
        yield from _steps_ahead(fit, detector, depth)


def _steps_ahead(fit: Fit, detector: Detector, depth: int) -> Iterator[Fit]:
    """Make up to `depth` adds at a discount, and yield the last few scenes, the latest first."""
    ahead, steps = fit, []
    for _ in range(depth):
        if not unexplained(ahead):
            break
        more = detector.find(ahead, DISCOUNT * detector.price(ahead), ahead.count + GROWTH)
        if more is ahead:
            break
        before, ahead = ahead, relearned(drop(more, detector, DISCOUNT))
        steps.append(ahead)
        if variance(ahead) > PROGRESS * variance(before):
            break
    # The last steps may have added more than they explain, and then an earlier one can still pay.
    yield from steps[::-1][:MOST_PROPOSALS]


def widen(fit: Fit, detector: Detector) -> Iterator[Fit]:
    """Let the reflectivities change over the band, or with the bistatic angle."""
    if fit.count:
        yield from _with_another_term(fit, detector)
        yield from _with_more_harmonics(fit)


def _with_another_term(fit: Fit, detector: Detector) -> Iterator[Fit]:
    """Propose one more polynomial over the band, if the residual promises that it pays."""
    unknowns, frequency = fit.unknowns, fit.observation.network.frequency
    if fit.terms >= min(len(frequency), MOST_TERMS):
        return
    reflectivity = np.pad(unknowns.reflectivity, [(0, 1), (0, 0)])
    wider = fit.at(replace(unknowns, reflectivity=reflectivity))
    polynomial = fit.problem.instrument.basis(frequency, fit.terms + 1)[:, -1:]
    cost = price(wider, detector.tries(fit)) - price(fit, detector.tries(fit))
    if fit.linear.score(0 * unknowns.order, polynomial).sum() > cost * variance(fit):
        yield wider


def _with_more_harmonics(fit: Fit) -> Iterator[Fit]:
    """Propose one or two more harmonics for each scatterer where they promise to pay."""
    if fit.problem.region.axes != 2:
        return
    order, linear = fit.unknowns.order, fit.linear
    # One harmonic may happen to vanish, so the next is looked at too.
    one, two = (linear.score(order + step, linear.spectrum) for step in (1, 2))
    # Nodes that stand close together see the same residual, and count as fewer witnesses.
    cost = threshold(fit) * max(variance(fit), DISCOUNT * fit.noise_variance * fit.colour.focus)
    steps = np.argmax([0 * one, one - cost, one + two - TWO_HARMONICS * cost], axis=0)
    steps = np.minimum(steps, HIGHEST_HARMONIC - order)
    if steps.any():
        yield fit.at(fit.unknowns.with_orders(order + steps))


def split(fit: Fit, detector: Detector) -> Iterator[Fit]:
    """Put two scatterers in the place of one with a pattern, in line with the residual's peak."""
    unknowns, wavelength = fit.unknowns, fit.observation.network.mean_wavelength
    for index in np.flatnonzero(unknowns.order)[:MOST_PROPOSALS]:
        centre, radius = unknowns.position[index], fit.linear.radius[index]
        half = (radius + TOUCHING * wavelength) * (detector.region.upper > detector.region.lower)
        near = replace(detector, region=Region(centre - half, centre + half))
        peaks = near.peaks(fit, fit.linear.residual, PROMISING * detector.price(fit))[0]
        if not len(peaks):
            continue
        step = peaks[0] - centre
        step *= max(radius / 2, LEAST_SPLIT * wavelength) / np.linalg.norm(step)
        order = (unknowns.order[index] - 1) // 2
        yield _replacing(fit, detector, [index], centre + [step, -step], order)


def merge(fit: Fit, detector: Detector) -> Iterator[Fit]:
    """Put one scatterer in the place of two that share a resolution cell, or whose discs touch."""
    if fit.count < 2:
        return
    position, radius = fit.unknowns.position, fit.linear.radius
    wavelength, apart = fit.observation.network.mean_wavelength, cdist(position, position)
    touching = apart < radius + radius[:, None] + TOUCHING * wavelength
    same_cell = fit.correlation > SAME_CELL
    pairs = np.argwhere(np.triu(same_cell | touching, 1))
    if not len(pairs):
        return
    worth = fit.echo_model.significance(fit, moving=True) / detector.price(fit)
    for pair in sorted(pairs, key=lambda pair: worth[pair].min())[:MOST_PROPOSALS]:
        # Two that the nodes resolve, and that both pay beside nothing but noise, are two.
        if fit.white and worth[pair].min() > 1 and not same_cell[*pair]:
            continue
        size = np.sqrt(fit.linear.power[pair])
        centre = size @ position[pair] / size.sum()
        # A disc of radius a has harmonics up to k a, but a volume holds only points.
        harmonics = 2 * np.pi * (apart[*pair] / 2 + radius[pair].max()) / wavelength
        one_disc = touching[*pair] and fit.problem.region.axes == 2
        order = min(int(np.ceil(harmonics)), HIGHEST_HARMONIC) if one_disc else 0
        yield _replacing(fit, detector, pair, centre[None], order)


def _replacing(fit: Fit, detector: Detector, old: ArrayLike, new: Points, order: int) -> Fit:
    """Replace scatterers by some at the `new` places, whose patterns start at `order`."""
    others = fit.unknowns.keeping(~np.isin(np.arange(fit.count), old))
    orders = np.r_[others.order, np.full(len(new), order)]
    fit = polished(fit.at(others.adding(new).with_orders(orders)))
    return next(widen(fit, detector), fit)


def _confusable(fit: Fit) -> Mask:
    """Return which scatterers share a cell. Those under one peak are left to `merge`."""
    position, wavelength = fit.unknowns.position, fit.observation.network.mean_wavelength
    apart = cdist(position, position)
    return (fit.correlation > SAME_CELL) & ~((apart > 0) & (apart < TOUCHING * wavelength))


def swap(fit: Fit, detector: Detector) -> Iterator[Fit]:
    """Take out a group of alike scatterers and look again, now that the others are known."""
    if not fit.count:
        return
    # Among few units, a sidelobe can stand in for any echo that one unit cannot tell from it.
    alike = fit.overlap > ALIKE if fit.few_units else _confusable(fit)
    fewest = 1 if fit.few_units and not fit.white else 2
    groups = [group for group in np.unique(alike, axis=0) if group.sum() >= fewest]
    # What a cell held is no hidden echo, so it is sought again however much it leaves.
    look_again = look_ahead if fit.few_units else _steps_ahead
    for group in sorted(groups, key=lambda group: -group.sum())[:MOST_PROPOSALS]:
        yield from look_again(fit.at(fit.unknowns.keeping(~group)), detector, SWAP_DEPTH)


def hop(fit: Fit, detector: Detector) -> Iterator[Fit]:
    """Take out the scatterers of one pattern of fringes, and begin on another bright fringe.

    Two echoes can add up to more on a fringe between them than either does on its own.
    """
    if not fit.count or fit.few_units:
        return
    position, wavelength = fit.unknowns.position, fit.observation.network.mean_wavelength
    cell = connected_components(_confusable(fit))[1]
    doubt = np.bincount(cell) - 1
    if not fit.white:  # what is left lies around the scatterer that is wrong
        left = detector.peaks(fit, fit.linear.residual)[0][:1]
        doubt[cell[cdist(left, position).argmin(1)]] += 1
    if not doubt.any():
        return
    rest = fit.at(fit.unknowns.keeping(cell != doubt.argmax()))
    peaks, height = detector.peaks(rest, rest.linear.residual)
    is_new = cdist(peaks, position).min(1) > TOUCHING * wavelength / 2
    for peak in peaks[is_new & (height > BRIGHT * height[:1])][:MOST_PROPOSALS]:
        begun = polished(rest.at(rest.unknowns.adding(peak[None])))
        yield next(_steps_ahead(begun, detector, SWAP_DEPTH), begun)


MOVES: dict[str, Move] = {
    "add": add,
    "widen": widen,
    "merge": merge,
    "split": split,
    "look ahead": look_ahead,
    "swap": swap,
    "hop": hop,
}
"""By the names under which an echo model lists its stages."""
