"""The normal equations of the model at one estimate.

For a misfit ‖y - μ‖² they are H = Re JᴴJ and g = Re Jᴴ(y - μ), and the Fisher information is
2 H / σ². The scene's part of H is small and dense. The radios' part is large and sparse,
since a link feels only the errors of its own two ends.
"""

from collections.abc import Iterator
from copy import copy
from functools import cached_property
from itertools import groupby
from typing import Self

import numpy as np
from scipy.sparse import csc_array

from ...model.arrays import Complex, Index, Mask, Points, Real
from ...model.clocks import centring
from ...model.propagation import NEAREST, phasor
from ...radios.instrument import DEGREES, Error
from ...radios.normal import RIDGE, Sensitivity, Solver, inverse_root
from .channel import Channel
from .factored import Factored
from .unknowns import Unknowns

SCALING = {"gain": 1, "phase": -1j}  # the derivative of a link's logarithm by each effect
OVERHEAD = 1e-12  # squared sine, within which a node is straight above a scatterer


class Linearisation(Channel):
    """The derivatives of a channel, each worked out on demand.

    The scene has a column for each of its unknowns. Those of the scatterers come first: the
    positions, (axis, scatterer), and the reflectivities, (term, harmonic). The direct paths' scale
    follows if there are any, and then the walls' reflections and their coordinates, (wall, axis).
    Among the real unknowns, the imaginary parts of the complex ones come after all of these.
    """

    def with_equivalent(self, unknowns: Unknowns) -> Self:
        """Return this for other unknowns that predict the same channel, with nothing redone."""
        other = copy(self)
        other.unknowns = unknowns
        return other

    @property
    def _coordinates(self) -> int:
        """The number of unknowns that are positions."""
        return self.axes * len(self.unknowns.position)

    @cached_property
    def complex_columns(self) -> slice:
        """The columns of the unknowns that are complex."""
        return slice(self._coordinates, -self.unknowns.walls.normal.size or None)

    @cached_property
    def _rates(self) -> Complex:
        """∂ log straight leg / ∂ position of the scatterer, shape (frequency, node, axis, mode)."""
        length, direction = (values[..., self.owner] for values in self._rays)
        rates = (-1j * self.network.wavenumber[:, None, None] - 1 / length)[:, :, None] * direction
        if self.mode.any():
            x, y = direction[:, 0], direction[:, 1]
            turning = 1j * self._side * self.mode / (length * (x * x + y * y + OVERHEAD))
            rates[:, :, :2] += np.stack([-y * turning, x * turning], axis=1)
        return rates

    @cached_property
    def scene(self) -> Complex:
        """J's columns for the scene, (frequency, tx, rx, column). A complex unknown has one."""
        return np.append(self._echo_columns(), self._room_columns, -1)

    @cached_property
    def _room_columns(self) -> Complex:
        """The columns of `scene` that belong to the direct paths and the walls."""
        if not (self.mirrored and self.bounced):
            return self.data[..., None][..., :0] if self.direct is None else self.direct[..., None]
        n, factor = self.n_tx, self.factor[..., None]
        weighted = self.leg[..., self.mode == 0] * self.amplitude[:, None, self.mode == 0]
        slopes = self.bounced.by_walls
        by_walls = self.unknowns.direct_scale * self.mirrored.by_walls
        by_walls += weighted[:, None, n:] @ slopes[:, :n]
        by_walls += (weighted[:, None, :n] @ slopes[:, n:]).swapaxes(1, 2)
        by_scale = self.mirrored.wave * self.factor + (0 if self.direct is None else self.direct)
        return np.append(by_scale[..., None], by_walls * factor, -1)

    def _echo_columns(self) -> Complex:
        """Return the columns of `scene` that belong to the scatterers."""
        if self._factored is None:
            return np.zeros((*self.data.shape, 0), complex)
        return self._factored.dense()

    @cached_property
    def _factored(self) -> Factored | None:
        """The scatterers' columns in a form that is far cheaper, or None without scatterers."""
        if not self.leg.size:
            return None
        terms, modes = self.spectrum.shape[1], len(self.mode)
        slopes = self._straight_leg[:, :, None] * self._rates[:, :, : self.axes]
        if self.bounced:
            by_place = self.bounced.by_shift[1].mT[:, :, : self.axes]
            slopes[:, :, : by_place.shape[2]] += self._on_modes(by_place)
        with_slopes = np.concatenate([self.leg[:, :, None], slopes], axis=2)
        scale = np.hstack([self.amplitude] * self.axes + [self.spectrum.repeat(modes, 1)])
        source = np.r_[modes : modes + self.axes * modes, np.arange(terms * modes) % modes]
        starts = np.flatnonzero([self.mode == 0] * self.axes + [self.mode >= 0] * terms)
        return Factored(with_slopes, self.factor, scale, source, starts)

    def _products(self, values: Complex) -> Complex:
        """Return valuesᴴ `scene`."""
        if self._factored is None:
            return np.tensordot(values.conj(), self.scene, 3)
        room = values.conj().ravel() @ self._flat(self._room_columns)
        return np.concatenate([self._factored.products(values), room])

    def _flat(self, columns: Complex) -> Complex:
        return columns.reshape(self.data.size, columns.shape[-1])

    def real(self, products: Complex) -> Real:
        """Turn complex products with the columns of `scene` into one for each real unknown."""
        return np.concatenate([products.real, -products[..., self.complex_columns].imag], axis=-1)

    @cached_property
    def gram(self) -> Complex:
        """JᴴJ over the columns of `scene`."""
        if self._factored is None:
            flat = self._flat(self.scene)
            return flat.conj().T @ flat
        gram = self._factored.gram()
        if not self._room_columns.size:
            return gram
        columns = np.moveaxis(self._room_columns, -1, 0)
        room = np.array([self._products(column) for column in columns])
        return np.block([[gram, room[:, : len(gram)].conj().T], [room]])

    @cached_property
    def scene_matrix(self) -> Real:
        """The scene's block of H."""
        return self.real(np.concatenate([self.gram, -1j * self.gram[self.complex_columns]]))

    @cached_property
    def scene_gradient(self) -> Real:
        """The scene's part of g."""
        return self.real(self._products(self.residual))

    def _parts(self, columns: list[tuple[str, int]]) -> Iterator[tuple[Complex, Complex]]:
        """Yield the derivatives by the radios' effects, as `Sensitivity` takes them.

        The phases and gains of whole links all scale the model, each by its own polynomial, and
        so they share one channel.
        """
        basis = self.instrument.basis(self.network.frequency, DEGREES)
        for scales, group in groupby(columns, lambda column: column[0] in SCALING):
            if scales:
                shapes = [SCALING[effect] * basis[:, degree] for effect, degree in group]
                yield self.model, np.transpose(shapes)
            else:
                yield from ((self._column(*column), basis[:, :1]) for column in group)

    def _column(self, effect: str, axis: int) -> Complex:
        """Return the derivative by an error of the direct paths, or by one with a direction."""
        if effect == "direct phase" or (effect == "direct gain" and self.direct is None):
            return -1j * self.scaled_direct
        if effect == "direct gain":
            return self.unknowns.direct_scale * self.plain * self._direct_turn
        end, is_shift = int(effect.startswith("rx")), effect.endswith("shift")
        leaving, gain = self._direct_ends[end]
        if is_shift:
            length = np.maximum(self.network.baseline, NEAREST)
            rate = 1j * self.network.wavenumber[:, None, None] + 1 / length
            known: Complex = rate * leaving[..., axis]
            leg: Complex = -self._rates[:, :, axis]
        else:
            to_points, gains = self._leaving(slice(None), self.unknowns.position)
            known, leg = leaving[..., axis] / gain, (to_points[..., axis] / gains)[:, self.owner]
        known, leg = self.scaled_direct * known, self._straight_leg * leg
        if self.mirrored and self.bounced:
            whole, part = (
                r.by_shift if is_shift else r.by_pattern for r in (self.mirrored, self.bounced)
            )
            known += self.unknowns.direct_scale * self.factor * whole[end][..., axis]
            leg += self._on_modes(part[0][..., axis])
        return known + self._joined(np.where((self._side < 0) == end, leg, self.leg))

    @cached_property
    def radios(self) -> Sensitivity:
        """J's columns for the errors that are being fitted."""
        return self.sensitivity(tuple(self.unknowns.errors))

    def sensitivity(self, errors: tuple[Error, ...]) -> Sensitivity:
        """Return J's columns for these errors, whether or not they are being fitted."""
        incidence = self.instrument.incidence(errors)
        return Sensitivity(list(self._parts(incidence.columns)), incidence)

    @cached_property
    def coupling(self) -> Real:
        """The block of H between the two kinds of unknown, shape (radios' errors, scene)."""
        radios = self.radios
        if self._factored is None or radios.incidence.local:
            return self.real(radios.products(self.scene))
        sums = [self._factored.by_node(*part, self.instrument.stretches) for part in radios.parts]
        products = radios.incidence.of_nodes(np.concatenate(sums, axis=2))
        room = [radios.products(self._room_columns)] if self._room_columns.size else []
        return self.real(np.concatenate([products, *room], axis=1))

    def eliminate(self, prior: csc_array, damping: float = 0.0) -> tuple[Real, Solver, Real]:
        """Eliminate the radios' errors from the normal equations.

        Args:
            prior: the matrix that the errors' prior adds to the radios' block of H.
            damping: the Levenberg-Marquardt damping, relative to the diagonal.

        Returns:
            The Schur complement on the scene, a solver for the radios' block, and the response of
            the radios' errors to each unknown of the scene.
        """
        block = self.radios.solver(prior, damping)
        response, diagonal = block(self.coupling), np.diag(self.scene_matrix)
        ridge = np.diag((damping + RIDGE) * diagonal + (diagonal <= 0))
        return self.scene_matrix + ridge - self.coupling.T @ response, block, response

    def moved(self, scene: Real, radios: Real) -> Unknowns:
        """Return the unknowns after a step of the scene and of the radios' errors."""
        old = self.unknowns
        position = old.position.copy()
        position[:, : self.axes] += scene[: self._coordinates].reshape(self.axes, len(position)).T
        real, imaginary = np.split(scene, [len(self.gram)])
        reflectivity, rest = self._stepped_reflectivity(
            real[self.complex_columns] + 1j * imaginary, position
        )
        scale, walls = old.direct_scale + rest[:1].sum(), old.walls
        errors = old.split(old.vector + radios)
        if walls:
            step = real[-walls.normal.size :].reshape(len(walls), -1)
            walls = walls.moved(self.network, step, rest[1:])
        return Unknowns(position, old.order, reflectivity, scale, errors, walls)

    def _stepped_reflectivity(self, step: Complex, position: Points) -> tuple[Complex, Complex]:
        """Return the reflectivities after a step of the complex unknowns, and the step's rest.

        A scatterer that moves to `position` turns its whole echo, and its reflectivity must turn
        back. The step gives the tangent of that circle, which holds for only a fraction of a
        wavelength. So that part of the step is made along the circle itself.
        """
        old = self.unknowns.reflectivity
        turn = np.vecdot(self.wave_vector, position - self.unknowns.position)
        turn = np.repeat(turn, self.unknowns.order + 1)
        rest = step[: old.size].reshape(old.shape) - 1j * turn * old
        return (old + rest) * phasor(turn), step[old.size :]


