"""The paper's methods from end to end: coarse synchronization, imaging, and the whole band."""

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from ..joint.fit.capture import Capture
from ..joint.method import Attempt, Joint
from ..joint.search.detector import Detector
from ..joint.verdict.verdict import Verdict, too_few
from ..model.arrays import Index, Real
from ..model.band import FEWEST, Band, sample
from ..model.observation import Estimate, Observation, energy
from ..paper.phases import direct_phases
from ..radios.coarse import extend, synchronize

WIDEST_COMB = 12  # subcarriers, as in one resource block
WORTHWHILE = 1 / 25  # of the links, which one more subcarrier must add


def subcarriers(observation: Observation) -> Index:
    """Those that the paper's methods image on: two, as in the paper, on every link."""
    seen, count = observation.seen, len(observation.csi)
    if count < FEWEST:
        return np.arange(count)
    chosen, links = set(), seen.any(0)
    for middle in sample(count, 2):
        covered = ~links
        # Transmitters that take turns on a comb need neighbouring subcarriers too.
        for k in range(middle, min(middle + WIDEST_COMB, count)):
            if np.count_nonzero(seen[k] & ~covered) > WORTHWHILE * links.sum() or k == middle:
                chosen.add(k)
                covered = covered | seen[k]
    return np.array(sorted(chosen))


@dataclass(frozen=True)
class Pipeline:
    method: Callable[[Observation], Estimate]
    """One of the paper's, for data with small phase errors."""
    joint: Joint
    """Supplies what the paper has no way to: `los`, a background's drift, or any clocks at all."""

    def __call__(self, capture: Capture) -> Attempt:
        # The paper gives every antenna a clock of its own.
        network = replace(capture.measured.network, labels=None)
        capture = replace(
            capture, measured=replace(capture.measured, network=network), packets=False
        )
        start, reached = self._coarse(capture)
        calibration = None
        if capture.background is not None or not capture.los_known or reached.mean() < 0.5:
            capture, verdict = self.joint(capture)
            start = capture.instrument.total(
                verdict.fit.unknowns.errors, "phase", network.frequency
            )
            reached, calibration = reached | True, verdict.calibration
            if calibration:
                # The direct paths are gone, so the phases must carry what those fixed.
                start[:, : network.n_tx] -= np.angle(calibration.fit.unknowns.direct_scale)
        observation, chosen = capture.observation, subcarriers(capture.observation)
        few, n = observation.at(chosen), network.n_tx
        if not reached.all():
            first = self._image(few.only(np.outer(reached[:n], reached[n:])), start[chosen])
            start = extend(observation, first).node_phase
        estimate = self._image(few, start[chosen])
        if not capture.instrument.spacing and 0 < few.los.mean() < 0.5:
            # So few direct paths can mislead where the phase errors were small to begin with.
            unaided = self._image(few, 0 * start[chosen])
            estimate = min(estimate, unaided, key=lambda e: energy(e.residual(few)))
        if len(chosen) < len(observation.csi):
            self.joint.report("synchronizing on the echoes")
            estimate = extend(observation, estimate)
        claim = capture.taking(estimate)
        detector = Detector(capture.region, self.joint.pixel)
        if cause := too_few(claim):
            return capture, Verdict(claim, detector, calibration, claim, cause)
        return capture, Verdict(claim.polished(), detector, calibration, claim)

    def _coarse(self, capture: Capture) -> tuple[Real, Real]:
        """Node phases from the direct paths, and the nodes for which those will do."""
        observation = capture.measured
        frequency, nodes = observation.network.frequency, len(observation.network.nodes)
        if band := Band.of(frequency):
            self.joint.report("synchronizing on the direct paths")
            clocks, reached = synchronize(observation, band, observation.direct)
            return clocks.at(frequency), reached
        phase = (
            direct_phases(observation)
            if observation.los.any()
            else np.zeros((len(frequency), nodes))
        )
        return phase, np.ones(nodes, bool)

    def _image(self, observation: Observation, start: Real) -> Estimate:
        self.joint.report("imaging")
        if not observation.csi.any():
            return Estimate(observation.network.tx[:0], np.zeros(0, complex), start)
        estimate = self.method(observation.corrected(start))
        return replace(estimate, node_phase=start + estimate.node_phase)
