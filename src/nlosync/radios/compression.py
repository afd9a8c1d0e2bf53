"""A band of many subcarriers as a few, with nothing lost of the echoes from the region.

Once a link's clocks are taken out, its echoes have short delays, and so its channel is a
polynomial of low degree in the frequency. That is fixed by its values at the nodes of the Gaussian
quadrature for the measured subcarriers. With the quadrature's weights, sums over those few
frequencies equal sums over the band, and the noise stays white.
"""

from dataclasses import replace

import numpy as np
from scipy.special import jv

from ..model.arrays import Complex, Real
from ..model.clocks import link_phase
from ..model.geometry import Network, Region
from ..model.observation import Observation, energy
from ..model.propagation import plane_wave
from .instrument import Errors, Instrument

LOST = 1e-4  # of the amplitude of an echo with the most extreme delay


def _window(network: Network, region: Region, los: bool) -> tuple[Real, float]:
    """The middle of each link's path lengths, and how far any lies from it, in metres."""
    n, (nearest, farthest) = network.n_tx, region.reach(network.nodes)
    shortest = network.baseline if los else nearest[:n, None] + nearest[n:]
    longest = farthest[:n, None] + farthest[n:]
    return (shortest + longest) / 2, float((longest - shortest).max()) / 2


def compress(
    observation: Observation, instrument: Instrument, clocks: Errors, region: Region
) -> Observation:
    """The same measurement at fewer frequencies. `clocks` must be right to about one tap."""
    network, frequency = observation.network, observation.network.frequency
    if not instrument.spacing:
        return observation
    middle, reach = _window(network, region, bool(observation.los.any()))
    # exp(j ω x) has Chebyshev coefficients of size Jₙ(ω). A tap of margin adds π to ω.
    turn = np.ptp(network.wavenumber) / 2 * reach + np.pi
    orders = np.arange(int(turn), len(frequency) + int(turn))
    size = int(orders[(np.abs(jv(orders, turn)) < LOST).argmax()])
    seen = observation.seen.reshape(len(frequency), -1)
    weight = seen if observation.weight is None else seen * observation.weight.reshape(seen.shape)
    counts = seen.sum(0)
    if size > 0.6 * np.median(counts[counts > 0]):
        return observation

    root = np.sqrt(weight.mean(1))[:, None]
    polynomials, triangle = np.linalg.qr(root * instrument.basis(frequency, size))
    nodes, vectors = np.linalg.eigh(polynomials.T @ (frequency[:, None] * polynomials))
    few = replace(network, frequency=nodes)
    # Each column is 1 at one node and 0 at the others.
    lagrange = np.linalg.solve(triangle, vectors)
    lagrange = (
        instrument.basis(frequency, size)
        @ lagrange
        / np.vecdot(instrument.basis(nodes, size), lagrange.T)
    )

    # A clock's timing acts as a longer path, and its phase is the polynomial's to take.
    timing = {error: values for error, values in clocks.items() if error.degree == 1}
    ends, n = frequency[[0, -1]], network.n_tx
    late = link_phase(instrument.total(timing, "phase", ends), n)
    late += instrument.total(timing, "phase", ends, links=True)
    path = middle + (late[1] - late[0]) / np.ptp(network.wavenumber)
    bends = {e: v for e, v in clocks.items() if e.effect == "phase" and e.degree > 1}

    def delayed(at: Network, sign: int) -> Complex:
        wave = plane_wave(at.wavenumber, sign * path)
        if bends:
            wave *= instrument.factor({e: sign * v for e, v in bends.items()}, at.frequency)
        return wave

    slow = delayed(network, -1).reshape(seen.shape)
    slow *= observation.csi.reshape(seen.shape)
    values, precision = np.zeros((size, len(counts)), complex), np.zeros((size, len(counts)))
    patterns: dict[bytes, list[int]] = {}
    for link in np.flatnonzero(counts).tolist():
        gaps = seen[:, link].tobytes() if counts[link] < len(seen) else b""
        patterns.setdefault(gaps, []).append(link)
    explained = 0.0
    for links in patterns.values():
        rows = lagrange.T * weight[:, links[0]]
        gram = rows @ lagrange
        covariance = np.linalg.inv(gram + 1e-13 * gram.max() * np.eye(size))
        if 2 * len(links) > len(counts):  # a product with all links is faster than a copy of these
            matched = (rows @ slow.view(float)).view(complex)[:, links]
        else:
            matched = (rows @ slow.take(links, 1).view(float)).view(complex)
        values[:, links] = covariance @ matched
        explained += np.vdot(matched, values[:, links]).real
        precision[:, links] = 1 / np.diag(covariance)[:, None]
    # What the polynomials leave is noise, and echoes from far beyond the region.
    left = max(energy(observation.data) - explained, 0) / np.maximum(counts - size, 0).sum()
    return Observation(
        few,
        values.reshape(few.shape) * delayed(few, 1),
        precision.reshape(few.shape) > 0,
        observation.los,
        observation.noise_variance or left,
        precision.reshape(few.shape),
    )
