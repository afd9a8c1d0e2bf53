"""The whole model at one estimate, and its normal equations.

For a misfit ‖y - μ‖² they are H = Re JᴴJ and g = Re Jᴴ(y - μ), and the Fisher information is
2 H / σ². The scene's part of H is small and dense. The instrument's part is large and sparse,
since a link feels only the errors of its own two ends.
"""

from collections.abc import Iterator
from functools import cached_property
from itertools import groupby

import numpy as np
from scipy.sparse import csc_array

from ..model.arrays import Complex, Index, Mask, Real
from ..model.clocks import centring
from ..model.observation import Observation
from ..model.propagation import (
    NEAREST,
    direct_paths,
    directions,
    distances,
    join_legs,
    legs,
    phasor,
)
from .factored import Factored
from .instrument import DEGREES, Column, Error, Instrument
from .normal import RIDGE, Sensitivity, Solver, inverse_root, summing
from .unknowns import Unknowns

SCALING = {"gain": 1, "phase": -1j}  # the derivative of a link's logarithm


class Linearisation:
    """The model at once, the normal equations on demand; all scaled to white noise.

    Scene unknowns are ordered: positions (axis, scatterer), then the real and then the imaginary
    parts of the reflectivities (term, harmonic) followed by the direct scale, if any.

    Harmonic m of a pattern is 2 cos m(θ_tx - θ_rx). It is worked out as two modes, m and -m, each
    of which factors into two legs as the echo of a point does.
    """

    def __init__(
        self, observation: Observation, instrument: Instrument, unknowns: Unknowns, axes: int
    ):
        self.observation, self.instrument, self.unknowns = observation, instrument, unknowns
        errors, frequency = unknowns.errors, observation.network.frequency
        self.axes, self.n_tx = axes, observation.network.n_tx
        self.network = instrument.moved(errors, observation.network)
        self.factor = observation.whitened(instrument.factor(errors, frequency))
        self.spectrum = instrument.basis(frequency, len(unknowns.reflectivity))
        self._side = np.repeat([1.0, -1.0], self.factor.shape[1:])[:, None]
        self.owner, step = np.nonzero(
            np.arange(2 * unknowns.order.max(initial=0) + 1) <= 2 * unknowns.order[:, None]
        )
        self.mode = (step + 1) // 2 * np.where(step % 2, 1, -1)
        self.leg = self.point_leg = legs(self.network, unknowns.position)
        if self.mode.any():
            self.leg = self.point_leg[..., self.owner] * self._turn(self.owner, self.mode)
        self.amplitude = self.spectrum @ unknowns.reflectivity[:, np.cumsum(self.mode >= 0) - 1]
        self.data = observation.data
        self.still = np.zeros(self.data.shape, complex)
        if self.direct is not None:
            self.still = unknowns.direct_scale * self.direct
        if unknowns.pairwise:
            self.amplitude = self._by_pair((self.data - self.still)[..., None])[..., 0]
        self.model = self._joined(self.leg) + self.still if self.leg.size else self.still

    def _turn(self, owner: Index, mode: Index) -> Complex:
        """exp(± j m θ) on the legs of transmitters and receivers, (node, mode)."""
        direction = self._rays[1][..., owner]
        return phasor(self._side * mode * np.arctan2(direction[:, 1], direction[:, 0]))

    @cached_property
    def plain(self) -> Complex:
        """The direct paths of unit scale, without the errors that they alone have."""
        moved, observation = self.network is not self.observation.network, self.observation
        paths = direct_paths(self.network, observation.los) if moved else observation.direct
        return paths * self.factor

    @cached_property
    def direct(self) -> Complex | None:
        """The direct paths of unit scale, if there are any."""
        if not self.observation.los.any():
            return None
        errors = self.unknowns.errors
        if not any(error.direct for error in errors):
            return self.plain
        return self.plain * self.instrument.factor(errors, self.network.frequency, "direct ")

    def _joined(self, leg: Complex) -> Complex:
        """The sum of the echoes that have these legs."""
        if self.unknowns.pairwise:
            tx, rx = np.split(leg, [self.n_tx], axis=1)
            return np.matvec(rx[:, None] * self.amplitude, tx) * self.factor
        return join_legs(leg, self.amplitude, self.n_tx) * self.factor

    @cached_property
    def residual(self) -> Complex:
        return self.data - self.model

    @cached_property
    def undo(self) -> Complex:
        """What takes the errors' phases out of a channel."""
        return self.factor.conj() * (1 / np.maximum(np.abs(self.factor), 1e-300))

    def _by_mode(self, leg: Complex) -> Complex:
        return leg[:, : self.n_tx, None] * leg[:, None, self.n_tx :] * self.factor[..., None]

    @cached_property
    def atoms(self) -> Complex:
        """The echo of a point of unit reflectivity, (frequency, tx, rx, scatterer)."""
        return self._by_mode(self.point_leg)

    @cached_property
    def echoes(self) -> Complex:
        if self.unknowns.pairwise:
            return self.atoms * self.amplitude
        modes = self._by_mode(self.leg) * self.amplitude[:, None, None]
        return modes @ (self.owner[:, None] == np.arange(len(self.unknowns.order)))

    @cached_property
    def _norm(self) -> Real:
        """‖atom‖² on each subcarrier, (frequency, scatterer)."""
        tx, rx = np.split(np.abs(self.point_leg) ** 2, [self.n_tx], axis=1)
        return (np.abs(self.factor) ** 2 @ rx * tx).sum(1)

    @cached_property
    def mode_power(self) -> Real:
        """Each mode's share in its echo's energy, (frequency, mode). Pairs in power have none."""
        power = (
            np.abs(0 if self.unknowns.pairwise else self.amplitude) ** 2 * self._norm[:, self.owner]
        )
        if not self.mode.any():
            return power
        # Where the nodes do not stand all around, the modes partly cancel.
        whole = (np.abs(self.echoes) ** 2).sum((0, 1, 2))
        return power * (whole / (np.bincount(self.owner, power.sum(0)) + 1e-300))[self.owner]

    @cached_property
    def power(self) -> Real:
        """The energy of each scatterer's echo."""
        return np.bincount(self.owner, self.mode_power.sum(0)) + 1e-300

    @cached_property
    def radius(self) -> Real:
        """Of each scatterer, in metres: a cylinder's harmonics spread evenly up to m = k a."""
        square = self.mode_power * (self.mode / self.network.wavenumber[:, None]) ** 2
        return np.sqrt(3 * np.bincount(self.owner, square.sum(0)) / self.power)

    def score(self, harmonic: Index, shapes: Real) -> Real:
        """The residual's energy in one harmonic of each scatterer, with these spectra."""
        n, weight = self.n_tx, self.residual.conj() * self.factor
        turn = self._turn(np.arange(len(harmonic)), harmonic)
        modes = self.point_leg * turn, self.point_leg * turn.conj()
        matched = sum((weight @ leg[:, n:] * leg[:, :n]).sum(1) for leg in modes)
        norm = self._norm * np.where(harmonic, 2, 4)  # the mean of (2 cos mβ)²
        return (np.abs(shapes.T @ matched) ** 2 / (shapes.T**2 @ norm)).sum(0)

    def _pair_products(self, values: Complex) -> Complex:
        pair, atoms = self.network.pair, np.moveaxis(self.atoms, 0, -1).conj()
        products = atoms @ np.moveaxis(values, 0, -2)
        summed = summing(pair) @ products.reshape(pair.size, products[0, 0].size)
        return summed.reshape(len(summed), *products.shape[2:])

    @cached_property
    def pair_inverse(self) -> Complex:
        """(atomᴴ atom)⁻¹ over each pair of radios, (pair, scatterer, scatterer)."""
        gram = self._pair_products(self.atoms)
        # One pair cannot tell all scatterers apart: those that it confuses share the echo.
        ridge = 1e-3 * gram.real + (gram.real <= 0)
        return np.linalg.inv(gram + ridge * np.eye(gram.shape[-1]))

    def _by_pair(self, values: Complex) -> Complex:
        """The reflectivities that fit each column of `values`, (tx, rx, scatterer, column)."""
        return (self.pair_inverse @ self._pair_products(values))[self.network.pair]

    @cached_property
    def _rays(self) -> tuple[Real, Real]:
        """The legs' lengths, (node, scatterer), and directions, (node, axis, scatterer)."""
        nodes, points = self.network.nodes, self.unknowns.position
        return distances(nodes, points), directions(nodes, points, nodes.shape[1]).swapaxes(0, 1)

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

    def _parts(self, columns: list[Column]) -> Iterator[tuple[Complex, Complex]]:
        """The phases and gains of whole links all scale the model, each by its own polynomial."""
        basis = self.instrument.basis(self.network.frequency, DEGREES)
        for scales, group in groupby(columns, lambda column: column[0] in SCALING):
            if scales:
                yield self.model, np.transpose([SCALING[e] * basis[:, d] for e, d in group])
            else:
                yield from ((self._column(*column), basis[:, :1]) for column in group)

    def _column(self, effect: str, index: int) -> Complex:
        network = self.network
        if effect == "direct phase":
            return -1j * self.still
        if effect == "direct gain":
            phase = self.instrument.on_links(
                self.unknowns.errors, "direct phase", network.frequency
            )
            return self.unknowns.direct_scale * self.plain * phasor(-phase)
        length = np.maximum(network.baseline, NEAREST)
        cosine = (network.tx[:, None, index] - network.rx[:, index]) / length
        direct = self.still * (-1j * network.wavenumber[:, None, None] - 1 / length) * cosine
        leg = self.leg * np.where((self._side > 0) == (effect == "tx"), self._rates[:, :, index], 1)
        return (direct if effect == "tx" else -direct) - self._joined(leg)

    @cached_property
    def radios(self) -> Sensitivity:
        return self.sensitivity(tuple(self.unknowns.errors))

    def sensitivity(self, errors: tuple[Error, ...]) -> Sensitivity:
        names, entries = self.instrument.incidence(errors)
        # An error of links goes before one of pairs, which it would otherwise tie together.
        ranks = [
            {"link": 0, "pair": 1}.get(e.owner, 2) * len(errors) + i for i, e in enumerate(errors)
        ]
        rank = np.repeat(ranks, [self.instrument.zeros(e).size for e in errors]).astype(int)
        local = [rank == r for r in sorted(ranks) if r < 2 * len(errors)]
        return Sensitivity(list(self._parts(names)), entries, self.data.shape, local)

    @cached_property
    def coupling(self) -> Real:
        """Re JᴴJ between the two kinds of unknown, (instrument, scene)."""
        radios = self.radios
        if self._factored is None or radios.local or not self.unknowns.errors:
            return self.real(radios.products(self.scene))
        sums = [self._factored.by_node(*part, self.instrument.stretches) for part in radios.parts]
        by_node = np.concatenate(sums, axis=2)
        products = radios.incidence.on_nodes @ by_node.reshape(-1, by_node.shape[3])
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
        if not old.pairwise:
            # The step makes up for the mean turn of each echo to first order; do it exactly.
            (length, direction), sides = self._rays, self.data.shape[1:]
            mean = self.network.wavenumber.mean() / np.repeat(sides, sides)
            linear = mean @ (direction * (position - old.position).T).sum(1)
            exact = mean @ (distances(self.network.nodes, position) - length)
            linear, exact = linear.repeat(old.order + 1), exact.repeat(old.order + 1)
            reflectivity = (reflectivity - 1j * linear * old.reflectivity) * np.exp(1j * exact)
        errors, scale = old.split(old.vector + instrument), old.direct_scale + direct.sum()
        return Unknowns(position, old.order, reflectivity, scale, errors, old.pairwise)

    def deviations(
        self, prior: csc_array, frequencies: Index | tuple[()] = (), among: Mask | None = None
    ) -> tuple[Real, Real]:
        """The Cramér-Rao bound for noise of variance 2: (scatterer, axis) and (frequency, node).

        A phase common to one side cannot be observed, so a node's is taken from its side's mean,
        over the nodes `among` if those are given.
        """
        schur, block, response = self.eliminate(prior)
        root = inverse_root(schur)
        position = np.zeros_like(self.unknowns.position)
        variance = (root[: self.axes * len(position)] ** 2).sum(1)
        position[:, : self.axes] = variance.reshape(self.axes, len(position)).T
        phase = []
        for k in frequencies:
            pick = self._node_phases(k) @ centring(self.n_tx, len(self.network.nodes), among)
            through_scene = ((pick.T @ response @ root) ** 2).sum(1)
            phase.append(np.abs((pick * block(pick)).sum(0)) + through_scene)
        return np.sqrt(position), np.sqrt(phase)

    def _node_phases(self, k: int) -> Real:
        """The map from the instrument's errors to node phases on one subcarrier, transposed."""
        nodes, radio = np.arange(len(self.network.nodes)), self.network.radio
        shape = self.instrument.basis(self.network.frequency[[k]], DEGREES)[0]
        pick = np.zeros((len(self.unknowns.vector), len(nodes)))
        for error, place in self.unknowns.split(np.arange(len(pick))).items():
            if error.effect == "phase" and error.owner in ("radio", "antenna"):
                owner = radio if error.owner == "radio" else nodes
                pick[place[k % len(place), owner, 0], nodes] = shape[error.degree]
        return pick
