"""Track before detect: the path through place and velocity that gathers the most evidence.

A cell's evidence is the logarithm of a likelihood ratio whose mean over all cells is 1. The steps
of a path have probabilities that sum to 1. So where nothing follows a path, the product along the
best one exceeds 1/α with a probability of at most α for each start, by Ville's inequality.
"""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from scipy.ndimage import median_filter
from scipy.sparse import csr_array

from ..model.arrays import TINY, Index, Points, Real
from ..model.geometry import Region
from .pairs import Pairs
from .spectra import Maps

FALSE_TRACK = 1e-3  # the chance of a false track in one block of windows
MISSED = 0.2  # the chance that a pair does not show an echo, which has faded or is blocked
MISPLACED = 0.2  # the chance that a pair's lengths are off, as its direct path is not the strongest
MULTIPATH = 0.1  # of an echo's power: its limbs, its mirror image, and its paths by way of a wall
SWERVE = 0.5  # m²/s³: a walker's velocity changes by about 0.7 m/s in a second
PLACES = 1000  # that are searched, which makes cells of a quarter of a metre in a room
SPEEDS = 10  # steps from rest to the highest speed
TURNS = np.arange(-3, 4)  # steps by which a velocity may change from one window to the next
LEAST_WINDOWS = 2.5  # windows' worth of evidence; a jump of a card's gain shows in two
MASKED = 1.2  # widths of a body's peak that go with a cancelled echo
SKIRT = 0.3  # of an echo's power, which a body spreads to other beams and to shorter lengths
MAP_AXES = (2, 3, 4)  # the axes of one pair's map
SCORE_UNIT = 0.25  # nats, in which the search counts with 16 bits
HEAD_START = 2**13  # such units, which no path can make up within a block
WINDOWS_AT_ONCE = 8  # whose evidence is gathered together, which bounds the memory
SPEED_ROUNDING = 1.001  # keeps the highest speed itself on the grid
LEAST_VISIBLE = 1e-9  # the share of the states that a window with no packets is taken to show
FADE = 5  # windows, over which an echo's height is taken not to fade


@dataclass(frozen=True)
class Path:
    """A path on the search's grid.

    Attributes:
        windows: the indices of those in which it exists.
        position: in metres, shape (window, axis).
        velocity: in metres a second, shape (window, 2).
        score: its evidence in nats.
        confirmed: whether that passes the threshold, without resting on too few windows.
    """

    windows: Index
    position: Points
    velocity: Real
    score: float
    confirmed: bool


