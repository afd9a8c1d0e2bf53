"""The scatterers' Jacobian, which is seldom formed, because an echo factors over the two sides."""

import numpy as np

from ...model.arrays import Complex, Index, Real

SAME_WEIGHT = 1e-13  # the relative difference within which two weights differ only by rounding


class Factored:
    """A Jacobian J whose columns are sums of terms that each factor into two legs.

    Term t is factor · scale[:, t] · (the echo tx rxᵀ, or a derivative of it).

    Args:
        legs: each leg and then its derivatives, shape (frequency, node, 1 + axis, mode).
        factor: what multiplies each link, shape (frequency, tx, rx).
        scale: what multiplies each term, shape (frequency, term).
        source: the echo or derivative of each term, counted through the last two axes of `legs`.
        starts: the terms at which a column begins.
    """

    def __init__(
        self, legs: Complex, factor: Complex, scale: Complex, source: Index, starts: Index
    ):
        self.factor, self.scale, self.source, self.starts = factor, scale, source, starts
        self.tx, self.rx = legs[:, : factor.shape[1]], legs[:, factor.shape[1] :]

    def _columns(self, terms: Complex, axis: int = -1) -> Complex:
        """Sum the terms of each column."""
        single = len(self.starts) == len(self.source)
        return terms if single else np.add.reduceat(terms, self.starts, axis)

    def dense(self) -> Complex:
        """Return J itself, shape (frequency, tx, rx, column)."""
        terms = _product(self.tx[:, :, None], self.rx[:, None]).take(self.source, 3)
        return self._columns(terms * self.scale[:, None, None]) * self.factor[..., None]

    def products(self, values: Complex) -> Complex:
        """Return valuesᴴ J, with one value for each column."""
        sums = ((values.conj() * self.factor) @ _flat(self.rx)).reshape(self.tx.shape)
        return self._columns((_product(self.tx, sums).sum(1)[:, self.source] * self.scale).sum(0))

    def by_node(self, values: Complex, shapes: Complex, stretches: int) -> Complex:
        """Return valuesᴴ J summed over each node's links, with `values` times each of `shapes`.

        `shapes` is (frequency, shape). The frequencies are summed in `stretches` equal runs, and
        the result is (stretch, node, shape, column).
        """
        weight = values.conj() * self.factor
        sides = [
            _product(own, (w @ _flat(other)).reshape(own.shape))
            for w, own, other in ((weight, self.tx, self.rx), (weight.mT, self.rx, self.tx))
        ]
        terms = np.concatenate(sides, axis=1).take(self.source, 2)
        terms *= self.scale[:, None]
        by_shape = shapes.conj().reshape(stretches, -1, shapes.shape[1]).mT
        summed = by_shape @ terms.reshape(stretches, -1, terms[0].size)
        return self._columns(summed.reshape(stretches, -1, *terms.shape[1:]).swapaxes(1, 2))

    def gram(self) -> Complex:
        """Return JᴴJ.

        If the links' weights are a transmitter's times a receiver's, JᴴJ factors over the sides
        too. The links whose weights are not, such as missing ones, are then put right one by one.
        """
        weight = np.abs(self.factor) ** 2
        of_tx = _usual_ratio(weight, weight.max(1, keepdims=True), 2)
        of_rx = _usual_ratio(weight, of_tx, 1)
        tx, rx = (
            ((side * w).conj().mT @ side).reshape(-1, *self.tx.shape[2:] * 2)
            for side, w in ((_flat(self.tx), of_tx), (_flat(self.rx), of_rx.mT))
        )
        # The product rule, on both sides of the matrix.
        both = tx * rx[:, :1, :, :1]
        both[:, 1:] += tx[:, :1] * rx[:, 1:, :, :1]
        both[:, :, :, 1:] += tx[:, :, :, :1] * rx[:, :1, :, 1:]
        both[:, 1:, :, 1:] += tx[:, :1, :, :1] * rx[:, 1:, :, 1:]
        excess = weight - of_tx * of_rx
        i, j = np.nonzero((np.abs(excess) > SAME_WEIGHT * weight).any(0))
        rows, both = _product(self.tx[:, i], self.rx[:, j]), _flat(both)
        both = both.reshape(len(both), -1, both.shape[-1])
        both += (rows * excess[:, i, j, None]).conj().mT @ rows
        both = both.take(self.source, 1).take(self.source, 2) * self.scale[:, None]
        return self._columns(self._columns(np.vecmat(self.scale.T, both.swapaxes(0, 1))), 0)


def _usual_ratio(weight: Real, over: Real, axis: int) -> Real:
    """Return the median of the weights over those of one side, which most links then share."""
    middle = weight.shape[axis] // 2
    return np.partition(weight / np.where(over, over, 1), middle, axis).take([middle], axis)


def _product(one: Complex, other: Complex) -> Complex:
    """Multiply two legs and their derivatives by the product rule, and join the last two axes."""
    product = one * other[..., :1, :]
    product[..., 1:, :] += one[..., :1, :] * other[..., 1:, :]
    return _flat(product)


def _flat(legs: Complex) -> Complex:
    return legs.reshape(*legs.shape[:-2], legs.shape[-2] * legs.shape[-1])
