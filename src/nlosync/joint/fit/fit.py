"""One estimate, and the statistics that follow from it."""

from functools import cached_property

import numpy as np
from scipy.sparse import csc_array

from ...model.arrays import TINY_DOUBLE, Real
from ...model.band import sample
from ...model.observation import Observation, energy, fit_scale
from ...radios.instrument import CLOCK, PACKET, PACKET_TIMING, TIMING, Errors
from .echo_model import EchoModel
from .information import Bound, Linearisation
from .noise import Colour
from .priors import Anchor, Priors
from .problem import Problem
from .unknowns import Unknowns

NOISELESS = 1e-12  # relative power below which a residual is rounding error
# Of a million places, the highest sidelobe of n links has ln(10⁶) / n of the peak's energy.
# A few scatterers add theirs, and one beside a node leaves only a part of the links any say.
FEW_UNITS = 200
WIDE_TERMS = 10  # Legendre polynomials of a reflectivity, on lone subcarriers of a wide band
SAMPLED_UNITS = 61  # units that stand for all; a prime does not fall into step with the nodes
ALIKE = 0.25  # the overlap from which one scatterer can stand in for part of another
ROUNDNESS = 2e-3  # cost per unit of the patterns' energy; a scatterer must explain about 3 % of it
LEAST_FREEDOM = 1 / 4  # the share of the data that the priors keep any fit from using up


