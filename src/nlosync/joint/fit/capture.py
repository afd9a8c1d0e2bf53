"""A capture on its way to the fit. Each step here is redone once the scene is better known."""

from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np

from ...model.arrays import Complex, Mask
from ...model.band import Band
from ...model.clocks import link_phase, link_rotation, wrap
from ...model.geometry import Region
from ...model.observation import Estimate, Observation, energy
from ...model.propagation import direct_paths
from ...radios.coarse import synchronize
from ...radios.compression import compress
from ...radios.instrument import CABLE, GAIN, LINK_GAIN, PACKET, TIMING, Errors, Instrument
from ...radios.response import common_response
from ...radios.start import first_clocks, instrument_of
from ...radios.visibility import guess_los, revise_los
from .calibrate import calibrated
from .fit import Fit
from .goodness import heard
from .in_phase import IN_PHASE
from .learning import adjusted, relearned, robustly
from .levenberg_marquardt import converged
from .priors import Priors
from .problem import Problem
from .work import Work

ECHOES_SETTLED = 0.05  # the share of the misfit by which echoes may change with no new alignment
GLANCE = 64  # subcarriers that show whether a long band's response is worth a closer look
DRIFTING = GAIN, LINK_GAIN, CABLE  # what may change between two captures, besides the clocks
FARTHER = 1.2  # the factor by which a path may outrun the compression, which has some margin
CLAIMED_SPREAD = 1.0  # radians, assumed of another method's clocks until they have been seen


