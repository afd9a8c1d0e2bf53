"""Choosing the reader by a file's content."""

import os
import re
from collections.abc import Iterator, Mapping, Sequence
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path
from typing import Any

import h5py
import numpy as np
import xarray as xr

from ..io.atomic import PathLike
from ..io.provenance import stamp
from ..io.schema import checked
from .cards.log import kind_of
from .cards.merging import CardLogs
from .formats import fresnel, hdf5, matlab, netcdf, npz, table, touchstone
from .formats.arrays import Arrays
from .formats.entry import Entry
from .formats.foreign import refuse_binary, refuse_foreign
from .formats.names import NAMES, spellings, understand
from .formats.rows import Rows
from .formats.text import NETCDF, ZIP, read_lines
from .formats.variables import with_attributes

_PICKLES = (b"\x80\x02", b"\x80\x03", b"\x80\x04", b"\x80\x05", b"\x93NUMPY")

Contents = Arrays | Rows | dict[str, Any]
"""Variables matched to our names, a table's columns, or the arrays of a fixed format."""


def load(
    path: PathLike | Sequence[PathLike],
    names: Mapping[str, str] | None = None,
    nodes: PathLike | None = None,
    *,
    carrier: float | None = None,
    chip: str | None = None,
) -> xr.Dataset:
    """Read a measurement or a recording from any format in docs/formats.md, and validate it.

    Args:
        path: the file, or for WiFi cards a list with each receiver's log.
        names: a map from our names to the file's, as in {"csi": "H"}.
        nodes: a table of the positions, for a Touchstone file or for logs.
        carrier: the centre frequency in hertz, if a log does not state it.
        chip: the chip of a Nexmon log which does not name it, such as "43455c0".

    Returns:
        A Dataset with `csi` of the shape ([time,] tx, rx, frequency), `tx_position` and
        `rx_position` in metres, `frequency` in hertz, and what else the file has of ours.

    Raises:
        ValueError: with the cause, for a file that cannot be used.
        OSError: for a file that cannot be opened.

    Example:
        >>> import nlosync
        >>> nlosync.save(nlosync.simulate(n_tx=3, n_rx=4)[0], "sample.mat")
        >>> nlosync.load("sample.mat").csi.shape
        (3, 4, 2)
    """
    paths = [Path(path)] if isinstance(path, str | os.PathLike) else [*map(Path, path)]
    if are_logs(paths):
        refuse_names(names)
        return CardLogs(paths, nodes, carrier=carrier, chip=chip).load()
    if carrier is not None or chip is not None:
        raise ValueError(
            f"--carrier and --chip go with the log of a WiFi card, which {paths[0].name} is not"
        )
    with opened(paths[0], names, nodes) as (contents, attrs):
        return checked(arrays_of(contents), attrs)


def are_logs(paths: Sequence[Path]) -> bool:
    """Return whether these are logs of cards, which alone come as several files."""
    if not paths:
        raise ValueError("no file is named")
    return len(paths) > 1 or bool(kind_of(paths[0]))


def arrays_of(contents: Contents, rows: slice = slice(None)) -> dict[str, Any]:
    """Read a file's contents into arrays with our names. Only `Arrays` keep to some `rows`."""
    if isinstance(contents, Rows):
        return table.read(contents)
    return contents.read(rows) if isinstance(contents, Arrays) else contents


