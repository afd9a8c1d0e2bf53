"""netCDF. Complex values get a last dimension `complex`, which every engine reads alike."""

from pathlib import Path

import numpy as np
import xarray as xr

from .atomic import PathLike, replacing
from .measurement import check_size
from .provenance import check_version, storable

PARTS = ("complex", "ri")


def write(dataset: xr.Dataset, path: PathLike, compress: bool = False) -> None:
    stored = dataset.copy()
    for name, variable in dataset.data_vars.items():
        if variable.dtype.kind == "c":
            parts = np.stack([variable.values.real, variable.values.imag], axis=-1)
            stored[name] = (*variable.dims, "complex"), parts, variable.attrs
    if "complex" in stored.dims:
        stored = stored.assign_coords(complex=["real", "imag"])
    stored.attrs = storable(dataset.attrs)
    large = [
        k for k, v in stored.data_vars.items() if compress and v.size > 500 and v.dtype.kind in "fi"
    ]
    with replacing(path) as temporary:
        encoding = {name: {"zlib": True, "shuffle": True} for name in large}
        stored.drop_encoding().to_netcdf(temporary, engine="h5netcdf", encoding=encoding)


def read(path: PathLike, wanted: list[str] | None = None) -> xr.Dataset:
    """Any Dataset that nlosync stored, with its complex values whole.

    With `wanted`, only those variables are read, provided that the first is there.
    """
    with Path(path).open("rb") as file:
        classic = file.read(3) == b"CDF"
    options = {"engine": "scipy"} if classic else {"engine": "h5netcdf", "phony_dims": "access"}
    with xr.open_dataset(
        path,
        decode_times=False,
        decode_timedelta=False,
        create_default_indexes=False,
        **options,  # type: ignore[arg-type]
    ) as lazy:
        check_version(lazy.attrs)
        if wanted and wanted[0] in lazy:
            lazy = lazy.drop_vars([name for name in lazy.variables if name not in wanted])
        for name, variable in lazy.variables.items():
            check_size(str(name), tuple(n for d, n in variable.sizes.items() if d not in PARTS))
        dataset = lazy.load()
    for name, array in dataset.data_vars.items():
        for part in PARTS:
            if array.sizes.get(part) == 2:
                values = np.ascontiguousarray(array.transpose(..., part).values, float)
                dims = [dim for dim in array.dims if dim != part]
                dataset[name] = dims, values.view(complex)[..., 0], array.attrs
    dataset = dataset.drop_vars(PARTS, errors="ignore")
    return dataset.assign_coords(
        {d: dataset[d].variable for d in dataset.dims if d in dataset.coords}
    )
