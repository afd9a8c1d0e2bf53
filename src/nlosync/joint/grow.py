"""Finding how many scatterers there are: add, fit, merge and prune until nothing is significant."""

from dataclasses import replace

import numpy as np
from scipy.spatial.distance import cdist

from ..model.arrays import Index, Mask, Points
from .calibrate import calibrated, realigned
from .detector import Detector, significance
from .fit import Fit

PASSES = 30  # a bound on the time; each pass can add many scatterers
BOLD = 0.4  # of the threshold, which an echo still reaches with its phases a radian off
BOLD_PASSES = 8  # true peaks can take this many to come out from under false ones
ALIKE = 0.25  # overlap from which one scatterer can stand in for part of another
REVISITED = 4  # groups of scatterers in a round, and rounds
SPLITS = 4  # passes in which a crowd may come apart
SPLIT_SHARE = 1 / 4  # of the points, and two more, that may be new; an object goes on taking them
FINEST = 1 / 30  # wavelengths between two points that are ever told apart


def grow(
    fit: Fit,
    detector: Detector,
    passes: int = PASSES,
    closest: float | None = None,
    caution: float = 1.0,
) -> Fit:
    """Alternate between calibrating, detecting in the residual and fitting, while that gains.

    Of two scatterers within `closest` metres one goes; the default is λ/4 at the lowest frequency.
    A `caution` under 1 lowers the threshold. The radios then stay as they are, since their errors
    would be fitted to doubtful points.
    """
    closest = closest or np.pi / 2 / fit.observation.network.wavenumber.min()
    for _ in range(passes):
        before = calibrated(fit) if caution == 1 else fit
        position = detector.find(before, caution)
        if not len(position) and before is fit:
            break
        fit = settled(before.adding(position), detector, closest, caution)
        if before.misfit - fit.misfit < caution * detector.threshold(fit):
            # A fit that has shed points is worse only by what those did not earn.
            return fit if fit.misfit < before.misfit or fit.count < before.count else before
    return fit


def boldly(fit: Fit, detector: Detector) -> Fit:
    """Out of focus, or among few links, echoes are faint: take on doubtful ones, then prune."""
    rough = grow(fit, detector, passes=BOLD_PASSES, caution=BOLD)
    if rough is fit:
        return fit
    return grow(settled(rough, detector, fit.observation.network.wavelength / 4), detector)


def evenly(fit: Fit, detector: Detector) -> Fit:
    """A scatterer beside a node is loud on few links, which cannot place it: turn those down."""
    observation, loudness = fit.observation, (np.abs(fit.linear.residual) ** 2).sum(0)
    usual = np.median(loudness[observation.seen.any(0)]) or 1.0
    weight = observation.root**2 * usual / np.maximum(loudness, usual)
    even = fit.on(replace(observation, weight=weight))
    return grow(boldly(grow(even, detector), detector).on(observation), detector)


def revisited(fit: Fit, detector: Detector) -> Fit:
    """Take out each group of alike scatterers and look again, now that the others are known."""
    for _ in range(REVISITED):
        groups = np.unique(fit.overlap > ALIKE, axis=0)
        doubted = sorted(
            (g for g in groups if g.sum() > 1 or not fit.white), key=lambda g: -g.sum()
        )
        for group in doubted[:REVISITED]:
            rest = fit.at(fit.unknowns.keeping(~group))
            again = rest.adding(detector.find(rest, BOLD, group.sum()))
            again = grow(settled(again, detector, detector.pixel), detector, passes=2)
            gain = fit.misfit - again.misfit + detector.threshold(fit) * (fit.count - again.count)
            if gain > fit.error_variance and better(fit, again, detector) is again:
                fit = again
                break
        else:
            break
    return fit


