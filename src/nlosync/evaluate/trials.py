"""Seeded trials, gathered into a Dataset."""

import multiprocessing
import sys
from collections import Counter
from collections.abc import Callable, Collection, Iterator, Mapping, Sequence
from concurrent.futures import ProcessPoolExecutor
from contextvars import ContextVar
from dataclasses import asdict
from functools import partial
from itertools import product
from typing import Any

import numpy as np
import xarray as xr
from tqdm import tqdm

from ..io.provenance import stamp
from ..model.scenes import Scenario
from ..model.threads import one_thread
from ..paper.ogamp import OGAMP

Outcome = Mapping[str, Mapping[str, Any]]
Trial = Callable[[Any, int], Outcome]
Grid = tuple[Callable[..., Outcome], Mapping[str, Sequence[Any]]]
Step = tuple[int, int, tuple[int, ...]]  # the places of a grid, of a trial and of a point

ERRORS: ContextVar[list[Exception]] = ContextVar("errors")
"""What the methods have raised during the current sweep."""
LOOP = dict(rounds=10, phase_damping=0.3, sparsity=0.02, recentre=True)
STANDARD = asdict(Scenario()) | asdict(OGAMP) | LOOP
"""What a notebook's `scene` and `algorithm` are changes to."""

_HAVE_THE_UNIT = {
    "m": "cd gospa pixel position true_position separation wall height wavelength offset "
    "survey_std reflectivity position_error wall_error wall_ends node_position",
    "m^2": "cd_squared squared_error",
    "rad": "phase_rmse phase_std",
    "m/s": "velocity_error",
    "dB": "snr_db amplitude_spread_db gain_std_db",
    "Hz": "frequency carrier spacing",
    "s": "run_time",
    "bit/s/Hz": "sum_rate",
}
SCORE_UNITS = {name: unit for unit, names in _HAVE_THE_UNIT.items() for name in names.split()}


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
        shard: (i, n) runs the trials i, i + n, i + 2n and so on.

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


def sweep_together(
    sweeps: Sequence[tuple[Trial, str, Sequence[Any]]],
    trials: int,
    seed: int,
    shard: Sequence[int] = (0, 1),
) -> list[xr.Dataset]:
    """Run several sweeps on the same seeds, and return one Dataset for each.

    `sweeps` has the `trial`, the `axis` and the `values` of each. Those and the other arguments are
    as `sweep` takes them.
    """
    grids = [(trial, {axis: values}) for trial, axis, values in sweeps]
    return run_grids(grids, trials, seed, shard)


@one_thread
def run_grids(
    grids: Sequence[Grid],
    trials: int,
    seed: int,
    shard: Sequence[int] = (0, 1),
    cores: int = 1,
    together: Collection[str] = (),
) -> list[xr.Dataset]:
    """Repeat trials over grids, on the same seeds. Every kind of sweep comes down to this.

    Each of `grids` is a trial, which is called with one value of each axis and a seed, and those
    axes' values by their names. Points that differ only along the axes `together` go to one core.
    """
    indices = range(shard[0], trials, shard[1])
    # Trial by trial, so that the time taken so far predicts the time left.
    batches: dict[Any, list[Step]] = {}
    for t, (part, (_, axes)) in product(range(len(indices)), enumerate(grids)):
        for cell in np.ndindex(*map(len, axes.values())):
            apart = (place for place, name in zip(cell, axes, strict=True) if name not in together)
            batches.setdefault((t, part, *apart), []).append((part, t, cell))
    errors: list[list[Exception]] = [[] for _ in grids]

    def run(steps: list[Step]) -> dict[Step, Outcome]:
        done = {}
        for part, t, cell in steps:
            ERRORS.set(errors[part])
            trial, axes = grids[part]
            point = (values[place] for values, place in zip(axes.values(), cell, strict=True))
            done[part, t, cell] = trial(*point, trial_seed(seed, indices[t]))
        return done

    label = "sweep over " + ", ".join(dict.fromkeys(axis for _, axes in grids for axis in axes))
    # A bar is for a terminal or a notebook, and would flood a script's log.
    shown = sys.stderr.isatty() or "ipykernel" in sys.modules
    outcomes: dict[Step, Outcome] = {}
    results = _mapped(run, [*batches.values()], cores)
    for done in tqdm(results, label, len(batches), unit="scene", mininterval=1, disable=not shown):
        outcomes |= done
    datasets = []
    for part, (_, axes) in enumerate(grids):
        own = {step: outcome for step, outcome in outcomes.items() if step[0] == part}
        for method in dict.fromkeys(method for outcome in own.values() for method in outcome):
            if all(o[method].get("failed") for o in own.values() if method in o):
                if cores > 1:  # the errors have stayed in the other processes
                    run([*own][:1])
                _raise_the_usual(errors[part], method)
        dataset = _gathered({(t, *cell): own[p, t, cell] for p, t, cell in own}, indices, axes)
        datasets.append(dataset.assign_attrs(stamp({"trials": trials}, seed)))
    return datasets


