"""Finding how many scatterers there are: add, fit, merge and prune until nothing is significant."""

from dataclasses import replace

import numpy as np
from scipy.spatial.distance import cdist
from scipy.special import chdtri, gammainccinv

from ...model.arrays import Mask
from ...model.clocks import wrap
from ...model.information import Freedom
from ...sync.refine import align
from ..detector import Detector, significance
from ..fit import Fit

MOST_TERMS = 8


def grow(fit: Fit, detector: Detector, passes: int = 30, closest: float | None = None) -> Fit:
    """Alternate between detecting in the residual and fitting everything, while that gains.

    Scatterers nearer than `closest` metres, by default a quarter of the longest wavelength, merge.
    """
    closest = closest or np.pi / 2 / fit.observation.network.wavenumber.min()
    if _pruned(fit, detector, closest / 8) is not fit:
        fit = settled(fit, detector, closest / 8)
    for _ in range(passes):
        position, amplitude = detector.find(fit)
        wider = _freed(fit) if len(fit.estimate.position) else fit
        if not len(position) and wider is fit:
            break
        estimate = replace(
            fit.estimate,
            position=np.concatenate([fit.estimate.position, position]),
            amplitude=np.concatenate([fit.estimate.amplitude, amplitude], axis=1),
        )
        before = fit
        fit = settled(replace(wider, estimate=estimate), detector, closest)
        if before.misfit - fit.misfit < detector.threshold(fit):
            return fit if fit.misfit < before.misfit else before
    return fit


def boldly(fit: Fit, detector: Detector) -> Fit:
    """Out of focus, true echoes are faint: take on doubtful ones to focus on, and prune after."""
    rough = grow(fit, detector.bolder(0.4), passes=4)
    return grow(settled(rough, detector, fit.observation.network.wavelength / 4), detector, 10)


def slide(fit: Fit, detector: Detector) -> Fit:
    """Let a scene that locked beside its place slide there, without the ghosts that hold it."""
    old = fit.estimate
    power = (np.abs(old.amplitude) ** 2).sum(0)
    strong = power > power.max(initial=0) / 8
    if strong.all() and fit.white:
        return fit
    core = replace(old, position=old.position[strong], amplitude=old.amplitude[:, strong])
    moved = grow(
        Fit.of(fit.observation, replace(core, node_gain=None), fit.freedom).converged(40), detector
    )
    price = min(detector.threshold(fit), detector.threshold(moved))
    return min(fit, moved, key=lambda f: f.misfit + price * len(f.estimate.position))


def resolve(fit: Fit, detector: Detector) -> Fit:
    """Decide what lies behind scatterers that crowd together: close points, or one object.

    They are split if a few more points then explain everything. An extended object would take
    ever more points, which say less than one at its centre, so there they are thinned out.
    """
    wavelength, position = fit.observation.network.wavelength, fit.estimate.position
    finer = fit
    for _ in range(4):
        before, finer = finer, grow(finer, detector, 1, wavelength / 30)
        if finer is before or len(finer.estimate.position) > 1.25 * len(position) + 2:
            finer = before
            break
        finer = settled(finer.converged(), detector, wavelength / 30)
    if finer.white:
        return _fewest(finer, detector)
    apart = cdist(position, position) + np.diag(np.full(len(position), np.inf))
    if np.any((apart < wavelength / 2).sum(1) > 1) or np.any(apart < wavelength / 5):
        return grow(settled(fit, detector, wavelength / 2), detector, closest=wavelength / 2)
    return fit


def _fewest(fit: Fit, detector: Detector) -> Fit:
    """Drop crowded scatterers that the others can stand in for once they are free to move."""
    reach = fit.observation.network.wavelength / 2
    needed = np.zeros(len(fit.estimate.position), bool)
    while True:
        old = fit.estimate
        neighbours = (cdist(old.position, old.position) < reach).sum(1) - 1
        if not neighbours.any():
            return fit
        score = significance(fit)
        # One of a mere pair that explains this much is beyond what its neighbour could make up.
        needed |= (neighbours == 0) | ((neighbours == 1) & (score > 300 * detector.threshold(fit)))
        doubt = np.flatnonzero(~needed)
        if not len(doubt):
            return fit
        index = doubt[score[doubt].argmin()]
        kept = np.arange(len(needed)) != index
        rest = replace(old, position=old.position[kept], amplitude=old.amplitude[:, kept])
        leaner = replace(fit, estimate=rest).converged(12)
        if leaner.misfit - fit.misfit < detector.threshold(fit):
            fit, needed = leaner, needed[kept]
        else:
            needed[index] = True


