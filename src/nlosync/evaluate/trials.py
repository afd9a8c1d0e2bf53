"""Seeded trials, gathered into a Dataset."""

import os
import sys
from collections import Counter
from collections.abc import Callable, Mapping, Sequence
from contextvars import ContextVar
from dataclasses import asdict
from functools import partial
from typing import Any

import numpy as np
import xarray as xr
from tqdm import tqdm

from ..io.provenance import stamp
from ..model.scenes import Scenario
from ..paper.ogamp import OGAMP
from .metrics import MIDDLE

ERRORS: ContextVar[list[Exception]] = ContextVar("errors")
"""What the methods have raised during the current sweep."""
_OTHERS = dict(rounds=10, phase_damping=0.3, sparsity=0.02, recentre=True)
STANDARD = asdict(Scenario()) | asdict(OGAMP) | _OTHERS
"""What a notebook's `scene` and `algorithm` are changes to."""

UNITS = {
    **dict.fromkeys(
        [
            "cd",
            "pixel",
            "position",
            "true_position",
            "separation",
            "wall",
            "wavelength",
            "offset",
            "survey_std",
            "reflectivity",
            "position_error",
        ],
        "m",
    ),
    **dict.fromkeys(["cd_squared", "squared_error"], "m^2"),
    **dict.fromkeys(["phase_rmse", "phase_std"], "rad"),
    "velocity_error": "m/s",
    "snr_db": "dB",
    "frequency": "Hz",
}


def reserve(changes: Mapping[str, Any], *names: str) -> None:
    """Refuse changes to what an experiment sets itself, or does not depend on."""
    if taken := [n for n in names if n in changes and changes[n] != STANDARD[n]]:
        raise ValueError(
            f"this notebook sets or does not use {', '.join(taken)}, and so cannot obey a change"
        )


def trial_seed(seed: int, index: int) -> int:
    """It depends on nothing else, so neither do results on how trials are shared out."""
    return int(np.random.SeedSequence([seed, index]).generate_state(1)[0])


def sweep(
    trial: Callable[[Any, int], Mapping[str, Mapping[str, Any]]],
    axis: str,
    values: Sequence[Any],
    trials: int,
    seed: int,
    shard: Sequence[int] = (0, 1),
) -> xr.Dataset:
    """Run `trial(value, seed)` for each value and trial; every value gets the same seeds.

    A trial returns {method: {name: number or (dims, array)}}. The Dataset has each name over
    (trial, axis, curve), NaN where a method has no such name. `shard` (i, n) runs every n-th
    trial from the i-th. If a method failed in every trial, the sweep stops with its error.
    """
    indices = range(shard[0], trials, shard[1])
    cells = [(t, v) for t in range(len(indices)) for v in range(len(values))]
    # A bar is for a terminal or an open notebook, and would flood a log.
    shown = sys.stderr.isatty() or "JPY_SESSION_NAME" in os.environ
    progress = tqdm(cells, unit="scene", leave=False, delay=2, mininterval=1, disable=not shown)
    ERRORS.set(errors := list[Exception]())
    outcomes = {(t, v): trial(values[v], trial_seed(seed, indices[t])) for t, v in progress}
    methods = list(dict.fromkeys(method for outcome in outcomes.values() for method in outcome))
    for method in methods if errors else ():
        if all(outcome[method].get("failed") for outcome in outcomes.values() if method in outcome):
            usual = Counter(map(repr, errors)).most_common(1)[0][0]
            error = next(error for error in errors if repr(error) == usual)
            error.add_note(f"Every trial of {method!r} failed, so there is nothing to show.")
            raise error
    variables: dict[str, Any] = {}
    for cell, outcome in outcomes.items():
        for method, entries in outcome.items():
            for name, entry in entries.items():
                dims, value = entry if isinstance(entry, tuple) else ((), entry)
                if name not in variables:
                    blank = np.full(
                        (len(indices), len(values), len(methods), *np.shape(value)), np.nan
                    )
                    variables[name] = (
                        ("trial", axis, "curve", *dims),
                        blank,
                        {"units": UNITS.get(name, "1")},
                    )
                variables[name][1][(*cell, methods.index(method))] = value
    coords = {
        "trial": list(indices),
        axis: (axis, list(values), {"units": UNITS.get(axis, "1")}),
        "curve": methods,
    }
    return xr.Dataset(variables, coords, stamp({"trials": trials}, seed))


def sweep_each(
    trial: Callable[[str, Any, int], Mapping[str, Mapping[str, Any]]],
    axes: Mapping[str, Sequence[Any]],
    trials: int,
    seed: int,
    shard: Sequence[int] = (0, 1),
) -> xr.Dataset:
    """A `sweep` of `trial(axis, value, seed)` along each axis; names end in `_by_<axis>`."""
    parts = {
        axis: sweep(partial(trial, axis), axis, values, trials, seed, shard)
        for axis, values in axes.items()
    }
    named = [part.rename({n: f"{n}_by_{axis}" for n in part}) for axis, part in parts.items()]
    return xr.merge(named, join="outer")


def sweep_regimes(
    trial: Callable[[float, Any, int], Mapping[str, Mapping[str, Any]]],
    offset_ranges: tuple[float, float],
    *arguments: Any,
) -> xr.Dataset:
    """A `sweep` of `trial(offset_range, value, seed)` for two ranges, which `regimes` parts."""
    first, second = (sweep(partial(trial, share), *arguments) for share in offset_ranges)
    second = second.rename({name: f"{name}{MIDDLE}" for name in second}).reindex(curve=first.curve)
    return first.merge(second).assign_attrs(offset_range=list(offset_ranges))


def padded(values: Any, length: int) -> Any:
    """The first `length` rows, filled up with NaN: scatterers of any number in one array."""
    rows = np.asarray(values, float)[:length]
    return np.concatenate([rows, np.full((length - len(rows), *rows.shape[1:]), np.nan)])
