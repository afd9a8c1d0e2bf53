"""MATLAB files up to v7, through SciPy. Those of v7.3 are HDF5."""

import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import numpy as np
from scipy.io import loadmat, savemat
from scipy.io.matlab import MatlabFunction, MatlabObject, MatlabOpaque
from scipy.sparse import issparse

from .entry import Entry, flattened

OBJECT = Entry(fault="is a MATLAB object; save plain numbers, with NaN for gaps")


@contextmanager
def opened(path: Path) -> Iterator[tuple[dict[str, Entry], dict[str, Any]]]:
    """Yield a file's variables, and no attributes."""
    # SciPy gives all objects one name, and warns of that.
    with warnings.catch_warnings(action="ignore"):
        loaded = loadmat(path, appendmat=False)
    tree = {name: _tree(value) for name, value in loaded.items() if not name.startswith("__")}
    hidden = loaded.get("None")
    if isinstance(hidden, MatlabOpaque) and "s0" in (hidden.dtype.names or ()):
        tree[hidden["s0"][0].decode()] = tree.pop("None")
    yield flattened(tree), {}


def _tree(value: Any) -> Any:
    """Turn structs and cells into the dicts and lists that `flattened` takes."""
    if issparse(value):
        return Entry(value.shape, value.dtype, lambda index: value.toarray()[index])
    if isinstance(value, MatlabOpaque | MatlabObject | MatlabFunction | str | None):
        return OBJECT
    if value.dtype.names:
        elements = value.ravel("F")
        return [{name: _tree(one[name]) for name in value.dtype.names} for one in elements]
    if value.dtype == object:
        return [_tree(cell) for cell in value.ravel("F")]
    return np.asarray(value)


def write(arrays: dict[str, Any], path: Path) -> None:
    savemat(path, arrays, appendmat=False, oned_as="column")
