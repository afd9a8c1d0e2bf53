"""Whether an answer accounts for the data, and who owns what it leaves of them."""

from dataclasses import replace

import numpy as np
from scipy.spatial.distance import cdist
from scipy.special import ndtri

from ...model.arrays import MAD_TO_STD, TINY, Complex, Mask, Real
from ...model.clocks import node_sums
from ...model.observation import per_link
from ...radios.normal import summing
from ..fit.fit import Fit
from ..fit.goodness import MENTIONED
from ..fit.levenberg_marquardt import converged
from ..search.attempt import Attempt
from ..search.objective import FALSE_ALARM, TERM, gain
from .anchoring import PEAK_WIDTH

OBJECTS_ACROSS = 20  # the region's diagonal over the usual size of an object
SMALLEST_OBJECT = 1 / 2  # the least default size of an object, in wavelengths
DISAGREEING = 1 / 3  # by which a mean cosine must fall short; walls alone cost up to a quarter
LOUDER = 2  # times the usual residual, from which a node's own error outweighs all else


def usual_size(fit: Fit) -> float:
    """Return the metres within which scatterers are taken for one object."""
    region, wavelength = fit.problem.region, fit.problem.instrument.network.mean_wavelength
    diagonal = float(np.linalg.norm(region.upper - region.lower))
    return max(diagonal / OBJECTS_ACROSS, SMALLEST_OBJECT * wavelength)


def leaves_an_echo(attempt: Attempt, reported: Mask) -> bool:
    """Return whether one more object in the region would pay its price, and not be faint.

    The search may have refused it as too like another, or the test as not confirmed.
    """
    fit, detector, region = attempt.fit, attempt.detector, attempt.capture.region

    def are_new(places: Real) -> Mask:
        apart = (cdist(places, fit.unknowns.position) - fit.linear.radius).min(1) > usual_size(fit)
        return apart & region.contains(places, detector.pixel)

    if not reported.any() or (fit.echo_model.prices_are_exact(fit) and not attempt.claim):
        return False
    least = MENTIONED * fit.strength[reported].max()
    if fit.misfit < least:
        return False
    # The known scatterers may have taken up all but a small part of it.
    own = detector if detector.region is region else replace(detector, region=region)
    peaks = own.peaks(fit, fit.linear.residual, MENTIONED * least)[0]
    peaks = peaks[are_new(peaks)]
    if not len(peaks):
        return False
    more = converged(fit.at(fit.unknowns.adding(peaks[:1])))
    is_loud = more.strength[-1] > least
    return bool(
        is_loud and are_new(more.unknowns.position)[-1] and gain(fit, more, detector.tries(fit)) > 0
    )


def strays(attempt: Attempt) -> Mask:
    """Return the nodes of one radio that do not fit the others, as if far from their stated place.

    Only the worst radio is returned, since it bends the clocks of the others.
    """
    excess, radio = _loudness(attempt.fit), attempt.fit.observation.network.radio
    if not excess.any() and attempt.direct:
        excess = _disagreement(attempt.direct)
    return (excess > 0) & (radio == radio[excess.argmax()])


def _loudness(fit: Fit) -> Real:
    """Return for each node by how much its residual is an outlier, or 0 if it is none."""
    linear = (fit if fit.problem.weight is None else fit.weighted(None)).linear
    count = fit.observation.seen.sum(0)

    def over_the_usual(channel: Complex) -> Real:
        """Take the lower of two levels, since a median scatters and one link sways a mean."""
        energy = per_link(channel, channel).real
        power = np.where(count, energy / np.maximum(count, 1), np.inf)
        medians = [
            np.sort(side)[np.arange(len(side)), np.isfinite(side).sum(1) // 2]
            for side in (power, power.T)
        ]
        means = node_sums(energy) / np.maximum(node_sums(count), 1)
        level = np.log(np.array([np.concatenate(medians), means]) + fit.rounding)
        return (level - np.median(level, axis=1, keepdims=True)).min(0)

    left = over_the_usual(linear.residual)
    by_chance = -ndtri(FALSE_ALARM / len(left)) * MAD_TO_STD * np.median(abs(left))
    # A node that hears more also leaves more, so its share of its data must be large too.
    share = left - over_the_usual(linear.data)
    return left * (left > by_chance) * (np.minimum(left, share) > np.log(LOUDER))


def _disagreement(fit: Fit) -> Real:
    """Return for each node how far its radio's direct paths disagree on a phase, or else 0.

    The residual may not show it: among walls, all nodes are loud.
    """
    linear, radio = fit.linear, fit.observation.network.radio
    paths = fit.unknowns.direct_scale * linear.plain
    turn = np.sign(per_link(paths, linear.residual + linear.scaled_direct))
    antennas = np.bincount(radio)[radio]
    tx, rx = np.split(antennas, [linear.n_tx])
    turn /= np.outer(tx, rx)  # a pair of radios counts once
    agreed, pairs = (summing(radio) @ node_sums(part) for part in (turn.real, abs(turn)))
    agreement = agreed / np.maximum(pairs, TINY)
    usual = np.median(agreement[pairs > 0])
    # With few pairs, a radio could agree as well by chance, by Rayleigh's test.
    is_off = (agreement < usual - DISAGREEING) & (pairs * usual**2 > TERM)
    return (is_off * (usual - agreement))[radio]


def same_scene(claim: Fit, fit: Fit, reported: Mask) -> bool:
    """Return whether another method has one scatterer at each `reported` one of ours, and no other.

    It may have several on an object with a pattern, since it knows only points.
    """
    if not (claim.count and fit.count):
        return not (claim.count or reported.any())
    outside = cdist(claim.unknowns.position, fit.unknowns.position) - fit.linear.radius
    count = np.bincount(outside.argmin(1), minlength=fit.count)
    is_right = np.where(fit.unknowns.order, count >= 1, count == 1) | (~reported & (count == 0))
    reach = PEAK_WIDTH * fit.observation.network.mean_wavelength
    return bool(is_right.all() and outside.min(1).max() < reach)
