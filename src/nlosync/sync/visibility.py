"""Which links hold a direct path, when the measurement does not say."""

import numpy as np

from ..model.arrays import Complex, Mask
from ..model.observation import Estimate, Observation, fit_scale
from ..model.propagation import direct_paths
from .refine import align_anew


def _candidates(observation: Observation) -> Complex:
    return direct_paths(observation.network, np.any(observation.seen, axis=0)) * observation.seen


def guess_los(observation: Observation) -> Mask:
    """From the data alone: true where free node phases bring a link into line with its path."""
    direct = _candidates(observation)
    product, los = observation.csi * direct.conj(), np.any(direct, axis=0)
    for _ in range(3):
        phase = align_anew(np.sign(product) * np.sqrt(np.abs(product)) * los)
        los = _split(direct, observation.corrected(phase).csi, los)
    return los


def revise_los(observation: Observation, estimate: Estimate) -> Mask:
    """Given the echoes and phases: true where adding the direct path lowers a link's misfit."""
    direct = _candidates(observation) * estimate.link_factor(observation.network.n_tx)
    rest = estimate.residual(observation) + estimate.direct_scale * direct * observation.los
    los = observation.los if observation.los.any() else np.any(direct, axis=0)
    for _ in range(4):
        los = _split(direct, rest, los)
    return los


def _split(direct: Complex, channel: Complex, los: Mask) -> Mask:
    """The links nearer to the scale of direct path that those in `los` have than to none."""
    scale = fit_scale(direct * los, channel)
    return ((channel * (scale * direct).conj()).real - np.abs(scale * direct) ** 2 / 2).sum(0) > 0
