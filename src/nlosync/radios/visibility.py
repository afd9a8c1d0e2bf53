"""Which links hold a direct path, when the measurement does not say."""

import numpy as np

from ..model.arrays import Complex, Mask
from ..model.band import FEWEST
from ..model.observation import Observation, energy, fit_scale, per_link
from ..model.propagation import direct_paths
from ..paper.phases import align_anew


def guess_los(observation: Observation) -> Mask:
    """From the data alone: true where free node phases bring a link into line with its path.

    A band needs no guess, as its links with no direct path are outvoted by their delays.
    """
    los = np.any(observation.seen, axis=0)
    direct = direct_paths(observation.network, los) * observation.seen
    product = observation.csi * direct.conj()
    for _ in range(3 if len(product) < FEWEST else 0):
        phase = align_anew(np.sign(product) * np.sqrt(np.abs(product)) * los)
        los = _split(direct, observation.corrected(phase).csi, los)
    return los


def revise_los(direct: Complex, rest: Complex, los: Mask, variance: float) -> Mask:
    """True where `rest`, the data less the echoes, holds the path `direct` above this noise."""
    old, los = los, los if los.any() else np.any(direct, axis=0)
    for _ in range(4):
        los = _split(direct, rest, los)
    # Noise, too, is nearer to a faint direct path than to none on half of the links.
    if energy(fit_scale(direct * los, rest) * direct * los) < variance * los.sum():
        return los & False
    # A path that an antenna's pattern weakens is still there.
    held = np.abs(per_link(direct, rest)) ** 2
    return los | (old & (held > np.log(100 * los.size) * variance * (np.abs(direct) ** 2).sum(0)))


def _split(direct: Complex, channel: Complex, los: Mask) -> Mask:
    """The links nearer to the scale of direct path that those in `los` have than to none."""
    scale = fit_scale(direct * los, channel)
    return ((channel * (scale * direct).conj()).real - np.abs(scale * direct) ** 2 / 2).sum(0) > 0
