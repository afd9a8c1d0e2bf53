"""Time stamps as clocks give them: they wrap, they repeat, and they seldom state their unit."""

import warnings
from typing import Any

import numpy as np

PERIODS = 2**32 * 1e-6, 2**31 * 1e-6, 2**16 * 1e-3, 2**32 * 1e-3, 86400.0  # seconds
UNITS = {"time_s": 1.0, "time_ms": 1e-3, "time_us": 1e-6, "time_ns": 1e-9}


def seconds(time: Any) -> Any:
    """Of NumPy's dates, which then count from 1970, or of its durations."""
    elapsed = time - np.datetime64(0, "s") if time.dtype.kind == "M" else time
    return elapsed / np.timedelta64(1, "s")


def unwrapped(time: Any) -> Any:
    """Seconds, without the steps back by all but a whole period of a usual counter."""
    time = np.asarray(time, float)
    if len(time) > 1 and np.isfinite(time).all():
        for period in PERIODS:
            if 0 <= period + np.diff(time).min() < 0.01 * period:
                return np.unwrap(time, period=period)
    return time


def rising(time: Any) -> Any:
    """Unwrapped, and with the snapshots that repeat a stamp spread up to the next one."""
    time = unwrapped(time)
    steps = np.diff(time, prepend=-np.inf)
    if (wrong := ~(steps >= 0) | np.isinf(time)).any() or (steps > 0).sum() < min(len(time), 2):
        raise ValueError(
            "time must rise from each snapshot to the next, but does not at snapshot "
            f"{wrong.argmax() if wrong.any() else 1}, counted from 0; sort or mend the stamps"
        )
    if len(new := np.flatnonzero(steps)) == len(time):
        return time
    message = f"time stamps repeat, first at snapshot {steps.argmin()}"
    warnings.warn(f"{message}; repeats are spread evenly up to the next stamp", stacklevel=2)
    beyond = time[-1] + (len(time) - new[-1]) * (time[-1] - time[0]) / new[-1]
    return np.interp(np.arange(len(time)), [*new, len(time)], [*time[new], beyond])


def likely_unit(seconds: float, at_most: float, stated: float = 1.0) -> str:
    """The name of the largest unit in which a value that was read as `seconds` is plausible."""
    return next((n for n, unit in UNITS.items() if seconds / stated * unit <= at_most), "time_ns")
