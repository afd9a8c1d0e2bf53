"""A band of many subcarriers as a few, with nothing lost of the echoes from the region.

Once a link's clocks are taken out, its echoes have short delays, and so its channel is a
polynomial of low degree in the frequency. That is fixed by its values at the nodes of the Gaussian
quadrature for the measured subcarriers. With the quadrature's weights, sums over those few
frequencies equal sums over the band, and the noise stays white.
"""

from dataclasses import replace

import numpy as np
from scipy.special import jv

from ..model.arrays import Complex, Mask, Real
from ..model.clocks import link_phase
from ..model.geometry import Network, Region
from ..model.observation import Observation, energy
from ..model.propagation import plane_wave
from .instrument import Errors, Instrument

LOST = 1e-4  # the share of its amplitude that an echo with the most extreme delay may lose
WORTH_COMPRESSING = 0.6  # the largest share of a link's subcarriers that compression may leave
GRAM_RIDGE = 1e-13  # a relative ridge, for links with fewer subcarriers than polynomial terms


def compress(
    observation: Observation,
    instrument: Instrument,
    clocks: Errors,
    region: Region,
    farthest: float = 0.0,
) -> Observation:
    """Return the same measurement at fewer frequencies, or itself if that would save little.

    `clocks` must be right to about one tap. Paths over the region are kept, and with `farthest`
    all that are up to so many metres long.
    """
    network, frequency = observation.network, observation.network.frequency
    if not instrument.spacing:
        return observation
    middle, reach = _window(network, region, bool(observation.los.any() or farthest), farthest)
    size = _terms(network, reach)
    seen = observation.seen.reshape(len(frequency), -1)
    weight = seen if observation.weight is None else seen * observation.weight.reshape(seen.shape)
    counts = seen.sum(0)
    if size > WORTH_COMPRESSING * np.median(counts[counts > 0]):
        return observation

    nodes, lagrange = _quadrature(instrument, frequency, weight.mean(1), size)
    few = replace(network, frequency=nodes)
    path = middle + _clock_paths(network, instrument, clocks)
    bends = {e: v for e, v in clocks.items() if e.effect == "phase" and e.degree > 1}

    def delay(at: Network, sign: int) -> Complex:
        """Return the factor that gives each link its middle delay, or with -1 takes it out."""
        wave = plane_wave(at.wavenumber, sign * path)
        if bends:
            wave *= instrument.factor({e: sign * v for e, v in bends.items()}, at.frequency)
        return wave

    slow = delay(network, -1).reshape(seen.shape)
    slow *= observation.csi.reshape(seen.shape)
    values, precision, explained = _fitted(slow, seen, weight, lagrange)
    # What the polynomials leave is noise, and echoes from far beyond the region.
    left = max(energy(observation.data) - explained, 0) / np.maximum(counts - size, 0).sum()
    precision = precision.reshape(few.shape)
    return Observation(
        few,
        csi=values.reshape(few.shape) * delay(few, 1),
        seen=precision > 0,
        los=observation.los,
        noise_variance=observation.noise_variance or left,
        weight=precision,
    )


def _window(network: Network, region: Region, los: bool, least: float) -> tuple[Real, float]:
    """Return the middle of each link's path lengths, and how far any lies from it, in metres."""
    n, (nearest, farthest) = network.n_tx, region.reach(network.nodes)
    shortest = network.baseline if los else nearest[:n, None] + nearest[n:]
    longest = np.maximum(farthest[:n, None] + farthest[n:], least)
    return (shortest + longest) / 2, float((longest - shortest).max()) / 2


def _terms(network: Network, reach: float) -> int:
    """Return the terms of a polynomial that can hold paths within `reach` metres of the middle."""
    # exp(j ω x) has Chebyshev coefficients of size Jₙ(ω). A tap of margin adds π to ω.
    omega = np.ptp(network.wavenumber) / 2 * reach + np.pi
    orders = np.arange(int(omega), len(network.frequency) + int(omega))
    return int(orders[(np.abs(jv(orders, omega)) < LOST).argmax()])


def _quadrature(
    instrument: Instrument, frequency: Real, weight: Real, size: int
) -> tuple[Real, Real]:
    """Return the Gaussian quadrature's nodes for these weighted frequencies, in hertz.

    Lagrange's polynomials come with them, shape (frequency, node). Each is 1 at one node and 0 at
    the others.
    """
    basis = instrument.basis(frequency, size)
    orthonormal, triangle = np.linalg.qr(np.sqrt(weight)[:, None] * basis)
    nodes, vectors = np.linalg.eigh(orthonormal.T @ (frequency[:, None] * orthonormal))
    coefficients = np.linalg.solve(triangle, vectors)
    at_own_node = np.vecdot(instrument.basis(nodes, size), coefficients.T)
    return nodes, basis @ coefficients / at_own_node


def _clock_paths(network: Network, instrument: Instrument, clocks: Errors) -> Real:
    """Return the metres by which the clocks' timing seems to lengthen each link, shape (tx, rx)."""
    timing = {error: values for error, values in clocks.items() if error.degree == 1}
    ends = network.frequency[[0, -1]]
    phase = link_phase(instrument.total(timing, "phase", ends), network.n_tx)
    phase += instrument.total(timing, "phase", ends, links=True)
    return (phase[1] - phase[0]) / np.ptp(network.wavenumber)


def _fitted(csi: Complex, seen: Mask, weight: Real, lagrange: Real) -> tuple[Complex, Real, float]:
    """Fit a polynomial to each column of `csi`, which has the shape (frequency, link).

    Returns:
        The polynomials' values at the quadrature's nodes and the precision of those, each of the
        shape (node, link), and the energy that they explain.
    """
    size, counts = lagrange.shape[1], seen.sum(0)
    values, precision = np.zeros((size, len(counts)), complex), np.zeros((size, len(counts)))
    # Links with the same gaps share their normal equations.
    patterns: dict[bytes, list[int]] = {}
    for link in np.flatnonzero(counts).tolist():
        gaps = seen[:, link].tobytes() if counts[link] < len(seen) else b""
        patterns.setdefault(gaps, []).append(link)
    explained = 0.0
    for links in patterns.values():
        rows = lagrange.T * weight[:, links[0]]
        gram = rows @ lagrange
        covariance = np.linalg.inv(gram + GRAM_RIDGE * gram.max() * np.eye(size))
        if 2 * len(links) > len(counts):  # a product with all links is faster than a copy of these
            matched = (rows @ csi.view(float)).view(complex)[:, links]
        else:
            matched = (rows @ csi.take(links, 1).view(float)).view(complex)
        values[:, links] = covariance @ matched
        explained += np.vdot(matched, values[:, links]).real
        precision[:, links] = 1 / np.diag(covariance)[:, None]
    return values, precision, explained
