"""NumPy archives, read without unpickling."""

from collections.abc import Iterable, Iterator
from contextlib import ExitStack, contextmanager
from math import prod
from pathlib import Path
from typing import IO, Any
from zipfile import ZipFile

import numpy as np
from numpy.lib import format as npy

from .entry import PLAIN, Entry, Slices, spilling

PICKLED = "is a pickled array, which is unsafe to open; save plain numbers, or leave it out"
WIDEST_NUMBER = 32  # bytes of one element
WIDEST_TEXT = 2**16  # bytes of one element in an array of a few, which may be remarks
FEW_ELEMENTS = 16


@contextmanager
def opened(path: Path) -> Iterator[tuple[dict[str, Entry], dict[str, Any]]]:
    """Yield an archive's arrays, unread, and no attributes."""
    with ZipFile(path) as archive, ExitStack() as stack:
        members = [name for name in archive.namelist() if name.endswith(".npy")]
        yield {name[:-4]: _entry(stack.enter_context(archive.open(name))) for name in members}, {}


def _entry(file: IO[bytes]) -> Entry:
    old = npy.read_magic(file) == (1, 0)
    shape, fortran, dtype = (npy.read_array_header_1_0 if old else npy.read_array_header_2_0)(file)
    widest = WIDEST_TEXT if prod(shape) < FEW_ELEMENTS else WIDEST_NUMBER
    if dtype.hasobject or dtype.itemsize > widest:
        return Entry(shape, fault=PICKLED if dtype.hasobject else PLAIN)
    start = file.tell()

    def rows_of(stored: tuple[int, ...], rows: range) -> Any:
        size = prod(stored[1:]) * dtype.itemsize
        file.seek(start + rows.start * size)
        block = np.frombuffer(bytearray(file.read(len(rows) * size)), dtype)
        return block.reshape(len(rows), *stored[1:])

    def read(index: Slices) -> Any:
        """Unpack only the wanted part of the slowest axis, so that a recording may be long."""
        stored, order = (shape[::-1], index[::-1]) if fortran else (shape, index)
        block = rows_of(stored, range(stored[0])[order[0]] if stored else range(1))
        block = block[:, *order[1:]] if stored else block[0]
        return block.T if fortran else block

    grain = [*shape[:-1], 1] if fortran else [1, *shape[1:]]
    return Entry(shape, dtype, spilling(read, shape, dtype, grain[: len(shape)]))


def write(arrays: dict[str, Any], path: Path) -> None:
    with path.open("wb") as file:
        np.savez(file, allow_pickle=False, **arrays)


def append_channel(blocks: Iterable[Any], shape: tuple[int, ...], path: Path) -> None:
    """Add `csi` to an archive, from blocks of snapshots that together have this shape."""
    with ZipFile(path, "a") as archive, archive.open("csi.npy", "w", force_zip64=True) as file:
        npy.write_array_header_1_0(file, dict(descr="<c16", fortran_order=False, shape=shape))
        for block in blocks:
            file.write(block.astype("<c16").tobytes())
