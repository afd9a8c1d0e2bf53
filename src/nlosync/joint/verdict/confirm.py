"""The test of a scatterer: does it predict links that the fit did not use?

A quarter of the links is held out in turn, and the rest is fitted again. A real scatterer then has
its predicted echo in the held-out links, and they agree on it more than they scatter.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import special

from ...model.arrays import Complex, Index, Real
from ...model.observation import per_link
from ...radios.instrument import CLOCK
from ...radios.normal import inverse_root, summing
from ..fit.fit import Fit
from ..search.objective import pair_significance

FOLDS = 4


@dataclass(frozen=True, eq=False)
class HeldOut:
    """On each link, the predictions of the fit that left it out."""

    fit: Fit
    group: Index
    """Equal for the links that are held out together, (tx, rx)."""
    model: Complex
    echoes: Complex
    """Each scatterer's part of `model`, (frequency, tx, rx, scatterer)."""
    power: Real
    """Where powers are added, the energy that each pair gives each scatterer."""

    @classmethod
    def of(cls, fit: Fit, foregone: bool = False) -> "HeldOut":
        """If the outcome is `foregone`, the fit stands in for its refits, for the clocks alone."""
        network, observation = fit.observation.network, fit.problem.measured
        group = network.pair
        if not (np.ptp(group[0]) and np.ptp(group[:, 0])):
            # A side's only radio is in every pair, and the clocks need each of those.
            group = np.arange(group.size).reshape(group.shape)
        fold = np.add(*np.divmod(group, len(np.unique(group[0])))) % FOLDS
        if foregone:
            return cls(fit, group, fit.linear.model, np.zeros(0), np.zeros(0))
        model, echoes = np.zeros_like(fit.linear.model), np.zeros_like(fit.linear.echoes)
        power = np.zeros((network.pair.max() + 1, fit.count))
        for index in np.unique(fold):
            out = fold == index
            rest = fit.on(observation.only(~out))
            whole = fit.at(rest.polished(like=fit).unknowns)
            model[:, out], echoes[:, out] = whole.linear.model[:, out], whole.linear.echoes[:, out]
            if fit.unknowns.pairwise:
                power[network.pair[out]] = pair_significance(whole)[network.pair[out]]
        return cls(fit, group, model, echoes, power)

    @cached_property
    def residual(self) -> Complex:
        return self.fit.linear.data - self.model

    def chance(self, tries: float) -> Real:
        """For each scatterer, the probability of so much agreement at one place that is empty.

        `tries` counts the places that the search could have chosen.
        """
        fit, problem = self.fit, self.fit.problem
        if fit.unknowns.pairwise:
            return self._chance_of_powers()
        # Under the hypothesis that the place is empty, its echo is part of what is left.
        loudness = problem.by_unit((np.abs(self.residual[..., None] + self.echoes) ** 2).sum(0))
        # The louder half of the units is turned down, so that no few can decide alone.
        usual = np.median(loudness[loudness.any(1)], axis=0)
        weight = usual / np.maximum(loudness, usual)
        expected = weight * problem.by_unit((np.abs(self.echoes) ** 2).sum(0))
        excess = weight * problem.by_unit(per_link(self.echoes, self.residual[..., None]))
        total, units = np.maximum(expected.sum(0), 1e-150), np.count_nonzero(expected, axis=0)
        share, noise = excess.real.sum(0) / total, fit.noise_variance * (weight * expected).sum(0)
        scatter = (np.abs(excess - share * expected) ** 2).sum(0)
        # Scatterers that a unit cannot tell apart use up its evidence: each by its unknowns, and
        # by having been the best of many places on all links, which flattered the scatter.
        alike = fit.overlap.sum(1)
        left = np.maximum(units - alike * (1 + problem.region.axes / 2), 0.5)
        flattered = np.exp(np.minimum(np.log(tries) * (alike - 1) / left, 100))
        variance = (
            np.maximum(noise, scatter) * max(fit.colour.structure, fit.colour.focus) * flattered
        )
        # Interference comes along each radio's own paths, so it has few degrees of freedom.
        radios = len(np.unique(self.group[0])) + len(np.unique(self.group[:, 0]))
        freedom = np.minimum(2 * left, radios)
        # Every sample tells the variance of noise.
        freedom[fit.white & (scatter < 2 * noise)] = fit.observation.count - fit.fitted
        return special.stdtr(np.maximum(freedom, 1), -(1 + share) * total / np.sqrt(variance / 2))

    def _chance_of_powers(self) -> Real:
        """With no phase to predict, the place must hold more power than others do in each pair."""
        fit, contrast = self.fit, []
        # A pair with one antenna has so few cells that the other scatterers may have emptied them.
        paths = 2 if fit.problem.instrument.arrays else 1
        for power, echo in zip(self.power.T, np.moveaxis(self.echoes, -1, 0), strict=True):
            rest = self.residual if paths > 1 else self.residual + self.echoes.sum(-1) - echo
            level, norm = fit.problem.levels(rest * fit.linear.undo)
            around = (np.abs(level[heard := norm.any(1)]) ** 2 / norm[heard]).mean(1)
            contrast.append(power[heard] / np.maximum(around, fit.noise_variance))
        # The contrast is an F-ratio. If the place is empty, and the interference comes by as few
        # paths as it can, this function of it is exponential.
        evidence = paths * np.log1p(np.array(contrast) / paths)
        # The pairs that share a radio share its surroundings, so only the radios count as many.
        radios = min(fit.observation.network.radio.max() + 1, evidence.shape[1])
        return special.gammaincc(radios, radios * evidence.mean(1))

    @cached_property
    def correlation(self) -> Complex:
        """Of the whole prediction with the data, for each group of links that has both."""
        data, add = self.fit.linear.data, summing(self.group)
        cross, *powers = (
            add @ per_link(a, b).ravel()
            for a, b in ((self.model, data), (self.model, self.model), (data, data))
        )
        norm = np.sqrt(np.prod(powers, axis=0).real)
        return cross[norm > 0] / norm[norm > 0]

    def chance_of_clocks(self) -> float:
        """The probability that random clocks would predict the held-out phases as well."""
        sums, size = self.correlation.real.sum(), np.linalg.norm(self.correlation) or 1.0
        # The search for them saw every link, so each clock counts as a degree of freedom.
        clocks = max(np.size(self.fit.unknowns.errors.get(CLOCK, 0)) - 1, 1)
        return float(special.chdtrc(clocks, 2 * (max(sums, 0) / size) ** 2))

    def scatter(self) -> tuple[Real, Real]:
        """Variances of the positions for known radios: from the units' scatter, and from noise."""
        fit, linear = self.fit, self.fit.linear
        scores = linear.real(
            fit.problem.by_unit(np.einsum("kijc,kij->ijc", linear.scene, self.residual.conj()))
        )
        root = inverse_root(linear.scene_matrix)
        inverse = root @ root[: fit.problem.region.axes * fit.count].T
        shape = fit.problem.region.axes, fit.count
        scatter = ((scores @ inverse) ** 2).sum(0).reshape(shape).T * fit.colour.structure
        return scatter, np.diag(inverse).reshape(shape).T * fit.error_variance / 2
