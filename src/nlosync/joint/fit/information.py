"""The normal equations of the model at one estimate.

For a misfit ‖y - μ‖² they are H = Re JᴴJ and g = Re Jᴴ(y - μ), and the Fisher information is
2 H / σ². The scene's part of H is small and dense. The instrument's part is large and sparse,
since a link feels only the errors of its own two ends.
"""

from collections.abc import Iterator
from functools import cached_property
from itertools import groupby

import numpy as np
from scipy.sparse import csc_array

from ...model.arrays import Complex, Index, Mask, Real
from ...model.clocks import centring
from ...model.propagation import NEAREST
from ...radios.instrument import DEGREES, Error
from ...radios.normal import RIDGE, Sensitivity, Solver, inverse_root
from .channel import Channel, Unknowns
from .factored import Factored

SCALING = {"gain": 1, "phase": -1j}  # the derivative of a link's logarithm


class Linearisation(Channel):
    """The derivatives of a channel, each worked out on demand.

    Scene unknowns are ordered: positions (axis, scatterer), then the real and then the imaginary
    parts of the reflectivities (term, harmonic) followed by the direct scale, if any.
    """

    @cached_property
    def _rates(self) -> Complex:
        """∂ log leg / ∂ position of the scatterer, (frequency, node, axis, mode)."""
        length, direction = (values[..., self.owner] for values in self._rays)
        rates = (-1j * self.network.wavenumber[:, None, None] - 1 / length)[:, :, None] * direction
        if self.mode.any():
            x, y = direction[:, 0], direction[:, 1]
            turning = 1j * self._side * self.mode / (length * (x * x + y * y + 1e-12))
            rates[:, :, :2] += np.stack([-y * turning, x * turning], axis=1)
        return rates

    @cached_property
    def scene(self) -> Complex:
        """J's columns for the scene, (frequency, tx, rx, column); a complex unknown has one."""
        if self._factored:
            columns = self._factored.dense()
        else:
            n, rates = self.n_tx, self._rates[:, :, : self.axes]
            slopes = (rates[:, :n, None] + rates[:, None, n:]) * self.echoes[..., None, :]
            columns = slopes.reshape(*self.data.shape, slopes[0, 0, 0].size)
            if columns.size:
                fitted = np.moveaxis(self.atoms, 0, 2) @ self._by_pair(columns)
                columns = columns - np.moveaxis(fitted, 2, 0)
        return columns if self.direct is None else np.append(columns, self.direct[..., None], -1)

    @cached_property
    def _factored(self) -> Factored | None:
        """The scatterers' columns of `scene` in a form that is far cheaper, where they have one."""
        if self.unknowns.pairwise or not self.leg.size:
            return None
        leg, terms, count = self.leg[:, :, None], self.spectrum.shape[1], len(self.mode)
        with_slopes = np.concatenate([leg, leg * self._rates[:, :, : self.axes]], axis=2)
        scale = np.hstack([self.amplitude] * self.axes + [self.spectrum.repeat(count, 1)])
        source = np.r_[count : count + self.axes * count, np.arange(terms * count) % count]
        starts = np.flatnonzero([self.mode == 0] * self.axes + [self.mode >= 0] * terms)
        return Factored(with_slopes, self.factor, scale, source, starts)

    def _products(self, values: Complex) -> Complex:
        """valuesᴴ `scene`."""
        if self._factored is None:
            return np.tensordot(values.conj(), self.scene, 3)
        direct = [] if self.direct is None else [np.vdot(values, self.direct)]
        return np.concatenate([self._factored.products(values), direct])

    def real(self, products: Complex) -> Real:
        """From products with the columns of `scene`, on the last axis, to the real unknowns."""
        first = self.axes * len(self.unknowns.position)
        return np.concatenate([products.real, -products[..., first:].imag], axis=-1)

    @cached_property
    def gram(self) -> Complex:
        if self._factored is None:
            flat = self.scene.reshape(self.data.size, self.scene.shape[-1])
            return flat.conj().T @ flat
        gram = self._factored.gram()
        if self.direct is None:
            return gram
        last = self._products(self.direct)
        return np.block([[gram, last[:-1, None].conj()], [last]])

    @cached_property
    def scene_matrix(self) -> Real:
        first = self.axes * len(self.unknowns.position)
        return self.real(np.concatenate([self.gram, -1j * self.gram[first:]]))

    @cached_property
    def scene_gradient(self) -> Real:
        return self.real(self._products(self.residual))

    def _parts(self, columns: list[tuple[str, int]]) -> Iterator[tuple[Complex, Complex]]:
        """The phases and gains of whole links all scale the model, each by its own polynomial."""
        basis = self.instrument.basis(self.network.frequency, DEGREES)
        for scales, group in groupby(columns, lambda column: column[0] in SCALING):
            if scales:
                yield self.model, np.transpose([SCALING[e] * basis[:, d] for e, d in group])
            else:
                yield from ((self._column(*column), basis[:, :1]) for column in group)

    def _column(self, effect: str, index: int) -> Complex:
        network = self.network
        if effect == "direct phase" or (effect == "direct gain" and self.direct is None):
            return -1j * self.still
        if effect == "direct gain":
            return self.unknowns.direct_scale * self.plain * self._turned
        length = np.maximum(network.baseline, NEAREST)
        cosine = (network.tx[:, None, index] - network.rx[:, index]) / length
        direct = self.still * (-1j * network.wavenumber[:, None, None] - 1 / length) * cosine
        leg = self.leg * np.where((self._side > 0) == (effect == "tx"), self._rates[:, :, index], 1)
        return (direct if effect == "tx" else -direct) - self._joined(leg)

    @cached_property
    def radios(self) -> Sensitivity:
        return self.sensitivity(tuple(self.unknowns.errors))

    def sensitivity(self, errors: tuple[Error, ...]) -> Sensitivity:
        incidence = self.instrument.incidence(errors)
        return Sensitivity(list(self._parts(incidence.columns)), incidence)

    @cached_property
    def coupling(self) -> Real:
        """Re JᴴJ between the two kinds of unknown, (instrument, scene)."""
        radios = self.radios
        if self._factored is None or radios.incidence.local:
            return self.real(radios.products(self.scene))
        sums = [self._factored.by_node(*part, self.instrument.stretches) for part in radios.parts]
        products = radios.incidence.of_nodes(np.concatenate(sums, axis=2))
        direct = [] if self.direct is None else [radios.products(self.direct[..., None])]
        return self.real(np.concatenate([products, *direct], axis=1))

    def eliminate(self, prior: csc_array, damping: float = 0.0) -> tuple[Real, Solver, Real]:
        """The Schur complement on the scene, the instrument's block, and its response to the scene.

        `prior` adds to the instrument's block. `damping` is Levenberg-Marquardt's.
        """
        block = self.radios.solver(prior, damping)
        response, diagonal = block(self.coupling), np.diag(self.scene_matrix)
        ridge = np.diag((damping + RIDGE) * diagonal + (diagonal <= 0))
        return self.scene_matrix + ridge - self.coupling.T @ response, block, response

    def moved(self, scene: Real, instrument: Real) -> Unknowns:
        """The unknowns after a step."""
        old = self.unknowns
        first = self.axes * len(old.position)
        position = old.position.copy()
        position[:, : self.axes] += scene[:first].reshape(self.axes, len(position)).T
        real, imaginary = np.split(scene[first:], 2)
        step, direct = np.split(
            real + 1j * imaginary, [0 if old.pairwise else old.reflectivity.size]
        )
        reflectivity = old.reflectivity + np.resize(step, old.reflectivity.shape)
        errors, scale = old.split(old.vector + instrument), old.direct_scale + direct.sum()
        return Unknowns(position, old.order, reflectivity, scale, errors, old.pairwise)


