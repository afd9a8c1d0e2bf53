"""The moves of docs/joint.md. Each one only proposes scenes, and the objective decides."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace

import numpy as np
from scipy.spatial.distance import cdist

from ...model.arrays import Points
from ...model.geometry import Region
from ..fit.anchoring import unexplained
from ..fit.fit import ROUGH, Fit
from .detector import Detector
from .objective import ALIKE, inadmissible, price, significance, threshold, variance

PROMISING = 0.75  # of its price, which a proposal must seem to explain before it is fitted
DISCOUNT = 0.4  # of its energy, which an echo keeps in the image when its phases are a radian off
DEPTH = 8  # steps that the search looks ahead
HIDDEN = 15  # scatterers at their price, which a residual may be made of
PROGRESS = 0.9  # of the variance, under which a step must bring it for the next to be taken
PROPOSALS = 4  # of one move for one scene; a bound on the time
COLLINEAR = 0.04  # of a point's echo that must be its own, as for two points λ/30 apart
MOST_TERMS = 8  # Legendre polynomials in a reflectivity over the band
HIGHEST = 16  # harmonic of a pattern, which suits a cylinder five wavelengths across

Move = Callable[[Fit, Detector], Iterator[Fit]]


def drop(fit: Fit, detector: Detector, discount: float = 1.0, tolerance: float = ROUGH) -> Fit:
    """Fitted, and without the harmonics and scatterers that do not pay. Every proposal ends so."""
    fit, wavelength = fit.polished(tolerance), fit.observation.network.wavelength
    while fit.count:
        position, order = fit.unknowns.position, fit.unknowns.order
        cost = np.where(order, threshold(fit), threshold(fit, detector.tries(fit)))
        worth = (needed := significance(fit)) / (discount * cost * variance(fit))
        # Neighbours hide each other's significance, so only the weakest of them goes at a time.
        weaker = (rank := worth.argsort().argsort()) < rank[:, None]
        first = ~(weaker & (cdist(position, position) < wavelength / 2)).any(1)
        weak = first & ((worth < 1) | (order == 0) & (needed < COLLINEAR * fit.linear.power))
        gone = ~detector.region.contains(position, max(wavelength / 2, 2 * detector.pixel))
        if not ((gone := gone | inadmissible(fit, weaker)) | weak).any():
            break
        order = np.where(gone, -1, order) if gone.any() else order - weak
        fit = fit.at(fit.unknowns.with_orders(order)).polished(tolerance)
    return fit


def add(fit: Fit, detector: Detector) -> Iterator[Fit]:
    """Put points on the peaks of the residual's image."""
    if (more := detector.find(fit, PROMISING * detector.price(fit))) is not fit:
        yield more


def look_ahead(fit: Fit, detector: Detector, depth: int = DEPTH) -> Iterator[Fit]:
    """Add at a discount, several times. Echoes that hide each other pay only when all are found."""
    # Radios that direct paths hold are in focus, and then only a few echoes can hide each other.
    ahead, held = fit, fit.anchor or fit.observation.los.any()
    if held and fit.misfit > HIDDEN * detector.price(fit):
        return
    for _ in range(depth):
        least = DISCOUNT * detector.price(ahead)
        more = detector.find(ahead, least, ahead.count + DEPTH) if unexplained(ahead) else ahead
        if more is ahead:
            break
        before, ahead = ahead, drop(more, detector, DISCOUNT).relearned()
        if variance(ahead) > PROGRESS * variance(before):
            break
    if ahead is not fit:
        yield ahead


