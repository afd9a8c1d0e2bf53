"""The scatterers' Jacobian, which is never formed, because an echo factors over the two sides."""

import numpy as np

from ..model.arrays import Complex, Index


class Factored:
    """Column c is factor · scale[:, c] · the echo tx rxᵀ, or the derivative of it, `source[c]`.

    `legs` holds each leg and then its derivatives, (frequency, node, 1 + axis, scatterer), and
    `source` counts through the last two of those axes. `factor` is (frequency, tx, rx).
    """

    def __init__(self, legs: Complex, factor: Complex, scale: Complex, source: Index):
        self.factor, self.scale, self.source = factor, scale, source
        self.tx, self.rx = legs[:, : factor.shape[1]], legs[:, factor.shape[1] :]

    def products(self, values: Complex) -> Complex:
        """valuesᴴ J, (column,)."""
        weight = values.conj() * self.factor
        sums = np.einsum("knas,kns->kas", self.tx, weight @ self.rx[:, :, 0])
        sums[:, 1:] += np.einsum("knas,kns->kas", self.rx[:, :, 1:], weight.mT @ self.tx[:, :, 0])
        return (_flat(sums)[:, self.source] * self.scale).sum(0)

    def by_node(self, values: Complex, shapes: Complex, stretches: int) -> Complex:
        """The same over each node's links, for `values` times each of `shapes`, (frequency, shape).

        Each run of frequencies is summed apart: (stretch, node, shape, column).
        """
        weight, sides = values.conj() * self.factor, []
        for w, own, other in (weight, self.tx, self.rx), (weight.mT, self.rx, self.tx):
            sums = (w @ _flat(other)).reshape(own.shape)
            terms = sums[:, :, :1] * own
            terms[:, :, 1:] += sums[:, :, 1:] * own[:, :, :1]
            sides.append(_flat(terms))
        columns = np.concatenate(sides, axis=1).take(self.source, 2)
        columns *= self.scale[:, None]
        by_shape = shapes.conj().reshape(stretches, -1, shapes.shape[1]).mT
        summed = by_shape @ columns.reshape(stretches, -1, columns[0].size)
        return summed.reshape(stretches, -1, *columns.shape[1:]).swapaxes(1, 2)

    def gram(self) -> Complex:
        """JᴴJ, from weights that factor over the sides. Links with others are put right singly."""
        weight = np.abs(self.factor) ** 2
        heard = np.count_nonzero(weight, axis=0)
        i, j = heard.sum(1).argmax(), heard.sum(0).argmax()
        own = weight[:, :, j], weight[:, i] / np.where(weight[:, i, j], weight[:, i, j], 1)[:, None]
        tx, rx = (
            ((side * w[..., None]).conj().mT @ side).reshape(-1, *self.tx.shape[2:] * 2)
            for side, w in zip(map(_flat, (self.tx, self.rx)), own, strict=True)
        )
        both = tx * rx[:, :1, :, :1]
        both[:, 1:] += tx[:, :1] * rx[:, 1:, :, :1]
        both[:, :, :, 1:] += tx[:, :, :, :1] * rx[:, :1, :, 1:]
        both[:, 1:, :, 1:] += tx[:, :1, :, :1] * rx[:, 1:, :, 1:]
        both = both.reshape(len(both), self.tx[0, 0].size, -1)
        both = both.take(self.source, 1).take(self.source, 2) * self.scale[:, None]
        gram = np.vecmat(self.scale.T, both.swapaxes(0, 1))

        excess = weight - own[0][:, :, None] * own[1][:, None]
        k, i, j = np.nonzero(np.abs(excess) > 1e-13 * weight)
        rows = self.tx[k, i] * self.rx[k, j, :1]
        rows[:, 1:] += self.tx[k, i, :1] * self.rx[k, j, 1:]
        rows = _flat(rows)[:, self.source] * self.scale[k]
        return gram + (rows.conj().T * excess[k, i, j]) @ rows


def _flat(legs: Complex) -> Complex:
    return legs.reshape(*legs.shape[:-2], legs.shape[-2] * legs.shape[-1])
