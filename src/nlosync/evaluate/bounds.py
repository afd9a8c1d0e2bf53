"""Cramér-Rao bounds for a simulated scene, from its truth."""

from dataclasses import replace

import numpy as np
import xarray as xr
from scipy.sparse import diags_array

from ..api.datasets import network_of
from ..model.arrays import Complex, Mask, Real
from ..model.clocks import centring
from ..model.observation import Observation
from ..model.propagation import direct_paths, echoes
from ..model.threads import one_thread
from ..paper.phases import LEAST_PHASE_STD
from ..paper.theory import link_rmse, node_phase_covariance


def clean_channel(truth: xr.Dataset) -> Complex:
    """Return the channel that ideal radios would measure in free space.

    `truth` comes from `simulate`, and the channel has the shape (frequency, tx, rx).
    """
    network = network_of(truth)
    echo = echoes(network, truth.position.values, truth.amplitude.values)
    return echo + direct_paths(network, truth.los.values)


def phase_bound(truth: xr.Dataset, links: Mask | bool = True) -> float:
    """Return the paper's bound on the phase error, which assumes perfect imaging.

    Args:
        truth: the truth of a scene, from `simulate`.
        links: which links are measured, shape (tx, rx). True stands for all.

    Returns:
        The least `phase_rmse`, in radians.
    """
    covariance = node_phase_covariance(clean_channel(truth) * links, float(truth.noise_variance))
    centre = centring(truth.sizes["tx"], covariance.shape[-1])
    return link_rmse(np.diagonal(centre @ covariance @ centre, axis1=1, axis2=2), truth.sizes["tx"])


@one_thread
def joint_bound(truth: xr.Dataset, phase_std: float = np.inf) -> tuple[Real, float]:
    """Return the Cramér-Rao bound with both the scene and the phases unknown.

    The phases are free on each subcarrier. What cannot be observed at all gets a huge variance.

    Args:
        truth: the truth of a scene, from `simulate`.
        phase_std: the spread in radians of a Gaussian prior on a link's phase. Infinity means none.

    Returns:
        The least standard deviations of the positions in metres, shape (scatterer, axis), and the
        least `phase_rmse` in radians.
    """
    # Imported here, as the paper's figures need only the bound above.
    from ..joint.fit.information import Bound, Linearisation
    from ..joint.fit.unknowns import Unknowns
    from ..radios.instrument import CLOCK, Instrument

    network, channel = network_of(truth), clean_channel(truth)
    observation = Observation(network, channel, np.ones(channel.shape, bool), truth.los.values)
    instrument = Instrument(replace(network, labels=None))
    position, amplitude = truth.position.values, truth.amplitude.values[None]
    unknowns = Unknowns(position, np.zeros(len(position), int), amplitude, 1.0, instrument.clocks())
    linear = Linearisation(observation, instrument, unknowns, network.nodes.shape[1])
    noise = float(truth.noise_variance)
    prior = [
        np.full(values.size, noise / max(phase_std, LEAST_PHASE_STD) ** 2 * (error == CLOCK))
        for error, values in unknowns.errors.items()
    ]
    bound = Bound(linear, diags_array(np.concatenate(prior)))
    node = noise / 2 * bound.phase(np.arange(len(channel)))
    return np.sqrt(noise / 2 * bound.position), link_rmse(node, network.n_tx)
