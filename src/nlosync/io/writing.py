"""Choosing the writer by a file's name."""

from collections.abc import Iterator
from itertools import chain
from pathlib import Path
from typing import Any

import numpy as np
import xarray as xr

from .atomic import PathLike, replacing
from .entry import check_size
from .formats import netcdf
from .provenance import storable
from .stamps import seconds

WRITERS = (".nc", ".npz", ".mat", ".csv")


def check_suffix(path: PathLike, allowed: tuple[str, ...] = WRITERS) -> str:
    """Return a name's ending in lower case, or refuse one that is not allowed."""
    suffix = Path(path).suffix.lower()
    if suffix not in allowed:
        raise ValueError(
            f"cannot write {Path(path).name}: the name must end in {', '.join(allowed)}"
        )
    return suffix


def save(dataset: xr.Dataset, path: PathLike) -> None:
    """Write a measurement or a result, whole or not at all.

    Args:
        dataset: what to write. A result's CSV holds its scatterers or its tracks alone.
        path: a name that ends in .nc, .npz, .mat or .csv, which chooses the format.

    Raises:
        ValueError: for another ending, or a Dataset that a CSV cannot hold.
        OSError: if the file cannot be written.

    Example:
        >>> import nlosync
        >>> nlosync.save(nlosync.simulate(n_scatterers=4)[1], "truth.nc")
        >>> nlosync.load_result("truth.nc").position.shape
        (4, 2)
    """
    suffix = check_suffix(path)
    if suffix == ".nc":
        return netcdf.write(dataset, path)
    # Imported here, because the workflow writes only .nc files.
    from .formats import matlab, npz, table_writer

    if "time" in dataset.coords and dataset.time.dtype.kind in "Mm":
        dataset = dataset.assign_coords(time=("time", seconds(dataset.time.values), {"units": "s"}))
    with replacing(path) as temporary:
        if suffix == ".csv":
            table_writer.write(dataset, temporary)
        else:
            (npz if suffix == ".npz" else matlab).write(_arrays(dataset), temporary)
    return None


def _arrays(dataset: xr.Dataset) -> dict[str, Any]:
    arrays = {str(name): v.values for name, v in dataset.variables.items() if name != "axis"}
    units = {name: v.attrs["units"] for name, v in dataset.variables.items() if "units" in v.attrs}
    text = ", ".join(f"{name}: {unit}" for name, unit in units.items())
    return storable(dataset.attrs) | arrays | {"units": np.array(text)}


def save_pieces(pieces: Iterator[xr.Dataset], time: xr.Variable, path: PathLike) -> None:
    """Write a recording that comes in pieces. In .nc and .npz it is never held whole."""
    from .formats import npz

    first, suffix = next(pieces), check_suffix(path)
    shape = len(time), *first.csi.shape[1:]
    blocks = (piece.csi.values for piece in chain([first], pieces))
    rest = first.drop_dims("time").assign_coords(time=("time", time.values, first.time.attrs))
    if suffix in (".mat", ".csv"):
        check_size("a recording in .mat or .csv", shape)
        csi = first.csi.dims, np.concatenate([*blocks]), first.csi.attrs
        return save(rest.assign(csi=csi), path)
    with replacing(path) as temporary:
        if suffix == ".nc":
            netcdf.write(rest, temporary)
            netcdf.append_channel(blocks, shape, temporary)
        else:
            npz.write(_arrays(rest), temporary)
            npz.append_channel(blocks, shape, temporary)
    return None
