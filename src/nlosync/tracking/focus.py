"""Finer positions from the phases of a moving echo, where those are seen to agree on it."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property, partial

import numpy as np

from ..joint.fit.calibrate import calibrated
from ..joint.fit.capture import Capture
from ..joint.search.detector import Detector
from ..joint.verdict.verdict import NO_CLOCKS, OK, Verdict
from ..model.arrays import Complex, Index, Points, Real
from ..model.geometry import Network, Region
from ..model.propagation import distances, rough_phasor
from ..radios.instrument import SURVEY
from .smoother import CENTRE, Fixes, Trajectory
from .spectra import BODY, Pairs, Profiles

AGREEMENT = 0.4  # of the power beyond chance that must add in phase; walls' echoes hold the rest
CHANCE = 1e-2  # that random phases focus as well in one window


@dataclass(frozen=True)
class Calibration:
    """What the still room says of the radios. Only the moving echo can tell whether it is right."""

    network: Network
    status: str = NO_CLOCKS
    undo: Complex | float = 1.0
    """What takes each link's own phase out, (tx, rx)."""
    survey_std: float = 0.0
    """Metres by which all radios may be off together, which no measurement reveals."""

    @classmethod
    def of(cls, room: Capture, frequency: float) -> "Calibration":
        network = room.measured.network
        if not room.measured.los.any():
            return cls(network)
        # Where the survey is too rough for the radios' phases to agree, each pair's will do.
        for attempt in (room, replace(room, packets=True)):
            capture, fit = attempt.on_direct_paths()
            fit = calibrated(fit).converged()
            status = Verdict(fit, Detector.pairwise(network, room.region)).sync_status
            if fit.packets or status == OK:
                break
        if status != OK:
            return cls(network, status)
        errors, instrument = fit.unknowns.errors, capture.instrument
        undo = np.sign(instrument.factor(errors, np.array([frequency]))[0]).conj()
        shared = fit.spread.get(SURVEY, 0.0) * np.sqrt(2 / (network.radio.max() + 1))
        return cls(instrument.moved(errors, network), status, undo, float(shared))

    def steering(self, links: Index, wavelength: float, points: Points) -> Complex:
        """What takes the phase of an echo from each point out of these links, (point, link)."""
        network = self.network
        tx, rx = np.divmod(links, len(network.rx))
        leg = rough_phasor(2 * np.pi / wavelength * distances(points, network.nodes))
        undo = np.broadcast_to(self.undo, network.pair.shape)[tx, rx].astype(np.complex64)
        return leg[:, tx] * leg[:, network.n_tx + rx] * undo


@dataclass(frozen=True, eq=False)
class Focus:
    profiles: Profiles
    links: Index
    """Those of the profiles, counted through (tx, rx)."""
    calibration: Calibration
    step: float

    @property
    def steering(self) -> Callable[[Points], Complex]:
        """It outlives the block, so it must not hold on to the profiles."""
        return partial(self.calibration.steering, self.links, self.profiles.wavelength)

    @cached_property
    def pairs(self) -> Pairs:
        return Pairs.of(self.calibration.network, self.links, len(self.links))

    @cached_property
    def aperture(self) -> Real:
        """The width of each pair's antennas, or 0 if that is too small to tell a direction."""
        network, pairs = self.calibration.network, self.pairs
        tx, rx = np.divmod(self.links, len(network.rx))
        middle = network.tx[tx] + network.rx[rx] - pairs.member.T @ (pairs.tx + pairs.rx)
        width = 2 * (pairs.member * np.linalg.norm(middle, axis=1)).max(1)
        return width * (width > self.profiles.wavelength / 4)

    @property
    def arrays(self) -> bool:
        return bool(np.mean(self.aperture > 0) >= 0.5)

    def _frozen(self, track: Trajectory, pairs: Pairs) -> Complex:
        """Each link's echo as if the target had stood still in each window, (window, link)."""
        profiles, spline, echoes = self.profiles, track.spline, []
        length = pairs.excess(track.position) @ pairs.member
        cells = np.abs(length[..., None] - profiles.lengths).argmin(-1)
        for middle, place, cell in zip(track.time, track.position, cells, strict=True):
            time, _, values = profiles.window(middle, self.step)
            way = np.c_[spline(middle + time), np.tile(place[2:], (len(time), 1))]
            echo = (values[:, np.arange(len(cell)), cell] * self.steering(way)).sum(0)
            echoes.append(echo * self.steering(place[None])[0].conj())
        return np.array(echoes)

    def _sharpest(
        self, echo: Complex, member: Real, place: Real, reach: float, pixel: float
    ) -> tuple[Real, float]:
        """Where the links of each group add best in phase, and the share of the power that does."""
        norm = member @ np.abs(echo) ** 2 * (member @ (echo != 0))
        plane = np.arange(len(place)) < 2
        for half, step in ((reach, pixel), (pixel, pixel / 8)):
            points = Region(place - half * plane, place + half * plane).grid(step)
            image = np.abs(self.steering(points) @ (member * echo).T.astype("c8")) ** 2 @ np.ones(
                len(norm)
            )
            place = points[image.argmax()]
        return place[:2], float(image.max() / max(norm.sum(), 1e-30))

    def fixes(self, track: Trajectory, whole: bool, reach: float = 0.0) -> Fixes | None:
        """From the antennas of each pair in phase, or from the `whole` network in phase.

        The network is searched as far as the track's error bars go, unless a `reach` is given.
        """
        if not (whole or self.arrays):
            return None
        pairs, wavelength = self.pairs, self.profiles.wavelength
        member, echoes = pairs.member, self._frozen(track, pairs)
        # No few pairs may decide alone, but one whose echo has faded says little.
        size = np.sqrt(np.abs(echoes) ** 2 @ member.T) @ member
        echoes = echoes / np.maximum(size + np.median(size, axis=1, keepdims=True), 1e-30)
        if whole:
            reach = reach or float(np.clip(3 * track.std[:, :2].max(), wavelength, BODY))
            pixel = wavelength / 4
            least = max(np.log((2 * reach / pixel) ** 2 / CHANCE) / len(member), AGREEMENT)
            member = member.sum(0, keepdims=True)
            errors = wavelength / 100, np.hypot(self.calibration.survey_std, wavelength / 40)
        else:
            arrays = (aperture := self.aperture) > 0
            member = member[arrays]
            # The fit of its clock takes up one link's share of an echo, which pulls a pair's beam
            # aside by that share of its width. All windows have the same pull.
            away = distances(track.position, np.r_[pairs.tx, pairs.rx]).mean()
            pull = wavelength * away / aperture[arrays] / member.sum(1)
            bias = np.hypot(CENTRE, np.sum(pull**-2.0) ** -0.5)
            reach, pixel, errors = 2 * BODY, BODY / 4, (bias * np.sqrt(2 * len(echoes)), CENTRE)
            least = AGREEMENT + (1 - AGREEMENT) * np.mean(1 / member.sum(1))
        if least >= 1:
            return None
        found = [
            self._sharpest(e, member, p, reach, pixel)
            for e, p in zip(echoes, track.position, strict=True)
        ]
        place, share = (np.array(part) for part in zip(*found, strict=True))
        if np.median(share) < least:
            return None
        return Fixes(np.where(share[:, None] < least, np.nan, place), *errors)
