"""Starting phases for radios that have no synchronization at all."""

from collections.abc import Iterator

import numpy as np

from ...model.arrays import Real
from ...model.clocks import link_rotation
from ...model.correlator import Correlator
from ...model.geometry import Region
from ...model.observation import Observation
from ...model.propagation import distances
from ...sync.refine import align

MOST_PLACES = 600
BATCH = 48
TRIED = 3  # of each batch


def blind_starts(observation: Observation, region: Region) -> Iterator[Real]:
    """Node phases, (1, node), for one subcarrier, the most promising first.

    With free phases the nodes can be focused on one scatterer wherever it is taken to be, and
    only path loss says where that is. Places are ranked by the energy so explained. Within a
    batch of them, the right one shows by bringing the other scatterers into focus too.
    """
    network, n_tx = observation.network, observation.network.n_tx
    csi = (observation.csi[0] / np.abs(observation.csi).max()).astype(np.complex64)
    volume = np.prod((region.upper - region.lower)[: region.axes])
    places = region.grid(max(0.8 * network.wavelength, (volume / MOST_PLACES) ** (1 / region.axes)))
    distance = distances(network.nodes, places).T.astype(np.float32)
    near = distance.min(1, keepdims=True) / distance
    loss = near[:, :n_tx, None] * near[:, None, n_tx:] * observation.seen[0]
    product = csi * loss
    start = np.random.default_rng(0).uniform(-np.pi, np.pi, distance.shape).astype(np.float32)
    # Few sweeps from random phases, so that neighbouring places settle on different scatterers.
    focus = align(product, start, sweeps=10)
    explained = (product * link_rotation(-focus, n_tx)).real.sum((1, 2)) ** 2 / (loss**2).sum(
        (1, 2)
    )
    path = network.wavenumber[0] * distance
    path[:, n_tx:] *= -1
    phases = focus - path

    correlator = Correlator(network, region, network.wavelength / 3.5, observation.seen)
    order = np.argsort(-explained)
    for first in range(0, len(order), BATCH):
        batch = order[first : first + BATCH]
        sharpness = []
        for place in batch:
            image = correlator.explained(csi * link_rotation(-phases[place, None], n_tx))
            image[
                np.linalg.norm(correlator.points - places[place], axis=1) < network.wavelength
            ] = 0
            sharpness.append((image**3).sum())
        for place in batch[np.argsort(sharpness)[::-1][:TRIED]]:
            yield phases[place, None]
