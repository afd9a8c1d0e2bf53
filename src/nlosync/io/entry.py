"""What every reader of arrays hands on: each variable by its path, unread until it is needed."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
import xarray as xr

MOST_VALUES = 2**26
PLAIN = "is not an array of plain numbers"

Index = tuple[slice, ...]


@dataclass(frozen=True)
class Entry:
    shape: tuple[int, ...] = ()
    dtype: np.dtype[Any] = np.dtype(object)
    read: Callable[[Index], Any] = np.empty
    """The values in these slices, one for each axis."""
    dims: tuple[str, ...] = ()
    """The axes' names, if the format has any."""
    attrs: Mapping[Any, Any] = field(default_factory=dict)
    fault: str = ""
    """Why it cannot be read. That matters only if it is needed."""
    stacked: bool = False
    """Whether its first axis runs over the elements of a MATLAB struct array or cell."""

    @classmethod
    def of(cls, value: Any) -> "Entry":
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
        """All of it, or some `rows` of an axis, with the netCDF conventions for gaps and scales."""
        if self.fault:
            raise ValueError(f"{name} {self.fault}")
        index = tuple((rows or {}).get(axis, slice(None)) for axis in range(len(self.shape)))
        check_size(name, [len(range(n)[i]) for n, i in zip(self.shape, index, strict=True)])
        values = np.asarray(self.read(index))
        coding = {"_FillValue", "missing_value", "scale_factor", "add_offset"} & {*self.attrs}
        if coding and values.dtype.kind in "iuf":
            coded = xr.DataArray(values, attrs={key: self.attrs[key] for key in coding})
            values = xr.decode_cf(coded.to_dataset(name="values"))["values"].values
        return values


def check_size(name: str, shape: Sequence[int]) -> None:
    """Readers call this with a declared shape, before they allocate."""
    if np.prod(shape, dtype=float) > MOST_VALUES:
        raise ValueError(
            f"{name} has shape {tuple(shape)}, beyond the limit of {MOST_VALUES:,} values; keep "
            "fewer subcarriers or links, or read a recording in pieces with `nlosync track`"
        )


def flattened(tree: Any, path: str = "") -> dict[str, Entry]:
    """Of nested dicts, which are groups or structs, and lists, whose elements are stacked."""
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
    # MATLAB marks a lost packet with an empty array.
    full = next((e for e in entries if e and e.dtype.kind == "c" and 0 not in e.shape), None)
    if full:
        lost = Entry.of(np.broadcast_to(complex(np.nan), full.shape))
        entries = [lost if e and 0 in e.shape else e for e in entries]
    if any(e is None or e.fault or e.shape != entries[0].shape for e in entries):
        return Entry(fault="differs in shape or kind between the elements; save one, or one array")

    def read(index: Index) -> Any:
        return np.stack([entry.read(index[1:]) for entry in entries[index[0]]])

    return Entry((len(entries), *entries[0].shape), entries[0].dtype, read, stacked=True)
