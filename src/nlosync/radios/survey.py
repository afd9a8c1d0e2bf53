"""Where the radios stand, from the phases of their direct paths."""

import numpy as np
from scipy.special import softmax

from ..model.arrays import Complex, Points, Real
from ..model.band import sample
from ..model.geometry import Network, Region
from ..model.propagation import NEAREST, rough_phasor

SWEEPS = 12
PLACES = 400  # at most, for each radio
WITNESSES = 4  # links of a pair of radios; more would tell little else
CONCENTRATION = 4.0  # of a direct path's phase: half a radian, which is what walls leave of it


def survey(network: Network, product: Complex, spread: float) -> tuple[Points, Real]:
    """Each radio's shift, (radio, axis), and phase, by belief propagation between the radios.

    `product`, (tx, rx), is each link's correlation with its direct path at the stated positions,
    with the clocks roughly taken out. `spread` is the prior deviation of a shift on each axis.
    A radio keeps a belief over a grid of places, so that an early guess can still be undone.
    """
    n, radios = network.n_tx, network.radio.max() + 1
    ray = (network.tx[:, None] - network.rx) / np.maximum(network.baseline, NEAREST)[..., None]
    reach = np.full(ray.shape[-1], 3.5 * spread)
    places = Region(-reach, reach).grid(
        max(network.wavelength / 8, 2 * reach[0] / PLACES ** (1 / len(reach)))
    )
    prior = -((places / spread) ** 2).sum(1, dtype=np.float32) / 2
    evidence = np.zeros(product.shape, np.complex64)
    for pair in np.unique(network.pair):
        links = np.flatnonzero((network.pair == pair) & (product != 0))
        links = links[sample(len(links), WITNESSES)]
        evidence.flat[links] = CONCENTRATION * np.sign(product.flat[links]) / max(len(links), 1)
    # What each end expects of a link's phasor: at first little, as its place is unknown.
    from_tx, from_rx = np.full((2, *product.shape), 0.3, np.complex64)
    ends = []
    for radio in range(radios):
        side = (network.radio[:n, None] == radio) * 1 - (network.radio[n:] == radio)
        own = np.nonzero(side * (evidence != 0))
        turn = rough_phasor(network.wavenumber.mean() * ray[own] @ places.T)
        ends.append((own, side[own] > 0, turn))
    shift, phase = np.zeros((radios, places.shape[1])), np.zeros(radios)
    for _ in range(SWEEPS):
        for radio, (own, sends, turn) in enumerate(ends):
            # A receiver's clock turns its links the other way.
            heard = np.where(
                sends, evidence[own] * from_rx[own], (evidence[own] * from_tx[own]).conj()
            )
            focus = heard @ turn
            others = focus - heard[:, None] * turn
            # Amos's close bound: I₁(x) / I₀(x) = x / (½ + root), and log I₀ is its integral.
            root = np.sqrt(others.real**2 + others.imag**2 + 2.25)
            belief = softmax(prior + root - np.log(root + 0.5) / 2, axis=1) / (root + 0.5)
            message = (belief * others.conj() * turn).sum(1)
            from_tx[own] = np.where(sends, message, from_tx[own])
            from_rx[own] = np.where(sends, from_rx[own], message.conj())
            best = (prior + np.abs(focus)).argmax()
            shift[radio], phase[radio] = places[best], -np.angle(focus[best])
    return shift, phase


def bearing_error(network: Network, product: Complex) -> float:
    """Metres by which the radios seem misplaced, from where their arrays see the direct paths."""
    aside, seen = np.linspace(-1, 1, 201) * np.median(network.baseline) / 2, []
    for pair in np.unique(network.pair):
        tx, rx = np.nonzero((network.pair == pair) & (product != 0))
        if len(tx) > 1 and network.radio[tx[0]] != network.radio[network.n_tx + rx[0]]:
            ray = (network.tx[tx] - network.rx[rx])[:, :2] @ [1, 1j]
            turn = network.wavenumber.mean() * (ray / ray.mean()).imag
            seen.append(
                aside[np.abs(rough_phasor(np.outer(aside, turn)) @ product[tx, rx]).argmax()]
            )
    # Both ends of a path add their error, and the median of |x| is 0.67 standard deviations.
    return float(np.median(np.abs(seen or 0.0))) / 0.67 / 2**0.5
