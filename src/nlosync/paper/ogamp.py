"""Algorithm 1, OG-AMP, and the two GAMP baselines that are OG-AMP with parts switched off.

This file has the loop and step 6. Steps 3 to 5 are in `messages.py`.
"""

from collections.abc import Iterator
from dataclasses import dataclass, field

import numpy as np
from scipy.spatial.distance import cdist

from ..model.arrays import Complex, Index, Mask, Points
from ..model.geometry import Network, Region
from ..model.observation import energy
from ..model.propagation import echoes, legs
from ..model.threads import one_thread
from .messages import MessagePassing
from .operator import OffGridOperator
from .prior import DENSEST, Prior

ACTIVE = 0.5  # the paper's threshold on the probability that a pixel holds a scatterer
LEAST_DAMPING = 1e-3  # messages that diverge even so are given up on
GHOST = 0.15  # a pixel under this share of the residual's energy only takes up the model's error
ALWAYS_KEPT = 0.005  # a pixel over this share of the data's energy stays, whatever the residual
GUESSED_COUNT = 10  # scatterers, with which a learned prior begins
LINEAR_PIXELS = 3  # the fewest pixels in a wavelength for which the first-order model holds


@dataclass(frozen=True)
class Settings:
    """The choices of OG-AMP. The two GAMP baselines are OG-AMP with some of them switched off.

    Attributes:
        offsets: whether to use the first-order off-grid model.
        shared_support: whether a pixel's amplitude and offsets are active together.
        gradient_every: the paper's t′, the iterations between two moves of the expansion points.
            With 0 they never move.
        max_iterations: the paper's t_max, for each round of the alternating loop.
        tolerance: the paper's ε, the change of the amplitudes under which a round stops.
        damping: the share of each change of a message that is taken over.
        learn_noise: whether to estimate the noise variance, and not take it as given.
        noise_share: the share of the learned noise that is assumed. Less admits echoes that fit
            poorly.
        merge_within: the distance in wavelengths within which two scatterers are one.
        longest_move: the largest offset in wavelengths that the first-order model is trusted with.
        min_iterations: the fewest iterations in a round. Damped messages start slowly, which the
            printed stopping rule takes for convergence.
        explore: the most extra iterations with which each round begins. Only they assume
            `noise_share`, and the round then settles under all of the learned noise. With None, the
            share holds throughout.

    Raises:
        ValueError: if the damping or a number of iterations is outside its range.
    """

    offsets: bool = True
    shared_support: bool = True
    gradient_every: int = 3
    max_iterations: int = 24
    tolerance: float = 1e-4
    damping: float = 0.5
    learn_noise: bool = True
    noise_share: float = 1.0
    merge_within: float = 0.25
    longest_move: float = 0.15
    min_iterations: int = field(default=6, kw_only=True)
    explore: int | None = field(default=None, kw_only=True)

    def __post_init__(self) -> None:
        if self.explore is not None and self.explore < 0:
            raise ValueError(f"explore must be a number of iterations, not {self.explore}")
        if not (0 < self.damping <= 1 and self.max_iterations > 0 and self.gradient_every >= 0):
            raise ValueError("need 0 < damping <= 1, max_iterations > 0 and gradient_every >= 0")


OGAMP = Settings()
GAMP = Settings(offsets=False, gradient_every=0)


