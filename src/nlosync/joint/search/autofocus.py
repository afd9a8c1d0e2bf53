"""Node phases that bring the image of one subcarrier into focus, found from the echoes alone."""

from collections.abc import Iterator

import numpy as np

from ...model.arrays import TINY, Complex, Mask, Real
from ...model.clocks import link_rotation, wrap
from ...model.correlator import Correlator
from ...model.geometry import Region
from ...model.observation import Observation, energy
from ...model.propagation import distances, echoes, phasor
from ...paper.phases import align

PLACE_SPACING = 0.8  # wavelengths between places, over which path loss hardly changes
MOST_PLACES = 600  # the most places that are focused on, which bounds the time
FOCUS_SWEEPS = 10  # too few to converge, which keeps the places' phases diverse
BATCHES = 4  # batches of places in a round
BATCH = 32  # places that are ranked by sharpness together, at the cost of an image each
RANKING_PIXELS = 3.5  # pixels in a wavelength, which is enough to rank images
SHARPENED = 2  # places of a batch; if neither of the two sharpest focuses, a third rarely does
SHARPENINGS = 9  # rounds, within which nearly all phases that ever come into focus have done so
BRIGHTEST = 45  # pixels that stand for the scene in such a round; a peak covers about three
OVERRELAXATION = 1.5  # the factor on a round's change, since the image clings to the old phases


def blind_starts(observation: Observation, region: Region) -> Iterator[Real]:
    """Yield node phases, (1, node), for one subcarrier, the most promising first and without end.

    With free phases the nodes can be focused on one scatterer wherever it is taken to be, and
    only path loss says where that is. Places are ranked by the energy so explained. Within a
    batch of them, the right one shows by bringing the other scatterers into focus too. The sharpest
    few are made sharper still, and the best of those is the batch's start.
    """
    network, n_tx, seen = observation.network, observation.network.n_tx, observation.seen
    csi = (observation.csi[0] / np.abs(observation.csi).max()).astype(np.complex64)
    volume = np.prod((region.upper - region.lower)[: region.axes])
    spacing = max(PLACE_SPACING * network.wavelength, (volume / MOST_PLACES) ** (1 / region.axes))
    places = region.grid(spacing)
    distance = distances(network.nodes, places)
    loss = (distance.min(0) / distance).astype(np.float32)
    path = network.wavenumber[0] * distance
    path[n_tx:] *= -1
    correlator = Correlator(network, region, network.wavelength / RANKING_PIXELS, seen)

    def sharpness(phase: Real, place: Real) -> float:
        """Return the sum of the cubed image, away from the place that the phases focus on."""
        image = correlator.explained(csi * link_rotation(-phase, n_tx))
        image[distances(place[None], correlator.points)[0] < network.wavelength] = 0
        return float((image * image * image).sum())

    rng = np.random.default_rng(0)
    while True:
        focus, explained = _focus(csi, seen[0], loss, rng)
        phases = (focus - path).T[:, None]
        best = np.argsort(-explained)[: BATCHES * BATCH]
        for batch in np.array_split(best, -(-len(best) // BATCH)):
            ranked = sorted(batch, key=lambda place: -sharpness(phases[place], places[place]))
            tries = [_sharpened(csi, seen, phases[p], correlator) for p in ranked[:SHARPENED]]
            yield max(tries, key=lambda one: one[1])[0]


def _sharpened(csi: Complex, seen: Mask, phase: Real, correlator: Correlator) -> tuple[Real, float]:
    """Align the nodes with the brightest part of their own image, a few times over.

    This is autofocus by soft thresholding. It costs a fraction of what it takes to fit a scene.

    Returns:
        The node phases, shape (1, node), and the energy which that part of the image explains.
    """
    network, size = correlator.network, np.sqrt(correlator.norm)
    for _ in range(SHARPENINGS):
        image = correlator.correlate(csi * link_rotation(-phase, network.n_tx))[0] / size
        bright = np.argpartition(-np.abs(image), min(BRIGHTEST, len(image) - 1))[:BRIGHTEST]
        shrunk = image[bright] - np.sign(image[bright]) * np.abs(image[bright]).min()
        model = seen * echoes(network, correlator.points[bright], shrunk / size[bright])
        aligned = align(csi * model.conj(), phase, sweeps=2)
        phase = phase + OVERRELAXATION * wrap(aligned - phase)
    matched = np.vdot(model * link_rotation(aligned, network.n_tx), csi)
    return aligned, abs(matched) ** 2 / (energy(model) + TINY)


def _focus(csi: Complex, seen: Mask, loss: Real, rng: np.random.Generator) -> tuple[Real, Real]:
    """Align the nodes on every place at once, as `paper.phases.align` does for one.

    `loss`, (node, place), is each leg's amplitude. A few sweeps from random phases let
    neighbouring places settle on different scatterers.

    Returns:
        The phases, shape (node, place), and the energy that they explain at each place.
    """
    to_tx, to_rx = np.split(loss, [len(csi)])
    rx = phasor(rng.uniform(-np.pi, np.pi, to_rx.shape).astype(np.float32))
    for _ in range(FOCUS_SWEEPS):
        tx = np.sign(csi @ (to_rx * rx))
        heard = csi.conj().T @ (to_tx * tx)
        rx = np.sign(heard)
    norm = (to_tx**2 * (seen @ to_rx**2)).sum(0) + TINY
    return -np.angle(np.concatenate([tx, rx])), (to_rx * np.abs(heard)).sum(0) ** 2 / norm
