"""From steady pieces of a recording to tracks, one block of windows at a time."""

from collections.abc import Callable
from dataclasses import dataclass, field

import numpy as np

from ..model.arrays import Complex, Index, Real
from ..model.band import Band
from ..model.geometry import SITE, Network, Region
from ..model.propagation import phasor
from ..radios.coarse import link_delays
from .arrivals import Arrivals
from .focus import Calibration, Focus
from .spectra import MOST_PAIRS, Pairs, Profiles, window_step
from .targets import Target, Targets

BLOCK = 320  # windows times pairs in one search: few pairs need a long path to place a walker
SHORTEST, LONGEST = 24, 100  # windows in a block
OVERLAP = 4  # windows at each end of a block, which the next one reports
PAUSE = 2.0  # seconds without a packet, after which no track goes on
LONGEST_STEP = 0.09  # seconds, so that there are more than ten positions a second


@dataclass
class Tracklet:
    """A part of one target's track, at consecutive times of the result."""

    first: int
    state: Real
    """(time, 8): x, y, the two velocities, and then the standard deviation of each."""
    target: Target

    @property
    def end(self) -> int:
        return self.first + len(self.state)


@dataclass(eq=False)
class Tracker:
    network: Network
    band: Band
    region: Region
    max_speed: float
    calibrate: Callable[[], Calibration]
    start: Real | None = None
    time: list[float] = field(default_factory=list)
    tracklets: list[Tracklet] = field(default_factory=list)
    leftover: list[Real] = field(default_factory=list)
    """At each time, each pair's mean power that no track explains."""
    stirring: list[bool] = field(default_factory=list)
    """At each time, whether something moves although no track exists."""

    def __post_init__(self) -> None:
        network, region = self.network, self.region
        self.step, self.ambiguity = window_step(network), network.wave_speed / self.band.spacing
        self.middle = len(network.frequency) // 2
        # Whoever walks elsewhere among the radios must be found there, or they haunt the region.
        plane = region.upper > region.lower
        reach = region.upper - region.lower
        lower = np.maximum(network.nodes.min(0), region.lower - reach)
        upper = np.minimum(network.nodes.max(0), region.upper + reach)
        self.searched = Region(
            np.where(plane, np.minimum(lower, region.lower - 2 * SITE), region.lower),
            np.where(plane, np.maximum(upper, region.upper + 2 * SITE), region.upper),
        )
        farthest = self.searched.reach(network.nodes)[1]
        longest = (
            farthest[: network.n_tx, None] + farthest[network.n_tx :] - network.baseline
        ).max()
        self.resolution = network.wave_speed / float(np.ptp(network.frequency))
        spacing = min(self.resolution / 3, longest / 8)
        self.lengths = spacing * np.arange(-(count := np.ceil(longest / spacing)), count + 1)
        self.zero = np.full(network.pair.shape, np.nan)
        """The length at which each link's straight path appears."""
        self.arrivals = Arrivals(network.pair.size)
        self.links: Index = np.zeros(0, int)
        self.targets = Targets(self.searched, self.max_speed, self.start)
        self._restart()

    def _restart(self) -> None:
        self.stamps, self.done = np.zeros(0), 0
        self.values = np.zeros((0, self.zero.size, len(self.lengths)), np.complex64)

    def _profiles(self, csi: Complex, room: Complex) -> Complex:
        network = self.network
        if (new := np.isnan(self.zero) & room.any(0)).any():
            strongest = network.wave_speed * link_delays(room, self.band, network.pair)[0]
            one_clock = network.radio[: network.n_tx, None] == network.radio[network.n_tx :]
            self.zero[new] = np.where(one_clock, network.baseline, strongest)[new]
        offset = network.wavenumber - network.wavenumber[self.middle]
        moved = csi * phasor(np.multiply.outer(offset, np.nan_to_num(self.zero))).astype("c8")
        return moved.reshape(*csi.shape[:2], -1).mT @ phasor(np.outer(offset, self.lengths)).astype(
            "c8"
        )

    def add(self, time: Real, csi: Complex, room: Complex) -> None:
        """A piece on steady clocks, (snapshot, frequency, tx, rx), and the still room."""
        values = self._profiles(csi, room)
        self.arrivals.add(time, np.any(values, axis=2), self.step)
        pauses = np.flatnonzero(
            np.diff(time, prepend=self.stamps[-1:] if len(self.stamps) else time[0]) > PAUSE
        )
        for index, rows in enumerate(np.split(np.arange(len(time)), pauses)):
            if index:
                self.finish()
            if len(rows) and not len(self.stamps):
                self.origin = time[rows[0]]
            self.stamps = np.r_[self.stamps, time[rows]]
            self.values = np.concatenate([self.values, values[rows]])
            while len(self.stamps) and self._windows() - 1 > (
                end := self.done + self._size() - OVERLAP
            ):
                self._block(end, end - OVERLAP)

    def finish(self) -> None:
        """Search what is left, up to a pause or the end."""
        if len(self.stamps):
            self._block(self._windows(), np.inf)
        self._restart()

    def _windows(self) -> int:
        return max(round((self.stamps[-1] - self.origin) / self.step), 1)

    def _size(self) -> int:
        pairs = len(np.unique(self.network.pair[np.isfinite(self.zero)]))
        return int(np.clip(BLOCK // np.clip(pairs, 1, MOST_PAIRS), SHORTEST, LONGEST))

    def _placeable(self, links: Index) -> bool:
        """Whether these links can check a path at all.

        The clock of a lone antenna takes up the length of an echo that the band does not resolve.
        Its Doppler shift is left, and it takes four of those only to fit a place and a velocity.
        Several antennas keep the length, but two pairs of them need directions too.
        """
        pairs = Pairs.of(self.network, links)
        resolved = np.median(pairs.excess(self.region.grid(SITE))) > self.resolution / 2
        arrays = len(links) > len(np.unique(self.network.pair.ravel()[links]))
        located = len(np.unique(self.network.nodes, axis=0)) == len(self.network.nodes)
        arrays &= len(pairs.tx) > 2 or located
        return bool(resolved or arrays or len(pairs.tx) > 4)

    def _block(self, end: int, until: float) -> None:
        """Search the windows before `end`, and report from those that are `done` up to `until`."""
        first = max(min(self.done - OVERLAP, end - self._size()), 0)
        middles = self.origin + self.step * (np.arange(first, end) + 0.5)
        parts = int(np.ceil(self.step / LONGEST_STEP))
        last = min(until, (self.stamps[-1] - self.origin) / self.step)
        time = self.origin + self.step * np.arange(self.done * parts, last * parts - 1e-9) / parts
        links = np.flatnonzero(np.isfinite(self.zero))
        wavelength = 2 * np.pi / self.network.wavenumber[self.middle]
        values = self.values if len(links) == self.zero.size else self.values[:, links]
        scales = self.resolution, wavelength, self.ambiguity
        profiles = Profiles(self.stamps, values, self.lengths, *scales)
        if not np.array_equal(links, self.links):
            self.links, self.calibration = links, self.calibrate()
            self.targets.restart(Pairs.of(self.network, links), self._placeable(links))
        block = self.targets(Focus(profiles, links, self.calibration, self.step), middles)
        for target in block.targets:
            track = target.track
            inside = (time >= track.time[0] - self.step / 2 - 1e-6) & (
                time <= track.time[-1] + self.step
            )
            if len(at := time[inside]):
                rest = [np.interp(at, track.time, s) for s in (*track.velocity.T, *track.std.T)]
                state = np.c_[track.spline(at), *rest]
                self.tracklets.append(
                    Tracklet(len(self.time) + int(inside.argmax()), state, target)
                )
        nearest = np.abs(time[:, None] - middles).argmin(1)
        self.time += time.tolist()
        self.leftover += [*block.leftover[nearest]]
        self.stirring += block.stirring[nearest].tolist()
        self.done = int(min(until, end))
        needed = self.stamps >= self.origin + self.step * (self.done - self._size())
        self.stamps, self.values = self.stamps[needed], self.values[needed]
