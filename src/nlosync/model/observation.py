"""What an estimator is given, and what it gives back."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from .arrays import Complex, Index, Mask, Points, Real
from .clocks import link_rotation
from .geometry import Network
from .propagation import direct_paths, echoes


@dataclass(frozen=True)
class Observation:
    """Channel estimates, (frequency, tx, rx), zero where `seen` is false; `los` is (tx, rx)."""

    network: Network
    csi: Complex
    seen: Mask
    los: Mask
    noise_variance: float | None = None
    weight: Real | None = None
    """An entry's noise has the variance `noise_variance / weight`; None is 1 for all."""
    template: Complex | None = None
    """A known channel that stands in for the free-space direct paths, such as a background."""

    @cached_property
    def root(self) -> Real:
        """The factor that makes the noise white, and zero where nothing was seen."""
        return self.seen * (1.0 if self.weight is None else np.sqrt(self.weight))

    def whitened(self, values: Complex) -> Complex:
        """`values` times `root`. It may be overwritten."""
        if self.weight is not None or values.shape != self.csi.shape:
            return values * self.root
        values[self._unseen] = 0
        return values

    @cached_property
    def _unseen(self) -> Mask:
        return np.broadcast_to(~self.seen, self.csi.shape)

    @cached_property
    def data(self) -> Complex:
        """`csi` with white noise."""
        return self.csi if self.weight is None else self.csi * self.root

    @cached_property
    def count(self) -> int:
        return int(np.count_nonzero(self.seen))

    @cached_property
    def direct(self) -> Complex:
        """The free-space direct paths on the links that hold one."""
        known = direct_paths(self.network, self.los) if self.template is None else self.template + 0
        known[self._unseen] = 0
        return known

    def at(self, subcarriers: Index | slice) -> "Observation":
        arrays = {name: getattr(self, name) for name in ("csi", "seen", "weight", "template")}
        cut = {name: values[subcarriers] for name, values in arrays.items() if values is not None}
        return replace(self, network=self.network.at(subcarriers), **cut)

    def only(self, links: Mask) -> "Observation":
        return replace(self, csi=self.csi * links, seen=self.seen & links)

    def corrected(self, node_phase: Real) -> "Observation":
        return replace(self, csi=self.csi * link_rotation(-node_phase, self.network.n_tx))


@dataclass(frozen=True)
class Estimate:
    """Scatterers and node errors that together predict an observation."""

    position: Points
    amplitude: Complex
    """(scatterer,), or (frequency, scatterer) where reflectivity changes over the band."""
    node_phase: Real
    """Radians, (frequency, node)."""
    direct_scale: complex = 0j
    """What the data hold of the free-space direct path."""
    node_gain: Real | None = None
    """Nepers, (frequency, node)."""

    @classmethod
    def empty(cls, observation: Observation, node_phase: Real | None = None) -> "Estimate":
        count, (nodes, axes) = len(observation.csi), observation.network.nodes.shape
        phase = np.zeros((count, nodes)) if node_phase is None else node_phase
        scale = fit_scale(observation.direct, observation.corrected(phase).csi)
        return cls(np.zeros((0, axes)), np.zeros((count, 0), complex), phase, scale)

    def link_factor(self, n_tx: int) -> Complex:
        factor = link_rotation(self.node_phase, n_tx)
        if self.node_gain is not None:
            gain = np.exp(self.node_gain)
            factor *= gain[:, :n_tx, None] * gain[:, None, n_tx:]
        return factor

    def clean(self, observation: Observation) -> Complex:
        """The channel that ideal radios would have measured."""
        channel = echoes(observation.network, self.position, self.amplitude) * observation.seen
        return channel + self.direct_scale * observation.direct if self.direct_scale else channel

    def residual(self, observation: Observation) -> Complex:
        factor = self.link_factor(observation.network.n_tx)
        return observation.csi - factor * self.clean(observation)


def energy(values: Complex) -> float:
    return float(np.vdot(values, values).real)


def per_link(template: Complex, data: Complex) -> Complex:
    """templateᴴ data over the subcarriers of each link."""
    return np.einsum("k...,k...->...", template.conj(), data)


def fit_scale(template: Complex, data: Complex) -> complex:
    """The least-squares factor from `template` to `data`; zero for an empty template."""
    norm = energy(template)
    return complex(np.vdot(template, data)) / norm if norm else 0j
