"""The one validator: named arrays from any source become a measurement, or a clear refusal."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import xarray as xr
from numpy.typing import NDArray

from ..model.geometry import SPEED_OF_LIGHT
from .provenance import check_version, stamp

DIMS = {
    "csi": ("tx", "rx", "frequency"),
    "tx_position": ("tx", "axis"),
    "rx_position": ("rx", "axis"),
    "frequency": ("frequency",),
    "los": ("tx", "rx"),
    "noise_variance": (),
    "tx_radio": ("tx",),
    "rx_radio": ("rx",),
    "wave_speed": (),
}
REQUIRED = ("csi", "tx_position", "rx_position", "frequency")
MOST_VALUES = 2**26
MOST_NODES = 4096
WAVELENGTH_RANGE = (2.9e-5, 300.0)  # metres; for light, 1 MHz to 10 THz


def check_size(name: str, shape: tuple[int, ...]) -> None:
    """Readers call this with a declared shape, before they allocate."""
    if np.prod(shape, dtype=float) > MOST_VALUES:
        raise ValueError(
            f"{name} has shape {tuple(shape)}, beyond the limit of {MOST_VALUES:,} values; "
            "keep fewer subcarriers or links"
        )


def validate(source: Mapping[Any, Any], attrs: Mapping[Any, Any] | None = None) -> xr.Dataset:
    """A measurement from a Dataset or a dict of arrays. Raises ValueError naming what is wrong."""
    if missing := [name for name in REQUIRED if name not in source]:
        raise ValueError(
            f"no variable named {', '.join(missing)}; found "
            f"{', '.join(map(str, source)) or 'none'}. "
            f"Map other names, as in --name {missing[0]}=YOURS or names={{'{missing[0]}': 'YOURS'}}"
        )
    attrs = dict(getattr(source, "attrs", {}) if attrs is None else attrs)
    check_version(attrs)
    values = {name: _numbers(name, source[name]) for name in DIMS if name in source}
    speed = _wave_speed(values.get("wave_speed", np.array(SPEED_OF_LIGHT)))
    frequency = _frequency(values["frequency"], speed)
    csi = values["csi"]
    # MATLAB drops a last axis of length one.
    csi = csi[..., None] if csi.ndim == 2 and len(frequency) == 1 else csi
    if csi.ndim != 3:
        raise ValueError(f"csi has shape {csi.shape}; it must have the axes (tx, rx, frequency)")
    tx = _positions("tx_position", values["tx_position"], csi.shape[0])
    rx = _positions("rx_position", values["rx_position"], csi.shape[1])
    if csi.shape != (len(tx), len(rx), len(frequency)):
        raise ValueError(
            f"csi has shape {csi.shape}, but there are {len(tx)} transmitters, {len(rx)} receivers "
            f"and {len(frequency)} frequencies; order its axes (tx, rx, frequency)"
        )
    if tx.shape[1] != rx.shape[1]:
        raise ValueError(f"tx_position has {tx.shape[1]} axes and rx_position {rx.shape[1]}")
    if len(tx) + len(rx) > MOST_NODES:
        raise ValueError(f"{len(tx) + len(rx)} nodes are beyond the limit of {MOST_NODES}")
    variables: dict[str, Any] = {
        "csi": (DIMS["csi"], _channel(csi), {"units": "1"}),
        "tx_position": (DIMS["tx_position"], tx, {"units": "m"}),
        "rx_position": (DIMS["rx_position"], rx, {"units": "m"}),
    }
    if "los" in values:
        variables["los"] = (DIMS["los"], _los(values["los"], csi.shape[:2]), {"units": "1"})
    if "noise_variance" in values:
        noise = values["noise_variance"]
        if noise.size != 1 or np.iscomplexobj(noise) or not 0 <= noise.item() < np.inf:
            raise ValueError(
                "noise_variance must be one finite number, not negative; or leave it out"
            )
        variables["noise_variance"] = ((), float(noise.item()), {"units": "1"})
    for name, count in (("tx_radio", len(tx)), ("rx_radio", len(rx))):
        if name in values:
            variables[name] = (DIMS[name], _labels(name, values[name], count), {"units": "1"})
    if "wave_speed" in values:
        variables["wave_speed"] = ((), speed, {"units": "m/s"})
    coords = {
        "frequency": ("frequency", frequency, {"units": "Hz"}),
        "axis": list("xyz"[: tx.shape[1]]),
    }
    return xr.Dataset(variables, coords, stamp() | attrs)


def _numbers(name: str, value: Any) -> NDArray[Any]:
    value = value.variable if isinstance(value, xr.DataArray) else value
    if isinstance(value, xr.Variable) and set(value.dims) == set(DIMS[name]):
        value = value.transpose(*DIMS[name])
    check_size(name, np.shape(value))
    array = np.asarray(value)
    if array.dtype.names and len(array.dtype.names) == 2:
        parts = {field[0].lower(): field for field in array.dtype.names}
        if set(parts) == {"r", "i"}:
            array = array[parts["r"]] + 1j * array[parts["i"]]
    if array.dtype.kind not in "biufc":
        raise ValueError(f"{name} must hold plain numbers, not {array.dtype}")
    if name != "csi" and np.iscomplexobj(array):
        raise ValueError(f"{name} must be real, not complex")
    return array


def _wave_speed(values: NDArray[Any]) -> float:
    if values.size != 1 or not 10 <= values.item() <= 1.01 * SPEED_OF_LIGHT:
        raise ValueError("wave_speed must be one speed in metres a second, up to that of light")
    return float(values.item())


def _labels(name: str, values: NDArray[Any], count: int) -> NDArray[Any]:
    if values.size not in (1, count) or np.squeeze(values).ndim > 1:
        raise ValueError(f"{name} has shape {values.shape}; it must label each of {count} antennas")
    if not np.all((np.abs(values) < 2**53) & (values == np.trunc(values))):
        raise ValueError(f"{name} must hold whole numbers, equal for the antennas of one radio")
    return np.resize(values, count).astype(np.int64)


def _frequency(values: NDArray[Any], speed: float) -> NDArray[Any]:
    if np.squeeze(values).ndim > 1 or not values.size:
        raise ValueError(f"frequency has shape {values.shape}; it must be a vector, in hertz")
    frequency = values.astype(float).ravel()
    high, low = speed / np.array(WAVELENGTH_RANGE)
    if not np.all((frequency >= low) & (frequency <= high)):
        cure = "give absolute frequencies in hertz, not offsets from the carrier"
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


def _channel(csi: NDArray[Any]) -> NDArray[Any]:
    if np.isinf(csi).any():
        raise ValueError("csi has infinite values; mark a missing estimate with NaN")
    present = csi[~np.isnan(csi)]
    if not present.any():
        raise ValueError("all values of csi are missing (NaN) or zero; there is nothing to image")
    size = np.abs(present[:: 1 + len(present) // 10**5])
    if np.abs(present).max() / 1e12 > np.median(size[size > 0] if size.any() else np.inf):
        raise ValueError("csi has values far above the rest; if they mark gaps, use NaN instead")
    if not present.imag.any():
        raise ValueError(
            "csi is real: magnitudes without phase cannot be imaged; give complex values"
        )
    return csi.astype(complex, copy=False)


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
