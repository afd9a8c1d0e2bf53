"""The channel that the unknowns predict with all links in phase: equation (1) of docs/joint.md."""

from functools import cached_property

import numpy as np
from numpy.typing import DTypeLike

from ...model.arrays import TINY_DOUBLE, Complex, Index, Points, Real
from ...model.observation import Observation
from ...model.propagation import (
    direct_paths,
    directions,
    distances,
    join_legs,
    legs,
    lobe,
    path_gain,
    phasor,
)
from ...radios.instrument import DIRECT_GAIN, DIRECT_PHASE, PATTERN, Error, Instrument
from ..walls.reflections import BOUNCES, Reflections
from .unknowns import Unknowns


class Channel:
    """What the unknowns predict, scaled so that the noise is white.

    Harmonic m of a pattern is 2 cos m(θ_tx - θ_rx). It is worked out as two *modes*, m and -m,
    each of which factors into two legs as the echo of a point does.

    Attributes:
        axes: the number of axes along which a scatterer may move.
        network: the radios at their corrected positions.
        factor: what the radios' errors and the weights multiply by, shape (frequency, tx, rx).
        spectrum: the Legendre polynomials of a reflectivity, shape (frequency, term).
        owner: the scatterer that each mode belongs to.
        mode: the number m of each mode.
        point_leg: each node's leg to each scatterer, with its bounces off walls, shape (frequency,
            node, scatterer).
        leg: each node's leg for each mode, shape (frequency, node, mode). Only that of the mode 0
            bounces.
        bounced: the part of the legs that meets a wall, or None without walls.
        mirrored: the paths between the radios that meet only walls, or None without walls.
        amplitude: the reflectivity of each mode, shape (frequency, mode).
        data: the measured channel, shape (frequency, tx, rx), as are the remaining attributes.
        plain: the direct paths of unit scale, without the errors that only they have.
        direct: the direct paths with those errors, or None if there are none.
        scaled_direct: the direct paths at their fitted scale.
        known: those and their images in the walls, which is all that needs no scatterer.
        model: the whole predicted channel.
    """

    def __init__(
        self, observation: Observation, instrument: Instrument, unknowns: Unknowns, axes: int
    ):
        self.observation, self.instrument, self.unknowns = observation, instrument, unknowns
        self.axes, self.n_tx = axes, observation.network.n_tx
        self.data = observation.data
        frequency = observation.network.frequency
        self.network = instrument.moved(unknowns.errors, observation.network)
        self.factor = observation.whitened(instrument.factor(unknowns.errors, frequency))
        self.spectrum = instrument.basis(frequency, len(unknowns.reflectivity))

        self._side = np.repeat([1.0, -1.0], self.factor.shape[1:])[:, None]
        self.owner, self.mode = _modes(unknowns.order)
        self.leg = self.point_leg = self.straight_to(unknowns.position)
        if self.mode.any():
            self.leg = self.point_leg[..., self.owner] * self._turn(self.owner, self.mode)
        self._straight_leg, self.bounced = self.leg, self.bounced_to(unknowns.position)
        if self.bounced:
            self.point_leg = self.point_leg + self.bounced.wave
            self.leg = self.leg + self._on_modes(self.bounced.wave)

        self.direct: Complex | None = None
        self.scaled_direct = np.zeros(self.data.shape, complex)
        if observation.los.any():
            self.plain = self._free_space_paths() * self.factor
            if PATTERN in unknowns.errors:
                self.plain *= self.lobes
            # The gain is linear, as a direct path may be absent altogether.
            self._direct_turn = phasor(-self._of_links(DIRECT_PHASE))
            self.direct = self.plain * ((1 + self._of_links(DIRECT_GAIN)) * self._direct_turn)
            self.scaled_direct = unknowns.direct_scale * self.direct

        self.mirrored, self.known, network = None, self.scaled_direct, self.network
        if unknowns.walls:
            ends, patterns = (network.tx, network.rx), np.split(self._patterns, [self.n_tx])
            self.mirrored = Reflections(
                unknowns.walls, network, *ends, path_gain(network), BOUNCES, patterns
            )
            self.known = self.known + unknowns.direct_scale * self.factor * self.mirrored.wave

        self.amplitude = self._amplitudes()
        self.model = self._joined(self.leg) + self.known if self.leg.size else self.known

    def _of_links(self, error: Error) -> Real:
        """Return the values of an error of single links, which broadcast to (tx, rx)."""
        values = self.unknowns.errors.get(error)
        return np.zeros(1) if values is None else values.reshape(self.data.shape[1:])

    @cached_property
    def _patterns(self) -> Real:
        """The vector of each node's pattern, shape (node, axis)."""
        patterns = self.unknowns.errors.get(PATTERN, self.instrument.zeros(PATTERN))
        return patterns[0, self.network.radio]

    def _leaving(self, nodes: slice, points: Points) -> tuple[Real, Real]:
        """Return the directions from nodes to points, (node, point, axis), and the gains there."""
        direction = directions(self.network.nodes[nodes], points, points.shape[1])
        direction = np.moveaxis(direction, 0, -1)
        return direction, lobe(self._patterns[nodes, None], direction)

    @cached_property
    def _direct_ends(self) -> list[tuple[Real, Real]]:
        """`_leaving` at the two ends of the direct paths, each of the shape (tx, rx, ...)."""
        direction, gain = self._leaving(slice(self.n_tx, None), self.network.tx)
        return [
            self._leaving(slice(self.n_tx), self.network.rx),
            (direction.swapaxes(0, 1), gain.T),
        ]

    @property
    def lobes(self) -> Real:
        """The factor that the antennas' patterns put on each direct path, shape (tx, rx)."""
        return np.prod([gain for _, gain in self._direct_ends], axis=0)

    def straight_to(self, points: Points, dtype: DTypeLike = np.float64) -> Complex:
        """Return the legs to these points that meet no wall, shape (frequency, node, point)."""
        leg = legs(self.network, points, dtype)
        if PATTERN in self.unknowns.errors:
            leg *= self._leaving(slice(None), points)[1]
        return leg

    def bounced_to(self, points: Points) -> Reflections | None:
        """Return the legs to these points that bounce off one wall, or None without walls."""
        walls, network = self.unknowns.walls, self.network
        if not walls:
            return None
        gain, patterns = np.sqrt(path_gain(network)), [self._patterns, 0 * points]
        return Reflections(walls, network, network.nodes, points, gain, 1, patterns)

    def _on_modes(self, values: Complex) -> Complex:
        """Give values with the last axis (scatterer,) to the modes 0, and zeros to the others."""
        return values[..., self.owner] * (self.mode == 0)

    def _free_space_paths(self) -> Complex:
        """Return the direct paths. Unless the radios have moved, the observation has them ready."""
        if self.network is self.observation.network:
            return self.observation.direct
        return direct_paths(self.network, self.observation.los)

    def _amplitudes(self) -> Complex:
        """Return each mode's reflectivity on each subcarrier. Modes m and -m share theirs."""
        harmonic = np.cumsum(self.mode >= 0) - 1
        return self.spectrum @ self.unknowns.reflectivity[:, harmonic]

    def _turn(self, owner: Index, mode: Index) -> Complex:
        """Return exp(j m θ) for transmitters and exp(-j m θ) for receivers, shape (node, mode)."""
        direction = self._rays[1][..., owner]
        return phasor(self._side * mode * np.arctan2(direction[:, 1], direction[:, 0]))

    def _joined(self, leg: Complex) -> Complex:
        """Return the sum of the echoes that have these legs."""
        return join_legs(leg, self.amplitude, self.n_tx) * self.factor

    def _by_mode(self, leg: Complex) -> Complex:
        """Return the echo of unit reflectivity for each of these legs, (frequency, tx, rx, leg)."""
        return leg[:, : self.n_tx, None] * leg[:, None, self.n_tx :] * self.factor[..., None]

    @cached_property
    def _rays(self) -> tuple[Real, Real]:
        """The legs' lengths, (node, scatterer), and directions, (node, axis, scatterer)."""
        nodes, points = self.network.nodes, self.unknowns.position
        return distances(nodes, points), directions(nodes, points, nodes.shape[1]).swapaxes(0, 1)

    @cached_property
    def residual(self) -> Complex:
        """The data less the model."""
        return self.data - self.model

    @cached_property
    def undo(self) -> Complex:
        """The factor that takes the phases of the radios' errors out of a channel."""
        return self.factor.conj() * (1 / np.maximum(np.abs(self.factor), TINY_DOUBLE))

    @cached_property
    def atoms(self) -> Complex:
        """The echo of a unit point at each scatterer's place, (frequency, tx, rx, scatterer)."""
        return self._by_mode(self.point_leg)

    @cached_property
    def echoes(self) -> Complex:
        """Each scatterer's part of the model, shape (frequency, tx, rx, scatterer)."""
        modes = self._by_mode(self.leg) * self.amplitude[:, None, None]
        return modes @ (self.owner[:, None] == np.arange(len(self.unknowns.order)))

    @cached_property
    def _node_energy(self) -> Real:
        """The energy of each atom in the links of each node, (frequency, node, scatterer)."""
        tx, rx = np.split(np.abs(self.point_leg) ** 2, [self.n_tx], axis=1)
        weight = np.abs(self.factor) ** 2
        return np.concatenate([weight @ rx * tx, weight.mT @ tx * rx], axis=1)

    @cached_property
    def _atom_energy(self) -> Real:
        """The energy of each atom on each subcarrier, shape (frequency, scatterer)."""
        return self._node_energy[:, : self.n_tx].sum(1)

    @cached_property
    def wave_vector(self) -> Real:
        """The radians by which a metre of movement delays an atom as a whole, (scatterer, axis).

        It is about zero among nodes all around, and twice the wavenumber for nodes on one side.
        """
        along_legs = np.tensordot(self.network.wavenumber, self._node_energy, 1)
        total = self._atom_energy.sum(0) + TINY_DOUBLE
        return np.einsum("ns,nas->sa", along_legs / total, self._rays[1])

    @cached_property
    def mode_power(self) -> Real:
        """Each mode's part of its scatterer's energy, shape (frequency, mode)."""
        power = np.abs(self.amplitude) ** 2 * self._atom_energy[:, self.owner]
        if not self.mode.any():
            return power
        # Where the nodes do not stand all around, the modes partly cancel.
        together = (np.abs(self.echoes) ** 2).sum((0, 1, 2))
        apart = np.bincount(self.owner, power.sum(0)) + TINY_DOUBLE
        return power * (together / apart)[self.owner]

    @cached_property
    def power(self) -> Real:
        """Each scatterer's energy in the modes that all links share. In phase, that is all."""
        return np.bincount(self.owner, self.mode_power.sum(0)) + TINY_DOUBLE

    @cached_property
    def radius(self) -> Real:
        """Each scatterer's radius a in metres. A cylinder's modes spread evenly up to m = k a."""
        square = self.mode_power * (self.mode / self.network.wavenumber[:, None]) ** 2
        return np.sqrt(3 * np.bincount(self.owner, square.sum(0)) / self.power)

    @property
    def median_link_power(self) -> Real:
        """The squared size of each scatterer's reflectivity, as the median link sees it.

        Neither a forward lobe nor a confused pair of radios can sway the median.
        """
        echo, unit = ((np.abs(part) ** 2).sum(0) for part in (self.echoes, self.atoms))
        seen = self.observation.seen.any(0)
        return np.median(echo[seen] / unit[seen], axis=0)

    def score(self, harmonic: Index, shapes: Real) -> Real:
        """Return the residual's energy in one harmonic of each scatterer.

        Args:
            harmonic: the number of the harmonic to test, for each scatterer.
            shapes: the spectra that its reflectivity may have, shape (frequency, term).
        """
        n, weight = self.n_tx, self.residual.conj() * self.factor
        turn = self._turn(np.arange(len(harmonic)), harmonic)
        modes = self.point_leg * turn, self.point_leg * turn.conj()
        matched = sum((weight @ leg[:, n:] * leg[:, :n]).sum(1) for leg in modes)
        norm = self._atom_energy * np.where(harmonic, 2, 4)  # the mean of (2 cos mβ)²
        return (np.abs(shapes.T @ matched) ** 2 / (shapes.T**2 @ norm)).sum(0)


def _modes(order: Index) -> tuple[Index, Index]:
    """Return the scatterer and the number of each mode. They run 0, 1, -1, 2, -2 and so on."""
    steps = np.arange(2 * order.max(initial=0) + 1)
    owner, step = np.nonzero(steps <= 2 * order[:, None])
    return owner, (step + 1) // 2 * np.where(step % 2, 1, -1)
