"""HDF5 in three dialects: plain, netCDF-4 with named axes, and MATLAB v7.3 with reversed ones."""

from collections.abc import Iterator, Mapping
from contextlib import contextmanager, suppress
from functools import partial
from pathlib import Path
from typing import Any

import h5py
import numpy as np

from ...io.netcdf import with_any_lock
from .entry import Entry, flattened, spilling

NUMERIC = ("double", "single", "logical", "int", "uint")
DEEPEST = 8  # groups within groups; links can form a loop


@contextmanager
def opened(path: Path) -> Iterator[tuple[dict[str, Entry], dict[str, Any]]]:
    """Yield a file's variables, unread, and its attributes."""
    with with_any_lock(partial(h5py.File, path, "r")) as file:
        with path.open("rb") as raw:
            matlab = raw.read(6) == b"MATLAB"
        yield flattened(_tree(file, matlab, 0)), attributes(file.attrs)


def attributes(attrs: Mapping[str, Any]) -> dict[str, Any]:
    """Return HDF5's attributes as text and numbers, without those of its own libraries."""
    found: dict[str, Any] = {}
    for name in attrs.keys() - {"_NCProperties", "DIMENSION_LIST", "REFERENCE_LIST"}:
        with suppress(OSError, TypeError):  # a type that NumPy does not have
            value: Any = np.asarray(attrs[name])
            value = value.item() if value.size == 1 and value.dtype.kind in "SUO" else value
            value = value.decode(errors="replace") if isinstance(value, bytes) else value
            if isinstance(value, str):
                found[name] = value
            elif isinstance(value, np.ndarray) and value.dtype.kind in "biuf":
                found[name] = value.ravel()[0] if value.size == 1 else value
    return dict(sorted(found.items()))


def _tree(node: Any, matlab: bool, depth: int) -> Any:
    """Turn a group or a dataset into the dicts, lists and entries that `flattened` takes."""
    attrs = attributes(node.attrs)
    kind = attrs.get("MATLAB_class", "")
    if depth > DEEPEST or kind and not kind.startswith((*NUMERIC, "char", "struct", "cell")):
        return Entry(fault=f"is a MATLAB {kind} object; save plain numbers, with NaN for gaps")
    if "MATLAB_sparse" in attrs:
        return Entry(fault="is a sparse array; save full(...) of it")
    if isinstance(node, h5py.Group):
        members = {name: node.get(name) for name in node if not name.startswith("#")}
        tree = {n: _tree(m, matlab, depth + 1) for n, m in members.items() if _holds_data(m)}
        tree |= {n: _broken(node.get(n, getlink=True)) for n, m in members.items() if m is None}
        # A group's numeric attributes, such as its carrier, count as variables of it.
        numbers = {name: value for name, value in attrs.items() if not isinstance(value, str)}
        return numbers | tree if depth and not matlab else tree
    if attrs.get("MATLAB_empty"):
        return np.empty(0)
    if matlab and h5py.check_ref_dtype(node.dtype):
        return [_tree(node.file[ref], matlab, depth + 1) for ref in node[()].ravel() if ref]
    if kind == "char":
        return np.array("".join(map(chr, node[()].ravel())))
    read = spilling(node.__getitem__, node.shape, node.dtype, node.chunks or [1] * node.ndim)
    if matlab:
        return Entry(node.shape[::-1], node.dtype, lambda index: np.asarray(read(index[::-1])).T)
    # This marks what was never written. Bytes have no value to spare for that.
    if node.dtype.kind in "iufc" and node.dtype.itemsize > 1 and node.fillvalue:
        attrs.setdefault("_FillValue", node.fillvalue)
    return Entry(node.shape, node.dtype, read, _dims(node), attrs)


def _broken(link: Any) -> Entry:
    target = f"{link.path} in {link.filename}" if hasattr(link, "filename") else link.path
    return Entry(dtype=np.dtype(float), fault=f"is a link to {target}, which is missing")


def _holds_data(member: Any) -> bool:
    if not isinstance(member, h5py.Dataset):
        return isinstance(member, h5py.Group)
    bare = "not a netCDF variable" in str(attributes(member.attrs).get("NAME"))
    return member.shape is not None and not bare


def _dims(dataset: Any) -> tuple[str, ...]:
    """Return the names of a dataset's axes, if it has any."""
    own = dataset.name if dataset.is_scale else ""
    names = [axis.label or (axis[0].name if len(axis) else own) for axis in dataset.dims]
    return tuple(name.rpartition("/")[2] for name in names) if any(names) else ()
