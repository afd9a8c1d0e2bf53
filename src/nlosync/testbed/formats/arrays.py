"""From named arrays as people save them to ours: in SI units, with the axes in our order."""

import re
import warnings
from collections.abc import Mapping
from contextlib import suppress
from functools import cached_property
from typing import Any

import numpy as np
import xarray as xr

from ...io.netcdf import COMPLEX_DIMS
from ...io.schema import AXES, OPTIONAL, SAMPLED_VALUES, checked
from ...io.stamps import rising
from .entry import Entry
from .names import joined, spellings, understand
from .variables import IMAGINARY, Variables, from_parts, with_attributes

# The first release did not know these names, so a file may hold something else under them.
NEWER_NAMES = "tx_radio", "rx_radio", "wave_speed"
_ROLES = {
    **{"tx": "tx", "transmitter": "tx", "rx": "rx", "receiver": "rx"},
    **{name: "frequency" for name in spellings("frequency")},
    **{name: "time" for name in spellings("time") + spellings("packet")},
    **{understand(name)[0]: "part" for name in COMPLEX_DIMS},
}
_COMPASS = {"east": "x", "north": "y", "up": "z", "easting": "x", "northing": "y", "height": "z"}
FARTHEST_OFFSET = 1 / 100  # offsets that all exceed this share of the carrier are frequencies
FINEST_SPACING = 1e-7  # a step under this share of the carrier counts subcarriers, and not hertz
FEWEST_TO_TELL = 20  # values, that can show whether they are magnitudes and phases
WHOLE_TURN = 0.8, 1.001  # the shares of a turn between which phases spread


