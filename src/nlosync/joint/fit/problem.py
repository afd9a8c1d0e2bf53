"""What stays the same throughout a fit: the data, the radios, the region and the echo model."""

from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any

import numpy as np
from scipy.sparse import csc_array

from ...model.arrays import Complex, Index, Real
from ...model.geometry import Region
from ...model.observation import Observation
from ...model.propagation import legs, path_gain
from ...radios.instrument import Instrument
from ...radios.normal import summing
from .echo_model import EchoModel
from .work import Work

PROBES = 48  # places at which the interference is measured
MOST_PROBED = 2**21  # channel values of those places, which bounds the memory
# The powers of a generalized golden ratio. Their multiples spread evenly over a box.
EVEN_STEPS = 0.81917, 0.67104, 0.5497


@dataclass(frozen=True, eq=False)
class Problem:
    """What a fit is fitted to.

    A *unit* is a set of links that share their interference. The antennas of one pair of radios
    see the same room, and so make one unit. If there is only one such pair, each link is a unit.

    Attributes:
        measured: the data, without `weight`.
        instrument: the radios, and how their errors act on the data.
        region: where the scatterers may lie.
        echo_model: how the echoes of different units are related.
        phase_std: the prior spread of a link's phase in radians, or None to learn it.
        work: the count of what all fits to this capture have cost.
        weight: the weight of each unit. It is under 1 where the interference is so loud that the
            unit would decide alone.
        unweighted: the problem that `weighted` made this from, whose probes serve here too.
    """

    measured: Observation
    instrument: Instrument
    region: Region
    echo_model: EchoModel[Any]
    phase_std: float | None = None
    work: Work = field(default_factory=Work)
    weight: Real | None = None
    unweighted: "Problem | None" = None

    @cached_property
    def observation(self) -> Observation:
        """The data with the units' weights."""
        if self.weight is None:
            return self.measured
        return replace(self.measured, weight=self.measured.root**2 * self.weight[self.unit])

    def weighted(self, weight: Real | None) -> "Problem":
        """Return the same problem with other weights on the units."""
        return replace(self, weight=weight, unweighted=self.unweighted or self)

    def on(self, measured: Observation) -> "Problem":
        """Return the same problem for other data."""
        return replace(self, measured=measured, unweighted=None)

    @cached_property
    def unit(self) -> Index:
        """The unit of each link, shape (tx, rx)."""
        pair = self.measured.network.pair
        return pair if pair.any() else np.arange(pair.size).reshape(pair.shape)

    @cached_property
    def _unit_sum(self) -> csc_array | None:
        """The matrix that sums each unit's links, or None if each link is a unit."""
        return summing(self.unit) if np.any(np.diff(self.unit.ravel()) != 1) else None

    def by_unit(self, values: Complex) -> Complex:
        """Sum over each unit's links, from the shape (tx, rx, column) to (unit, column)."""
        flat = values.reshape(self.unit.size, values.shape[-1])
        return flat if self._unit_sum is None else self._unit_sum @ flat

    @cached_property
    def _probes(self) -> tuple[Complex, Real]:
        """The conjugate echoes of places all over the region, and their energy in each unit."""
        if self.unweighted is not None:
            return self.unweighted._probes
        observation, network = self.measured, self.measured.network
        lower, upper = self.region.lower, self.region.upper
        count = int(np.clip(MOST_PROBED // observation.csi.size, 2, PROBES))
        spread = np.outer(np.arange(count) + 0.5, EVEN_STEPS[: len(lower)]) % 1
        leg = legs(network, lower + spread * (upper - lower), np.float32).conj()
        tx, rx = np.split(np.ascontiguousarray(leg.swapaxes(0, 1)), [network.n_tx])
        # Path loss differs between subcarriers by one factor, so the first leg serves for all.
        gain = path_gain(network)
        weight = np.tensordot((gain / gain[0]) ** 2, observation.root**2, 1)[..., None]
        return tx[:, None] * rx, self.by_unit(weight * np.abs(tx[:, None, 0] * rx[:, 0]) ** 2)

    def levels(self, channel: Complex) -> tuple[Complex, Real]:
        """Correlate a channel y with the echoes a of places all over the region.

        Returns:
            aᴴ y and ‖a‖², each of the shape (unit, place).
        """
        atoms, norm = self._probes
        rows = np.moveaxis(self.observation.whitened(channel), 0, -1).astype("c8", order="C")
        norm = norm if self.weight is None else norm * self.weight[:, None]
        return self.by_unit((rows[:, :, None] @ atoms)[:, :, 0]), norm
