"""A method with the user's choices, on its way to an estimate."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import xarray as xr

from ..imagers.pipeline import Pipeline, subcarriers
from ..model.arrays import Complex, Points
from ..model.geometry import WIDE, Region
from ..model.observation import Observation
from ..paper.alternating import ImagingStep
from ..paper.prior import Prior
from ..radios.selection import Selection
from ..radios.start import by_packet
from .datasets import snapshot_of
from .methods import LOOP_OPTIONS, Method, check_names, message_passing, option_names

MOST_PIXELS = 2**23
MOST_LEGS = 2**26  # nodes × pixels × subcarriers that message passing may hold
SAFE_SCALE = 2**24  # single precision holds the fourth power of data within this factor of 1


@dataclass(frozen=True)
class Choices:
    """A method with the user's choices, checked. `reconstruct` describes those."""

    method: Method
    pixel: float | None
    phase_std: float | None
    options: dict[str, Any]
    clocks: str | None = None
    report: Callable[[str], None] = lambda stage: None
    walls: bool = True

    def __post_init__(self) -> None:
        if self.pixel is not None and not 0 < self.pixel < np.inf:
            raise ValueError(f"pixel must be a positive length in metres, not {self.pixel}")
        if self.phase_std is not None and not self.phase_std >= 0:
            raise ValueError(f"phase_std must be a spread in radians, not {self.phase_std}")
        by_packet(self.clocks)
        check_names(self.options, option_names(self.method), f"{self.method.label} has no option")
        if self.options.get("prior") and "sparsity" in self.options:
            raise ValueError("sparsity chooses the paper's prior, so give only it or a prior")
        if self.options.get("rounds", 1) < 1 or not 0 <= self.options.get("phase_damping", 0) <= 1:
            raise ValueError("need rounds >= 1 and 0 <= phase_damping <= 1")

    def narrowed(self, measurement: xr.Dataset) -> xr.Dataset:
        """Cut a wide band down for the methods that take a reflectivity to be constant."""
        if self.method.imager is None:
            return measurement
        frequency = measurement.frequency.values
        present = frequency[measurement.csi.notnull().values.any((0, 1))]
        limit = WIDE * present.min()
        if present.max() <= limit:
            return measurement
        return measurement.isel(frequency=frequency <= limit)

    def selection(self, measurement: xr.Dataset, background: Complex | None = None) -> Selection:
        """Return the part of a measurement that holds a channel."""
        selection = Selection.of(snapshot_of(measurement), background)
        if self.method.imager is None:
            return selection
        # A power of two changes no digit, so an imager can have the data back as they came.
        return replace(selection, scale=2.0 ** round(np.log2(selection.scale)))

    def pipeline(self, selection: Selection, region: Region) -> Pipeline:
        """Return the paper's loop around the method's imager."""
        method, observation = self.method, selection.observation
        few = observation.network.at(subcarriers(observation))
        pixel = self.pixel or method.options.get("pixel")
        pixel = pixel or few.wavelength / method.pixels_per_wavelength
        legs = len(few.nodes) * len(few.frequency) if method.imager is message_passing else 1
        check_grid(region, pixel, min(MOST_PIXELS, MOST_LEGS // legs))
        options = {k: v for k, v in method.options.items() if k in option_names(method)}
        options |= self.options
        if "sparsity" in options:
            options.setdefault("prior", Prior.paper(pixel, options.pop("sparsity")))
        loop = {name: options.pop(name) for name in LOOP_OPTIONS if name in options}
        # A prior or a threshold speaks of the measurement's own scale, so an imager gets that.
        factor = selection.scale if 1 / SAFE_SCALE < selection.scale < SAFE_SCALE else 1.0
        if options.get("prior") is not None and factor != selection.scale:
            options["prior"] = options["prior"].scaled(1 / selection.scale)

        def imager(data: Observation) -> ImagingStep:
            assert method.imager is not None
            noise = data.noise_variance and data.noise_variance * factor**2
            own = replace(data, csi=data.csi * factor, noise_variance=noise)
            image = method.imager(own, region, pixel, **options)

            def step(echoes: Complex) -> tuple[Points, Complex]:
                position, amplitude = image(echoes * factor)
                return position, amplitude / factor

            return step

        return Pipeline(imager, loop | {"phase_std": self.phase_std}, self.report)


def check_grid(region: Region, pixel: float, limit: int) -> None:
    """Refuse a region that holds more than `limit` pixels."""
    pixels = np.prod(np.maximum((region.upper - region.lower) / pixel, 1))
    if pixels > limit:
        raise ValueError(
            f"the region holds {pixels:.3g} pixels of {pixel:.3g} m, beyond the limit of "
            f"{limit:,}; check that roi and pixel are in metres, not millimetres, or image a "
            "smaller region"
        )
