"""The paper's Algorithm 1 as printed, with a message on every edge and a dense matrix.

It is the reference that tests and the benchmark hold `MessagePassing` against. Users never run it.
"""

import numpy as np
from scipy.special import expit

from ..model.arrays import Complex, Points, Real
from ..model.geometry import SPEED_OF_LIGHT, Network
from ..model.threads import one_thread
from .prior import Prior


def dense_model(network: Network, points: Points) -> Complex:
    """Build the paper's matrices A, A_x and A_y entry by entry.

    It repeats the propagation formula on purpose, so that each form checks the other.

    Args:
        network: the nodes and frequencies.
        points: where each pixel is expanded, in metres, shape (pixel, axis).

    Returns:
        The matrices, shape (measurement, 1 + axes, pixel). The measurements count through
        (frequency, tx, rx).
    """
    to_tx = points - network.tx[:, None, None]
    to_rx = points - network.rx[None, :, None]
    d_tx, d_rx = np.linalg.norm(to_tx, axis=-1), np.linalg.norm(to_rx, axis=-1)
    frequency = network.frequency[:, None, None, None]
    wavelength = SPEED_OF_LIGHT / frequency
    loss = 4 * np.pi * d_tx * d_rx / wavelength
    a = np.exp(-2j * np.pi * frequency * (d_tx + d_rx) / SPEED_OF_LIGHT) / loss
    cosines = np.moveaxis(to_tx / d_tx[..., None] + to_rx / d_rx[..., None], -1, 0)
    blocks = [a, *(-2j * np.pi / wavelength * a * cosine for cosine in cosines)]
    return np.stack(blocks, axis=-2).reshape(-1, len(blocks), len(points))


def _log_normal(x: Complex | float, mean: Complex, variance: Real) -> Real:
    """Return the logarithm of the complex normal density."""
    return -(np.abs(x - mean) ** 2) / variance - np.log(np.pi * variance)


class PerEdge:
    """Algorithm 1 as it is printed, with messages of the shape (measurement, 1 + axes, pixel).

    Args:
        network: the nodes and frequencies.
        points: the pixels' centres in metres, shape (pixel, axis).
        prior: the prior of a pixel's coefficients.
        noise_variance: the noise variance of a channel estimate.
        damping: the share of each change of a message that is taken over. The text has 1.

    Attributes:
        activity: the probability that each pixel holds a scatterer, shape (pixel,).
        mean: the estimates of the coefficients, shape (1 + axes, pixel).
    """

    def __init__(
        self,
        network: Network,
        points: Points,
        prior: Prior,
        noise_variance: float,
        damping: float = 1.0,
    ):
        self.network, self.points, self.prior = network, points.copy(), prior
        self.noise_variance, self.damping = noise_variance, damping
        self.matrix = dense_model(network, points)
        self.prior_mean, self.prior_variance = prior.active_moments(points.shape[1])
        # Step 1.
        self.to_y_mean = np.broadcast_to(self.prior_mean, self.matrix.shape).copy()
        self.to_y_variance = np.broadcast_to(self.prior_variance, self.matrix.shape).copy()
        self.activity = np.full(len(points), prior.sparsity)
        self.mean = np.zeros(self.matrix.shape[1:], complex)

    @one_thread
    def step(self, data: Complex) -> None:
        """Make steps 3 to 5 and the estimates of step 6, on echoes of shape (frequency, tx, rx)."""
        a, eta = self.matrix, self.prior.sparsity
        mu, sigma2 = self.prior_mean, self.prior_variance
        # Step 3: from each measurement to each variable, given all the other variables.
        terms, powers = a * self.to_y_mean, np.abs(a) ** 2 * self.to_y_variance
        z = terms.sum((1, 2), keepdims=True) - terms
        v = powers.sum((1, 2), keepdims=True) - powers
        from_y_mean = (data.reshape(-1, 1, 1) - z) / a
        from_y_variance = (self.noise_variance + v) / np.abs(a) ** 2
        # Step 4: from each variable to its prior.
        variance = 1 / (1 / from_y_variance).sum(0)
        mean = variance * (from_y_mean / from_y_variance).sum(0)
        # Step 5: the weights k, from the evidence Z of the pixel's other variables.
        z0, z1 = _log_normal(0, mean, variance), _log_normal(mu, mean, sigma2 + variance)
        k0, k1 = np.log(1 - eta) + z0.sum(0) - z0, np.log(eta) + z1.sum(0) - z1
        cavity_variance = 1 / (1 / variance - 1 / from_y_variance)
        cavity_mean = cavity_variance * (mean / variance - from_y_mean / from_y_variance)
        product_variance = 1 / (1 / sigma2 + 1 / cavity_variance)
        product_mean = product_variance * (mu / sigma2 + cavity_mean / cavity_variance)
        w0 = k0 + _log_normal(0, cavity_mean, cavity_variance)
        w1 = k1 + _log_normal(mu, cavity_mean, sigma2 + cavity_variance)
        p = expit(w1 - w0)
        spread = p * product_variance + (p - p**2) * np.abs(product_mean) ** 2
        self.to_y_mean += self.damping * (p * product_mean - self.to_y_mean)
        self.to_y_variance += self.damping * (spread - self.to_y_variance)
        # Step 6: the support, and the posterior means on it.
        self.activity = expit(np.log(eta / (1 - eta)) + (z1 - z0).sum(0))
        posterior = (mu / sigma2 + mean / variance) / (1 / sigma2 + 1 / variance)
        self.mean = posterior * (self.activity > 0.5)

    def update_gradients(self) -> None:
        """Make the rest of step 6, which expands each active pixel about its estimated position."""
        active = self.activity > 0.5
        shift = (self.mean[1:, active] / self.mean[0, active]).real
        self.points[active] += shift.T
        self.matrix[..., active] = dense_model(self.network, self.points[active])
        self.to_y_mean[:, 1:, active] -= shift * self.to_y_mean[:, :1, active]
