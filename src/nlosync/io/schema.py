"""The one validator: named arrays from any source become a measurement, or a clear refusal."""

import warnings
from collections.abc import Callable, Mapping
from typing import Any

import numpy as np
import xarray as xr
from numpy.typing import NDArray

from ..model.geometry import SPEED_OF_LIGHT
from .provenance import check_version, stamp
from .stamps import likely_unit, rising

AXES = ("time", "tx", "rx", "frequency")
MOST_NODES = 4096
LATEST = 1e11  # seconds since 1970; a later time stamp counts something smaller
WAVELENGTH_RANGE = (2.9e-5, 300.0)  # metres; for light, 1 MHz to 10 THz
WAVE_SPEEDS = 10, 1.01 * SPEED_OF_LIGHT  # metres a second; the speed of light may be rounded up
LARGEST_LABEL = 2**53  # up to which a float holds every whole number
SAMPLED_VALUES = 5000  # about so many are looked at first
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
    variables: dict[str, Any] = {
        "csi": (AXES[-csi.ndim :], _channel(csi, piece), {"units": "1"}),
        "tx_position": (("tx", "axis"), tx, {"units": "m"}),
        "rx_position": (("rx", "axis"), rx, {"units": "m"}),
    }
    if "los" in values:
        variables["los"] = (("tx", "rx"), _los(values["los"], (n_tx, n_rx)), {"units": "1"})
    if "noise_variance" in values:
        noise = values["noise_variance"]
        if noise.size != 1 or np.iscomplexobj(noise) or not 0 <= noise.item() < np.inf:
            raise ValueError(
                "noise_variance must be one finite number, not negative; or leave it out"
            )
        variables["noise_variance"] = ((), float(noise.item()), {"units": "1"})
    for name, count in (("tx_radio", len(tx)), ("rx_radio", len(rx))):
        labels = _optional(values, name, _labels, name, count)
        if labels is not None:
            variables[name] = (name[:2], labels, {"units": "1"})
    if speed:
        variables["wave_speed"] = ((), speed, {"units": "m/s"})
    coords: dict[str, Any] = {
        "frequency": ("frequency", frequency, {"units": "Hz"}),
        "axis": list("xyz"[: tx.shape[1]]),
    }
    if csi.ndim == 4:
        coords["time"] = _time(values)
    return xr.Dataset(variables, coords, stamp() | dict(attrs))


def _time(values: Mapping[str, Any]) -> tuple[str, NDArray[Any], dict[str, str]]:
    """Return the time coordinate. Snapshots with no times are counted, and have the unit "1"."""
    time = np.asarray(values.get("time", values.get("packet")), float)
    time = rising(time)
    if "time" in values and time[0] > LATEST:
        raise ValueError(
            f"time starts at {time[0]:.3g} s; name its unit, as in "
            f"--name {likely_unit(time[0], LATEST)}=YOURS"
        )
    return "time", time, {"units": "s" if "time" in values else "1"}


def _optional(values: Mapping[str, Any], name: str, check: Callable[..., Any], *more: Any) -> Any:
    """Check a variable, and ignore it with a warning if it is unfit.

    The first release did not know its name, so users of that may mean something else by it.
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