_WORK: list[Callable[[Any], Any]] = []


def _work(task: Any) -> Any:
    return _WORK[0](task)


def _mapped(function: Callable[[Any], Any], tasks: list[Any], cores: int) -> Iterator[Any]:
    """Yield the results in order. Forked processes know a function from a cell without pickling."""
    if min(cores, len(tasks)) < 2 or sys.platform != "linux":
        yield from map(function, tasks)
        return
    fork = multiprocessing.get_context("fork")
    with ProcessPoolExecutor(min(cores, len(tasks)), fork, _WORK.append, (function,)) as pool:
        yield from pool.map(_work, tasks)


def _raise_the_usual(errors: list[Exception], method: str) -> None:
    for usual, _ in Counter(map(repr, errors)).most_common(1):
        error = next(error for error in errors if repr(error) == usual)
        error.add_note(f"Every trial of {method!r} failed, so there is nothing to show.")
        raise error


def _gathered(
    outcomes: Mapping[tuple[int, ...], Outcome], indices: range, axes: Mapping[str, Sequence[Any]]
) -> xr.Dataset:
    """Return a Dataset of the outcomes, whose keys are places in `indices` and along the axes."""
    methods = list(dict.fromkeys(method for outcome in outcomes.values() for method in outcome))
    found: dict[str, dict[tuple[int, ...], Any]] = {}
    for cell, outcome in outcomes.items():
        for method, entries in outcome.items():
            for name, entry in entries.items():
                entry = entry if isinstance(entry, tuple) else ((), entry)
                found.setdefault(name, {})[*cell, methods.index(method)] = entry
    coords: dict[str, Any] = {"trial": list(indices)}
    coords |= {axis: (axis, list(values), _units(axis)) for axis, values in axes.items()}
    coords["curve"], variables = methods, {}
    for name, cells in found.items():
        dims, longest = max(cells.values(), key=lambda entry: np.size(entry[1]))
        shape = len(indices), *map(len, axes.values()), len(methods), *np.shape(longest)
        values = np.full(shape, np.nan)
        for cell, (_, value) in cells.items():
            if name.endswith("_by_round"):  # a method that has ended stays as it is
                value = np.pad(value, (0, len(longest) - len(value)), "edge")
                coords["round"] = np.arange(1, len(longest) + 1)
            values[cell] = value
        variables[name] = ("trial", *axes, "curve", *dims), values, _units(name)
    return xr.Dataset(variables, coords)


def _units(name: str) -> dict[str, str]:
    return {"units": SCORE_UNITS.get(name.removesuffix("_by_round"), "1")}


def side_by_side(parts: Mapping[str, xr.Dataset]) -> xr.Dataset:
    """Return one Dataset of several sweeps, each with `_by_` and its key after its names."""
    named = [part.rename({n: f"{n}_by_{axis}" for n in part}) for axis, part in parts.items()]
    return xr.merge(named, join="outer", compat="no_conflicts")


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
        shard: (i, n) runs the trials i, i + n, i + 2n and so on.

    Returns:
        A Dataset whose names end in `_by_` and the quantity. `along` takes one sweep out of it.
    """
    sweeps = [(partial(trial, axis), axis, values) for axis, values in axes.items()]
    return side_by_side(dict(zip(axes, sweep_together(sweeps, trials, seed, shard), strict=True)))


def along(data: xr.Dataset, axis: str) -> xr.Dataset:
    """Return the sweep over `axis` from a Dataset of `sweep_each`, with the names of `sweep`."""
    ending = f"_by_{axis}"
    names = {name: str(name).removesuffix(ending) for name in data if str(name).endswith(ending)}
    return data[list(names)].rename(names)


def sweep_regimes(
    trial: Callable[[float, Any, int], Outcome], offset_ranges: Sequence[float], *arguments: Any
) -> xr.Dataset:
    """Run a `sweep` with a further dimension `regime`, over these shares of a pixel's side.

    `trial` is called with the share, a value and a seed. The `arguments` are those of `sweep`, from
    `axis` on.
    """
    axis, values, *repeats = arguments
    axes = {"regime": [*dict.fromkeys(offset_ranges)], axis: values}
    return run_grids([(trial, axes)], *repeats)[0]


def padded(values: Any, length: int) -> Any:
    """Return the first `length` rows of an array, filled up with NaN if it has fewer.

    This lets scatterers of any number fit into a sweep.
    """
    rows = np.asarray(values, float)[:length]
    return np.concatenate([rows, np.full((length - len(rows), *rows.shape[1:]), np.nan)])
