"""Setting any method up for an experiment, ours or the user's, and running it on a scene."""

import time
import warnings
from collections.abc import Callable, Iterator, Mapping, Sequence
from functools import partial
from typing import Any

import numpy as np
import xarray as xr

from ..api.methods import ANY, METHODS, Method, check_names, keywords, method_of, option_names
from ..api.unjudged import judged, unjudged
from ..model.threads import one_thread
from .metrics import score
from .plugins import Spec, loaded
from .trials import ERRORS

Contender = Callable[[xr.Dataset, Sequence[float]], xr.Dataset]
Scores = dict[str, dict[str, Any]]

BY_LABEL = {method.label: method for method in METHODS.values()}
JOINT, RECENTRED, OGAMP, GAMP, GAMP_OFF_GRID, GAMP_GRADIENT, BACKPROJECTION, NOMP = BY_LABEL
TUNED = {label: method.tuned for label, method in BY_LABEL.items() if method.imager}
BOUND = "Cramér-Rao bound"
DELAY_AND_SUM = "delay-and-sum, with our calibration"
GATE, GATE_ON_NODES, NODE_FIT = "gate", "gate, all links from the nodes", "node fit (ours)"
NO_WALLS = f"{JOINT}, no walls"
CHAINS = "chain as printed", "chain, gate fitted over the nodes", "chain, direct paths kept too"
RECIPROCITY = "reciprocity calibration"
UNSYNCHRONIZED, PERFECT_CLOCKS = "no synchronization", "perfect clocks"
COARSE, PAPER_LOOP = "the paper's coarse stage", "the paper's coarse stage and loop"
NO_AO, NO_PO = ", no AO", ", no phase error"
FULL_NOISE, GIVEN_NOISE = ", all of the learned noise", ", noise given"

SPARSITY = 0.02  # the paper leaves its η open
# What an experiment's `algorithm` can set, for whichever of its methods take it.
SHARED = {"phase_std"}.union(*(option_names(BY_LABEL[label]) for label in TUNED))


def _record(method: Any) -> Method | None:
    """Return the record behind a label or behind a call of `reconstruct`, if there is one."""
    if isinstance(method, str):
        check_names([method], BY_LABEL, "the library has no method")
        return BY_LABEL[method]
    function = method.func if isinstance(method, partial) else method
    name = getattr(function, "__module__", ""), getattr(function, "__name__", "")
    if function in (judged, unjudged) or name == ("nlosync.calls", "reconstruct"):
        return method_of(getattr(method, "keywords", {}).get("method", "joint"))
    return method if isinstance(method, Method) else None


def options_of(method: Any) -> set[str]:
    """Return the options that a label, a record or a function takes, and has not fixed itself."""
    record = _record(method)
    if record:
        names = option_names(record) | {"phase_std"} | ({"pixel"} if record.on_pixels else set())
    else:
        names = keywords(method, after=2) - {ANY}
    return names - {*getattr(method, "keywords", {})}


def takes_any_option(method: Any) -> bool:
    """Return whether this is a user's function that has `**keywords`."""
    return not _record(method) and ANY in keywords(method, after=0)


def set_up(
    method: str | Method | Callable[..., Any],
    pixel: float,
    shared: Mapping[str, Any],
    options: Mapping[str, Any],
    judge: bool = True,
) -> Contender:
    """Return any method as a function of a measurement and a `roi`. This is the way for all.

    Args:
        method: one of our labels, a record, or a user's function.
        pixel: the side of the scene's pixels in metres, for a method that takes it.
        shared: an experiment's `algorithm`, of which a label or a record gets what it takes.
        options: changes that this method must obey.
        judge: False spares the paper's methods their verdict.
    """
    taken = options_of(method)
    if not takes_any_option(method):
        check_names(options, taken | {"pixel"} if _record(method) else taken, "it has no option")
    told: dict[str, Any] = {"pixel": pixel} if "pixel" in taken else {}
    if callable(method):
        return partial(method, **told | dict(options))
    record = _record(method)
    assert record is not None
    check_names(shared, taken | SHARED, f"{record.label} has no option")
    if record.options.get("gradient_every") == 0:  # that is what makes it a baseline
        taken.discard("gradient_every")
    changes = {name: value for name, value in shared.items() if name in taken} | dict(options)
    if not changes.get("learn_noise", True) and changes.get("noise_share", 1) != 1:
        raise ValueError("noise_share scales the learned noise, so it needs learn_noise=True")
    tuned = record.tuned | ({"sparsity": SPARSITY} if record.on_pixels else {})
    changes = told | _over({n: tuned[n] for n in tuned if n in taken - {*record.options}}, changes)
    if changes.get("prior") and "sparsity" not in options:
        changes.pop("sparsity", None)
    is_the_papers = record.options.get("recentre") is False and not changes.get("recentre")
    return partial(unjudged if is_the_papers and not judge else judged, method=record, **changes)


