"""The methods that experiments compare, under the labels that figures give them."""

import hashlib
import json
import os
import runpy
import warnings
from collections.abc import Callable, Mapping, Sequence
from dataclasses import asdict, replace
from functools import lru_cache, partial
from importlib import import_module
from pathlib import Path
from typing import Any

import numpy as np
import xarray as xr

from ..api.datasets import labelled, observation_of
from ..api.simulation import simulate
from ..io.atomic import replacing
from ..model.clocks import link_phase
from ..model.geometry import Region
from ..model.scenes import Scenario
from ..paper import ogamp
from ..paper.alternating import last_estimate
from ..paper.phases import first_phases
from ..paper.prior import Prior
from .bounds import phase_bound
from .metrics import score
from .trials import ERRORS

Contender = Callable[[xr.Dataset, Sequence[float]], xr.Dataset]
Scores = dict[str, dict[str, Any]]

OGAMP, RECENTRED = "OG-AMP", "OG-AMP + re-centring (ours)"
GAMP, GAMP_OFF_GRID, BACKPROJECTION = "GAMP on the grid", "GAMP off-grid", "back-projection"
GAMP_GRADIENT, NOMP = "GAMP off-grid + gradient update", "NOMP"
JOINT, BOUND = "joint (ours)", "Cramér-Rao bound"
DELAY_AND_SUM = "delay-and-sum, with our calibration"
GATE, GATE_ON_NODES, NODE_FIT = "gate", "gate, all links from the nodes", "node fit (ours)"
NO_AO, NO_PO = ", no AO", ", no phase error"

FULL_NOISE, GIVEN_NOISE = ", all of the learned noise", ", noise given"

# From scripts/tune.py, which gives each method the same search. Two baselines do best if they
# never settle. Re-centring alone does not take the search's winner, which explores: that gains a
# little on the search's equal reflectivities, but loses half of the scenes that hold weak ones.
TUNED: dict[str, dict[str, Any]] = {
    OGAMP: {"damping": 0.3, "noise_share": 0.01, "explore": 6},
    RECENTRED: {"damping": 0.5, "noise_share": 1.0},
    GAMP: {"damping": 0.3, "noise_share": 0.2},
    GAMP_OFF_GRID: {"damping": 0.3, "noise_share": 0.2},
    GAMP_GRADIENT: {"damping": 0.5, "noise_share": 0.01, "explore": 9},
    BACKPROJECTION: {"threshold": 0.6},
    NOMP: {},  # its tuned settings are the defaults of `reconstruct`
}
_OWN_GRID = {BACKPROJECTION: "backprojection", NOMP: "nomp"}
_PAPER = {
    OGAMP: ("ogamp", ogamp.OGAMP),
    GAMP: ("gamp", ogamp.GAMP),
    GAMP_OFF_GRID: ("gamp-offgrid", ogamp.GAMP_OFF_GRID),
    GAMP_GRADIENT: ("gamp-offgrid", replace(ogamp.GAMP_OFF_GRID, gradient_every=3)),
}


def contender(label: str, pixel: float = 0.2, sparsity: float = 0.02, **options: Any) -> Contender:
    """Set up a labelled method as `reconstruct` runs it, tuned and with the paper's prior.

    Back-projection, NOMP and the joint method choose their own grid and take no prior.

    Args:
        label: the method, such as `OGAMP` or `JOINT`.
        pixel: the side of a pixel in metres.
        sparsity: the prior probability that a pixel holds a scatterer.
        **options: changes to the tuned settings.

    Returns:
        A function of a measurement and a `roi` that returns a result.

    Raises:
        ValueError: if `noise_share` is given for a noise that is not learned.
    """
    # Imported here, because they load the joint method.
    from ..api.methods import option_names
    from ..api.reconstruction import reconstruct

    if label == JOINT:
        return partial(reconstruct, conjugate=False)
    if label in _OWN_GRID:
        own = {k: v for k, v in options.items() if k in option_names(_OWN_GRID[label])}
        return partial(reconstruct, method=_OWN_GRID[label], conjugate=False, **TUNED[label] | own)
    name, settings = _PAPER[OGAMP if label == RECENTRED else label]
    own = dict(method=name, recentre=label == RECENTRED, gradient_every=settings.gradient_every)
    return partial(reconstruct, conjugate=False, **own | _tuned(label, pixel, sparsity, options))


