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
        noise_variance: that of `csi`, if it is known.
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
        noise_variance: that of an entry with the weight 1, if it is known.
        weight: of each entry, whose noise then has the variance `noise_variance / weight`. None is
            1 for all.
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
        """Scale a channel so that the noise is white, and set what was not seen to zero.

        Args:
            values: shape (frequency, tx, rx). They may be overwritten.

        Returns:
            `values` times `root`.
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
        """Return the observation on some of its subcarriers.

        Args:
            subcarriers: their indices.

        Returns:
            The smaller observation.
        """
        arrays = {name: getattr(self, name) for name in ("csi", "seen", "weight", "template")}
        cut = {name: values[subcarriers] for name, values in arrays.items() if values is not None}
        return replace(self, network=self.network.at(subcarriers), **cut)

    def only(self, links: Mask) -> "Observation":
        """Return the observation as if only some of its links had been measured.

        Args:
            links: true for those, shape (tx, rx).

        Returns:
            An observation of the same shape.
        """
        return replace(self, csi=self.csi * links, seen=self.seen & links)

    def corrected(self, node_phase: Real) -> "Observation":
        """Take phase errors out of the channel, as in the paper's equation (28).

        Args:
            node_phase: the errors in radians, shape (frequency, node).

        Returns:
            The corrected observation.
        """
        return replace(self, csi=self.csi * link_rotation(-node_phase, self.network.n_tx))


@dataclass(frozen=True)
class Estimate:
    """Scatterers and node errors that together predict an observation.

    Attributes:
        position: of each scatterer in metres, shape (scatterer, axis).
        amplitude: their complex reflectivities, shape (scatterer,), or (frequency, scatterer) where
            those change over the band.
        node_phase: in radians, shape (frequency, node).
        direct_scale: the factor from the free-space direct paths to those in the data.
        node_gain: in nepers, shape (frequency, node). None stands for zeros.
    """

    position: Points
    amplitude: Complex
    node_phase: Real
    direct_scale: complex = 0j
    node_gain: Real | None = None

    @classmethod
    def empty(cls, observation: Observation, node_phase: Real | None = None) -> "Estimate":
        """Make an estimate that has direct paths, but no scatterer.

        Args:
            observation: the data, to which the direct paths' scale is fitted.
            node_phase: in radians, shape (frequency, node). None stands for zeros.

        Returns:
            The estimate.
        """
        count, (nodes, axes) = len(observation.csi), observation.network.nodes.shape
        phase = np.zeros((count, nodes)) if node_phase is None else node_phase
        scale = fit_scale(observation.direct, observation.corrected(phase).csi)
        return cls(np.zeros((0, axes)), np.zeros((count, 0), complex), phase, scale)

    def link_factor(self, n_tx: int) -> Complex:
        """Work out what the nodes' errors multiply each link by.

        Args:
            n_tx: the number of transmitters.

        Returns:
            The factors, shape (frequency, tx, rx).
        """
        factor = link_rotation(self.node_phase, n_tx)
        if self.node_gain is not None:
            gain = np.exp(self.node_gain)
            factor *= gain[:, :n_tx, None] * gain[:, None, n_tx:]
        return factor

    def clean(self, observation: Observation) -> Complex:
        """Predict the channel that ideal radios would have measured.

        Args:
            observation: gives the nodes, the frequencies and the links.

        Returns:
            The channel, shape (frequency, tx, rx), with zeros for what was not measured.
        """
        channel = echoes(observation.network, self.position, self.amplitude) * observation.seen
        return channel + self.direct_scale * observation.direct if self.direct_scale else channel

    def residual(self, observation: Observation) -> Complex:
        """Subtract the prediction, with the nodes' errors, from the data.

        Args:
            observation: the data.

        Returns:
            What is left, shape (frequency, tx, rx).
        """
        factor = self.link_factor(observation.network.n_tx)
        return observation.csi - factor * self.clean(observation)


def energy(values: Complex) -> float:
    """Sum the squared sizes of an array's entries.

    Args:
        values: real or complex, of any shape.

    Returns:
        The sum.
    """
    return float(np.vdot(values, values).real)


def per_link(template: Complex, data: Complex) -> Complex:
    """Return templateᴴ data, summed over the subcarriers of each link."""
    return np.einsum("k...,k...->...", template.conj(), data)


def fit_scale(template: Complex, data: Complex) -> complex:
    """Return the least-squares factor from `template` to `data`, or zero for an empty template."""
    norm = energy(template)
    return complex(np.vdot(template, data)) / norm if norm else 0j
