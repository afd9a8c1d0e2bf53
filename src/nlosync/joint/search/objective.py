"""The penalized likelihood that compares two scenes: equations (2) to (5) of docs/joint.md."""

import numpy as np
from scipy.spatial.distance import cdist
from scipy.special import gammainccinv

from ...model.arrays import TINY_DOUBLE, Mask, Points, Real
from ...model.observation import energy
from ..fit.fit import Fit

FALSE_ALARM = 1e-3  # the chance that noise alone pays a price, or passes a test
TERM = -np.log(FALSE_ALARM)  # the price of one polynomial over the band
WALL = -np.log(FALSE_ALARM / 1e6)  # the price of a wall, which is the best of a million planes
AT_A_RADIO = 2  # wavelengths, within which a point is in an antenna's near field
FAINTEST = 5e-8  # the least variance over the model's energy, as images have single precision
SAME_VARIANCE = 1.001  # the ratio under which two variances need no mean between them


def variance(fit: Fit, like: Fit | None = None) -> float:
    """Return the variance ν of a matched filter's output, from noise and from what the fit leaves.

    The error of the model is that of this fit, or of `like`.
    """
    rounding = FAINTEST * energy(fit.linear.model)
    return max(fit.echo_model.clutter_variance(fit), (like or fit).model_error, rounding)


def threshold(fit: Fit, tries: float = 1.0) -> float:
    """Return τ, the variances that noise can explain at the best of `tries` places."""
    return float(gammainccinv(fit.terms, FALSE_ALARM / tries))


def price(fit: Fit, tries: float) -> float:
    """Return the sum of the prices of the scene's places, harmonics, terms and walls."""
    places = fit.count * threshold(fit, tries)
    harmonics = fit.unknowns.order.sum() * threshold(fit)
    terms, walls = len(fit.unknowns.reflectivity), len(fit.unknowns.walls)
    return float(places + harmonics + terms * TERM + walls * WALL)


def gain(old: Fit, new: Fit, tries: float) -> float:
    """Return how far the objective falls from one fit to the other."""
    plainer = min(old, new, key=lambda fit: fit.model_error)
    low, high = sorted([variance(old, plainer), variance(new, plainer)])
    # The likelihood goes with the logarithm of the variance, so this is the logarithmic mean.
    common = (high - low) / np.log(high / low) if high > SAME_VARIANCE * low else high
    prior_weight = min(old.error_variance, new.error_variance)
    before, after = (
        (fit.misfit + prior_weight * fit.penalty) / common + price(fit, tries) for fit in (old, new)
    )
    return float(before - after)


def inadmissible(fit: Fit, weaker: Mask) -> Mask:
    """Return the scatterers that no gain can pay for. `weaker[s, t]` is true if t is the weaker."""
    power = fit.linear.power
    refused = power < second_bounce(fit, fit.unknowns.position)
    if walls := fit.unknowns.walls:
        # Behind a wall are only mirror images, and a point at a radio stands in for a direct path.
        network, position = fit.linear.network, fit.unknowns.position
        refused |= (walls.depth(position) < 0).any(1)
        refused |= cdist(position, network.nodes).min(1) < AT_A_RADIO * network.mean_wavelength
    if fit.unknowns.order.any():
        # An echo that is stronger than all together is there only to cancel a pattern.
        all_echoes = energy(fit.linear.model - fit.linear.known)
        refused |= (power > all_echoes) & (power < power.max())
    most_overlap = fit.echo_model.most_overlap(fit)
    if most_overlap < np.inf:
        refused |= (weaker.T * fit.overlap).sum(1) > most_overlap
    return refused


def second_bounce(fit: Fit, places: Points) -> Real:
    """Return the energy that echoes from these places may owe to a path that the model leaves out.

    An object of radius a fills a / πd of the directions at a distance d, and passes on that share.
    """
    radius = fit.echo_model.bounce_radius(fit)
    if not radius.any():
        return np.zeros(len(places))
    apart = cdist(places, fit.unknowns.position)
    share = (apart > 0) * radius / (np.pi * np.maximum(apart, radius + TINY_DOUBLE))
    return np.linalg.norm(share * fit.linear.power, axis=1)
