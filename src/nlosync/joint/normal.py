"""Normal equations for many unknowns, of which each link feels only a few."""

from collections.abc import Callable, Iterable, Sequence
from functools import cached_property
from math import prod
from typing import Any

import numpy as np
from scipy.linalg.lapack import dgetrf, dgetrs
from scipy.sparse import bsr_array, csc_array, csr_array, diags_array, issparse
from scipy.sparse.linalg import splu

from ..model.arrays import Complex, Index, Mask, Real

RIDGE = 1e-10  # relative; gives unobservable directions a huge variance, not a singular matrix
SMALL = 200  # unknowns, up to which a dense matrix is the faster whatever it holds

Solver = Callable[[Real], Real]


def summing(labels: Index) -> csc_array:
    """The matrix that sums the entries with equal labels."""
    entries = np.ones(labels.size, np.float32), labels.ravel(), np.arange(labels.size + 1)
    return csc_array(entries, shape=(labels.max() + 1, labels.size))


class Incidence:
    """Which unknowns each link feels. An entry is (column, sign, side, unknown of each link)."""

    def __init__(self, entries: list[Any], shape: tuple[int, ...], columns: int, size: int):
        self.entries, self.shape, self.columns, self.size = entries, shape, columns, size
        self.column, self.sign = (np.array([e[i] for e in entries], int) for i in (0, 1))
        self.index = np.array([e[3].ravel() for e in entries], int).reshape(-1, prod(shape)).T

    def _map(self, unknown: Index, place: Index, sign: Index, places: int) -> csr_array:
        triples = (values.ravel() for values in np.broadcast_arrays(1.0 * sign, unknown, place))
        return csr_array((next(triples), tuple(triples)), shape=(self.size, places))

    @cached_property
    def on_links(self) -> csr_array:
        """From (stretch, link, column) to the unknowns."""
        place = self.columns * np.arange(len(self.index))[:, None] + self.column
        return self._map(self.index, place, self.sign, len(self.index) * self.columns)

    @cached_property
    def on_nodes(self) -> csr_array:
        """From (stretch, node, column) to the unknowns, if no link or pair has any of its own."""
        stretches, n_tx, n_rx = self.shape
        node = self.columns * np.arange(stretches * (n_tx + n_rx)).reshape(stretches, -1)
        parts = [
            (index[:, :, 0], node[:, :n_tx] + column, sign)
            if side == "tx"
            else (index[:, 0], node[:, n_tx:] + column, sign)
            for column, sign, side, index in self.entries
        ]
        unknown, place, sign = np.concatenate([np.broadcast_arrays(*p) for p in parts], axis=-1)
        return self._map(unknown, place, sign, node.size * self.columns)

    @cached_property
    def cells(self) -> Index:
        """Where each product of two entries of a link belongs in a dense matrix."""
        return (self.index[:, :, None] * self.size + self.index[:, None]).ravel()


