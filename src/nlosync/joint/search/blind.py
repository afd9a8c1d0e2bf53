"""Starting phases for radios that have no synchronization at all."""

from collections.abc import Callable, Iterator
from dataclasses import replace
from itertools import cycle

import numpy as np

from ...model.arrays import Complex, Mask, Real
from ...model.band import sample
from ...model.clocks import link_rotation
from ...model.correlator import Correlator
from ...model.geometry import Region
from ...model.observation import Estimate, Observation
from ...model.propagation import distances, phasor
from ...radios.coarse import extend
from ..fit.anchoring import TOLERATED, unexplained
from ..fit.calibrate import adjusted
from ..fit.capture import Capture
from ..fit.fit import Fit
from ..fit.noise import WHITE_BELOW, can_tell_noise, structure
from .detector import Detector
from .loop import improved
from .moves import add, look_ahead

PATIENCE = 4e5  # starts times grid points, which a few seconds allow
STARTS = 4, 100  # the fewest and the most, whatever the region
SINGLES = 4  # subcarriers that take turns, so that one in a fade cannot hold the search up
MOST_LOCKS = 3  # on one subcarrier, that the whole measurement may then fail to confirm
PLACE = 0.8  # wavelengths between places, over which path loss hardly changes
MOST_PLACES = 600  # a bound on the time
BATCHES = 4  # in a round
BATCH = 32  # places that are ranked by sharpness together, at the cost of an image each
TRIED = 2  # of each batch
COARSE = 3.5  # pixels in a wavelength, which is enough to rank images
SWEEPS = 10  # too few to converge, which keeps the places' phases diverse


def blind_fits(
    capture: Capture, pixel: float, starts: int | None, report: Callable[[str], None]
) -> Iterator[Fit]:
    """From the fits on one subcarrier that lock, and at last from the best that did not."""
    whole, region = capture.observation, capture.region
    echo = replace(whole.only(~whole.los), los=whole.los & False, weight=None)
    echo = replace(echo, network=replace(echo.network, labels=None))
    if starts is None:
        starts = int(np.clip(PATIENCE / np.prod(region.shape(pixel)), *STARTS))
    if not echo.count or not whole.network.radio.any():
        return
    if can_tell_noise(echo.seen) and structure(echo.csi, echo.seen) < (1 + WHITE_BELOW) / 2:
        return  # nearer to noise than to any echo, and free phases would focus even noise
    # Real objects are most like points at the bottom of a wide band.
    chosen = np.arange(2) if echo.network.wide else sample(len(echo.csi), SINGLES)
    singles = [single for k in chosen if (single := echo.at(np.array([k]))).csi.any()]

    def fits(single: Observation) -> Iterator[Fit]:
        detector = Detector(region, pixel * single.network.wavelength / echo.network.wavelength)
        one = Capture(single, region)
        for phase in blind_starts(single, region):
            fit = improved(one.start(one.instrument.clocks(phase)), detector, [[look_ahead]])
            while (better := improved(fit, detector, [[add]])) is not fit:
                fit = better
            yield fit

    def extended(fit: Fit) -> Fit:
        estimate = Estimate(fit.unknowns.position, fit.linear.amplitude[0], np.zeros(0))
        return adjusted(capture.taking(extend(whole, estimate)))

    if not singles:
        return
    turns = (next(search) for search in cycle(map(fits, singles)))
    best, least, locks = None, np.inf, 0
    for count, fit in zip(range(1, starts + 1), turns, strict=False):
        report(f"searching without synchronization, start {count}")
        if (share := unexplained(fit)) <= TOLERATED and fit.count:
            yield extended(fit)
            if (locks := locks + 1) == MOST_LOCKS:
                return
        elif share < least:
            best, least = fit, share
    if best is not None:
        yield extended(best)


def blind_starts(observation: Observation, region: Region) -> Iterator[Real]:
    """Node phases, (1, node), for one subcarrier, the most promising first and without end.

    With free phases the nodes can be focused on one scatterer wherever it is taken to be, and
    only path loss says where that is. Places are ranked by the energy so explained. Within a
    batch of them, the right one shows by bringing the other scatterers into focus too.
    """
    network, n_tx = observation.network, observation.network.n_tx
    csi = (observation.csi[0] / np.abs(observation.csi).max()).astype(np.complex64)
    volume = np.prod((region.upper - region.lower)[: region.axes])
    places = region.grid(
        max(PLACE * network.wavelength, (volume / MOST_PLACES) ** (1 / region.axes))
    )
    distance = distances(network.nodes, places)
    loss = (distance.min(0) / distance).astype(np.float32)
    path = network.wavenumber[0] * distance
    path[n_tx:] *= -1
    correlator = Correlator(network, region, network.wavelength / COARSE, observation.seen)

    def sharpness(phase: Real, place: Real) -> float:
        image = correlator.explained(csi * link_rotation(-phase, n_tx))
        image[distances(place[None], correlator.points)[0] < network.wavelength] = 0
        return float((image * image * image).sum())

    rng = np.random.default_rng(0)
    while True:
        focus, explained = _focus(csi, observation.seen[0], loss, rng)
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
    for _ in range(SWEEPS):
        tx = np.sign(csi @ (to_rx * rx))
        heard = csi.conj().T @ (to_tx * tx)
        rx = np.sign(heard)
    explained = (to_rx * np.abs(heard)).sum(0) ** 2 / (
        (to_tx**2 * (seen @ to_rx**2)).sum(0) + 1e-30
    )
    return -np.angle(np.concatenate([tx, rx])), explained
