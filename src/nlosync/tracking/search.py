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

from ..model.arrays import Index, Points, Real
from ..model.geometry import Region
from .spectra import Maps, Pairs

FALSE_ALARM = 1e-3  # the chance of a false track in one block of windows
MISSED = 0.2  # the chance that a pair does not show an echo, which has faded or is blocked
MISPLACED = 0.2  # the chance that a pair's lengths are off, as its direct path is not the strongest
GHOST = 0.1  # of an echo's power: its limbs, its mirror image, and its paths by way of a wall
SWERVE = 0.5  # m²/s³: a walker's velocity changes by about 0.7 m/s in a second
PLACES = 1000  # that are searched, which makes cells of a quarter of a metre in a room
SPEEDS = 10  # steps from rest to the highest speed
TURNS = np.arange(-3, 4)  # steps by which a velocity may change from one window to the next
FEWEST = 2.5  # windows' worth of evidence; a jump of a card's gain shows in two
MASKED = 1.2  # widths of a body's peak that go with a cancelled echo
SKIRT = 0.3  # of an echo's power, which a body spreads to other beams and to shorter lengths
CELLS = (2, 3, 4)  # the axes of one pair's map
UNIT = 0.25  # nats, in which the search counts with 16 bits


@dataclass(frozen=True)
class Path:
    windows: Index
    position: Points
    velocity: Real
    """In the plane, (window, 2)."""
    score: float
    confirmed: bool


