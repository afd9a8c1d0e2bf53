"""The paper's loop from end to end: coarse synchronization, imaging, and the whole band."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from ..model.arrays import Index, Mask, Real
from ..model.band import FEWEST_IN_A_BAND, Band, sample
from ..model.observation import Estimate, Observation, energy
from ..paper.alternating import ImagingStep, alternate
from ..paper.phases import direct_phases
from ..radios.coarse import DECISIVE_LOS, extend, synchronize

IMAGED_SUBCARRIERS = 2  # as in the paper
WIDEST_COMB = 12  # subcarriers, as in one resource block
WORTHWHILE = 1 / 25  # the share of the links that one more subcarrier must add
ENOUGH_NODES = 0.5  # the share that direct paths must reach, for the echoes to find the others


def subcarriers(observation: Observation) -> Index:
    """Return the subcarriers that the loop images on: of a band, two on every link."""
    seen, count = observation.seen, len(observation.csi)
    if count < FEWEST_IN_A_BAND:
        return np.arange(count)
    chosen, links = set(), seen.any(0)
    for middle in sample(count, IMAGED_SUBCARRIERS):
        covered = ~links
        # Transmitters that take turns on a comb need neighbouring subcarriers too.
        for k in range(middle, min(middle + WIDEST_COMB, count)):
            if k == middle or np.count_nonzero(seen[k] & ~covered) > WORTHWHILE * links.sum():
                chosen.add(k)
                covered = covered | seen[k]
    return np.array(sorted(chosen))


@dataclass(frozen=True)
class Pipeline:
    """Any imager inside the paper's loop, after the coarse stage that all of them share.

    Attributes:
        imager: a function that makes the imaging step for an observation with small phase errors.
        loop: the options of `alternate`.
        report: a function that is called with the name of each stage.
    """

    imager: Callable[[Observation], ImagingStep]
    loop: Mapping[str, Any]
    report: Callable[[str], None]

    def coarse(self, observation: Observation) -> tuple[Real, Mask]:
        """Return node phases from the direct paths, and the nodes for which those will do."""
        network = observation.network
        band = Band.of(network.frequency)
        if band is None:
            zeros = np.zeros((len(network.frequency), len(network.nodes)))
            start = direct_phases(observation) if observation.los.any() else zeros
            return start, np.ones(len(network.nodes), bool)
        self.report("synchronizing on the direct paths")
        clocks, reached = synchronize(observation, band, observation.direct)
        return clocks.at(network.frequency), reached

    def estimate(self, observation: Observation, start: Real, reached: Mask) -> Estimate:
        """Image on a few subcarriers, and carry the estimate to all subcarriers and nodes."""
        chosen = subcarriers(observation)
        few, n_tx = observation.at(chosen), observation.network.n_tx
        if not reached.all():
            first = self.image(few.only(np.outer(reached[:n_tx], reached[n_tx:])), start[chosen])
            start = extend(observation, first).node_phase
        estimate = self.image(few, start[chosen])
        if not Band.of(observation.network.frequency) and 0 < few.los.mean() < DECISIVE_LOS:
            # So few direct paths can mislead where the phase errors were small to begin with.
            unaided = self.image(few, 0 * start[chosen])
            estimate = min(estimate, unaided, key=lambda one: energy(one.residual(few)))
        if len(chosen) < len(observation.csi):
            self.report("synchronizing on the echoes")
            estimate = extend(observation, estimate)
        return estimate

    def image(self, observation: Observation, start: Real) -> Estimate:
        """Run the loop from these node phases."""
        self.report("imaging")
        if not observation.csi.any():
            return Estimate(observation.network.tx[:0], np.zeros(0, complex), start)
        *_, last = alternate(observation.corrected(start), self.imager(observation), **self.loop)
        return replace(last, node_phase=start + last.node_phase)
