"""Looking for further scatterers in what a fit leaves, over all of its subcarriers."""

from dataclasses import dataclass, field, replace
from functools import cached_property
from math import prod

import numpy as np
from scipy.ndimage import maximum_filter
from scipy.special import gammainccinv

from ..model.arrays import Complex, Index, Points, Real
from ..model.correlator import Correlator
from ..model.geometry import Network, Region
from ..model.observation import energy
from ..model.propagation import legs
from .cells import BATCH, in_cells
from .fit import Fit
from .profiles import Profiles

FALSE_ALARM = 2e-4  # the chance that noise alone yields a scatterer
PEAK_RANGE = 6  # peaks this far below the highest, in energy, wait: they may be its sidelobes
FAINTEST = 1e-6  # of the model's energy; a weaker scatterer is not looked for
MOST_AMPLITUDES = 300  # scatterers times terms of reflectivity
SHORTLIST = 96  # peaks that compete to be chosen
AHEAD = 3  # choices by whose sum the first is judged
OFF_GRID = 1 / 4  # of its energy, which a scatterer between the grid's points keeps on them
TIE = 1e-4  # relative difference of two sums of choices, which are in single precision
CLOSER_LOOKS = 512  # peaks whose height is sought between the grid's points
CHANCES = 14  # in a wavelength along each axis, for noise to peak in an image off the grid
LEAST_DETAIL = 1 / 32  # of what radios all around resolve; bounds the pixel for a lone antenna
PER_CELL = 6  # pixels across what one pair of radios resolves
ACROSS = 40  # pixels across the region, however little that is
STALE = 1 / 30  # wavelengths that a radio may move before the grid's legs are worked out again


def detection_pixel(network: Network, region: Region) -> float:
    """A quarter of a wavelength, or more where a small array sees the region from one side."""
    aperture = np.linalg.norm(np.ptp(network.nodes, axis=0))
    angle = aperture / max(region.reach(network.nodes)[0].min(), aperture, 1e-9)
    detail = min(angle + np.ptp(network.frequency) / network.frequency.max(), 1)
    return network.wavelength / 4 / max(detail, LEAST_DETAIL)


