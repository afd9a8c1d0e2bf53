"""Each pair's Doppler spectrum, which shows all motion, whether or not a path explains it."""

from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
from scipy.ndimage import grey_opening, maximum_filter1d, minimum_filter1d

from ...model.arrays import TINY, Mask, Real
from ...model.clocks import wrap
from .pairs import Pairs
from .smoother import Trajectory
from .spectra import DelayProfiles, Maps
from .stationary import whitening

WIDER = 2.5  # times the rates that are searched, out to which a faster mover is looked for
RUNNING = 10.0  # metres a second by which a runner's path grows, which is looked for in any case
# Times a spectrum's median, which the highest line of noise reaches about half of.
DOPPLER_LINE = 10
# The share of pairs that must show a fast mover; the paths it crosses barely vary.
FAST_PAIRS = 1 / 5
OWN_WIDTHS = 3  # widths of a body's line within which power belongs to its track
PEAK_WIDTHS, PROMINENCE = 2, 2  # within so many widths, a line falls by this factor; limbs do not
PERSISTS = 3  # windows for which a line lasts; the speckle of a body changes in each
UNFADED = 0.75  # the quantile of a line's heights that stands for its height without a fade
BLOCKED = 0.3  # a pair under this share of the others' heights may see the walker only by multipath
FADES = 20  # windows, over fewer of which one fade of a track's line would decide the mean
# The mean height of other lines over the tracks' own, beyond which they are no multipath. Among
# three simulated cards, one walker in twenty exceeds it, and nine in ten pairs of walkers do.
SECOND_MOVER = 0.04


class Unexplained(NamedTuple):
    """The windows that have motion which no track explains, by what it may be.

    Attributes:
        untracked: something moves, and there is no track at all.
        beside: there are Doppler lines beside those of the tracks.
        fast: the lines are beyond the rates that are searched.
    """

    untracked: Mask
    beside: Mask
    fast: Mask


@dataclass(frozen=True, eq=False)
class Spectra:
    """The moving power of each pair, at whatever length.

    Attributes:
        power: the moving power over that of the noise, shape (window, pair, rate).
        rates: metres a second by which a path grows.
        period: the period with which the rates alias, in metres a second.
        width: the standard deviation of a body's line, in metres a second.
        searched: the highest rate that the search covers.
        pairs: the pairs of sites that the spectra belong to.
    """

    power: Real
    rates: Real
    period: float
    width: float
    searched: float
    pairs: Pairs

    @classmethod
    def of(
        cls, profiles: DelayProfiles, pairs: Pairs, middles: Real, step: float, top: float
    ) -> "Spectra":
        """Return the spectra of windows about these times, wider than the rates up to `top`."""
        # One length in each cell of resolution has all of the power.
        every = max(round(profiles.resolution / np.diff(profiles.lengths)[0]), 1)
        every = min(every, len(profiles.lengths) // 2)
        some = slice(len(profiles.lengths) // 2 % every, None, every)
        profiles = replace(
            profiles, values=profiles.values[..., some], lengths=profiles.lengths[some]
        )
        widest = np.clip(profiles.blind_speed / 2, top, max(WIDER * top, RUNNING))
        pairs = replace(pairs, beams=None)
        maps = Maps.of(profiles, pairs, middles, step, widest)
        power = maps.power.sum((2, 3))
        power /= np.median(power, 2, keepdims=True) + TINY
        return cls(power, maps.rates, maps.periods[1], maps.widths[1], top, pairs)

    def unexplained(self, tracks: list[Trajectory], stationary: bool) -> Unexplained:
        """Return what is left by these tracks, and by the `stationary` echoes if there are any."""
        power = self.power * whitening(self.power) if stationary else self.power
        beyond = np.abs(self.rates) > self.searched + self.width
        near = ~beyond | (np.abs(self.rates) < RUNNING / WIDER)
        untracked = np.mean(power[..., near].max(2) > DOPPLER_LINE, axis=1) >= 0.5
        for track in tracks:
            untracked[track.windows] = False
        # Whatever travels has more power at its own rate than at the opposite one. And a fast
        # mover's line does not last, as the spurs of real cards do.
        travelling = power - power[..., ::-1]
        passing = travelling - DOPPLER_LINE * np.median(power, axis=0)
        highest = travelling.argmax(2, keepdims=True)
        is_fast = beyond[highest] & (np.take_along_axis(passing, highest, 2) > 0)
        fast = is_fast.mean((1, 2)) >= FAST_PAIRS
        beside = bool(tracks) and self._beside(travelling, tracks) > SECOND_MOVER
        return Unexplained(untracked, np.full(len(power), beside), fast)

    def _beside(self, travelling: Real, tracks: list[Trajectory]) -> float:
        """Return the mean height of the highest other line, over that of the tracks' lines."""
        own = np.zeros(self.power.shape, bool)
        for track in tracks:
            away = wrap(self.rates - track.predicted(self.pairs)[1][..., None], self.period)
            own[track.windows] |= np.abs(away) < OWN_WIDTHS * self.width
        height = np.quantile((self.power * own).max(2)[own.any((1, 2))], UNFADED, axis=0)
        height = np.maximum(height, BLOCKED * np.quantile(height, UNFADED))
        cells = 2 * int(PEAK_WIDTHS * self.width / np.diff(self.rates)[0]) + 1
        lines = travelling - PROMINENCE * grey_opening(self.power, cells, axes=2)
        # A line may move on by one cell from each window to the next.
        lines = minimum_filter1d(maximum_filter1d(lines, 3, axis=2), PERSISTS, axis=0)
        highest = (lines * ~own).max(2)
        shares = np.minimum(highest / (height + TINY), 1) * (highest > DOPPLER_LINE)
        return float(shares.mean(1).sum()) / max(len(shares), FADES)