class Arrays(Variables):
    """A file's variables with their axes in our order, by whatever names and labels they have."""

    def _labels(self, dim: str) -> list[str]:
        """Return the text that a coordinate gives to each place along a dimension, if any."""
        entry = self.entries.get(self.visible.get(dim, ""))
        if entry is None or entry.dtype.kind not in "SUO":
            return []
        rows = [np.atleast_1d(row).tolist() for row in np.atleast_1d(entry.values(dim))]
        texts = ("".join(c.decode() if isinstance(c, bytes) else str(c) for c in r) for r in rows)
        return [text.strip().lower() for text in texts]

    def _dims(self, name: str) -> tuple[str, ...]:
        """Return the names of a variable's dimensions, unless a library has made them up."""
        dims = self.entry(name).dims if name in self.found else ()
        return () if any(re.fullmatch(r"(phony_)?dim_\d+", dim) for dim in dims) else dims

    def _role(self, dim: str) -> str | None:
        """Return what a dimension runs over, judged by its name, its labels, or who shares it."""
        if role := _ROLES.get(understand(dim)[0]):
            return role
        labels = self._labels(dim)
        if len(labels) == 2 and any(map(IMAGINARY.fullmatch, labels)):
            return "part"
        owners = "tx_position", "tx_x", "rx_position", "rx_x", "frequency", "time"
        roles = {name.partition("_")[0] for name in owners if dim and dim in self._dims(name)}
        if not roles:
            words = (word.rstrip("s") for word in understand(dim)[0].split("_"))
            roles = {_ROLES[word] for word in words if word in _ROLES}
        return roles.pop() if len(roles) == 1 else None

    def _roles(self, name: str, usual: tuple[str, ...]) -> list[str]:
        """Return the role of each axis. Those that say nothing take the rest of `usual`."""
        said = [self._role(dim) for dim in self._dims(name)] or [None] * len(usual)
        rest = iter([role for role in usual if role not in said])
        roles = [role or next(rest, "") for role in said]
        if sorted(roles) != sorted(usual):
            raise ValueError(
                f"{name} has the dimensions {', '.join(self._dims(name))}; "
                f"it needs {', '.join(usual)}"
            )
        return roles

    def _position(self, side: str) -> Any:
        """Return the positions of one side's nodes, shape (node, axis)."""
        name = f"{side}_position"
        if name not in self.found:
            axes = [f"{side}_{axis}" for axis in "xyz" if f"{side}_{axis}" in self.found]
            return _columns([self.values(axis).ravel() for axis in axes], side)
        values, dims = self.values(name), self._dims(name)
        if values.ndim == 2 and dims:
            nodes = self._dims(self.parts[0])
            if dims[0] == "axis" or (dims[1] in (*nodes, side) and dims[0] not in nodes):
                values, dims = values.T, dims[::-1]
            values = _in_xyz_order(name, values, self._labels(dims[1]))
        elif values.ndim == 2 and self._axes_first:
            values = values.T
        if f"{side}_z" in self.found and values.shape[1:] == (2,):
            values = _columns([*values.T, self.values(f"{side}_z").ravel()], side)
        return values

    @cached_property
    def _axes_first(self) -> bool:
        """Whether positions are (axis, node). A side with few nodes follows the other one."""
        names = {"tx_position", "rx_position"} & {*self.found}
        shapes = [self.entry(name).shape[-2:] for name in names]
        return all(s[:1] in ((2,), (3,)) for s in shapes) and any(s[-1] > 3 for s in shapes)

    @cached_property
    def frequency(self) -> Any:
        """The absolute frequencies in hertz."""
        extras = {}
        for name in {"carrier", "spacing"} & {*self.found}:
            # Beside absolute frequencies, these may be anything of the user's own.
            with suppress(ValueError):
                extras[name] = float(np.unique(self.values(name)).item())
        return absolute(self.values("frequency"), **extras)

    @cached_property
    def layout(self) -> list[str]:
        """What each axis of the stored channel runs over."""
        entry, count = self.entry(self.parts[0]), self.frequency.size
        shape, named = entry.shape, [self._role(dim) for dim in self._dims(self.parts[0])]
        real = self.parts == ("csi",) and entry.dtype.kind in "iuf" and shape[-1:] == (2,)
        # A last axis of two holds the real and imaginary parts, unless it is the frequencies'.
        paired = "part" in named or (
            real and "frequency" not in named[-1:] and (count != 2 or len(shape) > 3)
        )
        rank = len(shape) - paired
        # MATLAB drops a last axis of length one.
        timed = (
            entry.stacked
            or "time" in named
            or ("time" in self.found and shape[rank - 1 : rank] != (1,))
        )
        dropped = count == 1 and (rank == 2 or (rank == 3 and timed and "frequency" not in named))
        if entry.fault or rank + dropped not in (3, 4):
            shaped = f"has shape {shape}; it must have the axes ([time,] tx, rx, frequency)"
            raise ValueError(f"{self.parts[0]} {entry.fault or shaped}")
        usual = AXES[4 - rank - dropped : 4 - dropped] + ("part",) * paired
        return self._roles(self.parts[0], usual)

    @property
    def snapshots(self) -> int | None:
        """The number of snapshots, or None if this is no recording."""
        self.check()
        shape = self.entry(self.parts[0]).shape
        return shape[self.layout.index("time")] if "time" in self.layout else None

    def _channel(self, rows: slice) -> Any:
        """Return the complex channel of these snapshots, shape ([time,] tx, rx, frequency)."""
        order, parts = [*AXES, "part"], {}
        for name in self.parts:
            same = len(self.entry(name).shape) == len(self.layout) and self._dims(name)
            layout = self._roles(name, tuple(self.layout)) if same else self.layout
            values = self.values(name, {layout.index("time"): rows} if "time" in layout else None)
            if values.ndim != len(layout):
                raise ValueError(f"{' and '.join(self.parts)} differ in shape")
            parts[name] = values.transpose(np.argsort([order.index(role) for role in layout]))
        if "part" in self.layout:
            dims = self._dims(self.parts[0])
            labels = self._labels(dims[self.layout.index("part")]) if dims else []
            both = parts["csi"] if self.parts == ("csi",) else np.zeros(0)
            if both.shape[-1] != 2 or both.dtype.kind == "c":
                raise ValueError("the dimension `complex` must hold a real and an imaginary part")
            first, second = np.moveaxis(both, -1, 0)
            if not labels and _polar(first, second):
                raise ValueError(
                    "the last axis of csi seems to hold magnitude and phase, not a real and an "
                    "imaginary part; save them as two variables, magnitude and phase"
                )
            parts = {"csi": from_parts(first, second, labels)}
        csi = joined(parts)
        return csi if "frequency" in self.layout else csi[..., None]

    @cached_property
    def _fixed(self) -> dict[str, Any]:
        """All arrays but the channel, which are read only once for a whole recording."""
        arrays = {f"{side}_position": self._position(side) for side in ("tx", "rx")}
        for name in (name for name in OPTIONAL if name in self.found):
            if name in NEWER_NAMES and self.entry(name).dtype.kind not in "biuf":
                warnings.warn(f"{name} holds no real numbers, and is ignored", stacklevel=2)
            else:
                arrays[name] = self.values(name)
        if len(self._dims("los")) == 2 and self._roles("los", ("tx", "rx"))[0] == "rx":
            arrays["los"] = arrays["los"].T
        if "time" in self.layout and "time" in self.found:
            arrays["time"] = self.values("time").ravel()
            if len(arrays["time"]) != self.snapshots:
                raise ValueError(f"time must have one value for each of {self.snapshots} snapshots")
            arrays["time"] = rising(arrays["time"])
        return arrays | {"frequency": self.frequency}

    def read(self, rows: slice = slice(None)) -> dict[str, Any]:
        """Return our arrays. Of a recording, they hold the snapshots in `rows`."""
        self.check()
        arrays = self._fixed | {"csi": self._channel(rows)}
        if "time" in arrays and self.entry("time").attrs.get("units") != "1":
            arrays["time"] = arrays["time"][rows]
        elif self.snapshots is not None:
            arrays["packet"] = arrays.pop("time", np.arange(self.snapshots))[rows]
        return arrays


