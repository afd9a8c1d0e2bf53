"""Node phases on each subcarrier, from a predicted channel: equations (24) to (27)."""

import numpy as np

from ..model.arrays import TINY, Complex, Real
from ..model.clocks import centred, link_rotation
from ..model.observation import Observation, energy
from ..model.propagation import phasor
from ..model.threads import one_thread

UNIFORM_BEYOND = 1.2  # radians per node; a wider spread cannot be told from a uniform one
STRENGTH_KEPT = 0.1  # the power of the nodes' strengths that remains when they are evened out
SWEEPS_ANEW, SWEEPS_WITH_PRIOR = 20, 3  # sweeps from singular vectors, and from the prior-free fit
LEAST_PHASE_STD = 1e-6  # radians; keeps a prior that allows no error finite


@one_thread
def align(product: Complex, start: Real, pull: float = 0.0, sweeps: int = 8) -> Real:
    """Find the node phases that maximize Re Σ product · exp(j link_phase) + pull · Σ cos φ.

    This is the maximum-likelihood form of the paper's least squares over the nodes. It works on
    phasors, so that nothing wraps, and weights each link by its strength. Each half of a sweep is
    exact for one side.

    Args:
        product: the measured channel times the conjugate of the clean one, shape (..., tx, rx).
        start: the node phases to begin with, in radians, shape (..., node).
        pull: the strength of a von Mises prior towards zero, in the unit of `product`.
        sweeps: the number of turns over both sides.

    Returns:
        The node phases in radians, shape (..., node).
    """
    n_tx = product.shape[-2]
    tx, rx = phasor(-start[..., :n_tx]), phasor(-start[..., n_tx:])
    for _ in range(sweeps):
        tx = _unit(np.matvec(product, rx) + pull, tx)
        rx = _unit(np.matvec(product.mT.conj(), tx) + pull, rx)
    return -np.angle(np.concatenate([tx, rx], axis=-1))


def _unit(values: Complex, fallback: Complex) -> Complex:
    """Scale each value to the size 1, and take `fallback` in place of a zero."""
    size = np.abs(values)
    return np.divide(values, size, out=fallback.astype(values.dtype), where=size > 0)


@one_thread
def align_anew(product: Complex) -> Real:
    """Do as `align` does, but start from the leading singular vectors.

    Args:
        product: the measured channel times the conjugate of the clean one, shape (..., tx, rx).

    Returns:
        The node phases in radians, shape (..., node).
    """
    size = np.abs(product)
    # Evening out the nodes' strengths keeps the vectors from piling onto a few strong links.
    strength = np.sqrt(size.sum(-1, keepdims=True) * size.sum(-2, keepdims=True))
    even = np.divide(product, strength, out=np.zeros_like(product), where=strength > 0)
    # What is left of the strengths breaks the tie between pieces in favour of the strongest.
    left, _, right = np.linalg.svd(even * strength**STRENGTH_KEPT, full_matrices=False)
    start = np.concatenate([-np.angle(left[..., 0]), np.angle(right[..., 0, :])], axis=-1)
    return align(product, start, sweeps=SWEEPS_ANEW)


def direct_phases(observation: Observation) -> Real:
    """Return the node phases that the direct paths alone give, shape (frequency, node)."""
    return align_anew(observation.csi * observation.direct.conj())


def phase_spread(node_phase: Real, n_tx: int) -> float:
    """Return the standard deviation of a wrapped normal fit, or infinity for uniform phases."""
    resultant = float(np.cos(centred(node_phase, n_tx)).mean())
    spread = np.sqrt(-2 * np.log(np.clip(resultant, TINY, 1)))
    return float(spread) if spread < UNIFORM_BEYOND else np.inf


@one_thread
def refine_phases(
    observation: Observation, clean: Complex, start: Real, phase_std: float | None = None
) -> Real:
    """Estimate the node phases from an imaged channel, as the paper's refinement does.

    Args:
        observation: the channel estimates, with their phase errors still in them.
        clean: what ideal radios would have measured, shape (frequency, tx, rx).
        start: the node phases to begin with, in radians, shape (frequency, node).
        phase_std: the prior spread of a link's phase in radians, or None to learn it.

    Returns:
        The node phases in radians, shape (frequency, node).
    """
    n_tx, product = observation.network.n_tx, observation.csi * clean.conj()
    free = align(product, start)
    if phase_std is None:
        phase_std = np.sqrt(2) * phase_spread(free, n_tx)
    noise_variance = energy(observation.csi - clean * link_rotation(free, n_tx)) / observation.count
    pull = noise_variance / max(phase_std, LEAST_PHASE_STD) ** 2
    return align(product, free, pull, SWEEPS_WITH_PRIOR)
