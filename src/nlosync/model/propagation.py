"""Free-space propagation, with the paper's normalisation α = 1 per metre."""

import numpy as np
from numpy.typing import DTypeLike
from scipy.spatial.distance import cdist

from .arrays import Complex, Points, Real
from .geometry import Network

NEAREST = 1e-3  # metres; keeps 1/d finite for a pixel on top of a node


def phasor(angle: Real) -> Complex:
    """exp(j angle) in the precision of `angle`; several times as fast as `np.exp` in single."""
    out = np.empty(angle.shape, np.result_type(angle.dtype, np.complex64))
    out.real, out.imag = np.cos(angle), np.sin(angle)
    return out


def spherical_wave(distance: Real, wavenumber: Real) -> Complex:
    """exp(-j k d) / d in the precision of `distance`. Returns (frequency, *distance.shape)."""
    wave = phasor(np.multiply.outer(-wavenumber.astype(distance.dtype), distance))
    wave *= 1 / distance
    return wave


def distances(nodes: Points, points: Points) -> Real:
    """Metres from each node to each point, (node, point)."""
    return np.maximum(cdist(nodes, points), NEAREST)


def directions(nodes: Points, points: Points, axes: int) -> Real:
    """The derivative of `distances` along each of a point's first axes, (axis, node, point)."""
    return (points.T[:axes, None] - nodes.T[:axes, :, None]) / distances(nodes, points)


def path_gain(network: Network) -> Real:
    """λ / 4π, the factor that every path carries once, (frequency,)."""
    return 0.5 / network.wavenumber


def legs(network: Network, points: Points, dtype: DTypeLike = np.float64) -> Complex:
    """Each node's leg of a bounce off each point, (frequency, node, point).

    The gain of the bounce is the product of a transmitter's leg and a receiver's,
    λ / (4π d₁ d₂) · exp(-j k (d₁ + d₂)), so each leg carries the root of `path_gain`.
    """
    wave = spherical_wave(distances(network.nodes, points).astype(dtype), network.wavenumber)
    wave *= np.sqrt(path_gain(network)).astype(dtype)[:, None, None]
    return wave


def join_legs(leg: Complex, amplitude: Complex, n_tx: int) -> Complex:
    """T diag(x) Rᵀ on each subcarrier. `amplitude` is (point,) or (frequency, point)."""
    return (leg[:, :n_tx] * amplitude[..., None, :]) @ leg[:, n_tx:].mT


def echoes(network: Network, points: Points, amplitude: Complex) -> Complex:
    """The channel that point scatterers cause, (frequency, tx, rx)."""
    return join_legs(legs(network, points), amplitude, network.n_tx)


def direct_paths(network: Network, los: Real) -> Complex:
    """λ / (4π d) · exp(-j k d) where `los` is true and zero elsewhere, (frequency, tx, rx)."""
    channel = np.zeros(network.shape, complex)
    visible = np.asarray(los, bool)
    wave = spherical_wave(np.maximum(network.baseline[visible], NEAREST), network.wavenumber)
    channel[:, visible] = wave * path_gain(network)[:, None]
    return channel