class Sensitivity:
    """A Jacobian J, as a few columns on each link and the map from the unknowns onto those.

    A part is a channel, (frequency, tx, rx), and shapes over the band, (frequency, column), whose
    products are columns. Each of `local` marks unknowns of which no two share a link.
    """

    def __init__(
        self,
        parts: Sequence[tuple[Complex, Complex]],
        incidence: Incidence,
        shape: tuple[int, ...],
        local: Sequence[Mask],
    ):
        self.parts, self.incidence, self.shape, self.local = parts, incidence, shape, local
        self.stretches = incidence.shape[0]

    def _pairs(self) -> Iterable[tuple[Complex, Complex]]:
        return ((channel, shape) for channel, shapes in self.parts for shape in shapes.T)

    @cached_property
    def columns(self) -> Complex:
        """(stretch × link, frequency in the stretch, column)."""
        columns = np.empty((self.incidence.columns, *self.shape), complex)
        for column, (channel, shape) in zip(columns, self._pairs(), strict=True):
            np.multiply(channel, shape[:, None, None], out=column)
        return np.ascontiguousarray(self._by_link(np.moveaxis(columns, 0, -1)))

    def _summed(self, parts: Iterable[tuple[Complex, Complex]]) -> Real:
        """Re Σ channel · shape over each stretch, (stretch × link, column)."""
        shape = self.stretches, self.shape[0] // self.stretches, -1
        sums = [(one.reshape(shape).mT @ shapes.reshape(shape)).real for one, shapes in parts]
        links = len(self.incidence.index)
        return np.concatenate([np.zeros((links, 0)), *(s.reshape(links, -1) for s in sums)], 1)

    def gradient(self, values: Complex) -> Real:
        """Re Jᴴ values for one channel, with no column formed."""
        conjugate = values.conj()
        local = self._summed((channel * conjugate, shapes) for channel, shapes in self.parts)
        incidence = self.incidence
        local = local[:, incidence.column] * incidence.sign
        return np.bincount(incidence.index.ravel(), local.ravel(), incidence.size)

    def _by_link(self, values: Complex) -> Complex:
        """(frequency, tx, rx, column) to (stretch × link, frequency in the stretch, column)."""
        count, n_tx, n_rx = self.shape
        shape = count // self.stretches, self.stretches * n_tx * n_rx, values.shape[-1]
        return values.reshape(shape).swapaxes(0, 1)

    @cached_property
    def _rows(self) -> Complex:
        return self.columns.conj().mT

    def _on_links(self, values: Complex) -> Complex:
        # A product of matrices with one row or column each is far faster written out.
        return self._rows * values if values.shape[1] == 1 else self._rows @ values

    def products(self, values: Complex) -> Complex:
        """Jᴴ values, from (frequency, tx, rx, column) to (unknown, column)."""
        local = np.ascontiguousarray(self._on_links(self._by_link(values)))
        flat = local.reshape(self.incidence.on_links.shape[1], values.shape[-1])
        return (self.incidence.on_links @ flat.view(float)).view(complex)

    def times(self, step: Real) -> Complex:
        """J step, from (unknown, column) to (frequency, tx, rx, column)."""
        local = (self.incidence.on_links.T @ step).reshape(*self.columns.shape[::2], step.shape[-1])
        return (self.columns @ local).swapaxes(0, 1).reshape(*self.shape, step.shape[-1])

    @cached_property
    def matrix(self) -> Real | csc_array:
        """Re JᴴJ, dense if it is small."""
        incidence, blocks = self.incidence, self._on_links(self.columns).real
        if incidence.size <= SMALL:
            column, sign = incidence.column, incidence.sign
            values = blocks[:, column[:, None], column] * np.outer(sign, sign)
            flat = np.bincount(incidence.cells, values.ravel(), incidence.size**2)
            return flat.reshape(incidence.size, incidence.size).astype(float)
        index, on_links = np.arange(len(self.columns) + 1), incidence.on_links
        return on_links @ (bsr_array((blocks, index[:-1], index)).tocsr() @ on_links.T)

    @cached_property
    def diagonal(self) -> Real:
        """Of `matrix`, but that a radio which hears itself counts as two on those links."""
        power = self._summed((np.abs(one) ** 2, np.abs(shapes) ** 2) for one, shapes in self.parts)
        incidence = self.incidence
        return np.bincount(
            incidence.index.ravel(), power[:, incidence.column].ravel(), incidence.size
        )

    def solver(self, prior: csc_array, damping: float = 0.0) -> Solver:
        """For Re JᴴJ + prior, with Levenberg-Marquardt's `damping`."""
        matrix = self.matrix + (prior.toarray() if self.incidence.size <= SMALL else prior)
        diagonal = matrix.diagonal()
        return _solver(matrix, (damping + RIDGE) * diagonal + (diagonal <= 0), self.local)


def _solver(matrix: Any, ridge: Real, local: Sequence[Mask]) -> Solver:
    """Diagonal blocks are eliminated one by one. What remains is dense, or falls into pieces."""
    size = len(ridge)
    if size <= SMALL or (not local and 20 * matrix.nnz > size**2):
        if not size:
            return lambda values: values
        # On matrices this small, `lu_factor` and `lu_solve` spend as long on their checks.
        *factors, _ = dgetrf(
            ((matrix.toarray() if issparse(matrix) else matrix) + np.diag(ridge)).T, True
        )
        return lambda values: dgetrs(*factors, values)[0] if values.size else values
    if not local:
        return splu(csc_array(matrix + diags_array(ridge)), "MMD_AT_PLUS_A", 0).solve
    own, rest = local[0], ~local[0]
    inverse, response, schur = eliminated(matrix, ridge, own)
    others = _solver(schur, ridge[rest], [mask[rest] for mask in local[1:]])

    def solve(values: Real) -> Real:
        solution = np.empty_like(values)
        solution[rest] = others(values[rest] - response.T @ values[own])
        solution[own] = (inverse * values[own].T).T - response @ solution[rest]
        return solution

    return solve


def eliminated(matrix: Any, ridge: Real, own: Mask) -> tuple[Real, csr_array, csr_array]:
    """A diagonal block's inverse, its response to the other unknowns, and the Schur complement."""
    kept, inverse = csr_array(matrix)[:, np.flatnonzero(~own)], 1 / (matrix.diagonal() + ridge)[own]
    response = kept[np.flatnonzero(own)]
    coupling = response.T.tocsr()
    response.data *= inverse.repeat(np.diff(response.indptr))
    return inverse, response, kept[np.flatnonzero(~own)] - coupling @ response


def inverse_root(matrix: Real) -> Real:
    """R with R Rᵀ the inverse of a symmetric matrix, large where that is singular."""
    scale = np.sqrt(np.abs(np.diag(matrix))) + (np.diag(matrix) == 0)
    values, vectors = np.linalg.eigh(matrix / np.outer(scale, scale))
    return vectors / np.sqrt(np.maximum(values, RIDGE)) / scale[:, None]
