"""Echoes that move but stay in one place, as a fan's does. They are the rival of every path.

What returns to where it was shortens its paths as much as it lengthens them. So its Doppler lines
come in pairs of opposite rates, and stay the same from one window to the next.
"""

from dataclasses import replace
from typing import NamedTuple

import numpy as np
from scipy.special import logsumexp

from ...model.arrays import TINY, Real
from .evidence import Residual
from .search import Path

SLOWEST_LINE = 3  # widths of a line; nearer to rest, one line cannot be told from a pair
UNEQUAL = 4  # the factor by which the powers of two opposite lines may differ


class Source(NamedTuple):
    """A place in metres, and the evidence in nats that something moves there without leaving."""

    position: Real
    score: float


def likeliest_source(rest: Residual, evidence: Real, path: Path) -> Source:
    """Return the best rival of a path, in its own windows if it is confirmed.

    Each pair of radios may have its two lines at any one rate.
    """
    evidence = (
        evidence[path.windows[0] : path.windows[-1] + 1] if path.confirmed else evidence
    ).sum(0)
    both_ways = (evidence + evidence[:, ::-1]) / 2
    both_ways = both_ways[:, rest.maps.rates > SLOWEST_LINE * rest.maps.widths[1]]
    if not both_ways.size:
        return Source(path.position[0], -np.inf)
    by_gate = logsumexp(both_ways, axis=1) - np.log(both_ways.shape[1])
    scores = by_gate[rest.states.gate].sum(0)
    return Source(rest.states.points[scores.argmax()], float(scores.max()))


def whiten(rest: Residual) -> None:
    """Take out the echoes of all that stays in one place."""
    power = rest.maps.power
    rest.replace(replace(rest.maps, power=power * whitening(power)))


def whitening(power: Real) -> Real:
    """Return the factor that takes the lasting pairs of lines down to each pair's noise.

    `power` has the shape (window, pair, ..., rate), and the factor lacks the first axis.
    """
    lasting = np.median(power, axis=0)
    lasting = np.minimum(lasting, UNEQUAL * lasting[..., ::-1]) + np.float32(TINY)
    noise = np.quantile(lasting, 1 / 4, axis=tuple(range(1, lasting.ndim)), keepdims=True)
    return (noise / np.maximum(lasting, noise)).astype(np.float32)
