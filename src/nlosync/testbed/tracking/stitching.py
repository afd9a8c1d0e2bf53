"""One track for one person: tracklets are joined across blocks, short gaps and stops."""

from dataclasses import dataclass

import numpy as np

from ...model.arrays import Mask, Real
from .pairs import BODY
from .tracker import PACKET_GAP, Tracklet

COAST = 1.0  # seconds for which a walker may go unseen
OTHER_WAY = 1.0  # metres a second between two velocities, as between walkers who part by 60°
# A share of an echo's power. If less goes unexplained after its track's end, the walker stands.
QUIET = 0.25
# The standard deviation that is added while a walker goes unseen, in metres and metres a second.
UNSEEN_STD = 0.15

# The columns of a state.
PLACE, VELOCITY, PLACE_STD, ALL_STD = slice(0, 2), slice(2, 4), slice(4, 6), slice(4, 8)


@dataclass
class Track:
    """One person's track at all times of the result.

    Attributes:
        state: x, y, the two velocities, and then the standard deviation of each, shape (time, 8).
            It is NaN where the track does not exist.
        detected: whether its echo was seen at each time.
        coherent: whether the whole network was in phase on its echo.
        last: the latest tracklet that was joined to the track.
    """

    state: Real
    detected: Mask
    coherent: Mask
    last: Tracklet


def _stands_until(tracklet: Tracklet, time: Real, leftover: list[Real]) -> int:
    """Return the index of the time until which a walker stands where their tracklet ends.

    Nobody vanishes. If their echo is gone and nothing else has come, they stand still.
    """
    index, power = tracklet.end, tracklet.target.power
    while index < len(time) and time[index] - time[index - 1] < PACKET_GAP:
        level = leftover[index]
        loud = level.shape != power.shape or np.mean(level > QUIET * power) > 0.5
        if loud and time[index] - time[tracklet.end - 1] > COAST / 2:
            break
        index += 1
    return index if time[index - 1] - time[tracklet.end - 1] > COAST / 2 else tracklet.end


def stitched(tracklets: list[Tracklet], time: Real, leftover: list[Real]) -> list[Track]:
    """Join each tracklet to the track that it continues best, or begin a new one with it.

    `leftover` has for each time the power of each pair that no track explains.
    """
    tracks: list[Track] = []
    for new in sorted(tracklets, key=lambda tracklet: (tracklet.first, -tracklet.target.score)):
        distances = [_distance(track.last, new, time, leftover) for track in tracks]
        if min(distances, default=np.inf) < 1:
            track = tracks[int(np.argmin(distances))]
            _bridge(track, new, time)
        else:
            state = np.full((len(time), new.state.shape[1]), np.nan)
            track = Track(state, np.zeros(len(time), bool), np.zeros(len(time), bool), new)
            tracks.append(track)
        span = slice(new.first, new.end)
        track.state[span] = new.state
        track.detected[span] = True
        track.coherent[span] = new.target.coherent
        track.last = new
    for track in tracks:
        still = track.last.state[-1].copy()
        still[VELOCITY] = 0
        still[PLACE_STD] = np.hypot(still[PLACE_STD], UNSEEN_STD)
        track.state[track.last.end : _stands_until(track.last, time, leftover)] = still
    return tracks


def _distance(old: Tracklet, new: Tracklet, time: Real, leftover: list[Real]) -> float:
    """Return the distance between two tracklets, scaled so that one walker explains up to 1."""
    gap = time[new.first] - time[old.end - 1]
    before, after = old.state[max(min(new.first - old.first, len(old.state) - 1), 0)], new.state[0]
    if gap < -COAST / 2 or new.end <= old.end:
        return np.inf
    # Two that are seen at once, and go different ways, are two people whose paths cross.
    if gap <= 0 and np.hypot(*(after - before)[VELOCITY]) > OTHER_WAY:
        return np.inf
    speed = max(np.hypot(*before[VELOCITY]), np.hypot(*after[VELOCITY]))
    if gap > COAST:
        if time[new.first] - time[_stands_until(old, time, leftover) - 1] > COAST:
            return np.inf
        gap = COAST / 2
    doubt = np.linalg.norm([*before[PLACE_STD], *after[PLACE_STD]])
    allowed = 2 * BODY + speed * max(gap, 0) + 2 * doubt
    return float(np.hypot(*(after - before)[PLACE]) / allowed)


def _bridge(track: Track, new: Tracklet, time: Real) -> None:
    """Fill the gap from a track's end to a new tracklet with a straight line."""
    old, ends = track.last, time[[track.last.end - 1, new.first]]
    if new.first > old.end:
        state = np.array([old.state[-1], new.state[0]])
        state[:, VELOCITY] = (state[1, PLACE] - state[0, PLACE]) / np.ptp(ends)
        state[:, ALL_STD] = np.hypot(state[:, ALL_STD], UNSEEN_STD)
        between = time[old.end : new.first]
        track.state[old.end : new.first] = np.transpose(
            [np.interp(between, ends, s) for s in state.T]
        )
