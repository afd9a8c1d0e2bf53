"""Cramér-Rao bounds for a simulated scene, from its truth."""

from dataclasses import replace

import numpy as np
import xarray as xr
from scipy.sparse import diags_array

from ..datasets import network_of
from ..model.arrays import Complex, Mask, Real
from ..model.clocks import laplacian
from ..model.information import Linearisation, centring
from ..model.instrument import CLOCK, Instrument
from ..model.observation import Observation
from ..model.propagation import direct_paths, echoes
from ..model.unknowns import Unknowns


def clean_channel(truth: xr.Dataset) -> Complex:
    """What ideal radios would measure, (frequency, tx, rx)."""
    network = network_of(truth)
    echo = echoes(network, truth.position.values, truth.amplitude.values)
    return echo + direct_paths(network, truth.los.values)


def node_phase_covariance(channel: Complex, noise_variance: float) -> Real:
    """The paper's (Gᵀ Σ⁻¹ G)⁻¹ given the channel, (frequency, node, node).

    The pseudo-inverse stands in for fixing a reference node. Missing links are zeros.
    """
    return np.linalg.pinv(
        laplacian(2 * np.abs(channel) ** 2 / noise_variance), hermitian=True, rtol=1e-11
    )


def link_rmse(node_variance: Real, n_tx: int) -> float:
    """The bound on `phase_rmse`, from the variance of each node's phase about its side's mean."""
    return float(np.sqrt(node_variance[:, :n_tx].mean() + node_variance[:, n_tx:].mean()))


def phase_bound(truth: xr.Dataset, links: Mask | bool = True) -> float:
    """The paper's bound on the phase RMSE in radians, for perfect imaging."""
    covariance = node_phase_covariance(clean_channel(truth) * links, float(truth.noise_variance))
    centre = centring(truth.sizes["tx"], covariance.shape[-1])
    return link_rmse(np.diagonal(centre @ covariance @ centre, axis1=1, axis2=2), truth.sizes["tx"])


def joint_bound(truth: xr.Dataset, phase_std: float = np.inf) -> tuple[Real, float]:
    """With the scene unknown too: each position's standard deviations, and the phase RMSE.

    Phases are free on each subcarrier; a finite `phase_std` per link adds their Gaussian prior.
    What cannot be observed at all gets a huge variance.
    """
    network, channel = network_of(truth), clean_channel(truth)
    observation = Observation(network, channel, np.ones(channel.shape, bool), truth.los.values)
    instrument = Instrument(replace(network, labels=None))
    unknowns = Unknowns(
        truth.position.values, truth.amplitude.values[None], 1.0, instrument.clocks()
    )
    linear = Linearisation(observation, instrument, unknowns, network.nodes.shape[1])
    noise = float(truth.noise_variance)
    prior = [
        np.full(values.size, noise / max(phase_std, 1e-6) ** 2 * (error == CLOCK))
        for error, values in unknowns.errors.items()
    ]
    position, node = linear.deviations(diags_array(np.concatenate(prior)), np.arange(len(channel)))
    position, node = (np.sqrt(noise / 2) * deviation for deviation in (position, node))
    return position, link_rmse(node**2, network.n_tx)
