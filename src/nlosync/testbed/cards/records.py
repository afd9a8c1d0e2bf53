"""What the readers of all cards share: a packet, and the walk through a log that may be damaged."""

import re
import struct
from collections.abc import Callable, Iterator
from contextlib import suppress
from dataclasses import dataclass, field
from importlib import import_module
from importlib.util import find_spec
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

BLOCK = 2**20  # bytes that are read at once, which is more than any record has
HEADER_BYTES = 128  # more than any header of a record has
MOST_ANTENNAS = 3  # the most antennas, and streams, of an Intel or an Atheros card
FRAME_HEADER = 24  # bytes of an 802.11 frame, up to its sequence number
UNNUMBERED = -1  # the sequence number of a packet that has none


class Packet(NamedTuple):
    """One frame, as a card has received it.

    Attributes:
        stamp: the time of arrival in seconds, on the card's own clock.
        csi: the channel estimate, shape (stream, antenna, subcarrier), with zeros for what the
            packet lacks.
        tones: the subcarriers' numbers, counted from the carrier.
        channel: its carrier in hertz, or 0 if the log does not say, and its width in megahertz.
        mac: the address of its sender, if the log has that.
        sequence: its sequence number, if the log has that.
    """

    stamp: float
    csi: Any
    tones: tuple[int, ...]
    channel: tuple[float, int]
    mac: str = ""
    sequence: int = UNNUMBERED

    def of_frame(self, frame: bytes) -> "Packet":
        """Return the packet with the sender and the sequence number in an 802.11 frame's header."""
        if len(frame) < FRAME_HEADER:
            return self
        mac, control = struct.unpack_from("<10x6s6xH", frame)
        return self._replace(mac=mac.hex(":"), sequence=control >> 4)


@dataclass
class Damage:
    """How much of a log could be read.

    Attributes:
        whole: the bytes in whole records.
        gaps: the bytes in each stretch that holds none.
        at_end: whether the last bytes so far were such a stretch.
    """

    whole: int = 0
    gaps: list[int] = field(default_factory=list)
    at_end: bool = False

    def add(self, size: int, whole: bool) -> None:
        """Count the next bytes of the log."""
        if whole:
            self.whole += size
        elif self.at_end:
            self.gaps[-1] += size
        else:
            self.gaps.append(size)
        self.at_end = not whole

    def lost(self, packets: int) -> int:
        """Return about how many packets the gaps held, if the whole records held `packets`."""
        return sum(max(round(gap * packets / self.whole), 1) for gap in self.gaps)


class Framing(NamedTuple):
    """How a tool lays its records end to end.

    Attributes:
        size: gives the bytes of the record of any kind that begins at a place, or 0 if none does.
        mark: a pattern that the record of every estimate has.
        mark_at: the place of that pattern in the record.
    """

    size: Callable[[bytes, int], int]
    mark: re.Pattern[bytes]
    mark_at: int

    def size_at(self, data: bytes, at: int) -> int:
        """Return `size`, or 0 where the data end within a header."""
        with suppress(struct.error):
            return self.size(data, at)
        return 0

    def next_estimate(self, data: bytes, at: int) -> int | None:
        """Return the first place from `at` on where an estimate's record begins."""
        while found := self.mark.search(data, at + self.mark_at):
            at = found.start() - self.mark_at
            if self.size_at(data, at):
                return at
            at += 1
        return None


def records(path: Path, framing: Framing, damage: Damage, start: int = 0) -> Iterator[bytes]:
    """Yield the whole records of a log. After damage, go on from the next estimate.

    A record is whole if it ends before the next estimate begins. This check also keeps csiread,
    which checks no length itself, within the bytes that it is given.
    """
    with path.open("rb") as file:
        file.seek(start)
        data, at, following, more = b"", 0, 0, True
        while more or at < len(data):
            if more and len(data) - at < BLOCK:
                block = file.read(BLOCK)
                data, at, following, more = data[at:] + block, 0, 0, bool(block)
                continue
            if following <= at:
                # The last bytes may be the start of a header that the next block completes.
                following = framing.next_estimate(data, at + 1) or len(data) - more * HEADER_BYTES
            size = framing.size_at(data, at)
            whole = 0 < size <= following - at
            if whole:
                yield data[at : at + size]
            size = size if whole else following - at
            damage.add(size, whole)
            at += size


def csiread() -> Any:
    """Return the package that unpacks the estimates, which is an optional dependency."""
    if not find_spec("csiread"):
        raise ValueError("the log of a WiFi card takes one more package: pip install csiread")
    return import_module("csiread")


def hertz(channel: int) -> float:
    """Return the centre frequency of the WiFi channel with this number."""
    return 1e6 * (2484 if channel == 14 else (2407 if channel < 14 else 5000) + 5 * channel)


def both_sides(lowest: int, highest: int) -> tuple[int, ...]:
    """Return the subcarriers from `lowest` to `highest`, below the carrier and above it."""
    return (*range(-highest, 1 - lowest), *range(lowest, highest + 1))


def unrotated(csi: Any, tones: Any, width: int) -> Any:
    """Undo the turn that the sender of a wide frame gives to some subcarriers, along the last axis.

    The standard's tone rotation lowers the peak power, and the cards leave it in their estimates.
    """
    if width == 40:
        return csi * np.where(np.greater(tones, 0), -1j, 1)
    if width == 80:
        return csi * np.where(np.less(tones, -64), 1, -1)
    return csi
