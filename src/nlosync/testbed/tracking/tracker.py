"""From steady pieces of a recording to tracks, one block of windows at a time."""

from dataclasses import dataclass, replace

import numpy as np

from ...model.arrays import Complex, Index, Mask, Real
from ...model.band import Band
from ...model.geometry import SITE, Network, Region
from ...model.propagation import phasor
from ...radios.coarse import link_delays
from ..recordings.drift import Follower
from .arrivals import Arrivals
from .calibration import Calibration
from .doppler import Spectra
from .focus import Focus
from .pairs import MOST_PAIRS, Pairs
from .search import Start
from .smoother import Trajectory
from .spectra import NOISE_TAPS, DelayProfiles, packet_weights, window_step
from .stationary import Source
from .targets import Block, Target, Targets

BLOCK_SIZE = 320  # windows times pairs in one search: few pairs need a long path to place a walker
FEWEST_WINDOWS, MOST_WINDOWS = 24, 100  # limits on the number of windows in a block
OVERLAP = 4  # windows at each end of a block, which its neighbour there reports
PACKET_GAP = 2.0  # seconds without a packet, after which no track goes on
LONGEST_INTERVAL = 0.09  # seconds between two positions, so that there are more than ten a second
BEYOND_THE_REGION = 2 * SITE  # metres that are searched in any case
LENGTHS_PER_CELL = 3  # entries of a delay profile in one cell of range resolution
FEWEST_LENGTHS = 8  # the fewest entries over the longest path, however narrow the band
START_ERROR = 0.1  # metres by which a stated start may be off
LONGEST_BLOCK = 1.25  # a block may grow by this factor, so that a short rest needs none of its own
SHORTEST_RUN, RUN_WINDOWS = 0.3, 3  # seconds that are searched, and windows that they then get
# The shares of a symbol before the straight path at which noise is measured. Half of one would be
# the path itself again, for a card that reports every second subcarrier.
EARLY = 0.1, 0.4
SAME_TIME = 1e-6  # seconds, or windows, within which two times differ only by rounding


@dataclass
class Tracklet:
    """A part of one target's track, at consecutive times of the result.

    Attributes:
        first: the index of its first time.
        state: x, y, the two velocities, and then the standard deviation of each, shape (time, 8).
        target: the target that the tracklet comes from.
    """

    first: int
    state: Real
    target: Target

    @property
    def end(self) -> int:
        """The index after its last time."""
        return self.first + len(self.state)


