"""What an estimator is given, and what it gives back."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from .arrays import Complex, Index, Mask, Points, Real
from .clocks import link_rotation
from .geometry import Network
from .propagation import direct_paths, echoes


@dataclass(frozen=True, eq=False)
class Snapshot:
    """A measurement at one time, as the user gave it.

    Attributes:
        network: all of its nodes, and its frequencies in any order.
        csi: the channel, with NaN where it is missing, shape (tx, rx, frequency).
        los: which links have a direct path, if that is known, shape (tx, rx).
        noise_variance: the variance of the noise in `csi`, if it is known.
    """

    network: Network
    csi: Complex
    los: Mask | None = None
    noise_variance: float | None = None


@dataclass(frozen=True)
class Observation:
    """Channel estimates as an estimator takes them.

    Attributes:
        network: the nodes and frequencies.
        csi: the complex channel, shape (frequency, tx, rx), with zeros where `seen` is false.
        seen: which entries were measured, of the same shape.
        los: which links have a direct path, shape (tx, rx).
        noise_variance: the noise variance of an entry with the weight 1, if it is known.
        weight: the weight of each entry, whose noise then has the variance `noise_variance /
            weight`. None is 1 for all.
        template: a known channel that stands in for the free-space direct paths, such as a
            background.
    """

    network: Network
    csi: Complex
    seen: Mask
    los: Mask
    noise_variance: float | None = None
    weight: Real | None = None
    template: Complex | None = None

    @cached_property
    def root(self) -> Real:
        """The factor that makes the noise white, and zero where nothing was seen."""
        return self.seen * (1.0 if self.weight is None else np.sqrt(self.weight))

    def whitened(self, values: Complex) -> Complex:
        """Return a channel times `root`, which makes its noise white and its unseen entries zero.

        `values` has the shape (frequency, tx, rx), and may be overwritten.
        """
        if self.weight is not None or values.shape != self.csi.shape:
            return values * self.root
        values[self._unseen] = 0
        return values

    @cached_property
    def _unseen(self) -> Mask:
        return np.broadcast_to(~self.seen, self.csi.shape)

    @cached_property
    def data(self) -> Complex:
        """`csi`, scaled so that the noise is white."""
        return self.csi if self.weight is None else self.csi * self.root

    @cached_property
    def count(self) -> int:
        """The number of entries that were measured."""
        return int(np.count_nonzero(self.seen))

    @cached_property
    def direct(self) -> Complex:
        """The free-space direct paths on the links that hold one, shape (frequency, tx, rx)."""
        known = direct_paths(self.network, self.los) if self.template is None else self.template + 0
        known[self._unseen] = 0
        return known

    def at(self, subcarriers: Index | slice) -> "Observation":
        """Return the observation on only the subcarriers with these indices."""
        arrays = {name: getattr(self, name) for name in ("csi", "seen", "weight", "template")}
        cut = {name: values[subcarriers] for name, values in arrays.items() if values is not None}
        return replace(self, network=self.network.at(subcarriers), **cut)

    def only(self, links: Mask) -> "Observation":
        """Return the observation as if only the links in a mask had been measured.

        The mask has the shape (tx, rx), and the observation keeps its shape.
        """
        return replace(self, csi=self.csi * links, seen=self.seen & links)

    def corrected(self, node_phase: Real) -> "Observation":
        """Return the observation with phase errors taken out, as in the paper's equation (28).

        `node_phase` holds the errors in radians, shape (frequency, node).
        """
        return replace(self, csi=self.csi * link_rotation(-node_phase, self.network.n_tx))


@dataclass(frozen=True)
class Estimate:
    """Scatterers and node errors that together predict an observation.

    Attributes:
        position: each scatterer's position in metres, shape (scatterer, axis).
        amplitude: the scatterers' complex reflectivities, shape (scatterer,), or
            (frequency, scatterer) where those change over the band.
        node_phase: each node's phase error in radians, shape (frequency, node).
        direct_scale: the factor from the free-space direct paths to those in the data.
        node_gain: each node's gain in nepers, shape (frequency, node). None stands for zeros.
    """

    position: Points
    amplitude: Complex
    node_phase: Real
    direct_scale: complex = 0j
    node_gain: Real | None = None

    @classmethod
    def empty(cls, observation: Observation, node_phase: Real | None = None) -> "Estimate":
        """Return an estimate with no scatterer, and direct paths scaled to fit the observation.

        `node_phase` is in radians, shape (frequency, node). None stands for zeros.
        """
        count, (nodes, axes) = len(observation.csi), observation.network.nodes.shape
        phase = np.zeros((count, nodes)) if node_phase is None else node_phase
        scale = fit_scale(observation.direct, observation.corrected(phase).csi)
        return cls(np.zeros((0, axes)), np.zeros((count, 0), complex), phase, scale)

    def link_factor(self, n_tx: int) -> Complex:
        """Return the factor that the nodes' errors put on each link, shape (frequency, tx, rx)."""
        factor = link_rotation(self.node_phase, n_tx)
        if self.node_gain is not None:
            gain = np.exp(self.node_gain)
            factor *= gain[:, :n_tx, None] * gain[:, None, n_tx:]
        return factor

    def clean(self, observation: Observation) -> Complex:
        """Predict the channel that ideal radios would have measured, shape (frequency, tx, rx).

        It has the observation's nodes and frequencies, and zeros for what was not measured.
        """
        channel = echoes(observation.network, self.position, self.amplitude) * observation.seen
        return channel + self.direct_scale * observation.direct if self.direct_scale else channel

    def residual(self, observation: Observation) -> Complex:
        """Return the data less the prediction with the nodes' errors, shape (frequency, tx, rx)."""
        factor = self.link_factor(observation.network.n_tx)
        return observation.csi - factor * self.clean(observation)


def energy(values: Complex) -> float:
    """Return the sum of the squared magnitudes of a real or complex array of any shape."""
    return float(np.vdot(values, values).real)


def per_link(template: Complex, data: Complex) -> Complex:
    """Return templateᴴ data, summed over the subcarriers of each link."""
    return np.einsum("k...,k...->...", template.conj(), data)


def fit_scale(template: Complex, data: Complex) -> complex:
    """Return the least-squares factor from `template` to `data`, or zero for an empty template."""
    norm = energy(template)
    return complex(np.vdot(template, data)) / norm if norm else 0j
