"""The targets in one block of windows: the best path, and then the best in what that leaves."""

from dataclasses import dataclass

import numpy as np

from ..model.arrays import Mask, Real
from ..model.geometry import Region
from .focus import Focus
from .pairs import BODY, Pairs
from .search import MULTIPATH, Path, Search
from .smoother import Trajectory, peaks, smoothed
from .spectra import Maps

MOST_TARGETS = 8
PULL = 0.7  # metres by which a neighbour's echo can pull a path that rests on powers alone
FOCUS_TURNS = 2  # the first leaves a sharper velocity, with which the second follows the echo
LAST_WINDOWS = 8  # of a track, over which its echo's power is measured
# Times a spectrum's median, which the highest line of noise reaches about half of.
DOPPLER_LINE = 10
SIGN_MARGIN = 0.1  # by which the evidence under the two signs differs where few pairs cannot tell


@dataclass(frozen=True)
class Target:
    """One mover, within one block.

    Attributes:
        track: where it went.
        score: the evidence of its path, in nats.
        power: what its echo added to each pair's mean power, towards its end.
        confirmed: whether it has passed its test.
        coherent: whether the whole network was seen to be in phase on its echo.
    """

    track: Trajectory
    score: float
    power: Real
    confirmed: bool = True
    coherent: bool = False


@dataclass(frozen=True)
class Block:
    """What was found in one block of windows.

    Attributes:
        targets: in the order in which they were found.
        leftover: each pair's mean power that no target explains, shape (window, pair).
        unexplained: the windows in which something moves although no target is confirmed.
    """

    targets: list[Target]
    leftover: Real
    unexplained: Mask


class Targets:
    """Finds the targets of one block after another, while the same links are heard.

    Args:
        region: where to search.
        max_speed: of the fastest target, in metres a second.
        start: where the first walker begins, in metres, or None.

    Attributes:
        conjugated: whether the first motion fitted clearly better with the other sign convention.
            It is None until something has moved.
    """

    def __init__(self, region: Region, max_speed: float, start: Real | None):
        self.region, self.max_speed, self.start = region, max_speed, start
        self.conjugated: bool | None = None

    def restart(self, pairs: Pairs, placeable: bool) -> None:
        """Go on with other pairs. Unless they are `placeable`, no target can be confirmed."""
        self._pairs, self._placeable = pairs, placeable
        self._search: Search | None = None

    def __call__(self, focus: Focus, middles: Real) -> Block:
        """Return the targets in the windows about these times."""
        maps = self._maps(focus, self._pairs, middles)
        search = self._search or Search(self._pairs, maps, self.region, self.max_speed, focus.step)
        self._search = search
        found: list[Target] = []
        unexplained, start = _has_motion(maps), self.start
        for _ in range(MOST_TARGETS):
            path, begins = _best_path(search, maps, start)
            if self.conjugated is None and (path.confirmed or unexplained.any()):
                self.conjugated = _other_sign_fits_better(path, search, maps)
            if len(path.windows) < 2 or (found and not path.confirmed):
                break
            track = smoothed(Trajectory.of(path, middles, search.pairs), maps, search.pairs, begins)
            if not (path.confirmed and self._placeable):
                found.append(Target(track, path.score, np.zeros(len(search.pairs.tx)), False))
                break

            fixes = focus.beam_fixes(track)
            may_steer = search.pairs.beams is None and focus.arrays and (fixes or not found)
            if may_steer and self._turned_to_beams(focus, middles, search, None if fixes else path):
                return self(focus, middles)
            if fixes:
                track = smoothed(track, maps, search.pairs, begins, fixes)
            track, coherent = _focused(track, focus, maps, search.pairs, begins, fixes is None)

            rest, power = _cancelled(track, search, maps)
            target = Target(track, path.score, power, coherent=coherent)
            if found and not coherent and _may_be_multipath(target, found[0], search, len(middles)):
                break
            maps, unexplained[track.windows] = rest, False
            if not any(_same_body(track, other.track) for other in found):
                found.append(target)
            if begins is not None:
                start = None
        self.start = start
        return Block(found, search.level(maps), unexplained)

    def _maps(self, focus: Focus, pairs: Pairs, middles: Real) -> Maps:
        # A path has two legs, and so grows up to twice as fast as its target moves.
        return Maps.of(focus.profiles, pairs, middles, focus.step, 2 * self.max_speed)

    def _turned_to_beams(
        self, focus: Focus, middles: Real, search: Search, rival: Path | None
    ) -> bool:
        """Turn to beams, which tell targets apart, if the arrays agree on an echo.

        They cannot agree on a path that lies between two walkers. So beams also get the chance to
        find a better path than such a `rival`, on which they then have to agree.
        """
        pairs = self._pairs.steered(focus.steering, search.points)
        maps = self._maps(focus, pairs, middles)
        search = Search(pairs, maps, self.region, self.max_speed, focus.step)
        if rival is not None:
            path = search.best(maps)
            if path.score < rival.score:
                return False
            if not focus.beam_fixes(
                smoothed(Trajectory.of(path, middles, pairs), maps, pairs, None)
            ):
                return False
        self._pairs, self._search = pairs, search
        return True


