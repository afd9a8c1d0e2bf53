"""Logs of the Linux 802.11n CSI Tool, for the Intel 5300."""

import re
import struct
from collections.abc import Iterator
from pathlib import Path
from typing import Any

from .records import MOST_ANTENNAS, Damage, Framing, Packet, csiread, records, unrotated

NAME, JITTER = "Intel 5300", 0.5e-6  # real stamps are off by their rounding alone
ESTIMATE, FRAME = 0xBB, 0xC1  # the codes of two kinds of record
WIDE_BIT = 0x800  # the bit of the rate that marks 40 MHz
# The subcarriers that 802.11n reports, in groups of two at 20 MHz and of four at 40 MHz.
GROUPED = {20: (*range(-28, -1, 2), *range(-1, 28, 2), 28), 40: (*range(-58, 59, 4),)}
_START = struct.Struct(">HB")  # the size of all that follows it, and the code
_ESTIMATE = struct.Struct("<3xI4xBB5xBHH")  # stamp, antennas, streams, their order, length, rate


def _size(data: bytes, at: int) -> int:
    size, code = _START.unpack_from(data, at)
    if code != ESTIMATE:
        return size + 2 if size and code else 0
    _, antennas, streams, order, length, _ = _ESTIMATE.unpack_from(data, at)
    fits = 0 < antennas <= MOST_ANTENNAS and 0 < streams <= MOST_ANTENNAS
    fits &= length == 60 * antennas * streams + 12 and size + 2 == _ESTIMATE.size + length
    # Two bits name the antenna of each of the card's chains.
    fits = fits and all(order >> 2 * chain & 3 < MOST_ANTENNAS for chain in range(antennas))
    return size + 2 if fits else 0


FRAMING = Framing(_size, re.compile(rb"\xbb.{8}[\1-\3]{2}", re.DOTALL), mark_at=2)


def recognises(head: bytes) -> bool:
    """Return whether a file that begins with these bytes is such a log."""
    return FRAMING.next_estimate(head, 0) is not None


def packets(path: Path, damage: Damage, chip: str | None) -> Iterator[Packet]:
    """Yield the packets. Some logs hold each one's frame too, before its estimate or after it."""
    reader = csiread().Intel(None, MOST_ANTENNAS, MOST_ANTENNAS, if_report=False)
    packet, frame, frames_lead = None, b"", False
    for record in records(path, FRAMING, damage):
        if record[2] == FRAME:
            frames_lead |= packet is None
            if packet is None or frames_lead:
                frame = record[3:]
            else:
                packet = packet.of_frame(record[3:])
        elif record[2] == ESTIMATE:
            if packet is not None:
                yield packet
            packet, frame = _unpacked(reader, record).of_frame(frame), b""
    if packet is not None:
        yield packet


def _unpacked(reader: Any, record: bytes) -> Packet:
    microseconds, *_, rate = _ESTIMATE.unpack_from(record)
    width = 40 if rate & WIDE_BIT else 20
    reader.pmsg(record[2:])
    csi = unrotated(reader.csi[0].T.copy(), GROUPED[width], width)
    reader.csi.fill(0)  # csiread leaves the values of antennas that the next packet lacks
    return Packet(1e-6 * microseconds, csi, GROUPED[width], (0.0, width))
