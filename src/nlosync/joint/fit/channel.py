"""The model, equation (1) of docs/joint.md: its unknowns, and the channel that they predict."""

from dataclasses import dataclass, replace
from functools import cached_property
from itertools import accumulate

import numpy as np

from ...model.arrays import Complex, Index, Mask, Points, Real
from ...model.observation import Observation
from ...model.propagation import direct_paths, directions, distances, join_legs, legs, phasor
from ...radios.instrument import DIRECT_GAIN, DIRECT_PHASE, Errors, Instrument
from ...radios.normal import summing


@dataclass(frozen=True)
class Unknowns:
    position: Points
    order: Index
    """The highest harmonic of each scatterer's pattern over the bistatic angle; 0 for a point."""
    reflectivity: Complex
    """(Legendre polynomial over the band, harmonic), for one scatterer after the other."""
    direct_scale: complex
    errors: Errors
    pairwise: bool = False
    """Each pair of radios sees a reflectivity of its own, which is solved for on the spot."""

    def with_orders(self, order: Index) -> "Unknowns":
        """New harmonics reflect nothing yet. An order of -1 removes the scatterer."""
        harmonics = np.arange(np.r_[0, order, self.order].max() + 1)
        table = np.zeros((len(self.reflectivity), len(order), len(harmonics)), complex)
        table[:, harmonics <= self.order[:, None]] = self.reflectivity
        kept, reflectivity = order >= 0, table[:, harmonics <= order[:, None]]
        return replace(
            self, position=self.position[kept], order=order[kept], reflectivity=reflectivity
        )

    def keeping(self, which: Mask) -> "Unknowns":
        return self.with_orders(np.where(which, self.order, -1))

    def adding(self, position: Points) -> "Unknowns":
        """With more points, which reflect nothing yet."""
        order = np.r_[self.order, np.full(len(position), -1)]
        more = replace(self, position=np.r_[self.position, position], order=order)
        return more.with_orders(np.maximum(order, 0))

    @property
    def vector(self) -> Real:
        """The instrument's errors in one row."""
        return np.concatenate([[], *(values.ravel() for values in self.errors.values())])

    def split(self, vector: Real) -> Errors:
        """A row like `vector`, cut into the shapes of the errors."""
        ends = accumulate(values.size for values in self.errors.values())
        return {
            error: vector[end - values.size : end].reshape(values.shape)
            for (error, values), end in zip(self.errors.items(), ends, strict=True)
        }


class Channel:
    """What the unknowns predict, scaled to white noise.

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
        self.direct: Complex | None = None
        """The direct paths of unit scale, if there are any."""
        self.still = np.zeros(self.data.shape, complex)
        if observation.los.any():
            moved = self.network is not observation.network
            paths = direct_paths(self.network, observation.los) if moved else observation.direct
            self.plain = paths * self.factor
            """The direct paths without the errors that they alone have."""
            # The gain is linear, as a direct path may be absent altogether.
            gain, phase = (
                errors[e].reshape(paths.shape[1:]) if e in errors else np.zeros(1)
                for e in (DIRECT_GAIN, DIRECT_PHASE)
            )
            self._turned = phasor(-phase)
            self.direct = self.plain * ((1 + gain) * self._turned)
            self.still = unknowns.direct_scale * self.direct
        if unknowns.pairwise:
            self.amplitude = self._by_pair((self.data - self.still)[..., None])[..., 0]
        self.model = self._joined(self.leg) + self.still if self.leg.size else self.still

    def _turn(self, owner: Index, mode: Index) -> Complex:
        """exp(± j m θ) on the legs of transmitters and receivers, (node, mode)."""
        direction = self._rays[1][..., owner]
        return phasor(self._side * mode * np.arctan2(direction[:, 1], direction[:, 0]))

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
