"""Cross-validation: each link as it is predicted by a fit that did not use it."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.special import chdtrc

from ...model.arrays import Complex, Index, Mask, Real
from ...model.observation import per_link
from ...model.propagation import direct_paths
from ...radios.instrument import CLOCK, SURVEY
from ...radios.normal import inverse_root, summing
from .echo_model import Predictions
from .fit import Fit
from .levenberg_marquardt import polished

FOLDS = 4
PAIRS_PER_UNKNOWN = 2  # pairs of radios that leave one to check each fitted place and clock


def jackknife(estimates: list[Real]) -> Real:
    """Return the variance of an estimate, from its values in the fits that left links out."""
    return (len(estimates) - 1) * np.var(estimates, axis=0)


@dataclass(frozen=True, eq=False)
class CrossValidation:
    """A fit, and how well it predicts a quarter of the links from the others.

    Attributes:
        fit: the fit to all links.
        refit: False lets the fit stand in for the four fits that each leave links out. That is
            for a scene beyond doubt, and only the clocks can then be judged.
    """

    fit: Fit
    refit: bool = True

    @cached_property
    def group(self) -> Index:
        """A label for each link, equal for those that are left out together, shape (tx, rx)."""
        pair = self.fit.observation.network.pair
        if np.ptp(pair[0]) and np.ptp(pair[:, 0]):
            return pair
        # A side's only radio is in every pair, and the clocks need each of those.
        return np.arange(pair.size).reshape(pair.shape)

    @cached_property
    def refits(self) -> list[tuple[Mask, Fit]]:
        """Each quarter of the links, with the estimate from the others as a fit to all links."""
        fit, refits = self.fit, []
        sender, receiver = np.divmod(self.group, len(np.unique(self.group[0])))
        fold = (sender + receiver) % FOLDS
        for out in (fold == index for index in np.unique(fold) if self.refit):
            rest = polished(fit.on(fit.problem.measured.only(~out)), like=fit)
            refits.append((out, fit.at(rest.unknowns)))
        return refits

    @cached_property
    def predictions(self) -> Predictions:
        """The predictions of the four fits, put together."""
        fit, pair = self.fit, self.fit.observation.network.pair
        if not self.refit:
            return Predictions(fit.linear.model, np.zeros(0), np.zeros(0), self.group)
        model, echoes = np.zeros_like(fit.linear.model), np.zeros_like(fit.linear.echoes)
        pair_energy = np.zeros((pair.max() + 1, fit.count))
        for out, other in self.refits:
            whole = other.at(other.unknowns)  # a copy, so that its large arrays are not kept
            model[:, out] = whole.linear.model[:, out]
            echoes[:, out] = whole.linear.echoes[:, out]
            pair_energy[pair[out]] = fit.echo_model.pair_energy(whole)[pair[out]]
        return Predictions(model, echoes, pair_energy, self.group)

    @cached_property
    def residual(self) -> Complex:
        """The data less the predictions."""
        return self.fit.linear.data - self.predictions.model

    @cached_property
    def by_clocks(self) -> Complex:
        """The predictions less any echo that has a phase of its own, which would suit any clock."""
        model, echoes = self.predictions[:2]
        return model if self.fit.echo_model.needs_clocks else model - echoes.sum(-1)

    def _passed_over(self) -> Complex:
        """Return the direct paths of the links that other clocks would have picked as open."""
        linear, observation = self.fit.linear, self.fit.observation
        others = observation.seen.any(0) & ~observation.los
        paths = direct_paths(linear.network, others) * linear.factor * linear.lobes
        paths *= self.fit.unknowns.direct_scale
        matched = per_link(paths, linear.data - self.by_clocks)
        return paths * (abs(matched) > per_link(paths, paths).real / 2)

    def _correlation(self, model: Complex) -> Complex:
        """Return a channel's correlation with the data, for each group of links that has both."""
        data, add = self.fit.linear.data, summing(self.group)
        cross, *powers = (
            add @ per_link(a, b).ravel() for a, b in ((model, data), (model, model), (data, data))
        )
        norm = np.sqrt(np.prod(powers, axis=0).real)
        return cross[norm > 0] / norm[norm > 0]

    @cached_property
    def agreement(self) -> float:
        """The predictions' mean correlation with the data, which is 1 if they are perfect."""
        correlation = self._correlation(self.predictions.model)
        return float(correlation.real.sum() / max(len(correlation), 1))

    def can_test_the_survey(self, links: Mask) -> bool:
        """Return whether these links join enough pairs of radios to check places and clocks."""
        network = self.fit.linear.network
        unknowns = (network.radio.max() + 1) * (1 + network.nodes.shape[1])
        return bool(len(np.unique(network.pair[links])) >= PAIRS_PER_UNKNOWN * unknowns)

    def chance_of_clocks(self, picked: bool = False) -> float:
        """Return the probability that random clocks would predict the phases as well.

        With `picked`, the open links were chosen for being in phase with their direct paths. Any
        clocks find half of the links so, and the other half must then count too.
        """
        fit = self.fit
        links = np.asarray((fit.observation.seen if picked else fit.linear.known).any(0))
        correlation = self._correlation(self.by_clocks + (self._passed_over() if picked else 0))
        total, size = correlation.real.sum(), np.linalg.norm(correlation) or 1.0
        # The search for them saw every link, so each clock counts as a degree of freedom. So do the
        # radios' places, unless pairs are too few to test those, which the error bars then show.
        errors = fit.unknowns.errors
        freedom = max(np.size(errors.get(CLOCK, 0)) - 1, 1)
        if SURVEY in errors and self.can_test_the_survey(links):
            # A place far from the stated one was the best of many peaks, which counts for more.
            turn = fit.linear.network.wavenumber.mean() * errors[SURVEY]
            freedom += np.sum(1 + np.log1p(turn**2))
        return float(chdtrc(freedom, 2 * (max(total, 0) / size) ** 2))

    def position_variances(self) -> tuple[Real, Real]:
        """Return two estimates of the positions' variances in m², if the radios were known.

        Returns:
            The sandwich estimate, from how the units scatter, and the one from the residual's
            size alone. Each has the shape (scatterer, axis).
        """
        fit, linear, axes = self.fit, self.fit.linear, self.fit.problem.region.axes
        products = np.einsum("kijc,kij->ijc", linear.scene, self.residual.conj())
        scores = linear.real(fit.problem.by_unit(products))
        root = inverse_root(linear.scene_matrix)
        inverse = root @ root[: axes * fit.count].T
        sandwich = ((scores @ inverse) ** 2).sum(0).reshape(axes, fit.count).T
        plain = np.diag(inverse).reshape(axes, fit.count).T
        return sandwich * fit.colour.structure, plain * fit.error_variance / 2
