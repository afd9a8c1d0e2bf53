"""Seeded trials, gathered into a Dataset."""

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
from ..model.threads import one_thread
from ..paper.ogamp import OGAMP
from .metrics import MIDDLE

Outcome = Mapping[str, Mapping[str, Any]]
Trial = Callable[[Any, int], Outcome]

ERRORS: ContextVar[list[Exception]] = ContextVar("errors")
"""What the methods have raised during the current sweep."""
LOOP = dict(rounds=10, phase_damping=0.3, sparsity=0.02, recentre=True)
STANDARD = asdict(Scenario()) | asdict(OGAMP) | LOOP
"""What a notebook's `scene` and `algorithm` are changes to."""

SCORE_UNITS = {
    **dict.fromkeys(
        [
            "cd",
            "pixel",
            "position",
            "true_position",
            "separation",
            "wall",
            "height",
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
    **dict.fromkeys(["frequency", "carrier", "spacing"], "Hz"),
    **dict.fromkeys(["amplitude_spread_db", "gain_std_db"], "dB"),
    "run_time": "s",
    "sum_rate": "bit/s/Hz",
}


def reserve(changes: Mapping[str, Any], *names: str) -> None:
    """Refuse changes to what an experiment sets itself, or does not depend on.

    Args:
        changes: a notebook's `scene` or `algorithm`.
        *names: the fields that must keep their standard values.

    Raises:
        ValueError: if one of them is changed.
    """
    if taken := [
        n for n in names if n in changes and not np.array_equal(changes[n], STANDARD.get(n, []))
    ]:
        raise ValueError(
            f"this notebook sets or does not use {', '.join(taken)}, and so cannot obey a change"
        )


def trial_seed(seed: int, index: int) -> int:
    """Derive a trial's seed from the experiment's `seed` and the trial's `index`, counted from 0.

    Results then do not depend on how the trials are shared out.
    """
    return int(np.random.SeedSequence([seed, index]).generate_state(1)[0])


def sweep(
    trial: Trial,
    axis: str,
    values: Sequence[Any],
    trials: int,
    seed: int,
    shard: Sequence[int] = (0, 1),
) -> xr.Dataset:
    """Repeat a trial for each value of a quantity. Every value gets the same seeds.

    Args:
        trial: a function of a value and a seed. It returns {method: {name: score}}, where a score
            is a number or (dimensions, array).
        axis: the name of the quantity.
        values: the values that the quantity takes.
        trials: the number of scenes for each value.
        seed: the experiment's seed, from which each trial's follows.
        shard: (i, n) runs every n-th trial from the i-th.

    Returns:
        A Dataset with each name over (trial, axis, curve), and NaN where a method has no such name.

    Raises:
        Exception: the usual error of a method that failed in every trial.

    Example:
        >>> from nlosync.evaluate.trials import sweep
        >>> data = sweep(lambda x, seed: {"square": {"y": x * x}}, "x", [2, 3], trials=5, seed=0)
        >>> data.y.sel(curve="square").mean("trial").values.tolist()
        [4.0, 9.0]
    """
    return sweep_together([(trial, axis, values)], trials, seed, shard)[0]


@one_thread
def sweep_together(
    sweeps: Sequence[tuple[Trial, str, Sequence[Any]]],
    trials: int,
    seed: int,
    shard: Sequence[int] = (0, 1),
) -> list[xr.Dataset]:
    """Run several sweeps on the same seeds, under one progress bar.

    Args:
        sweeps: the `trial`, the `axis` and the `values` of each, as `sweep` takes them.
        trials: the number of scenes for each value.
        seed: the experiment's seed, from which each trial's follows.
        shard: (i, n) runs every n-th trial from the i-th.

    Returns:
        One Dataset for each sweep, as `sweep` gives it.

    Raises:
        Exception: the usual error of a method that failed in every trial of a sweep.
    """
    indices = range(shard[0], trials, shard[1])
    # Trial by trial, so that the time taken so far predicts the time left.
    steps = [
        (part, t, v)
        for t in range(len(indices))
        for part, (_, _, values) in enumerate(sweeps)
        for v in range(len(values))
    ]
    label = "sweep over " + ", ".join(dict.fromkeys(axis for _, axis, _ in sweeps))
    # A bar is for a terminal or a notebook, and would flood a script's log.
    shown = sys.stderr.isatty() or "ipykernel" in sys.modules
    outcomes: list[dict[tuple[int, int], Outcome]] = [{} for _ in sweeps]
    errors: list[list[Exception]] = [[] for _ in sweeps]
    for part, t, v in tqdm(steps, label, unit="scene", mininterval=1, disable=not shown):
        trial, _, values = sweeps[part]
        ERRORS.set(errors[part])
        outcomes[part][t, v] = trial(values[v], trial_seed(seed, indices[t]))
    datasets = []
    for (_, axis, values), outcome, raised in zip(sweeps, outcomes, errors, strict=True):
        _raise_if_a_method_always_failed([*outcome.values()], raised)
        dataset = _gathered(outcome, indices, axis, values)
        datasets.append(dataset.assign_attrs(stamp({"trials": trials}, seed)))
    return datasets


def _raise_if_a_method_always_failed(outcomes: list[Outcome], errors: list[Exception]) -> None:
    methods = dict.fromkeys(method for outcome in outcomes for method in outcome)
    for method in methods if errors else ():
        if all(outcome[method].get("failed") for outcome in outcomes if method in outcome):
            usual = Counter(map(repr, errors)).most_common(1)[0][0]
            error = next(error for error in errors if repr(error) == usual)
            error.add_note(f"Every trial of {method!r} failed, so there is nothing to show.")
            raise error


def _gathered(
    outcomes: Mapping[tuple[int, int], Outcome], indices: range, axis: str, values: Sequence[Any]
) -> xr.Dataset:
    """Return a Dataset of the outcomes, whose keys are places in `indices` and in `values`."""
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
                        {"units": SCORE_UNITS.get(name.removesuffix(MIDDLE), "1")},
                    )
                variables[name][1][(*cell, methods.index(method))] = value
    coords = {
        "trial": list(indices),
        axis: (axis, list(values), {"units": SCORE_UNITS.get(axis, "1")}),
        "curve": methods,
    }
    return xr.Dataset(variables, coords)


def sweep_each(
    trial: Callable[[str, Any, int], Outcome],
    axes: Mapping[str, Sequence[Any]],
    trials: int,
    seed: int,
    shard: Sequence[int] = (0, 1),
) -> xr.Dataset:
    """Run a `sweep` along each of several quantities, and gather them in one Dataset.

    Args:
        trial: a function of a quantity's name, its value and a seed.
        axes: the values of each quantity, by its name.
        trials: the number of scenes for each value.
        seed: the experiment's seed, from which each trial's follows.
        shard: (i, n) runs every n-th trial from the i-th.

    Returns:
        A Dataset whose names end in `_by_` and the quantity. `along` takes one sweep out of it.
    """
    sweeps = [(partial(trial, axis), axis, values) for axis, values in axes.items()]
    parts = zip(axes, sweep_together(sweeps, trials, seed, shard), strict=True)
    named = [part.rename({n: f"{n}_by_{axis}" for n in part}) for axis, part in parts]
    return xr.merge(named, join="outer")


def along(data: xr.Dataset, axis: str) -> xr.Dataset:
    """Return the sweep over `axis` from a Dataset of `sweep_each`, with the names of `sweep`."""
    ending = f"_by_{axis}"
    names = {name: str(name).removesuffix(ending) for name in data if str(name).endswith(ending)}
    return data[list(names)].rename(names)


def sweep_regimes(
    trial: Callable[[float, Any, int], Outcome],
    offset_ranges: tuple[float, float],
    *arguments: Any,
) -> xr.Dataset:
    """Run a `sweep` twice, with the scatterers spread over two shares of their pixels.

    Args:
        trial: a function of the share, a value and a seed.
        offset_ranges: the two shares of a pixel's side.
        *arguments: the arguments of `sweep`, from `axis` on.

    Returns:
        A Dataset in which the second sweep's names end in `_middle`. `regimes` parts the two.
    """
    axis, values, *repeats = arguments
    sweeps = [(partial(trial, share), axis, values) for share in offset_ranges]
    first, second = sweep_together(sweeps, *repeats)
    second = second.rename({name: f"{name}{MIDDLE}" for name in second}).reindex(curve=first.curve)
    return first.merge(second).assign_attrs(offset_range=list(offset_ranges))


def padded(values: Any, length: int) -> Any:
    """Return the first `length` rows of an array, filled up with NaN if it has fewer.

    This lets scatterers of any number fit into a sweep.
    """
    rows = np.asarray(values, float)[:length]
    return np.concatenate([rows, np.full((length - len(rows), *rows.shape[1:]), np.nan)])
