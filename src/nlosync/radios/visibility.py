"""Which links hold a direct path, when the measurement does not say."""

import numpy as np

from ..model.arrays import Complex, Mask
from ..model.band import FEWEST_IN_A_BAND
from ..model.observation import Observation, energy, fit_scale, per_link
from ..model.propagation import direct_paths
from ..paper.phases import align_anew

GUESSES = 3  # turns between the phases and the links that have a direct path
REVISIONS = 4  # turns between the direct paths' scale and those links
FALSE_PATH = 1e-2  # the chance that noise keeps a direct path on any link


def guess_los(observation: Observation) -> Mask:
    """Return the links that free node phases bring into line with their direct path.

    A band needs no guess, as its links with no direct path are outvoted by their delays.
    """
    los = np.any(observation.seen, axis=0)
    direct = direct_paths(observation.network, los) * observation.seen
    product = observation.csi * direct.conj()
    for _ in range(GUESSES if len(product) < FEWEST_IN_A_BAND else 0):
        phase = align_anew(np.sign(product) * np.sqrt(np.abs(product)) * los)
        los = _split(direct, observation.corrected(phase).csi, los)
    return los


def revise_los(direct: Complex, rest: Complex, los: Mask, variance: float) -> Mask:
    """Decide again which links have a direct path, now that the echoes are known.

    Args:
        direct: the path that each link would have, shape (frequency, tx, rx).
        rest: the data less the echoes.
        los: which links have so far been taken to have a direct path.
        variance: the variance of the noise.
    """
    old, los = los, los if los.any() else np.any(direct, axis=0)
    for _ in range(REVISIONS):
        los = _split(direct, rest, los)
    # Noise, too, is nearer to a faint direct path than to none on half of the links.
    if energy(fit_scale(direct * los, rest) * direct * los) < variance * los.sum():
        return los & False
    # A path that an antenna's pattern weakens is still there.
    matched = np.abs(per_link(direct, rest)) ** 2
    by_chance = np.log(los.size / FALSE_PATH) * variance * (np.abs(direct) ** 2).sum(0)
    return los | (old & (matched > by_chance))


def _split(direct: Complex, channel: Complex, los: Mask) -> Mask:
    """Return the links that are nearer to a direct path, at the scale of `los`, than to none."""
    scale = fit_scale(direct * los, channel)
    return ((channel * (scale * direct).conj()).real - np.abs(scale * direct) ** 2 / 2).sum(0) > 0
