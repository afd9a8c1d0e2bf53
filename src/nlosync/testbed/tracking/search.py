"""Track before detect: the path through place and velocity that gathers the most evidence.

The likelihood ratio of a random state has a mean of 1, and the steps of a path have probabilities
that sum to 1. So where nothing follows a path, the product along the best one exceeds 1/α with a
probability of at most α for each start, by Ville's inequality.
"""

from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from ...model.arrays import Index, Points, Real
from .states import States

FALSE_TRACK = 1e-3  # the chance of a false track in one block of windows
SWERVE = 0.5  # m²/s³: a walker's velocity changes by about 0.7 m/s in a second
TURNS = np.arange(-3, 4)  # steps by which a velocity may change from one window to the next
LEAST_WINDOWS = 2.5  # windows' worth of evidence; a jump of a card's gain shows in two
SCORE_UNIT = 0.25  # nats, in which the search counts with 16 bits
GOLDEN = (1 + 5**0.5) / 2  # the fractions of its multiples are spread most evenly
HEAD_START = 2**13  # a lead, in `SCORE_UNIT`, that no path can make up within a block


class Start(NamedTuple):
    """Where a walker is known to begin, and the standard deviation of that, both in metres."""

    position: Real
    std: float


@dataclass(frozen=True)
class Path:
    """A path on the search's grid.

    Attributes:
        windows: the indices of the windows in which the path exists.
        position: the position in each window in metres, shape (window, axis).
        velocity: the velocity in each window in metres a second, shape (window, 2).
        score: the evidence for the path, in nats.
        confirmed: whether that passes the threshold, without resting on too few windows.
    """

    windows: Index
    position: Points
    velocity: Real
    score: float
    confirmed: bool


def threshold(states: States, windows: int) -> float:
    """Return the evidence in nats that confirms a path, wherever and whenever it began."""
    return float(np.log(states.count * windows / FALSE_TRACK))


