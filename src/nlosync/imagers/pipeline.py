"""The paper's loop from end to end: coarse synchronization, imaging, and the whole band."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from ..joint.fit.capture import Capture
from ..joint.fit.cross_validation import CrossValidation
from ..joint.fit.levenberg_marquardt import polished
from ..joint.method import DECISIVE_LOS, Joint
from ..joint.search.attempt import Attempt
from ..joint.search.detector import Detector
from ..joint.verdict.statuses import too_few
from ..joint.verdict.verdict import Verdict
from ..model.arrays import Index, Mask, Real
from ..model.band import FEWEST_IN_A_BAND, Band, sample
from ..model.observation import Estimate, Observation, energy
from ..paper.alternating import ImagingStep, last_estimate
from ..paper.phases import first_phases
from ..radios.coarse import extend, synchronize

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
    """Any imager inside the paper's loop, on any capture. Calling it gives a verdict.

    Attributes:
        imager: a function that makes the imaging step for an observation with small phase errors.
        loop: the options of `alternate`.
        joint: the joint method. It supplies what the paper has no way to find: the links with a
            direct path, a background's drift, or any clocks at all.
    """

    imager: Callable[[Observation], ImagingStep]
    loop: Mapping[str, Any]
    joint: Joint

    def __call__(self, capture: Capture) -> Verdict:
        """Run the loop, and judge its estimate by the joint method's best fit near it."""
        # The paper gives every antenna a clock of its own.
        network = replace(capture.measured.network, labels=None)
        measured = replace(capture.measured, network=network)
        capture, calibration = replace(capture, measured=measured, packets=False), None
        start, reached = self._coarse(capture)
        if capture.background is not None or not capture.los_known or reached.mean() < ENOUGH_NODES:
            capture, calibration, start = self._from_the_joint_method(capture)
            reached = np.ones_like(reached)
        claim = capture.taking(self._estimate(capture, start, reached))
        cause = too_few(claim)
        fit = claim if cause else polished(claim)
        detector = Detector(capture.region, self.joint.pixel)
        return Verdict(Attempt(capture, fit, detector, calibration, claim), cause)

    def _coarse(self, capture: Capture) -> tuple[Real, Mask]:
        """Return node phases from the direct paths, and the nodes for which those will do."""
        observation, network = capture.measured, capture.measured.network
        band = Band.of(network.frequency)
        if band is None:
            return first_phases(observation), np.ones(len(network.nodes), bool)
        self.joint.report("synchronizing on the direct paths")
        clocks, reached = synchronize(observation, band, observation.direct)
        return clocks.at(network.frequency), reached

    def _from_the_joint_method(
        self, capture: Capture
    ) -> tuple[Capture, CrossValidation | None, Real]:
        """Return the capture as the joint method leaves it, its calibration and its node phases."""
        attempt, network = self.joint(capture).attempt, capture.measured.network
        errors = attempt.fit.unknowns.errors
        phase = attempt.capture.instrument.total(errors, "phase", network.frequency)
        if attempt.calibration:
            # The direct paths are gone, so the phases must carry what those fixed.
            phase[:, : network.n_tx] -= np.angle(attempt.calibration.fit.unknowns.direct_scale)
        return attempt.capture, attempt.calibration, phase

    def _estimate(self, capture: Capture, start: Real, reached: Mask) -> Estimate:
        """Image on a few subcarriers, and carry the estimate to all subcarriers and nodes."""
        observation, chosen = capture.observation, subcarriers(capture.observation)
        few, n_tx = observation.at(chosen), observation.network.n_tx
        if not reached.all():
            first = self._image(few.only(np.outer(reached[:n_tx], reached[n_tx:])), start[chosen])
            start = extend(observation, first).node_phase
        estimate = self._image(few, start[chosen])
        if not capture.instrument.spacing and 0 < few.los.mean() < DECISIVE_LOS:
            # So few direct paths can mislead where the phase errors were small to begin with.
            unaided = self._image(few, 0 * start[chosen])
            estimate = min(estimate, unaided, key=lambda one: energy(one.residual(few)))
        if len(chosen) < len(observation.csi):
            self.joint.report("synchronizing on the echoes")
            estimate = extend(observation, estimate)
        return estimate

    def _image(self, observation: Observation, start: Real) -> Estimate:
        """Run the loop from these node phases."""
        self.joint.report("imaging")
        if not observation.csi.any():
            return Estimate(observation.network.tx[:0], np.zeros(0, complex), start)
        return last_estimate(observation, self.imager(observation), start, **self.loop)
