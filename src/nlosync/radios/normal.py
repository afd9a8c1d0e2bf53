"""Normal equations for many unknowns, of which each link feels only a few."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from scipy.linalg.lapack import dgetrf, dgetrs
from scipy.sparse import bsr_array, csc_array, csr_array, diags_array, issparse
from scipy.sparse.linalg import splu

from ..model.arrays import Complex, Index, Mask, Real

RIDGE = 1e-10  # a relative ridge: what is unobservable gets a huge variance, not a singular matrix
SMALL = 200  # unknowns, up to which a dense matrix is the faster whatever it holds
SPARSE = 1 / 20  # the share of entries up to which a sparse factorization is the faster

Solver = Callable[[Real], Real]


def summing(labels: Index) -> csc_array:
    """Return the matrix that sums the entries with equal labels."""
    entries = np.ones(labels.size, np.float32), labels.ravel(), np.arange(labels.size + 1)
    return csc_array(entries, shape=(labels.max() + 1, labels.size))


@dataclass(frozen=True, eq=False)
class Incidence:
    """Which unknowns each link feels.

    Every link has the same list of *entries*, such as its transmitter's clock. An entry says
    through which effect it acts, and which unknown it is for each link.

    Attributes:
        columns: the effects, each with its degree or its axis.
        size: the number of unknowns.
        index: the unknown of each entry, shape (stretch, tx, rx, entry).
        column: the effect of each entry, as an index into `columns`.
        sign: the sign with which each entry acts.
        side: "tx" or "rx", the end of the link that owns each entry.
        local: sets of unknowns of which no two share a link.
    """

    columns: list[tuple[str, int]]
    size: int
    index: Index
    column: Index
    sign: Real
    side: Sequence[str]
    local: Sequence[Mask]

    @cached_property
    def on_links(self) -> csr_array:
        """The matrix that sums values over (stretch, link, column) into the unknowns."""
        first = len(self.columns) * np.arange(np.prod(self.index.shape[:3]))
        cells = self.index.ravel(), (first[:, None] + self.column).ravel()
        shape = self.size, len(first) * len(self.columns)
        return csr_array((np.tile(self.sign, len(first)), cells), shape=shape)

    def of_nodes(self, sums: Complex) -> Complex:
        """Do as `on_links` does, for sums over each node's links, (stretch, node, column, any)."""
        total, n = np.zeros((self.size, sums.shape[-1]), complex), self.index.shape[1]
        ends = {"tx": (self.index[:, :, 0], sums[:, :n]), "rx": (self.index[:, 0], sums[:, n:])}
        for entry, (index, own) in enumerate(map(ends.__getitem__, self.side)):
            np.add.at(total, index[..., entry], self.sign[entry] * own[:, :, self.column[entry]])
        return total


