"""Where a notebook finds stored results, and how it keeps from replacing them."""

from itertools import count
from pathlib import Path

import xarray as xr

from ..io import netcdf
from ..io.atomic import PathLike


def checkout() -> Path:
    """Return the repository's top folder, which holds `data` and `figures`.

    It is the checkout around the current folder, or else the one the library was imported from.
    """
    here = Path.cwd()
    around = (folder for folder in (here, *here.parents) if (folder / "src/nlosync").exists())
    return next(around, Path(__file__).resolve().parents[3])


def is_stored(dataset: PathLike | None) -> bool:
    """Return whether a notebook's `dataset` exists, and so is to be drawn and not replaced.

    `dataset` is the path of a .nc file, or None. If the file exists, this prints that the other
    parameters are not used.
    """
    if not dataset or not Path(dataset).exists():
        return False
    print(
        f"{dataset} exists, so it is drawn as it is, whatever the other parameters say. "
        "To simulate, name another file or delete this one."
    )
    return True


def store(data: xr.Dataset, dataset: PathLike | None) -> None:
    """Write a notebook's results to its `dataset`, which is the path of a .nc file or None."""
    if dataset:
        netcdf.write(data, dataset)


def unused_name(path: PathLike) -> Path:
    """Return `path` if no file has that name, or else the first free numbered one.

    The numbered names are `name-2.nc`, `name-3.nc` and so on.
    """
    path = Path(path)
    numbered = (path.with_stem(f"{path.stem}-{number}") for number in count(2))
    return next(other for other in numbered if not other.exists()) if path.exists() else path
