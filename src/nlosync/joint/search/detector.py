"""Looking for further scatterers in what a fit leaves, over all of its subcarriers."""

from dataclasses import dataclass, field, replace
from functools import cached_property
from math import prod

import numpy as np
from scipy.ndimage import maximum_filter

from ...model.arrays import Complex, Points, Real
from ...model.geometry import Network, Region
from ...model.propagation import legs
from ..fit.fit import Fit
from .cells import BATCH, in_cells
from .matched_filter import Profiles
from .objective import second_bounce, threshold, variance

PEAK_RANGE = 6  # peaks this far below the highest, in energy, wait: they may be its sidelobes
MOST_AMPLITUDES = 300  # scatterers times terms of reflectivity
SHORTLIST = 96  # peaks that compete to be chosen
AT_ONCE = 3  # new points, where powers are added and only a fit can tell them apart
CLOSER_LOOKS = 512  # peaks whose height is sought between the grid's points, among few links
OFF_GRID = 1 / 4  # of its energy, which a scatterer between the grid's points keeps on them
CHANCES = 14  # in a wavelength along each axis, for noise to peak in an image, by Rice's formula
LEAST_DETAIL = 1 / 32  # of what radios all around resolve; bounds the pixel for a lone antenna
PER_CELL = 6  # pixels across what one pair of radios resolves
ACROSS = 40  # pixels across the region, however little that is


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
    kept: dict = field(default_factory=dict, repr=False)
    """The legs of the grid, for `Profiles`."""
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

    def price(self, fit: Fit) -> float:
        """The energy that one more scatterer must explain."""
        return threshold(fit, self.tries(fit)) * variance(fit)

    def _filters(self, fit: Fit, channel: Complex) -> list[Profiles]:
        """One for all subcarriers, or one for each where those of a wide band stand alone."""
        network, factor = fit.linear.network, fit.linear.factor
        groups = network.radio * (fit.unknowns.pairwise or self.powers)
        channel, weight = channel * factor.conj(), np.abs(factor) ** 2
        return [
            Profiles(network.at(part), self.region, channel[part], weight[part], groups, self.kept)
            for part in np.split(np.arange(len(channel)), _parts(fit))
        ]

    def image(self, fit: Fit, channel: Complex) -> Real:
        """The energy that one scatterer at each grid point would take out of `channel`."""
        return self._summed(self._filters(fit, channel))

    def _summed(self, filters: list[Profiles]) -> Real:
        return np.sum([one.image(self.pixel) for one in filters], axis=0)

    def peaks(self, fit: Fit, channel: Complex, least: float = 0.0) -> tuple[Points, Real]:
        """The places and heights of the image's peaks that are over `least`, highest first."""
        filters = self._filters(fit, channel)
        if (coarse := self.overview(fit)) is self:
            # Several moves and the verdict look at the same residual, one after the other.
            if self._last.get("channel") is not channel:
                self._last.update(channel=channel, image=self._summed(filters))
            image = self._last["image"]
            highest = maximum_filter(image.reshape(self.region.shape(self.pixel)), 3).ravel()
            floor = max(image.max() / PEAK_RANGE, OFF_GRID * least)
            found = np.flatnonzero((image == highest) & (image > floor))
            points = self.points[found[np.argsort(-image[found])]]
        else:
            # Noise alone promises nothing anywhere, so one batch of cells must then do.
            cells = coarse.points[np.argsort(-coarse.image(fit, channel))]
            enough = 0 if fit.white else 2 * self.price(fit)
            points = in_cells(filters[0], cells, coarse.pixel, self.pixel, enough)
        # A true peak between the grid's points can be lower on them than a false one.
        half = self.pixel / 2 * (self.region.upper > self.region.lower)
        near = Region(-half, half).grid(self.pixel / 4)
        points = points[: CLOSER_LOOKS if fit.few_links else max(SHORTLIST, 2 * fit.count)]
        if not len(points):
            return points, np.zeros(0)
        height = np.sum([one.explained(points, near) for one in filters], axis=0)
        order = np.argsort(-height.max(1))[: np.count_nonzero(height.max(1) > least)]
        return points[order] + near[height.argmax(1)[order]], height.max(1)[order]

    def overview(self, fit: Fit) -> "Detector":
        """Itself, or for a region too large to search in phase, one that adds the pairs' powers."""
        network = fit.observation.network
        small = np.prod(self.region.shape(self.pixel)) <= 2 * BATCH
        if small or not (fit.problem.instrument.spacing and network.pair.any()):
            return self
        coarse = replace(Detector.pairwise(network, self.region), powers=True)
        return coarse if coarse.pixel > 2 * self.pixel else self

    def find(self, fit: Fit, least: float, most: int = MOST_AMPLITUDES) -> Fit:
        """With new scatterers, each of which explains `least` of the residual; or `fit` itself."""
        points, height = self.peaks(fit, fit.linear.residual, least / 2)
        points = points[height > second_bounce(fit, points)][: max(SHORTLIST, 2 * fit.count)]
        room = np.clip(MOST_AMPLITUDES // len(fit.unknowns.reflectivity) - fit.count, 0, most)
        if not (room and len(points)):
            return fit
        if fit.unknowns.pairwise:
            return fit.at(fit.unknowns.adding(points[:AT_ONCE]))
        return _forward_selection(fit, points, least, room)


def _parts(fit: Fit) -> int:
    """The runs of subcarriers over which a new scatterer is taken to have one reflectivity."""
    return fit.problem.instrument.stretches if fit.terms > 1 and not fit.unknowns.pairwise else 1


def _forward_selection(fit: Fit, points: Points, least: float, most: int) -> Fit:
    """Orthogonal least squares: each next point explains most beside those before it."""
    linear, places = fit.linear, np.r_[points, fit.unknowns.position]
    leg = legs(linear.network, places, np.float32)
    atoms = leg[:, : linear.n_tx, None] * leg[:, None, linear.n_tx :]
    atoms *= linear.factor[..., None].astype(np.complex64)
    atoms = atoms.reshape(parts := _parts(fit), -1, leg.shape[-1])
    gram = (atoms.conj().mT @ atoms).astype(complex)
    matched = np.vecmat(linear.residual.reshape(parts, -1).astype(np.complex64), atoms).conj()
    ridge = 1e-3 * np.einsum("pii->pi", gram).real + 1e-30

    def without(rest: Complex, left: Complex, index: int) -> tuple[Complex, Complex]:
        share = rest[:, :, index] / (rest[:, index, index].real + ridge[:, index])[:, None]
        return rest - share[..., None] * rest[:, None, index], left - share * left[:, [index]]

    rest, left, misfit = gram, matched, fit.misfit
    for known in range(fit.count):
        rest, left = without(rest, left, -1 - known)
    chosen, free = list[int](), np.arange(leg.shape[-1]) < len(points)
    while len(chosen) < most:
        gain = free * (np.abs(left) ** 2 / (np.einsum("pii->pi", rest).real + ridge)).sum(0)
        if not gain.max() > least:
            break
        chosen.append(best := int(gain.argmax()))
        if not (fit.few_links or fit.count):
            # An empty scene's variance is mostly that of the echoes, and falls as they go.
            least, misfit = least * (1 - gain[best] / misfit), misfit - gain[best]
        # A peak beside it may belong to the same object, and waits for the next round.
        free &= np.linalg.norm(places - places[best], axis=1) > linear.network.mean_wavelength
        rest, left = without(rest, left, best)
    more, own = fit.unknowns.adding(points[chosen]), gram.sum(0) + np.diag(ridge[0])
    amplitude = np.linalg.solve(own[np.ix_(chosen, chosen)], matched.sum(0)[chosen])
    more.reflectivity[0, fit.unknowns.reflectivity.shape[1] :] = amplitude
    return fit.at(more) if chosen else fit
