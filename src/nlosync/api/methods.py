"""One record for each method, which `reconstruct` and the experiments share."""

import difflib
import inspect
from collections.abc import Callable, Collection, Iterable, Mapping
from dataclasses import dataclass, field
from functools import partial
from typing import Any

from ..imagers.backprojection import backproject
from ..imagers.nomp import Nomp
from ..imagers.recentring import Imager, Settings
from ..imagers.self_calibration import SelfCalibrating
from ..model.correlator import Correlator
from ..model.geometry import Region
from ..model.observation import Observation
from ..paper.alternating import ImagingStep
from ..paper.prior import Prior

LOOP_OPTIONS = "rounds", "phase_damping"
ANY = "**"  # stands for the keywords that a function takes without naming them


@dataclass(frozen=True)
class Method:
    """An imager inside the paper's loop, with its settings. `METHODS` holds ours by their names.

    Make your own, or change one of ours with `dataclasses.replace`. Either can be the `method` of
    `reconstruct` or one of the `methods` of `study`, and gets the same coarse synchronization,
    loop and verdict as ours do.

    Attributes:
        imager: a function of an `Observation`, a `Region` and a pixel's side in metres, whose
            further keywords are the method's options. It returns a function from echoes, shape
            (frequency, tx, rx), to positions in metres, shape (scatterer, axis), and their complex
            amplitudes. None stands for the joint method, which has no loop.
        label: the name of the method's curve in a figure.
        pixels_per_wavelength: the fineness of the grid, unless a `pixel` is given.
        on_pixels: whether an experiment sets the method's pixel to the scene's, whatever `options`
            say, and gives it the paper's prior.
        options: changes to the defaults of the imager and the loop. Any that the imager does not
            take are passed over, so that it can be swapped.
        tuned: settings that `tune` has chosen for our experiments. They yield to `options`.
    """

    imager: Callable[..., ImagingStep] | None
    label: str = "your method"
    pixels_per_wavelength: float = 4
    on_pixels: bool = False
    options: Mapping[str, Any] = field(default_factory=dict)
    tuned: dict[str, Any] = field(default_factory=dict)


def keywords(function: Callable[..., Any], after: int) -> set[str]:
    """Return the names of a function's parameters but its first `after`, and `ANY` for `**`."""
    try:
        parameters = [*inspect.signature(function).parameters.values()]
    except ValueError:  # a compiled function may not tell
        return {ANY}
    named = (p for p in parameters[after:] if p.kind in (p.POSITIONAL_OR_KEYWORD, p.KEYWORD_ONLY))
    return {p.name for p in named} | {ANY for p in parameters if p.kind is p.VAR_KEYWORD}


def message_passing(
    data: Observation, region: Region, pixel: float, prior: Prior | None = None, **settings: Any
) -> ImagingStep:
    """Return OG-AMP or one of its baselines, with these fields of `Settings`."""
    chosen, noise = Settings(**settings), data.noise_variance
    return Imager(data.network, data.seen, region, pixel, chosen, prior, noise)


def nomp(data: Observation, region: Region, pixel: float, **options: Any) -> ImagingStep:
    """Return Newtonized orthogonal matching pursuit, with options of it and `SelfCalibrating`."""
    own = {name: options.pop(name) for name in keywords(SelfCalibrating, 1) & {*options}}
    return SelfCalibrating(Nomp(data.network, data.seen, region, pixel, **options), **own)


def backprojection(data: Observation, region: Region, pixel: float, **options: Any) -> ImagingStep:
    """Return the matched filter's peaks, with these options of `backproject`."""
    return partial(backproject, Correlator(data.network, region, pixel, data.seen), **options)


_PASSED_ON: dict[Any, set[str]] = {
    message_passing: keywords(Settings, 0),
    nomp: keywords(Nomp, 4) | keywords(SelfCalibrating, 1),
    backprojection: keywords(backproject, 2),
}
_passing = partial(Method, message_passing, on_pixels=True)
_GAMP = dict(recentre=False, shared_support=False)
_EXPLORING = dict(damping=0.3, noise_share=0.01, explore=6)
# The baselines whose pixels stay put do best if they never settle. Re-centring does not explore,
# which would lose half of the scenes that hold weak scatterers.
METHODS = {
    "joint": Method(None, "joint (ours)"),
    "ogamp": _passing("OG-AMP + re-centring (ours)", 3, tuned=dict(damping=0.5, noise_share=1.0)),
    "ogamp-paper": _passing(
        "OG-AMP",
        options=dict(recentre=False, pixel=0.2, sparsity=0.02) | _EXPLORING,
        tuned=_EXPLORING,
    ),
    "gamp": _passing(
        "GAMP on the grid",
        5,
        options=dict(recentre=False, offsets=False, gradient_every=0),
        tuned=dict(damping=0.3, noise_share=0.2),
    ),
    "gamp-offgrid": _passing(
        "GAMP off-grid",
        options=_GAMP | dict(gradient_every=0),
        tuned=dict(damping=0.3, noise_share=0.2),
    ),
    "gamp-gradient": _passing(
        "GAMP off-grid + gradient update",
        options=_GAMP,
        tuned=dict(damping=0.5, noise_share=0.01, explore=9),
    ),
    "backprojection": Method(backprojection, "back-projection", 6, tuned=dict(threshold=0.6)),
    "nomp": Method(nomp, "NOMP", options=dict(phase_damping=1.0)),
}


def method_of(method: str | Method) -> Method:
    """Return the record of a method, which may be given by its name."""
    if isinstance(method, Method):
        return method
    if method not in [*METHODS]:
        raise ValueError(f"unknown method {method!r}; choose from {', '.join(METHODS)}")
    return METHODS[method]


def option_names(method: str | Method) -> set[str]:
    """Return the options that `reconstruct` takes for this method alone."""
    if (imager := method_of(method).imager) is None:
        return {"starts", "coherent"}
    own = {*LOOP_OPTIONS, *keywords(imager, after=3), *_PASSED_ON.get(imager, [])} - {ANY}
    return own | {"sparsity"} if "prior" in own else own


def check_names(given: Iterable[str], known: Collection[str], lacking: str) -> None:
    """Refuse a name that is not known, in a sentence that begins with `lacking`."""
    for name in (name for name in given if name not in known):
        close = difflib.get_close_matches(str(name), known, 1)
        hint = f"Did you mean {close[0]}?" if close else f"It takes {', '.join(sorted(known))}."
        raise ValueError(f"{lacking} {name}. {hint if known else 'It takes none.'}")
