"""netCDF. Complex values get a last dimension `complex`, which every engine reads alike."""

import errno
from collections.abc import Callable
from functools import partial
from importlib.util import find_spec
from pathlib import Path
from typing import Any

import numpy as np
import xarray as xr

from .atomic import PathLike, replacing
from .provenance import check_version, storable
from .schema import check_size

COMPLEX_DIMS = ("complex", "ri", "_pfnc_complex")
WORTH_ZIPPING = 500  # values; fewer take less room than a compressed block's header
_UNDECODED: dict[str, Any] = dict(
    decode_times=False, decode_timedelta=False, create_default_indexes=False
)


def write(dataset: xr.Dataset, path: PathLike, compress: bool = False) -> None:
    """Write a Dataset, whole or not at all."""
    stored = dataset.copy()
    # The dimension gets no labels: netCDF4's auto_complex would take them for one number.
    for name, variable in dataset.data_vars.items():
        if variable.dtype.kind == "c":
            parts = np.stack([variable.values.real, variable.values.imag], axis=-1)
            stored[name] = (*variable.dims, "complex"), parts, variable.attrs
    stored.attrs = storable(dataset.attrs)
    encoding: dict[Any, dict[str, Any]] = {
        name: {"zlib": True, "shuffle": True}
        for name, values in stored.data_vars.items()
        if compress and values.size > WORTH_ZIPPING and values.dtype.kind in "fi"
    }
    # HDF5 cannot recover from a full disk, so it writes to memory.
    content = stored.drop_encoding().to_netcdf(engine="h5netcdf", encoding=encoding)
    with replacing(path) as temporary:
        temporary.write_bytes(content)


def with_any_lock(open_file: Callable[..., Any]) -> Any:
    """Open HDF5. Its lock shows if another program is writing, but some drives have no locks."""
    try:
        return open_file()
    except OSError as error:
        if error.errno != errno.ENOLCK:
            raise
    return open_file(locking=False)


def lazily(path: PathLike) -> xr.Dataset:
    """Open a file of any netCDF variant, without reading its values."""
    with Path(path).open("rb") as file:
        magic = file.read(4)
    if magic.startswith((b"PK", b"MATL")):
        raise ValueError(f"{Path(path).name} is no .nc file; open it with NumPy or SciPy")
    if not magic.startswith(b"CDF"):
        hdf5 = partial(xr.open_dataset, path, engine="h5netcdf", phony_dims="access", **_UNDECODED)
        return with_any_lock(lambda **locking: hdf5(driver_kwds=locking))
    if magic == b"CDF\5" and not find_spec("netCDF4"):
        raise ValueError("this is a CDF-5 file, which takes one more package: pip install netCDF4")
    return xr.open_dataset(path, engine="netcdf4" if magic == b"CDF\5" else "scipy", **_UNDECODED)


def read(path: PathLike, wanted: list[str] | None = None) -> xr.Dataset:
    """Return in memory any Dataset that nlosync stored as .nc, with its complex values whole.

    Args:
        path: the path of the .nc file.
        wanted: the names of the only variables to read. It counts only if the first is there.

    Raises:
        ValueError: for a file of another format, or of a later version of ours.
        OSError: for a file that cannot be opened.
    """
    with lazily(path) as lazy:
        check_version(lazy.attrs)
        if wanted and wanted[0] in lazy:
            lazy = lazy.drop_vars([n for n in lazy.variables if n not in (*wanted, *COMPLEX_DIMS)])
        for name, variable in lazy.variables.items():
            check_size(str(name), [n for d, n in variable.sizes.items() if d not in COMPLEX_DIMS])
        dataset = lazy.load()
    for name, array in dataset.data_vars.items():
        for part in COMPLEX_DIMS:
            if array.sizes.get(part) == 2:
                order = [1, 0] if str(array[part].values[0]).lower().startswith("i") else [0, 1]
                values = np.ascontiguousarray(array.transpose(..., part).values[..., order], float)
                dims = [dim for dim in array.dims if dim != part]
                dataset[name] = dims, values.view(complex)[..., 0], array.attrs
    dataset = dataset.drop_vars(COMPLEX_DIMS, errors="ignore")
    return dataset.assign_coords(
        {d: dataset[d].variable for d in dataset.dims if d in dataset.coords}
    )
