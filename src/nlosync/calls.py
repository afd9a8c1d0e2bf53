"""The calls that take any measurement: a recording or a foreign Dataset goes by the testbed."""

from collections.abc import Sequence
from functools import wraps
from typing import Any

import xarray as xr

from .api import reconstruction
from .io.schema import is_standard


@wraps(reconstruction.reconstruct, assigned=["__doc__"])
def reconstruct(measurement: xr.Dataset, roi: Sequence[float], **choices: Any) -> xr.Dataset:
    background = choices.get("background")
    if is_standard(measurement) and (background is None or is_standard(background)):
        return reconstruction.reconstruct(measurement, roi, **choices)
    from .testbed.recordings import still

    return still.reconstruct(measurement, roi, **choices)


@wraps(reconstruction.correct, assigned=["__doc__"])
def correct(measurement: xr.Dataset, result: xr.Dataset) -> xr.Dataset:
    if is_standard(measurement):
        return reconstruction.correct(measurement, result)
    from .testbed.recordings import still

    return still.correct(measurement, result)
