"""Seeded trials, gathered into a Dataset."""

from collections.abc import Callable, Mapping, Sequence
from typing import Any

import numpy as np
import xarray as xr
from tqdm import tqdm

from ..io.provenance import stamp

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
        ],
        "m",
    ),
    **dict.fromkeys(["cd_squared", "squared_error"], "m^2"),
    **dict.fromkeys(["phase_rmse", "phase_std"], "rad"),
    "snr_db": "dB",
    "frequency": "Hz",
}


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
    trial from the i-th.
    """
    indices = range(shard[0], trials, shard[1])
    cells = [(t, v) for t in range(len(indices)) for v in range(len(values))]
    progress = tqdm(cells, unit="scene", leave=False, delay=2, mininterval=1)
    outcomes = {(t, v): trial(values[v], trial_seed(seed, indices[t])) for t, v in progress}
    methods = list(dict.fromkeys(method for outcome in outcomes.values() for method in outcome))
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


def padded(values: Any, length: int) -> Any:
    """The first `length` rows, filled up with NaN: scatterers of any number in one array."""
    rows = np.asarray(values, float)[:length]
    return np.concatenate([rows, np.full((length - len(rows), *rows.shape[1:]), np.nan)])
