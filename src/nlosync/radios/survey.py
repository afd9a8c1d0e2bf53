"""Where the radios stand, from the phases of their direct paths."""

import numpy as np
from scipy.special import softmax

from ..model.arrays import Complex, Points, Real
from ..model.band import sample
from ..model.geometry import Network, Region
from ..model.propagation import NEAREST, rough_phasor

SURVEY_SWEEPS = 12  # sweeps of belief propagation over all radios
SURVEY_PLACES = 400  # the most candidate places for each radio
SURVEY_PIXEL = 1 / 8  # wavelengths between candidate places, if they are few enough
SURVEY_REACH = 3.5  # prior standard deviations out to which the candidate places lie
PAIR_LINKS = 4  # links that are used of each pair of radios; more would tell little else
CONCENTRATION = 4.0  # the concentration of a direct path's phase; walls blur it by half a radian
FIRST_MESSAGE = 0.3  # what an end expects of a link's phasor at first: little, as it is not placed
BEARINGS = 201  # bearings that are tried for each direct path
MEDIAN_OF_NORMAL = 0.67  # standard deviations: the median of the size of a normal variable


def survey(network: Network, product: Complex, spread: float) -> tuple[Points, Real]:
    """Find how far each radio is from its stated place, by belief propagation between the radios.

    A radio keeps a belief over a grid of places, so that an early guess can still be undone.

    Args:
        network: the radios at their stated positions.
        product: each link's correlation with its direct path at those positions, with the clocks
            roughly taken out, shape (tx, rx).
        spread: the prior standard deviation of a shift along each axis, in metres.

    Returns:
        Each radio's shift in metres, shape (radio, axis), and its phase in radians.
    """
    n, radios = network.n_tx, network.radio.max() + 1
    ray = (network.tx[:, None] - network.rx) / np.maximum(network.baseline, NEAREST)[..., None]
    reach = np.full(ray.shape[-1], SURVEY_REACH * spread)
    pixel = max(SURVEY_PIXEL * network.wavelength, 2 * reach[0] / SURVEY_PLACES ** (1 / len(reach)))
    places = Region(-reach, reach).grid(pixel)
    prior = -((places / spread) ** 2).sum(1, dtype=np.float32) / 2
    evidence = _evidence(network, product)

    # For each radio: its links, whether it sends on them, and how each of its places turns them.
    ends = []
    for radio in range(radios):
        side = (network.radio[:n, None] == radio) * 1 - (network.radio[n:] == radio)
        own = np.nonzero(side * (evidence != 0))
        turn = rough_phasor(network.wavenumber.mean() * ray[own] @ places.T)
        ends.append((own, side[own] > 0, turn))

    from_tx, from_rx = np.full((2, *product.shape), FIRST_MESSAGE, np.complex64)
    shift, phase = np.zeros((radios, places.shape[1])), np.zeros(radios)
    for _ in range(SURVEY_SWEEPS):
        for radio, (own, sends, turn) in enumerate(ends):
            # A receiver's clock turns its links the other way.
            heard = np.where(
                sends, evidence[own] * from_rx[own], (evidence[own] * from_tx[own]).conj()
            )
            focus = heard @ turn
            message = _messages(focus - heard[:, None] * turn, turn, prior)
            from_tx[own] = np.where(sends, message, from_tx[own])
            from_rx[own] = np.where(sends, from_rx[own], message.conj())
            best = (prior + np.abs(focus)).argmax()
            shift[radio], phase[radio] = places[best], -np.angle(focus[best])
    return shift, phase


def _evidence(network: Network, product: Complex) -> Complex:
    """Return a von Mises factor for a few links of each pair, such that all pairs count alike."""
    evidence = np.zeros(product.shape, np.complex64)
    for pair in np.unique(network.pair):
        links = np.flatnonzero((network.pair == pair) & (product != 0))
        links = links[sample(len(links), PAIR_LINKS)]
        evidence.flat[links] = CONCENTRATION * np.sign(product.flat[links]) / max(len(links), 1)
    return evidence


def _messages(others: Complex, turn: Complex, prior: Real) -> Complex:
    """Return what a radio expects of each link, given the sum of the `others` at each place."""
    # Amos's close bound: I₁(x) / I₀(x) = x / (½ + √(x² + 9/4)), and log I₀ is its integral.
    root = np.sqrt(others.real**2 + others.imag**2 + 9 / 4)
    belief = softmax(prior + root - np.log(root + 0.5) / 2, axis=1) / (root + 0.5)
    return (belief * others.conj() * turn).sum(1)


def bearing_error(network: Network, product: Complex) -> float:
    """Return the metres by which the radios seem misplaced, from where their arrays see each other.

    `product` is as for `survey`.
    """
    aside = np.linspace(-1, 1, BEARINGS) * np.median(network.baseline) / 2
    found = []
    for pair in np.unique(network.pair):
        tx, rx = np.nonzero((network.pair == pair) & (product != 0))
        if len(tx) > 1 and network.radio[tx[0]] != network.radio[network.n_tx + rx[0]]:
            ray = (network.tx[tx] - network.rx[rx])[:, :2] @ [1, 1j]
            turn = network.wavenumber.mean() * (ray / ray.mean()).imag
            beam = np.abs(rough_phasor(np.outer(aside, turn)) @ product[tx, rx])
            found.append(aside[beam.argmax()])
    # Both ends of a path add their error.
    return float(np.median(np.abs(found or 0.0))) / MEDIAN_OF_NORMAL / 2**0.5
