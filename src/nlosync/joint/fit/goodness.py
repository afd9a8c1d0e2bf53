"""Goodness of fit: how much of the echoes an estimate explains, and which nodes follow it."""

import numpy as np
from scipy.special import gammainccinv

from ...model.arrays import TINY_DOUBLE, Complex, Mask
from ...model.clocks import largest_piece, node_sums
from ...model.observation import energy
from ...radios.normal import summing
from .fit import Fit
from .noise import can_tell_noise, noise_floor

TOLERATED = 0.12  # unexplained share; scenes that free clocks lock in a wrong place leave more
MENTIONED = 1 / 10  # the share of the strongest echo's energy from which none may be passed over
FLOOR_ERROR = 1.5  # the factor by which the singular values may put the noise too low
SLIGHT = 0.01  # the share of the echoes' power under which a white residual needs no noise estimate
DEAD_PASSES = 2e-3  # the chance that a node with only noise is taken to be heard
SILENT = 1 / 30  # an antenna's power over its radio's mean that is too low for any antenna pattern


def unexplained(fit: Fit) -> float:
    """Return the share of the echoes' energy, noise apart, that the estimate leaves unexplained."""
    observation = fit.observation
    echo = fit.linear.data - fit.linear.known
    power = energy(echo) / observation.count
    if not power or (fit.white and fit.noise_variance < SLIGHT * power):
        return 0.0
    noise = observation.noise_variance or _estimated_noise(fit, echo, power)
    if fit.white and fit.noise_variance < FLOOR_ERROR * noise:
        return 0.0
    return float(np.clip((fit.noise_variance - noise) / max(power - noise, TINY_DOUBLE), 0, 1))


def noise_may_hide(fit: Fit) -> bool:
    """Return whether more of the echoes than is tolerated could pass for noise in the residual."""
    echo = energy(fit.linear.model - fit.linear.known) / fit.observation.count
    return bool(TOLERATED * echo < (1 - 1 / FLOOR_ERROR) * fit.noise_variance)


def may_imitate_a_blur(fit: Fit) -> bool:
    """Return whether many points may together stand for a few echoes that are out of focus.

    If they outnumber half the nodes of a side, their own echoes would lift the noise floor.
    """
    seen = fit.observation.seen
    if fit.count <= min(seen.shape[1:]) / 2:
        return False
    return noise_floor(fit.linear.data, seen) < FLOOR_ERROR * fit.noise_variance


def _estimated_noise(fit: Fit, echo: Complex, power: float) -> float:
    """Return the noise variance that the singular values show, or 0 if the links are too few.

    `echo` is the data less the direct paths and their images, and `power` its mean power.
    """
    seen = fit.observation.seen
    if not can_tell_noise(seen):
        return 0.0
    # A wrong fit can flatten its residual's spectrum, but not that of the data.
    noise = min(noise_floor(part, seen) for part in (fit.linear.residual, echo))
    # Missing links spread their share of the echoes over all singular values.
    noise -= (1 - seen.mean()) * power
    return np.clip(noise, 0, fit.misfit / fit.observation.count / fit.colour.structure)


def heard(fit: Fit) -> Mask:
    """Return which nodes follow the model more than a phase fitted to noise would make them."""
    linear, instrument, radio = fit.linear, fit.problem.instrument, fit.linear.network.radio
    match, power = (
        node_sums(instrument.by_stretch(values * linear.model.conj())).T
        for values in (linear.data, linear.model)
    )
    # For noise, a node's mean over the stretches is that of so many exponential variables.
    stretches = instrument.stretches
    threshold = gammainccinv(stretches, DEAD_PASSES) / stretches * fit.noise_variance
    antenna_passes, radio_passes = (
        (np.abs(add @ match) ** 2 / np.maximum(add @ power.real, TINY_DOUBLE)).mean(1) > threshold
        for add in (summing(np.arange(len(radio))), summing(radio))
    )
    # An antenna shares the clock of its radio, unless it is all but silent beside the others.
    loudness = node_sums((np.abs(linear.data) ** 2).sum(0))
    usual = (summing(radio) @ loudness / np.bincount(radio))[radio]
    connected = largest_piece(np.any(fit.observation.seen, axis=0)) | (radio.max() == 0)
    return radio_passes[radio] & (antenna_passes | (loudness > SILENT * usual)) & connected
