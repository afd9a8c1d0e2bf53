"""Coarse synchronization: clocks that are off by anything, from a band and a known channel."""

from dataclasses import replace

import numpy as np
from scipy import fft
from scipy.sparse import coo_array
from scipy.sparse.csgraph import breadth_first_order, minimum_spanning_tree

from ..model.arrays import TINY, Complex, Index, Mask, Real
from ..model.band import Band
from ..model.clocks import Clocks, fit_nodes, largest_piece, link_phase, wrap
from ..model.observation import Estimate, Observation
from ..model.propagation import phasor
from ..model.threads import one_thread
from ..paper.phases import align, align_anew
from .normal import summing

OVERSAMPLING = 2  # delays per tap of a profile, so that a parabola fits its peak
NOISE_PEAK = 2  # the margin by which the contrast of noise may exceed the logarithm of its length
VOTES = 3  # rounds in which each node takes the timing that most of its links agree on
PROPOSALS = 32  # candidates for a node's timing, from its strongest links
REJECT_BEYOND = 1.0, 0.5, 0.5  # taps between a link's delay and its nodes', in successive fits
TIMING_RIDGE = 1e-9  # a relative ridge that fixes the common timing, which no link shows
COMB_SWEEPS = 8  # turns between the transmitters' phases and the receivers' multiples
DECISIVE_LOS = 0.5  # the share of links with a direct path from which a band needs no other start


@one_thread
def synchronize(observation: Observation, band: Band, template: Complex) -> tuple[Clocks, Mask]:
    """Find the clocks that turn a known channel into the data.

    Each link's delay is the peak of its correlation with the template. The delays are fitted over
    the nodes, modulo the symbol. A link that disagrees, as when its peak is an echo, is left out.

    Args:
        observation: the channel estimates, with the clocks' errors still in them.
        band: the lattice of the observation's frequencies.
        template: what perfect clocks would have measured, shape (frequency, tx, rx). It is the
            direct paths at first, and the whole imaged channel later.

    Returns:
        The clocks, and for each node whether its clock is known.
    """
    return fitted_delays(observation, band, template)[:2]


def fitted_delays(
    observation: Observation, band: Band, template: Complex
) -> tuple[Clocks, Mask, float]:
    """Do as `synchronize` does, and also return the share of the links that fit no clock.

    That share is of the links' weight. It counts the delays that no echo in the room could explain.
    """
    network, frequency = observation.network, observation.network.frequency
    product = np.conj(template, dtype=np.complex64)
    product *= observation.csi.astype(np.complex64)
    comb = _comb(observation, band)
    period = 1 / (band.spacing * comb)
    delay, weight = link_delays(product, band)
    timing, agree = node_delays(delay, weight, period, band.tap)
    reached = largest_piece(agree)
    agree &= reached[: network.n_tx, None]

    clocks = Clocks(timing, 0 * timing, float(frequency.mean()))
    if comb > 1:
        clocks = _unaliased(product * agree, clocks, frequency, period, comb)
    clocks = replace(clocks, phase=align_anew(_focus(product, clocks, frequency) * agree))

    longest = band.tap + np.linalg.norm(np.ptp(network.nodes, axis=0)) / network.wave_speed
    stray = np.abs(wrap(delay - link_phase(timing, network.n_tx), period)) > longest
    return clocks, reached, weight[stray].sum() / (weight.sum() or 1)


def _comb(observation: Observation, band: Band) -> int:
    """Return the common step between the pilots of each transmitter, in lattice points."""
    steps = [np.diff(band.index[pilots]) for pilots in np.any(observation.seen, axis=2).T]
    return max(int(np.gcd.reduce(np.concatenate(steps))), 1)


def link_delays(product: Complex, band: Band, pair: Index | None = None) -> tuple[Real, Real]:
    """Find each link's strongest delay, to a fraction of a tap.

    Args:
        product: the data times the conjugate of a known channel, shape (frequency, tx, rx).
        band: the lattice of the frequencies.
        pair: labels of the shape (tx, rx). Links with equal ones get one delay, from their powers.

    Returns:
        The delays in seconds, and their weights, each of the shape (tx, rx). The weight is 0 where
        the peak is lost in noise.
    """
    used = product.any(0)
    length = fft.next_fast_len(OVERSAMPLING * band.size)
    links = product.reshape(len(product), -1) if used.all() else product[:, used]
    size = np.abs(band.profile(links, length))
    if pair is not None and used.any():
        size = np.sqrt(summing(pair[used]) @ size**2)[pair[used]]
    peak = size.argmax(1)
    before, top, after = (size[np.arange(len(peak)), (peak + i) % length] for i in (-1, 0, 1))
    between = 0.5 * (before - after) / np.minimum(before - 2 * top + after, -TINY)
    mean_power = np.einsum("ld,ld->l", size, size) / length
    contrast = top**2 / np.maximum(mean_power, np.finfo(np.float32).tiny)
    delay, weight = np.zeros((2, *used.shape))
    delay[used] = (peak + between) / (length * band.spacing)
    # The contrast is at most the number of subcarriers, and about its logarithm for noise.
    weight[used] = np.maximum(contrast - np.log(len(product)) - NOISE_PEAK, 0)
    return delay, weight


