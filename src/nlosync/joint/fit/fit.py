"""Levenberg-Marquardt on a fixed number of scatterers, under learned priors on the errors."""

from copy import copy
from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np
from scipy.sparse import block_diag, csc_array
from scipy.special import gammainccinv

from ...model.arrays import Real
from ...model.band import sample
from ...model.observation import Observation, energy, fit_scale
from ...paper.phases import UNIFORM_BEYOND
from ...radios.instrument import CLOCK, PACKET, PACKET_TIMING, TIMING, Error, Errors
from ...radios.normal import eliminated
from .channel import Unknowns
from .information import Bound, Linearisation
from .noise import Colour
from .problem import Problem

FINEST = 1e-3  # the least spread of the clocks, in radians, that is ever learned
NOISELESS = 1e-12  # relative power below which a residual is rounding error
STEPS = 6  # for a proposal, which starts within an eighth of a pixel of its place
ROUGH = 10  # error variances that a step must gain, which is about half of what a scatterer must
FINE = 0.1  # the same for the estimate that is reported
UNDAMPED = 1e-3  # under this damping a step is Gauss-Newton's, and a small gain means convergence
# Of a million places, the highest sidelobe of n links has ln(10⁶) / n of the peak's energy.
# A few scatterers add theirs, and one beside a node leaves only a part of the links any say.
FEW_LINKS = 200
WIDE_TERMS = 10  # Legendre polynomials of a reflectivity, on lone subcarriers of a wide band
SAMPLED = 61  # units that stand for all; a prime does not fall into step with the nodes
ROUNDNESS = 2e-3  # of the patterns' energy, so that a scatterer must explain about 3 % of that
OUTLIER = 1e-3  # the chance that noise alone gets some unit turned down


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
            np.zeros(0, int),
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

    def on(self, observation: Observation) -> "Fit":
        return replace(self, problem=replace(self.problem, measured=observation))

    def reweighted(self) -> "Fit":
        """With each unit turned down to the loudest interference that chance could give any."""
        problem, old = self.problem, 1.0 if self.problem.weight is None else self.problem.weight
        if self.white and problem.weight is None:
            return self
        # In power, a unit's echo errs in proportion to its size, so no unit may be loud at all.
        linear, pairwise = self.linear, self.unknowns.pairwise
        left = linear.data - linear.still if pairwise else linear.residual
        parts = (np.abs(left) ** 2).sum(0), problem.measured.seen.sum(0)
        misfit, count = problem.by_unit(np.stack(parts, axis=-1)).T
        power, live = misfit / old / np.maximum(count, 1), count > 0
        # Echoes gather in a unit's few cells of delay and angle, and scatter as those few do.
        cells = max(self.observation.count / live.sum() / self.colour.level, 1)
        loudest, usual = gammainccinv(cells, [OUTLIER / live.sum(), 0.5])
        limit = max(np.median(power[live]) * (1 if pairwise else loudest / usual), self._rounding)
        weight = limit / np.maximum(power, limit)
        if np.abs(np.log(weight / old)).max() < np.log(2):
            return self
        return replace(self, problem=problem.weighted(weight if weight.min() < 1 / 2 else None))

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
        scene = self.count * self.problem.region.axes / 2
        scene += self.terms * self.unknowns.reflectivity.shape[1]
        return scene + max(clocks - 2 * stretches, 0) / 2

    @cached_property
    def noise_variance(self) -> float:
        """Of the residual, as if it were white. Priors keep a fit from using up all the data."""
        count = self.observation.count
        return max(self.misfit, self._rounding) / max(count - self.fitted, count / 4, 1)

    @cached_property
    def _rounding(self) -> float:
        """Measurements are scaled to about 1, and a background may leave nothing at all of them."""
        return NOISELESS * max(energy(self.linear.data), 1)

    @cached_property
    def colour(self) -> Colour:
        if self.misfit <= self._rounding:
            return Colour()
        residual = self.linear.residual * self.linear.undo
        return Colour.of(residual, self.observation, *self.problem.levels(residual))

    @property
    def white(self) -> bool:
        return self.colour.white

    @property
    def error_variance(self) -> float:
        """The white noise that would disturb a matched filter as much as the residual does.

        An echo that is left adds up over the nodes, by `structure`, and over the band, by `level`.
        It cannot add up over more subcarriers than there are.
        """
        level, structure, *_ = self.colour
        return self.noise_variance * max(level, structure * min(level, len(self.observation.csi)))

    @cached_property
    def model_error(self) -> float:
        """The least variance of a matched filter, where cylinders stand for extended objects."""
        return ROUNDNESS * self.linear.mode_power[:, self.linear.mode != 0].sum()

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

    @cached_property
    def penalty(self) -> float:
        """Minus the logarithm of the errors' prior."""
        errors = self.unknowns.vector - self.prior[0]
        return float(errors @ (self.prior[1] @ errors)) / self.error_variance

    @cached_property
    def bound(self) -> Bound:
        return Bound(self.linear, self.prior[1])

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

    def polished(self, tolerance: float = ROUGH, like: "Fit | None" = None) -> "Fit":
        """Iterate until a step gains less than `tolerance` error variances.

        The priors are those of this fit, or of `like`. They yield as the residual falls.
        """
        if not self.count and not self.observation.los.any():
            return self
        # Free phases let a scene slide, and a gain within the error of its model is no reason to.
        slack = 0.0 if like or self.white else self.model_error
        like, best, damping = like or self, self, 1e-6
        mean, dispersion = like.prior[0], like.error_variance / like.noise_variance
        for _ in range(STEPS if tolerance == ROUGH else 5 * STEPS):
            noise = min(like.noise_variance, best.noise_variance)
            prior = like.prior[1] * (noise / like.noise_variance)
            # A step that gains little is the last; one that promises next to nothing is not made.
            little = tolerance * max(dispersion * noise, like.model_error)
            nothing = max(min(tolerance, FINE) * noise, min(slack, best.misfit / 10))
            linear, errors = best.linear, best.unknowns.vector - mean
            cost = best.misfit + errors @ (pull := prior @ errors)
            own = linear.radios.gradient(linear.residual) - pull
            while True:
                schur, block, response = linear.eliminate(prior, damping)
                scene = np.linalg.solve(schur, linear.scene_gradient - own @ response)
                step = block(own) - response @ scene
                promised = scene @ linear.scene_gradient + step @ own
                if promised < nothing and damping < UNDAMPED:
                    return best
                trial = self.at(linear.moved(scene, step))
                with np.errstate(all="ignore"):
                    gained = cost - trial.misfit - (errors + step) @ (prior @ (errors + step))
                if gained > 0:
                    break
                damping = max(30 * damping, UNDAMPED)
                if damping > 100 or promised < little:
                    return best
            best = trial
            if gained < little and damping < UNDAMPED:
                break
            damping = damping / 10 if gained > promised / 4 else max(10 * damping, 1e-4)
        return best

    def converged(self) -> "Fit":
        return self.polished(FINE)

    def relearned(self) -> "Fit":
        """With each spread set from the estimate; an error that explains nothing is dropped."""
        instrument, spread = self.problem.instrument, dict(self.spread)
        errors = self.unknowns.errors if self.anchor else instrument.centred(self.unknowns.errors)
        diagonal = self.linear.radios.diagonal + self.prior[1].diagonal()
        # A phase that nothing holds is still within about a radian, since it wraps.
        doubt = self.unknowns.split(1 / np.maximum(2 * diagonal / self.error_variance, 1))
        for error, old in self.spread.items():
            values, unsure = errors[error], doubt[error]
            if error in (CLOCK, TIMING) and self.problem.phase_std is None:
                # What noise leaves uncertain counts too, or a spread once small could never grow.
                learned = max(float(np.sqrt(np.mean(values**2 + unsure))), FINEST)
                spread[error] = learned if np.mean(values**2) < UNIFORM_BEYOND**2 else np.inf
            elif error not in (CLOCK, TIMING) and old < np.inf:
                # MacKay's rule counts the values that the data fix, and not the prior.
                determined = np.sum(1 - unsure / old**2)
                spread[error] = float(np.sqrt(energy(values) / max(determined, 1)))
                if determined < 1 or not spread[error]:
                    del spread[error]
        kept = {e: v for e, v in errors.items() if e in spread or e not in self.spread}
        other = replace(self, unknowns=replace(self.unknowns, errors=kept), spread=spread)
        if gone := dict.fromkeys({*errors} - {*kept}, self.error_variance):
            return replace(other, dropped=self.dropped | gone)
        # The channel is the same, so nothing that follows from it is worked out again.
        other.__dict__.update(linear=copy(self.linear), colour=self.colour)
        other.linear.unknowns = other.unknowns
        return other
