"""Whether the clocks are tied down. Free ones can focus an echo wherever it is taken to be."""

from dataclasses import replace

import numpy as np
from scipy.special import gammainccinv

from ...model.arrays import Mask, Real
from ...model.clocks import centred, largest_piece, node_sums
from ...model.observation import energy
from ...paper.phases import align
from ...radios.instrument import CLOCK, GAIN
from ...radios.normal import summing
from .fit import Fit
from .information import Bound
from .noise import can_tell_noise, noise_floor

TOLERATED = 0.12  # unexplained share; scenes that free clocks lock in a wrong place leave more
DEAD_OK = 2e-3  # the chance that a node with only noise is taken to be heard
UNEVEN = 0.3  # nepers, by which the gains of real antennas may differ
FLOOR_ERROR = 1.5  # factor by which the singular values may put the noise too low
SLIGHT = 0.01  # of the echoes' power; a white residual under this needs no estimate of the noise
SILENT = 1 / 30  # of the power of its radio's mean antenna, which no pattern explains
MODEL_ERROR = 1e-4  # of the echoes' power; no real scene is made of points more exactly


def unexplained(fit: Fit) -> float:
    """The share of the echoes' energy, noise apart, that the estimate leaves unexplained."""
    observation, linear = fit.observation, fit.linear
    echo, noise = linear.data - linear.still, observation.noise_variance or 0.0
    power, left = energy(echo) / observation.count, fit.misfit / observation.count
    if not power or fit.white and fit.noise_variance < SLIGHT * power:
        return 0.0
    if not noise and can_tell_noise(observation.seen):
        # A wrong fit can flatten its residual's spectrum, but not that of the data.
        noise = min(noise_floor(part, observation.seen) for part in (linear.residual, echo))
        # Missing links spread their share of the echoes over all singular values.
        noise = np.clip(
            noise - (1 - observation.seen.mean()) * power, 0, left / fit.colour.structure
        )
    if fit.white and fit.noise_variance < FLOOR_ERROR * noise:
        return 0.0
    return float(np.clip((fit.noise_variance - noise) / max(power - noise, 1e-300), 0, 1))


def heard(fit: Fit) -> Mask:
    """The nodes that follow the model more than a phase fitted to noise would make them."""
    linear, radio = fit.linear, fit.linear.network.radio
    match, power = (
        node_sums(fit.problem.instrument.by_stretch(values * linear.model.conj())).T
        for values in (linear.data, linear.model)
    )
    # For noise, a node's mean over the stretches is that of so many exponential variables.
    stretches = fit.problem.instrument.stretches
    chance = gammainccinv(stretches, DEAD_OK) / stretches * fit.noise_variance
    own, whole = (
        (np.abs(add @ match) ** 2 / np.maximum(add @ power.real, 1e-300)).mean(1) > chance
        for add in (summing(np.arange(len(radio))), summing(radio))
    )
    # An antenna shares the clock of its radio, unless it is all but silent beside the others.
    loudness = node_sums((np.abs(linear.data) ** 2).sum(0))
    usual = (summing(radio) @ loudness / np.bincount(radio))[radio]
    connected = largest_piece(np.any(fit.observation.seen, axis=0)) | (radio.max() == 0)
    return whole[radio] & (own | (loudness > SILENT * usual)) & connected


def togetherness(fit: Fit) -> float:
    """Rayleigh's statistic of the radios' phases, as the data have them with no prior."""
    linear = fit.linear
    if (clocks := fit.unknowns.errors.get(CLOCK)) is None:
        return np.inf
    phase = clocks[:, linear.network.radio, 0]
    phase = phase + align(
        fit.problem.instrument.by_stretch(linear.data * linear.model.conj()), 0 * phase
    )
    return float(np.cos(centred(phase, linear.n_tx)).mean() ** 2 * clocks.shape[1])


def steadiness(fit: Fit, calibration: Fit) -> Real:
    """The correlation of each echo with the one that the calibration alone gives its place."""
    ours = fit.linear.atoms
    theirs = fit.at(replace(fit.unknowns, errors=calibration.unknowns.errors)).linear.atoms
    product = ours.conj() * theirs
    return np.abs(product.sum((0, 1, 2))) / np.abs(product).sum((0, 1, 2))


def placed_by_curvature(fit: Fit) -> bool:
    """Whether the curvature of the wavefronts fixes the scene's place, whatever the clocks."""
    # Neither path loss nor rounding may do it: real gains are never that even.
    errors = fit.unknowns.errors | {GAIN: fit.problem.instrument.zeros(GAIN)}
    spreads = dict.fromkeys(errors, np.inf) | fit.spread | {GAIN: UNEVEN}
    wary = Fit(fit.problem, replace(fit.unknowns, errors=errors), spreads)
    power = energy(fit.linear.model)
    variance = max(fit.error_variance, MODEL_ERROR * power / fit.observation.count)
    bound = Bound(wary.linear, wary.prior[1] * (variance / wary.error_variance))
    spread = np.median(np.sqrt(bound.position.max(1) * variance / 2))
    bias = spread * np.sqrt(unexplained(fit) * power / variance)  # if all of it pulled one way
    # A peak is a quarter of a wavelength wide, and chance alone must stay well within that.
    wavelength = fit.observation.network.mean_wavelength
    return bool(spread < wavelength / 10 and bias < wavelength / 4)
