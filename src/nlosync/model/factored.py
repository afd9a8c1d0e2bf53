"""A Jacobian that is never formed, because each of its columns factors over the two sides."""

import numpy as np

from .arrays import Complex


class Factored:
    """Column c is factor · Σ tx[..., t] rx[..., t]ᵀ, over the terms t that `fold` gives to c.

    `tx` and `rx` are (frequency, node, term), and `factor` is (frequency, tx, rx). The first
    `doubled` columns have two terms, of which the second stand at the end.
    """

    def __init__(self, tx: Complex, rx: Complex, factor: Complex, doubled: int):
        self.tx, self.rx, self.factor, self.doubled = tx, rx, factor, doubled

    def _fold(self, terms: Complex) -> Complex:
        columns = terms[..., : terms.shape[-1] - self.doubled].copy()
        columns[..., : self.doubled] += terms[..., columns.shape[-1] :]
        return columns

    def products(self, values: Complex) -> Complex:
        """valuesᴴ J, (column,)."""
        return self._fold(((values.conj() * self.factor) @ self.rx * self.tx).sum((0, 1)))

    def by_node(self, values: Complex) -> Complex:
        """The same over each node's links alone, (frequency, node, column)."""
        weight = values.conj() * self.factor
        sides = weight @ self.rx * self.tx, weight.mT @ self.tx * self.rx
        return self._fold(np.concatenate(sides, axis=1))

    def gram(self) -> Complex:
        """JᴴJ, from weights that factor over the sides. Links with others are put right singly."""
        weight = np.abs(self.factor) ** 2
        heard = np.count_nonzero(weight, axis=0)
        i, j = heard.sum(1).argmax(), heard.sum(0).argmax()
        own = weight[:, :, j], weight[:, i] / np.where(weight[:, i, j], weight[:, i, j], 1)[:, None]
        tx, rx = (
            (side * w[..., None]).conj().mT @ side
            for side, w in zip((self.tx, self.rx), own, strict=True)
        )
        gram = self._fold(self._fold((tx * rx).sum(0)).T).T
        excess = weight - own[0][:, :, None] * own[1][:, None]
        k, i, j = np.nonzero(np.abs(excess) > 1e-13 * weight)
        rows = self._fold(self.tx[k, i] * self.rx[k, j])
        return gram + (rows.conj().T * excess[k, i, j]) @ rows
