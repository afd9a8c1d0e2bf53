"""The methods by name, with their options."""

from collections import deque
from collections.abc import Callable
from dataclasses import fields, replace
from functools import partial
from typing import Any

from .imaging.alternating import alternate
from .imaging.backprojection import backproject
from .imaging.capture import Capture
from .imaging.detector import detection_pixel
from .imaging.joint.search import Joint
from .imaging.joint.sharpen import Attempt
from .imaging.ogamp import GAMP, GAMP_OFF_GRID, OGAMP, Imager, Settings
from .imaging.prior import Prior
from .model.correlator import Correlator
from .model.geometry import Network, Region
from .model.observation import Estimate, Observation
from .pipeline import Pipeline

PIXELS_PER_WAVELENGTH = {"joint": 4, "ogamp": 3, "gamp": 5, "gamp-offgrid": 4, "backprojection": 6}
METHODS = tuple(PIXELS_PER_WAVELENGTH)
SETTINGS = {"ogamp": OGAMP, "gamp": GAMP, "gamp-offgrid": GAMP_OFF_GRID}


def option_names(method: str) -> set[str]:
    if method == "joint":
        return {"starts", "coherent"}
    own = {"prior", *(f.name for f in fields(Settings))} if method in SETTINGS else {"threshold"}
    return {"rounds", "phase_damping", *own}


def build(
    method: str,
    region: Region,
    pixel: float | None,
    network: Network,
    phase_std: float | None,
    report: Callable[[str], None],
    options: dict[str, Any],
) -> Callable[[Capture], Attempt]:
    if unknown := set(options) - option_names(method):
        raise ValueError(
            f"method {method!r} has no option {', '.join(sorted(unknown))}; "
            f"it takes {', '.join(sorted(option_names(method)))}"
        )
    # A coarser grid would miss scatterers, and the joint fit's accuracy does not depend on it.
    finest = detection_pixel(network, region)
    if method == "joint":
        return Joint(min(pixel or finest, finest), report=report, **options)
    run = partial(_alternating, method, region, pixel, phase_std=phase_std, **options)
    return Pipeline(run, Joint(finest, report=report))


def _alternating(
    method: str,
    region: Region,
    pixel: float | None,
    observation: Observation,
    *,
    phase_std: float | None,
    rounds: int = 10,
    phase_damping: float = 0.3,
    prior: Prior | None = None,
    **options: Any,
) -> Estimate:
    if rounds < 1 or not 0 <= phase_damping <= 1:
        raise ValueError("need rounds >= 1 and 0 <= phase_damping <= 1")
    network, seen = observation.network, observation.seen
    pixel = pixel or network.wavelength / PIXELS_PER_WAVELENGTH[method]
    image: Callable[..., Any]
    if method in SETTINGS:
        settings = replace(SETTINGS[method], **options)
        image = Imager(network, seen, region, pixel, settings, prior, observation.noise_variance)
    else:
        image = partial(backproject, Correlator(network, region, pixel, seen), **options)
    loop = alternate(
        observation, image, rounds=rounds, phase_damping=phase_damping, phase_std=phase_std
    )
    return deque(loop, maxlen=1).pop()
