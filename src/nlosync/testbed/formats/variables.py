"""Which of a file's variables are ours, and their values in SI units."""

import re
import warnings
from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from ...io.schema import NEEDED
from ...io.stamps import seconds
from .entry import PLAIN, Entry
from .foreign import refuse_impulse_responses
from .names import (
    COORDINATES,
    NAMES,
    UNITS,
    Match,
    channel_parts,
    flag,
    in_si,
    joined,
    match,
    spellings,
    understand,
    unit_of,
)

IMAGINARY = re.compile(r"i|j|q|im|imag|imaginary")
SCALARS = "carrier", "spacing", "wave_speed", "noise_variance"  # these may be attributes
MOST_REMARKS = 100  # texts of a variable `units` that are read


class Variables:
    """The variables of one file or Dataset, matched to our names."""

    def __init__(self, entries: Mapping[str, Entry], names: Mapping[str, str]):
        self.entries, names = entries, {k: self._path(v, entries) for k, v in names.items()}
        self.visible = self._beside_the_channel(names)
        self.found = match(self.visible, names, "variable", [n for n in NAMES if len(n) > 2])
        self.parts = channel_parts(self.found)

    @staticmethod
    def _path(theirs: str, entries: Mapping[str, Entry]) -> str:
        """Return the path that a user means, who may write dots, and may leave the struct out."""
        path = theirs if theirs in entries else theirs.replace(".", "/").strip("/")
        ends = [name for name in entries if name.endswith("/" + path)]
        return ends[0] if len(ends) == 1 and path not in entries else path

    def _beside_the_channel(self, names: Mapping[str, str]) -> dict[str, str]:
        """Return by title the paths that are mapped, or in the channel's group or above it."""
        channel = {s for name in ("csi", "real", "magnitude") for s in spellings(name)}
        holders = [v for k, v in names.items() if v and understand(k)[0] in channel]
        by_hand = bool(holders)
        for wanted in ({"csi"}, channel):
            holders = holders or [p for p in self.entries if understand(_leaf(p))[0] in wanted]
        groups = sorted({path.removesuffix(_leaf(path)) for path in holders}, key=len)
        if len(groups) > 1 and groups[0].count("/") == groups[1].count("/"):
            raise ValueError(f"{', '.join(holders)} all hold a channel; --name csi=… picks one")
        visible = {path: path for path in self.entries if path in names.values()}
        # Once the channel is mapped by hand, the top level goes first; else its own group does.
        for path in sorted(self.entries, key=lambda path: path.count("/"), reverse=not by_hand):
            if not groups or groups[0].startswith(path.removesuffix(_leaf(path))):
                visible.setdefault(_leaf(path) if groups else path, path)
        # The geometry may stand in one group of its own, and the settings beside it then count too.
        for name in ("tx_position", "rx_position", "frequency"):
            there = any(understand(title)[0] in spellings(name) for title in visible)
            if not there and (path := self._path(name, self.entries)) in self.entries:
                beside = (p for p in self.entries if p == path.removesuffix(name) + _leaf(p))
                visible = {_leaf(p): p for p in beside} | visible
        return visible

    def entry(self, name: str) -> Entry:
        """Return the variable that stands for our name."""
        return self.entries[self.visible[self.found[name].title]]

    def unit(self, name: str) -> str:
        """Return the unit that a variable's attributes or its title state, or ""."""
        attrs = {str(key).lower(): value for key, value in self.entry(name).attrs.items()}
        stated = unit_of(str(attrs.get("units", attrs.get("unit", ""))))
        if stated and self.found[name].unit not in ("", stated):
            raise ValueError(f"{name} is said to be in {self.found[name].unit} and in {stated}")
        if unit := stated or self.found[name].unit:
            return unit
        remark = _text(self.entries.get("units", Entry()))
        for word in re.findall(r"\b(?!in\b)\w\w+", remark):
            if UNITS.get(name, {}).get(unit_of(word), 1) != 1:
                warnings.warn(
                    f"the remark {remark!r} on units is ignored; if {name} is in {word}, say "
                    + flag(f"{name}_{word}", self.found[name].title),
                    stacklevel=2,
                )
        return ""

    def values(self, name: str, rows: Mapping[int, slice] | None = None) -> Any:
        """Read the variable that stands for our name, in SI units."""
        entry = self.entry(name)
        values = entry.values(name, rows)
        if name == "time" and values.dtype.kind in "Mm":
            return seconds(values)
        values = _numbers(name, values)
        if entry.stacked and name not in ("time", *self.parts):
            if not np.array_equal(values, values[:1].repeat(len(values), 0), equal_nan=True):
                raise ValueError(f"{name} differs between the elements; save one of them")
            values = values[0]
        return in_si(name, values, self.unit(name))

    def lacking(self) -> list[str]:
        """Return the names that a measurement needs, and that no variable stands for."""
        there = {*self.found, *["csi"] * bool(self.parts)}
        there |= {f"{s}_position" for s in ("tx", "rx") if {f"{s}_x", f"{s}_y"} <= there}
        return [name for name in NEEDED if name not in there]

    def guesses(self) -> list[str]:
        """Suggest flags that would supply what is lacking, from the unused variables' shapes."""
        used = {self.visible[m.title] for m in self.found.values()}
        free = {p: e for p, e in self.entries.items() if p not in used and not e.fault}
        free = {p: e for p, e in free.items() if e.dtype.kind in "iufcV"}
        flags, sizes = [], self.entry(self.parts[0]).shape if self.parts else ()
        for name in self.lacking():
            fits = [path for path, entry in free.items() if _could_be(name, entry.shape, sizes)]
            fits.sort(key=lambda path: (name[:2] not in path.lower(), free[path].dtype.kind != "c"))
            flags.append(flag(name, fits[0] if fits else "YOURS"))
            if fits:
                shape = free.pop(fits[0]).shape
                sizes = shape if name == "csi" else sizes
        return flags

    def check(self) -> None:
        """Raise a ValueError with a suggestion if something is lacking."""
        if lacking := self.lacking():
            refuse_impulse_responses(self.entries, lacking)
            raise ValueError(
                f"no variable named {', '.join(lacking)}; "
                f"found {', '.join(self.entries) or 'none'}. "
                f"Map other names, as in {' '.join(self.guesses())}, or names={{'{lacking[0]}': …}}"
            )

    def used(self) -> dict[str, Match]:
        """Return by path the name that each variable is read as, and its unit."""
        idle = {"packet", "csi", "real", "imag", "magnitude", "phase"} - {*self.parts}
        idle |= {f"{s}_{a}" for s in ("tx", "rx") for a in "xy" if f"{s}_position" in self.found}
        names = [name for name in self.found if name not in idle]
        return {self.visible[self.found[n].title]: Match(n, self.unit(n)) for n in names}


