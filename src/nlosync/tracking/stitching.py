"""One track for one person: tracklets are joined across blocks, short gaps and stops."""

from dataclasses import dataclass

import numpy as np

from ..model.arrays import Real
from .spectra import BODY
from .tracker import PAUSE, Tracklet

COAST = 1.0  # seconds for which a walker may go unseen
QUIET = 0.25  # of an echo's power; if less than this is left unexplained, its walker has stopped
STOP = 0.15  # metres by which a walker may stop from where the last window had them


@dataclass
class Track:
    state: Real
    """As in a tracklet, but at all times, with NaN where the track does not exist."""
    detected: Real
    coherent: Real
    last: Tracklet


def _stands_until(tracklet: Tracklet, time: Real, leftover: list[Real]) -> int:
    """Nobody vanishes. If their echo is gone and nothing else has come, they stand still."""
    index, power = tracklet.end, tracklet.target.power
    while index < len(time) and time[index] - time[index - 1] < PAUSE:
        level = leftover[index]
        loud = level.shape != power.shape or np.mean(level > QUIET * power) > 0.5
        if loud and time[index] - time[tracklet.end - 1] > COAST / 2:
            break
        index += 1
    return index if time[index - 1] - time[tracklet.end - 1] > COAST / 2 else tracklet.end


def stitched(tracklets: list[Tracklet], time: Real, leftover: list[Real]) -> list[Track]:
    tracks: list[Track] = []
    for new in sorted(tracklets, key=lambda tracklet: (tracklet.first, -tracklet.target.score)):
        misses = [_miss(track.last, new, time, leftover) for track in tracks]
        if min(misses, default=np.inf) < 1:
            track = tracks[int(np.argmin(misses))]
            _bridge(track, new, time)
        else:
            flags = np.zeros((2, len(time)), bool)
            tracks.append(track := Track(np.full((len(time), 8), np.nan), flags[0], flags[1], new))
        span = slice(new.first, new.end)
        track.state[span], track.detected[span], track.coherent[span] = (
            new.state,
            True,
            new.target.coherent,
        )
        track.last = new
    for track in tracks:
        still = track.last.state[-1] * [1, 1, 0, 0, 1, 1, 1, 1]
        still[4:6] = np.hypot(still[4:6], STOP)
        track.state[track.last.end : _stands_until(track.last, time, leftover)] = still
    return tracks


def _miss(old: Tracklet, new: Tracklet, time: Real, leftover: list[Real]) -> float:
    """The distance between an end and a beginning, over that which one walker could explain."""
    gap = time[new.first] - time[old.end - 1]
    before, after = old.state[max(min(new.first - old.first, len(old.state) - 1), 0)], new.state[0]
    if gap < -COAST / 2 or new.end <= old.end:
        return np.inf
    speed = max(np.hypot(*before[2:4]), np.hypot(*after[2:4]))
    if gap > COAST:
        if time[new.first] - time[_stands_until(old, time, leftover) - 1] > COAST:
            return np.inf
        gap = COAST / 2
    allowed = 2 * BODY + speed * max(gap, 0) + 2 * np.linalg.norm([*before[4:6], *after[4:6]])
    return float(np.hypot(*(after - before)[:2]) / allowed)


def _bridge(track: Track, new: Tracklet, time: Real) -> None:
    """In a straight line."""
    old, ends = track.last, time[[track.last.end - 1, new.first]]
    if new.first > old.end:
        state = np.array([old.state[-1], new.state[0]])
        state[:, 2:4] = (state[1, :2] - state[0, :2]) / np.ptp(ends)
        state[:, 4:] = np.hypot(state[:, 4:], STOP)
        between = time[old.end : new.first]
        track.state[old.end : new.first] = np.transpose(
            [np.interp(between, ends, s) for s in state.T]
        )
