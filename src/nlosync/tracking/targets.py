"""The targets in one block of windows: the best path, and then the best in what that leaves."""

from dataclasses import dataclass

import numpy as np

from ..model.arrays import Mask, Real
from ..model.geometry import Region
from .focus import Focus
from .search import GHOST, Path, Search
from .smoother import Trajectory, peaks, smoothed
from .spectra import BODY, Maps, Pairs

MOST_TARGETS = 8
PULL = 0.7  # metres by which a neighbour's echo can pull a path that rests on powers alone
MOVING = 10  # times a spectrum's median, which the highest line of noise reaches about half of
MARGIN = 0.1  # by which the evidence under the two signs differs where few pairs cannot tell them


@dataclass(frozen=True)
class Target:
    track: Trajectory
    score: float
    power: Real
    """What its echo added to each pair's mean power towards its end."""
    confirmed: bool = True
    coherent: bool = False


@dataclass(frozen=True)
class Block:
    targets: list[Target]
    leftover: Real
    """Each pair's mean power that no target explains, (window, pair)."""
    stirring: Mask
    """The windows in which something moves although no target is confirmed."""


@dataclass(eq=False)
class Targets:
    region: Region
    max_speed: float
    start: Real | None
    """Where the first walker begins, until they have been found."""
    conjugated: bool | None = None
    """Whether the first motion fitted clearly better with the other sign."""

    def restart(self, pairs: Pairs, placeable: bool) -> None:
        self.pairs, self.placeable = pairs, placeable
        self.search: Search | None = None

    def __call__(self, focus: Focus, middles: Real) -> Block:
        pairs, start, found = self.pairs, self.start, list[Target]()
        maps = Maps.of(focus.profiles, pairs, middles, focus.step, 2 * self.max_speed)
        search = self.search or Search(pairs, maps, self.region, self.max_speed, focus.step)
        self.search, stirring = search, _stirring(maps)
        for _ in range(MOST_TARGETS):
            path, begins = search.best(maps, start), start
            if begins is not None and not path.confirmed:
                path, begins = search.best(maps), None
            if self.conjugated is None and (path.confirmed or stirring.any()):
                self.conjugated = _outdone(path, search, maps)
            if len(path.windows) < 2 or (found and not path.confirmed):
                break
            track = smoothed(Trajectory.of(path, middles, pairs), maps, pairs, begins)
            if not (path.confirmed and self.placeable):
                found.append(Target(track, path.score, np.zeros(len(pairs.tx)), confirmed=False))
                break
            fixes = focus.fixes(track, whole=False)
            undecided = pairs.beams is None and focus.arrays and (fixes or not found)
            if undecided and self._steered(focus, middles, search, None if fixes else path):
                return self(focus, middles)
            if fixes:
                track = smoothed(track, maps, pairs, begins, fixes)
            # The first turn leaves a sharper velocity to freeze the echo with. Without arrays, a
            # neighbour's echo can have pulled the track further than its error bars say.
            turns, pulled = 0, fixes is None
            while turns < 2 and (
                fixes := focus.fixes(track, whole=True)
                or (focus.fixes(track, whole=True, reach=PULL) if pulled else None)
            ):
                track, turns = smoothed(track, maps, pairs, begins, fixes), turns + 1
            before, echo = search.level(maps), peaks(maps, pairs, track)[:2]
            rest = search.cancelled(maps, track.windows, track.position, *echo)
            power = np.median((before - search.level(rest))[track.windows[-8:]], axis=0)
            target = Target(track, path.score, power, coherent=turns > 0)
            if found and not target.coherent and _ghostly(target, found[0], search, len(middles)):
                break
            maps = rest
            if not any(_same_body(track, other.track) for other in found):
                found.append(target)
            stirring[track.windows], start = False, start if begins is None else None
        self.start = start
        return Block(found, search.level(maps), stirring)

    def _steered(self, focus: Focus, middles: Real, search: Search, rival: Path | None) -> bool:
        """Turn to beams, which tell targets apart, if the arrays agree on an echo.

        They cannot agree on a path that lies between two walkers. So beams also get the chance to
        find a better path than such a `rival`.
        """
        pairs = self.pairs.steered(focus.steering, search.points)
        maps = Maps.of(focus.profiles, pairs, middles, focus.step, 2 * self.max_speed)
        search = Search(pairs, maps, self.region, self.max_speed, focus.step)
        if rival is not None:
            if (path := search.best(maps)).score < rival.score:
                return False
            track = smoothed(Trajectory.of(path, middles, pairs), maps, pairs, None)
            if not focus.fixes(track, whole=False):
                return False
        self.pairs, self.search = pairs, search
        return True


def _ghostly(target: Target, strongest: Target, search: Search, windows: int) -> bool:
    """Whether it fails its test, once the evidence that a ghost could gather is taken off."""
    # A ghost comes from another direction, so in beams only a faint one can add to a path.
    if search.pairs.beams is not None and np.mean(target.power > GHOST * strongest.power) > 0.5:
        return False
    shared = np.isin(strongest.track.windows, target.track.windows).mean()
    return bool(target.score - GHOST * shared * strongest.score < search.threshold(windows))


def _outdone(path: Path, search: Search, maps: Maps) -> bool:
    other = search.best(maps.mirrored()).score
    return bool(other > (1 + MARGIN) * path.score + search.threshold(len(maps.power)))


def _same_body(one: Trajectory, other: Trajectory) -> bool:
    _, ours, theirs = np.intersect1d(one.windows, other.windows, return_indices=True)
    apart = np.linalg.norm(one.position[ours] - other.position[theirs], axis=1)
    doubt = np.maximum(np.linalg.norm(one.std[ours, :2], axis=1), BODY)
    return bool(np.count_nonzero(apart < 2 * doubt) > len(one.windows) / 2)


def _stirring(maps: Maps) -> Mask:
    """The windows in which most pairs have a Doppler line."""
    spectrum = maps.power.sum((2, 3))
    return np.mean(spectrum.max(2) > MOVING * np.median(spectrum, axis=2), axis=1) >= 0.5
