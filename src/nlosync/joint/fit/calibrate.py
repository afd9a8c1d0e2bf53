"""Finding out what is wrong with the radios: an error is fitted once a score test calls for it."""

from collections.abc import Collection
from dataclasses import replace

import numpy as np
from scipy.special import chdtri

from ...model.arrays import Complex
from ...model.observation import per_link
from ...radios.instrument import CLOCK, LINK_GAIN, SURVEY, Error
from ...radios.survey import survey
from .fit import Fit

NEEDLESS = 1e-4  # the chance that an error which is not there is fitted all the same
ROUNDS = 8  # of freeing something; a bound on the time, as the next call goes on from there
SURVEYS = 1 / 8, 1 / 4  # wavelengths: the spreads of a survey's error that are searched


def calibrated(fit: Fit, among: Collection[Error] | None = None) -> Fit:
    """With each of the possible errors that the data call for; `fit` itself if there is none."""
    for _ in range(ROUNDS):
        wider = _with_errors(fit, among)
        if wider is None:
            break
        # Once to learn how large the new errors are, and once more to fit with that.
        before, fit = fit, adjusted(adjusted(wider))
        if before.misfit - fit.misfit < fit.error_variance:
            break
    return fit


def adjusted(fit: Fit) -> Fit:
    """A few steps of the fit, and its priors learned again."""
    return fit.polished().relearned()


def _surveyed(fit: Fit) -> Fit:
    """Radios that are a good part of a wavelength off need a search, as the fit would go astray."""
    linear, errors = fit.linear, fit.unknowns.errors
    if CLOCK not in fit.spread or linear.direct is None:
        return fit
    product = per_link(fit.unknowns.direct_scale * linear.plain, linear.residual + linear.still)
    options = [fit.polished()]
    for spread in linear.network.wavelength * np.array(SURVEYS):
        shift, phase = survey(linear.network, product, spread)
        found = errors | {SURVEY: shift[None], CLOCK: errors[CLOCK] + phase[:, None]}
        moved = replace(
            fit, unknowns=replace(fit.unknowns, errors=found), spread=fit.spread | {SURVEY: spread}
        )
        options.append(moved.polished())
    return min(options, key=lambda other: other.misfit)


def _with_errors(fit: Fit, among: Collection[Error] | None) -> Fit | None:
    """The errors of nodes go first: those of single links could stand in for any of them."""
    instrument, linear = fit.problem.instrument, fit.linear
    allowed = instrument.possible if among is None else among
    # An error that explained nothing waits until the residual has halved.
    allowed = [e for e in allowed if fit.dropped.get(e, np.inf) > 2 * fit.error_variance]
    if linear.direct is None:
        # Fitted to echoes alone, the finer errors would take up the objects' own patterns.
        allowed = [e for e in allowed if not (e.degree or e.direct) and (fit.anchor or not e.local)]
    absent = {e: instrument.zeros(e) for e in allowed if e not in fit.unknowns.errors}
    if fit.unknowns.pairwise or not absent or not linear.model.any():
        return None
    # Errors of nodes give the residual its structure, which must not hide them.
    level = fit.noise_variance * fit.colour.level / 2
    sensitivity = linear.sensitivity(tuple(absent))
    # Interference turns a link as much as it scales it, and a link's gain only scales it.
    power = (np.abs(linear.model) ** 2).sum(0)
    turned = per_link(linear.model, linear.residual).imag[power > 0] ** 2 / power[power > 0]
    split = replace(fit.unknowns, errors=absent).split
    gradient = split(sensitivity.gradient(linear.residual if fit.white else _beyond_fitted(fit)))
    excess, spread = {}, {}
    for error, curvature in split(sensitivity.diagonal).items():
        variance = max(level, 2 * turned.mean()) if error == LINK_GAIN else level
        if (felt := curvature > 0).any():
            score = (gradient[error][felt] ** 2 / curvature[felt]).sum() / variance
            if (ratio := score / chdtri(felt.sum(), NEEDLESS)) > 1:
                excess[error] = round(ratio, 2)  # so that the table's order decides a tie
                spread[error] = float(np.sqrt((score - felt.sum()) * variance / curvature.sum()))
    if not excess:
        return None
    freed = [error for error in excess if not error.local] or [max(excess, key=lambda e: excess[e])]
    errors = fit.unknowns.errors | {error: absent[error] for error in freed}
    spreads = fit.spread | {error: spread[error] for error in freed}
    wider = replace(fit, unknowns=replace(fit.unknowns, errors=errors), spread=spreads)
    return _surveyed(wider) if SURVEY in freed else wider


def _beyond_fitted(fit: Fit) -> Complex:
    """The residual, less what only their priors keep the nodes' errors from explaining."""
    radios, residual = fit.linear.radios, fit.linear.residual
    held = [np.full(v.size, e.local or e not in fit.spread) for e, v in fit.unknowns.errors.items()]
    if not held:
        return residual
    mean, prior = fit.prior
    prior = prior.copy()
    prior.data *= np.concatenate(held)[prior.indices]
    gradient = radios.gradient(residual) - prior @ (fit.unknowns.vector - mean)
    return residual - radios.times(radios.solver(prior, 1e-4)(gradient))


def robustly(fit: Fit) -> Fit:
    """Iteratively reweighted least squares, so that a change on a few links bends no clock."""
    for _ in range(ROUNDS):
        if (other := fit.reweighted()) is fit:
            break
        fit = adjusted(other)
    return fit
