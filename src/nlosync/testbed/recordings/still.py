"""`reconstruct` and `correct` for a recording of a still scene, or for a Dataset of any form."""

from collections.abc import Sequence
from typing import Any

import xarray as xr

from ...api import reconstruction
from ..formats.arrays import validate
from .steadying import Steadier
from .synchronizing import drift_of


def reconstruct(measurement: xr.Dataset, roi: Sequence[float], **choices: Any) -> xr.Dataset:
    """Image the mean of the snapshots, and add the history of their clocks to the result."""
    averaging = [choices.get(name) for name in ("frequency", "conjugate", "clocks")]
    snapshot, history = _averaged(measurement, *averaging)
    if choices.get("background") is not None:
        choices["background"] = _averaged(choices["background"], *averaging)[0]
    result = reconstruction.reconstruct(snapshot, roi, **choices)
    if history is None:
        return result
    return result.merge(history, join="left").assign_attrs(history.attrs | result.attrs)


def correct(measurement: xr.Dataset, result: xr.Dataset) -> xr.Dataset:
    """Take out the drift of each snapshot's clocks, and any errors that all snapshots share."""
    measurement = validate(measurement)
    if "time" not in measurement.dims:
        return reconstruction.correct(measurement, result)
    recording = reconstruction.matched(measurement, result)
    return reconstruction.turned_back(recording, result, drift_of(result, recording))


def _averaged(
    measurement: xr.Dataset, frequency: Any, conjugate: Any, clocks: Any
) -> tuple[xr.Dataset, xr.Dataset | None]:
    """Return one snapshot and None, or a recording's mean and the history of its clocks."""
    measurement = validate(measurement)
    if "time" not in measurement.dims:
        return measurement, None
    recording = reconstruction.selected(measurement, frequency, conjugate)
    steadier = Steadier(recording, clocks=clocks)
    steadier.finish()
    mean = steadier.mean().sel(frequency=recording.frequency)
    # The clocks are found in our sign convention, and the mean goes back into the user's.
    return reconstruction.selected(mean, None, conjugate), steadier.history()
