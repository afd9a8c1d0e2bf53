"""The Bernoulli-Gaussian prior of equations (32) to (34), and the posterior of (47) to (52)."""

from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
from scipy.special import expit, logit

from ..model.arrays import Complex, Real

PAPER_MEAN, PAPER_STD = 1.0, 0.1  # the mean and deviation of an active pixel's amplitude
NOTHING_ACTIVE = 1e-3  # expected scatterers, from which nothing can be learned
DENSEST = 0.1  # the largest share of active pixels that is ever learned


class Posterior(NamedTuple):
    """The posterior of each pixel's coefficients, which are its amplitude x and each offset term s.

    Attributes:
        activity: the probability that a coefficient is not zero, shape (1 + axes, pixel), or (1,
            pixel) if a pixel's coefficients share it.
        mean: a coefficient's mean if it is not zero, shape (1 + axes, pixel).
        variance: a coefficient's variance if it is not zero, of the same shape.
    """

    activity: Real
    mean: Complex
    variance: Real

    def moments(self) -> tuple[Complex, Real]:
        """Return the coefficients' unconditional means and variances, each (1 + axes, pixel)."""
        spread = (1 - self.activity) * np.abs(self.mean) ** 2
        return self.activity * self.mean, self.activity * (self.variance + spread)


@dataclass(frozen=True)
class Prior:
    """The Bernoulli-Gaussian prior of a pixel.

    Attributes:
        sparsity: the probability that a pixel holds a scatterer, the paper's η.
        mean: the mean of such a pixel's complex amplitude x, in metres.
        std: the standard deviation of x, in metres.
        offset_std: the standard deviation of each offset term s = x · offset, whose mean is zero,
            in square metres.

    Raises:
        ValueError: unless the sparsity lies between 0 and 1, and the deviations are positive.
    """

    sparsity: float
    mean: complex
    std: float
    offset_std: float

    def __post_init__(self) -> None:
        if not (0 < self.sparsity < 1 and self.std > 0 and self.offset_std > 0):
            raise ValueError(f"a prior needs 0 < sparsity < 1 and positive spreads: {self}")

    @classmethod
    def paper(cls, pixel: float, sparsity: float = 0.02) -> "Prior":
        """Return the paper's prior, with amplitudes of 1 ± 0.1, for pixels `pixel` metres wide.

        `sparsity` is the probability that a pixel is active, which the paper leaves open.
        """
        return cls(sparsity, PAPER_MEAN, PAPER_STD, pixel / 2)

    def scaled(self, factor: float) -> "Prior":
        """Return the prior for data that have been multiplied by `factor`."""
        sizes = {name: getattr(self, name) * factor for name in ("mean", "std", "offset_std")}
        return replace(self, **sizes)

    def active_moments(self, axes: int) -> tuple[Complex, Real]:
        """Return the mean and the variance of an active pixel's coefficients, (1 + axes, 1)."""
        mean = np.array([self.mean] + [0] * axes, complex)
        return mean[:, None], np.array([self.std] + [self.offset_std] * axes)[:, None] ** 2

    def posterior(self, value: Complex, precision: Real, shared_support: bool) -> Posterior:
        """Combine the prior with a noisy view of each coefficient.

        Args:
            value: each coefficient as it is seen, shape (1 + axes, pixel).
            precision: the inverse variance of the Gaussian noise on it, of the same shape.
            shared_support: whether a pixel's coefficients are active together.

        Returns:
            Each coefficient's probability of being active, and its mean and variance if it is.
        """
        mean, variance = self.active_moments(len(value) - 1)
        ratio = 1 + variance * precision
        # log Z(1) / Z(0) of (40) and (41): the evidence that one coefficient gives for its pixel.
        evidence = precision * (np.abs(value) ** 2 - np.abs(value - mean) ** 2 / ratio)
        evidence -= np.log(ratio)
        if shared_support:
            evidence = evidence.sum(0, keepdims=True)
        activity = expit(evidence + logit(self.sparsity))
        return Posterior(activity, (mean + variance * precision * value) / ratio, variance / ratio)

    def learned(self, posterior: Posterior) -> "Prior":
        """Make one step of expectation maximization on the sparsity and the amplitudes' scale."""
        activity = posterior.activity[0]
        if activity.sum() < NOTHING_ACTIVE:
            return self
        power = np.abs(posterior.mean[0] - self.mean) ** 2 + posterior.variance[0]
        factor = np.sqrt(activity @ power / activity.sum()) / self.std
        half_a_scatterer = min(0.5 / len(activity), DENSEST)
        sparsity = np.clip(activity.mean(), half_a_scatterer, DENSEST)
        return replace(self.scaled(float(factor)), sparsity=float(sparsity))
