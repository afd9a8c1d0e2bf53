"""The one validator: named arrays from any source become a measurement, or a clear refusal."""

import warnings
from collections.abc import Callable, Mapping, Sequence
from typing import Any

import numpy as np
import xarray as xr
from numpy.typing import NDArray

from ..model.geometry import SPEED_OF_LIGHT
from .provenance import check_version, stamp
from .stamps import likely_unit, rising
from .variables import VARIABLES, labelled

AXES = ("time", "tx", "rx", "frequency")
NEEDED = "csi", "tx_position", "rx_position", "frequency"
OPTIONAL = "los", "noise_variance", "tx_radio", "rx_radio", "wave_speed"
MOST_VALUES = 2**26  # the most values in one array
MOST_NODES = 4096
LATEST = 1e11  # seconds since 1970; a later time stamp counts something smaller
WAVELENGTH_RANGE = (2.9e-5, 300.0)  # metres; for light, 1 MHz to 10 THz
WAVE_SPEEDS = 10, 1.01 * SPEED_OF_LIGHT  # metres a second; the speed of light may be rounded up
LARGEST_LABEL = 2**53  # the limit on a label; a float holds every whole number up to it
SAMPLED_VALUES = 5000  # the rough number of values that are looked at first
DYNAMIC_RANGE = 1e12  # times the median, beyond which a value is a marker and no measurement


def checked(values: Mapping[str, Any], attrs: Mapping[Any, Any], piece: bool = False) -> xr.Dataset:
    """Make a measurement of arrays with our names, units and axes. A `piece` may be all gaps."""
    check_version(attrs)
    speed = _optional(values, "wave_speed", _wave_speed)
    frequency, csi = _frequency(values["frequency"], speed or SPEED_OF_LIGHT), values["csi"]
    *_, n_tx, n_rx, _ = csi.shape
    tx = _positions("tx_position", values["tx_position"], n_tx)
    rx = _positions("rx_position", values["rx_position"], n_rx)
    if csi.shape[-3:] != (len(tx), len(rx), len(frequency)):
        raise ValueError(
            f"csi has shape {csi.shape}, but there are {len(tx)} transmitters, {len(rx)} receivers "
            f"and {len(frequency)} frequencies; order its axes ({', '.join(AXES[-csi.ndim :])})"
        )
    if tx.shape[1] != rx.shape[1]:
        raise ValueError(f"tx_position has {tx.shape[1]} axes and rx_position {rx.shape[1]}")
    if len(tx) + len(rx) > MOST_NODES:
        raise ValueError(f"{len(tx) + len(rx)} nodes are beyond the limit of {MOST_NODES}")
    arrays: dict[str, Any] = {"csi": _channel(csi, piece), "tx_position": tx, "rx_position": rx}
    if "los" in values:
        arrays["los"] = _los(values["los"], (n_tx, n_rx))
    if "noise_variance" in values:
        noise = values["noise_variance"]
        if noise.size != 1 or np.iscomplexobj(noise) or not 0 <= noise.item() < np.inf:
            raise ValueError(
                "noise_variance must be one finite number, not negative; or leave it out"
            )
        arrays["noise_variance"] = float(noise.item())
    for name, count in (("tx_radio", len(tx)), ("rx_radio", len(rx))):
        labels = _optional(values, name, _labels, name, count)
        if labels is not None:
            arrays[name] = labels
    if speed:
        arrays["wave_speed"] = speed
    coords = labelled({"frequency": frequency, "axis": list("xyz"[: tx.shape[1]])})
    if csi.ndim == 4:
        coords["time"] = _time(values)
    return xr.Dataset(labelled(arrays), coords, stamp() | dict(attrs))


def standard(snapshot: xr.Dataset) -> xr.Dataset:
    """Check a Dataset that has our names and units, and put its dimensions into our order."""
    if "time" in snapshot.dims or not {*NEEDED} <= {*snapshot.variables}:
        raise ValueError(f"this takes one snapshot, with {', '.join(NEEDED)}; see docs/formats.md")
    values = {}
    for name in {*NEEDED, *OPTIONAL} & {*map(str, snapshot.variables)}:
        (dims, units, _), variable = VARIABLES[name], snapshot.variables[name]
        if variable.attrs.get("units", units) != units:
            raise ValueError(f"{name} must have the units {units}, not {variable.attrs['units']}")
        values[name] = variable.transpose(*dims.split()).values
    return checked(values, snapshot.attrs)


def is_standard(source: Any) -> bool:
    """Return whether this is one snapshot as `checked` makes it, with nothing to interpret."""
    if not isinstance(source, xr.Dataset) or {*source.attrs} - {*stamp(), "roi"}:
        return False
    if not {*NEEDED, "axis"} <= {*source.variables} <= {*NEEDED, *OPTIONAL, "axis"}:
        return False
    for name, variable in source.variables.items():
        dims, units, meaning = VARIABLES[str(name)]
        kinds = {"axis": "UO", "csi": "c"}.get(str(name), "biuf")
        if [*variable.dims] != dims.split() or variable.dtype.kind not in kinds:
            return False
        labels = {"units": units, "long_name": meaning}
        if any(labels.get(key) != str(value) for key, value in variable.attrs.items()):
            return False
    return "".join(map(str, source["axis"].values)) in ("xy", "xyz")


