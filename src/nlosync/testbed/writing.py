"""Writing the formats of other tools, and recordings that come in pieces."""

from collections.abc import Iterator
from itertools import chain
from typing import Any

import numpy as np
import xarray as xr

from ..io.atomic import PathLike, check_suffix, replacing
from ..io.netcdf import write
from ..io.provenance import storable
from ..io.schema import check_size
from ..io.stamps import seconds
from .formats import matlab, netcdf, npz, table_writer

# The order of the dimensions in every variable.
ORDER = "time snapshot window scatterer track wall furniture stationary tx rx pair end x y z"


def export(dataset: xr.Dataset, path: PathLike) -> None:
    """Write a Dataset in the format that its name ends in, which is not .nc."""
    # These formats keep no names of dimensions, so the order must be the one that is read.
    dataset = dataset.transpose(*ORDER.split(), ..., missing_dims="ignore")
    suffix = check_suffix(path)
    if "time" in dataset.coords and dataset.time.dtype.kind in "Mm":
        dataset = dataset.assign_coords(time=("time", seconds(dataset.time.values), {"units": "s"}))
    with replacing(path) as temporary:
        if suffix == ".csv":
            table_writer.write(dataset, temporary)
        else:
            (npz if suffix == ".npz" else matlab).write(_arrays(dataset), temporary)


def _arrays(dataset: xr.Dataset) -> dict[str, Any]:
    arrays = {str(name): v.values for name, v in dataset.variables.items() if name != "axis"}
    units = {name: v.attrs["units"] for name, v in dataset.variables.items() if "units" in v.attrs}
    text = ", ".join(f"{name}: {unit}" for name, unit in units.items())
    return storable(dataset.attrs) | arrays | {"units": np.array(text)}


def save_pieces(pieces: Iterator[xr.Dataset], time: xr.Variable, path: PathLike) -> None:
    """Write a recording that comes in pieces. In .nc and .npz it is never held whole."""
    first, suffix = next(pieces), check_suffix(path)
    shape = len(time), *first.csi.shape[1:]
    blocks = (piece.csi.values for piece in chain([first], pieces))
    rest = first.drop_dims("time").assign_coords(time=("time", time.values, first.time.attrs))
    if suffix in (".mat", ".csv"):
        check_size("a recording in .mat or .csv", shape)
        csi = first.csi.dims, np.concatenate([*blocks]), first.csi.attrs
        return export(rest.assign(csi=csi), path)
    with replacing(path) as temporary:
        if suffix == ".nc":
            write(rest, temporary)
            netcdf.append_channel(blocks, shape, temporary)
        else:
            npz.write(_arrays(rest), temporary)
            npz.append_channel(blocks, shape, temporary)
    return None