class Tracker:
    """Takes a recording on steady clocks piece by piece, and searches each block once it is full.

    Args:
        follower: what steadies the recording. It has the still room so far.
        band: the lattice of the frequencies.
        los: which links have a direct path, if that is known, shape (tx, rx).
        region: the plane in which tracks are wanted.
        max_speed: the speed of the fastest target, in metres a second.
        start: where one walker began, in metres, if that is known.
        keep_spectra: whether to keep the Doppler spectra, which a long recording has many of.

    Attributes:
        step: the seconds between windows.
        time: the times of the result so far, in seconds.
        tracklets: all tracklets that have been found.
        leftover: at each time, each pair's mean power that no track explains.
        unexplained: at each time, the three flags of `Unexplained`.
        sources: what each block has found to move without leaving its place.
        spectra: if they are kept, the times of some windows and their spectra, block by block.
        calibration: the latest calibration of the radios.
        arrivals: when the packets came.
        targets: the search within a block.
        used_start: whether a path from the stated start has passed its test.
    """

    def __init__(
        self,
        follower: Follower,
        band: Band,
        los: Mask | None,
        region: Region,
        max_speed: float,
        start: Real | None,
        keep_spectra: bool,
    ):
        network = self.network = follower.network
        self.region, self.max_speed, self.step = region, max_speed, window_step(network)
        self.time: list[float] = []
        self.tracklets: list[Tracklet] = []
        self.leftover: list[Real] = []
        self.unexplained: list[Mask] = []
        self.calibration = Calibration(network)
        self.arrivals = Arrivals(network.pair.size)
        self.targets = Targets(_searched(network, region), max_speed)
        self.used_start = False
        self.sources: list[Source] = []
        self.spectra: list[tuple[Real, Spectra]] | None = [] if keep_spectra else None

        self._follower, self._band, self._los = follower, band, los
        self._carrier = network.wavenumber[len(network.frequency) // 2]
        self._resolution = network.wave_speed / float(np.ptp(network.frequency))
        self._lengths = _lengths(network, self.targets.region, self._resolution)
        # The length at which each link's straight path appears, or NaN until the link is heard.
        self._straight = np.full(network.pair.shape, np.nan)
        self._links: Index = np.zeros(0, int)
        self._start = None if start is None else Start(start, START_ERROR)
        self._started: Trajectory | None = None
        self._restart()

    def _restart(self) -> None:
        """Forget the snapshots, so that the windows are counted anew from the next one."""
        self._stamps, self._origin, self._reported = np.zeros(0), 0.0, 0
        self._values = np.zeros((0, self._straight.size, len(self._lengths)), np.complex64)
        self._noise = np.zeros(self._values.shape[:2], np.float32)

    def add(self, time: Real, csi: Complex) -> None:
        """Take the piece that the follower has just steadied, (snapshot, frequency, tx, rx)."""
        values, noise = self._delay_profiles(csi)
        self.arrivals.add(time, np.isfinite(noise), self.step)
        previous = self._stamps[-1] if len(self._stamps) else time[0]
        pauses = np.flatnonzero(np.diff(time, prepend=previous) > PACKET_GAP)
        for index, rows in enumerate(np.split(np.arange(len(time)), pauses)):
            if index:
                self._pause()
            if len(rows):
                self._extend(time[rows], values[rows], noise[rows])

    def finish(self) -> None:
        """Search what is left at the end."""
        # A short recording gets shorter windows, as a path is confirmed by three or more.
        span = float(np.ptp(self._stamps)) if len(self._stamps) else 0.0
        if not self.time and SHORTEST_RUN <= span < RUN_WINDOWS * self.step:
            self.step = span / (RUN_WINDOWS + 1)
        self._pause()

    def _pause(self) -> None:
        """Search what is left before a pause. Whoever has moved by then has left their start."""
        if len(self._stamps):
            self._search(self._windows(), np.inf)
        if np.any(self.unexplained):
            self._start = None
        self._restart()

    def _delay_profiles(self, csi: Complex) -> tuple[Complex, Real]:
        """Return each link's profile beyond its straight path, shape (snapshot, link, length).

        Return also its noise, from delays long before that path, or NaN where a packet is lost.
        """
        network, room = self.network, self._follower.still
        new = np.isnan(self._straight) & room.any(0)
        if new.any():
            strongest = network.wave_speed * link_delays(room, self._band, network.pair)[0]
            one_clock = network.radio[: network.n_tx, None] == network.radio[network.n_tx :]
            self._straight[new] = np.where(one_clock, network.baseline, strongest)[new]
        offset = network.wavenumber - self._carrier
        to_straight = phasor(np.multiply.outer(offset, np.nan_to_num(self._straight))).astype("c8")
        early = -np.linspace(*EARLY, NOISE_TAPS) * network.wave_speed / self._band.spacing
        onward = phasor(np.outer(offset, np.r_[early, self._lengths])).astype("c8")
        still = (room * to_straight).reshape(len(room), -1).T @ onward[:, :NOISE_TAPS]
        profiles = (csi * to_straight).reshape(*csi.shape[:2], -1).mT @ onward
        taps, values = np.split(profiles, [NOISE_TAPS], axis=2)
        noise = (np.abs(taps - still) ** 2).sum(2)
        return values, np.where(values[..., 0] != 0, noise, np.float32(np.nan))

    def _extend(self, time: Real, values: Complex, noise: Real) -> None:
        """Keep snapshots that follow on without a pause, and search each block that they fill."""
        if not len(self._stamps):
            self._origin = time[0]
        self._stamps = np.r_[self._stamps, time]
        self._values = np.concatenate([self._values, values])
        self._noise = np.concatenate([self._noise, noise])
        while len(self._stamps):
            end = self._reported + self._block_size() - OVERLAP
            if self._windows() <= end + (LONGEST_BLOCK - 1) * self._block_size():
                break
            self._search(end, end - OVERLAP)

    def _windows(self) -> int:
        """Return the number of windows from the origin to the latest snapshot."""
        return max(round((self._stamps[-1] - self._origin) / self.step), 1)

    def _block_size(self) -> int:
        """Return the number of windows that are searched together."""
        pairs = len(np.unique(self.network.pair[np.isfinite(self._straight)]))
        windows = BLOCK_SIZE // np.clip(pairs, 1, MOST_PAIRS)
        return int(np.clip(windows, FEWEST_WINDOWS, MOST_WINDOWS))

    def _search(self, end: int, until: float) -> None:
        """Search the block that ends at the window `end`, and report its windows up to `until`."""
        first = max(min(self._reported - OVERLAP, end - self._block_size()), 0)
        middles = self._origin + self.step * (np.arange(first, end) + 0.5)
        focus, start = self._focus(), self._start_at(middles[0])
        block = self.targets(focus, middles, start)
        self._started = next((target.track for target in block.targets if target.started), None)
        if self._started:
            self._start, self.used_start = None, True
        self._report(block, middles, self._times(until))
        self._reported = int(min(until, end))
        needed = self._stamps >= self._origin + self.step * (self._reported - self._block_size())
        self._stamps, self._values = self._stamps[needed], self._values[needed]
        self._noise = self._noise[needed]

    def _start_at(self, time: float) -> Start | None:
        """Return the stated start, or where its walker has got to in the block before."""
        track = self._started
        if track is None or track.time[-1] < time:
            return self._start
        window = np.abs(track.time - time).argmin()
        return Start(track.position[window, :2], float(track.std[window, :2].max()))

    def _focus(self) -> Focus:
        """Return the profiles of all links that have been heard. New links are calibrated."""
        links = np.flatnonzero(np.isfinite(self._straight))
        if not np.array_equal(links, self._links):
            self._links = links
            self.calibration = Calibration.of(self._follower, self._los, self.region)
            self.targets.restart(Pairs.of(self.network, links))
        profiles = DelayProfiles(
            self._stamps,
            self._values if len(links) == self._straight.size else self._values[:, links],
            packet_weights(self._noise[:, links]),
            self._lengths,
            self._resolution,
            wavelength=2 * np.pi / self._carrier,
            ambiguity=self.network.wave_speed / self._band.spacing,
        )
        return Focus(profiles, links, self.calibration, self.step)

    def _times(self, until: float) -> Real:
        """Return the times of the result, from the last that was reported to the window `until`."""
        parts = int(np.ceil(self.step / LONGEST_INTERVAL))
        last = min(until, (self._stamps[-1] - self._origin) / self.step)
        steps = np.arange(self._reported * parts, last * parts - SAME_TIME)
        return self._origin + self.step * steps / parts

    def _report(self, block: Block, middles: Real, time: Real) -> None:
        """Add what a block, with windows about `middles`, says of these times."""
        for target in block.targets:
            track = target.track
            begun = time >= track.time[0] - self.step / 2 - SAME_TIME
            inside = begun & (time <= track.time[-1] + self.step)
            if inside.any():
                columns = *track.velocity.T, *track.std.T
                rest = [np.interp(time[inside], track.time, column) for column in columns]
                state = np.c_[track.spline(time[inside]), *rest]
                self.tracklets.append(
                    Tracklet(len(self.time) + int(inside.argmax()), state, target)
                )
        nearest = np.abs(time[:, None] - middles).argmin(1)
        self.time += time.tolist()
        self.leftover += [*block.leftover[nearest]]
        self.unexplained += [*np.transpose(block.unexplained)[nearest]]
        self.sources += block.sources
        if self.spectra is not None:
            latest = self.spectra[-1][0][-1] if self.spectra else -np.inf
            new = np.unique(nearest[middles[nearest] > latest + SAME_TIME])
            if len(new):
                self.spectra.append(
                    (middles[new], replace(block.spectra, power=block.spectra.power[new]))
                )


def _searched(network: Network, region: Region) -> Region:
    """Return the region widened towards the radios, by up to its own size.

    Somebody who walks elsewhere among the radios must be found there. Otherwise the best path in
    the region would take their echo.
    """
    size, plane = region.upper - region.lower, region.upper > region.lower
    lower = np.maximum(network.nodes.min(0), region.lower - size)
    upper = np.minimum(network.nodes.max(0), region.upper + size)
    return Region(
        np.where(plane, np.minimum(lower, region.lower - BEYOND_THE_REGION), region.lower),
        np.where(plane, np.maximum(upper, region.upper + BEYOND_THE_REGION), region.upper),
    )


def _lengths(network: Network, region: Region, resolution: float) -> Real:
    """Return the lengths of a delay profile. The negative ones show the other sign convention."""
    farthest, n_tx = region.reach(network.nodes)[1], network.n_tx
    longest = (farthest[:n_tx, None] + farthest[n_tx:] - network.baseline).max()
    spacing = min(resolution / LENGTHS_PER_CELL, longest / FEWEST_LENGTHS)
    count = np.ceil(longest / spacing)
    return spacing * np.arange(-count, count + 1)