class Imager:
    """OG-AMP as an `image` for `nlosync.paper.alternating.alternate`.

    Call it on echoes of the shape (frequency, tx, rx), and it returns what `scatterers` does. It
    keeps its messages, so each call goes on from the last.

    Args:
        network: the nodes and frequencies.
        seen: which entries of the channel were measured, shape (frequency, tx, rx).
        region: the region that the pixels cover.
        pixel: the side of a pixel in metres.
        settings: the algorithm's settings. With None they are the defaults of `Settings`.
        prior: the prior of a pixel's coefficients. With None it is learned.
        noise_variance: the noise variance of a channel estimate, if the settings do not learn it.
    """

    default = OGAMP

    def __init__(
        self,
        network: Network,
        seen: Mask,
        region: Region,
        pixel: float,
        settings: Settings | None = None,
        prior: Prior | None = None,
        noise_variance: float | None = None,
    ):
        self.network, self.seen, self.region, self.pixel = network, seen, region, pixel
        settings = settings or self.default
        self.settings, self.prior, self.noise_variance = settings, prior, noise_variance
        self.centres = region.grid(pixel)
        axes = region.axes * settings.offsets
        # Moving pixels magnify rounding errors. A fixed grid can use the faster single precision.
        dtype = np.float64 if settings.gradient_every else np.float32
        self.operator = OffGridOperator(network, self.centres, axes, dtype)
        self.solver: MessagePassing | None = None

    @one_thread
    def __call__(self, data: Complex) -> tuple[Points, Complex]:
        for _ in self.iterate(data):
            pass
        position, amplitude = self.scatterers()
        if self.prior is not None:
            return position, amplitude
        # A learned prior has no least amplitude, so faint pixels soak up the model's error.
        power, n_tx = np.abs(legs(self.network, position)) ** 2, self.network.n_tx
        unit_energy = ((self.seen @ power[:, n_tx:]) * power[:, :n_tx]).sum((0, 1))
        residual = data - echoes(self.network, position, amplitude) * self.seen
        ghost_level = min(GHOST * energy(residual), ALWAYS_KEPT * energy(data))
        kept = unit_energy * np.abs(amplitude) ** 2 > ghost_level
        return position[kept], amplitude[kept]

    def iterate(self, data: Complex) -> Iterator[float]:
        """Run Algorithm 1.

        Args:
            data: the echoes, shape (frequency, tx, rx).

        Yields:
            Its stopping quantity, ‖x⁽ᵗ⁾ - x⁽ᵗ⁻¹⁾‖ / M, after each iteration.

        Raises:
            ValueError: if the noise is neither learned nor given.
        """
        settings = self.settings
        solver = self.solver = self.solver or self._start(data)
        if settings.explore is not None and settings.learn_noise:
            # Not in the paper. Under a low noise, pixels wake up and wander to far scatterers.
            # Under all of it, those that have found none go back to sleep.
            solver.explore()
            yield from self._run(solver, data, settings.explore)
            solver.settle(data)
        yield from self._run(solver, data, settings.max_iterations)

    def _run(self, solver: MessagePassing, data: Complex, iterations: int) -> Iterator[float]:
        """Make steps 2 to 6, until the stopping rule acts or the iterations are used up."""
        settings = self.settings
        links = np.count_nonzero(self.seen.any(0))
        every = settings.gradient_every
        t = 0
        while t < iterations and solver.damping > LEAST_DAMPING:
            before = solver.mean[0]
            if not solver.step(data):
                t = 0
                continue
            t += 1
            size = abs(solver.prior.mean) + (solver.prior.std if self.prior is None else 0)
            change = np.sqrt(energy(solver.mean[0] - before)) / (size or solver.prior.std) / links
            if self.prior is None:
                solver.prior = solver.prior.learned(solver.posterior)
            if every and t % every == 0:
                self._follow_gradient(solver)
            yield float(change)
            may_stop = t >= settings.min_iterations and t % (every or 1) == 0
            if may_stop and change <= settings.tolerance:
                return

    def scatterers(self) -> tuple[Points, Complex]:
        """Read the scatterers off the active pixels, and merge those that nearly coincide.

        Returns:
            The positions in metres, shape (scatterer, axis), and the complex amplitudes.
        """
        assert self.solver is not None, "nothing has been imaged yet"
        active = self._active(self.solver)
        position = self.operator.points[active] + self._offsets(self.solver, active)
        amplitude = self.solver.posterior.mean[0, active]
        owner = self._owners(position, amplitude)
        kept = np.unique(owner)
        return position[kept], (owner == kept[:, None]) @ amplitude

    def _start(self, data: Complex) -> MessagePassing:
        """Return the first messages, with a guessed prior if none was given."""
        settings, power = self.settings, energy(data) / np.count_nonzero(self.seen)
        prior = self.prior
        if prior is None:
            # Spread the measured energy over a guessed share of the pixels; both are learned.
            column = np.median(self.operator.adjoint_variance(self.seen)[0])
            count = min(GUESSED_COUNT, DENSEST * len(self.centres))
            std = float(np.sqrt(energy(data) / column / count))
            reach = min(self.pixel, self.network.wavelength / LINEAR_PIXELS) / 2
            prior = Prior(count / len(self.centres), 0, std, std * reach)
        noise = power if settings.learn_noise else self.noise_variance
        if noise is None:
            raise ValueError("learn_noise=False needs the measurement's noise_variance")
        return MessagePassing(
            self.operator,
            prior,
            self.seen,
            noise,
            damping=settings.damping,
            shared_support=settings.shared_support,
            noise_share=settings.noise_share if settings.learn_noise else None,
            # A message needs 1 / damping iterations to move, and exploring must last that long.
            least_damping=1 / settings.explore if settings.explore and settings.learn_noise else 0,
        )

    @staticmethod
    def _active(solver: MessagePassing) -> Index:
        """Return the set 𝒜, by equations (48) and (50) with the paper's threshold."""
        return np.flatnonzero(solver.posterior.activity[0] > ACTIVE)

    def _offsets(self, solver: MessagePassing, pixels: Index) -> Points:
        """Return Re(s / x), cut to the distance over which the first-order model holds."""
        mean = solver.mean[:, pixels]
        offset = np.zeros((len(pixels), self.centres.shape[1]))
        offset[:, : self.operator.axes] = (mean[1:] / mean[0]).real.T
        limit = self.settings.longest_move * self.network.wavelength
        return offset * limit / np.maximum(np.linalg.norm(offset, axis=1, keepdims=True), limit)

    def _owners(self, position: Points, amplitude: Complex) -> Index:
        """Return for each scatterer the strongest within the merging distance, maybe itself."""
        near = cdist(position, position) < self.settings.merge_within * self.network.wavelength
        owner, free = np.arange(len(position)), near.sum(1) > 1
        for strongest in np.argsort(-np.abs(amplitude)):
            if free[strongest]:
                owner[near[strongest] & free] = strongest
                free &= ~near[strongest]
        return owner

    def _follow_gradient(self, solver: MessagePassing) -> None:
        """Step 6: move each active pixel by its offset, and take that offset out of s."""
        active = self._active(solver)
        offset = self._offsets(solver, active)
        target = self.operator.points[active] + offset
        for values in (solver.mean, solver.anchor):
            values[1:, active] -= offset.T[: self.operator.axes] * values[0, active]
        owner = self._owners(target, solver.mean[0, active])
        merged = owner != np.arange(len(active))
        for values in (solver.mean, solver.anchor):
            np.add.at(values[0], active[owner[merged]], values[0, active[merged]])
        released = merged | ~self.region.contains(target, self.pixel)
        target[released] = self.centres[active[released]]
        self._clear(solver, active[released])
        self.operator.move(active, target)

    @staticmethod
    def _clear(solver: MessagePassing, pixels: Index) -> None:
        """Forget all that is known of these pixels."""
        for values in (solver.mean, solver.anchor, solver.variance, solver.posterior.activity):
            values[:, pixels] = 0
