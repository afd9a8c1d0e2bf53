"""Choosing the reader by a file's content and the writer by its name."""

from collections.abc import Mapping
from pathlib import Path
from typing import Any

import h5py
import numpy as np
import xarray as xr

from . import fresnel, matlab, netcdf, npz, table
from .atomic import PathLike, replacing
from .measurement import DIMS, validate
from .provenance import stamp, storable
from .text import read_text

WRITERS = (".nc", ".npz", ".mat", ".csv")
_ATTRIBUTES = [*stamp(), "roi"]


def load(path: PathLike, names: Mapping[str, str] | None = None) -> xr.Dataset:
    """A validated measurement from `.nc`, `.npz`, `.mat`, CSV or an Institut Fresnel file.

    `names` maps our names to the file's, as in {"csi": "H"}. Raises ValueError with the cause
    for a file that cannot be used, and OSError for one that cannot be opened.
    """
    path, names = Path(path), dict(names or {})
    if unknown := set(names) - {*DIMS, *table.REQUIRED, *table.OPTIONAL}:
        raise ValueError(
            f"cannot map {', '.join(sorted(unknown))}: put our name first, one of {', '.join(DIMS)}"
        )
    with path.open("rb") as file:
        magic = file.read(8)
    try:
        return _load(path, magic, names)
    except ValueError as error:
        raise ValueError(f"{path.name}: {error}") from error


def _load(path: Path, magic: bytes, names: dict[str, str]) -> xr.Dataset:
    if not magic:
        raise ValueError("the file is empty")
    if magic.startswith((b"\x80\x02", b"\x80\x03", b"\x80\x04", b"\x80\x05", b"\x93NUMPY")):
        raise ValueError(
            "a pickled object or a lone array is not read; save named arrays with np.savez"
        )
    theirs = {ours: names.get(ours, ours) for ours in DIMS}
    wanted, suffix = list(theirs.values()), path.suffix.lower()
    source: Mapping[Any, Any]
    try:
        if magic.startswith(b"PK") and suffix not in (".xlsx", ".ods"):
            source = npz.read(path, wanted + _ATTRIBUTES)
        elif magic.startswith(b"MATLAB") and suffix not in (".csv", ".txt") or suffix == ".mat":
            source = matlab.read(path, wanted + _ATTRIBUTES)
        elif magic.startswith((b"CDF\1", b"CDF\2")) or h5py.is_hdf5(path):
            source = netcdf.read(path, wanted)
        elif suffix in (".nc", ".npz", ".xlsx", ".ods"):
            raise ValueError(
                "this is no whole .nc, .npz or .mat file; copy it again, or save a table as CSV"
            )
        else:
            text = read_text(path)
            return validate(
                fresnel.read(text) if fresnel.recognises(text) else table.read(text, names)
            )
    except Exception as error:
        # Our own refusals pass. The libraries raise a dozen kinds of error for a damaged file.
        if _raised_here(error):
            raise
        raise ValueError(
            f"the file is damaged or cut off ({error}); copy or save it again"
        ) from error
    if absent := [name for ours, name in names.items() if ours in DIMS and name not in source]:
        raise ValueError(
            f"no variable named {', '.join(absent)}; found {', '.join(map(str, source))}"
        )
    everything = source.variables if isinstance(source, xr.Dataset) else source
    arrays: dict[Any, Any] = {name: None for name in everything if name not in DIMS}
    arrays |= {ours: source[name] for ours, name in theirs.items() if name in everything}
    return validate(arrays, _attributes(source))


def _raised_here(error: Exception) -> bool:
    trace = error.__traceback__
    while trace and trace.tb_next:
        trace = trace.tb_next
    module = trace.tb_frame.f_globals["__name__"] if trace else ""
    return isinstance(error, ValueError) and module.startswith("nlosync.")


def _attributes(source: Mapping[Any, Any]) -> dict[str, Any]:
    if isinstance(source, xr.Dataset):
        return source.attrs
    found = {name: np.squeeze(source[name]) for name in _ATTRIBUTES if name in source}
    return {
        name: value.tolist()
        for name, value in found.items()
        if value.dtype.kind in "iufU" and value.ndim < 2
    }


def check_suffix(path: PathLike, allowed: tuple[str, ...] = WRITERS) -> str:
    suffix = Path(path).suffix.lower()
    if suffix not in allowed:
        raise ValueError(
            f"cannot write {Path(path).name}: the name must end in {', '.join(allowed)}"
        )
    return suffix


def save(dataset: xr.Dataset, path: PathLike) -> None:
    """Write a measurement or a result, whole or not at all, in the format that its name says.

    A result's CSV holds its scatterers alone.
    """
    suffix = check_suffix(path)
    if suffix == ".nc":
        return netcdf.write(dataset, path)
    arrays = {str(name): v.values for name, v in dataset.variables.items() if name != "axis"}
    units = {name: v.attrs["units"] for name, v in dataset.variables.items() if "units" in v.attrs}
    arrays |= {"units": np.array(", ".join(f"{name}: {unit}" for name, unit in units.items()))}
    with replacing(path) as temporary:
        if suffix == ".csv":
            table.write(dataset, temporary)
        else:
            (npz if suffix == ".npz" else matlab).write(storable(dataset.attrs) | arrays, temporary)
    return None