class Fit:
    """An estimate for a problem, with what is assumed about the radios' errors.

    It never changes. Whatever follows from it is worked out on first use, and then kept.
    """

    def __init__(self, problem: Problem, unknowns: Unknowns, priors: Priors):
        self.problem, self.unknowns, self.priors = problem, unknowns, priors

    @classmethod
    def starting(cls, problem: Problem, clocks: Errors, spread: float = np.inf) -> "Fit":
        """Return a fit with no scatterer yet. `spread` is that of the clocks, in radians."""
        instrument, observation = problem.instrument, problem.observation
        network = observation.network
        # No real object reflects alike over a wide band, and lone subcarriers must show how.
        terms = min(instrument.stretches, WIDE_TERMS) if network.wide else 1
        path = observation.direct * instrument.factor(clocks, network.frequency) * observation.root
        unknowns = Unknowns(
            position=network.tx[:0],
            order=np.zeros(0, int),
            reflectivity=np.zeros((terms, 0), complex),
            direct_scale=fit_scale(path, observation.csi * observation.root),
            errors=instrument.centred(clocks),
        )
        return cls(problem, unknowns, Priors.starting(clocks, spread, problem.phase_std))

    def at(self, unknowns: Unknowns) -> "Fit":
        """Return another estimate for the same problem, under the same priors."""
        return Fit(self.problem, unknowns, self.priors)

    def on(self, observation: Observation) -> "Fit":
        """Return the same estimate for other data."""
        return Fit(self.problem.on(observation), self.unknowns, self.priors)

    def weighted(self, weight: Real | None) -> "Fit":
        """Return the same estimate with other weights on the units."""
        return Fit(self.problem.weighted(weight), self.unknowns, self.priors)

    def with_equivalent(self, unknowns: Unknowns, priors: Priors) -> "Fit":
        """Return a fit for unknowns that predict the same channel, and reuse that channel."""
        other = Fit(self.problem, unknowns, priors)
        other.linear = self.linear.with_equivalent(unknowns)
        other.colour = self.colour
        return other

    @property
    def observation(self) -> Observation:
        """The data, with the units' weights."""
        return self.problem.observation

    @property
    def echo_model(self) -> "EchoModel[Fit]":
        """How the echoes of different units are related."""
        return self.problem.echo_model

    @property
    def anchor(self) -> Anchor | None:
        """The prior that a calibration gave the radios' errors, if there was one."""
        return self.priors.anchor

    @property
    def count(self) -> int:
        """The number of scatterers."""
        return len(self.unknowns.position)

    @property
    def has_known_paths(self) -> bool:
        """Whether direct paths or walls join the radios, without any scatterer."""
        return bool(self.unknowns.walls or self.observation.los.any())

    @property
    def terms(self) -> int:
        """The number of complex values that describe one scatterer's reflectivity."""
        return self.echo_model.terms(self)

    @property
    def packets(self) -> bool:
        """Whether each pair of radios has clocks of its own."""
        return PACKET in self.unknowns.errors

    @property
    def few_units(self) -> bool:
        """Whether the units are so few that a sidelobe can rival a peak."""
        return bool(self.problem.unit.max() < FEW_UNITS)

    def linearised(self, observation: Observation) -> Linearisation:
        """Return this estimate's channel for any data, such as other subcarriers."""
        problem = self.problem
        return self.echo_model.linearisation(
            observation, problem.instrument, self.unknowns, problem.region.axes
        )

    @cached_property
    def linear(self) -> Linearisation:
        """The predicted channel and its derivatives."""
        return self.linearised(self.observation)

    @cached_property
    def misfit(self) -> float:
        """The energy of the residual."""
        return energy(self.linear.residual)

    @cached_property
    def significance(self) -> Real:
        """The energy that is lost with each scatterer's highest harmonic."""
        return self.echo_model.significance(self)

    @property
    def strength(self) -> Real:
        """The energy that is lost with each scatterer, or that it has if it has a pattern."""
        return np.where(self.unknowns.order, self.linear.power, self.significance)

    @cached_property
    def overlap(self) -> Real:
        """The squared correlation of two scatterers' echoes within a unit, on average."""
        unit = self.problem.unit
        live = np.unique(unit[self.observation.seen.any(0)])
        chosen = live[sample(len(live), SAMPLED_UNITS)]
        total = np.zeros((self.count, self.count))
        for label in chosen:
            atoms = np.concatenate(self.linear.atoms[:, unit == label])
            atoms = atoms / np.linalg.norm(atoms, axis=0)
            total += np.abs(atoms.conj().T @ atoms) ** 2
        return total / len(chosen)

    @cached_property
    def correlation(self) -> Real:
        """The size of the correlation of two scatterers' echoes, over all links together."""
        atoms = self.linear.atoms.reshape(self.linear.data.size, self.count)
        gram = np.abs(atoms.conj().T @ atoms)
        size = np.sqrt(np.diag(gram)) + TINY_DOUBLE
        return gram / size / size[:, None]

    @cached_property
    def fitted(self) -> float:
        """The number of unknowns in the scene and the clocks. A real one counts a half."""
        errors, stretches = self.unknowns.errors, self.problem.instrument.stretches
        clocks = sum(errors[e].size for e in (CLOCK, TIMING, PACKET, PACKET_TIMING) if e in errors)
        scene = self.count * self.problem.region.axes / 2
        scene += self.terms * self.unknowns.reflectivity.shape[1]
        scene += len(self.unknowns.walls) + self.unknowns.walls.normal.size / 2
        return scene + max(clocks - 2 * stretches, 0) / 2

    @cached_property
    def rounding(self) -> float:
        """The misfit that rounding alone would leave.

        Measurements are scaled to about 1, and a background may leave nothing at all of them.
        """
        return NOISELESS * max(energy(self.linear.data), 1)

    @cached_property
    def noise_variance(self) -> float:
        """The variance of the residual, as if it were white."""
        count = self.observation.count
        freedom = max(count - self.fitted, LEAST_FREEDOM * count, 1)
        return max(self.misfit, self.rounding) / freedom

    @cached_property
    def colour(self) -> Colour:
        """How the residual differs from white noise."""
        if self.misfit <= self.rounding:
            return Colour()
        residual = self.linear.residual * self.linear.undo
        return Colour.of(residual, self.observation, *self.problem.levels(residual))

    @property
    def white(self) -> bool:
        """Whether the residual looks like white noise."""
        return self.colour.white

    @property
    def error_variance(self) -> float:
        """The white noise that would disturb a matched filter as much as the residual does.

        An echo that is left adds up over the nodes, by `structure`, and over the band, by `level`.
        It cannot add up over more subcarriers than there are.
        """
        level, structure = self.colour.level, self.colour.structure
        return self.noise_variance * max(level, structure * min(level, len(self.observation.csi)))

    @cached_property
    def model_error(self) -> float:
        """The least variance of a matched filter, given that no real object is a cylinder."""
        return ROUNDNESS * self.linear.mode_power[:, self.linear.mode != 0].sum()

    @cached_property
    def _prior(self) -> tuple[Real, csc_array]:
        return self.priors.normal_equations(self.unknowns.errors, self.error_variance)

    @property
    def prior_mean(self) -> Real:
        """The prior mean of the radios' errors, in one row."""
        return self._prior[0]

    @property
    def prior_matrix(self) -> csc_array:
        """What the priors add to the radios' block of the normal equations."""
        return self._prior[1]

    @cached_property
    def penalty(self) -> float:
        """Minus the logarithm of the errors' prior density, up to a constant."""
        errors = self.unknowns.vector - self.prior_mean
        return float(errors @ (self.prior_matrix @ errors)) / self.error_variance

    @cached_property
    def bound(self) -> Bound:
        """The Cramér-Rao bound at this estimate."""
        return Bound(self.linear, self.prior_matrix)