def validate(source: Mapping[Any, Any]) -> xr.Dataset:
    """Make a measurement of a Dataset or a dict of arrays, or raise a ValueError with the cause."""
    if not isinstance(source, Mapping):
        raise ValueError(
            f"a measurement is a Dataset, not {source!r}; read a file with nlosync.load"
        )
    attrs = getattr(source, "attrs", {})
    variables = source.variables if isinstance(source, xr.Dataset) else source
    entries = {str(name): Entry.of(value) for name, value in variables.items()}
    return checked(Arrays(with_attributes(entries, attrs), {}).read(), attrs)


def absolute(frequency: Any, carrier: float = 0.0, spacing: float = 0.0) -> Any:
    """Return absolute frequencies, from those, from offsets or from subcarrier numbers.

    Offsets lie far below their carrier, and subcarrier numbers far below their spacing.
    """
    if not frequency.size or not np.abs(frequency).max() < carrier / 2:
        return frequency
    # Offsets reach down to zero, or nearly. Frequencies that do not are absolute, as they stand.
    if frequency.min() > max(np.ptp(frequency.astype(float)), FARTHEST_OFFSET * carrier):
        return frequency
    step = np.diff(np.unique(frequency).astype(float)).min(initial=np.inf)
    if step < spacing / 2 and np.all(frequency % 0.5 == 0):
        frequency, step = spacing * frequency.astype(float), spacing * step
    if step < FINEST_SPACING * carrier:
        raise ValueError(
            f"the frequencies are {step:g} Hz apart beside a carrier of {carrier:g} Hz; give "
            "offsets in hertz, or subcarrier numbers with their `spacing` in hertz"
        )
    return carrier + frequency.astype(float)


def _in_xyz_order(name: str, position: Any, labels: list[str]) -> Any:
    """Sort the columns of positions by their labels, if those name the axes."""
    if not labels:
        return position
    labels = [_COMPASS.get(label, label.removesuffix("(m)").strip()) for label in labels]
    if sorted(labels) == list("xyz"[: len(labels)]):
        return position[:, np.argsort(labels)]
    message = f"{name} has the axes {', '.join(labels)}, which are read as x, y[, z]"
    warnings.warn(message, stacklevel=2)
    return position


def _polar(first: Any, second: Any) -> bool:
    """Return whether one part keeps its sign, as no real part does, and the other spans a turn."""
    # Some values answer for nearly every file, and spare a pass over all of it.
    some = first.flat[:: 1 + first.size // SAMPLED_VALUES]
    if np.any(some < 0) and np.any(some > 0):
        return False
    first, second = (part[np.isfinite(part)].astype(float) for part in (first, second))
    if min(first.size, second.size) < FEWEST_TO_TELL or first.min() < 0 < first.max():
        return False
    least, most = WHOLE_TURN
    return any(least * turn < np.ptp(second) <= most * turn for turn in (2 * np.pi, 360))


def _columns(columns: list[Any], side: str) -> Any:
    """Stack coordinates into positions. One height may stand for all nodes."""
    if len({len(column) for column in columns} - {1}) > 1:
        raise ValueError(f"the coordinates of {side} differ in length")
    return np.stack(np.broadcast_arrays(*columns), axis=1)
