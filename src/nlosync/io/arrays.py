"""From named arrays as people save them to ours: in SI units, with the axes in our order."""

import re
from collections.abc import Mapping
from contextlib import suppress
from dataclasses import replace
from functools import cached_property
from typing import Any

import numpy as np

from .entry import PLAIN, Entry
from .names import NAMES, Match, channel_parts, in_si, joined, match, spellings, understand, unit_of
from .netcdf import PARTS

AXES = ("time", "tx", "rx", "frequency")
OPTIONAL = ("noise_variance", "tx_radio", "rx_radio", "wave_speed")
_ROLES = {
    **{"tx": "tx", "transmitter": "tx", "rx": "rx", "receiver": "rx"},
    **{name: "frequency" for name in spellings("frequency")},
    **{name: "time" for name in spellings("time") + spellings("packet")},
    **{understand(name)[0]: "part" for name in PARTS},
}
_IMAGINARY = re.compile(r"i|j|q|im|imag|imaginary")


class Arrays:
    """The variables of one file or Dataset, matched to our names."""

    def __init__(self, entries: Mapping[str, Entry], names: Mapping[str, str]):
        self.entries, names = entries, {k: self._path(v, entries) for k, v in names.items()}
        self.visible = self._beside_the_channel(names)
        self.found = match(self.visible, names, "variable", [n for n in NAMES if len(n) > 2])
        self.parts = channel_parts(self.found)

    @staticmethod
    def _path(theirs: str, entries: Mapping[str, Entry]) -> str:
        """A struct's field is named with a dot, and its struct may be left out."""
        path = theirs if theirs in entries else theirs.replace(".", "/").strip("/")
        ends = [name for name in entries if name.endswith("/" + path)]
        return ends[0] if len(ends) == 1 and path not in entries else path

    def _beside_the_channel(self, names: Mapping[str, str]) -> dict[str, str]:
        """{title: path} of what is mapped, and of what is in the channel's group or above it."""
        channel = {s for name in ("csi", "real", "magnitude") for s in spellings(name)}
        holders = [v for k, v in names.items() if v and understand(k)[0] in channel]
        for wanted in ({"csi"}, channel):
            holders = holders or [p for p in self.entries if understand(_leaf(p))[0] in wanted]
        groups = sorted({path.removesuffix(_leaf(path)) for path in holders}, key=len)
        if len(groups) > 1 and groups[0].count("/") == groups[1].count("/"):
            raise ValueError(f"{', '.join(holders)} all hold a channel; --name csi=… picks one")
        visible = {path: path for path in self.entries if path in names.values()}
        for path in sorted(self.entries, key=lambda path: path.count("/"), reverse=True):
            if not groups or groups[0].startswith(path.removesuffix(_leaf(path))):
                visible.setdefault(_leaf(path) if groups else path, path)
        # A place is no setting of the user's own, so it may stand in any one group.
        for name in ("tx_position", "rx_position", "frequency"):
            there = any(understand(title)[0] in spellings(name) for title in visible)
            if not there and (path := self._path(name, self.entries)) in self.entries:
                visible[name] = path
        return visible

    def entry(self, name: str) -> Entry:
        return self.entries[self.visible[self.found[name].title]]

    def unit(self, name: str) -> str:
        attrs = self.entry(name).attrs
        stated = unit_of(str(attrs.get("units", attrs.get("unit", attrs.get("Units", "")))))
        if stated and self.found[name].unit not in ("", stated):
            raise ValueError(f"{name} is said to be in {self.found[name].unit} and in {stated}")
        return stated or self.found[name].unit

    def values(self, name: str, rows: Mapping[int, slice] | None = None) -> Any:
        entry = self.entry(name)
        values = entry.values(name, rows)
        if name == "time" and values.dtype.kind in "Mm":
            return (values - (values.flat[0] if values.dtype.kind == "M" else 0)) / np.timedelta64(
                1, "s"
            )
        values = _numbers(name, values)
        if entry.stacked and name not in ("time", *self.parts):
            if not np.array_equal(values, values[:1].repeat(len(values), 0), equal_nan=True):
                raise ValueError(f"{name} differs between the elements; save one of them")
            values = values[0]
        return in_si(name, values, self.unit(name))

    def _labels(self, dim: str) -> list[str]:
        """The text that a coordinate gives to each place along a dimension, if any."""
        entry = self.entries.get(self.visible.get(dim, ""))
        if entry is None or entry.dtype.kind not in "SUO":
            return []
        rows = [np.atleast_1d(row).tolist() for row in np.atleast_1d(entry.values(dim))]
        texts = ("".join(c.decode() if isinstance(c, bytes) else str(c) for c in r) for r in rows)
        return [text.strip().lower() for text in texts]

    def _dims(self, name: str) -> tuple[str, ...]:
        dims = self.entry(name).dims if name in self.found else ()
        return () if any(re.fullmatch(r"(phony_)?dim_\d+", dim) for dim in dims) else dims

    def _role(self, dim: str) -> str | None:
        """What a named dimension runs over: by its name, by its labels, or by who shares it."""
        if role := _ROLES.get(understand(dim)[0]):
            return role
        if len(labels := self._labels(dim)) == 2 and any(map(_IMAGINARY.fullmatch, labels)):
            return "part"
        owners = {
            "tx_position": "tx",
            "rx_position": "rx",
            "frequency": "frequency",
            "time": "time",
        }
        roles = [role for name, role in owners.items() if dim in self._dims(name)]
        return roles[0] if len(roles) == 1 else None

    def _roles(self, name: str, usual: tuple[str, ...]) -> list[str]:
        """Of each axis. Those that say nothing take what is left, in the usual order."""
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
        name = f"{side}_position"
        if name not in self.found:
            axes = [f"{side}_{axis}" for axis in "xyz" if f"{side}_{axis}" in self.found]
            columns = [self.values(axis).ravel() for axis in axes]
            if len({*map(len, columns)}) > 1:
                raise ValueError(f"{', '.join(axes)} differ in length")
            return np.stack(columns, axis=1)
        values, dims = self.values(name), self._dims(name)
        if values.ndim == 2 and dims:
            nodes = self._dims(self.parts[0])
            if dims[0] == "axis" or (dims[1] in (*nodes, side) and dims[0] not in nodes):
                values, dims = values.T, dims[::-1]
            if labels := self._labels(dims[1]):
                if sorted(labels) != list("xyz"[: len(labels)]):
                    raise ValueError(f"{name} has the axes {', '.join(labels)}, not x, y[, z]")
                values = values[:, np.argsort(labels)]
        elif values.ndim == 2 and len(values) in (2, 3) and values.shape[1] > 3:
            values = values.T
        return values

    @cached_property
    def frequency(self) -> Any:
        extras = {}
        for name in {"carrier", "spacing"} & {*self.found}:
            # Beside absolute frequencies, these may be anything of the user's own.
            with suppress(ValueError):
                extras[name] = float(self.values(name).item())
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
        dropped = count == 1 and (
            rank == 2
            or rank == 3
            and (entry.stacked or "time" in named)
            and "frequency" not in named
        )
        if entry.fault or rank + dropped not in (3, 4):
            shaped = f"has shape {shape}; it must have the axes ([time,] tx, rx, frequency)"
            raise ValueError(f"{self.parts[0]} {entry.fault or shaped}")
        usual = AXES[4 - rank - dropped : 4 - dropped] + ("part",) * paired
        return self._roles(self.parts[0], usual)

    @property
    def snapshots(self) -> int | None:
        """Their number, if this is a recording."""
        self.check()
        shape = self.entry(self.parts[0]).shape
        return shape[self.layout.index("time")] if "time" in self.layout else None

    def _channel(self, rows: slice) -> Any:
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
            parts = dict(zip(_part_names(labels), np.moveaxis(both, -1, 0), strict=True))
            parts = {name: parts[name] for name in channel_parts(parts)}
        csi = joined(parts)
        return csi if "frequency" in self.layout else csi[..., None]

    def lacking(self) -> list[str]:
        there = {*self.found, *["csi"] * bool(self.parts)}
        there |= {f"{s}_position" for s in ("tx", "rx") if {f"{s}_x", f"{s}_y"} <= there}
        return [
            name for name in ("csi", "tx_position", "rx_position", "frequency") if name not in there
        ]

    def guesses(self) -> list[str]:
        """Flags that would supply what is lacking, from the shapes of the unused variables."""
        used = {self.visible[m.title] for m in self.found.values()}
        free = {p: e for p, e in self.entries.items() if p not in used and not e.fault}
        free = {p: e for p, e in free.items() if e.dtype.kind in "iufcV"}
        flags, sizes = [], self.entry(self.parts[0]).shape if self.parts else ()
        for name in self.lacking():
            fits = [path for path, entry in free.items() if _could_be(name, entry.shape, sizes)]
            fits.sort(key=lambda path: (name[:2] not in path.lower(), free[path].dtype.kind != "c"))
            flags.append(f"--name {name}={fits[0] if fits else 'YOURS'}")
            if fits:
                shape = free.pop(fits[0]).shape
                sizes = shape if name == "csi" else sizes
        return flags

    def check(self) -> None:
        if lacking := self.lacking():
            raise ValueError(
                f"no variable named {', '.join(lacking)}; "
                f"found {', '.join(self.entries) or 'none'}. "
                f"Map other names, as in {' '.join(self.guesses())}, or names={{'{lacking[0]}': …}}"
            )

    @cached_property
    def _fixed(self) -> dict[str, Any]:
        arrays = {f"{side}_position": self._position(side) for side in ("tx", "rx")}
        arrays |= {name: self.values(name) for name in ("los", *OPTIONAL) if name in self.found}
        if len(self._dims("los")) == 2 and self._roles("los", ("tx", "rx"))[0] == "rx":
            arrays["los"] = arrays["los"].T
        if "time" in self.layout and "time" in self.found:
            arrays["time"] = self.values("time").ravel()
            if len(arrays["time"]) != self.snapshots:
                raise ValueError(f"time must have one value for each of {self.snapshots} snapshots")
        return arrays | {"frequency": self.frequency}

    def read(self, rows: slice = slice(None)) -> dict[str, Any]:
        """Our arrays; of a recording, the snapshots in `rows`."""
        self.check()
        arrays = self._fixed | {"csi": self._channel(rows)}
        if "time" in arrays and self.entry("time").attrs.get("units") != "1":
            arrays["time"] = arrays["time"][rows]
        elif self.snapshots is not None:
            arrays["packet"] = arrays.pop("time", np.arange(self.snapshots))[rows]
        return arrays

    def used(self) -> dict[str, Match]:
        """By path: what each variable is read as, and its unit."""
        idle = {"packet", "csi", "real", "imag", "magnitude", "phase"} - {*self.parts}
        names = [name for name in self.found if name not in idle]
        return {self.visible[self.found[n].title]: Match(n, self.unit(n)) for n in names}


