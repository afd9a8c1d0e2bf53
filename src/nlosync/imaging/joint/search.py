"""The joint method: start from whatever synchronization there is, and from none if need be."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from itertools import cycle

import numpy as np

from ...model.arrays import Mask, Real
from ...model.geometry import Region
from ...model.information import Freedom
from ...model.noise import WHITE_BELOW, can_tell_noise, sample, structure
from ...model.observation import Estimate, Observation
from ...sync.coarse import extend
from ...sync.refine import direct_phases
from ...sync.visibility import revise_los
from ..detector import Detector
from ..fit import Fit
from ..verdict import TOLERATED, unanchored, unexplained, unexplained_by_objects
from .blind import blind_starts
from .grow import boldly, grow, resolve, slide

FIRST_SPREAD = 0.5  # radians per node, assumed until there is a fit to learn it from
WIDE_TERMS = 10


@dataclass(frozen=True)
class Joint:
    region: Region
    pixel: float
    """Of the grid that scatterers are detected on."""
    phase_std: float | None = None
    starts: int = 100
    """The most blind starts to try."""
    report: Callable[[str], None] = lambda stage: None

    def __call__(self, observation: Observation, start: Real | None = None) -> Fit:
        """The best fit on a few subcarriers, from the node phases `start` if there are any."""
        detector = Detector(observation, self.region, self.pixel)
        fits, locks = [], 0
        for fit in self._attempts(observation, start, detector):
            locked = len(fit.estimate.position) and unexplained_by_objects(fit) <= TOLERATED
            adrift = locked and unanchored(fit)
            fits.append(slide(fit, detector) if adrift else fit)
            locks += bool(locked)
            # A few scatterers lock nearly as well in a wrong place: look on for a perfect fit.
            if locked and (not adrift or fits[-1].white or locks == 5):
                break
        # Free phases fit anything a little better, which must not displace the first attempt.
        best = min(fits, key=lambda fit: fit.misfit * (1 if fit is fits[0] else 1.5))
        return resolve(best, detector).converged()

    def revising(self, observation: Observation, los: Mask) -> Fit:
        """A fit from a guess at which links hold a direct path, corrected as the fit improves."""
        observation = replace(observation, los=los)
        detector = Detector(observation, self.region, self.pixel)
        starts = self._empty(observation), self._empty(observation, direct_phases(observation))
        fit = min((grow(start, detector, 2) for start in starts), key=lambda fit: fit.misfit)
        for _ in range(10):
            los = revise_los(fit.observation, fit.estimate)
            same = np.array_equal(los, fit.observation.los)
            # Wrong links would be taken for node gains, and keep that freedom for good.
            estimate = replace(fit.estimate, node_gain=None)
            fit = Fit.of(replace(observation, los=los), estimate, self._freedom(observation))
            fit = grow(fit.polished(2, tolerance=10), detector, 30 if same else 1)
            if same:
                break
        return fit

    def finish(self, observation: Observation, fit: Fit, estimate: Estimate, clocks: bool) -> Fit:
        """On all subcarriers, from `estimate`, which is `fit` extended to them."""
        self.report("fitting the whole band")
        freedom = self._freedom(observation, fit.freedom.spectrum.shape[1], clocks)
        amplitude = freedom.spectrum @ (freedom.spectrum.T @ estimate.amplitude)
        whole = Fit.of(observation, replace(estimate, amplitude=amplitude), freedom)
        # Over a band the noise is low enough for tens of its variances to be no distance at all.
        whole = whole.knowing(self.phase_std).polished(8, tolerance=30)
        detector = Detector(observation, self.region, self.pixel)
        grown = resolve(grow(whole, detector, passes=6), detector)
        return whole if grown is whole else grown.polished(8, tolerance=30)

    def _freedom(self, observation: Observation, terms: int = 1, clocks: bool = False) -> Freedom:
        network = observation.network
        if network.wide:
            terms = min(len(network.frequency), WIDE_TERMS)
        return Freedom.of(network.frequency, self.region.axes, clocks=clocks, terms=terms)

    def _empty(self, observation: Observation, phase: Real | None = None) -> Fit:
        spread = np.array([FIRST_SPREAD if phase is None else np.inf])
        return Fit(
            observation, Estimate.empty(observation, phase), self._freedom(observation), spread
        )

    def _attempts(
        self, observation: Observation, start: Real | None, detector: Detector
    ) -> Iterator[Fit]:
        self.report("fitting")
        if start is not None:
            yield grow(self._empty(observation, start), detector)
        elif observation.los.mean() >= 0.5:
            yield grow(self._empty(observation, direct_phases(observation)), detector)
        first = grow(self._empty(observation).knowing(self.phase_std), detector)
        if start is None and 0 < observation.los.mean() < 0.5 and unexplained(first) > TOLERATED:
            yield grow(self._empty(observation, direct_phases(observation)), detector)
        yield first
        yield boldly(self._empty(observation).knowing(self.phase_std), detector)
        for fit in self._blind(observation):
            estimate = extend(observation, fit.estimate, fit.observation.network.frequency)
            whole = Fit.of(observation, estimate, self._freedom(observation))
            yield grow(whole.polished(5).relearned(), detector)

    def _blind(self, observation: Observation) -> Iterator[Fit]:
        """Fits on one subcarrier that lock, and at last the best of those that did not."""
        echo = replace(observation.only(~observation.los), los=observation.los & False)
        if not echo.count or not self.starts:
            return
        if can_tell_noise(echo.seen) and structure(echo.csi, echo.seen) < (1 + WHITE_BELOW) / 2:
            return
        # Real objects are most like points at the bottom of a wide band.
        chosen = np.arange(2) if observation.network.wide else sample(len(echo.csi), 4)
        singles = [single for k in chosen if (single := echo.at(np.array([k]))).count]
        pixels = [self.pixel * one.network.wavelength / echo.network.wavelength for one in singles]

        def fits(single: Observation, pixel: float) -> Iterator[Fit]:
            detector = Detector(single, self.region, pixel)
            for phase in blind_starts(single, self.region):
                yield boldly(self._empty(single, phase), detector)

        turns = (next(search) for search in cycle(map(fits, singles, pixels)))
        best, least = None, np.inf
        for count, fit in zip(range(1, self.starts + 1), turns, strict=False):
            self.report(f"searching without synchronization, start {count}")
            share = unexplained(fit)
            if share <= TOLERATED:
                yield fit
            elif share < least:
                best, least = fit, share
        if best is not None:
            yield best