@dataclass(frozen=True, eq=False)
class Detector:
    """The matched filter on a grid: summed in phase within a group of links, in power between."""

    region: Region
    pixel: float
    powers: bool = False
    """Add the pairs of radios in power, even for a fit that has them in phase."""
    _last: dict = field(default_factory=dict, init=False, repr=False)

    @classmethod
    def pairwise(cls, network: Network, region: Region) -> "Detector":
        """On the coarser grid that is enough for what one pair of radios can resolve."""
        nodes, radio = network.nodes, network.radio
        aperture = max(float(np.linalg.norm(np.ptp(nodes[radio == r], axis=0))) for r in set(radio))
        beam = max(region.reach(nodes)[0].min(), aperture) / max(aperture, 1e-9)
        depth = network.frequency.max() / max(np.ptp(network.frequency), 1)
        size = (region.upper - region.lower).max() / ACROSS
        return cls(region, min(network.wavelength * max(min(beam, depth) / PER_CELL, 1 / 4), size))

    @cached_property
    def points(self) -> Points:
        return self.region.grid(self.pixel)

    def tries(self, fit: Fit) -> float:
        """The number of independent chances that noise has, between the grid's points too."""
        between = (CHANCES * self.pixel / fit.observation.network.wavelength) ** self.region.axes
        return max(
            prod(self.region.shape(self.pixel)) * (1 if fit.unknowns.pairwise else between), 1
        )

    def threshold(self, fit: Fit) -> float:
        """The energy that a scatterer must explain."""
        variance = fit.noise_variance * fit.level if fit.unknowns.pairwise else fit.error_variance
        chance = gammainccinv(fit.terms, FALSE_ALARM / self.tries(fit)) * variance
        return max(float(chance), FAINTEST * energy(fit.linear.model))

    def image(self, fit: Fit, channel: Complex) -> Real:
        """The energy that one scatterer at each grid point would take out of `channel`."""
        if not (fit.unknowns.pairwise or self.powers or fit.problem.instrument.spacing):
            return self._lone_subcarriers(fit, channel)
        return self._profiles(fit, channel).image(self.pixel)

    def _profiles(self, fit: Fit, channel: Complex) -> Profiles:
        network, factor = fit.linear.network, fit.linear.factor
        groups = network.radio * (fit.unknowns.pairwise or self.powers)
        return Profiles(network, self.region, channel * factor.conj(), np.abs(factor) ** 2, groups)

    def _lone_subcarriers(self, fit: Fit, channel: Complex) -> Real:
        """On a few subcarriers, products of matrices are faster than a look-up."""
        network, kept = fit.linear.network, self._last.get("correlator")
        if (
            not kept
            or np.abs(kept.network.nodes - network.nodes).max() > STALE * network.wavelength
        ):
            kept = Correlator(network, self.region, self.pixel, fit.observation.seen)
            self._last["correlator"] = kept
        spectrum = np.linalg.qr(fit.linear.spectrum)[0].astype(np.complex64)
        terms = spectrum.T @ kept.correlate(channel * fit.linear.undo)
        return (np.abs(terms) ** 2).sum(0) * len(spectrum) / kept.norm

    def peaks(self, fit: Fit, channel: Complex) -> tuple[Points, Real]:
        """The places and heights of the image's peaks, highest first."""
        threshold = self.threshold(fit)
        if (coarse := self.overview(fit)) is self:
            image = self.image(fit, channel)
            highest = maximum_filter(
                image.reshape(self.region.shape(self.pixel)), 3, mode="nearest"
            )
            found = np.flatnonzero((image == highest.ravel()) & (image > image.max() / PEAK_RANGE))
            found = found[np.argsort(-image[found])]
            points, height = self.points[found], image[found]
        else:
            # Noise alone promises nothing anywhere, so one batch of cells must then do.
            promise, enough = coarse.image(fit, channel), 0 if fit.white else 2 * threshold
            cells = coarse.points[np.argsort(-promise)]
            points, height = in_cells(
                self._profiles(fit, channel), cells, coarse.pixel, self.pixel, enough
            )
        hopeless = not fit.few_links and height.max(initial=0) < threshold / 2
        if not fit.problem.instrument.spacing or not len(points) or hopeless:
            return points, height
        # Among few links, a true peak between the grid's points can be lower than a false one.
        step = self.pixel / 4  # five points span a pixel from edge to edge
        half = 2.5 * step * (self.region.upper > self.region.lower)
        count = CLOSER_LOOKS if fit.few_links else max(SHORTLIST, 2 * fit.count)
        near = Region(-half, half).grid(step)
        height = self._profiles(fit, channel).explained(points[:count], near)
        order = np.argsort(-height.max(1))
        return points[order] + near[height.argmax(1)[order]], height.max(1)[order]

    def overview(self, fit: Fit) -> "Detector":
        """Itself, or for a region too large to search in phase, one that adds the pairs' powers."""
        network = fit.observation.network
        small = np.prod(self.region.shape(self.pixel)) <= 2 * BATCH
        if small or not (fit.problem.instrument.spacing and network.pair.any()):
            return self
        coarse = replace(Detector.pairwise(network, self.region), powers=True)
        return coarse if coarse.pixel > 2 * self.pixel else self

    def left(self, fit: Fit) -> tuple[Points, Real]:
        """The peaks of the residual."""
        if self._last.get("residual") is not fit.linear.residual:
            self._last.update(
                residual=fit.linear.residual, peaks=self.peaks(fit, fit.linear.residual)
            )
        return self._last["peaks"]

    def find(self, fit: Fit, caution: float = 1.0, most: int = MOST_AMPLITUDES) -> Points:
        """The `most` best new scatterers over `caution` times the threshold."""
        points, height = self.left(fit)
        floor = max(caution * self.threshold(fit), FAINTEST * energy(fit.linear.model))
        room = int(np.clip(MOST_AMPLITUDES // len(fit.unknowns.reflectivity) - fit.count, 0, most))
        points = points[height > OFF_GRID * floor][: max(SHORTLIST, 2 * fit.count)]
        if fit.unknowns.pairwise:
            # Powers add to a broad image, in which only the highest peak stands for itself.
            return points[: min(room, int(np.any(height > floor)))]
        return points[_in_turn(fit, points, floor, room)]


def _in_turn(fit: Fit, points: Points, floor: float, most: int) -> Index:
    """Forward selection: each next point is the one that explains most beside those before it.

    Among few links, a false peak can gather two true echoes and top both. So the first choice
    is the one after which the next few explain most.
    """
    linear, chosen = fit.linear, list[int]()
    if not len(points):
        return np.array(chosen, int)
    leg = legs(linear.network, np.r_[points, fit.unknowns.position]).astype(np.complex64)
    atoms = leg[:, : linear.n_tx, None] * leg[:, None, linear.n_tx :]
    atoms *= linear.factor[..., None].astype(np.complex64)
    # On lone subcarriers of a wide band, each has an amplitude of its own.
    parts = len(leg) if fit.terms > 1 and not fit.problem.instrument.spacing else 1
    doubt = 1.0 if fit.few_links or parts > 1 else _own_level(fit, atoms[..., : len(points)])
    atoms = atoms.reshape(parts, -1, leg.shape[-1])
    gram = (atoms.conj().mT @ atoms).astype(complex)
    matched = np.vecmat(linear.residual.reshape(parts, -1).astype(np.complex64), atoms).conj()
    least = 1e-3 * np.einsum("pii->pi", gram).real + 1e-30  # of its norm, a point keeps this

    def gains(gram: Complex, matched: Complex) -> Real:
        norm = np.einsum("pii->pi", gram).real + least
        return (np.abs(matched) ** 2 / norm).sum(0)[: len(points)] / doubt

    def without(gram: Complex, matched: Complex, index: int) -> tuple[Complex, Complex]:
        share = gram[:, :, index] / (gram[:, index, index].real + least[:, index])[:, None]
        rest = gram - share[:, :, None] * gram[:, None, index]
        return rest, matched - share * matched[:, index, None]

    def outlook(state: tuple[Complex, Complex], index: int, steps: int = AHEAD) -> float:
        gain = gains(*state)[index]
        if steps == 1:
            return gain
        after = without(*state, index)
        return gain + outlook(after, int(gains(*after).argmax()), steps - 1)

    state = gram, matched
    for index in range(-fit.count, 0):
        state = without(*state, index)
    gain = gains(*state)
    best = int(gain.argmax())
    if gain[best] <= floor:
        return np.array(chosen, int)
    if fit.few_links:
        rivals = np.argsort(-gain)[: SHORTLIST // 2]
        sums = np.array([outlook(state, index) for index in rivals])
        # The same points in another order tie, and rounding must not choose among those.
        best = rivals[sums > (1 - TIE) * sums.max()][0]
    while len(chosen) < most and best not in chosen and (not chosen or gain[best] > floor):
        chosen.append(best)
        state = without(*state, best)
        best = int((gain := gains(*state)).argmax())
    return np.array(chosen, int)


def _own_level(fit: Fit, atoms: Complex) -> Real:
    """How far the interference at each atom's own delays exceeds the region's mean, if it does."""
    residual = fit.linear.residual.astype(np.complex64)[..., None]
    matched = fit.problem.by_unit((atoms * residual.conj()).sum(0))
    norm = fit.problem.by_unit((np.abs(atoms) ** 2).sum(0))
    scatter = np.abs(matched - norm * (matched.sum(0) / norm.sum(0))) ** 2
    return np.maximum(scatter.sum(0) / norm.sum(0) / fit.error_variance, 1)


def significance(fit: Fit) -> Real:
    """The energy that would go unexplained without each scatterer, the others' amplitudes refit."""
    if fit.unknowns.pairwise:
        return pair_significance(fit).sum(0)
    reflectivity = fit.unknowns.reflectivity
    (terms, count), first = reflectivity.shape, fit.problem.region.axes * fit.count
    block: Index = first + np.arange(terms * count)
    gram = fit.linear.gram[np.ix_(block, block)]
    covariance = np.linalg.inv(gram + 1e-9 * np.diag(np.diag(gram).real + 1e-30))
    own = np.einsum("asbs->sab", covariance.reshape(terms, count, terms, count))
    return np.vecdot(reflectivity.T, np.linalg.solve(own, reflectivity.T[..., None])[..., 0]).real


def pair_significance(fit: Fit) -> Real:
    """The same for each pair of radios, where each has its own amplitudes, (pair, scatterer)."""
    linear = fit.linear
    first = np.unique(linear.network.pair, return_index=True)[1]
    amplitude = linear.amplitude.reshape(linear.network.pair.size, fit.count)[first]
    return np.abs(amplitude) ** 2 / np.einsum("pss->ps", linear.pair_inverse).real