class Bound:
    """The Cramér-Rao bound for noise of variance 2, with a prior on the radios' errors.

    Attributes:
        position: variances in m², shape (scatterer, axis along which it may move).
        walls: a root of the covariance of the walls' coordinates, shape (wall, axis, any).
    """

    def __init__(self, linear: Linearisation, prior: csc_array):
        schur, self._block, response = linear.eliminate(prior)
        root, count = inverse_root(schur), len(linear.unknowns.position)
        self.linear, self._through_scene = linear, response @ root
        self.position = (root[: linear.axes * count] ** 2).sum(1).reshape(linear.axes, count).T
        shape, columns = linear.unknowns.walls.normal.shape, len(linear.gram)
        self.walls = root[columns - shape[0] * shape[1] : columns].reshape(*shape, len(root))

    def phase(self, subcarriers: Index, among: Mask | None = None) -> Real:
        """Return the variances of the node phases, shape (subcarrier, node).

        Each is taken about the mean of those nodes of its side for which `among` is true.
        """
        linear = self.linear
        centre = centring(linear.n_tx, len(linear.network.nodes), among)
        variances = []
        for subcarrier in subcarriers:
            pick = self._node_phases(subcarrier) @ centre
            own = np.abs((pick * self._block(pick)).sum(0))
            variances.append(own + ((pick.T @ self._through_scene) ** 2).sum(1))
        return np.array(variances)

    def _node_phases(self, subcarrier: int) -> Real:
        """Return the matrix from the errors to the node phases on a subcarrier, (error, node)."""
        linear, radio = self.linear, self.linear.network.radio
        nodes, size = np.arange(len(radio)), len(linear.unknowns.vector)
        shape = linear.instrument.basis(linear.network.frequency, DEGREES)[subcarrier]
        pick = np.zeros((size, len(nodes)))
        for error, place in linear.unknowns.split(np.arange(size)).items():
            if error.effect == "phase" and error.owner in ("radio", "antenna"):
                owner = radio if error.owner == "radio" else nodes
                pick[place[subcarrier % len(place), owner, 0], nodes] = shape[error.degree]
        return pick