def with_attributes(entries: dict[str, Entry], attrs: Mapping[Any, Any]) -> dict[str, Entry]:
    """With the scalars that may be attributes, and the units that `save` writes as text."""
    entry = entries.get("units", Entry())
    text = str(entry.values("units").ravel()[:1].tolist()) if entry.dtype.kind == "U" else ""
    units = dict(re.findall(r"(\w+): ([^,']+)", text))
    scalars = {s for name in ("carrier", "spacing", "wave_speed") for s in spellings(name)}
    found = {k: Entry.of(v) for k, v in attrs.items() if understand(str(k))[0] in scalars} | entries
    return {k: replace(e, attrs={"units": units[k]}) if k in units else e for k, e in found.items()}


def absolute(frequency: Any, carrier: float = 0.0, spacing: float = 0.0) -> Any:
    """Offsets lie far below their carrier, and subcarrier numbers far below their spacing."""
    if not frequency.size or not np.abs(frequency).max() < carrier / 2:
        return frequency
    step = np.diff(np.unique(frequency).astype(float)).min(initial=np.inf)
    if step < spacing / 2 and np.all(frequency == np.round(frequency)):
        return carrier + spacing * frequency.astype(float)
    if step < 1e-8 * carrier:
        raise ValueError(
            f"the frequencies are {step:g} Hz apart beside a carrier of {carrier:g} Hz; give "
            "offsets in hertz, or subcarrier numbers with their `spacing`"
        )
    return carrier + frequency.astype(float)


