"""Levenberg-Marquardt on a fixed number of scatterers, under learned priors on the errors."""

from copy import copy
from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np
from scipy.sparse import block_diag, csc_array

from ..model.arrays import Points, Real
from ..model.band import sample
from ..model.observation import Observation, energy, fit_scale
from ..paper.phases import UNIFORM_BEYOND
from .information import Linearisation
from .instrument import CLOCK, PACKET, PACKET_TIMING, TIMING, Error, Errors
from .noise import WHITE_BELOW, structure
from .normal import eliminated
from .problem import Problem
from .unknowns import Unknowns

FINEST = 1e-3  # the least spread of the clocks, in radians, that is ever learned
NOISELESS = 1e-12  # relative power below which a residual is rounding error
NEGLIGIBLE = 0.05  # noise variances that a step gains; it is a third of a standard deviation long
STEPS = 4  # one sets the amplitude of a peak on the grid, and three bring it to its place
ROUGH = 10  # error variances that a step must gain, which is about half of what a scatterer must
FINE = 0.1  # the same for the estimate that is reported
UNDAMPED = 1e-3  # under this damping a step is Gauss-Newton's, and a small gain means convergence
# Of a million places, the highest sidelobe of n links has ln(10⁶) / n of the peak's energy.
# A few scatterers add theirs, and one beside a node leaves only a part of the links any say.
FEW_LINKS = 200
WIDE_TERMS = 10  # Legendre polynomials of a reflectivity, on lone subcarriers of a wide band
SAMPLED = 61  # units that stand for all; a prime does not fall into step with the nodes
SIGMAS = 3  # by which the level of white noise may stray from 1


