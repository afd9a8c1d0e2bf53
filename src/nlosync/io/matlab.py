"""MATLAB files: v5 through SciPy, and v7.3, which is HDF5 with the axes reversed."""

from pathlib import Path
from typing import Any

import h5py
import numpy as np
from scipy.io import loadmat, savemat, whosmat
from scipy.sparse import issparse

from .measurement import check_size


def read(path: Path, wanted: list[str]) -> dict[str, Any]:
    """The wanted arrays, and None for the others. `capture.H` names a field of a struct."""
    return _read_hdf5(path, wanted) if h5py.is_hdf5(path) else _read_v5(path, wanted)


def _read_hdf5(path: Path, wanted: list[str]) -> dict[str, Any]:
    with h5py.File(path, "r") as file:
        arrays: dict[str, Any] = {name: None for name in file if not name.startswith("#")}
        for name in wanted:
            node = file.get(name.replace(".", "/"))
            if node is None:
                continue
            if not isinstance(node, h5py.Dataset) or node.dtype.hasobject:
                raise ValueError(
                    f"{name} is a struct, cell or sparse array; save a full numeric array"
                )
            check_size(name, node.shape)
            arrays[name] = np.empty(0) if node.attrs.get("MATLAB_empty") else np.asarray(node).T
            if node.attrs.get("MATLAB_class") == b"char":
                arrays[name] = np.array("".join(map(chr, arrays[name].ravel())))
    return arrays


def _read_v5(path: Path, wanted: list[str]) -> dict[str, Any]:
    roots = {name.split(".")[0] for name in wanted}
    arrays: dict[str, Any] = {}
    for name, shape, _ in whosmat(path, appendmat=False):
        arrays[name] = None
        if name in roots:
            check_size(name, shape)
    loaded = loadmat(path, appendmat=False, variable_names=list(roots))
    for name in wanted:
        root, *fields = name.split(".")
        value = loaded.get(root)
        for field in fields:
            named = value is not None and field in (value.dtype.names or ())
            value = value[field].item() if value is not None and named else None
        if value is not None:
            arrays[name] = value.toarray() if issparse(value) else value
    return arrays


def write(arrays: dict[str, Any], path: Path) -> None:
    savemat(path, arrays, appendmat=False, oned_as="column")
