"""The rate at which a clock's phase runs, where it runs smoothly enough to have one."""

import numpy as np

from ..model.arrays import Real
from ..model.band import Band
from ..model.clocks import wrap
from ..model.propagation import phasor

WORST = 1e-4  # share by which two oscillators may differ: 50 ppm each
CHANCE = 1e-4  # of finding a rate in phases that are random
MOST_RATES = 2**15  # on each side, which is two thousand aliases
ALIKE = 0.9  # of the best fit; rounded time stamps alone can make this much of a difference
RETIMED = 0.05  # of a sample; a timing that scatters by more is chosen anew for each packet
STEPS = 64  # from snapshot to snapshot, that the search looks at


def rate_of(
    time: Real, phase: Real, reach: float, near: float = 0.0, unique: bool = False
) -> float:
    """In turns a second, within `reach` of `near`; NaN if the phase jumps.

    Rates that differ by that of the snapshots fit about equally well, unless the times are truly
    uneven. The one nearest to `near` is then taken, or none if the rate must be `unique`.
    """
    time, phase = time[np.isfinite(phase)], phase[np.isfinite(phase)]
    dt, turn = np.diff(time), np.diff(phase)
    if len(dt) < 3:
        return np.nan
    # A gap can be bridged only once the rate is known well.
    short, step = dt <= 1.5 * np.median(dt), 1 / (16 * np.median(dt))
    count = min(int(reach / step) + 1, MOST_RATES)
    away = step * np.arange(-count, count + 1)
    used, side = min(short.sum(), STEPS), int(np.sqrt(len(away))) + 1
    # Each rate is a coarse one plus a fine one, so the search is one product of small matrices.
    slope = 2 * np.pi * dt[short][:used, None]
    coarse = phasor(turn[short][:used, None] - slope * (near + away[::side]))
    fit = (coarse.T @ phasor(-slope * step * np.arange(side))).real.ravel()[: len(away)]
    if fit.max() < max(np.sqrt(used * np.log(len(away) / CHANCE)), used / 2):
        return np.nan
    alike = away[fit > ALIKE * fit.max()]
    if unique and np.ptp(alike) > 0.5 / np.median(dt):
        return np.nan
    rate = near + alike[np.abs(alike).argmin()]
    left = phasor(turn - 2 * np.pi * rate * dt)[short].sum()
    rate += np.angle(left) / (2 * np.pi * dt[short].mean())
    unwrapped = np.r_[0, np.cumsum(wrap(turn - 2 * np.pi * rate * dt))]
    return float(rate + np.polyfit(time - time.mean(), unwrapped, 1)[0] / (2 * np.pi))


def offsets(
    time: Real, phase: Real, timing: Real, carrier: float, band: Band | None
) -> tuple[float, float]:
    """One clock's carrier offset in hertz, and its sampling offset as a share.

    A clock that runs fast has a falling phase and timing. Both offsets come from one oscillator,
    so the second, if there is one, says which of the first one's aliases is meant.
    """
    sampling, reach, retimed = np.nan, WORST * carrier, False
    if band:
        angle = 2 * np.pi * band.spacing * timing
        sampling = -rate_of(time, angle, WORST * band.spacing) / band.spacing
    if band and np.isfinite(sampling):
        # A receiver that finds each packet's start anew hides its clock: its timing only scatters.
        known = np.isfinite(timing)
        steps = np.diff(timing[known] + sampling * (time[known] - time[known][0]))
        scatter = np.std(wrap(steps, 1 / band.spacing))
        retimed = bool(scatter > max(abs(sampling) * np.ptp(time[known]), RETIMED * band.tap))
        sampling, reach = (np.nan, reach) if retimed else (sampling, 0.5 / np.median(np.diff(time)))
    return -rate_of(time, phase, reach, -np.nan_to_num(sampling) * carrier, retimed), sampling
