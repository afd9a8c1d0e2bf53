"""Writing a measurement, a result's scatterers or its tracks as a CSV."""

import csv
from pathlib import Path
from typing import Any

import numpy as np
import xarray as xr

Columns = dict[str, Any]


def write(dataset: xr.Dataset, path: Path) -> None:
    """Write a measurement as `table.read` takes it, or else a row for each position."""
    if "axis" not in dataset.dims:
        raise ValueError("clocks do not fit in a table; write them to .nc, .npz or .mat")
    if "csi" in dataset:
        columns = _of_a_measurement(dataset)
    elif "time" in dataset.position.dims:
        columns = _of_tracks(dataset)
    else:
        columns = _of_scatterers(dataset)
    with path.open("w", newline="", encoding="utf-8") as file:
        writer = csv.writer(file)
        writer.writerow(columns)
        writer.writerows(zip(*(column.tolist() for column in columns.values()), strict=True))


def _by_axis(dataset: xr.Dataset, title: str, values: Any) -> Columns:
    """Return a column for each axis of `values`, (row, axis). Its name replaces {} in `title`."""
    axes = dataset["axis"].values
    return {title.format(axis): column for axis, column in zip(axes, values.T, strict=True)}


def _of_a_measurement(dataset: xr.Dataset) -> Columns:
    *snapshot, tx, rx, k = np.indices(dataset.csi.shape).reshape(dataset.csi.ndim, -1)
    columns: Columns = {}
    if snapshot:
        name = "packet" if dataset.time.attrs.get("units") == "1" else "time"
        columns[name] = dataset.time.values[snapshot[0]]
    columns |= {"tx": tx, "rx": rx}
    columns |= _by_axis(dataset, "tx_{}", dataset.tx_position.values[tx])
    columns |= _by_axis(dataset, "rx_{}", dataset.rx_position.values[rx])
    csi = dataset.csi.values.ravel()
    columns |= {"frequency": dataset.frequency.values[k], "real": csi.real, "imag": csi.imag}
    if "los" in dataset:
        columns["los"] = dataset.los.values[tx, rx].astype(int)
    for name, index in (("tx_radio", tx), ("rx_radio", rx)):
        if name in dataset:
            columns[name] = dataset[name].values[index]
    for name in ("noise_variance", "wave_speed"):
        if name in dataset:
            columns[name] = np.full(len(tx), float(dataset[name]))
    return columns


def _of_tracks(dataset: xr.Dataset) -> Columns:
    step, which = np.nonzero(np.isfinite(dataset.position.values[..., 0]))
    columns = {"time": dataset.time.values[step], str(dataset.position.dims[1]): which}
    for name, title in (("position", "{}"), ("velocity", "v{}"), ("position_std", "{}_std")):
        if name in dataset:
            columns |= _by_axis(dataset, title, dataset[name].values[step, which])
    if "status" in dataset.attrs:
        columns["status"] = np.full(len(step), dataset.status)
    return columns


def _of_scatterers(dataset: xr.Dataset) -> Columns:
    columns = _by_axis(dataset, "{}", dataset.position.values)
    if "position_std" in dataset:
        columns |= _by_axis(dataset, "{}_std", dataset.position_std.values)
    amplitude = dataset.amplitude.values
    columns |= {"amplitude_real": amplitude.real, "amplitude_imag": amplitude.imag}
    if "status" in dataset.attrs:
        columns["status"] = np.full(len(amplitude), dataset.status)
    if "object" in dataset:
        columns["object"] = dataset["object"].values
    if "object_radius" in dataset:
        columns |= _by_axis(dataset, "object_{}", dataset.object_centre.values)
        columns["object_radius"] = dataset.object_radius.values
    return columns