def with_attributes(entries: dict[str, Entry], attrs: Mapping[Any, Any]) -> dict[str, Entry]:
    """Add the scalars that may be attributes, and the units that `save` writes as text."""
    if "units" in attrs:
        entries = {"units": Entry.of(attrs["units"]), **entries}
    text = _text(entries.get("units", Entry()))
    units = dict(re.findall(r"(\w+): ([^,;']+)", text))
    for path, entry in entries.items():
        if path.startswith("units/") and entry.dtype.kind == "U" and np.prod(entry.shape) == 1:
            units[_leaf(path)] = entry.values(path).item()
    if unit_of(text) in UNITS["x"]:
        units = dict.fromkeys(["tx_position", "rx_position", *COORDINATES], text) | units
    found = _scalars(attrs) | entries
    for path, entry in entries.items():
        if understand(_leaf(path))[0] == "csi":
            found = _scalars(entry.attrs) | found
    return {
        k: replace(e, attrs={"units": units[k], **e.attrs}) if k in units else e
        for k, e in found.items()
    }


def _scalars(attrs: Mapping[Any, Any]) -> dict[str, Entry]:
    known = {spelling for name in SCALARS for spelling in spellings(name)}
    return {k: Entry.of(value) for k, value in attrs.items() if understand(str(k))[0] in known}


def _text(entry: Entry) -> str:
    if entry.fault or entry.dtype.kind not in "SU":
        return ""
    return ", ".join(entry.values("units").astype(str).ravel()[:MOST_REMARKS])


def _leaf(path: str) -> str:
    return path.rpartition("/")[2]


def from_parts(first: Any, second: Any, labels: list[str]) -> Any:
    """Return complex values from two parts. Labels such as I and Q, or r and i, say their order."""
    real = "i" if "q" in labels else next((x for x in labels if x.startswith("r")), None)
    if labels and (real not in labels or not IMAGINARY.fullmatch(labels[labels[0] == real])):
        raise ValueError(f"the parts of csi are labelled {', '.join(labels)}, not real and imag")
    if labels and labels[1] == real:
        first, second = second, first
    return joined({"real": first, "imag": second})


def _could_be(name: str, shape: tuple[int, ...], channel: tuple[int, ...]) -> bool:
    """Return whether an array of this shape could be `name`, beside a channel of that shape."""
    if name == "csi":
        return len(shape) >= 3
    if name == "frequency":
        return int(np.prod(shape)) == max(shape, default=1) and max(shape, default=1) in channel
    return len(shape) == 2 and min(shape) in (2, 3) and (not channel or max(shape) in channel)


def _numbers(name: str, array: Any) -> Any:
    """Return an array as plain numbers. Records of two fields become complex."""
    if array.dtype.names and len(array.dtype.names) == 2:
        first, second = array.dtype.names
        array = from_parts(array[first], array[second], [first.lower(), second.lower()])
    if array.dtype.kind not in "biufc":
        raise ValueError(f"{name} {PLAIN}, but of {array.dtype}; --name {name}= would ignore it")
    if name != "csi" and np.iscomplexobj(array):
        raise ValueError(f"{name} must be real, not complex")
    return array
