"""The rate at which a clock's phase runs, where it runs smoothly enough to have one."""

import numpy as np

from ..model.arrays import Real
from ..model.clocks import wrap
from ..model.propagation import phasor

WORST = 1e-4  # share by which two oscillators may differ: 50 ppm each
CHANCE = 1e-4  # of finding a rate in phases that are random
STEPS = 128  # from snapshot to snapshot, that the search looks at


def rate_of(time: Real, phase: Real, reach: float, near: float = 0.0) -> float:
    """In turns a second, within ±`reach`; NaN if the phase jumps.

    Even times cannot tell rates that differ by the rate of the snapshots. Of those that fit
    equally well, the one nearest to `near` is taken.
    """
    time, phase = time[np.isfinite(phase)], phase[np.isfinite(phase)]
    dt, turn = np.diff(time), np.diff(phase)
    if len(dt) < 3:
        return np.nan
    step = 1 / (8 * np.median(dt))
    # With even times, one period of the search holds all that there is to see.
    even = np.abs(wrap(dt, dt.min())).max() * reach < 0.01
    reach = min(reach, 0.5 / dt.min()) if even else reach
    rates = near * even + step * np.arange(-int(reach / step) - 1, int(reach / step) + 2)
    fit = np.zeros(len(rates))
    for interval, angle in zip(dt[:STEPS], turn, strict=False):
        fit += np.cos(angle - 2 * np.pi * interval * rates)
    count = min(len(dt), STEPS)
    if fit.max() < max(np.sqrt(count * np.log(len(rates) / CHANCE)), count / 2):
        return np.nan
    rate = rates[fit.argmax()]
    rate += np.angle(phasor(turn - 2 * np.pi * rate * dt).sum()) / (2 * np.pi * dt.mean())
    left = np.r_[0, np.cumsum(wrap(turn - 2 * np.pi * rate * dt))]
    rate += np.polyfit(time - time.mean(), left, 1)[0] / (2 * np.pi)
    return float(near + wrap(rate - near, 1 / dt.min()) if even else rate)


def offsets(
    time: Real, phase: Real, timing: Real, carrier: float, spacing: float | None
) -> tuple[float, float]:
    """One clock's carrier offset in hertz, and its sampling offset as a share.

    A clock that runs fast has a falling phase and timing. Both offsets come from one oscillator,
    so the second, if there is one, says which of the first one's aliases is meant.
    """
    sampling = np.nan
    if spacing:
        sampling = -rate_of(time, 2 * np.pi * spacing * timing, WORST * spacing) / spacing
    return -rate_of(time, phase, WORST * carrier, -np.nan_to_num(sampling) * carrier), sampling
