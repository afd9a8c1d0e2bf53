"""The Bernoulli-Gaussian prior of equations (32) to (34), and the posterior of (47) to (52)."""

from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
from scipy.special import expit, logit

from ..model.arrays import Complex, Real


class Posterior(NamedTuple):
    """Per coefficient, (1 + axes, pixel): P(active), and the moments given that it is."""

    activity: Real
    mean: Complex
    variance: Real

    def moments(self) -> tuple[Complex, Real]:
        """The unconditional mean and variance."""
        spread = (1 - self.activity) * np.abs(self.mean) ** 2
        return self.activity * self.mean, self.activity * (self.variance + spread)


@dataclass(frozen=True)
class Prior:
    """A pixel is active with probability `sparsity`; then x ~ CN(mean, std²).

    Each s = x · offset is then CN(0, offset_std²).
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
        """The paper's values. It leaves the sparsity open."""
        return cls(sparsity, 1.0, 0.1, pixel / 2)

    def scaled(self, factor: float) -> "Prior":
        return Prior(self.sparsity, self.mean * factor, self.std * factor, self.offset_std * factor)

    def active_moments(self, axes: int) -> tuple[Complex, Real]:
        """Mean and variance of an active pixel's coefficients, (1 + axes, 1)."""
        mean = np.array([self.mean] + [0] * axes, complex)
        return mean[:, None], np.array([self.std] + [self.offset_std] * axes)[:, None] ** 2

    def posterior(self, value: Complex, precision: Real, shared_support: bool) -> Posterior:
        """Given each coefficient seen as `value` in Gaussian noise of this `precision`."""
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
        """One step of expectation maximisation on the sparsity and the amplitude scale."""
        activity = posterior.activity[0]
        if activity.sum() < 1e-3:
            return self
        power = np.abs(posterior.mean[0] - self.mean) ** 2 + posterior.variance[0]
        factor = np.sqrt(activity @ power / activity.sum()) / self.std
        sparsity = np.clip(activity.mean(), 0.5 / max(len(activity), 5), 0.1)
        return replace(self.scaled(float(factor)), sparsity=float(sparsity))
