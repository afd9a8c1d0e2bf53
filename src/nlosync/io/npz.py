"""NumPy archives, read without unpickling."""

from pathlib import Path
from typing import Any
from zipfile import ZipFile

import numpy as np
from numpy.lib import format as npy

from .measurement import check_size


def read(path: Path, wanted: list[str]) -> dict[str, Any]:
    """The wanted arrays, and None for the others so that their names can be reported."""
    arrays: dict[str, Any] = {}
    with ZipFile(path) as archive:
        for member in archive.namelist():
            name = member.removesuffix(".npy")
            arrays[name] = None
            if name not in wanted:
                continue
            with archive.open(member) as file:
                old = npy.read_magic(file) == (1, 0)
                shape, _, dtype = (npy.read_array_header_1_0 if old else npy.read_array_header_2_0)(
                    file
                )
                if dtype.hasobject:
                    raise ValueError(
                        f"{name} is a pickled array, which is unsafe to open; save plain numbers, "
                        f"as in np.savez(..., {name}=np.asarray({name}, complex))"
                    )
                check_size(
                    name, (*shape, -(-dtype.itemsize // 16)) if dtype.itemsize > 16 else shape
                )
                file.seek(0)
                arrays[name] = npy.read_array(file, allow_pickle=False)
    return arrays


def write(arrays: dict[str, Any], path: Path) -> None:
    with path.open("wb") as file:
        np.savez(file, allow_pickle=False, **arrays)
