"""Whether an estimate can be trusted: it must explain the data and be pinned down by them."""

from dataclasses import dataclass, replace

import numpy as np
from scipy.spatial.distance import cdist

from ..model.arrays import Mask, Real
from ..model.clocks import largest_piece, node_sums
from ..model.geometry import Region
from ..model.information import Freedom, Linearisation
from ..model.noise import can_tell_noise, noise_floor, sample
from ..model.observation import energy
from ..model.propagation import echoes
from .detector import Detector, significance
from .fit import Fit

TOLERATED = 0.12  # unexplained share; real targets are not points, and wrong answers leave more
MISSED = 0.01  # share of the echoes that one scatterer left out may have
NOISIEST_BLIND = 0.35  # residual share beyond which free phases can fit a wrong scene as well
UNSUPPORTED = 8  # noise variances explained; noise alone gives the best grid point more
LOOSEST = 0.1  # wavelengths of standard deviation, for a position that counts as pinned down


@dataclass(frozen=True)
class Verdict:
    status: str
    unexplained: float
    position_std: Real
    phase_std: Real
    synchronized: Mask


def unanchored(fit: Fit) -> bool:
    """True when neither direct paths nor small phase errors tie the scene to a place."""
    return not fit.observation.los.any() and bool(np.isinf(fit.phase_spread[0]))


def unexplained(fit: Fit) -> float:
    """The share of the echoes' energy, noise apart, that the estimate leaves unexplained."""
    observation, linear = fit.observation, fit.linear
    echo = observation.csi
    if linear.direct is not None:
        echo = echo - fit.estimate.direct_scale * linear.direct
    power = energy(echo) / observation.count
    if not fit.structure or (fit.white and fit.noise_variance < MISSED * power):
        return 0.0
    loose = not observation.los.any() and fit.phase_spread[0] > 0.7
    if loose and fit.misfit > NOISIEST_BLIND * energy(echo):
        return min(fit.noise_variance / power, 1.0)
    floor = observation.noise_variance or 0.0
    if can_tell_noise(observation.seen):
        # A wrong fit can flatten its residual's spectrum, but not that of the data.
        seen = observation.seen
        measured = min(noise_floor(linear.residual, seen), noise_floor(echo, seen))
        # Missing links spread their share of the echoes over all singular values.
        measured = max(measured - (1 - seen.mean()) * power, 0)
        white_share = min(1 / max(fit.structure, 1), 1 - fit.persistence)
        floor = floor or min(measured, fit.noise_variance * white_share)
        if fit.white and fit.noise_variance < 1.5 * floor:
            return 0.0
    excess = fit.noise_variance - floor
    if power <= floor:
        return float(excess > floor)
    return float(np.clip(excess / (power - floor), 0, 1))


def unexplained_by_objects(fit: Fit) -> float:
    """As `unexplained`, but a few scatterers may each be an object with some extent.

    One that is a quarter of the longest wavelength in radius counts as one scatterer, and yet is
    far from a point, above all at the top of a wide band.
    """
    share, network = unexplained(fit), fit.observation.network
    if share <= TOLERATED or (unanchored(fit) and not network.wide):
        return share
    radius, axes = np.pi / 2 / network.wavenumber.min(), fit.freedom.axes
    reach = radius * (np.arange(network.nodes.shape[1]) < axes)
    cloud = Region(-reach, reach).grid(np.clip(network.wavelength / 3, radius / 8, radius / 2.5))
    cloud = cloud[np.linalg.norm(cloud, axis=1) <= radius]
    points = (fit.estimate.position[:, None] + cloud).reshape(-1, cloud.shape[1])
    chosen = sample(len(network.frequency))
    observation, old = fit.observation.at(chosen), fit.estimate
    most = observation.count / len(chosen) / (4 if network.wide else 16)
    if not 0 < len(points) <= min(most, 1000):
        return share
    bare = replace(
        old,
        position=points,
        amplitude=np.zeros(len(points)),
        node_phase=old.node_phase[chosen],
        node_gain=None if old.node_gain is None else old.node_gain[chosen],
    )
    freedom = Freedom.of(observation.network.frequency, 0, terms=len(chosen))
    linear, count = Linearisation(observation, bare, freedom), len(points)
    inverse = np.linalg.pinv(linear.gram[:, :count, :count], rtol=1e-4, hermitian=True)
    amplitude = np.matvec(inverse, linear.project(linear.residual)[:, :count])
    return min(share, unexplained(Fit.of(observation, replace(bare, amplitude=amplitude), freedom)))


