"""The methods by name, with their options."""

from collections import deque
from collections.abc import Callable
from dataclasses import dataclass, fields, replace
from functools import partial
from typing import Any

import numpy as np
import xarray as xr

from ..imagers.backprojection import backproject
from ..imagers.nomp import Nomp
from ..imagers.pipeline import Pipeline, subcarriers
from ..imagers.recentring import GAMP, GAMP_OFF_GRID, OGAMP, Imager, Settings
from ..joint.fit.capture import Capture
from ..joint.method import Attempt, Joint
from ..joint.search.detector import detection_pixel
from ..model.correlator import Correlator
from ..model.geometry import WIDE, Region
from ..model.observation import Estimate, Observation
from ..paper.alternating import alternate
from ..paper.prior import Prior
from ..radios.drift import CLOCKS
from .selection import Selection

PIXELS_PER_WAVELENGTH = {
    "joint": 4,
    "ogamp": 3,
    "gamp": 5,
    "gamp-offgrid": 4,
    "backprojection": 6,
    "nomp": 4,
}
METHODS = tuple(PIXELS_PER_WAVELENGTH)
SETTINGS = {"ogamp": OGAMP, "gamp": GAMP, "gamp-offgrid": GAMP_OFF_GRID}
OWN_OPTIONS = {"backprojection": {"threshold"}, "nomp": {"false_alarm", "single_steps", "cycles"}}
# From scripts/tune.py. The other methods keep the paper's loop as it is.
LOOPS: dict[str, dict[str, Any]] = {"nomp": {"phase_damping": 1.0}}
MOST_PIXELS = 2**23
MOST_IN_CELLS = 2**26  # pixels, where a band lets the joint method search from coarse to fine
MOST_LEGS = 2**26  # nodes × pixels × subcarriers that message passing may hold


def option_names(method: str) -> set[str]:
    if method == "joint":
        return {"starts", "coherent"}
    own = OWN_OPTIONS.get(method) or {"prior", *(f.name for f in fields(Settings))}
    return {"rounds", "phase_damping", *own}


@dataclass(frozen=True)
class Method:
    """A method by name, with the user's choices checked."""

    name: str
    pixel: float | None
    phase_std: float | None
    clocks: str | None
    options: dict[str, Any]
    report: Callable[[str], None]

    def __post_init__(self) -> None:
        if self.name not in METHODS:
            raise ValueError(f"unknown method {self.name!r}; choose from {', '.join(METHODS)}")
        if self.pixel is not None and not 0 < self.pixel < np.inf:
            raise ValueError(f"pixel must be a positive length in metres, not {self.pixel}")
        if self.phase_std is not None and not self.phase_std >= 0:
            raise ValueError(f"phase_std must be a spread in radians, not {self.phase_std}")
        if self.clocks not in CLOCKS:
            raise ValueError(f"clocks must be 'radio' or 'packet', not {self.clocks!r}")
        if unknown := set(self.options) - option_names(self.name):
            raise ValueError(
                f"method {self.name!r} has no option {', '.join(sorted(unknown))}; "
                f"it takes {', '.join(sorted(option_names(self.name)))}"
            )

    def narrowed(self, measurement: xr.Dataset) -> xr.Dataset:
        """The paper's methods take reflectivity as constant, which holds on a narrow band only."""
        if self.name == "joint":
            return measurement
        frequency = measurement.frequency.values
        present = frequency[measurement.csi.notnull().values.any((0, 1))]
        limit = WIDE * present.min()
        return (
            measurement.isel(frequency=frequency <= limit) if present.max() > limit else measurement
        )

    def capture(self, selection: Selection, region: Region) -> Capture:
        known, packets = "los" in selection.measurement, CLOCKS[self.clocks]
        return Capture(
            selection.observation, region, selection.still, known, packets, self.phase_std
        )

    def solve(self, selection: Selection, region: Region) -> Attempt:
        capture = self.capture(selection, region)
        network, band = capture.measured.network, capture.instrument.spacing
        direct = not capture.los_known or capture.measured.los.any()
        if capture.packets and not (self.name == "joint" and direct and band):
            raise ValueError(
                "clocks for each packet need the joint method, direct paths, and at least 16 "
                "subcarriers on a regular lattice"
            )
        finest = detection_pixel(network, region)
        if self.name == "joint":
            # A coarser grid would miss scatterers, and the fit's accuracy does not depend on it.
            pixel = min(self.pixel or finest, finest)
            _check_size(
                region, pixel, MOST_IN_CELLS if band and network.pair.any() else MOST_PIXELS
            )
            return Joint(pixel, report=self.report, **self.options)(capture)
        few = network.at(subcarriers(capture.measured))
        options = LOOPS.get(self.name, {}) | self.options
        legs = len(few.nodes) * len(few.frequency) if self.name in SETTINGS else 1
        pixel = self.pixel or few.wavelength / PIXELS_PER_WAVELENGTH[self.name]
        _check_size(region, pixel, min(MOST_PIXELS, MOST_LEGS // legs))
        if options.get("prior") is not None:
            options["prior"] = options["prior"].scaled(1 / selection.scale)
        run = partial(_alternating, self.name, region, pixel, phase_std=self.phase_std, **options)
        return Pipeline(run, Joint(finest, report=self.report))(capture)


def _check_size(region: Region, pixel: float, limit: int) -> None:
    pixels = np.prod(np.maximum((region.upper - region.lower) / pixel, 1))
    if pixels > limit:
        raise ValueError(
            f"the region holds {pixels:.3g} pixels of {pixel:.3g} m, beyond the limit of "
            f"{limit:,}; check that roi and pixel are in metres, not millimetres, or image a "
            "smaller region"
        )


def _alternating(
    method: str,
    region: Region,
    pixel: float,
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
    image: Callable[..., Any]
    if method in SETTINGS:
        settings = replace(SETTINGS[method], **options)
        image = Imager(network, seen, region, pixel, settings, prior, observation.noise_variance)
    elif method == "nomp":
        image = Nomp(network, seen, region, pixel, **options)
    else:
        image = partial(backproject, Correlator(network, region, pixel, seen), **options)
    loop = alternate(
        observation, image, rounds=rounds, phase_damping=phase_damping, phase_std=phase_std
    )
    return deque(loop, maxlen=1).pop()