def paper_method(
    label: str, pixel: float = 0.2, sparsity: float = 0.02, **options: Any
) -> Contender:
    """Set up a method as `contender` does, but to be run by the paper's code alone.

    Its results have no status and no error bars. A method that is not the paper's is left to
    `contender`.

    Args:
        label: the method, such as `OGAMP`.
        pixel: the side of a pixel in metres.
        sparsity: the prior probability that a pixel holds a scatterer.
        **options: changes to the tuned settings.

    Returns:
        A function of a measurement and a `roi` that returns a result.

    Raises:
        ValueError: if `noise_share` is given for a noise that is not learned.
    """
    if label not in _PAPER or options.get("recentre"):
        return contender(label, pixel, sparsity, **options)
    options.pop("recentre", None)
    return partial(_alternated, _PAPER[label][1], **_tuned(label, pixel, sparsity, options))


def tuned_settings(label: str, **options: Any) -> dict[str, Any]:
    """Look up the settings that `TUNED` holds for a method, and change some.

    Args:
        label: the method, such as `OGAMP`.
        **options: the changes. A `noise_share` holds in every iteration, unless `explore` is given
            with it.

    Returns:
        Keywords for `Settings` or for `reconstruct`.
    """
    return TUNED[label] | ({"explore": None} if "noise_share" in options else {}) | options


def _tuned(label: str, pixel: float, sparsity: float, options: dict[str, Any]) -> dict[str, Any]:
    """Return a method's tuned settings, with its pixel and the paper's prior."""
    if not options.get("learn_noise", True) and options.get("noise_share", 1) != 1:
        raise ValueError("noise_share scales the learned noise, so it needs learn_noise=True")
    if label in (GAMP, GAMP_OFF_GRID):
        options = {name: value for name, value in options.items() if name != "gradient_every"}
    return {"pixel": pixel, "prior": Prior.paper(pixel, sparsity)} | tuned_settings(
        label, **options
    )


def _alternated(
    settings: ogamp.Settings,
    measurement: xr.Dataset,
    roi: Sequence[float],
    *,
    pixel: float,
    prior: Prior,
    **options: Any,
) -> xr.Dataset:
    """Run the paper's Figure 3: first phases from any direct paths, and then its loop."""
    loop = {k: options.pop(k) for k in ("rounds", "phase_damping", "phase_std") if k in options}
    data, settings = observation_of(measurement), replace(settings, **options)
    noise = None if settings.learn_noise else float(measurement.noise_variance)
    region = Region.from_roi(roi)
    imager = ogamp.Imager(data.network, data.seen, region, pixel, settings, prior, noise)
    last = last_estimate(data, imager, first_phases(data), **loop)
    strongest = np.argsort(-np.abs(last.amplitude))
    arrays = {
        "position": last.position[strongest],
        "amplitude": last.amplitude[strongest],
        "link_phase": link_phase(last.node_phase, data.network.n_tx).transpose(1, 2, 0),
    }
    attrs = {"method": "the paper's method", "status": "not judged"}
    return xr.Dataset(labelled(arrays), attrs=attrs)


def own_methods(specs: Mapping[str, str]) -> dict[str, Contender]:
    """Load the functions that a user has named.

    Args:
        specs: for each label, "path/to/file.py:function" or "package.module:function".

    Returns:
        The function of each label.

    Raises:
        ValueError: if a file or module has no such function.
    """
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