def check_size(name: str, shape: Sequence[int]) -> None:
    """Refuse a shape that is too large to hold. Readers call this before they allocate."""
    if np.prod(shape, dtype=float) > MOST_VALUES:
        raise ValueError(
            f"{name} has shape {tuple(shape)}, beyond the limit of {MOST_VALUES:,} values; keep "
            "fewer subcarriers or links, or read a recording in pieces with `nlosync track`"
        )


def _time(values: Mapping[str, Any]) -> xr.Variable:
    """Return the time coordinate. Snapshots with no times are counted, and have the unit "1"."""
    time = rising(np.asarray(values.get("time", values.get("packet")), float))
    if "time" not in values:
        return xr.Variable("time", time, {"long_name": "number of the snapshot", "units": "1"})
    if time[0] > LATEST:
        raise ValueError(
            f"time starts at {time[0]:.3g} s; name its unit, as in "
            f"--name {likely_unit(time[0], LATEST)}=YOURS"
        )
    return labelled({"time": time})["time"]


def _optional(values: Mapping[str, Any], name: str, check: Callable[..., Any], *more: Any) -> Any:
    """Check a variable, and ignore it with a warning if it is unfit.

    A file of the first release, which did not know the name, may mean something else by it.
    """
    try:
        return check(values[name], *more) if name in values else None
    except ValueError as error:
        warnings.warn(f"{error}. It is ignored", stacklevel=2)
    return None


def _wave_speed(values: NDArray[Any]) -> float:
    slowest, fastest = WAVE_SPEEDS
    if values.size != 1 or not slowest <= values.item() <= fastest:
        raise ValueError("wave_speed must be one speed in metres a second, up to that of light")
    return float(values.item())


def _labels(values: NDArray[Any], name: str, count: int) -> NDArray[Any]:
    if values.size not in (1, count) or np.squeeze(values).ndim > 1:
        raise ValueError(f"{name} has shape {values.shape}; it must label each of {count} antennas")
    if not np.all((np.abs(values) < LARGEST_LABEL) & (values == np.trunc(values))):
        raise ValueError(f"{name} must hold whole numbers, equal for the antennas of one radio")
    return np.resize(values, count).astype(np.int64)


def _frequency(values: NDArray[Any], speed: float) -> NDArray[Any]:
    if np.squeeze(values).ndim > 1 or not values.size:
        raise ValueError(f"frequency has shape {values.shape}; it must be a vector, in hertz")
    frequency = values.astype(float).ravel()
    high, low = speed / np.array(WAVELENGTH_RANGE)
    if not np.all((frequency >= low) & (frequency <= high)):
        cure = "give absolute frequencies in hertz, or add the `carrier` that they are offsets from"
        if frequency.min() > 0 and frequency.max() < low:
            cure = "this looks like gigahertz or megahertz; multiply by 1e9 or 1e6 to give hertz"
            cure += ", or give the wave_speed if the waves are not radio waves"
        raise ValueError(
            f"frequency runs from {frequency.min():g} to {frequency.max():g} Hz: {cure}"
        )
    if len(np.unique(frequency)) < len(frequency):
        raise ValueError("frequency has repeated values; average the repeats or drop them")
    return frequency


def _positions(name: str, values: NDArray[Any], count: int) -> NDArray[Any]:
    if count == 1 and values.size in (2, 3):
        values = values.reshape(1, -1)
    if values.ndim != 2 or values.shape[1] not in (2, 3):
        raise ValueError(
            f"{name} has shape {values.shape}; it must be (node, 2 or 3 axes), in metres"
        )
    if not np.isfinite(values).all():
        raise ValueError(f"{name} is not finite; mark a dead node by NaN in csi instead")
    return values.astype(float)


def _channel(csi: NDArray[Any], piece: bool) -> NDArray[Any]:
    csi = np.ascontiguousarray(csi, complex)
    parts = csi.view(float).ravel()
    largest = max(np.fmax.reduce(parts, initial=0), -np.fmin.reduce(parts, initial=0))
    if largest == np.inf:
        raise ValueError("csi has infinite values; mark a missing estimate with NaN")
    # A sample answers for nearly every file, and spares a pass over all of it.
    odd_step = 1 + 2 * (csi.size // (2 * SAMPLED_VALUES))
    for values in (csi.ravel()[::odd_step], csi):
        present = values[np.isfinite(values) & (values != 0)]
        if present.imag.any():
            break
    if not len(present):
        if piece:
            return csi
        raise ValueError("all values of csi are missing (NaN) or zero; there is nothing to image")
    if largest / DYNAMIC_RANGE > np.median(np.abs(present)):
        raise ValueError("csi has values far above the rest; if they mark gaps, use NaN instead")
    if not present.imag.any():
        raise ValueError(
            "csi is real: magnitudes without phase cannot be imaged; give complex values"
        )
    return csi


def _los(values: NDArray[Any], shape: tuple[int, ...]) -> NDArray[Any]:
    if values.size == 1:
        values = np.full(shape, values.item())
    elif 1 in shape and values.size == np.prod(shape):
        values = values.reshape(shape)
    if values.shape != shape:
        raise ValueError(f"los has shape {values.shape}; it must be (tx, rx) = {shape}")
    if not np.isin(values, (0, 1)).all():
        raise ValueError("los must hold only true and false, or 1 and 0")
    return values.astype(bool)