def _pinned(fit: Fit, position_std: Real, share: float) -> bool:
    wavelength = np.pi * 2 / fit.observation.network.wavenumber.mean()
    if not unanchored(fit):
        return bool(np.median(position_std.max(1)) < LOOSEST * wavelength)
    # Path loss must not be what pins the place: real gains are never that even.
    wary = replace(fit, freedom=replace(fit.freedom, gains=True), gain_spread=0.3)
    # Nor must rounding, which is all that limits a fit to noiseless data.
    variance = max(fit.error_variance, 1e-4 * energy(fit.linear.model) / fit.observation.count)
    prior = wary.prior * variance / wary.error_variance
    spread = np.median(wary.curvature.deviations(variance, prior)[0].max(1))
    # Only wavefront curvature is left, and model error could all pull one way against it.
    bias = spread * np.sqrt(share * energy(fit.linear.model) / variance)
    return bool(spread < LOOSEST * wavelength and bias < wavelength / 4)


def _missed(fit: Fit, region: Region) -> bool:
    """Whether the residual holds a clear echo from somewhere that the estimate leaves empty."""
    wavenumber = fit.observation.network.wavenumber
    detector = Detector(fit.observation, region, fit.observation.network.wavelength / 4)
    position, amplitude = detector.find(fit)
    apart = cdist(position, fit.estimate.position).min(1, initial=np.inf) > np.pi / wavenumber.min()
    missed = echoes(fit.observation.network, position[apart][:1], amplitude[:, apart][:, :1])
    found = echoes(fit.observation.network, fit.estimate.position, fit.estimate.amplitude)
    return energy(missed) > MISSED * energy(found)


def _displaced(fit: Fit) -> bool:
    """Whether the best fit nearby moves or drops a strong scatterer of this one."""
    old, new = fit.estimate, fit.polished(3).estimate
    size, refitted = (np.linalg.norm(e.amplitude, axis=0) for e in (old, new))
    limit = np.pi / 10 / fit.observation.network.wavenumber.min()
    moved = np.linalg.norm(new.position - old.position, axis=1) > limit
    return bool(np.any((moved | (refitted < size / 2)) & (size > size.max(initial=0) / 3)))


def _heard(fit: Fit) -> Real:
    """The energy of each node's data that follows the model, per group of subcarriers."""
    model, groups = fit.linear.model, fit.freedom.node.shape[:2]
    match, power = (
        node_sums(values * model.conj()).reshape(*groups, -1).sum(1)
        for values in (fit.observation.csi, model)
    )
    return (np.abs(match) ** 2 / np.maximum(power.real, 1e-300)).mean(0)


def judge(fit: Fit, region: Region) -> Verdict:
    """The status, with standard deviations from the Cramér-Rao bound at the estimate."""
    observation, count = fit.observation, len(fit.estimate.position)
    share = unexplained_by_objects(fit)
    position_std, phase_std = fit.deviations()
    heard = _heard(fit)
    # A dead node's phase, fitted to noise, explains about one noise variance in each group.
    chance = (1.5 + 5 / len(fit.freedom.node)) * fit.noise_variance / max(fit.structure, 1)
    synchronized = largest_piece(np.any(observation.seen, axis=0)) & (heard > chance)

    unknowns = fit.unknowns + (0 if count else 2)  # an empty result is a claim about one scatterer
    if observation.count < 3 * unknowns:
        status = (
            f"too few links: {observation.count} channel estimates cannot confirm "
            f"{2 * unknowns:.0f} unknowns; add nodes or subcarriers"
        )
    elif not count and not observation.los.any() and fit.white:
        status = "no lock: no scatterer stands out from the noise in the region"
    elif share > TOLERATED or not (count or observation.los.any()):
        status = (
            f"no lock: the fit leaves {share:.0%} of the echoes unexplained; "
            "check the node positions, and that the region holds every object and they are small"
        )
    elif share > MISSED and _missed(fit, region):
        status = "no lock: a clear echo is left in the residual, so a scatterer is missing"
    elif not fit.white and _displaced(fit):
        status = "no lock: the data put a scatterer elsewhere, by over a twentieth of a wavelength"
    elif count and significance(fit).min() < UNSUPPORTED * fit.error_variance:
        status = "no lock: the data do not support every scatterer reported"
    elif not count or _pinned(fit, position_std, share):
        status = "ok"
    elif unanchored(fit):
        status = (
            "only the scene's shape is known, not its place: the node phases can absorb a shift; "
            "include direct paths, or synchronize the radios roughly"
        )
    else:
        status = (
            "too few links for this noise: positions are uncertain by over a tenth of a wavelength"
        )
    return Verdict(status, share, position_std, phase_std, synchronized)
