"""The paper's alternating loop (AO): image, refine the phases, apply equation (28), and again."""

from collections.abc import Callable, Iterator
from dataclasses import replace

from ..model.arrays import Complex, Points
from ..model.clocks import wrap
from ..model.observation import Estimate, Observation, energy, fit_scale
from ..model.propagation import echoes
from .phases import refine_phases

SETTLED = 1e-4  # relative change of the imaged echoes' energy in a round
OF_THE_RESIDUAL = 1 / 20  # the same over the residual's energy, which is the smaller at a high SNR

ImagingStep = Callable[[Complex], tuple[Points, Complex]]
"""Maps echoes, shape (frequency, tx, rx), to the scatterers' positions and amplitudes."""


def alternate(
    observation: Observation,
    image: ImagingStep,
    *,
    rounds: int = 10,
    phase_damping: float = 0.3,
    phase_std: float | None = None,
) -> Iterator[Estimate]:
    """Image the scene and refine the node phases in turn, starting from zero phases.

    Direct paths stay in the model with a fitted scale, because what leaks of them through a phase
    error exceeds the echoes.

    Args:
        observation: the channel estimates, with small phase errors.
        image: a function that maps echoes of the shape (frequency, tx, rx) to positions in metres,
            shape (scatterer, axis), and to their complex amplitudes.
        rounds: the number of rounds of imaging and refinement.
        phase_damping: the paper's k_φ, the share of each correction that is applied to the phases.
            At 0 the loop only images, until the image has settled.
        phase_std: the prior spread of a link's phase in radians, or None to learn it.

    Yields:
        The estimate after each round.

    Example:
        >>> import nlosync
        >>> from nlosync.api.datasets import observation_of
        >>> from nlosync.imagers.nomp import Nomp
        >>> from nlosync.model.geometry import Region
        >>> from nlosync.paper.alternating import alternate
        >>> measurement, truth = nlosync.simulate(position=[(0.5, -1.2)])
        >>> data = observation_of(measurement)
        >>> imager = Nomp(data.network, data.seen, Region.from_roi(truth.roi), 0.075)
        >>> *_, last = alternate(data, imager, phase_damping=1)
        >>> last.position.round(1).tolist()
        [[0.5, -1.2]]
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
        if not phase_damping:
            left = energy(data - echo * observation.seen - scale * observation.direct)
            if energy(echo - before) < min(SETTLED * energy(echo), OF_THE_RESIDUAL * left):
                return