@contextmanager
def opened(
    path: PathLike, names: Mapping[str, str] | None = None, nodes: PathLike | None = None
) -> Iterator[tuple[Contents, dict[str, Any]]]:
    """Yield a file's contents and attributes. Any error within the block is said of this file."""
    path, names = Path(path), dict(names or {})
    known = {spelling for name in NAMES for spelling in spellings(name)}
    if unknown := [name for name in names if understand(name)[0] not in known]:
        raise ValueError(
            f"cannot map {', '.join(unknown)}: put our name first, one of {', '.join(NAMES)}"
        )
    with path.open("rb") as file:
        magic = file.read(8)
    try:
        with ExitStack() as stack:
            yield _contents(path, magic, names, nodes, stack)
    except BlockingIOError:
        raise OSError(f"{path.name} is still open in another program; close it there") from None
    except MemoryError:
        raise MemoryError(f"out of memory while reading {path.name}") from None
    except Warning:  # where warnings are made errors
        raise
    except Exception as error:
        # Our own refusals pass. The libraries raise a dozen kinds of error for a damaged file.
        damaged = f"the file is damaged or cut off ({error}); copy or save it again"
        raise ValueError(f"{path.name}: {error if _raised_here(error) else damaged}") from error


def _contents(
    path: Path, magic: bytes, names: dict[str, str], nodes: PathLike | None, stack: ExitStack
) -> tuple[Contents, dict[str, Any]]:
    """Choose the reader by the first bytes, `magic`, and leave the file open on `stack`."""
    if not magic:
        raise ValueError("the file is empty")
    if magic.startswith(_PICKLES):
        raise ValueError(
            "a pickled object or a lone array is not read; save named arrays with np.savez"
        )
    if kind_of(path):
        raise ValueError("this is a card's log; give nlosync.CardLogs([…], nodes=…) in its place")
    refuse_foreign(path)
    if re.fullmatch(r"\.(s\d+p|ts)", path.suffix.lower()):
        refuse_binary(path)
        return _unnamed(touchstone.read(path, nodes), names), {}
    reader = _reader_of_arrays(path, magic)
    if not reader:
        refuse_binary(path)
    if nodes is not None:
        raise ValueError("--nodes goes with a Touchstone file or a card's log, and this is neither")
    if reader:
        entries, attrs = stack.enter_context(reader.opened(path))
        return Arrays(with_attributes(entries, attrs), names), attrs | _stamp(entries)
    if fresnel.recognises(read_lines(path)):
        return _unnamed(fresnel.read(read_lines(path)), names), {}
    return Rows(path, names, table.COLUMNS), {}


def _reader_of_arrays(path: Path, magic: bytes) -> Any:
    """Return the module that reads a file of named arrays, or None if it may be text."""
    suffix = path.suffix.lower()
    if magic.startswith(ZIP) and suffix not in (".xlsx", ".ods"):
        return npz
    if h5py.is_hdf5(path):
        return hdf5
    if magic.startswith(b"MATLAB") and suffix not in (".csv", ".txt") or suffix == ".mat":
        return matlab
    if magic.startswith(NETCDF):
        return netcdf
    if suffix in (".nc", ".npz", ".h5", ".hdf5", ".xlsx", ".ods"):
        raise ValueError(
            "this is no whole .nc, .npz or .mat file; copy it again, or save a table as CSV"
        )
    return None


def _unnamed(arrays: dict[str, Any], names: Mapping[str, str]) -> dict[str, Any]:
    refuse_names(names)
    return arrays


def refuse_names(names: Mapping[str, str] | None) -> None:
    """Raise a ValueError if names are mapped, for a format that has none."""
    if names:
        raise ValueError("this format has no names, so --name matches nothing")


def _raised_here(error: Exception) -> bool:
    """Return whether this is one of our own refusals, and not an error of a library."""
    trace = error.__traceback__
    while trace and trace.tb_next:
        trace = trace.tb_next
    module = trace.tb_frame.f_globals["__name__"] if trace else ""
    return isinstance(error, ValueError) and module.startswith("nlosync.")


def _stamp(entries: Mapping[str, Entry]) -> dict[str, Any]:
    """Return the attributes that `save` stores as variables, unless they are a user's own."""
    attrs = {}
    for name in (*stamp(), "roi"):
        entry = entries.get(name, Entry())
        if entry.dtype.kind in "iufU" and np.prod(entry.shape) in (
            (4, 6) if name == "roi" else (1,)
        ):
            with suppress(ValueError):
                attrs[name] = np.squeeze(entry.values(name)).tolist()
    return attrs
