"""Classic netCDF files, and a long recording written in pieces. netCDF-4 is read as HDF5."""

import shutil
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import h5netcdf
import numpy as np
import xarray as xr

from ...io.netcdf import lazily
from ...io.schema import AXES
from ...io.variables import VARIABLES
from .entry import Entry

BYTES_PER_VALUE = 17  # 16 for a complex number, and a margin for the file's structure


@contextmanager
def opened(path: Path) -> Iterator[tuple[dict[str, Entry], dict[str, Any]]]:
    """Yield the variables and attributes of a classic file."""

    def entry(v: xr.Variable) -> Entry:
        return Entry(v.shape, v.dtype, lambda i: v[i].values, tuple(map(str, v.dims)), v.attrs)

    with lazily(path) as lazy:
        yield {str(name): entry(v) for name, v in lazy.variables.items()}, dict(lazy.attrs)


def append_channel(blocks: Iterable[Any], shape: tuple[int, ...], path: Path) -> None:
    """Add `csi` to a file, from blocks of snapshots that together have this shape."""
    if shutil.disk_usage(path.parent).free < BYTES_PER_VALUE * np.prod(shape, dtype=float):
        raise OSError(f"there is no room in {path.parent} for the recording")
    with h5netcdf.File(path, "a", locking=False) as file:
        file.dimensions["complex"], at = 2, 0
        csi = file.create_variable("csi", (*AXES, "complex"), float)
        _, csi.attrs["units"], csi.attrs["long_name"] = VARIABLES["csi"]
        for block in blocks:
            csi[at : at + len(block)] = np.stack([block.real, block.imag], axis=-1)
            at += len(block)
