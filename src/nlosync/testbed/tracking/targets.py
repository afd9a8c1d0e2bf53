"""The targets in one block of windows: the best path, and then the best in what that leaves."""

from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from ...model.arrays import Real
from ...model.geometry import Region
from .doppler import Spectra, Unexplained
from .evidence import MULTIPATH, Residual
from .focus import Focus
from .pairs import BODY, Pairs
from .peaks import measured
from .readings import Readings
from .rivals import Rivals, widened
from .search import Search, Start, threshold
from .smoother import Fixes, Trajectory, smoothed
from .spectra import SWAY, Maps
from .states import States
from .stationary import Source, likeliest_source, whiten

MOST_TARGETS = 8
GLIMPSE = 1 / 3  # the share of the needed evidence from which arrays may confirm a further path
IN_STEP = 1.0  # metres within which arrays cannot be trusted to part two who walk in step
PULL = 0.7  # metres by which a neighbour's echo can pull a path that rests on powers alone
FOCUS_TURNS = 2  # the first leaves a sharper velocity, with which the second follows the echo
LAST_WINDOWS = 8  # windows at the end of a track over which its echo's power is measured


@dataclass(frozen=True)
class Target:
    """One mover, within one block.

    Attributes:
        track: the mover's trajectory.
        score: the evidence of its path, in nats.
        power: what its echo added to each pair's mean power, towards its end.
        confirmed: whether it has passed its test.
        coherent: whether the whole network was seen to be in phase on its echo.
        started: whether it began at the given start.
        rivals: the other places at which it may be, until its error bars hold those.
    """

    track: Trajectory
    score: float
    power: Real
    confirmed: bool = True
    coherent: bool = False
    started: bool = False
    rivals: Rivals | None = None


@dataclass(frozen=True)
class Block:
    """What was found in one block of windows.

    Attributes:
        targets: the movers, in the order in which they were found.
        sources: what moves without leaving its place.
        leftover: each pair's mean power that no target explains, shape (window, pair).
        spectra: the Doppler spectra of all motion, explained or not.
        unexplained: the motion that neither targets nor sources account for.
    """

    targets: list[Target]
    sources: list[Source]
    leftover: Real
    spectra: Spectra
    unexplained: Unexplained


class _Lead(NamedTuple):
    """The best path through what is left of some maps, fitted to them, and what the beams say."""

    rest: Residual
    search: Search
    track: Trajectory
    fixes: Fixes | None


