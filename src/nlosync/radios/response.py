"""What all links have in common on a subcarrier: a filter's response, or no channel at all."""

import numpy as np

from ..model.arrays import Complex, Mask
from ..model.band import Band, sample
from ..model.observation import Observation
from ..model.propagation import rough_phasor
from .coarse import link_delays

FALSE_RESPONSE = 1e-4  # the chance of taking a flat response for an uneven one, or noise for a path
SAMPLED_LINKS = 149  # links that judge a subcarrier; a prime keeps out of step with the nodes
CLEAR = 4  # times what chance gives, which the usual subcarrier must reach for any to be junk
SPIKE = 10  # times the median power, from which a subcarrier must follow its links half as well
ROUNDING = 1e-8  # the least variance of a response, since single precision is the finest there is


def _sampled(channel: Complex, seen: Mask) -> Complex:
    """Return the channel on enough of the links, spread over the network, (frequency, link)."""
    links = np.flatnonzero(seen.any(0))
    return channel.reshape(len(channel), -1).take(links[sample(len(links), SAMPLED_LINKS)], 1)


def junk(observation: Observation) -> Mask:
    """Return the subcarriers that do not follow the strongest paths, as in a guard band."""
    frequency = observation.network.frequency
    band = Band.of(frequency)
    if band is None:
        return np.zeros(len(frequency), bool)
    heard = _sampled(observation.csi, observation.seen).astype(np.complex64)
    # On phases alone, so that neither a loud subcarrier nor a loud link has more say.
    turn = np.sign(heard)
    delay = link_delays(turn[:, None], band)[0][0]
    turn = turn * rough_phasor(np.outer(2 * np.pi * (frequency - frequency[0]), delay))
    turn *= np.sign(turn.sum(0)).conj()
    links = np.maximum(np.count_nonzero(turn, axis=1), 1)
    share, power = np.abs(turn.sum(1) / links) ** 2, (np.abs(heard) ** 2).sum(1) / links
    usual, chance = np.median(share), -np.log(FALSE_RESPONSE) / links
    random = (share < chance) & (usual > CLEAR * chance)
    spike = (power > SPIKE * np.median(power)) & (share < np.minimum(chance, usual / 2))
    return random | spike


def common_response(csi: Complex, model: Complex, seen: Mask) -> Complex | None:
    """Return the factor from `model` to `csi` on each subcarrier, if it is clearly uneven."""
    csi, model = _sampled(csi, seen), _sampled(model, seen)
    power = np.abs(model) ** 2
    norm = power.sum(1)
    felt = norm > 0
    if not felt.any():
        return None
    response = np.ones(len(csi), complex)
    response[felt] = np.vecdot(model, csi)[felt] / norm[felt]
    scatter = np.vecdot(power, np.abs(csi - response[:, None] * model) ** 2)
    variance = scatter[felt] / norm[felt] ** 2 + ROUNDING
    if np.median(np.abs(response[felt]) ** 2 / variance) < -np.log(FALSE_RESPONSE):
        return None
    mean = np.abs(response[felt]).mean() * np.sign(response[felt].sum())
    largest = np.max(np.abs(response[felt] - mean) ** 2 / variance)
    uneven = largest > 2 * np.log(len(csi) / FALSE_RESPONSE)
    return np.where(felt, response / mean, 1) if uneven else None
