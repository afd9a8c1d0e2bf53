"""Whether the scatterers and the clocks of an estimate can be trusted, and if not, why."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy.spatial.distance import cdist

from ..model.arrays import Mask, Real
from ..model.clocks import centred, largest_piece, node_sums
from ..model.instrument import CLOCK, GAIN
from ..model.noise import can_tell_noise, noise_floor, sample
from ..model.normal import summing
from ..model.observation import energy
from ..sync.refine import align
from .calibrate import adjusted
from .confirm import HeldOut
from .detector import Detector, significance
from .fit import Fit

FALSE_OK = 1e-3  # the chance that the test passes a scatterer, or clocks, that are not there
OK = "ok"
NOTHING = "no lock: no scatterer stands out from the noise in the region"
UNCONFIRMED = (
    "no lock: links that the fit did not use do not confirm a scatterer; the region may be empty, "
    "the radios too few, or the walls and furniture so loud that it takes a background"
)
DIRECT_PATHS = (
    "no lock: the direct paths do not agree on the clocks; check the node positions and their "
    "order, the frequencies, and that these links do have a direct path"
)
NO_CLOCKS = (
    "no lock: the echoes alone do not settle the clocks; include direct paths, or check the node "
    "positions and that the region holds every object"
)
UNPLACED = (
    "only the scene's shape is known, not its place: the node phases can absorb a shift; "
    "include direct paths, or synchronize the radios roughly"
)
# Free clocks focus on any echo wherever it is taken to be, so only a nearly whole fit is right.
TOLERATED = 0.12


def unexplained(fit: Fit) -> float:
    """The share of the echoes' energy, noise apart, that the estimate leaves unexplained."""
    observation, linear = fit.observation, fit.linear
    echo, noise = linear.data - linear.still, observation.noise_variance or 0.0
    power, left = energy(echo) / observation.count, fit.misfit / observation.count
    if not noise and can_tell_noise(observation.seen):
        # A wrong fit can flatten its residual's spectrum, but not that of the data.
        noise = min(noise_floor(part, observation.seen) for part in (linear.residual, echo))
        # Missing links spread their share of the echoes over all singular values.
        noise = np.clip(noise - (1 - observation.seen.mean()) * power, 0, left / fit.structure)
    if not power or fit.white and fit.noise_variance < max(1.5 * noise, 0.01 * power):
        return 0.0
    return float(np.clip((fit.noise_variance - noise) / max(power - noise, 1e-300), 0, 1))


def heard(fit: Fit) -> Mask:
    """The nodes whose radio follows the model more than a phase fitted to noise would make it."""
    linear, stretches, radio = (
        fit.linear,
        fit.problem.instrument.stretches,
        fit.linear.network.radio,
    )
    match, power = (
        summing(radio)
        @ node_sums(values * linear.model.conj()).reshape(stretches, -1, len(radio)).sum(1).T
        for values in (linear.data, linear.model)
    )
    follows = (np.abs(match) ** 2 / np.maximum(power.real, 1e-300)).mean(1)
    connected = largest_piece(np.any(fit.observation.seen, axis=0)) | (radio.max() == 0)
    return (follows > (1.5 + 5 / stretches) * fit.noise_variance)[radio] & connected


def _together(fit: Fit) -> float:
    """Rayleigh's statistic of the radios' phases, as the data have them with no prior."""
    linear, instrument = fit.linear, fit.problem.instrument
    if (clocks := fit.unknowns.errors.get(CLOCK)) is None:
        return np.inf
    product = (linear.data * linear.model.conj()).reshape(
        instrument.stretches, -1, *linear.data.shape[1:]
    )
    phase = clocks[:, linear.network.radio, 0]
    phase = centred(phase + align(product.sum(1), 0 * phase), linear.n_tx)
    return float(np.cos(phase).mean() ** 2 * clocks.shape[1])


