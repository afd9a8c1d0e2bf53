"""What every stored Dataset says about itself."""

import json
from collections.abc import Mapping
from dataclasses import asdict, is_dataclass
from typing import Any

import numpy as np

VERSION = "0.4.0"
FORMAT_VERSION = 1


def stamp(parameters: dict[str, Any] | None = None, seed: int | None = None) -> dict[str, Any]:
    """Return the attributes that say how a Dataset was made.

    netCDF holds no None and no dict, so the parameters are JSON, and a missing seed is "none".
    """
    return {
        "format_version": FORMAT_VERSION,
        "nlosync_version": VERSION,
        "parameters": json.dumps(parameters or {}, default=_plain),
        "seed": "none" if seed is None else seed,
    }


def _plain(value: Any) -> Any:
    if is_dataclass(value) and not isinstance(value, type):
        return asdict(value)
    return value.tolist() if isinstance(value, np.ndarray | np.generic) else str(value)


def check_version(attrs: Mapping[Any, Any]) -> None:
    """Refuse the attributes of a file in a later format than ours."""
    version = attrs.get("format_version", FORMAT_VERSION)
    if isinstance(version, int | float | np.number) and version > FORMAT_VERSION:
        raise ValueError(f"format version {version} is newer than this nlosync reads; upgrade it")


def storable(attrs: Mapping[Any, Any]) -> dict[Any, Any]:
    """Return attributes with what no format holds, such as None, a bool or a dict, as JSON."""
    return {
        name: value if np.asarray(value).dtype.kind in "iufU" else json.dumps(value, default=_plain)
        for name, value in attrs.items()
    }
