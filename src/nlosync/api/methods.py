"""The methods by name, with their options."""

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
from ..joint.method import Joint
from ..joint.search.detector import detection_pixel
from ..joint.verdict.verdict import Verdict
from ..model.correlator import Correlator
from ..model.geometry import WIDE, Region
from ..model.observation import Observation
from ..paper.alternating import ImagingStep
from ..paper.prior import Prior
from ..radios.selection import Selection
from ..radios.start import by_packet

PIXELS_PER_WAVELENGTH = {"ogamp": 3, "gamp": 5, "gamp-offgrid": 4, "backprojection": 6, "nomp": 4}
METHODS = "joint", *PIXELS_PER_WAVELENGTH
SETTINGS = {"ogamp": OGAMP, "gamp": GAMP, "gamp-offgrid": GAMP_OFF_GRID}
LOOP_OPTIONS = "rounds", "phase_damping"
OWN_OPTIONS = {"backprojection": {"threshold"}, "nomp": {"false_alarm", "single_steps", "cycles"}}
# From scripts/tune.py. The other methods keep the paper's loop as it is.
LOOPS: dict[str, dict[str, Any]] = {"nomp": {"phase_damping": 1.0}}
MOST_PIXELS = 2**23
MOST_IN_CELLS = 2**26  # pixels, where a band lets the joint method search from coarse to fine
MOST_LEGS = 2**26  # nodes × pixels × subcarriers that message passing may hold


def option_names(method: str) -> set[str]:
    """Return the options that `reconstruct` takes for this method alone."""
    if method == "joint":
        return {"starts", "coherent"}
    own = OWN_OPTIONS.get(method) or {"prior", *(field.name for field in fields(Settings))}
    return {*LOOP_OPTIONS, *own}


@dataclass(frozen=True)
class Method:
    """A method by name, with the user's choices checked. `reconstruct` describes those."""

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
        by_packet(self.clocks)
        if unknown := set(self.options) - option_names(self.name):
            raise ValueError(
                f"method {self.name!r} has no option {', '.join(sorted(unknown))}; "
                f"it takes {', '.join(sorted(option_names(self.name)))}"
            )
        if self.options.get("rounds", 1) < 1 or not 0 <= self.options.get("phase_damping", 0) <= 1:
            raise ValueError("need rounds >= 1 and 0 <= phase_damping <= 1")

    def narrowed(self, measurement: xr.Dataset) -> xr.Dataset:
        """Cut a wide band down for the methods that take a reflectivity to be constant."""
        if self.name == "joint":
            return measurement
        frequency = measurement.frequency.values
        present = frequency[measurement.csi.notnull().values.any((0, 1))]
        limit = WIDE * present.min()
        if present.max() <= limit:
            return measurement
        return measurement.isel(frequency=frequency <= limit)

    def capture(self, selection: Selection, region: Region) -> Capture:
        """Return the data together with what the user has said of them."""
        return Capture(
            selection.observation,
            region,
            selection.scaled_background,
            los_known=selection.snapshot.los is not None,
            packets=by_packet(self.clocks),
            phase_std=self.phase_std,
        )

    def solve(self, selection: Selection, region: Region) -> Verdict:
        """Run the method, and return the verdict on its estimate."""
        capture = self.capture(selection, region)
        direct = not capture.los_known or capture.measured.los.any()
        if capture.packets and not (self.name == "joint" and direct and capture.instrument.spacing):
            raise ValueError(
                "clocks for each packet need the joint method, direct paths, and at least 16 "
                "subcarriers on a regular lattice"
            )
        if self.name == "joint":
            return self._joint(capture)(capture)
        return self._pipeline(capture, selection.scale)(capture)

    def _joint(self, capture: Capture) -> Joint:
        """Return the joint method with the user's options."""
        network = capture.measured.network
        # A coarser grid would miss scatterers, and the fit's accuracy does not depend on it.
        pixel = min(self.pixel or np.inf, detection_pixel(network, capture.region))
        in_cells = capture.instrument.spacing and network.pair.any()
        _check_size(capture.region, pixel, MOST_IN_CELLS if in_cells else MOST_PIXELS)
        return Joint(pixel, report=self.report, **self.options)

    def _pipeline(self, capture: Capture, scale: float) -> Pipeline:
        """Return the paper's loop around this method's imager, for data divided by `scale`."""
        network, region = capture.measured.network, capture.region
        few = network.at(subcarriers(capture.measured))
        legs = len(few.nodes) * len(few.frequency) if self.name in SETTINGS else 1
        pixel = self.pixel or few.wavelength / PIXELS_PER_WAVELENGTH[self.name]
        _check_size(region, pixel, min(MOST_PIXELS, MOST_LEGS // legs))
        options = LOOPS.get(self.name, {}) | self.options
        loop = {name: options.pop(name) for name in LOOP_OPTIONS if name in options}
        if options.get("prior") is not None:
            options["prior"] = options["prior"].scaled(1 / scale)
        imager = partial(_imager, self.name, region, pixel, **options)
        joint = Joint(detection_pixel(network, region), report=self.report)
        return Pipeline(imager, loop | {"phase_std": self.phase_std}, joint)


def _check_size(region: Region, pixel: float, limit: int) -> None:
    pixels = np.prod(np.maximum((region.upper - region.lower) / pixel, 1))
    if pixels > limit:
        raise ValueError(
            f"the region holds {pixels:.3g} pixels of {pixel:.3g} m, beyond the limit of "
            f"{limit:,}; check that roi and pixel are in metres, not millimetres, or image a "
            "smaller region"
        )


def _imager(
    method: str,
    region: Region,
    pixel: float,
    observation: Observation,
    prior: Prior | None = None,
    **options: Any,
) -> ImagingStep:
    """Return the imaging step of a method that runs inside the paper's loop."""
    network, seen = observation.network, observation.seen
    if method in SETTINGS:
        settings = replace(SETTINGS[method], **options)
        return Imager(network, seen, region, pixel, settings, prior, observation.noise_variance)
    if method == "nomp":
        return Nomp(network, seen, region, pixel, **options)
    return partial(backproject, Correlator(network, region, pixel, seen), **options)
