"""The methods that experiments compare, under the labels that figures give them."""

import time
import warnings
from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
import xarray as xr

from ..api.datasets import observation_of
from ..io.variables import labelled
from ..model.arrays import Real
from ..model.clocks import link_phase
from ..model.geometry import Region
from ..model.threads import one_thread
from ..paper import ogamp
from ..paper.alternating import last_estimate
from ..paper.phases import first_phases
from ..paper.prior import Prior
from .metrics import score
from .plugins import Spec, loaded
from .trials import ERRORS

Contender = Callable[[xr.Dataset, Sequence[float]], xr.Dataset]
Scores = dict[str, dict[str, Any]]

OGAMP, RECENTRED = "OG-AMP", "OG-AMP + re-centring (ours)"
GAMP, GAMP_OFF_GRID, BACKPROJECTION = "GAMP on the grid", "GAMP off-grid", "back-projection"
GAMP_GRADIENT, NOMP = "GAMP off-grid + gradient update", "NOMP"
JOINT, BOUND = "joint (ours)", "Cramér-Rao bound"
DELAY_AND_SUM = "delay-and-sum, with our calibration"
GATE, GATE_ON_NODES, NODE_FIT = "gate", "gate, all links from the nodes", "node fit (ours)"
UNSYNCHRONIZED, PERFECT_CLOCKS = "no synchronization", "perfect clocks"
COARSE, PAPER_LOOP = "the paper's coarse stage", "the paper's coarse stage and loop"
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
    `contender`. The paper's loop starts from the direct paths, unless the function is also given
    node phases in radians as its keyword `start`, shape (frequency, node).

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
        **options: changes to the tuned settings. A `noise_share` holds in every iteration, unless
            `explore` is given with it.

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


@one_thread
def _alternated(
    settings: ogamp.Settings,
    measurement: xr.Dataset,
    roi: Sequence[float],
    *,
    pixel: float,
    prior: Prior,
    start: Real | None = None,
    **options: Any,
) -> xr.Dataset:
    """Run the paper's Figure 3: first phases from any direct paths, and then its loop."""
    loop = {k: options.pop(k) for k in ("rounds", "phase_damping", "phase_std") if k in options}
    data, settings = observation_of(measurement), replace(settings, **options)
    noise = None if settings.learn_noise else float(measurement.noise_variance)
    region = Region.from_roi(roi)
    imager = ogamp.Imager(data.network, data.seen, region, pixel, settings, prior, noise)
    last = last_estimate(data, imager, first_phases(data) if start is None else start, **loop)
    strongest = np.argsort(-np.abs(last.amplitude))
    arrays = {
        "position": last.position[strongest],
        "amplitude": last.amplitude[strongest],
        "link_phase": link_phase(last.node_phase, data.network.n_tx).transpose(1, 2, 0),
    }
    attrs = {"method": "the paper's method", "status": "not judged"}
    return xr.Dataset(labelled(arrays), attrs=attrs)


def own_methods(specs: Mapping[str, Spec]) -> dict[str, Contender]:
    """Load the functions that a user has named.

    Args:
        specs: for each label, "path/to/file.py:function" or "package.module:function". To give it
            keywords, write {"function": that name, "options": {"keyword": value}}.

    Returns:
        The loaded functions, by their labels.

    Raises:
        ValueError: if a file or module has no such function.
    """
    return {label: loaded(spec, f"method {label!r}") for label, spec in specs.items()}


@one_thread
def attempt(method: Contender, measurement: xr.Dataset, roi: Sequence[float]) -> xr.Dataset | None:
    """Run a method so that its failure does not end a sweep.

    Args:
        method: a function of a measurement and a `roi`.
        measurement: the measurement to image. The method gets a copy without attributes, which
            could reveal the scene.
        roi: the region in metres.

    Returns:
        The method's result, with the seconds that it took as its attribute `run_time`. If it raises
        an error or gives values that are not finite, this warns and returns None.
    """
    given, began = measurement.copy(deep=True).drop_attrs(deep=False), time.perf_counter()
    try:
        result = method(given, roi)
        seconds = time.perf_counter() - began
        _check_finite(result)
    except Exception as error:
        ERRORS.get([]).append(error)
        warnings.warn(f"a trial failed and is scored as such: {error!r}", stacklevel=3)
        return None
    return result.assign_attrs(run_time=seconds)


def _check_finite(result: xr.Dataset) -> None:
    if not isinstance(result, xr.Dataset) or "position" not in result:
        raise ValueError("a method must return an xarray Dataset that holds `position`")
    names = ["position", "link_phase"] if "link_phase" in result else ["position"]
    if not all(np.isfinite(result[name].values).all() for name in names):
        raise ValueError("the result is not finite")


def as_given(method: Contender, measurement: xr.Dataset, truth: xr.Dataset) -> xr.Dataset:
    """Return the measurement as a method may see it, which is normally without any of the truth.

    Only a method from `contender` or `paper_method` in the paper's own setting,
    `learn_noise=False`, gets the true `noise_variance` added.
    """
    learns = getattr(method, "keywords", {}).get("learn_noise", True)
    return measurement if learns else measurement.assign(noise_variance=truth.noise_variance)


def compare(
    methods: Mapping[str, Contender],
    measurement: xr.Dataset,
    truth: xr.Dataset,
    score: Callable[[xr.Dataset, xr.Dataset | None], dict[str, float]] = score,
) -> Scores:
    """Run several methods on one scene, and score each.

    Args:
        methods: for each label, a function of a measurement and a `roi`.
        measurement: the measurement that each method is given.
        truth: the truth of the scene, which no method sees.
        score: a function of the truth and a result, in place of the library's `score`.

    Returns:
        What `score` gives, for each label.
    """
    return {
        label: score(truth, attempt(method, as_given(method, measurement, truth), truth.roi))
        for label, method in methods.items()
    }
