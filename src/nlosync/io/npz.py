"""NumPy archives, read without unpickling."""

from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from math import prod
from pathlib import Path
from typing import IO, Any
from zipfile import ZipFile

import numpy as np
from numpy.lib import format as npy

from .entry import PLAIN, Entry, Index

PICKLED = "is a pickled array, which is unsafe to open; save plain numbers, or leave it out"
WIDEST = 2**16  # bytes of one element


@contextmanager
def opened(path: Path) -> Iterator[tuple[dict[str, Entry], dict[str, Any]]]:
    with ZipFile(path) as archive, ExitStack() as stack:
        members = [name for name in archive.namelist() if name.endswith(".npy")]
        yield {name[:-4]: _entry(stack.enter_context(archive.open(name))) for name in members}, {}


def _entry(file: IO[bytes]) -> Entry:
    old = npy.read_magic(file) == (1, 0)
    shape, fortran, dtype = (npy.read_array_header_1_0 if old else npy.read_array_header_2_0)(file)
    if dtype.hasobject or dtype.itemsize > (WIDEST if prod(shape) < 16 else 32):
        return Entry(shape, fault=PICKLED if dtype.hasobject else PLAIN)
    start = file.tell()

    def read(index: Index) -> Any:
        """Only the wanted part of the slowest axis is unpacked, so a recording may be long."""
        stored, order = (shape[::-1], index[::-1]) if fortran else (shape, index)
        rows = range(stored[0])[order[0]] if stored else range(1)
        size = prod(stored[1:]) * dtype.itemsize
        file.seek(start + rows.start * size)
        block = np.frombuffer(bytearray(file.read(len(rows) * size)), dtype)
        block = block.reshape(len(rows), *stored[1:])[:, *order[1:]] if stored else block[0]
        return block.T if fortran else block

    return Entry(shape, dtype, read)


def write(arrays: dict[str, Any], path: Path) -> None:
    with path.open("wb") as file:
        np.savez(file, allow_pickle=False, **arrays)
