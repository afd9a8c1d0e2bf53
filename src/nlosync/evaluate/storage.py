"""Where a notebook finds stored results, and how it keeps from replacing them."""

from itertools import count
from pathlib import Path

from ..io.atomic import PathLike


def checkout() -> Path:
    """Find the repository's top folder, which holds `data` and `figures`.

    Returns:
        The one around the current folder, or else the one that the library was imported from.
    """
    here = Path.cwd()
    around = (folder for folder in (here, *here.parents) if (folder / "src/nlosync").exists())
    return next(around, Path(__file__).resolve().parents[3])


def is_stored(dataset: PathLike | None) -> bool:
    """Test whether a notebook's `dataset` exists, and so is to be drawn and not replaced.

    If it does, this prints that the other parameters are not used.

    Args:
        dataset: the path of a .nc file, or None.

    Returns:
        Whether the file exists.
    """
    if not dataset or not Path(dataset).exists():
        return False
    print(
        f"{dataset} exists, so it is drawn as it is, whatever the other parameters say. "
        "To simulate, name another file or delete this one."
    )
    return True


def unused_name(path: PathLike) -> Path:
    """Find a name under which a result replaces nothing.

    Args:
        path: where the result is to be saved.

    Returns:
        `path` if no file has that name, and otherwise the first free one of `name-2.nc`,
        `name-3.nc` and so on.
    """
    path = Path(path)
    numbered = (path.with_stem(f"{path.stem}-{number}") for number in count(2))
    return next(other for other in numbered if not other.exists()) if path.exists() else path
