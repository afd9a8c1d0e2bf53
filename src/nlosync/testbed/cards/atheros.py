"""Logs of the Atheros CSI Tool, which are written in the byte order of the host."""

import re
import struct
from collections.abc import Iterator
from functools import partial
from pathlib import Path

from .records import (
    BLOCK,
    MOST_ANTENNAS,
    Damage,
    Framing,
    Packet,
    both_sides,
    csiread,
    records,
    unrotated,
)

NAME, JITTER = "Atheros", 1e-5  # a cautious guess, as we had no two real logs of one recording
VALUE_BITS = 20
MEGAHERTZ = range(2000, 7200)  # the carriers that a channel can have, in megahertz
WIDTHS = {56: 20, 114: 40}  # megahertz, by the number of subcarriers
REPORTED = {20: both_sides(1, 28), 40: both_sides(2, 58)}
# The size of all that follows it, stamp, length of the estimate, megahertz, subcarriers, antennas,
# streams, and length of the frame.
_HEADER = "HQHH4xBBB4xH"
_HEADER_SIZE = struct.calcsize("<" + _HEADER)


def _size(order: str, data: bytes, at: int) -> int:
    size, _, length, mhz, tones, antennas, streams, frame = struct.unpack_from(
        order + _HEADER, data, at
    )
    shaped = tones in WIDTHS and 0 < antennas <= MOST_ANTENNAS and 0 < streams <= MOST_ANTENNAS
    shaped &= 8 * length >= VALUE_BITS * tones * antennas * streams
    fits = size + 2 == _HEADER_SIZE + length + frame and mhz in MEGAHERTZ
    return size + 2 if fits and (shaped or not length) else 0


def _framing(head: bytes) -> tuple[str, Framing] | None:
    """Return the byte order in which a log's first bytes hold an estimate, and its framing."""
    for order in "<>":
        framing = Framing(partial(_size, order), re.compile(rb"[\x38\x72][\1-\3]{2}"), mark_at=18)
        if framing.next_estimate(head, 0) is not None:
            return order, framing
    return None


def recognises(head: bytes) -> bool:
    """Return whether a file that begins with these bytes is such a log."""
    return _framing(head) is not None


def packets(path: Path, damage: Damage, chip: str | None) -> Iterator[Packet]:
    """Yield the packets that have an estimate."""
    with path.open("rb") as file:
        head = file.read(BLOCK)
    if not (found := _framing(head)):
        return
    order, framing = found
    start = int(bool(framing.size_at(head, 1)))  # one version writes a byte that names the order
    reader = csiread().Atheros(None, MOST_ANTENNAS, MOST_ANTENNAS, 0, max(WIDTHS), if_report=False)
    for record in records(path, framing, damage, start):
        _, stamp, length, mhz, count, antennas, streams, _ = struct.unpack_from(
            order + _HEADER, record
        )
        if not length:
            continue
        reader.pmsg(record[2:], "little" if order == "<" else "big")
        # The tool stores the antenna fastest, and csiread takes that to be the stream.
        csi = reader.csi[0, :count, :antennas, :streams].copy().reshape(count, streams, antennas)
        width = WIDTHS[count]
        csi = unrotated(csi.transpose(1, 2, 0), REPORTED[width], width)
        # At 40 MHz the log gives one of the two channels, and not which.
        channel = 1e6 * mhz if width == 20 else 0.0, width
        packet = Packet(1e-6 * (stamp % 2**32), csi, REPORTED[width], channel)
        yield packet.of_frame(record[_HEADER_SIZE + length :])
