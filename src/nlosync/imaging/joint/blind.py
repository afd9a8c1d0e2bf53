"""Starting phases for radios that have no synchronization at all."""

from collections.abc import Iterator
from itertools import chain, repeat

import numpy as np

from ...model.arrays import Complex, Mask, Real
from ...model.clocks import link_rotation
from ...model.correlator import Correlator
from ...model.geometry import Region
from ...model.observation import Observation
from ...model.propagation import distances, phasor

MOST_PLACES = 600
BATCHES = 4  # in a round
BATCH = 32
TRIED = 2  # of each batch


def blind_starts(observation: Observation, region: Region) -> Iterator[Real]:
    """Node phases, (1, node), for one subcarrier, the most promising first and without end.

    With free phases the nodes can be focused on one scatterer wherever it is taken to be, and
    only path loss says where that is. Places are ranked by the energy so explained. Within a
    batch of them, the right one shows by bringing the other scatterers into focus too.
    """
    network, n_tx = observation.network, observation.network.n_tx
    csi = (observation.csi[0] / np.abs(observation.csi).max()).astype(np.complex64)
    volume = np.prod((region.upper - region.lower)[: region.axes])
    places = region.grid(max(0.8 * network.wavelength, (volume / MOST_PLACES) ** (1 / region.axes)))
    distance = distances(network.nodes, places)
    loss = (distance.min(0) / distance).astype(np.float32)
    path = network.wavenumber[0] * distance
    path[n_tx:] *= -1
    correlator = Correlator(network, region, network.wavelength / 3.5, observation.seen)

    def sharpness(phase: Real, place: Real) -> float:
        image = correlator.explained(csi * link_rotation(-phase, n_tx))
        image[distances(place[None], correlator.points)[0] < network.wavelength] = 0
        return float((image * image * image).sum())

    rng = np.random.default_rng(0)
    for share in chain([1], repeat(0.7)):
        # Each later round leaves other links out, and so settles on other scatterers.
        heard = observation.seen[0] & (rng.random(csi.shape) < share)
        focus, explained = _focus(csi * heard, heard, loss, rng)
        phases = (focus - path).T[:, None]
        best = np.argsort(-explained)[: BATCHES * BATCH]
        for batch in np.array_split(best, -(-len(best) // BATCH)):
            ranked = sorted(batch, key=lambda p: -sharpness(phases[p], places[p]))
            yield from phases[ranked[:TRIED]]


def _focus(csi: Complex, seen: Mask, loss: Real, rng: np.random.Generator) -> tuple[Real, Real]:
    """`align` for every place at once: the phases (node, place), and the energy they explain.

    `loss`, (node, place), is each leg's amplitude. A few sweeps from random phases let
    neighbouring places settle on different scatterers.
    """
    to_tx, to_rx = np.split(loss, [len(csi)])
    rx = phasor(rng.uniform(-np.pi, np.pi, to_rx.shape).astype(np.float32))
    for _ in range(10):
        tx = np.sign(csi @ (to_rx * rx))
        heard = csi.conj().T @ (to_tx * tx)
        rx = np.sign(heard)
    explained = (to_rx * np.abs(heard)).sum(0) ** 2 / (
        (to_tx**2 * (seen @ to_rx**2)).sum(0) + 1e-30
    )
    return -np.angle(np.concatenate([tx, rx])), explained