class Search:
    """Viterbi's algorithm, on a grid of places and velocities. Each of those is a *state*.

    Args:
        pairs: the pairs of sites.
        maps: any of their maps, for the axes.
        region: where to search.
        max_speed: of the fastest target, in metres a second.
        step: the seconds between windows.

    Attributes:
        points: the places.
        allowed: which velocities are slow enough, shape (speed in x, speed in y).
        gather: the matrix that sums each state's cell over the pairs.
        prior: the chance that a random state lies in each cell of a pair.
        cost: minus the logarithm of the probability of each of `TURNS`.
    """

    def __init__(self, pairs: Pairs, maps: Maps, region: Region, max_speed: float, step: float):
        self.pairs = pairs
        self.pixel = float(np.sqrt(np.prod((region.upper - region.lower)[:2]) / PLACES))
        self.points, self.shape = region.grid(self.pixel), region.shape(self.pixel)[:2]
        self.speeds, self.step = np.linspace(-max_speed, max_speed, 2 * SPEEDS + 1), step
        grid = np.stack(np.meshgrid(self.speeds, self.speeds, indexing="ij"), axis=-1)
        self.allowed = np.linalg.norm(grid, axis=-1) <= max_speed * SPEED_ROUNDING
        self.gather = _gathering(pairs, maps, self.points, grid[self.allowed])
        states = self.gather.shape[0]
        visits = self.gather.T @ np.full(states, 1 / states, np.float32)
        self.prior = visits.reshape(maps.power.shape[1:])
        # A change of velocity has a Laplace distribution, with the variance that `SWERVE` gives.
        cost = np.sqrt(2 / (SWERVE * step)) * np.abs(TURNS * np.diff(self.speeds)[0])
        self.cost = np.rint((cost + np.log(np.exp(-cost).sum())) / SCORE_UNIT).astype(np.int16)

    def level(self, maps: Maps) -> Real:
        """Return the mean power that a random state meets, shape (window, pair)."""
        power, prior = maps.power, self.prior
        in_place = np.einsum(
            "wpc,pc->wp", power.reshape(*power.shape[:2], -1), prior.reshape(len(prior), -1)
        )
        anywhere = np.vecdot(power.max((2, 3)), prior.sum((1, 2)))
        return (1 - MISPLACED) * in_place + MISPLACED * anywhere

    def evidence(self, maps: Maps) -> Real:
        """Return each cell's evidence. A cell that could show no echo has none."""
        level = self.level(maps) / np.maximum(
            (maps.visible * self.prior).sum(MAP_AXES), LEAST_VISIBLE
        )
        ratio = maps.power / (np.expand_dims(level, MAP_AXES) + maps.interference + TINY)
        anywhere = MISPLACED * ratio.max((2, 3), keepdims=True)
        ratio *= 1 - MISPLACED
        ratio += anywhere - maps.visible
        ratio *= 1 - MISSED
        return np.log1p(ratio, out=ratio)

    def threshold(self, windows: int) -> float:
        """Return the evidence that confirms a path, wherever and whenever it began."""
        return float(np.log(self.gather.shape[0] * windows / FALSE_TRACK))

    def _moves(self, window: int) -> Index:
        """Return the pixels that each speed covers, rounded so that no error builds up."""
        travelled = np.rint(np.outer([window - 1, window], self.speeds) * self.step / self.pixel)
        return np.diff(travelled, axis=0)[0].astype(int)

    def _advanced(self, score: Index, window: int) -> Index:
        """Return the best score with which each state is reached. A new path has 0."""
        for _ in "xy":
            best = score - self.cost[TURNS == 0]
            for turn, cost in zip(TURNS[TURNS > 0], self.cost[TURNS > 0], strict=True):
                np.maximum(best[turn:], score[:-turn] - cost, out=best[turn:])
                np.maximum(best[:-turn], score[turn:] - cost, out=best[:-turn])
            score = best.swapaxes(0, 1)
        moves = self._moves(window)
        pad, index = np.abs(moves).max(), np.arange(len(moves))
        padded = np.pad(np.maximum(score, 0), [(0, 0), (0, 0), (pad, pad), (pad, pad)])
        shifted = sliding_window_view(padded, self.shape, (2, 3))
        return shifted[index[:, None], index, pad - moves[:, None], pad - moves]

    def best(self, maps: Maps, start: Real | None = None) -> Path:
        """Return the best path, or with a `start` the best of those that begin there."""
        scores = self._state_evidence(maps)
        # A head start that no other path can make up keeps the best one to the given start.
        ahead = np.zeros(self.shape, np.int16)
        if start is not None:
            away = np.linalg.norm(self.points[:, :2] - start, axis=1).reshape(self.shape)
            ahead[away <= max(self.pixel, away.min())] = HEAD_START
        for window, score in enumerate(scores):
            reached = self._advanced(scores[window - 1], window) if window else 0
            score += np.maximum(reached, ahead)
            score[~self.allowed] = 0
        states = self._traced(scores, ahead)
        velocity = self.speeds[states[:, 1:3]]
        place = np.ravel_multi_index(states[:, 3:].T, self.shape)
        gains = np.diff(scores[*states.T], prepend=ahead.max()) * SCORE_UNIT
        threshold = self.threshold(len(scores))
        confirmed = np.minimum(gains, threshold / LEAST_WINDOWS).sum() > threshold
        return Path(states[:, 0], self.points[place], velocity, float(gains.sum()), bool(confirmed))

    def _state_evidence(self, maps: Maps) -> Index:
        """Return the evidence in `SCORE_UNIT`, as (window, speed in x and y, pixel in x and y)."""
        evidence = self.evidence(maps)
        flat = evidence.reshape(len(evidence), -1).T / np.float32(SCORE_UNIT)
        scores = np.zeros((len(evidence), *self.allowed.shape, *self.shape), np.int16)
        for first in range(0, len(evidence), WINDOWS_AT_ONCE):
            windows = slice(first, first + WINDOWS_AT_ONCE)
            summed = self.gather @ np.ascontiguousarray(flat[:, windows])
            summed = np.rint(summed, out=summed).astype(np.int16).T
            scores[windows, self.allowed] = summed.reshape(len(summed), -1, *self.shape)
        return scores

    def _traced(self, scores: Index, ahead: Index) -> Index:
        """Trace the best path back, as rows of (window, speed in x and y, pixel in x and y)."""
        states: list[Any] = [np.unravel_index(scores.argmax(), scores.shape)]
        for window in range(states[0][0], 0, -1):
            _, u, v, x, y = states[-1]
            before = np.array([x, y]) - self._moves(window)[[u, v]]
            if np.any((before < 0) | (before >= self.shape)):
                break
            layer = np.pad(scores[window - 1, :, :, before[0], before[1]], TURNS.max())
            options = layer[u : u + len(TURNS), v : v + len(TURNS)] - self.cost[:, None] - self.cost
            if options.max() <= ahead[x, y]:
                break
            du, dv = TURNS[[*np.unravel_index(options.argmax(), options.shape)]]
            states.append((window - 1, u + du, v + dv, *before))
        return np.array(states[::-1])

    def cancelled(self, maps: Maps, windows: Index, at: Points, length: Real, rate: Real) -> Maps:
        """Return maps that are blind to one echo, and expect its multipath as interference.

        The echo comes from the places `at` in these windows. Its lengths and rates have the shape
        (window, pair).
        """
        along, across = (bell[:, :, None] for bell in maps.near(length, rate, MASKED, aliases=True))
        later = np.maximum.accumulate(along, axis=3)
        peak = np.maximum(self.pairs.gain(at), SKIRT)[..., None, None] * along * across
        height = (maps.power[windows] * peak).max(MAP_AXES, keepdims=True)
        # An echo fades now and then, and its multipath does not fade with it.
        height = np.maximum(height, median_filter(height, FADE, axes=0, mode="nearest"))
        kept, multipath = np.ones_like(maps.power), np.zeros_like(maps.power[:, :, :1, :, :1])
        kept[windows] = 1 / (1 + (peak / MULTIPATH) ** 2)
        multipath[windows] = MULTIPATH * height * np.maximum(later, SKIRT)
        power, visible = maps.power * kept, maps.visible * kept
        return replace(
            maps, power=power, visible=visible, interference=maps.interference + multipath
        )


def _gathering(pairs: Pairs, maps: Maps, points: Points, velocities: Real) -> csr_array:
    """Return a matrix with a row for each state, and a 1 at its cell in each pair's map."""
    slope = pairs.slope(points).astype(np.float32)
    rate = np.tensordot(velocities.astype(np.float32), slope, (1, 2))
    length, cells = maps.cell(pairs.excess(points), rate)
    first_rate = np.arange(len(pairs.tx)), pairs.gain(points).argmax(2), length, 0
    cells += np.ravel_multi_index(first_rate, maps.power.shape[1:]).astype(np.int32)
    rows = np.arange(0, cells.size + 1, len(pairs.tx), dtype=np.int32)
    entries = np.ones(cells.size, np.float32), cells.ravel(), rows
    return csr_array(entries, shape=(len(rows) - 1, maps.power[0].size))