class Targets:
    """Finds the targets of one block after another, while the same links are heard.

    Args:
        region: the region that is searched.
        max_speed: the speed of the fastest target, in metres a second.

    Attributes:
        readings: the tests of the sign and of the receivers' order.
    """

    def __init__(self, region: Region, max_speed: float):
        self.region, self.max_speed = region, max_speed
        self.readings = Readings()
        # A path has two legs, and so grows up to twice as fast as its target moves.
        self._top = 2 * max_speed

    def restart(self, pairs: Pairs) -> None:
        """Go on with other pairs."""
        self._pairs = pairs
        self._states: States | None = None

    def __call__(self, focus: Focus, middles: Real, start: Start | None) -> Block:
        """Return the targets in the windows about these times. One may begin at a `start`."""
        found, sources, leftover = self._found(focus, middles, start)
        targets = []
        for target in found:
            others = [other.track for other in found if other is not target]
            track = widened(target.track, target.rivals, others)
            targets.append(replace(target, track=track, rivals=None))
        spectra = Spectra.of(focus.profiles, self._pairs, middles, focus.step, self._top)
        confirmed = [target.track for target in targets if target.confirmed]
        unexplained = spectra.unexplained(confirmed, bool(sources))
        return Block(targets, sources, leftover, spectra, unexplained)

    def _found(
        self, focus: Focus, middles: Real, start: Start | None
    ) -> tuple[list[Target], list[Source], Real]:
        """Take one echo after another out of the maps, for as long as they pass the test.

        Return also the `leftover` of a `Block`.
        """
        rest = self._residual(focus, middles, self._pairs, self._states)
        self._states, needed = rest.states, threshold(rest.states, len(middles))
        found: list[Target] = []
        sources: list[Source] = []
        for _ in range(MOST_TARGETS):
            search, source = _searched(rest, focus.step, start)
            path = search.path
            if source.score > max(needed, path.score):
                if sources:
                    break
                sources.append(source)
                whiten(rest)
                continue
            is_glimpsed = (
                focus.many_arrays and len(path.windows) > 1 and path.score > GLIMPSE * needed
            )
            if found and not (path.confirmed or is_glimpsed):
                break
            if not (found or path.confirmed):
                self.readings.test_the_sign(rest, search)
                return _guess(rest, search, middles), sources, rest.level
            lead = _lead(rest, search, focus, middles)
            if not (path.confirmed or lead.fixes):
                break
            if self._pairs.beams is None and focus.arrays and (lead.fixes or not found):
                self.readings.test_the_sign(rest, search)
                lead = self._steered(lead, focus, middles, bool(sources)) or lead
                found = found if lead.rest is rest else []
                rest, search = lead.rest, lead.search
                self._pairs, self._states = rest.states.pairs, rest.states

            before = rest.level
            new, is_placed = self._taken_out(lead, focus, middles, found)
            is_source = _keeps_to_a_source(new, sources, 2 * BODY)
            host = None if is_source else _host(new.track, found, is_placed)
            if host is not None and is_placed:
                found[host] = _holding_too(found[host], new.track)
            is_new = not is_source and host is None
            # What another echo leaves has no place on which all arrays agree, but that echo's own.
            is_own = is_placed and is_new and not _keeps_to_a_source(new, sources, IN_STEP)
            if not is_own and _may_be_left_over(new, found, sources, self._pairs, needed):
                return found, sources, before
            if is_new:
                found.append(new)
            start = None if search.start else start
            del lead, search  # which hold as much memory as the next ones need
        return found, sources, rest.level

    def _taken_out(
        self, lead: _Lead, focus: Focus, middles: Real, found: list[Target]
    ) -> tuple[Target, bool]:
        """Refine a lead and cancel its echo. Return it, and whether phases agree on its place."""
        rest, search = lead.rest, lead.search
        track, coherent = _refined(lead, focus)
        # With the other sign, the phases of a whole network would agree nowhere.
        if coherent and self.readings.conjugated is None:
            self.readings.conjugated = False
        self.readings.test_the_sign(rest, search)
        if not (found or coherent or self._pairs.beams is not None):
            self.readings.test_the_order(rest, focus)
        is_placed = coherent or (focus.many_arrays and lead.fixes is not None)
        # Such phases agree at one place alone, which leaves no rivals.
        rivals = None if coherent else Rivals.of(search, lead.fixes)
        if found and is_placed and not coherent and len(track.time) < len(middles):
            others = [old.track for old in found]
            track, rivals = _prolonged(track, lead, focus, middles, others), None
        score, power, started = search.path.score, _cancel(track, rest), search.start is not None
        target = Target(track, score, power, coherent=coherent, started=started, rivals=rivals)
        return target, is_placed

    def _residual(
        self, focus: Focus, middles: Real, pairs: Pairs, states: States | None = None
    ) -> Residual:
        maps = Maps.of(focus.profiles, pairs, middles, focus.step, self._top)
        return Residual(maps, states or States(pairs, maps, self.region, self.max_speed))

    def _steered(self, lead: _Lead, focus: Focus, middles: Real, sources: bool) -> _Lead | None:
        """Return the lead in beams, which tell targets apart, if the arrays agree on an echo.

        They cannot agree on a path that lies between two walkers. So beams also get the chance to
        find a better path than a lead without fixes, on which they then have to agree.
        """
        pairs = self._pairs.steered(focus.steering, lead.rest.states.points)
        rest = self._residual(focus, middles, pairs)
        if sources:
            whiten(rest)
        search, _ = _searched(rest, focus.step, lead.search.start)
        better = search.path.score >= lead.search.path.score
        if not (search.path.confirmed and (lead.fixes or better)):
            return None
        steered = _lead(rest, search, focus, middles)
        return steered if lead.fixes or steered.fixes else None


def _searched(rest: Residual, step: float, start: Start | None) -> tuple[Search, Source]:
    """Return a search, from `start` if a path from there passes, and the best source."""
    evidence = rest.evidence()
    search = Search(rest.states, evidence, step, start)
    if start and not search.path.confirmed:
        search = Search(rest.states, evidence, step)
    return search, likeliest_source(rest, evidence, search.path)


def _guess(rest: Residual, search: Search, middles: Real) -> list[Target]:
    """Return a path that has not passed its test as a target, unless it is a single window."""
    path, pairs = search.path, rest.states.pairs
    if len(path.windows) < 2:
        return []
    track = smoothed(Trajectory.of(path, middles, pairs), rest, None)
    power = np.zeros(len(pairs.tx))
    return [Target(track, path.score, power, confirmed=False, rivals=Rivals.of(search))]


def _lead(rest: Residual, search: Search, focus: Focus, middles: Real) -> _Lead:
    track = smoothed(Trajectory.of(search.path, middles, rest.states.pairs), rest, search.start)
    return _Lead(rest, search, track, focus.beam_fixes(track))