def _best_path(search: Search, maps: Maps, start: Real | None) -> tuple[Path, Real | None]:
    """Return the best path from `start` and that start, or if none passes, the best of all."""
    path = search.best(maps, start)
    return (path, start) if start is None or path.confirmed else (search.best(maps), None)


def _focused(
    track: Trajectory, focus: Focus, maps: Maps, pairs: Pairs, start: Real | None, pulled: bool
) -> tuple[Trajectory, bool]:
    """Refine a track with the whole network in phase, and return also whether that was possible.

    Without arrays, a neighbour's echo may have `pulled` the track further than its error bars say.
    """
    for turn in range(FOCUS_TURNS):
        fixes = focus.network_fixes(track)
        if fixes is None and pulled:
            fixes = focus.network_fixes(track, PULL)
        if fixes is None:
            return track, turn > 0
        track = smoothed(track, maps, pairs, start, fixes)
    return track, True


def _cancelled(track: Trajectory, search: Search, maps: Maps) -> tuple[Maps, Real]:
    """Return the maps without a track's echo, and each pair's power of that towards its end."""
    length, rate, _ = peaks(maps, search.pairs, track)
    rest = search.cancelled(maps, track.windows, track.position, length, rate)
    removed = search.level(maps) - search.level(rest)
    return rest, np.median(removed[track.windows[-LAST_WINDOWS:]], axis=0)


def _may_be_multipath(target: Target, strongest: Target, search: Search, windows: int) -> bool:
    """Return whether a target fails its test without what another's multipath could give it."""
    # Multipath comes from another direction, so in beams only a faint part can add to a path.
    louder = np.mean(target.power > MULTIPATH * strongest.power) > 0.5
    if search.pairs.beams is not None and louder:
        return False
    shared = np.isin(strongest.track.windows, target.track.windows).mean()
    return bool(target.score - MULTIPATH * shared * strongest.score < search.threshold(windows))


def _other_sign_fits_better(path: Path, search: Search, maps: Maps) -> bool:
    """Return whether the conjugated data hold a clearly better path than this one."""
    other = search.best(maps.mirrored()).score
    return bool(other > (1 + SIGN_MARGIN) * path.score + search.threshold(len(maps.power)))


def _same_body(one: Trajectory, other: Trajectory) -> bool:
    """Return whether one track is mostly too near to the other to be told from it."""
    _, ours, theirs = np.intersect1d(one.windows, other.windows, return_indices=True)
    apart = np.linalg.norm(one.position[ours] - other.position[theirs], axis=1)
    doubt = np.maximum(np.linalg.norm(one.std[ours, :2], axis=1), BODY)
    return bool(np.count_nonzero(apart < 2 * doubt) > len(one.windows) / 2)


def _has_motion(maps: Maps) -> Mask:
    """Return the windows in which at least half of the pairs have a Doppler line."""
    spectrum = maps.power.sum((2, 3))
    return np.mean(spectrum.max(2) > DOPPLER_LINE * np.median(spectrum, axis=2), axis=1) >= 0.5
