"""The rate at which a clock's phase runs, where it runs smoothly enough to have one."""

import numpy as np

from ...model.arrays import Real
from ...model.band import Band
from ...model.clocks import wrap
from ...model.propagation import phasor
from .drift import Drift, Follower

WORST = 1e-4  # the share by which two oscillators may differ: 50 ppm each
FALSE_RATE = 1e-4  # the chance of finding a rate in phases that are random
FEWEST_STEPS = 3  # the fewest steps from snapshot to snapshot that can show a rate
SEARCHED_STEPS = 64  # the number of first steps on which the search for a rate rests
GAP = 1.5  # times the usual interval, from which a step spans a lost packet
RATES_PER_ALIAS = 16  # rates that are tried from one alias to the next
MOST_RATES = 2**15  # the most rates that are tried on each side, which is two thousand aliases
STEADY_SHARE = 1 / 2  # the mean cosine by which the steps must at least agree on a rate
RIVAL_RATE = 0.9  # the share of the best fit that makes a rival; rounded stamps can cost the rest
RETIMED = 0.05  # the scatter, in samples, beyond which a timing is chosen anew for each packet


def rate_of(
    time: Real, phase: Real, reach: float, near: float = 0.0, unique: bool = False
) -> float:
    """Return the rate of a phase in turns a second, or NaN if the phase jumps.

    Rates that differ by that of the snapshots fit about equally well, unless the times are truly
    uneven. The one nearest to `near` is then taken, or none if the rate must be `unique`.

    Args:
        time: the time of each snapshot in seconds.
        phase: the phase at each snapshot in radians, with NaN where it is missing.
        reach: how far from `near` to look, in turns a second.
        near: the rate that is expected.
        unique: whether to refuse a rate that has an alias.
    """
    time, phase = time[np.isfinite(phase)], phase[np.isfinite(phase)]
    interval, turn = np.diff(time), np.diff(phase)
    if len(interval) < FEWEST_STEPS:
        return np.nan
    # A gap can be bridged only once the rate is known well.
    usual = np.median(interval)
    short = interval <= GAP * usual
    rivals = _rivals(interval[short], turn[short], usual, reach, near)
    if not len(rivals) or (unique and np.ptp(rivals) > 0.5 / usual):
        return np.nan
    rate = near + rivals[np.abs(rivals).argmin()]
    left = phasor(turn - 2 * np.pi * rate * interval)[short].sum()
    rate += np.angle(left) / (2 * np.pi * interval[short].mean())
    unwrapped = np.r_[0, np.cumsum(wrap(turn - 2 * np.pi * rate * interval))]
    return float(rate + np.polyfit(time - time.mean(), unwrapped, 1)[0] / (2 * np.pi))


def _rivals(interval: Real, turn: Real, usual: float, reach: float, near: float) -> Real:
    """Return the rates, less `near`, that fit these steps about as well as the best one does."""
    interval, turn = interval[:SEARCHED_STEPS, None], turn[:SEARCHED_STEPS, None]
    step = 1 / (RATES_PER_ALIAS * usual)
    count = min(int(reach / step) + 1, MOST_RATES)
    rates = step * np.arange(-count, count + 1)
    # Each rate is a coarse one plus a fine one, so the search is one product of small matrices.
    side, slope = int(np.sqrt(len(rates))) + 1, 2 * np.pi * interval
    coarse = phasor(turn - slope * (near + rates[::side]))
    fit = (coarse.T @ phasor(-slope * step * np.arange(side))).real.ravel()[: len(rates)]
    by_chance = np.sqrt(len(turn) * np.log(len(rates) / FALSE_RATE))
    if fit.max() < max(by_chance, STEADY_SHARE * len(turn)):
        return rates[:0]
    return rates[fit > RIVAL_RATE * fit.max()]


def offsets(
    time: Real, phase: Real, timing: Real, carrier: float, band: Band | None
) -> tuple[float, float]:
    """Return one clock's carrier offset in hertz, and its sampling offset as a share.

    A clock that runs fast has a falling phase and timing. Both offsets come from one oscillator,
    so the second, if there is one, says which of the first one's aliases is meant.
    """
    sampling = np.nan
    if band:
        angle = 2 * np.pi * band.spacing * timing
        sampling = -rate_of(time, angle, WORST * band.spacing) / band.spacing
    if not band or np.isnan(sampling):
        return -rate_of(time, phase, WORST * carrier), np.nan
    if _is_retimed(time, timing, sampling, band):
        return -rate_of(time, phase, WORST * carrier, unique=True), np.nan
    half_an_alias = 0.5 / np.median(np.diff(time))
    return -rate_of(time, phase, half_an_alias, -sampling * carrier), sampling


def _is_retimed(time: Real, timing: Real, sampling: float, band: Band) -> bool:
    """Return whether the timing only scatters, as when each packet's start is found anew."""
    time, timing = time[np.isfinite(timing)], timing[np.isfinite(timing)]
    steps = np.diff(timing + sampling * (time - time[0]))
    scatter = np.std(wrap(steps, 1 / band.spacing))
    return bool(scatter > max(abs(sampling) * np.ptp(time), RETIMED * band.tap))


def owners_offsets(time: Real, drift: Drift, follower: Follower) -> Real:
    """Return the `offsets` of every clock of a recording, shape (owner, 2)."""
    fullest = 0 if follower.band else follower.count.sum((1, 2)).argmax()
    clocks = np.stack([drift.phase[:, fullest], drift.timing])
    if not follower.packets:
        # Radios are compared with the first receiver that is heard about as often as any.
        senders = follower.sides[0].max() + 1
        heard = np.isfinite(drift.timing[:, senders:]).sum(0)
        clocks -= clocks[..., [senders + (2 * heard > heard.max()).argmax()]]
    owners = clocks.transpose(2, 0, 1)
    carrier, band = follower.middle, follower.band
    return np.array([offsets(time, phase, timing, carrier, band) for phase, timing in owners])
