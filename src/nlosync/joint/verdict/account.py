"""Whether an answer accounts for the data, and who owns what it leaves of them."""

from dataclasses import replace

import numpy as np
from scipy.spatial.distance import cdist
from scipy.special import ndtri

from ...model.arrays import MAD_TO_STD, Complex, Mask, Real
from ..fit.fit import Fit
from ..fit.goodness import MENTIONED
from ..fit.levenberg_marquardt import polished
from ..search.attempt import Attempt
from ..search.objective import FALSE_ALARM, gain
from .anchoring import PEAK_WIDTH

OBJECTS_ACROSS = 20  # the region's diagonal over the usual size of an object
SMALLEST_OBJECT = 1 / 2  # the least default size of an object, in wavelengths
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

    def are_new(places: Real, known: Real) -> Mask:
        apart = (cdist(places, known) - fit.linear.radius).min(1) > usual_size(fit)
        return apart & region.contains(places, detector.pixel)

    if not reported.any() or fit.echo_model.prices_are_exact(fit):
        return False
    own = detector if detector.region is region else replace(detector, region=region)
    peaks = own.peaks(fit, fit.linear.residual)[0]
    peaks = peaks[are_new(peaks, fit.unknowns.position)]
    if not len(peaks):
        return False
    more = polished(fit.at(fit.unknowns.adding(peaks[:1])))
    known, new = np.split(more.unknowns.position, [-1])
    is_loud = more.strength[-1] > MENTIONED * fit.strength[reported].max()
    return bool(is_loud and are_new(new, known)[0] and gain(fit, more, detector.tries(fit)) > 0)


def strays(fit: Fit) -> Mask:
    """Return the nodes that own the residual, as one does that stands far from its stated place.

    Such a node's residual is an outlier among the others', both as it is and over its echoes.
    """
    linear, count = fit.weighted(None).linear, fit.observation.seen.sum(0)

    def usual_link(channel: Complex) -> Real:
        power = np.ma.masked_where(count == 0, (np.abs(channel) ** 2).sum(0)) / count
        power = np.r_[np.ma.median(power, 1), np.ma.median(power, 0)]
        return np.log(np.asarray(power) + fit.rounding)

    left = usual_link(linear.residual)
    share = left - usual_link(linear.data - linear.scaled_direct)
    left, share = left - np.median(left), share - np.median(share)
    by_chance = -ndtri(FALSE_ALARM / len(left)) * MAD_TO_STD * np.median(np.abs(left))
    # It also bends the clocks of some others, which are then far less loud than itself.
    return (left > max(by_chance, left.max() / 2)) & (np.minimum(left, share) > np.log(LOUDER))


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
