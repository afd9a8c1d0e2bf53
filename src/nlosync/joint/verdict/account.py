"""Whether an answer accounts for the data, and who owns what it leaves of them."""

from dataclasses import replace
from itertools import product

import numpy as np
from scipy.spatial.distance import cdist
from scipy.special import ndtri

from ...model.arrays import MAD_TO_STD, TINY, Complex, Mask, Real
from ...model.clocks import node_sums
from ...model.observation import energy, per_link
from ...radios.normal import summing
from ..fit.channel import Channel
from ..fit.fit import Fit
from ..fit.goodness import MENTIONED, unexplained
from ..fit.levenberg_marquardt import converged, polished
from ..search.attempt import Attempt
from ..search.objective import FALSE_ALARM, TERM, gain
from .anchoring import PEAK_WIDTH

OBJECTS_ACROSS = 20  # the region's diagonal over the usual size of an object
SMALLEST_OBJECT = 1 / 2  # the least default size of an object, in wavelengths
# By how much a mean cosine must fall short. Walls and a rough survey cost about one radio in 400 so
# much, among this many others, and among fewer the mean scatters more.
DISAGREEING, OTHERS = 0.3, 16
OUT_OF_FOCUS = 1 / 4  # the share of its peak that an echo keeps if its phases are 1.2 rad off
MOST = 1 / 2  # the unexplained share from which more is left of the echoes than is explained
LOUDER = 2  # times the usual residual, from which one error outweighs all else


def usual_size(fit: Fit) -> float:
    """Return the metres within which scatterers are taken for one object."""
    region, wavelength = fit.problem.region, fit.problem.instrument.network.mean_wavelength
    diagonal = float(np.linalg.norm(region.upper - region.lower))
    return max(diagonal / OBJECTS_ACROSS, SMALLEST_OBJECT * wavelength)


def may_hide_an_echo(attempt: Attempt, reported: Mask) -> bool:
    """Return whether the region may hold one more object that is not faint."""
    fit = attempt.fit
    if not reported.any() or (fit.echo_model.prices_are_exact(fit) and not attempt.claim):
        return False
    blurred = OUT_OF_FOCUS * fit.strength[reported].min()
    if not fit.white and unexplained(fit) > MOST and attempt.detector.price(fit) > blurred:
        return True
    return _leaves_an_echo(attempt, reported) or _may_be_two(attempt, reported)


def _leaves_an_echo(attempt: Attempt, reported: Mask) -> bool:
    """Return whether a point on the residual's highest new peak would pay its price.

    The search may have refused it as too like another, or the test as not confirmed.
    """
    fit, detector, region = attempt.fit, attempt.detector, attempt.capture.region

    def are_new(places: Real) -> Mask:
        apart = (cdist(places, fit.unknowns.position) - fit.linear.radius).min(1) > usual_size(fit)
        return apart & region.contains(places, detector.pixel)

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


def _may_be_two(attempt: Attempt, reported: Mask) -> bool:
    """Return whether two objects fit better than one that is placed by its delays alone.

    Those resolve so little that a point between two objects leaves no peak at either.
    """
    fit, size = attempt.fit, usual_size(attempt.fit)
    if fit.echo_model.needs_clocks or fit.problem.instrument.arrays:
        return False
    position = fit.unknowns.position
    for index, step in product(np.flatnonzero(reported), size * np.eye(2, position.shape[1])):
        others = fit.unknowns.keeping(np.arange(fit.count) != index)
        two = polished(fit.at(others.adding(position[index] + [step, -step])))
        is_apart = cdist(two.unknowns.position[-2:], position[[index]]).min() > size / 2
        least = MENTIONED * fit.strength[index] * _has_walls(attempt)
        is_loud = two.strength[-2:].min() > least
        if is_apart and is_loud and gain(fit, two, attempt.detector.tries(fit)) > 0:
            return True
    return False


def may_be_a_reflection(attempt: Attempt, reported: Mask) -> bool:
    """Return whether a scatterer is so faint that the links cannot tell it from a wall's echo.

    Where powers are added, such a scatterer has failed its test already.
    """
    fit = attempt.fit
    if not (reported.any() and fit.echo_model.needs_clocks):
        return False
    strength = fit.strength[reported]
    # Echoes by way of walls can pass for noise, and yet add up over the subcarriers of each link.
    hidden = fit.white * len(fit.observation.csi) * attempt.detector.price(fit)
    is_faint = strength.min() < MENTIONED * strength.max()
    return bool(is_faint and (fit.few_units or strength.min() < hidden)) and _has_walls(attempt)


