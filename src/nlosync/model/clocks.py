"""Equations (4) to (7), from node phases to links: measured = clean · exp(-j (φ_tx - φ_rx))."""

from dataclasses import dataclass

import numpy as np
from scipy.sparse import coo_array
from scipy.sparse.csgraph import connected_components

from .arrays import Complex, Index, Mask, Real
from .propagation import phasor


@dataclass(frozen=True)
class Clocks:
    """Each node's timing offset in seconds and its phase in radians at `reference` hertz."""

    timing: Real
    phase: Real
    reference: float

    def at(self, frequency: Real) -> Real:
        """Node phases, (frequency, node)."""
        return self.phase + 2 * np.pi * np.outer(frequency - self.reference, self.timing)


def wrap(value: Real, period: float = 2 * np.pi) -> Real:
    """Into [-period / 2, period / 2]."""
    return value - period * np.round(value / period)


def link_phase(node_phase: Real, n_tx: int) -> Real:
    """(..., node) to (..., tx, rx): the incidence matrix applied without forming it."""
    return node_phase[..., :n_tx, None] - node_phase[..., None, n_tx:]


def link_rotation(node_phase: Real, n_tx: int) -> Complex:
    """exp(-j link_phase), the factor that turns a clean channel into a measured one."""
    node = phasor(-node_phase)
    return node[..., :n_tx, None] * node[..., None, n_tx:].conj()


def incidence(links: Mask) -> Real:
    """The paper's G, (link, node), with a column for the reference node too.

    A row has +1 at its transmitter and -1 at its receiver; rows follow `np.nonzero(links)`.
    """
    tx, rx = np.nonzero(links)
    identity = np.eye(sum(links.shape))
    return identity[tx] - identity[len(links) + rx]


def laplacian(weight: Real) -> Real:
    """Gᵀ diag(weight) G, from (..., tx, rx) to (..., node, node)."""
    *batch, n_tx, n_rx = weight.shape
    matrix = np.zeros((*batch, n_tx + n_rx, n_tx + n_rx))
    matrix[..., :n_tx, n_tx:] = -weight
    matrix[..., n_tx:, :n_tx] = -weight.mT
    diagonal = np.arange(n_tx + n_rx)
    matrix[..., diagonal, diagonal] = node_sums(weight)
    return matrix


def node_sums(values: Real, rx_sign: int = 1) -> Real:
    """Sum over each node's links, from (..., tx, rx) to (..., node); Gᵀ when `rx_sign` is -1."""
    return np.concatenate([values.sum(-1), rx_sign * values.sum(-2)], axis=-1)


def pieces(links: Mask) -> Index:
    """A label for each node, equal where a chain of `links` joins two nodes."""
    tx, rx = np.nonzero(links)
    size = sum(links.shape)
    graph = coo_array((np.ones(len(tx)), (tx, len(links) + rx)), shape=(size, size))
    return connected_components(graph, directed=False)[1]


def largest_piece(links: Mask) -> Mask:
    """The nodes of the largest connected piece; none when there is no link."""
    label = pieces(links)
    return (label == np.bincount(label).argmax()) & links.any()


def centred(node_phase: Real, n_tx: int) -> Real:
    """Wrapped phases less the circular mean of their side, which no image depends on."""
    turn, out = phasor(node_phase), node_phase.copy()
    for side in (slice(n_tx), slice(n_tx, None)):
        out[..., side] -= np.angle(turn[..., side].sum(-1, keepdims=True))
    return wrap(out)


def centring(n_tx: int, n_nodes: int, among: Mask | None = None) -> Real:
    """A row with a value per node, times this, is less the mean of each side's nodes `among`."""
    sends = np.arange(n_nodes) < n_tx
    counted = (sends[:, None] == sends) * (1.0 if among is None else among[:, None])
    return np.eye(n_nodes) - counted / np.maximum(counted.sum(0), 1)
