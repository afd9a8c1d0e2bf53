"""A CSV with one row per link and frequency, and per snapshot if it is a recording."""

from collections.abc import Mapping, Sequence
from contextlib import suppress
from typing import Any

import numpy as np
from scipy.ndimage import minimum

from ...io.schema import check_size
from ...io.stamps import unwrapped
from .arrays import absolute
from .foreign import refuse_impulse_responses
from .names import NAMES, channel_parts, flag, joined
from .rows import Rows

COLUMNS = [name for name in NAMES if not name.endswith("_position")]
SAME_POSITION = 1e-6  # metres, within which the rows of one node must agree
# What repeats from row to row is parsed once for each distinct combination.
GROUPS = {
    "tx": ("tx", "tx_x", "tx_y", "tx_z", "tx_radio"),
    "rx": ("rx", "rx_x", "rx_y", "rx_z", "rx_radio"),
    "frequency": ("frequency", "wave_speed", "carrier", "spacing"),
    "time": ("time", "packet"),
    "los": ("los",),
}


class Group:
    """Some columns, as their distinct rows and the index of each row among those."""

    def __init__(self, rows: Rows, names: Sequence[str]):
        self.rows, self.names = rows, [name for name in names if name in rows.found]
        self.distinct: dict[tuple[str, ...], int] = {}
        self.lines: list[int] = []
        self.blocks: list[Any] = []

    def add(self, lines: Any, columns: Mapping[str, Sequence[str]]) -> None:
        """Take in a block of rows."""
        keys, known = zip(*(columns[n] for n in self.names), strict=True), len(self.distinct)
        codes = np.array([self.distinct.setdefault(key, len(self.distinct)) for key in keys], "i4")
        distinct, first = np.unique(codes, return_index=True)
        self.lines += lines[first[distinct >= known]].tolist()
        self.blocks.append(codes)

    def text(self, name: str) -> list[str]:
        return [key[self.names.index(name)] for key in self.distinct]

    def numbers(self, name: str) -> Any:
        return self.rows.numbers(name, self.text(name), self.lines)

    def per_row(self, values: Any) -> Any:
        """Spread values of the distinct rows to all rows."""
        return values[np.concatenate(self.blocks)]

    def constant(self, name: str, owner: Any, within: str, tolerance: float = 0.0) -> Any:
        """Return a column's one value for each `owner`, which labels the distinct rows."""
        values = self.numbers(name)
        first = values[np.unique(owner, return_index=True)[1]]
        differs = ~np.isclose(first[owner], values, rtol=0, atol=tolerance)
        if differs.any():
            raise ValueError(
                f"line {self.lines[differs.argmax()]}: {name} differs within one {within}"
            )
        return first


def read(rows: Rows) -> dict[str, Any]:
    """Return the table as our arrays."""
    parts = channel_parts(rows.found, table=True)
    needed = "tx_x", "tx_y", "rx_x", "rx_y", "frequency", *(parts or ("real", "imag"))
    if lacking := [name for name in needed if name not in rows.found]:
        refuse_impulse_responses(rows.titles, lacking if parts else [*lacking, "csi"])
        raise ValueError(
            f"no column named {', '.join(lacking)}; a table needs {', '.join(needed[:5])}, and the "
            "channel with its phase: real and imag, magnitude and phase, or complex numbers in "
            f"csi. Map other names, as in --name {lacking[0]}=YOURS"
        )
    groups = {key: Group(rows, names) for key, names in GROUPS.items() if {*names} & {*rows.found}}
    values, line_numbers, noise = [], [], np.zeros(2)
    for lines, columns in rows.blocks():
        for group in groups.values():
            group.add(lines, columns)
        values.append(joined({name: rows.numbers(name, columns[name], lines) for name in parts}))
        line_numbers.append(lines)
        if "noise_variance" in columns:
            variance = rows.numbers("noise_variance", columns["noise_variance"], lines)
            noise += np.nansum(variance), np.count_nonzero(~np.isnan(variance))
    arrays: dict[str, Any] = {}
    if noise[1]:
        arrays["noise_variance"] = noise[0] / noise[1]
    lines = np.concatenate(line_numbers)
    tx, rx = (_nodes(groups[side], side, arrays) for side in ("tx", "rx"))
    k = _frequencies(groups["frequency"], arrays)
    shape: tuple[int, ...] = tuple(
        len(arrays[n]) for n in ("tx_position", "rx_position", "frequency")
    )
    check_size("csi", shape)
    link = tx * shape[1] + rx
    if "los" in groups:
        _los(groups["los"], link, lines, shape[:2], arrays)
    place = link * shape[2] + k
    # A column of times may merely say when each row of one snapshot was logged.
    if "time" in groups and _repeat(place, shape) is not None:
        for by_packet in (True, False):
            name, times, snapshot = _snapshots(groups["time"], by_packet)
            timed = len(times), *shape
            check_size("csi", timed)
            within = place + groups["time"].per_row(snapshot.astype("i4") * int(np.prod(shape)))
            # Numbers that each sender counts for itself, or that wrap, name no one snapshot.
            if len(groups["time"].names) < 2 or _repeat(within, timed) is None:
                break
        arrays[name], place, shape = times, within, timed
    if (again := _repeat(place, shape)) is not None:
        unused = [t for t in rows.titles if t not in {m.title for m in rows.found.values()}]
        raise ValueError(
            f"line {lines[again]} repeats a link and frequency. If a column counts snapshots, name "
            f"it, as in {flag('packet', [*unused, 'YOURS'][0])}. If a spreadsheet rounded the "
            "frequencies, save them with all their digits"
        )
    csi = np.full(shape, np.nan, complex)
    for start, block in zip(np.cumsum([0, *map(len, values)]), values, strict=False):
        csi.flat[place[start : start + len(block)]] = block
    return arrays | {"csi": csi}


