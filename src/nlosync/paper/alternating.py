"""The paper's alternating loop (AO): image, refine the phases, apply equation (28), and again."""

from collections.abc import Callable, Iterator
from dataclasses import replace

from ..model.arrays import Complex, Points
from ..model.clocks import wrap
from ..model.observation import Estimate, Observation, energy, fit_scale
from ..model.propagation import echoes
from .phases import refine_phases

SETTLED = 1e-4  # relative change of the imaged echoes' energy in a round


def alternate(
    observation: Observation,
    image: Callable[[Complex], tuple[Points, Complex]],
    *,
    rounds: int = 10,
    phase_damping: float = 0.3,
    phase_std: float | None = None,
) -> Iterator[Estimate]:
    """Yields the estimate after each round, starting from zero phases.

    `image` maps echoes to positions and amplitudes. `phase_damping` is the paper's k_φ, applied
    to the phase; at 0 the loop only images, until the image has settled. Direct paths stay in
    the model with a fitted scale: what leaks of them through a phase error exceeds the echoes.
    """
    phase, echo = Estimate.empty(observation).node_phase, 0 * observation.csi
    for _ in range(rounds):
        data = observation.corrected(phase).csi
        scale = fit_scale(observation.direct, data - echo)
        estimate = Estimate(*image(data - scale * observation.direct), phase, scale)
        before, echo = echo, echoes(observation.network, estimate.position, estimate.amplitude)
        if phase_damping:
            clean = echo * observation.seen + scale * observation.direct
            best = refine_phases(observation, clean, phase, phase_std)
            phase = phase + phase_damping * wrap(best - phase)
        yield replace(estimate, node_phase=phase)
        if not phase_damping and energy(echo - before) < SETTLED * energy(echo):
            return
