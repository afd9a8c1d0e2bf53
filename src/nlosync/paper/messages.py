"""Approximate message passing on the factored operator: steps 3 to 5 of Algorithm 1."""

import numpy as np

from ..model.arrays import Complex, Mask
from ..model.observation import energy
from ..model.threads import one_thread
from .operator import OffGridOperator
from .prior import Posterior, Prior

ASLEEP = 1e-9  # the probability of being active under which a pixel counts as empty
RUNAWAY = 1e3  # a prediction with this many times the data's energy has diverged
# The share of awake pixels beyond which picking them out costs more than it saves.
FEW_AWAKE = 1 / 4
NOISE_FLOOR = 1e-9  # the least noise over the data's power; single precision resolves no less


class MessagePassing:
    """The paper's message passing, with one message for each variable and each measurement.

    The paper has one for each edge, as in `per_edge`, and the two forms agree as the problem grows.
    Damping and the learned noise are additions, without which either form diverges here.

    Args:
        operator: the linear map from the pixels' coefficients to a channel.
        prior: the prior of a pixel's coefficients.
        seen: which entries of the channel were measured, shape (frequency, tx, rx).
        noise_variance: the noise variance to begin with.
        damping: the share of each change of a message that is taken over. Messages that diverge get
            half of it.
        shared_support: whether a pixel's coefficients are active together.
        noise_share: the factor on the learned noise. With None, the noise stays as it is given.
        least_damping: the limit under which the damping is not halved. Messages that diverge then
            explore under twice the share of the noise instead.

    Attributes:
        posterior: the posterior of the coefficients, after the latest step.
        mean: the coefficients' means, shape (1 + axes, pixel).
        variance: the coefficients' variances, of the same shape.
    """

    def __init__(
        self,
        operator: OffGridOperator,
        prior: Prior,
        seen: Mask,
        noise_variance: float,
        *,
        damping: float,
        shared_support: bool = True,
        noise_share: float | None = 1.0,
        least_damping: float = 0.0,
    ):
        self.operator, self.seen, self.damping = operator, seen, damping
        self.shared_support, self.noise_share = shared_support, noise_share
        self.exploring_share, self.least_damping = noise_share or 1.0, least_damping
        self.count = int(np.count_nonzero(seen))
        self._column_energy = operator.adjoint_variance(seen).astype(float)
        self._initial = prior, noise_variance
        self.restart()

    def restart(self) -> None:
        """Begin again from the prior's moments. The paper's start, every pixel active, diverges."""
        self.prior, self.noise_variance = self._initial
        operator, prior = self.operator, self.prior
        zeros = np.zeros((1 + operator.axes, len(operator.points)))
        mean, variance = prior.active_moments(operator.axes)
        self.posterior = Posterior(zeros[:1] + prior.sparsity, zeros + mean, zeros + variance)
        self.mean, self.variance = self.posterior.moments()
        self.anchor = self.mean.copy()
        """The damped mean, about which the next correction is taken."""
        self.score = np.zeros(self.seen.shape, complex)
        """The misfit of each measurement over its variance."""
        self._initial_energy = energy(operator.forward(self.mean)) + float(
            operator.forward_variance(self.variance).sum()
        )

    def explore(self) -> None:
        """From now on assume only a share of the learned noise, unless the scene is solved.

        It is solved if the residual could not hide half the echo of a typical scatterer. Without
        a shared support that is not enough, because small offsets wake only under a low noise.
        """
        faintest = abs(self.prior.mean) ** 2 * self._column_energy[0].min()
        if not self.shared_support or self.noise_variance * self.count > faintest / 2:
            self.noise_share = self.exploring_share

    @one_thread
    def settle(self, data: Complex) -> None:
        """Keep the image, but learn the noise anew, and from now on assume all of it.

        `data` holds the echoes, shape (frequency, tx, rx).
        """
        # From above, as at the start: messages diverge before a low estimate has caught up.
        self.noise_share, self.noise_variance = 1.0, energy(data) / self.count
        # The scores are misfits over the old variance. In the Onsager term they would overshoot.
        self.score[:] = 0

    def _back_off(self) -> None:
        """Answer a divergence with less damping, or with more noise while exploring."""
        if self.damping / 2 >= self.least_damping or self.exploring_share >= 1:
            self.damping /= 2
        else:
            self.exploring_share = min(2 * self.exploring_share, 1)
            self.noise_share = max(self.noise_share or 1, self.exploring_share)

    @one_thread
    def step(self, data: Complex) -> bool:
        """Make one iteration.

        Args:
            data: the echoes, shape (frequency, tx, rx).

        Returns:
            False if the messages have diverged. They then start again, with more caution.
        """
        operator, damping = self.operator, self.damping
        # After a few iterations nearly all pixels are empty to within rounding, and need no sum.
        awake = np.flatnonzero(self.posterior.activity.max(0) > ASLEEP)
        pixels = awake if len(awake) < FEW_AWAKE * len(operator.points) else slice(None)
        # Step 3: V and Z of equations (66) and (65), for all edges of a measurement at once.
        spread = operator.forward_variance(self.variance, pixels)
        # The Onsager term takes each measurement's own influence out of its prediction.
        predicted = operator.forward(self.mean, pixels) - spread * self.score
        if not energy(predicted * self.seen) < RUNAWAY * (energy(data) + self._initial_energy):
            self._back_off()
            self.restart()
            return False
        weight = self.seen / (spread + self.noise_variance)
        score = (data - predicted) * weight
        self.score += damping * (score - self.score)
        self.anchor += damping * (self.mean - self.anchor)

        # Step 4: equations (38) and (37).
        # Few active pixels leave the weights nearly even, which is near enough for the empty ones.
        precision = self._column_energy * (weight.sum() / self.count)
        precision[:, pixels] = operator.adjoint_variance(weight, pixels)
        value = self.anchor + operator.adjoint(self.score) / precision
        # On a scene that it cannot solve, the loop magnifies any difference in the last digit.
        # Rounding sums of double precision to single makes them the same on every processor.
        value, precision = value.astype("c8").astype(complex), precision.astype("f4").astype(float)
        # Step 5: equations (42) to (46).
        self.posterior = self.prior.posterior(value, precision, self.shared_support)
        self.mean, self.variance = self.posterior.moments()
        if self.noise_share is not None:
            noise = self.noise_variance
            update = noise * (noise * energy(score) + float(np.vdot(spread, weight))) / self.count
            floor = NOISE_FLOOR * energy(data) / self.count  # keeps noiseless data finite
            self.noise_variance = max(self.noise_share * update, floor)
        return True