def node_delays(delay: Real, weight: Real, period: float, tap: float) -> tuple[Real, Mask]:
    """Return timing offsets whose differences fit the links' delays, and the links that agree.

    The delays, of the shape (tx, rx), are known modulo `period`, and are right to about `tap`. All
    are in seconds.
    """
    n_tx = len(delay)
    timing = _along_tree(delay, weight)
    for _ in range(VOTES):
        timing[:n_tx] = _vote(delay + timing[n_tx:], weight, period, tap)
        timing[n_tx:] = _vote(timing[:n_tx] - delay.T, weight.T, period, tap)
    for taps in REJECT_BEYOND:
        error = wrap(delay - link_phase(timing, n_tx), period)
        trust = weight * np.maximum(1 - (error / (taps * tap)) ** 2, 0) ** 2  # Tukey's biweight
        timing += fit_nodes(error, trust, TIMING_RIDGE * (trust.max() or 1))
    return timing, trust > 0


def _along_tree(delay: Real, weight: Real) -> Real:
    """Return first timings from a tree of the strongest links, in which nothing can wrap."""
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
    """Return for each row the proposal that most of the others support."""
    order = np.argsort(-weight, kind="stable")[:, :PROPOSALS]
    strongest = np.take_along_axis(proposal, order, 1)
    has_weight = np.take_along_axis(weight, order, 1) > 0
    apart = np.abs(wrap(strongest[..., None] - proposal[:, None], period))
    support = np.matvec(np.maximum(1 - apart / tap, 0), weight)
    return strongest[np.arange(len(proposal)), (support * has_weight).argmax(1)]


def _focus(product: Complex, clocks: Clocks, frequency: Real) -> Complex:
    """Return each link's correlation summed over the band at its nodes' timing, shape (tx, rx)."""
    node = phasor(wrap(clocks.at(frequency)).astype(np.float32))
    tx, rx = np.split(node, [product.shape[1]], axis=1)
    return (tx.T[:, None] @ (product * rx[:, None].conj()).swapaxes(0, 1))[:, 0]


def _unaliased(
    product: Complex, clocks: Clocks, frequency: Real, period: float, comb: int
) -> Clocks:
    """Where transmitters take turns on the comb, find each receiver's multiple of `period`.

    No single link can tell it, but a wrong one turns the transmitters' phases against each other.
    """
    n_tx, receivers = product.shape[1], np.arange(product.shape[2])
    is_rx = np.arange(len(clocks.timing)) >= n_tx
    shifted = [replace(clocks, timing=clocks.timing + m * period * is_rx) for m in range(comb)]
    options = np.stack([_focus(product, option, frequency) for option in shifted])
    # The strongest receiver sets the transmitters' first phases.
    focus = options[0] * (receivers == np.abs(options[0]).sum(0).argmax())
    phase = np.zeros(len(is_rx))
    for _ in range(COMB_SWEEPS):
        phase = align(focus, phase, sweeps=2)
        known = phasor(phase[:n_tx]) * focus.any(1)
        multiple = np.abs(known @ options).argmax(0)
        hears_a_known = np.abs(known) @ np.abs(options[0]) > 0
        focus = options[multiple, :, receivers].T * hears_a_known
        phase[n_tx:] = np.angle(known @ focus)
    return replace(clocks, timing=clocks.timing + period * np.r_[np.zeros(n_tx), multiple])


def extend(observation: Observation, estimate: Estimate) -> Estimate:
    """Carry an estimate made on a few subcarriers to all of them, and to all nodes."""
    frequency, template = observation.network.frequency, estimate.clean(observation)
    band = Band.of(frequency)
    if band is None:
        return replace(estimate, node_phase=align_anew(observation.csi * template.conj()))
    return replace(estimate, node_phase=synchronize(observation, band, template)[0].at(frequency))