def _over(tuned: Mapping[str, Any], changes: Mapping[str, Any]) -> dict[str, Any]:
    return {**tuned, **({"explore": None} if "noise_share" in changes else {}), **changes}


def contender(label: str, pixel: float = 0.2, sparsity: float = 0.02, **options: Any) -> Contender:
    """Set up a labelled method as `reconstruct` runs it, tuned and with the paper's prior.

    Back-projection, NOMP and the joint method choose their own grid and take no prior.

    Args:
        label: the label of one of the library's methods, such as `OGAMP` or `JOINT`.
        pixel: the side of a pixel in metres.
        sparsity: the prior probability that a pixel holds a scatterer.
        **options: changes to the method's settings. So that one `algorithm` can go to all methods,
            a setting of the paper's loop or of its imagers is passed over where it has no meaning.

    Returns:
        A function of a measurement and a `roi` that returns a result.

    Raises:
        ValueError: for any other option that the method does not take, or if `noise_share` is given
            for a noise that is not learned.
    """
    return set_up(label, pixel, {"sparsity": sparsity} | options, {})


def paper_method(
    label: str, pixel: float = 0.2, sparsity: float = 0.02, **options: Any
) -> Contender:
    """Set up a method as `contender` does, with the same arguments, but spare it the verdict.

    The paper's methods then give the same estimates sooner, with no status and no error bars. Such
    a function also takes node phases in radians as its keyword `start`, shape (frequency, node), in
    place of the coarse stage. Any other method is judged as ever.
    """
    return set_up(label, pixel, {"sparsity": sparsity} | options, {}, judge=False)


def tuned_settings(label: str, **options: Any) -> dict[str, Any]:
    """Look up the settings that `TUNED` holds for a method, and change some.

    Args:
        label: the method, such as `OGAMP`.
        **options: changes to the tuned settings. A `noise_share` holds in every iteration, unless
            `explore` is given with it.

    Returns:
        Keywords for `Settings` or for `reconstruct`.
    """
    return _over(TUNED[label], options)


def own_methods(specs: Mapping[str, Spec]) -> dict[str, Any]:
    """Return the user's methods by their labels, with any that are given by name loaded.

    A ValueError names a function that is not found, an option that it does not take, or a label
    that belongs to one of the library's curves.
    """
    methods = {label: loaded(spec, f"method {label!r}") for label, spec in specs.items()}
    for label, method in methods.items():
        if label.removesuffix(NO_AO).removesuffix(NO_PO) in (*BY_LABEL, BOUND):
            raise ValueError(f"{label!r} is the label of one of our curves; choose another")
        if isinstance(method, partial) and (record := _record(method)):
            known = option_names(record) | keywords(method.func, after=2) - {ANY}
            check_names(method.keywords, known, f"method {label!r} has no option")
    return methods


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
    return _rounds(method, measurement, roi)[0][-1]


@one_thread
def _rounds(
    method: Contender, measurement: xr.Dataset, roi: Sequence[float]
) -> tuple[Sequence[xr.Dataset | None], bool]:
    """Return a method's results, or only None if it fails, and whether it yields them."""
    given, began = measurement.copy(deep=True).drop_attrs(deep=False), time.perf_counter()
    results, yields = [], False
    try:
        returned: Any = method(given, roi)
        yields = isinstance(returned, Iterator)
        for result in returned if yields else [returned]:
            seconds = time.perf_counter() - began
            _check_finite(result)
            results.append(result.copy(deep=True).assign_attrs(run_time=seconds))
            began = time.perf_counter() - seconds
        _check_finite(results[-1] if results else None)
    except Exception as error:
        ERRORS.get([]).append(error)
        warnings.warn(f"a trial failed and is scored as such: {error!r}", stacklevel=4)
        return [None], yields
    return results, yields


def _check_finite(result: Any) -> None:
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
    outcome: Scores = {}
    for label, method in methods.items():
        results, yields = _rounds(method, as_given(method, measurement, truth), truth.roi)
        *_, outcome[label] = rounds = [score(truth, result) for result in results]
        if yields:
            history = {name: [scores[name] for scores in rounds] for name in rounds[0]}
            outcome[label] |= {f"{name}_by_round": (("round",), history[name]) for name in history}
    return outcome
