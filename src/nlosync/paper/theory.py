"""The predictions of the paper's analysis section, and the quantities that they predict."""

import numpy as np
from numpy.typing import ArrayLike

from ..model.arrays import Complex, Mask, Points, Real
from ..model.clocks import incidence, laplacian
from ..model.geometry import Network
from ..model.observation import energy
from ..model.propagation import echoes, legs
from .operator import OffGridOperator


def slope(x: ArrayLike, y: ArrayLike) -> float:
    """The exponent of the power law that fits best."""
    return float(np.polyfit(np.log(x), np.log(y), 1)[0])


def paper_imaging_error(
    noise_variance: float, count: int, pixels: int, links: int, subcarriers: int
) -> float:
    """σ² η log N / (M K), to which the paper holds E‖x̂ - x‖² proportional."""
    return float(noise_variance * count / pixels * np.log(pixels) / (links * subcarriers))


def oracle_imaging_error(network: Network, support: Points, noise_variance: float) -> float:
    """σ² tr (AᴴA)⁻¹ on the true support: E‖x̂ - x‖² of least squares that knows the pixels."""
    tx, rx = np.split(legs(network, support), [network.n_tx], axis=1)
    gram = ((tx.conj().mT @ tx) * (rx.conj().mT @ rx)).sum(0)
    return noise_variance * float(np.trace(np.linalg.inv(gram)).real)


def node_phase_covariance(channel: Complex, noise_variance: float) -> Real:
    """The paper's (Gᵀ Σ⁻¹ G)⁻¹ given the channel, (frequency, node, node).

    The pseudo-inverse stands in for fixing a reference node. Missing links are zeros.
    """
    return np.linalg.pinv(
        laplacian(2 * np.abs(channel) ** 2 / noise_variance), hermitian=True, rtol=1e-11
    )


def link_rmse(node_variance: Real, n_tx: int) -> float:
    """The bound on `phase_rmse`, from the variance of each node's phase about its side's mean."""
    return float(np.sqrt(node_variance[:, :n_tx].mean() + node_variance[:, n_tx:].mean()))


def paper_phase_variance(links: Mask, noise_variance: float, count: int) -> float:
    """σ² / ``|A|`` · (GᵀG)⁻¹, averaged over the nodes: the paper's bound, up to a factor."""
    return (
        noise_variance
        / count
        * float(np.diag(np.linalg.pinv(laplacian(1.0 * links), hermitian=True)).mean())
    )


def phase_error_noise(channel: Complex, link_variance: Real | float) -> float:
    """E[Δφ²] ``|h|²``, the noise that small phase errors add, averaged over the channel."""
    return float(np.mean(link_variance * np.abs(channel) ** 2))


def refined_link_variance(channel: Complex, noise_variance: float) -> Real:
    """[G J⁻¹ Gᵀ]ₘₘ, the variance of each link's phase after refinement, (frequency, tx, rx)."""
    matrix = incidence(np.ones(channel.shape[1:], bool))
    covariance = node_phase_covariance(channel, noise_variance)
    return ((matrix @ covariance) * matrix).sum(-1).reshape(channel.shape)


def paper_off_grid_error(pixel: float, wavelength: float, subcarriers: int) -> float:
    """d⁴ / (K λ⁴), to which the paper holds the off-grid error's variance proportional."""
    return (pixel / wavelength) ** 4 / subcarriers


def taylor_error(network: Network, centre: Real, offset: Real) -> float:
    """The energy that the first-order model misses of one scatterer's echo, over the echo's."""
    operator = OffGridOperator(network, centre[None], len(offset), np.float64)
    exact = echoes(network, (centre + offset)[None], np.ones(1))
    return energy(operator.forward(np.r_[1, offset][:, None]) - exact) / energy(exact)