def _leaf(path: str) -> str:
    return path.rpartition("/")[2]


def _part_names(labels: list[str]) -> tuple[str, str]:
    """I and Q are the real and the imaginary part, but r and i are too."""
    real = "i" if "q" in labels else next((x for x in labels if x.startswith("r")), None)
    if labels and (real not in labels or not _IMAGINARY.fullmatch(labels[labels[0] == real])):
        raise ValueError(f"the parts of csi are labelled {', '.join(labels)}, not real and imag")
    return ("imag", "real") if labels and labels[1] == real else ("real", "imag")


def _could_be(name: str, shape: tuple[int, ...], channel: tuple[int, ...]) -> bool:
    if name == "csi":
        return len(shape) >= 3
    if name == "frequency":
        return int(np.prod(shape)) == max(shape, default=1) and max(shape, default=1) in channel
    return len(shape) == 2 and min(shape) in (2, 3) and (not channel or max(shape) in channel)


def _numbers(name: str, array: Any) -> Any:
    if array.dtype.names and len(array.dtype.names) == 2:
        fields = _part_names([field.lower() for field in array.dtype.names])
        parts = dict(zip(fields, (array[field] for field in array.dtype.names), strict=True))
        array = joined({part: parts[part] for part in ("real", "imag")})
    if array.dtype.kind not in "biufc":
        raise ValueError(f"{name} {PLAIN}, but of {array.dtype}")
    if name != "csi" and np.iscomplexobj(array):
        raise ValueError(f"{name} must be real, not complex")
    return array
