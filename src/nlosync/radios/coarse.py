"""Coarse synchronization: clocks that are off by anything, from a band and a known channel."""

from dataclasses import replace

import numpy as np
from scipy import fft
from scipy.sparse import coo_array
from scipy.sparse.csgraph import breadth_first_order, minimum_spanning_tree

from ..model.arrays import Complex, Index, Mask, Real
from ..model.band import Band
from ..model.clocks import Clocks, laplacian, largest_piece, link_phase, node_sums, wrap
from ..model.observation import Estimate, Observation
from ..model.propagation import phasor
from ..paper.phases import align, align_anew
from .normal import summing

REJECT_BEYOND = 0.5  # taps between a link's delay and its nodes'
PROPOSALS = 32  # of a node's timing, from its strongest links


def synchronize(observation: Observation, band: Band, template: Complex) -> tuple[Clocks, Mask]:
    """The clocks that turn `template` into the data, and which nodes they are known for.

    The template is the direct paths at first, and the whole imaged channel later. Each link's
    delay is the peak of its correlation with the template. Delays are fitted over the nodes,
    modulo the symbol; a link that disagrees, as when its peak is an echo, is left out.
    """
    return fitted_delays(observation, band, template)[:2]


def fitted_delays(
    observation: Observation, band: Band, template: Complex
) -> tuple[Clocks, Mask, float]:
    """Also the share of the links' weight on delays that no echo within the room could explain."""
    network, frequency = observation.network, observation.network.frequency
    product = np.conj(template, dtype=np.complex64)
    product *= observation.csi.astype(np.complex64)
    # The common step between one transmitter's pilots, in lattice points.
    steps = [np.diff(band.index[pilots]) for pilots in np.any(observation.seen, axis=2).T]
    comb = max(int(np.gcd.reduce(np.concatenate(steps))), 1)
    (delay, weight), period = link_delays(product, band), 1 / (band.spacing * comb)
    timing, agree = node_delays(delay, weight, period, band.tap)
    clocks, reached = Clocks(timing, 0 * timing, float(frequency.mean())), largest_piece(agree)
    agree &= reached[: len(agree), None]
    if comb > 1:
        clocks = _unaliased(product * agree, clocks, frequency, period, comb)
    clocks = replace(clocks, phase=align_anew(_focus(product, clocks, frequency) * agree))
    longest = band.tap + np.linalg.norm(np.ptp(network.nodes, axis=0)) / network.wave_speed
    stray = np.abs(wrap(delay - link_phase(timing, network.n_tx), period)) > longest
    return clocks, reached, weight[stray].sum() / (weight.sum() or 1)


def link_delays(product: Complex, band: Band, pair: Index | None = None) -> tuple[Real, Real]:
    """Each link's strongest delay, refined between taps, and its weight: 0 if lost in noise.

    Links with equal labels in `pair`, (tx, rx), add their powers and get one delay.
    """
    used = product.any(0)
    length = fft.next_fast_len(2 * band.size)
    size = np.abs(
        band.profile(product.reshape(len(product), -1) if used.all() else product[:, used], length)
    )
    if pair is not None and used.any():
        size = np.sqrt(summing(pair[used]) @ size**2)[pair[used]]
    peak = size.argmax(1)
    before, top, after = (size[np.arange(len(peak)), (peak + i) % length] for i in (-1, 0, 1))
    between = 0.5 * (before - after) / np.minimum(before - 2 * top + after, -1e-30)
    contrast = top**2 / np.maximum(np.einsum("ld,ld->l", size, size) / length, 1e-38)
    delay, weight = np.zeros((2, *used.shape))
    delay[used] = (peak + between) / (length * band.spacing)
    # The contrast is at most the number of subcarriers, and about its logarithm for noise.
    weight[used] = np.maximum(contrast - np.log(len(product)) - 2, 0)
    return delay, weight


