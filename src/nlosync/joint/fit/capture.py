"""A capture on its way to the fit. Each step here is redone once the scene is better known."""

from dataclasses import dataclass, replace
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
from ...radios.visibility import revise_los
from .anchoring import heard
from .calibrate import adjusted, calibrated, robustly
from .fit import Fit
from .problem import Problem

SETTLED = 0.05  # of the misfit; a smaller change of the echoes is not worth another alignment
GLANCE = 64  # subcarriers
DRIFTING = GAIN, LINK_GAIN, CABLE  # what may change between two captures, besides the clocks


@dataclass(frozen=True, eq=False)
class Capture:
    measured: Observation
    region: Region
    background: Complex | None = None
    los_known: bool = True
    packets: bool | None = None
    """Whether each pair of radios has clocks of its own; None lets the data decide."""
    phase_std: float | None = None
    response: Complex | None = None
    """The factor on each subcarrier that all links share, if it is uneven."""
    echo: Complex | float = 0.0
    """What is known to be new since the background, and would bias its alignment."""

    @cached_property
    def instrument(self) -> Instrument:
        return instrument_of(self.measured)

    @cached_property
    def observation(self) -> Observation:
        """What is to be imaged: without the background, and with an even response."""
        data = self.measured
        if self.background is not None:
            data = replace(data, csi=data.csi - self._still(), los=data.los & False)
            data = replace(data, noise_variance=None)
        if self.response is None:
            return data
        response = self.response[:, None, None]
        weight = np.broadcast_to(np.abs(response) ** 2, data.csi.shape)
        return replace(data, csi=data.csi / response, weight=weight)

    @cached_property
    def _against_background(self) -> Observation:
        """The background is a direct path like any, which the clocks' drift turns into the data."""
        old, everywhere = self.measured, np.any(self.measured.seen, axis=0)
        return replace(old, csi=old.csi - self.echo, los=everywhere, template=self.background)

    def _still(self) -> Complex:
        """The background as these radios would measure it now."""
        old = self._against_background
        drift = first_clocks(old, self.instrument, self.packets)
        fit = adjusted(Fit.starting(Problem(old, self.instrument, self.region), drift))
        fit = robustly(calibrated(robustly(fit), DRIFTING)).converged()
        return fit.linearised(old).model

    def decided(self) -> "Capture":
        """With `packets` set from the background, which tells better than direct paths do."""
        if self.background is None or self.packets is not None:
            return self
        return replace(
            self, packets=PACKET in first_clocks(self._against_background, self.instrument)
        )

    def start(self, clocks: Errors, spread: float = np.inf) -> Fit:
        """A fit with no scatterer yet, on the band compressed about these clocks."""
        few = compress(self.observation, self.instrument, clocks, self.region)
        return Fit.starting(
            Problem(few, self.instrument, self.region, self.phase_std), clocks, spread
        )

    def on_direct_paths(self) -> tuple["Capture", Fit]:
        """With the band's response evened out, and a fit of the clocks to the direct paths."""
        direct = replace(self, background=None)
        fit = adjusted(direct.start(first_clocks(direct.measured, direct.instrument, self.packets)))
        if (even := direct.equalised(fit)) is not direct:
            fit = adjusted(even.refit(fit))
        return replace(even, background=self.background), fit

    def taking(self, estimate: Estimate) -> Fit:
        """Any method's estimate as a fit, with the priors that its clocks suggest."""
        fit = self.start(self.instrument.clocks(estimate.node_phase), 1.0)
        scene = replace(fit.unknowns.adding(estimate.position), direct_scale=estimate.direct_scale)
        scene.reflectivity[0] = estimate.amplitude
        return fit.at(scene).relearned()

    def refit(self, fit: Fit) -> Fit:
        """The same estimate on this capture."""
        return fit.on(compress(self.observation, self.instrument, fit.unknowns.errors, self.region))

    def predicted(self, fit: Fit, data: Observation | None = None) -> Complex:
        """The fit's model of `observation` on every subcarrier, or of a part of it."""
        data = data or self.observation
        return fit.linearised(data if data.weight is None else replace(data, weight=None)).model

    def with_los(self, los: Mask) -> "Capture":
        return replace(self, measured=replace(self.measured, los=los))

    def equalised(self, fit: Fit) -> "Capture":
        """With the response that `fit` leaves; `self` if that is even."""
        if fit.white or not self.instrument.spacing:
            return self

        def response_of(data: Observation) -> Complex | None:
            return common_response(data.csi, self.predicted(fit, data), data.seen)

        # A sample of a long band shows at little cost whether all of it is worth a look.
        step = len(self.measured.csi) // GLANCE
        if step > 1 and response_of(self.observation.at(slice(None, None, step))) is None:
            return self
        if (response := response_of(self.observation)) is None:
            return self
        return replace(self, response=response * (1 if self.response is None else self.response))

    def revised(self, fit: Fit) -> "Capture":
        """In the light of `fit`; `self` if that changes nothing."""
        if self.background is not None:
            echo = self.predicted(fit) * (
                1 if self.response is None else self.response[:, None, None]
            )
            settled = energy(echo - self.echo) <= max(fit.error_variance, SETTLED * fit.misfit)
            return self if settled else replace(self, echo=echo)
        if not self.los_known:
            linear, los = fit.linear, self.measured.los
            direct = (
                direct_paths(linear.network, np.any(self.measured.seen, axis=0)) * linear.factor
            )
            revised = revise_los(direct, linear.residual + linear.still, los, fit.error_variance)
            if not np.array_equal(revised, los):
                return self.with_los(revised)
        return self.equalised(fit)

    def with_lost_nodes(self, fit: Fit) -> Fit:
        """With the clocks found again from the echoes, if that brings in nodes that were lost."""
        observation, instrument = self.observation, self.instrument
        frequency, band = observation.network.frequency, Band.of(observation.network.frequency)
        if not (band and fit.count and TIMING in fit.spread) or (fit.white and heard(fit).all()):
            return fit
        # The other errors were fitted to nodes that were lost, and start again.
        clocks = {
            e: v for e, v in fit.unknowns.errors.items() if e.effect == "phase" and e.degree < 2
        }
        model = self.predicted(fit.at(replace(fit.unknowns, errors=clocks)))
        found, _ = synchronize(observation, band, model)
        late = wrap(link_phase(found.timing, fit.linear.n_tx), 1 / band.spacing)
        if np.abs(late).max() < band.tap / 2:
            return fit
        change = found.at(frequency)
        turned = model * link_rotation(change, fit.linear.n_tx)
        gained = energy(observation.csi - model) - energy(observation.csi - turned)
        if gained < len(change.T) * np.log(band.size) * fit.error_variance:
            return fit
        clocks = instrument.clocks(instrument.total(clocks, "phase", frequency) + change)
        unknowns = replace(fit.unknowns, errors=instrument.centred(clocks))
        return Fit(fit.problem.weighted(None), unknowns, dict.fromkeys(clocks, np.inf))