@dataclass(frozen=True, eq=False)
class Capture:
    """One snapshot, with what is known or has been found out about it.

    Attributes:
        measured: the data as they came.
        region: the region in which scatterers are sought.
        background: the channel of the empty room, shape (frequency, tx, rx).
        los_known: whether the measurement says which links have a direct path.
        packets: whether each pair of radios has clocks of its own. None lets the data decide.
        phase_std: the prior spread of a link's phase in radians, or None to learn it.
        response: the factor on each subcarrier that all links share, if it is uneven.
        echo: what is known to be new since the background, and would bias its alignment.
        farthest: the metres up to which paths are kept, if those of walls are wanted.
        work: the count of what all fits to it have cost.
    """

    measured: Observation
    region: Region
    background: Complex | None = None
    los_known: bool = True
    packets: bool | None = None
    phase_std: float | None = None
    response: Complex | None = None
    echo: Complex | float = 0.0
    farthest: float = 0.0
    work: Work = field(default_factory=Work)

    @cached_property
    def instrument(self) -> Instrument:
        """The radios that made it."""
        return instrument_of(self.measured)

    @cached_property
    def observation(self) -> Observation:
        """What is to be imaged: the data without the background, and with an even response."""
        data = self.measured
        if self.background is not None:
            csi = data.csi - self._aligned_background()
            data = replace(data, csi=csi, los=data.los & False, noise_variance=None)
        if self.response is None:
            return data
        response = self.response[:, None, None]
        weight = np.broadcast_to(np.abs(response) ** 2, data.csi.shape)
        return replace(data, csi=data.csi / response, weight=weight)

    @cached_property
    def _against_background(self) -> Observation:
        """The data with the background as their direct paths, so that a fit finds the drift."""
        old, everywhere = self.measured, np.any(self.measured.seen, axis=0)
        return replace(old, csi=old.csi - self.echo, los=everywhere, template=self.background)

    def _aligned_background(self) -> Complex:
        """Return the background as these radios would measure it now."""
        data = self._against_background
        drift = first_clocks(data, self.instrument, self.packets)
        problem = Problem(data, self.instrument, self.region, IN_PHASE, work=self.work)
        fit = calibrated(robustly(adjusted(Fit.starting(problem, drift))), DRIFTING)
        return converged(robustly(fit)).linearised(data).model

    def decided(self) -> "Capture":
        """Return this with `packets` set by the background, the best witness of it."""
        if self.background is None or self.packets is not None:
            return self
        drift = first_clocks(self._against_background, self.instrument)
        return replace(self, packets=PACKET in drift)

    def _compressed(self, clocks: Errors) -> Observation:
        return compress(self.observation, self.instrument, clocks, self.region, self.farthest)

    def problem(self, clocks: Errors) -> Problem:
        """Return what is to be fitted, with all links in phase and the band compressed."""
        few = self._compressed(clocks)
        return Problem(few, self.instrument, self.region, IN_PHASE, self.phase_std, self.work)

    def start(self, clocks: Errors, spread: float = np.inf) -> Fit:
        """Return a fit with these clocks, of this prior spread in radians, and no scatterer yet."""
        return Fit.starting(self.problem(clocks), clocks, spread)

    def on_direct_paths(self) -> tuple["Capture", Fit]:
        """Fit the clocks to the direct paths, and even out the band's response by them."""
        direct = replace(self, background=None)
        fit = adjusted(direct.start(first_clocks(direct.measured, direct.instrument, self.packets)))
        even = direct.equalised(fit)
        if even is not direct:
            fit = adjusted(even.refit(fit))
        return replace(even, background=self.background), fit

    def taking(self, estimate: Estimate) -> Fit:
        """Return any method's estimate as a fit, with the priors that its clocks suggest."""
        fit = self.start(self.instrument.clocks(estimate.node_phase), CLAIMED_SPREAD)
        scene = replace(fit.unknowns.adding(estimate.position), direct_scale=estimate.direct_scale)
        scene.reflectivity[0] = estimate.amplitude
        return relearned(fit.at(scene))

    def refit(self, fit: Fit) -> Fit:
        """Return the same estimate for this capture's data."""
        return fit.on(self._compressed(fit.unknowns.errors))

    def predicted(self, fit: Fit, data: Observation | None = None) -> Complex:
        """Return the fit's channel on every subcarrier of `observation`, or on those of `data`."""
        data = data or self.observation
        return fit.linearised(data if data.weight is None else replace(data, weight=None)).model

    def with_los(self, los: Mask) -> "Capture":
        """Return this with direct paths on these links."""
        return replace(self, measured=replace(self.measured, los=los))

    def with_los_guessed(self) -> "Capture":
        """Return this with a first guess at the direct paths, unless they are known."""
        return self if self.los_known else self.with_los(guess_los(self.measured))

    def equalised(self, fit: Fit) -> "Capture":
        """Return this with the response that `fit` leaves, or itself if that is even."""
        if fit.white or not self.instrument.spacing:
            return self

        def response_of(data: Observation) -> Complex | None:
            return common_response(data.csi, self.predicted(fit, data), data.seen)

        step = len(self.measured.csi) // GLANCE
        if step > 1 and response_of(self.observation.at(slice(None, None, step))) is None:
            return self
        response = response_of(self.observation)
        if response is None:
            return self
        return replace(self, response=response * (1 if self.response is None else self.response))

    def revised(self, fit: Fit) -> "Capture":
        """Look at the data again in the light of `fit`. If nothing changes, return this itself."""
        if self.background is not None:
            return self._with_echoes_of(fit)
        longest = fit.linear.mirrored.paths.length.max(initial=0) if fit.linear.mirrored else 0
        if longest > FARTHER * self.farthest:
            return replace(self, farthest=float(longest))
        if not self.los_known:
            linear, los = fit.linear, self.measured.los
            everywhere = np.any(self.measured.seen, axis=0)
            direct = direct_paths(linear.network, everywhere) * linear.factor * linear.lobes
            revised = revise_los(
                direct, linear.residual + linear.scaled_direct, los, fit.error_variance
            )
            if not np.array_equal(revised, los):
                return self.with_los(revised)
        return self.equalised(fit)

    def _with_echoes_of(self, fit: Fit) -> "Capture":
        """Return this with the fit's echoes kept out of the alignment, if they have changed."""
        response = 1 if self.response is None else self.response[:, None, None]
        echo = self.predicted(fit) * response
        change = energy(echo - self.echo)
        if change <= max(fit.error_variance, ECHOES_SETTLED * fit.misfit):
            return self
        return replace(self, echo=echo)

    def with_lost_clocks_found(self, fit: Fit) -> Fit:
        """Find the clocks again from the echoes. Return `fit` unless that brings nodes back."""
        observation, instrument, n_tx = self.observation, self.instrument, fit.linear.n_tx
        frequency = observation.network.frequency
        band = Band.of(frequency)
        if not (band and fit.count and TIMING in fit.priors.spread):
            return fit
        if fit.white and heard(fit).all():
            return fit
        # The other errors were fitted to nodes that were lost, and start again.
        errors = fit.unknowns.errors
        clocks = {e: v for e, v in errors.items() if e.effect == "phase" and e.degree < 2}
        model = self.predicted(fit.at(fit.unknowns.with_errors(clocks)))
        found, _ = synchronize(observation, band, model)
        late = wrap(link_phase(found.timing, n_tx), 1 / band.spacing)
        if np.abs(late).max() < band.tap / 2:
            return fit
        change = found.at(frequency)
        turned = model * link_rotation(change, n_tx)
        gained = energy(observation.csi - model) - energy(observation.csi - turned)
        # Each node has chosen among all delays, and so much would be gained from noise too.
        if gained < len(change.T) * np.log(band.size) * fit.error_variance:
            return fit
        clocks = instrument.clocks(instrument.total(clocks, "phase", frequency) + change)
        unknowns = fit.unknowns.with_errors(instrument.centred(clocks))
        return Fit(fit.problem.weighted(None), unknowns, Priors(dict.fromkeys(clocks, np.inf)))