def _refined(lead: _Lead, focus: Focus) -> tuple[Trajectory, bool]:
    """Return a lead's track as fine as its phases allow, and whether the whole network's agree.

    Without arrays, a neighbour's echo may have pulled the track further than its error bars say.
    """
    rest, search, track, by_beams = lead
    if by_beams:
        track = smoothed(track, rest, search.start, by_beams)
    for turn in range(FOCUS_TURNS):
        fixes = focus.network_fixes(track)
        if fixes is None and not by_beams:
            fixes = focus.network_fixes(track, PULL)
        if fixes is None:
            return track, turn > 0
        track = smoothed(track, rest, search.start, fixes)
    return track, True


def _cancel(track: Trajectory, rest: Residual) -> Real:
    """Take a track's echo out of the maps, and return each pair's power of it towards its end."""
    before, beams = rest.level, rest.beams(track.windows, track.position)
    length, rate, _ = measured(beams, *track.predicted(rest.states.pairs))
    rest.cancel(track.windows, track.position, length, rate)
    return np.median((before - rest.level)[track.windows[-LAST_WINDOWS:]], axis=0)


def _may_be_left_over(
    target: Target, found: list[Target], sources: list[Source], pairs: Pairs, needed: float
) -> bool:
    """Return whether a target fails its test without what stronger echoes could have given it."""
    lent = sum(source.score for source in sources)
    if found:
        strongest = found[0]
        # Multipath comes from another direction, so in beams only a faint part can add to a path.
        louder = np.mean(target.power > MULTIPATH * strongest.power) > 0.5
        if not (target.coherent or (pairs.beams is not None and louder)):
            lent += np.isin(strongest.track.windows, target.track.windows).mean() * strongest.score
    return bool(target.score - MULTIPATH * lent < needed)


def _prolonged(
    track: Trajectory, lead: _Lead, focus: Focus, middles: Real, others: list[Trajectory]
) -> Trajectory:
    """Follow a track beyond its ends for as long as the arrays agree on it, apart from the others.

    Beside louder walkers, the maps show a faint one in only some of the windows.
    """
    for end, way in ((0, -1), (-1, 1)):
        while 0 <= (window := track.windows[end] + way) < len(middles):
            longer = track.stepped(end, window, middles[window])
            fixes = focus.beam_fixes(longer)
            taken = [other.position[other.windows == window, :2] for other in others]
            if not fixes or np.isnan(place := fixes.position[end]).any():
                break
            if any((np.linalg.norm(theirs - place, axis=1) < BODY).any() for theirs in taken):
                break
            track = smoothed(longer, lead.rest, None, fixes)
    return track


def _keeps_to_a_source(target: Target, sources: list[Source], reach: float) -> bool:
    """Return whether a target keeps within `reach` metres of a stronger echo that stays put."""
    place, stronger = target.track.position, (s for s in sources if s.score > target.score)
    return any(_mostly_within(place - source.position, reach) for source in stronger)


def _host(track: Trajectory, found: list[Target], is_placed: bool) -> int | None:
    """Return the index of a target to which a track is mostly too near to be told from it."""
    least = BODY if is_placed else 2 * BODY
    reach = np.maximum(2 * np.linalg.norm(track.std[:, :2], axis=1), least)
    for index, old in enumerate(found):
        apart, faster = np.split(_difference(track, old.track), 2, axis=1)
        # Arrays that are turned a little agree on one echo in several places, all in step.
        in_step = is_placed & (np.linalg.norm(faster, axis=1) < 2 * SWAY)
        if _mostly_within(apart, np.maximum(reach, in_step * IN_STEP)):
            return index
    return None


def _holding_too(host: Target, track: Trajectory) -> Target:
    """Widen a target's error bars to hold a second track, since it may stand for two people."""
    own = host.track
    spread = np.sqrt(np.nanmean(_difference(track, own)[:, :2] ** 2, axis=0))
    return replace(host, track=replace(own, std=np.maximum(own.std, [*spread, 0, 0])))


def _difference(track: Trajectory, other: Trajectory) -> Real:
    """Return a track's states less another's, or NaN where that has none, shape (window, 4)."""
    _, ours, theirs = np.intersect1d(track.windows, other.windows, return_indices=True)
    difference = np.full((len(track.windows), 4), np.nan)
    difference[ours] = track.state[ours] - other.state[theirs]
    return difference


def _mostly_within(offset: Real, reach: Real | float) -> bool:
    return bool(np.mean(np.linalg.norm(offset, axis=1) < reach) > 0.5)
