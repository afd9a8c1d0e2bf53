"""Choosing the writer by a file's name."""

from pathlib import Path

import numpy as np
import xarray as xr

from . import netcdf
from .atomic import PathLike, replacing
from .provenance import storable

WRITERS = (".nc", ".npz", ".mat", ".csv")


def check_suffix(path: PathLike, allowed: tuple[str, ...] = WRITERS) -> str:
    suffix = Path(path).suffix.lower()
    if suffix not in allowed:
        raise ValueError(
            f"cannot write {Path(path).name}: the name must end in {', '.join(allowed)}"
        )
    return suffix


def save(dataset: xr.Dataset, path: PathLike) -> None:
    """Write a measurement or a result, whole or not at all, in the format that its name says.

    A result's CSV holds its scatterers or its tracks alone.
    """
    suffix = check_suffix(path)
    if suffix == ".nc":
        return netcdf.write(dataset, path)
    from . import matlab, npz, table  # which the workflow, with its .nc files, never needs

    arrays = {str(name): v.values for name, v in dataset.variables.items() if name != "axis"}
    units = {name: v.attrs["units"] for name, v in dataset.variables.items() if "units" in v.attrs}
    arrays |= {"units": np.array(", ".join(f"{name}: {unit}" for name, unit in units.items()))}
    with replacing(path) as temporary:
        if suffix == ".csv":
            table.write(dataset, temporary)
        else:
            (npz if suffix == ".npz" else matlab).write(storable(dataset.attrs) | arrays, temporary)
    return None