def node_delays(delay: Real, weight: Real, period: float, tap: float) -> tuple[Real, Mask]:
    """Timing offsets whose differences fit the links' delays, and the links that agree."""
    n_tx = len(delay)
    timing = _along_tree(delay, weight)
    for _ in range(3):
        timing[:n_tx] = _vote(delay + timing[n_tx:], weight, period, tap)
        timing[n_tx:] = _vote(timing[:n_tx] - delay.T, weight.T, period, tap)
    for width in (2, 1, 1):
        error = wrap(delay - link_phase(timing, n_tx), period)
        trust = weight * np.maximum(1 - (error / (width * REJECT_BEYOND * tap)) ** 2, 0) ** 2
        ridge = 1e-9 * (trust.max() or 1) * np.eye(len(timing))
        timing += np.linalg.solve(laplacian(trust) + ridge, node_sums(trust * error, -1))
    return timing, trust > 0


def _along_tree(delay: Real, weight: Real) -> Real:
    """A first solution with no wrapping to resolve: follow the strongest links outwards."""
    n_tx, size = len(delay), sum(delay.shape)
    tx, rx = np.array(np.nonzero(weight), np.int32)  # SciPy before 1.17.1 takes no others
    graph = coo_array((1 / weight[tx, rx], (tx, n_tx + rx)), shape=(size, size))
    root = int(largest_piece(weight > 0).argmax())
    order, parent = breadth_first_order(minimum_spanning_tree(graph), root, directed=False)
    timing = np.zeros(size)
    for node in order[1:]:
        up = parent[node]
        step = delay[node, up - n_tx] if node < n_tx else -delay[up, node - n_tx]
        timing[node] = timing[up] + step
    return timing


def _vote(proposal: Real, weight: Real, period: float, tap: float) -> Real:
    """For each row, the proposal that most of the others support."""
    rows = np.arange(len(proposal))
    strongest = np.take_along_axis(proposal, np.argsort(-weight, kind="stable")[:, :PROPOSALS], 1)
    apart = np.abs(wrap(strongest[..., None] - proposal[:, None], period))
    support = np.matvec(np.maximum(1 - apart / tap, 0), weight)
    return strongest[rows, (support * (-np.sort(-weight)[:, :PROPOSALS] > 0)).argmax(1)]


def _focus(product: Complex, clocks: Clocks, frequency: Real) -> Complex:
    """Each link's correlation summed over the band at its nodes' timing, (tx, rx)."""
    node = phasor(wrap(clocks.at(frequency)).astype(np.float32))
    tx, rx = np.split(node, [product.shape[1]], axis=1)
    return (tx.T[:, None] @ (product * rx[:, None].conj()).swapaxes(0, 1))[:, 0]


def _unaliased(
    product: Complex, clocks: Clocks, frequency: Real, period: float, comb: int
) -> Clocks:
    """Where transmitters take turns on the comb, find each receiver's multiple of `period`.

    No single link can tell it, but a wrong one turns the transmitters' phases against each other.
    """
    n_tx = product.shape[1]
    is_rx = np.arange(len(clocks.timing)) >= n_tx
    shifted = [replace(clocks, timing=clocks.timing + m * period * is_rx) for m in range(comb)]
    options = np.stack([_focus(product, option, frequency) for option in shifted])
    receivers = np.arange(options.shape[2])
    focus = options[0] * (receivers == np.abs(options[0]).sum(0).argmax())
    phase = np.zeros(len(is_rx))
    for _ in range(8):
        phase = align(focus, phase, sweeps=2)
        heard = phasor(phase[:n_tx]) * focus.any(1)
        multiple = np.abs(heard @ options).argmax(0)
        focus = options[multiple, :, receivers].T * (np.abs(heard) @ np.abs(options[0]) > 0)
        phase[n_tx:] = np.angle(heard @ focus)
    return replace(clocks, timing=clocks.timing + period * np.r_[np.zeros(n_tx), multiple])


def extend(observation: Observation, estimate: Estimate) -> Estimate:
    """Carry an estimate made on a few subcarriers to all of them, and to all nodes."""
    frequency, template = observation.network.frequency, estimate.clean(observation)
    if (band := Band.of(frequency)) is None:
        return replace(estimate, node_phase=align_anew(observation.csi * template.conj()))
    return replace(estimate, node_phase=synchronize(observation, band, template)[0].at(frequency))