def settled(fit: Fit, detector: Detector, closest: float) -> Fit:
    """Fit, drop what the fit does not need, and learn the priors again."""
    fit = _realigned(fit.polished(3, tolerance=10))
    while (leaner := _pruned(fit, detector, closest)) is not fit:
        fit = leaner.polished(2, tolerance=10)
    return fit.relearned()


def _realigned(fit: Fit) -> Fit:
    """A node half a turn off has no gradient, so each is offered its best phase outright."""
    if fit.freedom.node.shape[2] > 1:
        return fit
    linear, phase = fit.linear, fit.estimate.node_phase
    pull = fit.error_variance / 2 / fit.phase_spread[0] ** 2
    turn = wrap(align(fit.observation.csi * linear.model.conj(), 0 * phase, pull, sweeps=2))
    if np.abs(turn).max() < 0.5:
        return fit
    return replace(fit, estimate=replace(fit.estimate, node_phase=phase + turn))


def _pruned(fit: Fit, detector: Detector, closest: float) -> Fit:
    """Without the scatterers that are insignificant, outside or doubled; `fit` if none is."""
    estimate, wavelength = fit.estimate, fit.observation.network.wavelength
    if not len(estimate.position):
        return fit
    score = significance(fit)
    weak = score < detector.threshold(fit)
    kept: Mask = detector.region.contains(estimate.position, wavelength / 2)
    apart = cdist(estimate.position, estimate.position)
    np.fill_diagonal(apart, np.inf)
    position, amplitude = estimate.position.copy(), estimate.amplitude.copy()
    spared = np.zeros(len(score), bool)
    for index in np.argsort(score):
        nearest = int(np.where(kept, apart[index], np.inf).argmin())
        distance = apart[index, nearest] if kept[nearest] else np.inf
        if not kept[index] or spared[index] or not (weak[index] or distance < closest):
            continue
        kept[index] = False
        # Neighbours hide each other's significance, so only one goes at a time.
        spared |= apart[index] < max(wavelength / 2, closest)
        if distance < wavelength / 4:
            pair = [index, nearest]
            size = np.linalg.norm(amplitude[:, pair], axis=0)
            position[nearest] = size @ position[pair] / size.sum()
            amplitude[:, nearest] += amplitude[:, index]
    if kept.all():
        return fit
    estimate = replace(estimate, position=position[kept], amplitude=amplitude[:, kept])
    return replace(fit, estimate=estimate)


def _freed(fit: Fit) -> Fit:
    """With node gains, or one more term of reflectivity, if a score test calls for them."""
    linear, freedom = fit.linear, fit.freedom
    if not freedom.gains:
        curvature = np.diagonal(fit.curvature.node_matrix, axis1=1, axis2=2)
        gradient = linear.node_gradient(gains=True)[1]
        score = (gradient**2 / np.maximum(curvature, 1e-300)).sum() * 2 / fit.error_variance
        if score > 2 * chdtri(curvature.size, 1e-4):
            freedom = replace(freedom, gains=True)
    count, terms = len(fit.estimate.position), freedom.spectrum.shape[1]
    frequency = fit.observation.network.frequency
    if terms < min(len(frequency), MOST_TERMS):
        spectrum = Freedom.of(frequency, freedom.axes, terms=terms + 1).spectrum
        matched = spectrum[:, -1] @ linear.project(linear.residual)[:, :count]
        power = np.einsum("kss->ks", fit.curvature.gram[:, :count, :count]).real
        norm = spectrum[:: fit.stride, -1] ** 2 @ power
        if (np.abs(matched) ** 2 / norm).sum() > 2 * gammainccinv(count, 1e-4) * fit.error_variance:
            freedom = replace(freedom, spectrum=spectrum)
    return fit if freedom is fit.freedom else replace(fit, freedom=freedom)
