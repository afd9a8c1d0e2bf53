"""What all links have in common on a subcarrier: a filter's response, or no channel at all."""

import numpy as np

from ..model.arrays import Complex, Mask
from ..model.band import Band, sample
from ..model.observation import Observation
from ..model.propagation import rough_phasor
from .coarse import link_delays

CHANCE = 1e-4  # of taking a flat response for an uneven one
ENOUGH = 149  # links to judge a subcarrier by; a prime does not fall into step with the nodes


def witnessed(channel: Complex, seen: Mask) -> Complex:
    """The channel on enough of the links, spread over the network, (frequency, link)."""
    links = np.flatnonzero(seen.any(0))
    return channel.reshape(len(channel), -1).take(links[sample(len(links), ENOUGH)], 1)


def junk(observation: Observation) -> Mask:
    """The subcarriers that do not follow their links' strongest paths, as in a guard band."""
    frequency = observation.network.frequency
    if (band := Band.of(frequency)) is None:
        return np.zeros(len(frequency), bool)
    heard = witnessed(observation.csi, observation.seen).astype(np.complex64)
    # On phases alone, so that neither a loud subcarrier nor a loud link has more say.
    turn = np.sign(heard)
    delay = link_delays(turn[:, None], band)[0][0]
    turn = turn * rough_phasor(np.outer(2 * np.pi * (frequency - frequency[0]), delay))
    turn *= np.sign(turn.sum(0)).conj()
    links = np.maximum(np.count_nonzero(turn, axis=1), 1)
    share, power = np.abs(turn.sum(1) / links) ** 2, (np.abs(heard) ** 2).sum(1) / links
    usual, chance = np.median(share), -np.log(CHANCE) / links
    random = (share < chance) & (usual > 4 * chance)
    return random | ((power > 10 * np.median(power)) & (share < np.minimum(chance, usual / 2)))


def common_response(csi: Complex, model: Complex, seen: Mask) -> Complex | None:
    """The factor from `model` to `csi` on each subcarrier; None unless it is clearly uneven."""
    csi, model = witnessed(csi, seen), witnessed(model, seen)
    power = np.abs(model) ** 2
    norm = power.sum(1)
    if not (felt := norm > 0).any():
        return None
    response = np.ones(len(csi), complex)
    response[felt] = np.vecdot(model, csi)[felt] / norm[felt]
    scatter = np.vecdot(power, np.abs(csi - response[:, None] * model) ** 2)
    variance = scatter[felt] / norm[felt] ** 2 + 1e-8  # single precision is the finest there is
    if np.median(np.abs(response[felt]) ** 2 / variance) < -np.log(CHANCE):
        return None
    mean = np.abs(response[felt]).mean() * np.sign(response[felt].sum())
    uneven = np.max(np.abs(response[felt] - mean) ** 2 / variance) > 2 * np.log(len(csi) / CHANCE)
    return np.where(felt, response / mean, 1) if uneven else None
