"""Levenberg-Marquardt on a fixed number of scatterers, under learned priors on the node errors."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from ..model.arrays import Real
from ..model.clocks import centred
from ..model.information import Freedom, Linearisation, centring
from ..model.noise import WHITE_BELOW, structure
from ..model.observation import Estimate, Observation, energy
from ..sync.refine import phase_spread

FINEST = 1e-3  # the least spread, in radians or nepers, that is ever learned
NOISELESS = 1e-12  # relative power below which a residual is rounding error


@dataclass(frozen=True)
class Fit:
    """An estimate with what is assumed about it."""

    observation: Observation
    estimate: Estimate
    freedom: Freedom
    phase_spread: Real
    """Prior standard deviation of each term of a node's phase; infinite when uniform."""
    gain_spread: float = 0.3
    learn_phase_spread: bool = True

    @cached_property
    def linear(self) -> Linearisation:
        return Linearisation(self.observation, self.estimate, self.freedom)

    @cached_property
    def stride(self) -> int:
        """A prime, so as not to fall in step with a comb of pilots."""
        per_group = self.freedom.node.shape[1]
        return max(p for p in (1, 5, 7, 11, 17, 29, 53, 101) if p == 1 or per_group >= 48 * p)

    @cached_property
    def curvature(self) -> Linearisation:
        """For the normal matrix, which changes so slowly over a band that a sample will do."""
        if self.stride == 1:
            return self.linear
        old, kept = self.estimate, slice(None, None, self.stride)
        phase = old.node_phase[kept]
        # Through the gains, each subcarrier kept counts for those skipped too.
        gain = np.full_like(phase, np.log(len(old.node_phase) / len(phase)) / 4)
        gain += 0 if old.node_gain is None else old.node_gain[kept]
        thin = replace(old, amplitude=old.amplitude[kept], node_phase=phase, node_gain=gain)
        return Linearisation(self.observation.at(kept), thin, self.freedom.every(self.stride))

    def deviations(self) -> tuple[Real, Real]:
        """Standard deviations of positions, (scatterer, axis), and phases, (frequency, node)."""
        position, phase = self.curvature.deviations(self.error_variance, self.prior)
        return position, np.repeat(phase, self.stride, axis=0)[: len(self.observation.csi)]

    @cached_property
    def misfit(self) -> float:
        return energy(self.linear.residual)

    @cached_property
    def unknowns(self) -> float:
        """In complex numbers, to compare with the count of measurements."""
        freedom, (count, _) = self.freedom, self.estimate.position.shape
        nodes = len(freedom.node) * freedom.node.shape[2] * (len(self.linear.sign) - 2)
        return (
            count * (freedom.axes / 2 + freedom.spectrum.shape[1]) + nodes * (1 + freedom.gains) / 2
        )

    @cached_property
    def noise_variance(self) -> float:
        count = self.observation.count
        floor = NOISELESS * energy(self.observation.csi)
        return max(self.misfit, floor) / max(count - self.unknowns, count / 4)

    @cached_property
    def structure(self) -> float:
        if self.misfit <= NOISELESS * energy(self.observation.csi):
            return 0.0
        return structure(self.linear.residual, self.observation.seen)

    @property
    def white(self) -> bool:
        """Whether the residual looks like noise."""
        return self.structure < WHITE_BELOW and (not self.structure or self.persistence < 0.1)

    @cached_property
    def error_variance(self) -> float:
        """The noise, inflated where the residual is correlated and so averages out more slowly."""
        # A room's delays leave a band about four independent stretches.
        repeats = 1 + self.persistence * len(self.observation.csi) / 4
        return self.noise_variance * max(self.structure, repeats)

    @cached_property
    def persistence(self) -> float:
        """The share of the residual that repeats on the next subcarrier, as noise does not."""
        residual = self.linear.residual
        if self.freedom.node.shape[1] == 1 or not self.misfit:
            return 0.0
        lagged = np.abs(np.einsum("kij,kij->ij", residual[1:], residual[:-1].conj()))
        power = np.einsum("kij,kij->ij", residual, residual.conj()).real
        chance = (1 + 5 / np.sqrt(power.size)) / len(residual)
        return float(np.sqrt(max(energy(lagged) / energy(power) - chance, 0)))

    @classmethod
    def of(cls, observation: Observation, estimate: Estimate, freedom: Freedom) -> "Fit":
        """Take up any method's estimate, with the priors that its node errors suggest."""
        shape = len(observation.csi), len(estimate.position)
        estimate = replace(estimate, amplitude=np.broadcast_to(estimate.amplitude, shape))
        freedom = replace(freedom, gains=estimate.node_gain is not None)
        spread = np.full(freedom.node.shape[2], np.inf)
        return cls(observation, estimate, freedom, spread).relearned()

    def knowing(self, phase_std: float | None) -> "Fit":
        """With the prior spread of a link's phase fixed, unless it is None."""
        if phase_std is None:
            return self
        spread = np.full_like(self.phase_spread, max(phase_std / np.sqrt(2), FINEST))
        return self.assuming(phase_spread=spread, learn_phase_spread=False)

    def errors(self, estimate: Estimate) -> Real:
        """The node errors that the priors bear on, (kind, group, term, node)."""
        kinds = [centred(self.freedom.terms(estimate.node_phase), self.linear.n_tx)]
        if self.freedom.gains:
            gain = 0 * estimate.node_phase if estimate.node_gain is None else estimate.node_gain
            kinds.append(self.freedom.terms(gain) * self.linear.sign)
        return np.stack(kinds)

    @cached_property
    def prior(self) -> Real:
        """The priors' share of the normal equations, (kind, 1, term × node, term × node)."""
        nodes, terms = len(self.linear.sign), len(self.phase_spread)
        kinds: list[Real] = [
            np.kron(np.diag(self.phase_spread**-2.0), centring(self.linear.n_tx, nodes))
        ]
        if self.freedom.gains:
            kinds.append(np.eye(terms * nodes) / self.gain_spread**2)
        return self.error_variance / 2 * np.stack(kinds)[:, None]

    def polished(self, iterations: int, tolerance: float = 0.5) -> "Fit":
        """Iterate until a step gains less than `tolerance` noise variances."""
        if not len(self.estimate.position) and not self.estimate.direct_scale:
            return self

        def penalty(estimate: Estimate) -> tuple[float, Real]:
            errors = self.errors(estimate)
            errors = errors.reshape(*errors.shape[:2], -1)
            pull = np.matvec(self.prior, errors)
            return float(np.vdot(errors, pull)), pull

        best, damping = self, 1e-6
        cost, pull = penalty(self.estimate)
        cost += self.misfit
        for _ in range(iterations):
            linear = best.linear
            node_gradient = linear.node_gradient(self.freedom.gains) - pull
            while True:
                schur, inverse, response = best.curvature.eliminate(self.prior, damping)
                gradient = linear.scene_gradient - np.tensordot(node_gradient, response, 3)
                scene = np.linalg.solve(schur, gradient)
                nodes = np.matvec(inverse, node_gradient) - response @ scene
                promised = scene @ linear.scene_gradient + np.vdot(nodes, node_gradient)
                trial = replace(self, estimate=linear.moved(scene, nodes))
                new_cost, new_pull = penalty(trial.estimate)
                with np.errstate(over="ignore", invalid="ignore"):
                    new_cost += trial.misfit
                if new_cost < cost:
                    break
                damping = max(30 * damping, 1e-3)
                if damping > 100 or promised < tolerance * best.noise_variance:
                    return best
            gained = cost - new_cost
            best, cost, pull = trial, new_cost, new_pull
            if gained < tolerance * best.noise_variance and damping < 1e-3:
                break
            damping = damping / 10 if gained > promised / 4 else max(10 * damping, 1e-4)
        return best

    def converged(self, iterations: int = 20) -> "Fit":
        """Polished, and again if that lowered the noise that the priors are weighed against."""
        fit = self.polished(iterations)
        return fit.polished(iterations) if fit.noise_variance < self.noise_variance / 2 else fit

    def relearned(self) -> "Fit":
        """With the spreads of the node errors set from the estimate, as in EM."""
        errors, n_tx = self.errors(self.estimate), self.linear.n_tx
        # What noise leaves uncertain counts too, or a spread once small could never grow again.
        curvature = np.diagonal(self.curvature.node_matrix + self.prior, axis1=-2, axis2=-1)
        doubt = self.error_variance / 2 / np.maximum(curvature, self.error_variance / 2)
        doubt = doubt.reshape(errors.shape).mean((1, 3))
        spread, gain_spread = self.phase_spread, self.gain_spread
        if self.learn_phase_spread:
            fitted = [phase_spread(term, n_tx) for term in errors[0].swapaxes(0, 1)]
            spread = np.maximum(np.sqrt(np.square(fitted) + doubt[0]), FINEST)
        if self.freedom.gains:
            gain_spread = max(np.sqrt(np.mean(errors[1] ** 2) + doubt[1].mean()), FINEST)
        return self.assuming(phase_spread=spread, gain_spread=gain_spread)

    def assuming(self, **priors: Real | float) -> "Fit":
        """With other priors, keeping the work that does not depend on them."""
        other = replace(self, **priors)  # type: ignore[arg-type]
        other.__dict__.update({k: v for k, v in self.__dict__.items() if k in _PRIOR_FREE})
        return other


_PRIOR_FREE = {"linear", "curvature", "misfit", "noise_variance", "structure", "persistence"}
