"""What stays the same throughout a fit: the data, the radios and the region."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy.sparse import csc_array

from ...model.arrays import Complex, Index, Real
from ...model.geometry import Region
from ...model.observation import Observation
from ...model.propagation import legs, path_gain
from ...radios.instrument import Instrument
from ...radios.normal import summing

PROBES = 48  # places at which the interference is measured
PROBED = 2**21  # channel values of those places, at most, which bounds the memory


@dataclass(frozen=True, eq=False)
class Problem:
    """What a fit is fitted to."""

    measured: Observation
    instrument: Instrument
    region: Region
    phase_std: float | None = None
    """The prior spread of a link's phase, if it is not to be learned."""
    weight: Real | None = None
    """Of each unit, under 1 where it is so loud with interference that it would decide alone."""

    @cached_property
    def observation(self) -> Observation:
        if self.weight is None:
            return self.measured
        return replace(self.measured, weight=self.measured.root**2 * self.weight[self.unit])

    def weighted(self, weight: Real | None) -> "Problem":
        other = replace(self, weight=weight)
        other.__dict__["_probes"] = self._probes
        return other

    @cached_property
    def unit(self) -> Index:
        """A label for each link, equal where they share their interference, (tx, rx).

        The antennas of one pair of radios see the same room. A lone instrument has only its links.
        """
        pair = self.measured.network.pair
        return pair if pair.any() else np.arange(pair.size).reshape(pair.shape)

    @cached_property
    def _sum(self) -> csc_array | None:
        return summing(self.unit) if np.any(np.diff(self.unit.ravel()) != 1) else None

    def by_unit(self, values: Complex) -> Complex:
        """From (tx, rx, column) to (unit, column)."""
        flat = values.reshape(self.unit.size, values.shape[-1])
        return flat if self._sum is None else self._sum @ flat

    @cached_property
    def _probes(self) -> tuple[Complex, Real]:
        observation, lower, upper = self.measured, self.region.lower, self.region.upper
        count = int(np.clip(PROBED // observation.csi.size, 2, PROBES))
        # The golden ratio's relatives spread points evenly over a box.
        spread = np.outer(np.arange(count) + 0.5, [0.81917, 0.67104, 0.5497][: len(lower)]) % 1
        leg = legs(observation.network, lower + spread * (upper - lower), np.float32).conj()
        tx, rx = np.split(np.ascontiguousarray(leg.swapaxes(0, 1)), [observation.network.n_tx])
        # Path loss differs between subcarriers by one factor, so the first leg serves for all.
        gain = path_gain(observation.network)
        weight = np.tensordot((gain / gain[0]) ** 2, observation.root**2, 1)[..., None]
        return tx[:, None] * rx, self.by_unit(weight * np.abs(tx[:, None, 0] * rx[:, 0]) ** 2)

    def levels(self, channel: Complex) -> tuple[Complex, Real]:
        """aᴴ y and ‖a‖² of each unit, for echoes from all over the region, (unit, place)."""
        atoms, norm = self._probes
        rows = np.moveaxis(self.observation.whitened(channel), 0, -1).astype("c8", order="C")
        norm = norm if self.weight is None else norm * self.weight[:, None]
        return self.by_unit((rows[:, :, None] @ atoms)[:, :, 0]), norm