@dataclass(frozen=True, eq=False)
class Verdict:
    fit: Fit
    detector: Detector
    calibration: "Verdict | None" = None
    """On the direct paths, where a background has taken them out of `fit`."""
    claim: Fit | None = None
    """Another method's estimate, which is reported as it is. `fit` is the best fit near it."""
    cause: str = ""
    """A fault of the data that overrides both statuses."""

    @cached_property
    def held_out(self) -> HeldOut:
        return HeldOut.of(self.fit)

    @cached_property
    def confirmed(self) -> Mask:
        if not self.fit.count:
            return np.zeros(0, bool)
        if (
            self.fit.unknowns.pairwise
            and not self.calibration
            and unexplained(self.fit) > TOLERATED
        ):
            return np.zeros(self.fit.count, bool)  # powers cannot tell a target from the walls
        # The search looked at every link, so each place that it could have chosen counts.
        tries = self.detector.tries(self.fit)
        return (self.held_out.chance(tries) < FALSE_OK / tries) & ~self._rivalled

    @property
    def _rivalled(self) -> Mask:
        """Beside an object whose echo changes sign with the angle, a ring of places fits alike."""
        fit = self.fit
        if fit.white or fit.unknowns.pairwise:
            return np.zeros(fit.count, bool)
        places, height = self.detector.left(fit)
        near = cdist(fit.unknowns.position, places) < self._wavelength
        return (near * height).max(1, initial=0) > significance(fit) / 3

    def trimmed(self) -> "Verdict":
        """Without the unconfirmed scatterers, which flattered the rest; `self` if none holds."""
        verdict = self
        while verdict.confirmed.any() and not verdict.confirmed.all():
            fit = verdict.fit.at(verdict.fit.unknowns.keeping(verdict.confirmed))
            verdict = replace(self, fit=adjusted(fit).converged())
        return verdict if verdict.confirmed.any() else self

    @cached_property
    def agreement(self) -> float:
        """The mean correlation of the held-out links with their prediction."""
        correlation = self.held_out.correlation
        return float(correlation.real.sum() / max(len(correlation), 1))

    @cached_property
    def anchored(self) -> bool:
        """Whether something besides the echoes holds the clocks, and so the scene, in place."""
        fit = self.fit
        if self.calibration:
            return self.calibration.anchored
        if not fit.observation.los.any():
            # Only clocks far closer together than chance puts them at any place will do.
            return bool(_together(fit) > np.log(self.detector.tries(fit) / FALSE_OK))
        # A packet's phase is fitted to its direct path, which must then be most of the link.
        return (
            self.agreement**2 > 0.5 if fit.packets else self.held_out.chance_of_clocks() < FALSE_OK
        )

    @cached_property
    def _by_curvature(self) -> str:
        """The status of a scene that only the curvature of its wavefronts can place."""
        fit, share = self.fit, unexplained(self.fit)
        direct = self.calibration or (self if fit.observation.los.any() else None)
        if share > TOLERATED or not fit.count or (direct and direct.agreement**2 < 1 - TOLERATED):
            return DIRECT_PATHS if direct else NO_CLOCKS
        # Neither path loss nor rounding may do it: real gains are never that even.
        errors = fit.unknowns.errors | {GAIN: fit.problem.instrument.zeros(GAIN)}
        wary = Fit(
            fit.problem,
            replace(fit.unknowns, errors=errors),
            dict.fromkeys(errors, np.inf) | fit.spread | {GAIN: 0.3},
        )
        power = energy(fit.linear.model)
        variance = max(fit.error_variance, 1e-4 * power / fit.observation.count)
        prior = wary.prior[1] * (variance / wary.error_variance)
        spread = np.median(wary.linear.deviations(prior, sample(0))[0].max(1))
        # What is unexplained could all pull one way.
        placed = spread * np.sqrt(max(50 * variance, 8 * share * power)) < self._wavelength
        return OK if placed else UNPLACED

    @cached_property
    def _too_few(self) -> str:
        count, unknowns = self.fit.observation.count, self.fit.fitted + 2 * (not self.fit.count)
        message = (
            f"too few links: {count} channel estimates cannot confirm {2 * unknowns:.0f} unknowns; "
            "add nodes or subcarriers"
        )
        return message if count < 3 * unknowns else ""

    @cached_property
    def sync_status(self) -> str:
        fit = self.fit
        if self.cause or (self.calibration and self.calibration.anchored):
            return self.cause or OK
        if not (fit.count or fit.observation.los.any()):
            return OK if fit.observation.network.radio.max() == 0 else NO_CLOCKS
        if not self.anchored:
            return self._too_few or self._by_curvature
        return (
            OK
            if fit.observation.los.any() or self.confirmed.any() or CLOCK not in fit.spread
            else NO_CLOCKS
        )

    @cached_property
    def status(self) -> str:
        fit = self.fit
        if self.cause or self._too_few:
            return self.cause or self._too_few
        direct = (self.calibration or self).fit.observation.los.any()
        if not fit.count and fit.white:
            return self.sync_status if direct else NOTHING
        if self.sync_status != OK and not (fit.unknowns.pairwise and self.confirmed.any()):
            return self.sync_status
        return OK if self.confirmed.all() and self.reported.any() else UNCONFIRMED

    @cached_property
    def _inside(self) -> Mask:
        margin = 3 * self.position_std + self.fit.observation.network.wavelength / 1000
        return self.fit.problem.region.contains(self.fit.unknowns.position, margin)

    @cached_property
    def reported(self) -> Mask:
        """The scatterers in the region. The others remain in the fit, as interference."""
        if self.claim:
            return np.ones(self.fit.count, bool)
        fit, real = self.fit, np.ones(self.fit.count, bool)
        if not fit.white and not fit.unknowns.pairwise:
            # What the model misses of a strong echo gathers around it as faint points.
            size = np.linalg.norm(fit.linear.amplitude, axis=0)
            near = cdist(fit.unknowns.position, fit.unknowns.position) < self._wavelength
            real = real & (size > (near * size).max(1, initial=0) / 2)
        return self._inside & real

    @property
    def _wavelength(self) -> float:
        return float(2 * np.pi / self.fit.observation.network.wavenumber.mean())

    @cached_property
    def synchronized(self) -> Mask:
        return heard((self.calibration or self).fit) & (self.sync_status == OK)

    @cached_property
    def position_std(self) -> Real:
        """The Cramér-Rao bound with all errors unknown, widened where the units scatter more."""
        fit = self.fit
        variance = fit.linear.deviations(fit.prior[1], sample(0))[0] ** 2 * fit.error_variance / 2
        if fit.count and not fit.white:
            scatter, noise = self.held_out.scatter()
            variance[:, : scatter.shape[1]] += np.maximum(scatter - noise, 0)
        if fit.unknowns.pairwise:
            # Echoes that a pair cannot resolve shift its broad peak alike in many pairs.
            variance[:, : fit.problem.region.axes] += self.detector.pixel**2 / 2
        # In a crowd, points stand for an object together, and none is placed on its own.
        position, wavelength = fit.unknowns.position, self._wavelength
        for index, near in enumerate(cdist(position, position) < wavelength / 2):
            if near.sum() > 2:
                power = (np.abs(fit.unknowns.reflectivity[:, near]) ** 2).sum(0) + 1e-300
                variance[index] += power @ (position[near] - position[index]) ** 2 / power.sum()
        if self.claim:
            variance += (self.claim.unknowns.position - fit.unknowns.position) ** 2
        return np.sqrt(variance)

    @cached_property
    def phase_std(self) -> tuple[Real, Real]:
        """A few frequencies, and the deviation of each node's phase at them."""
        fit = self.fit
        frequency = fit.observation.network.frequency
        chosen = np.unique(np.linspace(0, len(frequency) - 1, 7).round().astype(int))
        deviation = fit.linear.deviations(fit.prior[1], chosen)[1]
        return frequency[chosen], deviation * np.sqrt(fit.error_variance / 2)
