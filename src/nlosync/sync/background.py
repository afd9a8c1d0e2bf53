"""Taking out a capture of the empty room, whose clocks have drifted since."""

from dataclasses import replace

import numpy as np

from ..model.arrays import Complex
from ..model.clocks import link_rotation
from ..model.observation import Observation, fit_scale
from .band import Band
from .coarse import synchronize
from .refine import align_anew


def subtract(
    observation: Observation, background: Complex, echo: Complex | float = 0
) -> Observation:
    """What is new since `background`. The new echoes bias the drift, so pass them once known."""
    network = observation.network
    old = replace(observation, csi=observation.csi - echo)
    if band := Band.of(network.frequency):
        drift = synchronize(old, band, background)[0].at(network.frequency)
    else:
        drift = align_anew(old.csi * background.conj())
    drifted = background * link_rotation(drift, network.n_tx) * observation.seen
    return replace(
        observation,
        csi=observation.csi - fit_scale(drifted, old.csi) * drifted,
        los=np.zeros_like(observation.los),
        noise_variance=None,
    )
