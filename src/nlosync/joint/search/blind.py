"""Starting phases for radios that have no synchronization at all."""

from collections.abc import Callable, Iterator
from dataclasses import replace
from itertools import cycle

import numpy as np

from ...model.arrays import TINY, Complex, Mask, Real
from ...model.band import sample
from ...model.clocks import link_rotation
from ...model.correlator import Correlator
from ...model.geometry import Region
from ...model.observation import Estimate, Observation
from ...model.propagation import distances, phasor
from ...radios.coarse import extend
from ..fit.capture import Capture
from ..fit.fit import Fit
from ..fit.goodness import TOLERATED, unexplained
from ..fit.learning import adjusted
from ..fit.noise import WHITE_BELOW, can_tell_noise, structure
from .detector import Detector
from .loop import improved
from .moves import add, look_ahead

PATIENCE = 4e5  # starts times grid points, which a few seconds allow
FEWEST_STARTS, MOST_STARTS = 4, 100  # whatever the region
SINGLES = 4  # subcarriers that take turns, so that one in a fade cannot hold the search up
WIDE_SINGLES = 2  # the lowest of a wide band, at which real objects are most like points
MOST_LOCKS = 3  # on one subcarrier, that the whole measurement may then fail to confirm
PLACE_SPACING = 0.8  # wavelengths between places, over which path loss hardly changes
MOST_PLACES = 600  # a bound on the time
BATCHES = 4  # in a round
BATCH = 32  # places that are ranked by sharpness together, at the cost of an image each
TRIED = 2  # places of each batch
RANKING_PIXELS = 3.5  # in a wavelength, which is enough to rank images
FOCUS_SWEEPS = 10  # too few to converge, which keeps the places' phases diverse


def blind_fits(
    capture: Capture, pixel: float, starts: int | None, report: Callable[[str], None]
) -> Iterator[Fit]:
    """Search on single subcarriers, and yield each scene that locks as a fit to all of them.

    If the starts run out, the best scene that did not lock comes last.

    Args:
        capture: the data. Only the links without a direct path are searched.
        pixel: that of the detector at the highest frequency, in metres.
        starts: the most to try. With None, their number follows from the region's size.
        report: is told of each start.
    """
    whole, region = capture.observation, capture.region
    singles = _single_subcarriers(whole)
    if not singles:
        return
    if starts is None:
        starts = int(np.clip(PATIENCE / np.prod(region.shape(pixel)), FEWEST_STARTS, MOST_STARTS))

    def on_all_subcarriers(fit: Fit) -> Fit:
        estimate = Estimate(fit.unknowns.position, fit.linear.amplitude[0], np.zeros(0))
        return adjusted(capture.taking(extend(whole, estimate)))

    searches = [
        _scenes(single, region, pixel * single.network.wavelength / whole.network.wavelength)
        for single in singles
    ]
    best, least, locks = None, np.inf, 0
    for count, scenes in zip(range(1, starts + 1), cycle(searches)):
        fit = next(scenes)
        report(f"searching without synchronization, start {count}")
        share = unexplained(fit)
        if share <= TOLERATED and fit.count:
            yield on_all_subcarriers(fit)
            locks += 1
            if locks == MOST_LOCKS:
                return
        elif share < least:
            best, least = fit, share
    if best is not None:
        yield on_all_subcarriers(best)


def _single_subcarriers(whole: Observation) -> list[Observation]:
    """Return the echoes on each subcarrier that is worth a search, with a clock for each node."""
    echo = replace(whole.only(~whole.los), los=whole.los & False, weight=None)
    echo = replace(echo, network=replace(echo.network, labels=None))
    if not echo.count or not whole.network.radio.any():
        return []
    if can_tell_noise(echo.seen) and structure(echo.csi, echo.seen) < (1 + WHITE_BELOW) / 2:
        return []  # nearer to noise than to any echo, and free phases would focus even noise
    chosen = np.arange(WIDE_SINGLES) if echo.network.wide else sample(len(echo.csi), SINGLES)
    singles = (echo.at(np.array([subcarrier])) for subcarrier in chosen)
    return [single for single in singles if single.csi.any()]


def _scenes(single: Observation, region: Region, pixel: float) -> Iterator[Fit]:
    """Yield without end the scene that grows from each blind start on one subcarrier."""
    capture, detector = Capture(single, region), Detector(region, pixel)
    for phase in blind_starts(single, region):
        fit = improved(capture.start(capture.instrument.clocks(phase)), detector, [[look_ahead]])
        while (better := improved(fit, detector, [[add]])) is not fit:
            fit = better
        yield fit


def blind_starts(observation: Observation, region: Region) -> Iterator[Real]:
    """Yield node phases, (1, node), for one subcarrier, the most promising first and without end.

    With free phases the nodes can be focused on one scatterer wherever it is taken to be, and
    only path loss says where that is. Places are ranked by the energy so explained. Within a
    batch of them, the right one shows by bringing the other scatterers into focus too.
    """
    network, n_tx = observation.network, observation.network.n_tx
    csi = (observation.csi[0] / np.abs(observation.csi).max()).astype(np.complex64)
    volume = np.prod((region.upper - region.lower)[: region.axes])
    spacing = max(PLACE_SPACING * network.wavelength, (volume / MOST_PLACES) ** (1 / region.axes))
    places = region.grid(spacing)
    distance = distances(network.nodes, places)
    loss = (distance.min(0) / distance).astype(np.float32)
    path = network.wavenumber[0] * distance
    path[n_tx:] *= -1
    correlator = Correlator(network, region, network.wavelength / RANKING_PIXELS, observation.seen)

    def sharpness(phase: Real, place: Real) -> float:
        """Return the sum of the cubed image, away from the place that the phases focus on."""
        image = correlator.explained(csi * link_rotation(-phase, n_tx))
        image[distances(place[None], correlator.points)[0] < network.wavelength] = 0
        return float((image * image * image).sum())

    rng = np.random.default_rng(0)
    while True:
        focus, explained = _focus(csi, observation.seen[0], loss, rng)
        phases = (focus - path).T[:, None]
        best = np.argsort(-explained)[: BATCHES * BATCH]
        for batch in np.array_split(best, -(-len(best) // BATCH)):
            ranked = sorted(batch, key=lambda place: -sharpness(phases[place], places[place]))
            yield from phases[ranked[:TRIED]]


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
