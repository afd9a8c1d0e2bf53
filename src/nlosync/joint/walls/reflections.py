"""The paths between two sets of points that bounce off walls, by the method of images."""

from functools import cached_property
from itertools import pairwise, product
from typing import NamedTuple

import numpy as np

from ...model.arrays import TINY, Complex, Index, Mask, Points, Real
from ...model.geometry import Network
from ...model.propagation import NEAREST, lobe, rough_phasor
from .planes import Walls

BOUNCES = 3  # between two radios; at a reflection of 0.4, more would add a thousandth of the power


class _Paths(NamedTuple):
    """The paths that exist, with one row for each.

    Attributes:
        link: the flat index of the path's start and end.
        length: its length in metres.
        bounces: how often it meets each wall, shape (path, wall).
        first: its first point on a wall, shape (path, axis).
        last: its last point on a wall.
        stretch: its length's derivative by the walls' coordinates, shape (path, wall, axis).
    """

    link: Index
    length: Real
    bounces: Index
    first: Points
    last: Points
    stretch: Real


class Reflections:
    """The sum of all paths from each start to each end that bounce off at least one wall.

    Args:
        walls: the planes, of which there must be at least one.
        network: the frequencies, and the nodes about whose middle a wall tilts.
        starts: the points at which the paths begin, in metres, shape (start, axis).
        ends: the points at which they end, shape (end, axis).
        gain: the factor that each path carries once, shape (frequency,).
        bounces: the most bounces of a path.
        patterns: the vector of the antenna's pattern at each start, and at each end.

    Attributes:
        wave: the sum, shape (frequency, start, end). Each derivative has further axes after those.
    """

    def __init__(
        self,
        walls: Walls,
        network: Network,
        starts: Points,
        ends: Points,
        gain: Real,
        bounces: int,
        patterns: list[Real],
    ):
        self.walls, self.network, self.starts, self.ends = walls, network, starts, ends
        traced = [self._traced(count) for count in range(1, bounces + 1)]
        self.paths = paths = _Paths(*map(np.concatenate, zip(*traced, strict=True)))
        # Each link has a row of slots for its paths, so that sums are products of matrices.
        order = np.argsort(paths.link, kind="stable")
        self._slot, link = np.empty_like(order), paths.link[order]
        self._slot[order] = np.arange(len(order)) - np.searchsorted(link, link)
        length = self._in_slots(paths.length)
        # Single precision is far finer than any wall is flat, and several times as fast.
        self._waves = rough_phasor(-network.wavenumber[:, None] * length[:, None])
        self._waves *= gain.astype(np.float32)[:, None]
        # At each of its two ends, the direction in which a path leaves, and the gain that it meets.
        start, end = np.divmod(paths.link, len(ends))
        self._leaving = _unit(paths.first - starts[start]), _unit(paths.last - ends[end])
        self._lobes = (
            lobe(patterns[0][start], self._leaving[0]),
            lobe(patterns[1][end], self._leaving[1]),
        )
        self._unreflected = self._lobes[0] * self._lobes[1] / np.maximum(paths.length, NEAREST)
        self._factor = self._unreflected * np.prod(walls.reflection**paths.bounces, axis=1)
        self.wave = self._summed(self._factor)

    def _traced(self, count: int) -> _Paths:
        """Mirror the starts in each sequence of `count` walls, and trace back from the ends."""
        walls, axes = self.walls, self.starts.shape[1]
        sequences = product(range(len(walls)), repeat=count)
        rows = [row for row in sequences if all(a != b for a, b in pairwise(row))]
        sequence = np.reshape(rows, (-1, count)).astype(int)
        images = [np.broadcast_to(self.starts, (len(sequence), *self.starts.shape))]
        for wall in sequence.T:
            normal = walls.normal[wall, None]
            depth = walls.offset[wall, None] - np.vecdot(images[-1], normal)
            images.append(images[-1] + 2 * depth[..., None] * normal)

        # Most sequences give no path. Depths tell that, and change linearly along a ray.
        shape = len(sequence), len(self.starts), len(self.ends)
        row, start, end = np.indices(shape).reshape(3, -1)
        depth, shares = walls.depth(self.ends).T[:, end], np.zeros((0, len(row)))
        for bounce in reversed(range(count)):
            own = sequence[row, bounce], np.arange(len(row))
            behind = walls.depth(images[bounce + 1]).reshape(-1, len(walls)).T
            ray = behind.take(row * len(self.starts) + start, 1) - depth
            share = depth[own] / np.maximum(-ray[own], TINY)
            depth = depth + share * ray
            depth[own] = 0
            exists = np.flatnonzero((share > 0) & (share < 1) & (depth.min(0) >= 0))
            row, start, end, depth = row[exists], start[exists], end[exists], depth[:, exists]
            shares = np.vstack([share[exists], shares[:, exists]])

        hits, cosines = np.empty((len(row), count, axes)), np.empty((len(row), count))
        point = self.ends[end]
        for bounce in reversed(range(count)):
            ray = images[bounce + 1][row, start] - point
            hits[:, bounce] = point = point + shares[bounce, :, None] * ray
            cosines[:, bounce] = np.vecdot(_unit(ray), walls.normal[sequence[row, bounce]])

        # By Fermat's principle, a wall that recedes at a bounce adds twice the cosine of that.
        wall, middle = sequence[row], self.network.nodes.mean(0)
        lever = np.matvec(walls.tilts(self.network)[wall], hits - middle)
        recedes = 2 * cosines[..., None] * np.insert(-lever, 0, 1, axis=-1)
        meets = wall[:, None] == np.arange(len(walls))[:, None]
        length = np.linalg.norm(images[-1][row, start] - self.ends[end], axis=1)
        link = start * len(self.ends) + end
        stretch = (meets @ recedes).reshape(-1, len(walls), axes)
        return _Paths(link, length, meets.sum(2), hits[:, 0], hits[:, -1], stretch)

    def _in_slots(self, values: Complex) -> Complex:
        """Spread values from (path, ...) to (link, slot, ...), with zeros in the empty slots."""
        shape = len(self.starts) * len(self.ends), self._slot.max(initial=0) + 1
        table = np.zeros((*shape, *values.shape[1:]), values.dtype)
        table[self.paths.link, self._slot] = values
        return table

    def _summed(self, weight: Complex) -> Complex:
        """Sum the waves times weights of the shape (path, ...), to (frequency, start, end, ...)."""
        columns = weight.reshape(len(weight), int(np.prod(weight.shape[1:])))
        sums = (self._waves @ self._in_slots(columns.astype(np.complex64))).swapaxes(0, 1)
        sums = sums.astype(complex, order="C")
        return sums.reshape(len(sums), len(self.starts), len(self.ends), *weight.shape[1:])

    def _lengthened(self, slope: Real) -> Complex:
        """Return the sum's derivative, given those of the lengths, shape (path, column)."""
        weight = self._factor[:, None] * slope
        turning = -1j * self.network.wavenumber[:, None, None, None] * self._summed(weight)
        return turning - self._summed(weight / self.paths.length[:, None])

    @cached_property
    def by_shift(self) -> list[Complex]:
        """The derivatives by a start's position and by an end's, with the further axis (axis,)."""
        return [self._lengthened(-leaving) for leaving in self._leaving]

    @cached_property
    def by_pattern(self) -> list[Complex]:
        """The derivatives by a start's pattern and by an end's, with the further axis (axis,)."""
        ends = zip(self._leaving, self._lobes, strict=True)
        return [self._summed(leaving * (self._factor / gain)[:, None]) for leaving, gain in ends]

    @cached_property
    def by_walls(self) -> Complex:
        """The derivatives by each reflection, and then by each wall's coordinates."""
        bounces, reflection = self.paths.bounces, self.walls.reflection
        one_less = np.maximum(bounces[:, None] - np.eye(len(reflection), dtype=int), 0)
        slope = bounces * np.prod(reflection**one_less, axis=2)
        by_reflection = self._summed(self._unreflected[:, None] * slope)
        stretch = self.paths.stretch.reshape(len(bounces), self.walls.normal.size)
        return np.concatenate([by_reflection, self._lengthened(stretch)], axis=-1)

    @property
    def is_single(self) -> Mask:
        """Whether a path meets this wall once and no other, shape (path, wall)."""
        return self.paths.bounces * (self.paths.bounces.sum(1, keepdims=True) == 1) > 0

    def part(self, which: Mask) -> Complex:
        """Return the sum of the paths that each column of `which`, (path, column), picks."""
        return self._summed(which * self._factor[:, None])


def _unit(vectors: Points) -> Points:
    return vectors / np.maximum(np.sqrt(np.vecdot(vectors, vectors))[:, None], NEAREST)
