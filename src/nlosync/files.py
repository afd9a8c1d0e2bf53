"""Saving a Dataset: in our own format, or by way of the testbed in any other."""

import xarray as xr

from .io import netcdf
from .io.atomic import PathLike, check_suffix


def save(dataset: xr.Dataset, path: PathLike) -> None:
    """Write a measurement or a result, whole or not at all.

    Args:
        dataset: the Dataset to write. A result's CSV holds its scatterers or its tracks alone.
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
    if check_suffix(path) == ".nc":
        netcdf.write(dataset, path)
    else:
        from .testbed.writing import export

        export(dataset, path)
