"""Error bars from all the paths that fit nearly as well as the best one.

The smoother knows only how sharp the fit is around its own track. With few radios, a path that is
shifted by a metre may have almost the same Doppler shifts, and so may one in another grating lobe.
"""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from ...model.arrays import TINY_DOUBLE, Points, Real
from .focus import BEAM_REACH
from .search import Search
from .smoother import Fixes, Trajectory


class Rivals(NamedTuple):
    """The places at which a target may be instead.

    Attributes:
        points: the places that are searched, in metres.
        weight: the relative likelihood of the best path through each, shape (window, place).
        fitted: the metres around the track within which the smoother's error bars hold.
    """

    points: Points
    weight: Real
    fitted: float

    @classmethod
    def of(cls, search: Search, fixes: Fixes | None = None) -> "Rivals":
        """Return those of a search's best path, of which beams may have given `fixes`."""
        fitted = BEAM_REACH if fixes else min(search.states.pixel, BEAM_REACH)
        return cls(search.states.points[:, :2], np.exp(-search.through()), fitted)


def widened(track: Trajectory, rivals: Rivals | None, others: list[Trajectory]) -> Trajectory:
    """Widen a track's error bars to the spread of its rivals about it, if it has any."""
    if rivals is None:
        return track
    offset = rivals.points - track.position[:, None, :2]
    distance, weight = np.linalg.norm(offset, axis=2), rivals.weight.copy()
    # A path that follows somebody else is no rival.
    for other in others:
        _, ours, theirs = np.intersect1d(track.windows, other.windows, return_indices=True)
        to_other = np.linalg.norm(rivals.points - other.position[theirs, None, :2], axis=2)
        weight[ours] *= to_other >= distance[ours]
    weight /= weight.sum(1, keepdims=True) + TINY_DOUBLE
    variance = np.einsum("wp,wpa->wa", weight * (distance > rivals.fitted), offset**2)
    return replace(
        track, std=np.c_[np.maximum(track.std[:, :2], np.sqrt(variance)), track.std[:, 2:]]
    )
