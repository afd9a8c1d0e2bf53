"""Choosing new points among the peaks of an image, by orthogonal least squares."""

import numpy as np

from ...model.arrays import TINY, Complex, Points, Real
from .fit import Fit

SELECTION_RIDGE = 1e-3  # a ridge relative to an echo's energy; covers single precision's error


def forward_selection(fit: Fit, peaks: Points, least: float, most: int) -> Fit:
    """Add points one by one, each the one that explains most beside those before it.

    Args:
        fit: the scene so far.
        peaks: the places to choose from, in metres.
        least: the energy that a point must explain.
        most: the largest number of new points.

    Returns:
        The fit with the new points and their reflectivities, or `fit` itself if there is none.
    """
    places = np.r_[peaks, fit.unknowns.position]
    gram, matched = _correlations(fit, places)
    ridge = SELECTION_RIDGE * np.einsum("pii->pi", gram).real + TINY
    # What is left of the two, once the echoes of the known and the chosen points are taken out.
    rest, left = gram, matched
    for known in range(fit.count):
        rest, left = _projected_out(rest, left, ridge, -1 - known)

    chosen: list[int] = []
    free, misfit = np.arange(len(places)) < len(peaks), fit.misfit
    while len(chosen) < most:
        gain = free * (np.abs(left) ** 2 / (np.einsum("pii->pi", rest).real + ridge)).sum(0)
        if not gain.max() > least:
            break
        best = int(gain.argmax())
        chosen.append(best)
        if not (fit.few_units or fit.count):
            # An empty scene's variance is mostly that of the echoes, and falls as they go.
            least *= 1 - gain[best] / misfit
            misfit -= gain[best]
        # A peak beside it may belong to the same object, and waits for the next round.
        free &= np.linalg.norm(places - places[best], axis=1) > fit.linear.network.mean_wavelength
        rest, left = _projected_out(rest, left, ridge, best)
    if not chosen:
        return fit

    whole_band = gram.sum(0) + np.diag(ridge[0])
    amplitude = np.linalg.solve(whole_band[np.ix_(chosen, chosen)], matched.sum(0)[chosen])
    more = fit.unknowns.adding(peaks[chosen])
    more.reflectivity[0, fit.unknowns.reflectivity.shape[1] :] = amplitude
    return fit.at(more)


def _correlations(fit: Fit, places: Points) -> tuple[Complex, Complex]:
    """Correlate the echoes of these places, on each run of subcarriers.

    Returns:
        Their correlations with each other, shape (run, place, place), and with the residual,
        shape (run, place).
    """
    linear, runs = fit.linear, fit.echo_model.runs(fit)
    leg = linear.straight_to(places, np.float32)
    if bounced := linear.bounced_to(places):
        leg += bounced.wave
    atoms = leg[:, : linear.n_tx, None] * leg[:, None, linear.n_tx :]
    atoms *= linear.factor[..., None].astype(np.complex64)
    atoms = atoms.reshape(runs, -1, len(places))
    residual = linear.residual.reshape(runs, -1).astype(np.complex64)
    return (atoms.conj().mT @ atoms).astype(complex), np.vecmat(residual, atoms).conj()


def _projected_out(
    gram: Complex, matched: Complex, ridge: Real, index: int
) -> tuple[Complex, Complex]:
    """Return both kinds of correlation without the part that the echo `index` explains."""
    share = gram[:, :, index] / (gram[:, index, index].real + ridge[:, index])[:, None]
    return gram - share[..., None] * gram[:, None, index], matched - share * matched[:, [index]]