def better(one: Fit, other: Fit, detector: Detector) -> Fit:
    """The fit with the lower misfit, once each scatterer has paid what it must explain."""
    # The likelihood goes with the logarithm of the variance, so this is the logarithmic mean.
    low, high = sorted(map(detector.threshold, (one, other)))
    price = (high - low) / np.log(high / low) if high > 1.001 * low else high
    return min(one, other, key=lambda fit: fit.misfit + price * fit.count)


def resolve(fit: Fit, detector: Detector) -> Fit:
    """Decide what lies behind scatterers that crowd together: close points, or one object.

    They are split if a few more points then explain everything. An extended object would take
    ever more points, which say less than one at its centre, so there they are thinned out.
    """
    wavelength, position = fit.observation.network.wavelength, fit.unknowns.position
    finer = fit
    for _ in range(SPLITS):
        before, finer = finer, grow(finer, detector, 1, wavelength * FINEST)
        if finer is before or finer.count > (1 + SPLIT_SHARE) * len(position) + 2:
            finer = before
            break
        finer = settled(finer.converged(), detector, wavelength * FINEST)
    if finer.white:
        return _fewest(finer, detector)
    if np.any(_neighbours(position, wavelength / 2) > 1):
        return grow(settled(fit, detector, wavelength / 2), detector, closest=wavelength / 2)
    return fit


def _neighbours(position: Points, reach: float) -> Index:
    return (cdist(position, position) < reach).sum(1) - 1


def _fewest(fit: Fit, detector: Detector) -> Fit:
    """Drop crowded scatterers that the others can stand in for once they are free to move."""
    reach = fit.observation.network.wavelength / 2
    needed = np.zeros(fit.count, bool)
    while True:
        old = fit.unknowns
        needed |= _neighbours(old.position, reach) == 0
        if needed.all():
            return fit
        index = np.where(needed, np.inf, significance(fit)).argmin()
        kept = np.arange(len(needed)) != index
        leaner = fit.at(old.keeping(kept)).converged()
        if leaner.misfit - fit.misfit < detector.threshold(fit):
            fit, needed = leaner, needed[kept]
        else:
            needed[index] = True


def settled(fit: Fit, detector: Detector, closest: float, caution: float = 1.0) -> Fit:
    """Fit, drop what the fit does not need, and learn the priors again."""
    fit = realigned(fit.polished())
    while (leaner := _pruned(fit, detector, closest, caution)) is not fit:
        fit = leaner.polished()
    return fit.relearned()


def _pruned(fit: Fit, detector: Detector, closest: float, caution: float) -> Fit:
    """Without the scatterers that are insignificant, outside or doubled; `fit` if none is."""
    estimate, wavelength = fit.unknowns, fit.observation.network.wavelength
    if not len(estimate.position):
        return fit
    score = significance(fit)
    weak = score < caution * detector.threshold(fit)
    kept: Mask = detector.region.contains(estimate.position, wavelength / 2)
    apart = cdist(estimate.position, estimate.position)
    if fit.unknowns.pairwise:
        apart[fit.overlap > ALIKE] = 0  # without phases, these cannot be told apart
    np.fill_diagonal(apart, np.inf)
    position, amplitude = estimate.position.copy(), estimate.reflectivity.copy()
    spared = np.zeros(len(score), bool)
    for index in np.argsort(score):
        nearest = int(np.where(kept, apart[index], np.inf).argmin())
        distance = apart[index, nearest] if kept[nearest] else np.inf
        if not kept[index] or spared[index] or not (weak[index] or distance < closest):
            continue
        kept[index] = False
        # Neighbours hide each other's significance, so only one goes at a time.
        spared |= apart[index] < max(wavelength / 2, closest)
        if 0 < distance < wavelength / 4 and amplitude[:, nearest].any():
            pair = [index, nearest]
            size = np.linalg.norm(amplitude[:, pair], axis=0)
            position[nearest] = size @ position[pair] / size.sum()
            amplitude[:, nearest] += amplitude[:, index]
    if kept.all():
        return fit
    return fit.at(replace(estimate, position=position, reflectivity=amplitude).keeping(kept))
