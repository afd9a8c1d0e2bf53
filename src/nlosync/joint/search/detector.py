"""Looking for further scatterers in what a fit leaves, over all of its subcarriers."""

from dataclasses import dataclass, field
from functools import cached_property
from math import prod

import numpy as np
from scipy.ndimage import maximum_filter

from ...model.arrays import TINY, Complex, Points, Real
from ...model.geometry import Network, Region
from ..fit.fit import Fit
from .cells import FINE_BATCH, in_cells
from .matched_filter import MatchedFilter
from .objective import second_bounce, threshold, variance

FINEST_PIXEL = 1 / 4  # wavelengths, which radios all around need
# The least share of what radios all around resolve; it bounds the pixel for a lone antenna.
LEAST_DETAIL = 1 / 32
PIXELS_PER_CELL = 6  # pixels across the cell that one pair of radios resolves
PIXELS_ACROSS = 40  # the fewest pixels across the region, however little a pair resolves
SIDELOBE_RANGE = 6  # a peak this many times weaker than the highest may be its sidelobe, and waits
OFF_GRID = 1 / 4  # the share of its energy that a scatterer between grid points keeps on them
SHORTLIST = 96  # peaks that compete to be chosen
CLOSER_LOOKS = 512  # peaks whose height is sought between the grid's points, among few links
SUBPIXELS = 4  # subpixels along each axis, when a peak is sought between the grid's points
CANDIDATE_SHARE = 1 / 2  # a peak's share of what a point must explain; with others it may gain more
CLEAR_PEAK = 2  # prices; with a peak this high, the search of a large region can stop
MOST_AMPLITUDES = 300  # scatterers times terms of reflectivity


def detection_pixel(network: Network, region: Region) -> float:
    """Return a quarter of a wavelength, or more where a small array sees the region from afar."""
    aperture = np.linalg.norm(np.ptp(network.nodes, axis=0))
    angle = aperture / max(region.reach(network.nodes)[0].min(), aperture, TINY)
    detail = min(angle + np.ptp(network.frequency) / network.frequency.max(), 1)
    return FINEST_PIXEL * network.wavelength / max(detail, LEAST_DETAIL)


def pair_pixel(network: Network, region: Region) -> float:
    """Return the coarser pixel in metres that is enough for what one pair of radios resolves."""
    nodes, radio = network.nodes, network.radio
    aperture = max(float(np.linalg.norm(np.ptp(nodes[radio == r], axis=0))) for r in set(radio))
    # The width of a beam at the region, and the range resolution, both in wavelengths.
    beam = max(region.reach(nodes)[0].min(), aperture) / max(aperture, TINY)
    depth = network.frequency.max() / max(np.ptp(network.frequency), 1)
    pixel = network.wavelength * max(min(beam, depth) / PIXELS_PER_CELL, FINEST_PIXEL)
    return min(pixel, (region.upper - region.lower).max() / PIXELS_ACROSS)


