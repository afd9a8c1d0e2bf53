"""The predictions of the paper's analysis section, and the quantities that they predict."""

import numpy as np
from numpy.typing import ArrayLike

from ..model.arrays import Complex, Mask, Points, Real
from ..model.clocks import incidence, laplacian
from ..model.geometry import Network
from ..model.observation import energy
from ..model.propagation import echoes, legs
from ..model.threads import one_thread
from .operator import OffGridOperator

UNOBSERVABLE = 1e-11  # an eigenvalue under this share of the largest is the nodes' common phase


def slope(x: ArrayLike, y: ArrayLike) -> float:
    """Return the exponent p of y ∝ xᵖ, fitted by least squares on the logarithms.

    Both `x` and `y` are positive, shape (point,).
    """
    return float(np.polyfit(np.log(x), np.log(y), 1)[0])


def paper_imaging_error(
    noise_variance: float, count: int, pixels: int, links: int, subcarriers: int
) -> float:
    """Evaluate the paper's scaling law for the imaging error, σ² η log N / (M K).

    Args:
        noise_variance: the noise variance of a channel estimate, σ².
        count: the number of scatterers, η N.
        pixels: the number of pixels, N.
        links: the number of links, M.
        subcarriers: the number of subcarriers, K.

    Returns:
        The value to which the paper holds E‖x̂ - x‖² proportional.
    """
    return float(noise_variance * count / pixels * np.log(pixels) / (links * subcarriers))


@one_thread
def oracle_imaging_error(network: Network, support: Points, noise_variance: float) -> float:
    """Return the imaging error of least squares that knows the scatterers' pixels.

    Args:
        network: the nodes and frequencies.
        support: the scatterers' positions in metres, shape (scatterer, axis).
        noise_variance: the noise variance of a channel estimate, σ².

    Returns:
        E‖x̂ - x‖² = σ² tr (AᴴA)⁻¹, in square metres.
    """
    tx, rx = np.split(legs(network, support), [network.n_tx], axis=1)
    gram = ((tx.conj().mT @ tx) * (rx.conj().mT @ rx)).sum(0)
    return noise_variance * float(np.trace(np.linalg.inv(gram)).real)


@one_thread
def node_phase_covariance(channel: Complex, noise_variance: float) -> Real:
    """Return the paper's bound on the node phases, (Gᵀ Σ⁻¹ G)⁻¹, for a known channel.

    The pseudo-inverse stands in for fixing a reference node.

    Args:
        channel: the clean channel, shape (frequency, tx, rx), with zeros for missing links.
        noise_variance: the noise variance of a channel estimate.

    Returns:
        The covariance in square radians, shape (frequency, node, node).
    """
    information = laplacian(2 * np.abs(channel) ** 2 / noise_variance)
    return np.linalg.pinv(information, hermitian=True, rtol=UNOBSERVABLE)


def link_rmse(node_variance: Real, n_tx: int) -> float:
    """Turn a bound on the node phases into one on `phase_rmse`.

    Args:
        node_variance: the variance of each node's phase about its side's mean, in square radians,
            shape (frequency, node).
        n_tx: the number of transmitters.

    Returns:
        The root mean square error of a link's phase, in radians.
    """
    return float(np.sqrt(node_variance[:, :n_tx].mean() + node_variance[:, n_tx:].mean()))


def paper_phase_variance(links: Mask, noise_variance: float, count: int) -> float:
    """Evaluate the paper's scaling law for the variance of a node's phase.

    Args:
        links: which links there are, shape (tx, rx).
        noise_variance: the noise variance of a channel estimate, σ².
        count: the number of scatterers, ``|A|``.

    Returns:
        The mean over the nodes of σ² / ``|A|`` · (GᵀG)⁻¹, which holds up to a factor.
    """
    inverse = np.linalg.pinv(laplacian(1.0 * links), hermitian=True)
    return noise_variance / count * float(np.diag(inverse).mean())


def phase_error_noise(channel: Complex, link_variance: Real | float) -> float:
    """Return the variance of the noise that small phase errors add to a channel h.

    Args:
        channel: the clean channel, shape (frequency, tx, rx).
        link_variance: the variance of the phase errors in square radians, as one number or one for
            each entry.

    Returns:
        The variance E[Δφ²] ``|h|²``, averaged over the channel.
    """
    return float(np.mean(link_variance * np.abs(channel) ** 2))


def refined_link_variance(channel: Complex, noise_variance: float) -> Real:
    """Return the variance of each link's phase after refinement, [G J⁻¹ Gᵀ]ₘₘ.

    Args:
        channel: the clean channel, shape (frequency, tx, rx).
        noise_variance: the noise variance of a channel estimate.

    Returns:
        The variances in square radians, of the channel's shape.
    """
    matrix = incidence(np.ones(channel.shape[1:], bool))
    covariance = node_phase_covariance(channel, noise_variance)
    return ((matrix @ covariance) * matrix).sum(-1).reshape(channel.shape)


def paper_off_grid_error(pixel: float, wavelength: float, subcarriers: int) -> float:
    """Evaluate the paper's scaling law for the off-grid error, d⁴ / (K λ⁴).

    Args:
        pixel: the side of a pixel in metres, d.
        wavelength: the wavelength in metres, λ.
        subcarriers: the number of subcarriers, K.

    Returns:
        The value to which the paper holds the error's variance proportional.
    """
    return (pixel / wavelength) ** 4 / subcarriers


def taylor_error(network: Network, centre: Real, offset: Real) -> float:
    """Measure how much of one scatterer's echo the first-order model misses.

    Args:
        network: the nodes and frequencies.
        centre: the point of expansion in metres, shape (axis,).
        offset: the scatterer's offset from `centre` in metres, shape (axis,).

    Returns:
        The energy that is missed, as a share of the echo's.
    """
    operator = OffGridOperator(network, centre[None], len(offset), np.float64)
    exact = echoes(network, (centre + offset)[None], np.ones(1))
    return energy(operator.forward(np.r_[1, offset][:, None]) - exact) / energy(exact)