def _has_walls(attempt: Attempt) -> bool:
    """Return whether a background held more, beside the direct paths, than the echoes that stay."""
    calibration, echoes = attempt.calibration, energy(attempt.fit.linear.data)
    return bool(calibration and calibration.fit.misfit > LOUDER * echoes)


def strays(attempt: Attempt) -> Mask:
    """Return the nodes of one radio that do not fit the others, as if far from their stated place.

    Only the worst radio is returned, since it bends the clocks of the others.
    """
    excess, radio = _loudness(attempt.fit), attempt.fit.observation.network.radio
    if not excess.any() and attempt.direct and attempt.direct.observation.los.any():
        excess = _disagreement(attempt.direct, attempt.fit)
    return (excess > 0) & (radio == radio[excess.argmax()])


def _loudness(fit: Fit) -> Real:
    """Return for each node by how much its residual is an outlier, or 0 if it is none."""
    linear = (fit if fit.problem.weight is None else fit.weighted(None)).linear
    count = fit.observation.seen.sum(0)

    def over_the_usual(channel: Complex) -> Real:
        """Take the lower of two levels, since a median scatters and one link sways a mean."""
        total = per_link(channel, channel).real
        power = np.where(count, total / np.maximum(count, 1), np.inf)
        medians = [
            np.sort(side)[np.arange(len(side)), np.isfinite(side).sum(1) // 2]
            for side in (power, power.T)
        ]
        means = node_sums(total) / np.maximum(node_sums(count), 1)
        level = np.log(np.array([np.concatenate(medians), means]) + fit.rounding)
        # One loud node lifts the means of the whole other side, so each side has its own usual.
        sides = np.split(level, [linear.n_tx], axis=1)
        return np.hstack([side - np.median(side, axis=1, keepdims=True) for side in sides]).min(0)

    left = over_the_usual(linear.residual)
    by_chance = -ndtri(FALSE_ALARM / len(left)) * MAD_TO_STD * np.median(abs(left))
    # A node that hears more also leaves more, so its share of its data must be large too.
    share = left - over_the_usual(linear.data)
    return left * (left > by_chance) * (np.minimum(left, share) > np.log(LOUDER))


def _disagreement(direct: Fit, scene: Fit) -> Real:
    """Return for each node how far its radio's links disagree on a phase, or else 0.

    The residual may not show it: among walls, all nodes are loud. A radio that may move can match
    its direct paths by chance, or the echoes, but seldom both.
    """
    paths, echoes, radio = direct.linear, scene.linear, scene.observation.network.radio
    short, usual, pairs = _shortfall(
        paths, direct.unknowns.direct_scale * paths.plain, paths.residual + paths.scaled_direct
    )
    rest = echoes.data - echoes.known
    also_short, also_usual, _ = _shortfall(echoes, rest - echoes.residual, rest)
    if also_usual > usual:  # or else the echoes would add more scatter than evidence
        short += also_short
    most = DISAGREEING * np.sqrt(OTHERS / np.clip(pairs, 1, OTHERS))
    # With few pairs, a radio could agree as well by chance, by Rayleigh's test.
    return (short * (short > most) * (pairs * usual**2 > TERM))[radio]


def _shortfall(linear: Channel, model: Complex, data: Complex) -> tuple[Real, float, Real]:
    """Compare the phases of a model with those of the data, by the mean cosine for each radio.

    Returns:
        How far each radio is under the median, that median, and each radio's number of pairs.
    """
    radio = linear.network.radio
    tx, rx = np.split(np.bincount(radio)[radio], [linear.n_tx])
    turn = np.sign(per_link(model, data)) / np.outer(tx, rx)  # a pair of radios counts once
    agreed, pairs = (summing(radio) @ node_sums(part) for part in (turn.real, abs(turn)))
    cosine = agreed / np.maximum(pairs, TINY)
    usual = float(np.median(cosine[pairs > 0])) if pairs.any() else 0.0
    return (usual - cosine) * (pairs > 0), usual, pairs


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
