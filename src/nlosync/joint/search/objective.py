"""The penalized likelihood that compares two scenes: equations (2) to (5) of docs/joint.md."""

import numpy as np
from scipy.spatial.distance import cdist
from scipy.special import gammainccinv

from ...model.arrays import Mask, Points, Real
from ...model.observation import energy
from ..fit.fit import Fit

FALSE_ALARM = 1e-3  # the chance that noise alone pays a price, or passes a test
TERM = -np.log(FALSE_ALARM)  # the price of one polynomial over the band
ALIKE = 0.25  # overlap from which one scatterer can stand in for part of another
FAINTEST = 5e-8  # of the model's energy: the least variance, as the images have single precision


def variance(fit: Fit, like: Fit | None = None) -> float:
    """The variance ν of a matched filter's output, from noise and from what the fit leaves.

    The error of the model is that of this fit, or of `like`.
    """
    clutter = fit.noise_variance * fit.colour.level
    if not fit.unknowns.pairwise:
        clutter = fit.noise_variance if fit.white else fit.error_variance
    return max(clutter, (like or fit).model_error, FAINTEST * energy(fit.linear.model))


def threshold(fit: Fit, tries: float = 1.0) -> float:
    """What noise explains through one reflectivity, in variances, at the best of many places."""
    return float(gammainccinv(fit.terms, FALSE_ALARM / tries))


def price(fit: Fit, tries: float) -> float:
    """Of the scene's places, harmonics and terms over the band."""
    places = fit.count * threshold(fit, tries)
    terms = fit.unknowns.order.sum() * threshold(fit)
    return float(places + terms + len(fit.unknowns.reflectivity) * TERM)


def gain(old: Fit, new: Fit, tries: float) -> float:
    """How far the objective falls from one fit to the other."""
    # The likelihood goes with the logarithm of the variance, so this is the logarithmic mean.
    plainer = min(old, new, key=lambda fit: fit.model_error)
    low, high = sorted([variance(old, plainer), variance(new, plainer)])
    common = (high - low) / np.log(high / low) if high > 1.001 * low else high
    pull = min(old.error_variance, new.error_variance)  # by which the fit weighs the priors
    before, after = (
        (fit.misfit + pull * fit.penalty) / common + price(fit, tries) for fit in (old, new)
    )
    return float(before - after)


def inadmissible(fit: Fit, weaker: Mask) -> Mask:
    """The scatterers that no gain can pay for. `weaker[s, t]` is true if t is the weaker."""
    power, unknowns = fit.linear.power, fit.unknowns
    gone = power < second_bounce(fit, unknowns.position)
    if unknowns.order.any():
        # An echo that is stronger than all together is there only to cancel a pattern.
        gone |= (power > energy(fit.linear.model - fit.linear.still)) & (power < power.max())
    if fit.few_links or unknowns.pairwise:
        # Only phases tell alike scatterers apart, and it takes three units for each unknown.
        room = ALIKE if unknowns.pairwise else (fit.problem.unit.max() + 1) / 6
        gone |= (weaker.T * fit.overlap).sum(1) > room
    return gone


def second_bounce(fit: Fit, places: Points) -> Real:
    """The energy that echoes from these places may owe to a path that the model leaves out.

    An object of radius a fills a / πd of the directions at a distance d, and passes on that share.
    A point that has another within half a wavelength is part of an object that reaches halfway,
    unless the points explain all but the noise.
    """
    position, wavelength = fit.unknowns.position, fit.observation.network.mean_wavelength
    nearest = (cdist(position, position) + wavelength * np.eye(fit.count)).min(1, initial=np.inf)
    crowded = nearest / 2 * (nearest < wavelength / 2) * (not fit.white)
    radius = np.where(fit.unknowns.order, fit.linear.radius, crowded)
    if fit.unknowns.pairwise or not radius.any():
        return np.zeros(len(places))
    apart = cdist(places, position)
    share = (apart > 0) * radius / (np.pi * np.maximum(apart, radius + 1e-300))
    return np.linalg.norm(share * fit.linear.power, axis=1)


def significance(fit: Fit, moving: bool = False) -> Real:
    """Wald's statistic: the energy that is lost with each scatterer's highest harmonic.

    For a point that is its whole echo. The other reflectivities are fitted again, and if `moving`,
    all positions too.
    """
    if fit.unknowns.pairwise:
        return pair_significance(fit).sum(0)
    reflectivity, first = fit.unknowns.reflectivity, fit.problem.region.axes * fit.count
    matrix = fit.linear.scene_matrix[first * (not moving) :, first * (not moving) :]
    covariance = np.linalg.inv(matrix + np.diag(1e-9 * np.diag(matrix) + 1e-30))
    last = np.cumsum(fit.unknowns.order + 1) - 1
    real = first * moving + last[:, None] + reflectivity.shape[1] * np.arange(len(reflectivity))
    own = np.c_[real, real + (len(matrix) - first * moving) // 2]
    value = np.r_[reflectivity.real, reflectivity.imag].T[last]
    solved = np.linalg.solve(covariance[own[:, :, None], own[:, None]], value[..., None])
    return np.vecdot(value, solved[..., 0])


def pair_significance(fit: Fit) -> Real:
    """The same for each pair of radios, where each has its own amplitudes, (pair, scatterer)."""
    linear = fit.linear
    first = np.unique(linear.network.pair, return_index=True)[1]
    amplitude = linear.amplitude.reshape(linear.network.pair.size, fit.count)[first]
    return np.abs(amplitude) ** 2 / np.einsum("pss->ps", linear.pair_inverse).real
