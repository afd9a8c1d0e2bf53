"""Free-space propagation: equations (1) to (3) and (9), with α = 1 per metre."""

import numpy as np
from numpy.typing import DTypeLike
from scipy.spatial.distance import cdist

from .arrays import Complex, Points, Real
from .geometry import Network
from .threads import one_thread

NEAREST = 1e-3  # metres; keeps 1/d finite for a pixel on top of a node
DEEPEST_NULL = 0.05  # the least gain of an antenna, since no real one is deaf in any direction
RUN = 32  # subcarriers whose waves are worked out once, and then turned
EVEN = 1e-14  # the relative difference within which the steps between subcarriers are equal


def phasor(angle: Real, size: Real | None = None) -> Complex:
    """Return size · exp(j angle) in the precision of `angle`. It is faster than `np.exp`."""
    out = np.empty(angle.shape, np.result_type(angle.dtype, np.complex64))
    scale = 1 if size is None else size
    if out.dtype == np.complex64:
        cosine, sine = np.cos(angle), np.sin(angle)
    else:
        # In double precision NumPy vectorises neither of those, and one tangent gives both.
        tangent = np.tan(angle / 2)
        twice = 2 / (1 + tangent * tangent)
        cosine, sine = twice - 1, twice * tangent
    np.multiply(cosine, scale, out=out.real)
    np.multiply(sine, scale, out=out.imag)
    return out


def rough_phasor(angle: Real) -> Complex:
    """Return exp(j angle) in single precision, however many turns `angle` makes."""
    turns = angle * (0.5 / np.pi)
    turns -= np.rint(turns)
    return phasor(np.multiply(turns, 2 * np.pi, dtype=np.float32))


def plane_wave(wavenumber: Real, distance: Real, size: Real | None = None) -> Complex:
    """Return size · exp(-j k d), shape (frequency, *distance.shape)."""
    k = wavenumber
    if len(k) < 2 * RUN or np.ptp(np.diff(k)) > EVEN * k.max():
        return phasor(np.multiply.outer(-k, distance), size)
    # On even steps, each run of subcarriers is the first one, turned as a whole.
    runs = phasor(np.multiply.outer(-k[::RUN], distance), size)[:, None]
    wave = runs * phasor(np.multiply.outer(k[0] - k[:RUN], distance))
    return wave.reshape(-1, *distance.shape)[: len(k)]


def spherical_wave(distance: Real, wavenumber: Real, gain: Real) -> Complex:
    """Return gain · exp(-j k d) / d in the precision of d, shape (frequency, *distance.shape)."""
    angle = np.multiply.outer(-wavenumber.astype(distance.dtype), distance)
    return phasor(angle, np.multiply.outer(gain.astype(distance.dtype), 1 / distance))


def distances(nodes: Points, points: Points) -> Real:
    """Return the metres from each node to each point, shape (node, point)."""
    return np.maximum(cdist(nodes, points), NEAREST)


def directions(nodes: Points, points: Points, axes: int) -> Real:
    """Return the derivative of `distances` along a point's first axes, (axis, node, point)."""
    apart = np.subtract(points.T[:axes, None], nodes.T[:axes, :, None], order="C")
    return apart / distances(nodes, points)


def lobe(pattern: Real, direction: Real) -> Real:
    """Return an antenna's gain 1 + g · u along unit vectors, with the axes of space last."""
    return np.maximum(1 + np.vecdot(pattern, direction), DEEPEST_NULL)


def path_gain(network: Network) -> Real:
    """Return λ / 4π in metres, the factor that every path carries once, shape (frequency,)."""
    return 0.5 / network.wavenumber


def legs(network: Network, points: Points, dtype: DTypeLike = np.float64) -> Complex:
    """Return each node's leg of a bounce off each point.

    The gain of the bounce is the product of a transmitter's leg and a receiver's, λ / (4π d₁ d₂) ·
    exp(-j k (d₁ + d₂)). So each leg carries the root of λ / 4π.

    Args:
        network: the nodes and frequencies.
        points: the points' positions in metres, shape (point, axis).
        dtype: the real type whose precision is used.

    Returns:
        The complex legs, shape (frequency, node, point).
    """
    distance = distances(network.nodes, points).astype(dtype, copy=False)
    return spherical_wave(distance, network.wavenumber, np.sqrt(path_gain(network)))


def join_legs(leg: Complex, amplitude: Complex, n_tx: int) -> Complex:
    """Return T diag(x) Rᵀ on each subcarrier. `amplitude` is (point,) or (frequency, point)."""
    return (leg[:, :n_tx] * amplitude[..., None, :]) @ leg[:, n_tx:].mT


@one_thread
def echoes(network: Network, points: Points, amplitude: Complex) -> Complex:
    """Return the channel that point scatterers cause.

    Args:
        network: the nodes and frequencies.
        points: the scatterers' positions in metres, shape (point, axis).
        amplitude: the complex reflectivities in metres, shape (point,) or (frequency, point).

    Returns:
        The channel, shape (frequency, tx, rx).

    Example:
        >>> import numpy as np
        >>> from nlosync.model.geometry import Network
        >>> from nlosync.model.propagation import echoes
        >>> pair = Network(np.array([[0.0, 2]]), np.array([[3.0, 0]]), np.array([1e9]))
        >>> size = abs(echoes(pair, np.zeros((1, 2)), np.ones(1))).item()
        >>> bool(np.isclose(size, pair.wavelength / (4 * np.pi * 2 * 3)))
        True
    """
    return join_legs(legs(network, points), amplitude, network.n_tx)


def direct_paths(network: Network, los: Real) -> Complex:
    """Return the direct paths in free space, λ / (4π d) · exp(-j k d).

    Args:
        network: the nodes and frequencies.
        los: which links have a direct path, shape (tx, rx).

    Returns:
        The channel, shape (frequency, tx, rx), with zeros on the other links.
    """
    distance = np.maximum(network.baseline, NEAREST)
    wave = plane_wave(network.wavenumber, distance, np.asarray(los, bool) / distance)
    wave.view(float)[:] *= path_gain(network)[:, None, None]
    return wave