@dataclass(frozen=True, eq=False)
class Sensitivity:
    """A Jacobian J, as a few columns on each link and the map from the unknowns onto those.

    Attributes:
        parts: channels of the shape (frequency, tx, rx), each with the shapes over the band that
            make columns of it, (frequency, column).
        incidence: the map from the unknowns onto the columns.
    """

    parts: Sequence[tuple[Complex, Complex]]
    incidence: Incidence

    def _summed(self, values: Complex, shapes: Complex) -> Complex:
        """Sum values times shapes over each stretch, to (stretch × link, further axes, shape)."""
        stretches, n_tx, n_rx, _ = self.incidence.index.shape
        run = stretches, len(shapes) // stretches
        sums = values.reshape(*run, values[0].size).mT @ shapes.reshape(*run, -1)
        return sums.reshape(stretches * n_tx * n_rx, *values.shape[3:], *shapes.shape[1:])

    def products(self, values: Complex) -> Complex:
        """Return Jᴴ values, from (frequency, tx, rx, column) to (unknown, column)."""
        sums = [self._summed(a.conj()[..., None] * values, s.conj()) for a, s in self.parts]
        on_links = self.incidence.on_links
        return on_links @ np.concatenate(sums, 2).mT.reshape(on_links.shape[1], values.shape[-1])

    def gradient(self, values: Complex) -> Real:
        """Return Re Jᴴ values for one channel."""
        return self.products(values[..., None])[:, 0].real

    def times(self, step: Real) -> Complex:
        """Return J step, as a channel."""
        own = (self.incidence.on_links.T @ step).reshape(*self.incidence.index.shape[:3], -1)
        shares = np.split(own, np.cumsum([s.shape[1] for _, s in self.parts])[:-1], axis=-1)
        terms = zip(self.parts, shares, strict=True)
        return np.sum([a * np.matvec(share, s[:, None]) for (a, s), share in terms], axis=0)

    def _link_gram(self, one: tuple[Complex, Complex], other: tuple[Complex, Complex]) -> Real:
        """Multiply two parts' columns on each link, to (stretch × link, column, column)."""
        (channel, shapes), (other_channel, other_shapes) = one, other
        both_shapes = shapes.conj()[..., None] * other_shapes[:, None]
        return self._summed(channel.conj() * other_channel, both_shapes).real

    @cached_property
    def matrix(self) -> Real | csc_array:
        """Re JᴴJ, dense if it is small."""
        own, parts = self.incidence, self.parts
        blocks = np.block([[self._link_gram(one, other) for other in parts] for one in parts])
        if own.size <= SMALL:
            values = blocks[:, own.column[:, None], own.column] * np.outer(own.sign, own.sign)
            cells = own.index[..., None] * own.size + own.index[..., None, :]
            flat = np.bincount(cells.ravel(), values.ravel(), own.size**2)
            return flat.reshape(own.size, own.size).astype(float)
        index = np.arange(len(blocks) + 1)
        return own.on_links @ (bsr_array((blocks, index[:-1], index)).tocsr() @ own.on_links.T)

    @cached_property
    def diagonal(self) -> Real:
        """The diagonal of `matrix`. It is not exact for links between antennas of one radio."""
        power = [self._summed(np.abs(a) ** 2, np.abs(s) ** 2) for a, s in self.parts]
        return abs(self.incidence.on_links) @ np.concatenate(power, 1).ravel()

    def solver(self, prior: csc_array, damping: float = 0.0) -> Solver:
        """Return a solver for Re JᴴJ + prior, with Levenberg-Marquardt's `damping`."""
        matrix = self.matrix + (prior.toarray() if self.incidence.size <= SMALL else prior)
        diagonal = matrix.diagonal()
        return _solver(matrix, (damping + RIDGE) * diagonal + (diagonal <= 0), self.incidence.local)


def _solver(matrix: Any, ridge: Real, local: Sequence[Mask]) -> Solver:
    """Eliminate the diagonal blocks one by one, and factorize the rest, be it dense or sparse."""
    size = len(ridge)
    if size <= SMALL or (not local and matrix.nnz > SPARSE * size**2):
        if not size:
            return lambda values: values
        # On matrices this small, `lu_factor` and `lu_solve` spend as long on their checks.
        dense = matrix.toarray() if issparse(matrix) else matrix
        *factors, _ = dgetrf((dense + np.diag(ridge)).T, overwrite_a=True)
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
    """Return the inverse of the diagonal block `own`, its response, and the Schur complement."""
    kept, inverse = csr_array(matrix)[:, np.flatnonzero(~own)], 1 / (matrix.diagonal() + ridge)[own]
    response = kept[np.flatnonzero(own)]
    coupling = response.T.tocsr()
    response.data *= inverse.repeat(np.diff(response.indptr))
    return inverse, response, kept[np.flatnonzero(~own)] - coupling @ response


def inverse_root(matrix: Real) -> Real:
    """Return R such that R Rᵀ inverts a symmetric matrix. It is large where that is singular."""
    scale = np.sqrt(np.abs(np.diag(matrix))) + (np.diag(matrix) == 0)
    values, vectors = np.linalg.eigh(matrix / np.outer(scale, scale))
    return vectors / np.sqrt(np.maximum(values, RIDGE)) / scale[:, None]
