"""From an observation to a fit: coarse synchronization, imaging, and back to the whole band."""

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from .imaging.fit import Fit
from .imaging.joint.search import Joint
from .imaging.verdict import TOLERATED, unexplained
from .model.arrays import Complex, Index, Real
from .model.information import Freedom
from .model.noise import sample
from .model.observation import Estimate, Observation, energy
from .sync.background import subtract
from .sync.band import FEWEST, Band
from .sync.coarse import extend, synchronize
from .sync.refine import direct_phases
from .sync.visibility import guess_los, revise_los


@dataclass(frozen=True)
class Pipeline:
    joint: Joint
    method: Callable[[Observation], Estimate] | None = None
    """One of the paper's, for data with small phase errors; None images with `joint`."""

    def __call__(self, observation: Observation) -> Fit:
        band = Band.of(observation.network.frequency)
        chosen = self.subcarriers(observation)
        few = observation.at(chosen)
        start, reached = self._coarse(observation, band, chosen)
        if self.method is not None:
            return self._paper(observation, band, chosen, start, reached)
        fit = self.joint(few, start)
        if len(chosen) == len(observation.csi):
            return fit
        estimate = extend(observation, fit.estimate, few.network.frequency)
        return self.joint.finish(observation, fit, estimate, clocks=band is not None)

    def subcarriers(self, observation: Observation) -> Index:
        """Those to image on. The aperture gives the resolution, so a few will do."""
        seen, count = observation.seen, len(observation.csi)
        if count < FEWEST:
            return np.arange(count)
        chosen, links = set(), seen.any(0)
        for middle in sample(count, 8 if observation.network.wide else 2):
            covered = ~links
            # Transmitters that take turns on a comb need neighbouring subcarriers too.
            for k in range(middle, min(middle + 12, count)):
                if np.count_nonzero(seen[k] & ~covered) > links.sum() / 25 or k == middle:
                    chosen.add(k)
                    covered = covered | seen[k]
        return np.array(sorted(chosen))

    def _coarse(
        self, observation: Observation, band: Band | None, chosen: Index
    ) -> tuple[Real | None, Real | None]:
        """Phases on the chosen subcarriers from the direct paths, and the nodes that they reach."""
        if band is None or not observation.los.any():
            return None, None
        self.joint.report("synchronizing on direct paths")
        clocks, reached = synchronize(observation, band, observation.direct)
        if reached.mean() < 0.5:
            return None, None
        return clocks.at(observation.network.frequency[chosen]), reached

    def _paper(
        self,
        observation: Observation,
        band: Band | None,
        chosen: Index,
        start: Real | None,
        reached: Real | None,
    ) -> Fit:
        few = observation.at(chosen)
        n_tx, imaged = few.network.n_tx, few.network.frequency
        if start is None and band is not None:
            # Direct paths cannot set these clocks, and the paper has no other way to.
            start = extend(observation, self.joint(few).estimate, imaged).node_phase[chosen]
        elif reached is not None and not reached.all():
            first = self._image(few.only(np.outer(reached[:n_tx], reached[n_tx:])), start)
            start = extend(observation, first, imaged).node_phase[chosen]
        elif start is None and few.los.any():
            start = direct_phases(few)
        estimate = self._image(few, start)
        if band is None and 0 < few.los.mean() < 0.5:
            # So few direct paths can mislead where the phase errors were small to begin with.
            estimate = min(estimate, self._image(few, None), key=lambda e: energy(e.residual(few)))
        if len(chosen) < len(observation.csi):
            self.joint.report("synchronizing on the echoes")
            estimate = extend(observation, estimate, imaged)
        freedom = Freedom.of(
            observation.network.frequency, self.joint.region.axes, clocks=bool(band)
        )
        return Fit.of(observation, estimate, freedom).knowing(self.joint.phase_std)

    def _image(self, observation: Observation, start: Real | None) -> Estimate:
        assert self.method is not None
        self.joint.report("imaging")
        if start is None:
            return self.method(observation)
        estimate = self.method(observation.corrected(start))
        return replace(estimate, node_phase=start + estimate.node_phase)

    def with_direct_paths(self, observation: Observation) -> Observation:
        """With `los` decided from the data: direct paths are taken on if they halve the misfit."""
        self.joint.report("looking for direct paths")
        few, quick = observation.at(self.subcarriers(observation)), replace(self.joint, starts=0)
        without = quick(few)
        if without.misfit < 1e-9 * energy(few.csi):
            return observation
        guesses = revise_los(few, without.estimate), guess_los(few)
        best = min((quick.revising(few, los) for los in guesses), key=lambda fit: fit.misfit)
        if 0.02 * energy(few.csi) < best.misfit < without.misfit / 2:
            # Free phases and a free choice of links explain a good part of anything.
            without = self.joint(few)
        if best.misfit < without.misfit / 2:
            return replace(observation, los=best.observation.los)
        return observation

    def against(self, observation: Observation, background: Complex) -> Fit:
        """The fit to what is new since a capture of the empty room."""
        fit = self(subtract(observation, background))
        for _ in range(3):
            fit = self(subtract(observation, background, fit.linear.model))
        return fit

    def fits_better_conjugated(self, observation: Observation, los_given: bool) -> bool:
        """Whether the data lock with the opposite sign convention, and fit far better so."""
        self.joint.report("trying the opposite sign convention")
        quick = replace(self.joint, starts=min(self.joint.starts, 12))
        few = observation.at(self.subcarriers(observation))
        mirrored = replace(few, csi=few.csi.conj())
        if not los_given:
            mirrored = Pipeline(quick).with_direct_paths(replace(mirrored, los=few.los & False))
        fit = quick(mirrored)
        locked = len(fit.estimate.position) > 0 and unexplained(fit) <= TOLERATED
        return locked and fit.misfit < quick(few).misfit / 2
