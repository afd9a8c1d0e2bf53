"""The grid of places and velocities that is searched, and the cell of each in the maps."""

from typing import NamedTuple

import numpy as np

from ...model.arrays import Index, Real
from ...model.geometry import Region
from .pairs import Pairs
from .spectra import Maps

PLACES = 1000  # places that are searched, which makes cells of a quarter of a metre in a room
SPEEDS = 10  # steps from rest to the highest speed
SPEED_ROUNDING = 1.001  # keeps the highest speed itself on the grid
WINDOWS_AT_ONCE = 16  # windows in a batch; their scores make 32 bytes, which NumPy gathers quickly
STATES_AT_ONCE = 2**12  # states in a batch, so that their sums stay in the processor's cache


class Gates(NamedTuple):
    """The rows of the maps that some place falls into. Each has a pair, a beam and a length."""

    pair: Index
    beam: Index
    length: Index


class States:
    """A *state* is a place and a velocity. It picks one cell of each pair's map.

    Args:
        pairs: the pairs of sites.
        maps: any maps of those pairs, of which only the axes are used.
        region: the region that is searched.
        max_speed: the speed of the fastest target, in metres a second.
        places: about how many places to search, if not the usual number.

    Attributes:
        points: the places, in metres.
        shape: the number of places along x and along y.
        pixel: the spacing of the places in metres.
        speeds: the values of each component of the velocity, in metres a second.
        allowed: which velocities are slow enough, shape (speed in x, speed in y).
        count: the number of states.
        gates: the gates that the places fall into, sorted by their pair.
        gate: the index of each place's gate, shape (pair, place).
        prior: the chance that a random state lies in each cell of a pair, shape (gate, rate).
    """

    def __init__(
        self, pairs: Pairs, maps: Maps, region: Region, max_speed: float, places: int | None = None
    ):
        self.pairs, self.region = pairs, region
        self.pixel = float(np.sqrt(np.prod((region.upper - region.lower)[:2]) / (places or PLACES)))
        self.points, self.shape = region.grid(self.pixel), region.shape(self.pixel)[:2]
        self.speeds = np.linspace(-max_speed, max_speed, 2 * SPEEDS + 1)
        grid = np.stack(np.meshgrid(self.speeds, self.speeds, indexing="ij"), axis=-1)
        self.allowed = np.linalg.norm(grid, axis=-1) <= max_speed * SPEED_ROUNDING
        self.count = int(self.allowed.sum()) * len(self.points)

        beam = pairs.gain(self.points).argmax(2).T
        length = _nearest(pairs.excess(self.points).T, maps.lengths)
        rows = np.ravel_multi_index((np.c_[: len(beam)], beam, length), maps.power.shape[1:4])
        rows, gate = np.unique(rows, return_inverse=True)
        self.gates = Gates(*np.unravel_index(rows, maps.power.shape[1:4]))
        self.gate = gate.reshape(beam.shape)
        self._first_gate = np.flatnonzero(np.diff(self.gates.pair, prepend=-1))

        cells = len(rows) * len(maps.rates)
        self._cells = np.empty((len(beam), self.count), np.min_scalar_type(cells))
        visits, velocities = np.zeros(cells), grid[self.allowed].astype(np.float32)
        for pair, slope in enumerate(pairs.slope(self.points).astype("f4").transpose(1, 2, 0)):
            cell = _nearest(velocities @ slope, maps.rates) + self.gate[pair] * len(maps.rates)
            visits += np.bincount(cell.ravel(), minlength=cells)
            self._cells[pair] = cell.ravel()
        self.prior = (visits / self.count).astype(np.float32).reshape(len(rows), -1)

    def by_pair(self, values: Real) -> Real:
        """Sum the last axis, from gates to pairs."""
        return np.add.reduceat(values, self._first_gate, axis=-1)

    def summed(self, values: Index) -> Index:
        """Sum each state's cells: from (window, gate, rate) to (window, velocity, place)."""
        sums = np.empty((len(values), self.count), values.dtype)
        for first in range(0, len(values), WINDOWS_AT_ONCE):
            some = values[first : first + WINDOWS_AT_ONCE]
            table = np.zeros((values[0].size, WINDOWS_AT_ONCE), values.dtype)
            table[:, : len(some)] = some.reshape(len(some), -1).T
            for state in range(0, self.count, STATES_AT_ONCE):
                states = slice(state, state + STATES_AT_ONCE)
                total = table.take(self._cells[0, states], axis=0)
                for cells in self._cells[1:, states]:
                    total += table.take(cells, axis=0)
                sums[first : first + len(some), states] = total.T[: len(some)]
        return sums.reshape(len(values), -1, len(self.points))


def _nearest(values: Real, axis: Real) -> Index:
    """Return the indices of the nearest points of an even axis."""
    index = (values - float(axis[0])) / float(axis[1] - axis[0])
    return np.rint(index, out=index).clip(0, len(axis) - 1).astype(np.intp)
