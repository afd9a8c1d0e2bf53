"""The methods that experiments compare, under the labels that figures give them."""

import runpy
import warnings
from collections.abc import Callable, Mapping, Sequence
from functools import partial
from importlib import import_module
from typing import Any

import numpy as np
import xarray as xr

from ..imaging.prior import Prior
from ..reconstruction import reconstruct
from ..simulation import simulate
from .bounds import phase_bound
from .metrics import score
from .trials import ERRORS

Method = Callable[[xr.Dataset, Sequence[float]], xr.Dataset]
Scores = dict[str, dict[str, Any]]

OGAMP, RECENTRED = "OG-AMP", "OG-AMP + re-centring (ours)"
GAMP, GAMP_OFF_GRID, BACKPROJECTION = "GAMP on the grid", "GAMP off-grid", "back-projection"
GAMP_GRADIENT = "GAMP off-grid + gradient update"
JOINT, BOUND = "joint (ours)", "Cramér-Rao bound"
DELAY_AND_SUM = "delay-and-sum, with our calibration"
GATE, GATE_ON_NODES, NODE_FIT = "gate", "gate, all links from the nodes", "node fit (ours)"
NO_AO, NO_PO = ", no AO", ", no phase error"

FULL_NOISE, GIVEN_NOISE = ", all of the learned noise", ", noise given"

# From scripts/tune.py, which gives each method the same search.
TUNED: dict[str, dict[str, Any]] = {
    OGAMP: {"damping": 0.5, "noise_share": 0.2},
    RECENTRED: {"damping": 0.5, "noise_share": 1.0},
    GAMP: {"damping": 0.3, "noise_share": 0.1},
    GAMP_OFF_GRID: {"damping": 0.3, "noise_share": 0.2},
    GAMP_GRADIENT: {"damping": 0.5, "noise_share": 0.2},
    BACKPROJECTION: {"threshold": 0.65},
}
_NAMES: dict[str, dict[str, Any]] = {
    OGAMP: {"method": "ogamp", "recentre": False},
    RECENTRED: {"method": "ogamp", "recentre": True},
    GAMP: {"method": "gamp"},
    GAMP_OFF_GRID: {"method": "gamp-offgrid"},
    GAMP_GRADIENT: {"method": "gamp-offgrid", "gradient_every": 3},
}


def contender(label: str, pixel: float = 0.2, sparsity: float = 0.02, **options: Any) -> Method:
    """A labelled method, tuned, and with the paper's priors if it takes any.

    Back-projection and the joint method choose their own grid and take no prior.
    """
    if label == JOINT:
        return partial(reconstruct, conjugate=False)
    if label == BACKPROJECTION:
        own = {k: v for k, v in options.items() if k in ("rounds", "phase_damping", "threshold")}
        return partial(reconstruct, method="backprojection", conjugate=False, **TUNED[label] | own)
    if not options.get("learn_noise", True) and options.get("noise_share", 1) != 1:
        raise ValueError("noise_share scales the learned noise, so it needs learn_noise=True")
    options = _NAMES[label] | TUNED[label] | options
    if label in (GAMP, GAMP_OFF_GRID):
        options.pop("gradient_every", None)
    return partial(
        reconstruct, pixel=pixel, prior=Prior.paper(pixel, sparsity), conjugate=False, **options
    )


def own_methods(specs: Mapping[str, str]) -> dict[str, Method]:
    """Functions named as "path/to/file.py:function" or "package.module:function"."""
    methods: dict[str, Any] = {}
    for label, spec in specs.items():
        source, _, name = spec.rpartition(":")
        if source.endswith(".py"):
            methods[label] = runpy.run_path(source).get(name)
        else:
            methods[label] = getattr(import_module(source), name, None)
        if not callable(methods[label]):
            raise ValueError(f"method {label!r}: {source} has no function {name!r}")
    return methods


def attempt(method: Method, measurement: xr.Dataset, roi: Sequence[float]) -> xr.Dataset | None:
    """The method's result, or None with a warning if it fails: one trial must not end a sweep."""
    try:
        result = method(measurement.copy(deep=True).drop_attrs(deep=False), roi)
        if not all(
            np.isfinite(result[n].values).all() for n in {"position", *{"link_phase"} & set(result)}
        ):
            raise ValueError("the result is not finite")
    except Exception as error:
        ERRORS.get([]).append(error)
        warnings.warn(f"a trial failed and is scored as such: {error!r}", stacklevel=2)
        return None
    return result


def as_given(method: Method, measurement: xr.Dataset, truth: xr.Dataset) -> xr.Dataset:
    """The measurement alone, but for the paper's own setting, in which the noise level is known."""
    learns = getattr(method, "keywords", {}).get("learn_noise", True)
    return measurement if learns else measurement.assign(noise_variance=truth.noise_variance)


def compare(methods: Mapping[str, Method], measurement: xr.Dataset, truth: xr.Dataset) -> Scores:
    """Each method's scores on one scene."""
    return {
        label: score(truth, attempt(method, as_given(method, measurement, truth), truth.roi))
        for label, method in methods.items()
    }


def paper_curves(
    scene: Mapping[str, Any], seed: int, algorithm: Mapping[str, Any], own: Mapping[str, Method]
) -> Scores:
    """Every method on one scene: with AO, without, and with no phase error."""
    measurement, truth = simulate(seed=seed, **scene)
    options = {**algorithm, "pixel": scene.get("pixel", 0.2)}
    every = (OGAMP, RECENTRED, GAMP_OFF_GRID, GAMP, BACKPROJECTION)
    with_ao = {label: contender(label, **options) for label in every}
    imaging = {label: contender(label, **options | {"phase_damping": 0}) for label in every[:3]}
    calibrated = simulate(seed=seed, **{**scene, "phase_std": 0})
    return (
        compare({**with_ao, **own}, measurement, truth)
        | compare({label + NO_AO: m for label, m in imaging.items()}, measurement, truth)
        | compare({label + NO_PO: m for label, m in imaging.items()}, *calibrated)
        | {BOUND: {"phase_rmse": phase_bound(truth)}}
    )
