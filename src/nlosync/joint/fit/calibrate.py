"""Finding out what is wrong with the radios: an error is fitted once a score test calls for it."""

from collections.abc import Collection, Iterator
from dataclasses import replace
from typing import NamedTuple

import numpy as np
from scipy.special import chdtri

from ...model.arrays import Complex
from ...model.observation import per_link
from ...radios.instrument import CLOCK, LINK_GAIN, SURVEY, Error, Errors
from ...radios.survey import survey
from .fit import Fit
from .learning import adjusted
from .levenberg_marquardt import polished

NEEDLESS = 1e-4  # the chance that an error which is not there is fitted all the same
MOST_ADDITIONS = 8  # a bound on the time, as the next call goes on from there
RETRY_FACTOR = 2  # the factor by which the variance must fall before a dropped error is retested
SURVEY_SPREADS = 1 / 8, 1 / 4  # wavelengths: the sizes of a survey's error that are searched
FREE_DAMPING = 1e-4  # keeps a fit of errors without their priors finite


class _Call(NamedTuple):
    """What a score test says of an error that passes it.

    Attributes:
        excess: the statistic over its threshold.
        spread: the standard deviation that the error would need to give that statistic.
    """

    excess: float
    spread: float


def calibrated(fit: Fit, among: Collection[Error] | None = None) -> Fit:
    """Add each error that the data call for, and fit it. If there is none, return `fit` itself.

    Only the errors in `among` are tested, or with None all that the instrument can have.
    """
    for _ in range(MOST_ADDITIONS):
        calls = _score_tests(fit, _candidates(fit, among))
        if not calls:
            break
        # Once to learn how large the new errors are, and once more to fit with that.
        before, fit = fit, adjusted(adjusted(_with_errors(fit, calls)))
        if before.misfit - fit.misfit < fit.error_variance:
            break
    return fit


def _candidates(fit: Fit, among: Collection[Error] | None) -> list[Error]:
    """Return the errors that are not being fitted, and could be."""
    among = fit.problem.instrument.possible(bool(fit.unknowns.walls)) if among is None else among
    errors = [e for e in fit.echo_model.testable(among) if e not in fit.unknowns.errors]
    dropped = fit.priors.dropped
    errors = [e for e in errors if dropped.get(e, np.inf) > RETRY_FACTOR * fit.error_variance]
    if not fit.has_known_paths:
        # Fitted to echoes alone, the finer errors would take up the objects' own patterns.
        errors = [e for e in errors if not (e.degree or e.direct) and (fit.anchor or not e.local)]
    return errors


def _score_tests(fit: Fit, candidates: list[Error]) -> dict[Error, _Call]:
    """Return the errors along which the misfit's gradient is larger than noise would make it."""
    linear = fit.linear
    if not candidates or not linear.model.any():
        return {}
    sensitivity = linear.sensitivity(tuple(candidates))
    zeros = fit.unknowns.with_errors({e: fit.problem.instrument.zeros(e) for e in candidates})
    residual = linear.residual if fit.white else _beyond_fitted(fit)
    gradient = zeros.split(sensitivity.gradient(residual))
    calls = {}
    for error, curvature in zeros.split(sensitivity.diagonal).items():
        felt = curvature > 0
        if not felt.any():
            continue
        variance = _gradient_variance(fit, error)
        score = (gradient[error][felt] ** 2 / curvature[felt]).sum() / variance
        excess = score / chdtri(felt.sum(), NEEDLESS)
        if excess > 1:
            spread = float(np.sqrt((score - felt.sum()) * variance / curvature.sum()))
            calls[error] = _Call(round(excess, 2), spread)  # the order of the errors decides a tie
    return calls


def _gradient_variance(fit: Fit, error: Error) -> float:
    """Return the variance of the residual along one value of an error that is not there."""
    # Errors of nodes give the residual its structure, which must not hide them.
    variance = fit.noise_variance * fit.colour.level / 2
    if error != LINK_GAIN:
        return variance
    # Interference turns a link as much as it scales it, and a link's gain only scales it.
    linear = fit.linear
    power = (np.abs(linear.model) ** 2).sum(0)
    turned = per_link(linear.model, linear.residual).imag[power > 0] ** 2 / power[power > 0]
    return max(variance, 2 * turned.mean())


def _beyond_fitted(fit: Fit) -> Complex:
    """Return the residual that would remain if the nodes' errors were fitted without priors."""
    errors, radios, residual = fit.unknowns.errors, fit.linear.radios, fit.linear.residual
    if not errors:
        return residual
    held = [np.full(v.size, e.local or e not in fit.priors.spread) for e, v in errors.items()]
    prior = fit.prior_matrix.copy()
    prior.data *= np.concatenate(held)[prior.indices]
    gradient = radios.gradient(residual) - prior @ (fit.unknowns.vector - fit.prior_mean)
    return residual - radios.times(radios.solver(prior, FREE_DAMPING)(gradient))


def _with_errors(fit: Fit, calls: dict[Error, _Call]) -> Fit:
    """Add all errors of nodes that are called for, or else the most needed error of single links.

    An error of single links could stand in for any of the others.
    """
    chosen = [error for error in calls if not error.local]
    chosen = chosen or [max(calls, key=lambda error: calls[error].excess)]
    zeros = {error: fit.problem.instrument.zeros(error) for error in chosen}
    wider = updated(fit, zeros, {error: calls[error].spread for error in chosen})
    if SURVEY not in chosen or not (others := list(surveyed(wider))):
        return wider
    return min(map(polished, [wider, *others]), key=lambda other: other.misfit)


def updated(fit: Fit, errors: Errors, spread: dict[Error, float]) -> Fit:
    """Return the fit with these values and spreads of errors, in addition to its others."""
    unknowns = fit.unknowns.with_errors(fit.unknowns.errors | errors)
    return Fit(fit.problem, unknowns, replace(fit.priors, spread=fit.priors.spread | spread))


def surveyed(fit: Fit) -> Iterator[Fit]:
    """Search for the radios' places, since no fit can mend an error of much of a wavelength."""
    linear, errors = fit.linear, fit.unknowns.errors
    if CLOCK not in fit.priors.spread or linear.direct is None:
        return
    no_shift = {SURVEY: fit.problem.instrument.zeros(SURVEY)}
    stated = fit.at(fit.unknowns.with_errors(errors | no_shift)).linear
    paths = fit.unknowns.direct_scale * stated.plain
    product = per_link(paths, linear.residual + linear.scaled_direct)
    if fit.unknowns.walls:  # with their paths taken out, a blocked link is faint under any clocks
        product *= abs(product) > per_link(paths, paths).real / 2
    for spread in stated.network.wavelength * np.array(SURVEY_SPREADS):
        shift, phase = survey(stated.network, product, spread)
        found = {SURVEY: shift[None], CLOCK: errors[CLOCK] + phase[:, None]}
        yield updated(fit, found, {SURVEY: spread})