def attempt(method: Contender, measurement: xr.Dataset, roi: Sequence[float]) -> xr.Dataset | None:
    """Run a method so that its failure does not end a sweep.

    Args:
        method: a function of a measurement and a `roi`.
        measurement: the data. The method gets a copy without attributes, which could reveal the
            scene.
        roi: the region in metres.

    Returns:
        The method's result. If it raises an error or gives values that are not finite, this warns
        and returns None.
    """
    try:
        result = method(measurement.copy(deep=True).drop_attrs(deep=False), roi)
        _check_finite(result)
    except Exception as error:
        ERRORS.get([]).append(error)
        warnings.warn(f"a trial failed and is scored as such: {error!r}", stacklevel=2)
        return None
    return result


def _check_finite(result: xr.Dataset) -> None:
    names = ["position", "link_phase"] if "link_phase" in result else ["position"]
    if not all(np.isfinite(result[name].values).all() for name in names):
        raise ValueError("the result is not finite")


def as_given(method: Contender, measurement: xr.Dataset, truth: xr.Dataset) -> xr.Dataset:
    """Prepare the measurement that a method may see.

    Args:
        method: from `contender` or `paper_method`, or any other.
        measurement: the data.
        truth: their truth.

    Returns:
        The measurement alone. Only in the paper's own setting, `learn_noise=False`, is the true
        `noise_variance` added.
    """
    learns = getattr(method, "keywords", {}).get("learn_noise", True)
    return measurement if learns else measurement.assign(noise_variance=truth.noise_variance)


def compare(methods: Mapping[str, Contender], measurement: xr.Dataset, truth: xr.Dataset) -> Scores:
    """Run several methods on one scene, and score each.

    Args:
        methods: for each label, a function of a measurement and a `roi`.
        measurement: the data.
        truth: their truth, which no method sees.

    Returns:
        What `score` gives, for each label.
    """
    return {
        label: score(truth, attempt(method, as_given(method, measurement, truth), truth.roi))
        for label, method in methods.items()
    }


@lru_cache(2)  # the curves of a figure take turns on a scene with phase errors, and one without
def _drawn(scenario: Scenario, seed: int) -> tuple[xr.Dataset, xr.Dataset]:
    return simulate(seed=seed, **asdict(scenario))


def scored(
    label: str, options: Mapping[str, Any], scene: Mapping[str, Any], seed: int
) -> dict[str, Any]:
    """Draw a scene, run a labelled method on it as `paper_method` does, and return its scores.

    Several figures hold the same run. So the workflow names a folder in the environment variable
    NLOSYNC_RUNS, in which its jobs keep their scores for each other while it runs.

    Args:
        label: the method, such as `OGAMP`.
        options: changes to its tuned settings.
        scene: changes to the standard scene, as fields of `Scenario`.
        seed: the seed of the scene.

    Returns:
        What `score` gives.
    """
    scenario = Scenario(**scene)
    method = paper_method(label, scenario.pixel, **options)
    shared = None
    if folder := os.environ.get("NLOSYNC_RUNS"):
        fields = [float(value) for value in asdict(scenario).values()]
        # A notebook may have changed the tuned settings for itself.
        run = repr((label, TUNED.get(label), sorted(options.items()), fields, seed))
        os.makedirs(folder, exist_ok=True)
        shared = Path(folder, hashlib.sha256(run.encode()).hexdigest())
    if shared and shared.exists():
        return json.loads(shared.read_bytes())
    scores = compare({label: method}, *_drawn(scenario, seed))[label]
    if shared and not scores["failed"]:  # each sweep must see an error for itself
        with replacing(shared) as temporary:
            temporary.write_text(json.dumps(scores, default=float), encoding="utf-8")
    return scores


def paper_curves(
    scene: Mapping[str, Any], seed: int, algorithm: Mapping[str, Any], own: Mapping[str, Contender]
) -> Scores:
    """Score the paper's methods on one scene: with its loop, without, and with no phase error.

    Args:
        scene: changes to the standard scene, as fields of `Scenario`.
        seed: the seed of the scene.
        algorithm: changes to the tuned settings.
        own: further methods by their labels.

    Returns:
        What `score` gives for each curve's label, and the paper's bound under `BOUND`.
    """
    measurement, truth = simulate(seed=seed, **scene)
    options = {**algorithm, "pixel": scene.get("pixel", Scenario.pixel)}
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