class Bound:
    """The Cramér-Rao bound for noise of variance 2, with `prior` on the instrument's errors."""

    def __init__(self, linear: Linearisation, prior: csc_array):
        schur, self._block, response = linear.eliminate(prior)
        self.linear, root = linear, inverse_root(schur)
        self._through_scene, count = response @ root, len(linear.unknowns.position)
        self.position = (root[: linear.axes * count] ** 2).sum(1).reshape(linear.axes, count).T
        """Variances, (scatterer, axis along which it may move)."""

    def phase(self, subcarriers: Index, among: Mask | None = None) -> Real:
        """Variances, (subcarrier, node), about the mean of each side's nodes `among`."""
        linear, radio = self.linear, self.linear.network.radio
        nodes, size = np.arange(len(radio)), len(linear.unknowns.vector)
        centre, variances = centring(linear.n_tx, len(nodes), among), []
        for k in subcarriers:
            shape = linear.instrument.basis(linear.network.frequency, DEGREES)[k]
            pick = np.zeros((size, len(nodes)))
            for error, place in linear.unknowns.split(np.arange(size)).items():
                if error.effect == "phase" and error.owner in ("radio", "antenna"):
                    owner = radio if error.owner == "radio" else nodes
                    pick[place[k % len(place), owner, 0], nodes] = shape[error.degree]
            pick = pick @ centre
            own = np.abs((pick * self._block(pick)).sum(0))
            variances.append(own + ((pick.T @ self._through_scene) ** 2).sum(1))
        return np.array(variances)
