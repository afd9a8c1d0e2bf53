"""Time stamps as clocks give them: they wrap, they repeat, and they seldom state their unit."""

import warnings
from typing import Any

import numpy as np

PERIODS = 2**32 * 1e-6, 2**31 * 1e-6, 2**16 * 1e-3, 2**32 * 1e-3, 86400.0  # seconds
WRAP_WITHIN = 0.01  # the share of a period by which a wrap's step back may fall short of it
SWAPPED = 3  # intervals by which a host may stamp a packet out of its turn
FAR_STAMP = 1e4  # intervals; a first or last stamp that is as far from its neighbour is wrong
TIME_NAMES = {"time_s": 1.0, "time_ms": 1e-3, "time_us": 1e-6, "time_ns": 1e-9}


def seconds(time: Any) -> Any:
    """Return NumPy's durations in seconds, or its dates in seconds since 1970."""
    elapsed = time - np.datetime64(0, "s") if time.dtype.kind == "M" else time
    return elapsed / np.timedelta64(1, "s")


def unwrapped(time: Any) -> Any:
    """Return times in seconds without the steps back at which a usual counter wraps."""
    time = np.asarray(time, float)
    if len(time) > 1 and np.isfinite(time).all():
        for period in PERIODS:
            if 0 <= period + np.diff(time).min() < WRAP_WITHIN * period:
                return np.unwrap(time, period=period)
    return time


def lone_outliers(time: Any) -> Any:
    """Return which stamps are out of line although their neighbours agree, as damage leaves them.

    The stamps are in seconds, from a counter of microseconds that may wrap at 32 bits.
    """
    wrong = np.zeros(len(time), bool)
    steps = (np.diff(time) + PERIODS[0] / 2) % PERIODS[0] - PERIODS[0] / 2
    if len(time) < 4 or not (steps > 0).any():
        return wrong
    usual = np.median(steps[steps > 0])
    back, across = steps < -SWAPPED * usual, (time[2:] - time[:-2]) % PERIODS[0]
    wrong[1:-1] = (back[:-1] | back[1:]) & (across > 0) & (across < PERIODS[0] / 2)
    for end, neighbour in ((0, 1), (-1, -2)):
        wrong[end] = not wrong[neighbour] and (back[end] or steps[end] > FAR_STAMP * usual)
    return wrong


def rising(time: Any) -> Any:
    """Unwrap times, and spread the snapshots that repeat a stamp up to the next one."""
    time = unwrapped(time)
    steps = np.diff(time, prepend=-np.inf)
    wrong = ~(steps >= 0) | np.isinf(time)
    if wrong.any() or (steps > 0).sum() < min(len(time), 2):
        raise ValueError(
            "time must rise from each snapshot to the next, but does not at snapshot "
            f"{wrong.argmax() if wrong.any() else 1}, counted from 0; sort or mend the stamps"
        )
    new = np.flatnonzero(steps)
    if len(new) == len(time):
        return time
    message = f"time stamps repeat, first at snapshot {steps.argmin()}"
    warnings.warn(f"{message}; repeats are spread evenly up to the next stamp", stacklevel=2)
    beyond = time[-1] + (len(time) - new[-1]) * (time[-1] - time[0]) / new[-1]
    return np.interp(np.arange(len(time)), [*new, len(time)], [*time[new], beyond])


def likely_unit(seconds: float, at_most: float, stated: float = 1.0) -> str:
    """Return the name of the largest unit in which a value read as `seconds` is plausible."""
    return next(
        (n for n, unit in TIME_NAMES.items() if seconds / stated * unit <= at_most), "time_ns"
    )