def widen(fit: Fit, detector: Detector) -> Iterator[Fit]:
    """Let the reflectivities change over the band, or with the bistatic angle."""
    if not fit.count or fit.unknowns.pairwise:
        return
    unknowns, linear, frequency = fit.unknowns, fit.linear, fit.observation.network.frequency
    if fit.terms < min(len(frequency), MOST_TERMS):
        wider = fit.at(
            replace(unknowns, reflectivity=np.pad(unknowns.reflectivity, [(0, 1), (0, 0)]))
        )
        shape = fit.problem.instrument.basis(frequency, fit.terms + 1)[:, -1:]
        cost = price(wider, detector.tries(fit)) - price(fit, detector.tries(fit))
        if linear.score(0 * unknowns.order, shape).sum() > cost * variance(fit):
            yield wider
    if fit.problem.region.axes == 2:
        # One harmonic may happen to vanish, so the next is looked at too. That is rare, and dearer.
        one, two = (linear.score(unknowns.order + step, linear.spectrum) for step in (1, 2))
        # Nodes that stand close together see the same residual, and count as fewer witnesses.
        cost = threshold(fit) * max(variance(fit), DISCOUNT * fit.noise_variance * fit.colour.focus)
        steps = np.argmax([0 * one, one - cost, one + two - 3 * cost], axis=0)
        if (steps := np.minimum(steps, HIGHEST - unknowns.order)).any():
            yield fit.at(unknowns.with_orders(unknowns.order + steps))


def split(fit: Fit, detector: Detector) -> Iterator[Fit]:
    """Put two scatterers in the place of one with a pattern, in line with the residual's peak."""
    unknowns, wavelength = fit.unknowns, fit.observation.network.mean_wavelength
    for index in np.flatnonzero(unknowns.order)[:PROPOSALS]:
        centre, radius = unknowns.position[index], fit.linear.radius[index]
        half = (radius + wavelength / 2) * (detector.region.upper > detector.region.lower)
        near = replace(detector, region=Region(centre - half, centre + half))
        peaks = near.peaks(fit, fit.linear.residual, PROMISING * detector.price(fit))[0]
        if not len(peaks):
            continue
        step = peaks[0] - centre
        step *= max(radius / 2, wavelength / 8) / np.linalg.norm(step)
        order = (unknowns.order[index] - 1) // 2
        yield _replacing(fit, detector, [index], centre + [step, -step], order)


def merge(fit: Fit, detector: Detector) -> Iterator[Fit]:
    """Put one scatterer, with the pattern that its size allows, in the place of two that touch."""
    unknowns, wavelength = fit.unknowns, fit.observation.network.mean_wavelength
    if fit.count < 2 or unknowns.pairwise:
        return
    position, radius = unknowns.position, fit.linear.radius
    apart = cdist(position, position)
    first, second = np.nonzero(np.triu(apart < radius + radius[:, None] + wavelength / 2, 1))
    if not len(first):
        return
    worth = significance(fit, moving=True) / detector.price(fit)
    pairs = sorted(np.c_[first, second], key=lambda pair: worth[pair].min())
    for pair in pairs[:PROPOSALS]:
        if fit.white and worth[pair].min() > 1:
            return
        size = np.sqrt(fit.linear.power[pair])
        centre = size @ position[pair] / size.sum()
        reach = 2 * np.pi * (apart[*pair] / 2 + radius[pair].max()) / wavelength
        order = min(int(np.ceil(reach)), HIGHEST) * (fit.problem.region.axes == 2)
        yield _replacing(fit, detector, pair, centre[None], order)


def _replacing(fit: Fit, detector: Detector, old: Sequence[int], new: Points, order: int) -> Fit:
    """With scatterers at the `new` places, whose patterns start at this order and may widen."""
    others = fit.unknowns.keeping(~np.isin(np.arange(fit.count), old))
    orders = np.r_[others.order, np.full(len(new), order)]
    fit = fit.at(others.adding(new).with_orders(orders)).polished()
    return next(widen(fit, detector), fit)


def swap(fit: Fit, detector: Detector) -> Iterator[Fit]:
    """Take out a group of alike scatterers and look again, now that the others are known."""
    if fit.unknowns.pairwise or not (fit.few_links and fit.count):
        return
    groups = [g for g in np.unique(fit.overlap > ALIKE, axis=0) if g.sum() > 1 or not fit.white]
    for group in sorted(groups, key=lambda g: -g.sum())[:PROPOSALS]:
        yield from look_ahead(fit.at(fit.unknowns.keeping(~group)), detector, 2)


STAGES: list[list[Move]] = [[add, widen], [merge], [split], [look_ahead], [swap]]
