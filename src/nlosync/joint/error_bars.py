"""Standard deviations: the Cramér-Rao bound with all errors unknown, and what adds to it."""

import numpy as np
from scipy.spatial.distance import cdist

from ..model.arrays import Mask, Points, Real
from ..model.clocks import centred
from ..model.correlator import Correlator
from ..model.geometry import Region
from .detector import Detector, significance
from .fit import Fit
from .verdict import Verdict, too_few

RIVAL = 1 / 3  # of a scatterer's energy, left in one peak beside it
RESOLVED = 4  # points within λ/2 of one: that disc holds π resolution cells of (λ/2)²


def position_std(verdict: Verdict) -> Real:
    """Metres, (scatterer, axis)."""
    fit, network = verdict.fit, verdict.fit.observation.network
    position, axes = fit.unknowns.position, fit.problem.region.axes
    if verdict.claim and too_few(fit):
        return np.tile(fit.problem.region.upper - fit.problem.region.lower, (fit.count, 1))
    variance = fit.linear.deviations(fit.prior[1])[0] ** 2 * fit.error_variance / 2
    if fit.count and not fit.white:
        scatter, noise = verdict.held_out.scatter()
        if fit.unknowns.pairwise:
            # All pairs of one radio see an object from the same side, and err alike.
            scatter = scatter * max(2 * fit.terms / (network.radio.max() + 1), 1)
        variance[:, :axes] += np.maximum(scatter - noise, 0)
    if fit.unknowns.pairwise:
        variance[:, :axes] += verdict.detector.pixel**2 / 2  # for echoes that no pair resolves
    # In a crowd, points stand for an object together, and none is placed on its own.
    power = (np.abs(fit.unknowns.reflectivity) ** 2).sum(0) + 1e-300
    for index, near in enumerate(cdist(position, position) < network.mean_wavelength / 2):
        if near.sum() > 2:
            offsets = position[near] - position[index]
            variance[index] += np.average(offsets**2, axis=0, weights=power[near])
    if verdict.claim:
        variance += (verdict.claim.unknowns.position - position) ** 2
    return np.sqrt(variance)


def located(verdict: Verdict) -> tuple[Points, Real]:
    """The positions to report, with their deviations.

    An object whose echo changes sign with the angle has a ring for its image, and the fit takes one
    point of that ring. Such an object is put at the middle of its image, and given that one's size.
    Where more points crowd together than can be resolved, the strongest is put at their centre.
    """
    fit, detector, deviation = verdict.fit, verdict.detector, position_std(verdict)
    if verdict.claim:
        return verdict.claim.unknowns.position, deviation
    position, wavelength = fit.unknowns.position.copy(), fit.observation.network.mean_wavelength
    if fit.count and not (fit.white or fit.unknowns.pairwise):
        places, height = detector.left(fit)
        rival = ((cdist(position, places) < wavelength) * height).max(1, initial=0)
        for index in np.flatnonzero(rival > RIVAL * significance(fit)):
            reach = max(wavelength, detector.pixel)
            plane = reach * (detector.region.upper > detector.region.lower)
            near = Detector(
                Region(position[index] - plane, position[index] + plane), detector.pixel
            )
            image = near.image(fit, fit.linear.residual + fit.linear.echoes[..., index])
            image *= cdist(position[[index]], near.points)[0] < reach
            image *= image > RIVAL * image.max()
            if image.any():
                position[index] = np.average(near.points, axis=0, weights=image)
                size = np.average((near.points - position[index]) ** 2, axis=0, weights=image)
                deviation[index] = np.sqrt(deviation[index] ** 2 + size)
    power = (np.abs(fit.unknowns.reflectivity) ** 2).sum(0)
    for lead, crowd in enumerate(cdist(position, position) < wavelength / 2):
        if crowd.sum() > RESOLVED and power[lead] == power[crowd].max() > 0:
            position[lead] = _as_one(fit, crowd)
    inside = np.clip(position, fit.problem.region.lower, fit.problem.region.upper)
    return inside, np.hypot(deviation, inside - position)


def _as_one(fit: Fit, crowd: Mask) -> Real:
    """The one point that best explains the echo of a crowd, whose own amplitudes may cancel."""
    linear, points = fit.linear, fit.unknowns.position[crowd]
    box, step = Region(points.min(0), points.max(0)), linear.network.mean_wavelength / 100
    matched = Correlator(linear.network, box, step, np.abs(linear.factor) ** 2)
    echo = linear.echoes[..., crowd].sum(-1) * linear.factor.conj()
    return matched.points[(np.abs(matched.correlate(echo)) ** 2 / matched.norm).sum(0).argmax()]


def phase_std(verdict: Verdict, frequency: Real) -> Real:
    """Radians, (node, frequency), about the mean of the synchronized nodes of a side."""
    fit = verdict.fit
    if not verdict.synchronized.any():
        return np.full((len(verdict.synchronized), len(frequency)), np.inf)
    at = fit.observation.network.frequency
    chosen = np.unique(np.linspace(0, len(at) - 1, 7).round().astype(int))
    deviation = fit.linear.deviations(fit.prior[1], chosen, verdict.synchronized)[1]
    variance = deviation**2 * fit.error_variance / 2
    if verdict.claim:
        variance += centred(_phases(verdict.claim) - _phases(fit), fit.linear.n_tx)[chosen] ** 2
    deviation = np.array([np.interp(frequency, at[chosen], node) for node in np.sqrt(variance).T])
    return np.where(verdict.synchronized[:, None], deviation, np.inf)


def _phases(fit: Fit) -> Real:
    return fit.problem.instrument.node_phase(fit.unknowns.errors, fit.observation.network.frequency)