class Search:
    """Viterbi's algorithm through one block of windows.

    Args:
        states: the grid of places and velocities.
        evidence: the evidence of each cell in nats, shape (window, gate, rate).
        step: the seconds between windows.
        start: if given, only the paths that begin there are considered.

    Attributes:
        path: the best path that was found.
    """

    def __init__(self, states: States, evidence: Real, step: float, start: Start | None = None):
        self.states, self.step, self.start = states, step, start
        # A change of velocity has a Laplace distribution, with the variance that `SWERVE` gives.
        turn = np.sqrt(2 / (SWERVE * step)) * np.diff(states.speeds)[0]
        straight = np.log(np.exp(-turn * np.abs(TURNS)).sum())
        self._straight, self._turn = (round(cost / SCORE_UNIT) for cost in (straight, turn))
        # A head start that no other path can make up keeps the best one to the given start.
        self._ahead = np.zeros(states.shape, np.int16)
        if start is not None:
            away = np.linalg.norm(states.points[:, :2] - start.position, axis=1)
            near = away <= max(states.pixel, start.std, away.min())
            self._ahead[near.reshape(states.shape)] = HEAD_START

        self._evidence = np.stack([np.rint(e / SCORE_UNIT).astype(np.int16) for e in evidence])
        # Each state's own gain becomes the best score of a path that ends in it.
        self._scores = states.summed(self._evidence)
        reached = np.zeros((*states.allowed.shape, *states.shape), np.int16)
        for window, score in enumerate(self._scores):
            if window:
                reached = _moved(self._turned(self._scores[window - 1]), self._moves(window))
            score += self._listed(np.maximum(reached, self._ahead, out=reached))
        self.path = self._best()

    def through(self) -> Real:
        """Return how far the best path through each place falls short, in nats, (window, place).

        A pass from the last window to the first finds the best way on from each state.
        """
        windows, gains = self.path.windows, self.states.summed(self._evidence)
        best, onward = np.empty((len(gains), len(self.states.points))), np.zeros_like(gains[0])
        for window in range(len(best) - 1, windows[0] - 1, -1):
            best[window] = (self._scores[window] + onward).max(0)
            before = _moved(self._spread_out(onward + gains[window]), -self._moves(window))
            onward = self._listed(self._turned(self._listed(before))).clip(min=0)
        return SCORE_UNIT * (best[windows].max(1, keepdims=True) - best[windows])

    def _listed(self, score: Index) -> Index:
        """Go from (speed in x and y, pixel in x and y) to (allowed velocity, place)."""
        return score[self.states.allowed].reshape(-1, len(self.states.points))

    def _spread_out(self, score: Index) -> Index:
        """Undo `_listed`, with a score of 0 for the velocities that are too fast."""
        states = self.states
        whole = np.zeros((*states.allowed.shape, *states.shape), np.int16)
        whole[states.allowed] = score.reshape(-1, *states.shape)
        return whole

    def _moves(self, window: int) -> Index:
        """Return the whole pixels that each speed covers, which are right on average.

        All speeds share one dither. Otherwise a path could drift by choosing how it is rounded.
        """
        pixels = self.states.speeds * self.step / self.states.pixel
        return np.floor(pixels + window * GOLDEN % 1).astype(int)

    def _turned(self, score: Index) -> Index:
        """Return the best score from which each velocity can be reached, less the price of that."""
        best = self._spread_out(score - 2 * self._straight)
        # The price is in proportion to a turn, so turns of one and of two make up all of `TURNS`.
        for axis in (best, best.swapaxes(0, 1)):
            for turn in (1, 2):
                turning = axis - turn * self._turn
                np.maximum(axis[turn:], turning[:-turn], out=axis[turn:])
                np.maximum(axis[:-turn], turning[turn:], out=axis[:-turn])
        return best

    def _best(self) -> Path:
        states = self.states
        window, velocity, place = self._traced().T
        scores = self._scores[window, velocity, place]
        gains = np.diff(scores, prepend=self._ahead.max()) * SCORE_UNIT
        needed = threshold(states, len(self._scores))
        confirmed = np.minimum(gains, needed / LEAST_WINDOWS).sum() > needed
        velocities = states.speeds[np.argwhere(states.allowed)[velocity]]
        return Path(window, states.points[place], velocities, float(gains.sum()), bool(confirmed))

    def _traced(self) -> Index:
        """Trace the best path back, as rows of a window, an allowed velocity and a place."""
        scores, shape, speeds = self._scores, self.states.shape, np.argwhere(self.states.allowed)
        path: list[Any] = [np.unravel_index(scores.argmax(), scores.shape)]
        for window in range(path[0][0], 0, -1):
            _, velocity, place = path[-1]
            before = np.unravel_index(place, shape) - self._moves(window)[speeds[velocity]]
            if np.any((before < 0) | (before >= shape)):
                break
            turns, before = np.abs(speeds - speeds[velocity]), np.ravel_multi_index(before, shape)
            options = scores[window - 1, :, before] - 2 * self._straight - self._turn * turns.sum(1)
            options[turns.max(1) > TURNS.max()] = 0
            if options.max() <= self._ahead.flat[place]:
                break
            path.append((window - 1, options.argmax(), before))
        return np.array(path[::-1])


def _moved(score: Index, moves: Index) -> Index:
    """Shift each velocity's places by the pixels that it covers. What enters has a score of 0."""
    moved, (*_, width, height) = np.zeros_like(score), score.shape
    # The speeds that make the same move are neighbours, and are shifted together.
    edges = [0, *np.flatnonzero(np.diff(moves)) + 1, len(moves)]
    runs = [(slice(a, b), int(moves[a])) for a, b in zip(edges[:-1], edges[1:], strict=True)]
    for us, dx in runs:
        for vs, dy in runs:
            moved[us, vs, _after(dx, width), _after(dy, height)] = score[
                us, vs, _after(-dx, width), _after(-dy, height)
            ]
    return moved


def _after(move: int, size: int) -> slice:
    """Return the pixels of an axis that a move can end in."""
    return slice(max(move, 0), max(size + min(move, 0), 0))
