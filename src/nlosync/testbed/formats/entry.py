"""What every reader of arrays hands on: each variable by its path, unread until it is needed."""

import tempfile
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cache
from itertools import product
from typing import Any

import numpy as np
import xarray as xr

from ...io.schema import check_size

THIN = 1 / 4  # the share of a block under which rereading a part costs more than a copy
GAPS = "_FillValue", "missing_value"
PLAIN = "is not an array of plain numbers"

Slices = tuple[slice, ...]


@dataclass(frozen=True)
class Entry:
    """One variable of a file, which has not been read yet.

    Attributes:
        shape: the shape of the variable's values.
        dtype: the type of the values.
        read: a function that returns the values in some slices, one for each axis.
        dims: the axes' names, if the format has any.
        attrs: the attributes that the file gives the variable.
        fault: why it cannot be read. That matters only if it is needed.
        stacked: whether its first axis runs over the elements of a MATLAB struct array or cell.
    """

    shape: tuple[int, ...] = ()
    dtype: np.dtype[Any] = np.dtype(object)
    read: Callable[[Slices], Any] = np.empty
    dims: tuple[str, ...] = ()
    attrs: Mapping[Any, Any] = field(default_factory=dict)
    fault: str = ""
    stacked: bool = False

    @classmethod
    def of(cls, value: Any) -> "Entry":
        """Return an entry for anything that is already in memory."""
        if isinstance(value, Entry):
            return value
        if isinstance(value, xr.DataArray | xr.Variable):
            plain = cls.of(value.values)
            return replace(plain, dims=tuple(map(str, value.dims)), attrs=value.attrs)
        try:
            array = np.ma.filled(value, np.nan) if np.ma.is_masked(value) else np.asarray(value)
        except (ValueError, TypeError):
            return cls(fault=PLAIN)
        return cls(array.shape, array.dtype, array.__getitem__)

    def values(self, name: str, rows: Mapping[int, slice] | None = None) -> Any:
        """Read all of it, or some `rows` of an axis, with netCDF's rules for gaps and scales."""
        if self.fault:
            raise ValueError(f"{name} {self.fault}")
        index = tuple((rows or {}).get(axis, slice(None)) for axis in range(len(self.shape)))
        check_size(name, [len(range(n)[i]) for n, i in zip(self.shape, index, strict=True)])
        values = np.asarray(self.read(index))
        return _decoded(values, self.attrs) if values.dtype.kind in "iufc" else values


def _decoded(values: Any, attrs: Mapping[Any, Any]) -> Any:
    """Apply the attributes that mark gaps and scales. xarray leaves the valid range to us."""
    gaps: Any = False
    attrs = dict(attrs)
    if values.dtype.kind == "i" and str(attrs.get("_Unsigned")).lower() == "true":
        signed, values = values.dtype, values.view(values.dtype.str.replace("i", "u"))
        for key in {*GAPS, "valid_range", "valid_min", "valid_max"} & {*attrs}:
            attrs[key] = np.asarray(attrs[key]).astype(signed).view(values.dtype)[()]
    low, high = attrs.get("valid_range", (attrs.get("valid_min"), attrs.get("valid_max")))
    if values.dtype.kind != "c":
        gaps = (low is not None and values < low) | (high is not None and values > high)
    if coding := {*GAPS, "scale_factor", "add_offset"} & {*attrs}:
        coded = xr.DataArray(values, attrs={key: attrs[key] for key in coding})
        values = xr.decode_cf(coded.to_dataset(name="values"))["values"].values
    return np.where(gaps, np.nan, values) if np.any(gaps) else values


def spilling(
    read: Callable[[Slices], Any], shape: tuple[int, ...], dtype: Any, grain: Sequence[int]
) -> Callable[[Slices], Any]:
    """Return a `read` that stays quick for a file that gives only blocks of the shape `grain`.

    If a part is wanted that is much thinner than those, all is copied once to a temporary file.
    """

    @cache
    def copy() -> Any:
        with tempfile.TemporaryFile() as file:
            whole = np.memmap(file, dtype, "w+", shape=shape)
        for corner in product(*map(range, [0] * len(shape), shape, grain)):
            index = tuple(slice(at, at + size) for at, size in zip(corner, grain, strict=True))
            whole[index] = read(index)
        return whole

    def quick(index: Slices) -> Any:
        sizes = zip(shape, index, grain, strict=True)
        thin = any(part.start and len(range(n)[part]) < THIN * size for n, part, size in sizes)
        return np.array(copy()[index]) if thin else read(index)

    return quick


def flattened(tree: Any, path: str = "") -> dict[str, Entry]:
    """Return entries by their paths. Dicts are groups or structs, and lists are stacked."""
    if isinstance(tree, dict):
        parts = [flattened(value, f"{path}/{key}".lstrip("/")) for key, value in tree.items()]
        return {name: entry for part in parts for name, entry in part.items()}
    if not isinstance(tree, list):
        return {path: Entry.of(tree)}
    parts = [flattened(element, path) for element in tree] or [{path: Entry(fault="is empty")}]
    if len(parts) == 1:
        return parts[0]
    return {name: _stacked([part.get(name) for part in parts]) for name in parts[0]}


def _stacked(entries: list[Any]) -> Entry:
    """Return one entry whose first axis runs over these."""
    # MATLAB marks a lost packet with an empty array.
    full = next((e for e in entries if e and e.dtype.kind in "cV" and 0 not in e.shape), None)
    if full:
        lost = Entry.of(np.broadcast_to(np.full((), np.nan, full.dtype), full.shape))
        entries = [lost if e and 0 in e.shape else e for e in entries]
    if any(e is None or e.fault or e.shape != entries[0].shape for e in entries):
        return Entry(fault="differs in shape or kind between the elements; save one, or one array")

    def read(index: Slices) -> Any:
        return np.stack([entry.read(index[1:]) for entry in entries[index[0]]])

    return Entry((len(entries), *entries[0].shape), entries[0].dtype, read, stacked=True)
