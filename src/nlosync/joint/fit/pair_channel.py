"""The channel and its derivatives where each pair of radios sees a reflectivity of its own."""

from functools import cached_property

import numpy as np

from ...model.arrays import Complex, Points, Real
from ...radios.normal import summing
from .information import Linearisation

# One pair cannot tell all scatterers apart. With this ridge, those that it confuses share the echo.
PAIR_RIDGE = 1e-3


class PairLinearisation(Linearisation):
    """A channel whose reflectivities are no unknowns, but are solved for by least squares.

    This is variable projection. The scatterers are points, and `amplitude` has the shape
    (tx, rx, scatterer), with equal values on the links of one pair of radios.
    """

    def _amplitudes(self) -> Complex:
        return self._fitted_by_pair((self.data - self.known)[..., None])[..., 0]

    def _joined(self, leg: Complex) -> Complex:
        tx, rx = np.split(leg, [self.n_tx], axis=1)
        return np.matvec(rx[:, None] * self.amplitude, tx) * self.factor

    @cached_property
    def echoes(self) -> Complex:
        """Each scatterer's part of the model, shape (frequency, tx, rx, scatterer)."""
        return self.atoms * self.amplitude

    @cached_property
    def mode_power(self) -> Real:
        """Zeros, since no reflectivity is common to all links."""
        return np.zeros((len(self.data), len(self.mode)))

    @cached_property
    def _factored(self) -> None:
        """None, since such echoes do not factor over the two sides."""

    def _echo_columns(self) -> Complex:
        """Return the derivatives by the positions, less what the reflectivities can absorb."""
        n, rates = self.n_tx, self._rates[:, :, : self.axes]
        slopes = (rates[:, :n, None] + rates[:, None, n:]) * self.echoes[..., None, :]
        columns = slopes.reshape(*self.data.shape, slopes[0, 0, 0].size)
        if not columns.size:
            return columns
        absorbed = np.moveaxis(self.atoms, 0, 2) @ self._fitted_by_pair(columns)
        return columns - np.moveaxis(absorbed, 2, 0)

    def _stepped_reflectivity(self, step: Complex, position: Points) -> tuple[Complex, Complex]:
        return self.unknowns.reflectivity.copy(), step

    def _pair_products(self, values: Complex) -> Complex:
        """Return atomsᴴ values over each pair's links, shape (pair, scatterer, column)."""
        pair, atoms = self.network.pair, np.moveaxis(self.atoms, 0, -1).conj()
        products = atoms @ np.moveaxis(values, 0, -2)
        summed = summing(pair) @ products.reshape(pair.size, products[0, 0].size)
        return summed.reshape(len(summed), *products.shape[2:])

    @cached_property
    def _pair_inverse(self) -> Complex:
        """(atomsᴴ atoms)⁻¹ over each pair's links, shape (pair, scatterer, scatterer)."""
        gram = self._pair_products(self.atoms)
        ridge = PAIR_RIDGE * gram.real + (gram.real <= 0)
        return np.linalg.inv(gram + ridge * np.eye(gram.shape[-1]))

    def _fitted_by_pair(self, values: Complex) -> Complex:
        """Fit reflectivities to each column of `values`, as (tx, rx, scatterer, column)."""
        return (self._pair_inverse @ self._pair_products(values))[self.network.pair]

    @cached_property
    def pair_significance(self) -> Real:
        """The energy that each pair would lose without each scatterer, shape (pair, scatterer)."""
        pair = self.network.pair
        first_link = np.unique(pair, return_index=True)[1]
        amplitude = self.amplitude.reshape(pair.size, len(self.mode))[first_link]
        return np.abs(amplitude) ** 2 / np.einsum("pss->ps", self._pair_inverse).real