def _snapshots(group: Group, by_packet: bool) -> tuple[str, Any, Any]:
    """Return what orders the snapshots, its values, and the snapshot of each distinct row."""
    name, when = group.names[0], group.numbers(group.names[0])
    when = unwrapped(when) if name == "time" else when
    if by_packet and len(group.names) == 2:
        # The links of one packet may each have their own time. The earliest stands for all.
        packet = np.unique(group.numbers("packet"), return_inverse=True)[1]
        when = minimum(when, packet, np.arange(packet.max() + 1))[packet]
    return name, *np.unique(when, return_inverse=True)


def _repeat(place: Any, shape: tuple[int, ...]) -> int | None:
    """Return the first row whose place an earlier one has taken, if there is one."""
    taken = np.zeros(np.prod(shape), bool)
    taken[place] = True
    if np.count_nonzero(taken) == len(place):
        return None
    first = np.zeros(len(place), bool)
    first[np.unique(place, return_index=True)[1]] = True
    return int(first.argmin())


def _nodes(group: Group, side: str, arrays: dict[str, Any]) -> Any:
    """Add one side's positions to `arrays`, and return each row's node.

    The nodes are in the order of their numbers if they have any, and else as they first appear.
    """
    axes = [name for name in group.names if name[-2:] in ("_x", "_y", "_z")]
    key, numbered = np.stack([group.numbers(name) for name in axes], axis=1), False
    if side in group.names:
        key = np.array([text.strip().lower() for text in group.text(side)])
        with suppress(ValueError):
            key, numbered = key.astype(float), True
    _, first, node = np.unique(key, axis=0, return_index=True, return_inverse=True)
    node = node if numbered else np.argsort(np.argsort(first))[node]
    owner = "transmitter" if side == "tx" else "receiver"
    columns = [group.constant(name, node, owner, SAME_POSITION) for name in axes]
    arrays[f"{side}_position"] = np.stack(columns, axis=1)
    if f"{side}_radio" in group.names:
        arrays[f"{side}_radio"] = group.constant(f"{side}_radio", node, owner)
    return group.per_row(node.astype("i4"))


def _frequencies(group: Group, arrays: dict[str, Any]) -> Any:
    """Add the frequencies to `arrays`, and return the index of each row's."""
    frequency = group.numbers("frequency")
    if "wave_speed" in group.names:
        arrays["wave_speed"] = group.constant("wave_speed", np.zeros(len(frequency), int), "table")
    # Beside absolute frequencies, a carrier may be anything of the user's own.
    extras = {}
    for name in {"carrier", "spacing"} & {*group.names}:
        with suppress(ValueError):
            extras[name] = group.numbers(name)
    for carrier in np.unique(extras.get("carrier", [])):
        own = extras["carrier"] == carrier
        frequency[own] = absolute(
            frequency[own], carrier, extras.get("spacing", 0 * own)[own].max(initial=0)
        )
    arrays["frequency"], k = np.unique(frequency, return_inverse=True)
    return group.per_row(k.astype("i4"))


def _los(
    group: Group, link: Any, lines: Any, shape: tuple[int, ...], arrays: dict[str, Any]
) -> None:
    """Add to `arrays` which links have a direct path, if any row says so."""
    stated = group.per_row(group.numbers("los").astype("f4"))
    said = ~np.isnan(stated)
    if said.any():
        los = arrays["los"] = np.zeros(shape, "f4")
        los.flat[link[said]] = stated[said]
        differs = said & (los.flat[link] != stated)
        if differs.any():
            raise ValueError(f"line {lines[differs][0]}: los differs between the rows of one link")
