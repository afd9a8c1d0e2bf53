"""Standard deviations: the Cramér-Rao bound with all errors unknown, and what adds to it."""

import numpy as np

from ...model.arrays import Points, Real
from ...model.clocks import centred
from ...model.observation import per_link
from ...radios.survey import bearing_error
from ..fit.fit import Fit
from .verdict import Verdict, too_few


def located(verdict: Verdict) -> tuple[Points, Real]:
    """The positions to report, and their deviations in metres, (scatterer, axis)."""
    fit, region = verdict.fit, verdict.fit.problem.region
    position, radios = fit.unknowns.position, fit.observation.network.radio.max() + 1
    inside = np.clip(position, region.lower, region.upper)
    reported = verdict.claim.unknowns.position if verdict.claim else inside
    if verdict.claim and too_few(fit):
        return reported, np.tile(region.upper - region.lower, (fit.count, 1))
    more = fit.linear.radius[:, None] ** 2 / 4  # the variance of a place within a disc
    if fit.count and not fit.white:
        scatter, noise = verdict.held_out.scatter()
        # In power, all pairs of one radio see an object from the same side, and err alike.
        alike = max(2 * fit.terms / radios, 1) if fit.unknowns.pairwise else 1
        more = more + np.maximum(alike * scatter - noise, 0)
    if fit.unknowns.pairwise:
        more += verdict.detector.pixel**2 / 2  # for echoes that no pair resolves
    if fit.unknowns.pairwise and verdict.direct:
        direct = verdict.direct.fit.linear
        more += bearing_error(direct.network, per_link(direct.plain, direct.data)) ** 2 * 2 / radios
    variance = (reported - position) ** 2
    variance[:, : region.axes] += fit.bound.position * fit.error_variance / 2 + more
    return reported, np.sqrt(variance)


def phase_std(verdict: Verdict, frequency: Real) -> Real:
    """Radians, (node, frequency), about the mean of the synchronized nodes of a side."""
    fit = (verdict.fit.unknowns.pairwise and verdict.calibration or verdict).fit
    if not verdict.synchronized.any():
        return np.full((len(verdict.synchronized), len(frequency)), np.inf)
    at = fit.observation.network.frequency
    chosen = np.unique(np.linspace(0, len(at) - 1, 7).round().astype(int))
    variance = fit.bound.phase(chosen, verdict.synchronized) * fit.error_variance / 2
    if verdict.claim:
        variance += centred(_phases(verdict.claim) - _phases(fit), fit.linear.n_tx)[chosen] ** 2
    deviation = np.array([np.interp(frequency, at[chosen], node) for node in np.sqrt(variance).T])
    return np.where(verdict.synchronized[:, None], deviation, np.inf)


def _phases(fit: Fit) -> Real:
    return fit.problem.instrument.total(
        fit.unknowns.errors, "phase", fit.observation.network.frequency
    )
