"""Finer positions from the phases of a moving echo, where those are seen to agree on it."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property, partial
from typing import NamedTuple

import numpy as np

from ...joint.verdict.statuses import OK
from ...model.arrays import TINY, Complex, Index, Points, Real
from ...model.band import sample
from ...model.geometry import Region
from ...model.propagation import distances, phasor
from .calibration import Calibration
from .pairs import BODY, Pairs
from .smoother import CENTRE, Fixes, Trajectory
from .spectra import DelayProfiles

# The share of the power beyond chance that must add in phase; walls' echoes hold the rest.
COHERENT_SHARE = 0.4
FALSE_FOCUS = 1e-2  # the chance that random phases focus as well in one window
SMALLEST_ARRAY = 1 / 4  # wavelengths across, from which antennas tell a direction
SEARCHED_SIGMAS = 3  # error bars around a track within which the whole network is focused
PIXELS_PER_PEAK = 4  # pixels across a wavelength for the whole network, or across a body for beams
ZOOM = 8  # the factor by which a second search is finer
SURROGATES = 100  # sets of random phases, which uncalibrated antennas must all outdo
TESTED_WINDOWS = 5  # windows in which the antennas are compared with random phases
UNKNOWNS = 4  # of a place and a velocity
BEAM_REACH = 2 * BODY  # metres from a track, out to which beams refine it
FIX_SCATTER, FIX_OFFSET = 1 / 100, 1 / 40  # wavelengths: the least errors of the whole network


class _Plan(NamedTuple):
    """How to search for fixes, and what they are worth.

    Attributes:
        member: 1 where a link belongs to a group that is added in phase, shape (group, link).
        reach: how far from the track to look, in metres.
        pixel: the spacing of the first search, in metres.
        least_share: the share of the power that must add in phase for a fix to count.
        scatter: the metres by which each fix may be off on its own.
        offset: the metres by which all may be off together.
    """

    member: Real
    reach: float
    pixel: float
    least_share: float
    scatter: float
    offset: float


@dataclass(frozen=True, eq=False)
class Focus:
    """One block's delay profiles, with the calibration that lets their links be added in phase.

    Attributes:
        profiles: each link's delay profile over time.
        links: the indices of the profiles' links, counted through (tx, rx).
        calibration: the radios' phases and places.
        step: the seconds between windows.
    """

    profiles: DelayProfiles
    links: Index
    calibration: Calibration
    step: float

    @property
    def steering(self) -> Callable[[Points], Complex]:
        """`Calibration.steering` for these links. It must not keep the profiles in memory."""
        return partial(self.calibration.steering, self.links, self.profiles.wavelength)

    @cached_property
    def pairs(self) -> Pairs:
        """All pairs of sites, at their calibrated places."""
        return Pairs.of(self.calibration.network, self.links, len(self.links))

    @cached_property
    def aperture(self) -> Real:
        """The width of each pair's antennas, or 0 if that is too small to tell a direction."""
        network, pairs = self.calibration.network, self.pairs
        tx, rx = np.divmod(self.links, len(network.rx))
        off_centre = network.tx[tx] + network.rx[rx] - pairs.member.T @ (pairs.tx + pairs.rx)
        width = 2 * (pairs.member * np.linalg.norm(off_centre, axis=1)).max(1)
        return width * (width > SMALLEST_ARRAY * self.profiles.wavelength)

    @property
    def arrays(self) -> bool:
        """Whether at least half of the pairs can tell a direction."""
        return bool(np.mean(self.aperture > 0) >= 0.5)

    @property
    def many_arrays(self) -> bool:
        """Whether they outnumber a walker's unknowns, so that they cannot agree by chance."""
        return self.arrays and bool(np.count_nonzero(self.aperture) > UNKNOWNS)

    def beam_fixes(self, track: Trajectory) -> Fixes | None:
        """Return positions from the antennas of each pair in phase, if those agree on the echo."""
        if not self.arrays:
            return None
        pairs, arrays = self.pairs, self.aperture > 0
        links = pairs.member[arrays].sum(1)
        # The fit of its clock takes up one link's share of an echo, which pulls a pair's beam
        # aside by that share of its width. All windows have the same pull.
        away = distances(track.position, np.r_[pairs.tx, pairs.rx]).mean()
        pull = self.profiles.wavelength * away / self.aperture[arrays] / links
        bias = np.hypot(CENTRE, np.sum(pull**-2.0) ** -0.5)
        plan = _Plan(
            pairs.member[arrays],
            reach=BEAM_REACH,
            pixel=BODY / PIXELS_PER_PEAK,
            least_share=COHERENT_SHARE + (1 - COHERENT_SHARE) * np.mean(1 / links),
            scatter=bias * np.sqrt(2 * len(track.time)),
            offset=CENTRE,
        )
        echoes = self._echoes(track)
        if self.calibration.status != OK and not self._beyond_chance(echoes, track, plan):
            return None
        return self._fixes(echoes, track, plan)

    def _beyond_chance(self, echoes: Complex, track: Trajectory, plan: _Plan) -> bool:
        """Return whether the antennas add better than they would with any wrong, fixed phases.

        A few antennas far apart have a grating lobe near every track, whatever their phases.
        """
        random = np.random.default_rng(0).random((len(self.links), SURROGATES), np.float32)
        turns, shares = np.c_[np.ones(len(random), "c8"), phasor(2 * np.pi * random)], []
        for window in sample(len(echoes), TESTED_WINDOWS):
            echo, place = echoes[window].astype("c8"), track.position[window]
            aimed = self.steering(_around(place, plan.reach, plan.pixel)) * echo
            power = sum(np.abs(aimed[:, own] @ turns[own]) ** 2 for own in plan.member > 0)
            shares.append(np.max(power, axis=0) / _most(echo, plan.member))
        own, *chance = np.mean(shares, axis=0)
        return bool(own > max(chance))

    def network_fixes(self, track: Trajectory, reach: float = 0.0) -> Fixes | None:
        """Return positions from the whole network in phase, if it agrees on the echo.

        It is searched as far as the track's error bars go, unless a `reach` in metres is given.
        """
        member, wavelength = self.pairs.member, self.profiles.wavelength
        reach = reach or float(np.clip(SEARCHED_SIGMAS * track.std[:, :2].max(), wavelength, BODY))
        pixel = wavelength / PIXELS_PER_PEAK
        by_chance = np.log((2 * reach / pixel) ** 2 / FALSE_FOCUS) / len(member)
        plan = _Plan(
            member.sum(0, keepdims=True),
            reach,
            pixel,
            least_share=max(by_chance, COHERENT_SHARE),
            scatter=FIX_SCATTER * wavelength,
            offset=np.hypot(self.calibration.survey_std, FIX_OFFSET * wavelength),
        )
        return self._fixes(self._echoes(track), track, plan) if plan.least_share < 1 else None

    def _echoes(self, track: Trajectory) -> Complex:
        """Return `_compensated`, with about the same size in every pair."""
        member, echoes = self.pairs.member, self._compensated(track)
        # No few pairs may decide alone, but one whose echo has faded says little.
        size = np.sqrt(np.abs(echoes) ** 2 @ member.T) @ member
        return echoes / np.maximum(size + np.median(size, axis=1, keepdims=True), TINY)

    def _fixes(self, echoes: Complex, track: Trajectory, plan: _Plan) -> Fixes | None:
        """Focus each window. Return None unless the usual one has enough of its power in phase."""
        found = [self._sharpest(*one, plan) for one in zip(echoes, track.position, strict=True)]
        place, share = (np.array(part) for part in zip(*found, strict=True))
        if np.median(share) < plan.least_share:
            return None
        place = np.where(share[:, None] < plan.least_share, np.nan, place)
        return Fixes(place, plan.scatter, plan.offset)

    def _compensated(self, track: Trajectory) -> Complex:
        """Return the echo as if the target had stood still in each window, shape (window, link)."""
        profiles, spline, echoes = self.profiles, track.spline, []
        length = self.pairs.excess(track.position) @ self.pairs.member
        cells = np.abs(length[..., None] - profiles.lengths).argmin(-1)
        for middle, place, cell in zip(track.time, track.position, cells, strict=True):
            time, _, values = profiles.window(middle, self.step, cell)
            way = np.c_[spline(middle + time), np.tile(place[2:], (len(time), 1))]
            echo = (values[..., 0] * self.steering(way)).sum(0)
            echoes.append(echo * self.steering(place[None])[0].conj())
        return np.array(echoes)

    def _sharpest(self, echo: Complex, place: Real, plan: _Plan) -> tuple[Real, float]:
        """Return where the groups add best in phase, and the share of the power that does."""
        by_group = (plan.member * echo).T.astype("c8")
        for half, step in ((plan.reach, plan.pixel), (plan.pixel, plan.pixel / ZOOM)):
            points = _around(place, half, step)
            image = (np.abs(self.steering(points) @ by_group) ** 2).sum(1)
            place = points[image.argmax()]
        return place[:2], float(image.max()) / _most(echo, plan.member)


def _around(place: Real, half: float, step: float) -> Points:
    """Return a square grid in the plane, out to `half` from a place."""
    plane = np.arange(len(place)) < 2
    return Region(place - half * plane, place + half * plane).grid(step)


def _most(echo: Complex, member: Real) -> float:
    """Return the power that the groups would have if all links of each were alike and in phase."""
    return max(float((member @ np.abs(echo) ** 2) @ (member @ (echo != 0))), TINY)
