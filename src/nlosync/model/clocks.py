"""Equations (4) to (7), from node phases to links: measured = clean · exp(-j (φ_tx - φ_rx))."""

from dataclasses import dataclass

import numpy as np
from scipy.sparse import coo_array
from scipy.sparse.csgraph import connected_components

from .arrays import Complex, Mask, Real
from .propagation import phasor


@dataclass(frozen=True)
class Clocks:
    """The errors of the nodes' clocks, which give each node a phase that is linear in frequency.

    Attributes:
        timing: each node's timing offset in seconds, shape (node,).
        phase: each node's phase in radians at the frequency `reference`, shape (node,).
        reference: the frequency in hertz at which `phase` holds.
    """

    timing: Real
    phase: Real
    reference: float

    def at(self, frequency: Real) -> Real:
        """Return the node phases in radians, not wrapped, shape (frequency, node).

        `frequency` is in hertz, shape (frequency,).
        """
        return self.phase + 2 * np.pi * np.outer(frequency - self.reference, self.timing)


def wrap(value: Real, period: float = 2 * np.pi) -> Real:
    """Return the values less whole periods, and so between -period / 2 and period / 2."""
    return value - period * np.round(value / period)


def link_phase(node_phase: Real, n_tx: int) -> Real:
    """Return each link's phase, which is its transmitter's less its receiver's.

    `node_phase` is in radians, shape (..., node), with the `n_tx` transmitters first. The result is
    in radians, shape (..., tx, rx).
    """
    return node_phase[..., :n_tx, None] - node_phase[..., None, n_tx:]


def link_rotation(node_phase: Real, n_tx: int) -> Complex:
    """Return exp(-j link_phase), the factor that turns a clean channel into a measured one."""
    node = phasor(-node_phase)
    return node[..., :n_tx, None] * node[..., None, n_tx:].conj()


def incidence(links: Mask) -> Real:
    """Build the paper's matrix G, which maps node phases to link phases.

    Args:
        links: which links there are, shape (tx, rx).

    Returns:
        The matrix, shape (link, node), with a column for the reference node too. A row has +1 at
        its transmitter and -1 at its receiver, and the rows follow `np.nonzero(links)`.
    """
    tx, rx = np.nonzero(links)
    identity = np.eye(sum(links.shape))
    return identity[tx] - identity[len(links) + rx]


def laplacian(weight: Real) -> Real:
    """Return Gᵀ diag(weight) G, from the shape (..., tx, rx) to (..., node, node)."""
    *batch, n_tx, n_rx = weight.shape
    matrix = np.zeros((*batch, n_tx + n_rx, n_tx + n_rx))
    matrix[..., :n_tx, n_tx:] = -weight
    matrix[..., n_tx:, :n_tx] = -weight.mT
    diagonal = np.arange(n_tx + n_rx)
    matrix[..., diagonal, diagonal] = node_sums(weight)
    return matrix


def node_sums(values: Real, rx_sign: int = 1) -> Real:
    """Sum over each node's links, from (..., tx, rx) to (..., node). `rx_sign` -1 gives Gᵀ."""
    return np.concatenate([values.sum(-1), rx_sign * values.sum(-2)], axis=-1)


def fit_nodes(values: Real, weight: Real, ridge: float) -> Real:
    """Return the node values whose differences fit those of the links, by weighted least squares.

    `values` and `weight` are (..., tx, rx), and the result is (..., node). The `ridge` settles
    what no link shows, such as the value that all nodes have in common.
    """
    normal = laplacian(weight) + ridge * np.eye(sum(weight.shape[-2:]))
    return np.linalg.solve(normal, node_sums(weight * values, -1)[..., None])[..., 0]


def largest_piece(links: Mask) -> Mask:
    """Return the nodes of the largest piece that `links` connect, or none if there is no link."""
    tx, rx = np.nonzero(links)
    size = sum(links.shape)
    graph = coo_array((np.ones(len(tx)), (tx, len(links) + rx)), shape=(size, size))
    label = connected_components(graph, directed=False)[1]
    return (label == np.bincount(label).argmax()) & links.any()


def centred(node_phase: Real, n_tx: int) -> Real:
    """Return wrapped phases less the circular mean of their side, which no image depends on."""
    turn, out = phasor(node_phase), node_phase.copy()
    for side in (slice(n_tx), slice(n_tx, None)):
        out[..., side] -= np.angle(turn[..., side].sum(-1, keepdims=True))
    return wrap(out)


def centring(n_tx: int, n_nodes: int, among: Mask | None = None) -> Real:
    """Return the matrix that takes from a row of node values the mean of each side's `among`."""
    sends = np.arange(n_nodes) < n_tx
    counted = (sends[:, None] == sends) * (1.0 if among is None else among[:, None])
    return np.eye(n_nodes) - counted / np.maximum(counted.sum(0), 1)