class Search:
    """Viterbi's algorithm, on a grid of places and velocities."""

    def __init__(self, pairs: Pairs, maps: Maps, region: Region, max_speed: float, step: float):
        self.pairs = pairs
        self.pixel = float(np.sqrt(np.prod((region.upper - region.lower)[:2]) / PLACES))
        self.points, self.shape = region.grid(self.pixel), region.shape(self.pixel)[:2]
        self.speeds, self.step = np.linspace(-max_speed, max_speed, 2 * SPEEDS + 1), step
        grid = np.stack(np.meshgrid(self.speeds, self.speeds, indexing="ij"), axis=-1)
        self.allowed = np.linalg.norm(grid, axis=-1) <= max_speed * 1.001
        slope = pairs.slope(self.points).astype(np.float32)
        rate = np.tensordot(grid[self.allowed].astype(np.float32), slope, (1, 2))
        length, cells = maps.cell(pairs.excess(self.points), rate)
        index = np.arange(len(pairs.tx)), pairs.gain(self.points).argmax(2), length, 0
        cells += np.ravel_multi_index(index, maps.power.shape[1:]).astype(np.int32)
        rows = np.arange(0, cells.size + 1, len(pairs.tx), dtype=np.int32)
        entries = np.ones(cells.size, np.float32), cells.ravel(), rows
        self.gather = csr_array(entries, shape=(len(rows) - 1, maps.power[0].size))
        """Sums each state's cell over the pairs."""
        visits = self.gather.T @ np.full(len(rows) - 1, 1 / (len(rows) - 1), np.float32)
        self.prior = visits.reshape(maps.power.shape[1:])
        """The chance that a random state lies in each cell of a pair."""
        cost = np.sqrt(2 / (SWERVE * step)) * np.abs(TURNS * np.diff(self.speeds)[0])
        self.cost = np.rint((cost + np.log(np.exp(-cost).sum())) / UNIT).astype(np.int16)

    def level(self, maps: Maps) -> Real:
        """The mean power that a random state meets, (window, pair)."""
        power, prior = maps.power, self.prior
        in_place = np.einsum(
            "wpc,pc->wp", power.reshape(*power.shape[:2], -1), prior.reshape(len(prior), -1)
        )
        anywhere = np.vecdot(power.max((2, 3)), prior.sum((1, 2)))
        return (1 - MISPLACED) * in_place + MISPLACED * anywhere

    def evidence(self, maps: Maps) -> Real:
        """Of each cell. One that could show no echo, such as that of a still one, has none."""
        level = self.level(maps) / np.maximum((maps.visible * self.prior).sum(CELLS), 1e-9)
        ratio = maps.power / (np.expand_dims(level, CELLS) + maps.interference + 1e-30)
        anywhere = MISPLACED * ratio.max((2, 3), keepdims=True)
        ratio *= 1 - MISPLACED
        ratio += anywhere - maps.visible
        ratio *= 1 - MISSED
        return np.log1p(ratio, out=ratio)

    def threshold(self, windows: int) -> float:
        """The evidence that confirms a path, which may have begun in any state and window."""
        return float(np.log(self.gather.shape[0] * windows / FALSE_ALARM))

    def _moves(self, window: int) -> Index:
        """Cells for each speed, rounded so that the remainders do not add up."""
        travelled = np.rint(np.outer([window - 1, window], self.speeds) * self.step / self.pixel)
        return np.diff(travelled, axis=0)[0].astype(int)

    def _advanced(self, score: Index, window: int) -> Index:
        """The best score with which each state is reached; a new path has 0."""
        for _ in range(2):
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
        """The best path. With a `start`, the best of those that begin there."""
        evidence = self.evidence(maps)
        count = len(evidence)
        flat = evidence.reshape(count, -1).T / np.float32(UNIT)
        scores = np.zeros((count, *self.allowed.shape, *self.shape), np.int16)
        for first in range(0, count, 8):
            summed = self.gather @ np.ascontiguousarray(flat[:, first : first + 8])
            summed = np.rint(summed, out=summed).astype(np.int16).T
            scores[first : first + 8, self.allowed] = summed.reshape(len(summed), -1, *self.shape)
        # A head start that no other path can make up keeps the best one to the given start.
        ahead = np.zeros(self.shape, np.int16)
        if start is not None:
            away = np.linalg.norm(self.points[:, :2] - start, axis=1).reshape(self.shape)
            ahead[away <= max(self.pixel, away.min())] = 2**13
        for window, score in enumerate(scores):
            reached = self._advanced(scores[window - 1], window) if window else 0
            score += np.maximum(reached, ahead)
            score[~self.allowed] = 0
        states = self._traced(scores, ahead)
        velocity, place = (
            self.speeds[states[:, 1:3]],
            np.ravel_multi_index(states[:, 3:].T, self.shape),
        )
        gains = np.diff(scores[*states.T], prepend=ahead.max()) * UNIT
        threshold = self.threshold(count)
        confirmed = np.minimum(gains, threshold / FEWEST).sum() > threshold
        return Path(states[:, 0], self.points[place], velocity, float(gains.sum()), bool(confirmed))

    def _traced(self, scores: Index, ahead: Index) -> Index:
        """The states of the best path, as rows of (window, speed in x and y, cell in x and y)."""
        states: list[Any] = [np.unravel_index(scores.argmax(), scores.shape)]
        while (window := int(states[-1][0])) > 0:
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
        """Blind to an echo with these lengths and rates, (window, pair), and wary of its ghosts."""
        along, across = (bell[:, :, None] for bell in maps.near(length, rate, MASKED, aliases=True))
        later = np.maximum.accumulate(along, axis=3)
        peak = np.maximum(self.pairs.gain(at), SKIRT)[..., None, None] * along * across
        height = (maps.power[windows] * peak).max(CELLS, keepdims=True)
        # An echo fades now and then, and its ghosts do not fade with it.
        height = np.maximum(height, median_filter(height, 5, axes=0, mode="nearest"))
        kept, ghosts = np.ones_like(maps.power), np.zeros_like(maps.power[:, :, :1, :, :1])
        kept[windows] = 1 / (1 + (peak / GHOST) ** 2)
        ghosts[windows] = GHOST * height * np.maximum(later, SKIRT)
        power, visible = maps.power * kept, maps.visible * kept
        return replace(maps, power=power, visible=visible, interference=maps.interference + ghosts)
