"""Logs of the ESP32 CSI Tool and of Espressif's esp-csi: text, with a line for each packet."""

import csv
import re
from collections.abc import Iterator
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from ..formats.text import read_lines
from .records import BLOCK, Damage, Packet, both_sides, hertz, unrotated

NAME, JITTER = "ESP32", 1e-4  # a cautious guess, as we had no two real logs of one recording
LEGACY_VALUES = 128  # values of the legacy training field, which come first; some builds stop there
LARGEST_SIZE = 182  # the limit on the magnitude of a value whose two parts are bytes
# A line up to its third cell, the sender's address. The group is the delimiter.
_START = r'CSI_DATA"? *([,;\t| ])[^\n]{0,40}?\1[ "]*\w\w(?:[:-]\w\w){5}'
_GROUPED = re.compile(r"-?\d{1,3}(\W\d{3})+")


class _Line(NamedTuple):
    """The place of each cell that is used, or None if the line lacks it."""

    channel: int
    secondary: int | None
    stamp: int
    length: int
    first_word: int | None


class _Field(NamedTuple):
    """A training field: its number of bins, the bin of the carrier, and its subcarriers."""

    bins: int
    middle: int
    tones: tuple[int, ...]
    width: int = 20

    def places(self) -> Any:
        """Return the bin of each subcarrier."""
        return np.add(self.tones, self.middle) % self.bins


LINES = {  # the layouts of a line, by the number of cells before the values
    25: _Line(16, 17, 18, 24, None),  # the ESP32 CSI Tool
    24: _Line(16, 17, 18, 22, 23),  # esp-csi
    14: _Line(8, None, 9, 12, 13),  # esp-csi on the C5 and the C6
}
IN_FFT_ORDER, RISING = _Field(64, 0, both_sides(1, 26)), _Field(64, 32, both_sides(1, 26))
NEWER_FIELDS = {  # the fields of the C5 and C6 that a line with so many values may begin with
    106: [_Field(53, 26, both_sides(1, 26))],
    **dict.fromkeys([114, 228], [_Field(57, 28, both_sides(1, 26))]),
    128: [RISING, IN_FFT_ORDER],
    **dict.fromkeys([234, 468], [_Field(117, 58, both_sides(2, 58), 40)]),
    256: [_Field(128, 64, both_sides(2, 58), 40), RISING, IN_FFT_ORDER],
}


def recognises(head: bytes) -> bool:
    """Return whether a file that begins with these bytes is such a log, in any encoding."""
    return re.search(_START.encode(), head.replace(b"\0", b"")) is not None


def packets(path: Path, damage: Damage, chip: str | None) -> Iterator[Packet]:
    """Yield the packets. Other lines, such as a header or the text of a boot, are passed over."""
    fault, read = "", False
    for line in read_lines(path, sample=BLOCK):
        if "CSI_DATA" not in line or re.search(r"\Wrssi\W", line):
            continue
        try:
            packet = _packet(line[line.rindex("CSI_DATA") :])
        except ValueError as error:
            fault = fault or str(error)
            damage.gaps.append(len(line))
            damage.at_end = True
        else:
            damage.add(len(line), whole=True)
            read = True
            yield packet
    if not read:
        raise ValueError(f"no line of this ESP32 log can be used; in the first, {fault}")


def _packet(text: str) -> Packet:
    start, parts = re.match(_START, text), re.fullmatch(r"([^\[]*)\[([^\]]*)\].*", text, re.DOTALL)
    if not start or not parts:
        raise ValueError("the sender or the values are cut off")
    before = parts[1].removeprefix("CSI_DATA").removeprefix('"').rstrip('" ,;\t|')
    cells = next(csv.reader(["CSI_DATA" + before], delimiter=start[1], skipinitialspace=True))
    if len(cells) not in LINES:
        raise ValueError(
            f"{len(cells)} cells come before the values; only the lines of the ESP32 CSI Tool and "
            "of esp-csi's get-started examples are read, and not those of its radar example"
        )
    line = LINES[len(cells)]
    values = _values(parts[2], _whole(cells[line.length], "len"))
    bins = values[1::2] + 1j * values[::2]
    if line.first_word is None or _whole(cells[line.first_word], "first_word"):
        bins[:2] = 0  # the hardware may have overwritten the first four bytes

    if line.secondary is None:
        field = _field(bins, NEWER_FIELDS.get(len(values), []))
    else:
        secondary = _whole(cells[line.secondary], "secondary_channel")
        field = _field(bins, [RISING if secondary else IN_FFT_ORDER])
    csi = unrotated(bins[field.places()], field.tones, field.width)
    # At 40 MHz the line gives one of the two channels, and not which.
    carrier = hertz(_whole(cells[line.channel], "channel")) if field.width == 20 else 0.0
    stamp = 1e-6 * (_whole(cells[line.stamp], "time stamp") % 2**32)
    mac = cells[2].strip().lower().replace("-", ":")
    return Packet(stamp, csi[None, None], field.tones, (carrier, field.width), mac)


def _whole(cell: str, name: str) -> int:
    """Return a whole number, into which a spreadsheet may have put thousands separators."""
    cell = re.sub(r"[.,]0{1,2}$", "", cell.strip())
    try:
        return int(re.sub(r"(?<=\d)\W", "", cell) if _GROUPED.fullmatch(cell) else cell)
    except ValueError:
        raise ValueError(f"the {name} {cell!r} is no whole number; use the original log") from None


def _values(text: str, length: int) -> Any:
    """Return the numbers between a line's brackets, of which it says that there are `length`."""
    try:
        values = np.array(re.findall(r'[^\s,;|"]+', text), float)
    except ValueError:
        raise ValueError("the values are not all numbers") from None
    unsigned = values.min(initial=0) >= 0
    if 2 * len(values) == length:
        sizes = unsigned and values.max(initial=0) < LARGEST_SIZE
        if sizes or np.all(np.abs(values) < 2 * np.pi):
            raise ValueError(
                f"there are {len(values)} values where len says {length}, so they are only "
                "amplitudes or only phases; build the tool to print the raw values"
            )
    if len(values) not in (length, LEGACY_VALUES) or len(values) % 2 or (values % 1 != 0).any():
        raise ValueError(f"there are {len(values)} values where len says {length}")
    return (values + 128) % 256 - 128 if unsigned else values  # early builds print no signs


def _field(bins: Any, fields: list[_Field]) -> _Field:
    """Return the first field whose unused bins are empty, or else the first of all.

    The length of a line does not tell the kind of frame, nor in which order its bins come.
    """
    fields = [field for field in fields if field.bins <= len(bins)]
    # The C5 can pack each part into two bytes, of which the higher has four bits.
    packed = len(bins) == NEWER_FIELDS[106][0].bins and np.all(np.abs(bins.real - 4) <= 12)
    if not fields or packed:
        raise ValueError(
            f"the {2 * len(bins)} values are of a kind of frame that is not read; send 802.11n"
        )
    for field in fields:
        edge = field.bins // 2 - 1 + field.middle
        if not bins[[edge % field.bins, (edge + 2) % field.bins, field.middle]].any():
            return field
    return fields[0]