@dataclass(frozen=True, eq=False)
class Fit:
    """An estimate with what is assumed about it."""

    problem: Problem
    unknowns: Unknowns
    spread: dict[Error, float]
    """The prior standard deviation of each error; infinite where any value is as likely."""
    anchor: tuple[Real, csc_array] | None = None
    """The mean and precision that a calibration gave the first errors, in place of `spread`."""
    dropped: dict[Error, float] = field(default_factory=dict)
    """The errors that explained nothing, each with the error variance at that time."""
    needless: set[Error] = field(default_factory=set, init=False)
    """The errors that this very fit was tested for in vain."""

    @classmethod
    def starting(cls, problem: Problem, clocks: Errors, spread: float = np.inf) -> "Fit":
        """With no scatterer yet. `spread` is that of the radios' clocks."""
        instrument, observation = problem.instrument, problem.observation
        network = observation.network
        # No real object reflects alike over a wide band, and lone subcarriers must show how.
        terms = min(instrument.stretches, WIDE_TERMS) if network.wide else 1
        path = observation.direct * instrument.factor(clocks, network.frequency) * observation.root
        unknowns = Unknowns(
            network.tx[:0],
            np.zeros((terms, 0), complex),
            fit_scale(path, observation.csi * observation.root),
            instrument.centred(clocks),
        )
        spreads = dict.fromkeys(clocks, np.inf)
        for error, values in clocks.items():
            if error.owner == "radio":
                spreads[error] = spread
                if problem.phase_std is not None and spread < np.inf:
                    spreads[error] = max(problem.phase_std / 2**0.5, FINEST)
            elif error.owner == "antenna":
                spreads[error] = float(np.sqrt(np.mean(values**2)))
        return cls(problem, unknowns, spreads)

    @property
    def observation(self) -> Observation:
        return self.problem.observation

    @property
    def count(self) -> int:
        return len(self.unknowns.position)

    @property
    def packets(self) -> bool:
        """Whether each pair of radios has clocks of its own."""
        return PACKET in self.unknowns.errors

    @property
    def few_links(self) -> bool:
        """Whether a sidelobe can rival a peak."""
        return bool(self.problem.unit.max() < FEW_LINKS)

    def at(self, unknowns: Unknowns) -> "Fit":
        return replace(self, unknowns=unknowns)

    def adding(self, position: Points) -> "Fit":
        """With more scatterers, which reflect nothing yet."""
        more = self.at(self.unknowns.adding(position))
        return more if self.unknowns.pairwise else self._handing_on(more)

    def _handing_on(self, other: "Fit") -> "Fit":
        """`other`, which has the same channel, and so need not judge its residual again."""
        other.__dict__.update(_colour=self._colour, misfit=self.misfit)
        return other

    def on(self, observation: Observation) -> "Fit":
        return replace(self, problem=replace(self.problem, observation=observation))

    def linearised(self, observation: Observation) -> Linearisation:
        problem = self.problem
        return Linearisation(observation, problem.instrument, self.unknowns, problem.region.axes)

    @cached_property
    def linear(self) -> Linearisation:
        return self.linearised(self.observation)

    @cached_property
    def misfit(self) -> float:
        return energy(self.linear.residual)

    @property
    def terms(self) -> int:
        """The complex numbers that describe one scatterer's reflectivity."""
        pairs = int(self.observation.network.pair.max()) + 1
        return pairs if self.unknowns.pairwise else len(self.unknowns.reflectivity)

    @cached_property
    def overlap(self) -> Real:
        """How alike two scatterers' echoes are within a unit of links: from 0 to 1, on average."""
        unit = self.problem.unit
        live = np.unique(unit[self.observation.seen.any(0)])
        total, chosen = np.zeros((self.count, self.count)), live[sample(len(live), SAMPLED)]
        for label in chosen:
            atoms = np.concatenate(self.linear.atoms[:, unit == label])
            atoms = atoms / np.linalg.norm(atoms, axis=0)
            total += np.abs(atoms.conj().T @ atoms) ** 2
        return total / len(chosen)

    @cached_property
    def fitted(self) -> float:
        """The scene's and the clocks' unknowns, in complex numbers."""
        errors, stretches = self.unknowns.errors, self.problem.instrument.stretches
        clocks = sum(errors[e].size for e in (CLOCK, TIMING, PACKET, PACKET_TIMING) if e in errors)
        scene = self.count * (self.problem.region.axes / 2 + self.terms)
        return scene + max(clocks - 2 * stretches, 0) / 2

    @cached_property
    def noise_variance(self) -> float:
        """Of the residual, as if it were white. Priors keep a fit from using up all the data."""
        count = self.observation.count
        return max(self.misfit, self._rounding) / max(count - self.fitted, count / 4, 1)

    @cached_property
    def _rounding(self) -> float:
        """Measurements are scaled to about 1, and a background may leave nothing at all of them."""
        return NOISELESS * max(energy(self.linear.data), NOISELESS)

    @cached_property
    def _colour(self) -> tuple[float, float, float]:
        """How far the residual exceeds white noise: in delay, across nodes, and in the image."""
        if self.misfit <= self._rounding:
            return 1.0, 0.0, 1.0
        residual = self.linear.residual * self.linear.undo
        matched, norm = self.problem.levels(residual)
        power = np.abs(matched) ** 2
        focus = np.mean(np.abs(matched.sum(0)) ** 2 / np.maximum(power.sum(0), 1e-30))
        level = np.mean(power.sum(0) / norm.sum(0)) * self.observation.count / self.misfit
        return float(level), structure(residual, self.observation.seen), float(focus)

    @property
    def level(self) -> float:
        """The residual's strength at the delays and angles of the region, over its mean."""
        return max(self._colour[0], 1.0)

    @property
    def focus(self) -> float:
        """How much better than by chance the units agree on the residual, all over the region."""
        return self._colour[2]

    @property
    def structure(self) -> float:
        """How far the residual gathers on single nodes or echoes, over what noise would."""
        return max(self._colour[1], 1.0)

    @property
    def white(self) -> bool:
        """Whether the residual looks like noise."""
        scatter = SIGMAS / np.sqrt(np.count_nonzero(self.observation.seen.any(0)))
        return self._colour[0] < 1 + scatter and self.structure < WHITE_BELOW

    @property
    def error_variance(self) -> float:
        """The white noise that would disturb a matched filter as much as the residual does.

        An echo that is left adds up over the nodes, by `structure`, and over the band, by `level`.
        It cannot add up over more subcarriers than there are.
        """
        return self.noise_variance * max(
            self.level, self.structure * min(self.level, len(self.observation.csi))
        )

    @cached_property
    def prior(self) -> tuple[Real, csc_array]:
        """The errors' prior mean, and the prior's share of the normal equations."""
        known, precision = self.anchor or (np.zeros(0), 0.0)
        sizes = {e: v.size for e, v in self.unknowns.errors.items() if e in self.spread}
        own = np.repeat([self.spread[e] ** -2.0 for e in sizes], list(sizes.values()) or 0)
        half, index = self.error_variance / 2, np.arange(len(own) + 1)
        matrix = csc_array((half * own, index[:-1], index), shape=(len(own),) * 2)
        matrix = block_diag([half * precision, matrix], "csc") if len(known) else matrix
        return np.r_[known, 0 * own], matrix

    def anchoring(self, other: "Fit") -> "Fit":
        """`other`, with what this fit has learned of the instrument as its prior."""
        precision = csc_array(self.linear.radios.matrix + self.prior[1]) * (2 / self.error_variance)
        errors = dict(self.unknowns.errors)
        # Errors of the direct paths are gone with those, and leave only their uncertainty.
        for gone in [error for error in errors if error.direct]:
            own = np.repeat([e == gone for e in errors], [v.size for v in errors.values()])
            precision = eliminated(precision, 0 * own, own)[2]
            del errors[gone]
        unknowns = replace(self.unknowns, errors=errors)
        return Fit(other.problem, unknowns, {}, (unknowns.vector, csc_array(precision)))

    def polished(
        self, iterations: int = STEPS, tolerance: float = ROUGH, like: "Fit | None" = None
    ) -> "Fit":
        """Iterate until a step gains less than `tolerance` error variances.

        The variance and the priors are those of this fit, or of `like`.
        """
        if not self.count and not self.observation.los.any():
            return self
        mean, prior = (like or self).prior
        noise = (like or self).noise_variance
        enough = tolerance * (like or self).error_variance / noise

        def penalty(fit: Fit) -> tuple[float, Real]:
            pull = prior @ (errors := fit.unknowns.vector - mean)
            return fit.misfit + float(errors @ pull), pull

        best, damping = self, 1e-6
        cost, pull = penalty(self)
        for _ in range(iterations):
            linear = best.linear
            own = linear.radios.gradient(linear.residual) - pull
            while True:
                schur, block, response = linear.eliminate(prior, damping)
                scene = np.linalg.solve(schur, linear.scene_gradient - own @ response)
                errors = block(own) - response @ scene
                promised = scene @ linear.scene_gradient + errors @ own
                settled = promised * self.observation.count < NEGLIGIBLE * best.misfit
                if settled and damping < UNDAMPED:
                    return best
                trial = self.at(linear.moved(scene, errors))
                with np.errstate(all="ignore"):
                    new_cost, new_pull = penalty(trial)
                if new_cost < cost:
                    break
                damping = max(30 * damping, UNDAMPED)
                if damping > 100 or promised < enough * min(noise, best.noise_variance):
                    return best
            gained = cost - new_cost
            best, cost, pull = trial, new_cost, new_pull
            if gained < enough * min(noise, best.noise_variance) and damping < UNDAMPED:
                break
            damping = damping / 10 if gained > promised / 4 else max(10 * damping, 1e-4)
        return best

    def converged(self, iterations: int = 20) -> "Fit":
        """Polished, and again if that lowered the noise that the priors are weighed against."""
        fit = self.polished(iterations, FINE)
        stale = fit.noise_variance < self.noise_variance / 2
        return fit.polished(iterations, FINE) if stale else fit

    def relearned(self) -> "Fit":
        """With each spread set from the estimate; an error that explains nothing is dropped."""
        instrument, spread = self.problem.instrument, dict(self.spread)
        errors = self.unknowns.errors if self.anchor else instrument.centred(self.unknowns.errors)
        diagonal = self.linear.radios.diagonal + self.prior[1].diagonal()
        # A phase that nothing holds is still within about a radian, since it wraps.
        doubt = self.unknowns.split(1 / np.maximum(2 * diagonal / self.error_variance, 1))
        clocks = [error for error in (CLOCK, TIMING) if error in spread]
        for error in clocks if self.problem.phase_std is None else ():
            variance = np.mean(errors[error] ** 2)
            # What noise leaves uncertain counts too, or a spread once small could never grow.
            learned = max(float(np.sqrt(variance + doubt[error].mean())), FINEST)
            spread[error] = learned if variance < UNIFORM_BEYOND**2 else np.inf
        if others := [e for e in spread if e not in clocks and spread[e] < np.inf]:
            determined = self._determined()
            for error in others:
                # MacKay's rule, which maximises the evidence.
                spread[error] = float(np.sqrt(energy(errors[error]) / max(determined[error], 1)))
                if determined[error] < 1 or not spread[error]:
                    del spread[error]
        kept = {e: v for e, v in errors.items() if e in spread or e not in self.spread}
        other = replace(self, unknowns=replace(self.unknowns, errors=kept), spread=spread)
        if gone := dict.fromkeys({*errors} - {*kept}, self.error_variance):
            return replace(other, dropped=self.dropped | gone)
        other.__dict__["linear"] = linear = copy(self.linear)
        linear.unknowns = other.unknowns
        return self._handing_on(other)

    def _determined(self) -> dict[Error, float]:
        """How many values of each error the data fix, not the prior: a trace, by random probes."""
        prior = self.prior[1]
        probes = np.random.default_rng(0).choice([-1.0, 1.0], (prior.shape[0], 16))
        probes *= np.sqrt(prior.diagonal())[:, None]
        by_prior = (probes * self.linear.radios.solver(prior)(probes)).mean(1)
        return {e: float(v.sum()) for e, v in self.unknowns.split(1 - by_prior).items()}