@dataclass(frozen=True, eq=False)
class Detector:
    """Finds the peaks of the matched filter on a grid.

    Attributes:
        region: the region that the grid covers.
        pixel: the grid's spacing in metres.
        is_overview: whether to add the pairs of radios in power whatever the fit's echo model,
            for a first look at a large region.
        kept_legs: the legs of the grid, which `MatchedFilter` keeps here between images.
    """

    region: Region
    pixel: float
    is_overview: bool = False
    kept_legs: dict = field(default_factory=dict, repr=False)
    _last: dict = field(default_factory=dict, init=False, repr=False)

    @cached_property
    def points(self) -> Points:
        """The centres of the pixels."""
        return self.region.grid(self.pixel)

    def tries(self, fit: Fit) -> float:
        """Return the number of independent chances that noise has to peak in the region."""
        wavelength = fit.observation.network.wavelength
        per_pixel = fit.echo_model.chances_per_pixel(self.pixel, wavelength, self.region.axes)
        return max(prod(self.region.shape(self.pixel)) * per_pixel, 1)

    def price(self, fit: Fit) -> float:
        """Return the energy that one more scatterer must explain."""
        return threshold(fit, self.tries(fit)) * variance(fit)

    def overview(self, fit: Fit) -> "Detector":
        """Return a coarser detector if the region is too large to search in phase, or else this."""
        network = fit.observation.network
        small = np.prod(self.region.shape(self.pixel)) <= 2 * FINE_BATCH
        if small or not (fit.problem.instrument.spacing and network.pair.any()):
            return self
        pixel = pair_pixel(network, self.region)
        return Detector(self.region, pixel, is_overview=True) if pixel > 2 * self.pixel else self

    def image(self, fit: Fit, channel: Complex) -> Real:
        """Return the energy that one scatterer at each grid point would take out of `channel`."""
        return self._summed(self._filters(fit, channel))

    def peaks(self, fit: Fit, channel: Complex, least: float = 0.0) -> tuple[Points, Real]:
        """Return the places and heights of the image's peaks over `least`, highest first."""
        filters, overview = self._filters(fit, channel), self.overview(fit)
        fit.problem.work.spend(len(overview.points) * channel[0].size)
        if overview is self:
            points = self._grid_peaks(filters, channel, least)
        else:
            cells = overview.points[np.argsort(-overview.image(fit, channel))]
            # Noise alone promises nothing anywhere, so one batch of cells must then do.
            enough = 0 if fit.white else CLEAR_PEAK * self.price(fit)
            points = in_cells(filters[0], cells, overview.pixel, self.pixel, enough)
        points = points[: CLOSER_LOOKS if fit.few_units else _shortlist(fit)]
        if not len(points):
            return points, np.zeros(0)
        # A true peak between the grid's points can be lower on them than a false one.
        half = self.pixel / 2 * (self.region.upper > self.region.lower)
        offsets = Region(-half, half).grid(self.pixel / SUBPIXELS)
        near = np.sum([one.explained(points, offsets) for one in filters], axis=0)
        places, height = points + offsets[near.argmax(1)], near.max(1)
        order = np.argsort(-height)[: np.count_nonzero(height > least)]
        return places[order], height[order]

    def find(self, fit: Fit, least: float, most: int = MOST_AMPLITUDES) -> Fit:
        """Add up to `most` points that each explain `least`. If there is none, return `fit`."""
        points, height = self.peaks(fit, fit.linear.residual, CANDIDATE_SHARE * least)
        points = points[height > second_bounce(fit, points)][: _shortlist(fit)]
        room = np.clip(MOST_AMPLITUDES // len(fit.unknowns.reflectivity) - fit.count, 0, most)
        if not (room and len(points)):
            return fit
        return fit.echo_model.with_points(fit, points, least, room)

    def _filters(self, fit: Fit, channel: Complex) -> list[MatchedFilter]:
        """Return a filter for each run of subcarriers on which a reflectivity is the same."""
        network, factor = fit.linear.network, fit.linear.factor
        groups = network.radio if self.is_overview else fit.echo_model.groups(network)
        channel, weight = channel * factor.conj(), np.abs(factor) ** 2
        return [
            MatchedFilter(
                network.at(run), self.region, channel[run], weight[run], groups, self.kept_legs
            )
            for run in np.split(np.arange(len(channel)), fit.echo_model.runs(fit))
        ]

    def _summed(self, filters: list[MatchedFilter]) -> Real:
        return np.sum([one.image(self.pixel) for one in filters], axis=0)

    def _grid_peaks(self, filters: list[MatchedFilter], channel: Complex, least: float) -> Points:
        """Return the local maxima of the whole image that may exceed `least`, highest first."""
        # Several moves and the verdict look at the same residual, one after the other.
        if self._last.get("channel") is not channel:
            self._last.update(channel=channel, image=self._summed(filters))
        image = self._last["image"]
        highest = maximum_filter(image.reshape(self.region.shape(self.pixel)), 3).ravel()
        floor = max(image.max() / SIDELOBE_RANGE, OFF_GRID * least)
        found = np.flatnonzero((image == highest) & (image > floor))
        return self.points[found[np.argsort(-image[found])]]


def _shortlist(fit: Fit) -> int:
    """Return the number of peaks that compete. A large scene may grow to three times its size."""
    return max(SHORTLIST, 2 * fit.count)
