"""Means over neighbouring subcarriers, which lift echoes out of the noise on free clocks."""

from dataclasses import replace

import numpy as np

from ..model.arrays import Index, Real
from ..model.band import Band
from ..model.clocks import wrap
from ..model.geometry import Region
from ..model.observation import Observation
from ..paper.phases import align, align_anew

# The width of a mean times the delay across the region. An echo from a corner then loses a third.
COHERENCE = 0.45
LAG_RATIO = 3  # between one lag and the next, at which the timing found so far must not wrap


def averaged(observation: Observation, region: Region, middles: Index) -> Observation:
    """Return the mean around each of some subcarriers, or those alone if they have no neighbours.

    Each node's timing is taken out first, together with its mean delay to the region.

    Args:
        observation: the echoes, on clocks that may be off by anything.
        region: the region that holds the scatterers. Its size limits the width of a mean.
        middles: the indices of the subcarriers around which the means are taken.

    Returns:
        An observation with one frequency for each mean, on which each node has an unknown phase.
    """
    network, band = observation.network, Band.of(observation.network.frequency)
    if band is None:
        return observation.at(middles)
    width = COHERENCE * network.wave_speed / np.linalg.norm(region.upper - region.lower)
    apart = np.abs(network.frequency - network.frequency[middles, None])
    near = (apart <= width / 2) & (apart.argmin(0) == np.c_[: len(middles)])
    slope = _slopes(observation, band, width / band.spacing)
    if slope is None:
        return observation.at(middles)
    steady = observation.corrected(np.outer(band.index, slope)).csi
    count = np.tensordot(near * 1, observation.seen, 1)
    csi = np.tensordot(near, steady, 1) / np.maximum(count, 1)
    means = replace(network, frequency=near @ network.frequency / near.sum(1))
    noise = observation.noise_variance and observation.noise_variance / count[count > 0].mean()
    return Observation(means, csi, count > 0, observation.los, noise)


def _slopes(observation: Observation, band: Band, longest: float) -> Real | None:
    """Return the radians by which each node turns in one step of the lattice.

    The product of a subcarrier with the conjugate of another cancels the echoes' own phases, and
    leaves the nodes' turn between the two. A longer lag shows that more finely. Where most links
    have no two neighbours, as on a comb, the turn is ambiguous and this returns None.
    """
    lattice = np.zeros((band.size, *observation.csi.shape[1:]), np.complex64)
    lattice[band.index] = observation.csi
    slope, lag = None, 1
    while lag < min(longest, band.size):
        product = np.einsum("k...,k...->...", lattice[lag:], lattice[:-lag].conj())
        if slope is not None:
            slope = slope + (wrap(align(product, lag * slope) - lag * slope)) / lag
        elif 2 * np.count_nonzero(product) > np.count_nonzero(lattice.any(0)):
            slope = align_anew(product).astype(float)
        else:
            break
        lag *= LAG_RATIO
    return slope
