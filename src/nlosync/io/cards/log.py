"""The log of one WiFi card, of a kind that csiread reads."""

import io
import struct
import subprocess
import sys
import warnings
from contextlib import suppress
from dataclasses import dataclass
from importlib.util import find_spec
from pathlib import Path
from typing import Any

import numpy as np

from ..stamps import unwrapped
from ..text import NETCDF, ZIP, read_lines
from . import card_reader

CARDS = {"intel": "Intel 5300", "atheros": "Atheros", "nexmon": "Nexmon", "esp32": "ESP32"}
SPACING = 312.5e3  # hertz between the subcarriers of 802.11a, g, n and ac
SEQUENCE = 4096  # after which a frame's sequence number wraps
NARROWEST = 20e6  # hertz; every WiFi channel is a power of two times as wide
SIGNATURE_BYTES = 2**14  # at the start of a file, which show whether it is a log
ONE_PACKET = 1.5  # packets' worth of lost bytes, up to which only the last packet was cut off
# The time that csiread may take. It needs well under a second for each megabyte.
LEAST_SECONDS, BYTES_PER_SECOND = 60, 1e6
_PCAP = b"\xa1\xb2\xc3\xd4", b"\xd4\xc3\xb2\xa1", b"\xa1\xb2\x3c\x4d", b"\x4d\x3c\xb2\xa1"


def kind_of(path: Path) -> str | None:
    """Return the key in `CARDS` that a file's content shows, or None if it is no card's log."""
    with path.open("rb") as file:
        head = file.read(SIGNATURE_BYTES)
    if head.startswith(_PCAP):
        return "nexmon"
    with suppress(struct.error, IndexError):
        # A log may begin with the frame that its first estimate belongs to.
        at = card_reader.intel_record(head, 0) * (head[2] == card_reader.INTEL_FRAME)
        if card_reader.intel_record(head, at) and head[at + 2] == card_reader.INTEL_CSI:
            return "intel"
    if card_reader.atheros_start(head):
        return "atheros"
    # A spreadsheet may have saved it as UTF-16, and an archive may merely hold one.
    text = not head.startswith((*ZIP, *NETCDF, b"\x89HDF", b"MATLAB"))
    return "esp32" if text and b"CSI_DATA," in head.replace(b"\0", b"").replace(b'"', b"") else None


@dataclass(frozen=True)
class Log:
    """The packets that one card has received.

    Attributes:
        kind: the card's key in `CARDS`.
        csi: shape (packet, stream, antenna, subcarrier), with zeros for what a packet lacks.
        tones: the subcarriers' numbers, counted from the carrier.
        time: the seconds from the first packet, on the card's own clock.
        mac: the address of each packet's sender, or "" if the log does not say.
        sequence: each packet's sequence number, if the log has those.
        carrier: in hertz, if the log states it.
    """

    kind: str
    csi: Any
    tones: Any
    time: Any
    mac: Any
    sequence: Any = None
    carrier: float | None = None

    @classmethod
    def of(cls, path: Path, chip: str | None = None) -> "Log":
        """Read a log, and warn of any part that is lost. `chip` is for Nexmon."""
        try:
            fields = _fields(path, chip)
        except ValueError as error:
            raise ValueError(f"{path.name}: {error}") from None
        lost = 1 - fields.pop("whole")
        if lost > 0:
            what = "in its last packet, which"
            if lost * len(fields["time"]) > ONE_PACKET:
                what = f"or damaged, and {lost:.1%} of it"
            warnings.warn(f"{path.name} is cut off {what} is left out", stacklevel=2)
        time = unwrapped(fields.pop("time"))
        fields.setdefault("mac", np.full(len(time), ""))
        return cls(time=time - time[0], **fields)

    def counted(self, rows: Any) -> Any:
        """Return one sender's sequence numbers without their wraps, or None if they do not rise."""
        if self.sequence is None or len(rows) < 2:
            return None
        count = np.unwrap(self.sequence[rows].astype(int), period=SEQUENCE)
        return count if np.mean(np.diff(count) > 0) > 0.5 else None

    def describe(self) -> str:
        """Return what `nlosync info` prints of the log."""
        _, streams, antennas, tones = self.csi.shape
        width = NARROWEST / 1e6 * 2 ** np.ceil(np.log2(np.ptp(self.tones) * SPACING / NARROWEST))
        channel = f"at {self.carrier / 1e6:g} MHz" if self.carrier else "at an unstated carrier"
        lines = [
            f"{CARDS[self.kind]} card: {len(self.time)} packets in {np.ptp(self.time):.4g} s",
            f"antennas: {antennas}; streams: {streams}; subcarriers: {tones}, in {width:g} MHz "
            + channel,
        ]
        for mac in np.unique(self.mac):
            rows = np.flatnonzero(self.mac == mac)
            line = f"sender {mac or 'not named in the log'}: {len(rows)} packets"
            step = np.median(np.diff(self.time[rows])) if len(rows) > 1 else 0
            if step > 0:
                count, span = self.counted(rows), np.ptp(self.time[rows])
                sent = 1 + (round(span / step) if count is None else np.ptp(count))
                rate, lost = (len(rows) - 1) / span, max(1 - len(rows) / sent, 0)
                line += f", {rate:.4g} a second, {lost:.1%} lost"
                line += " by the gaps in time" if count is None else " by the sequence numbers"
            lines.append(line)
        return "\n".join(lines)


def _fields(path: Path, chip: str | None) -> dict[str, Any]:
    """Return what `card_reader` makes of a log, in a process of its own."""
    kind = kind_of(path)
    if not kind:
        raise ValueError(
            "this is no log of an Intel 5300, Atheros, Nexmon or ESP32 card, or it is empty or "
            "compressed"
        )
    if not find_spec("csiread"):
        raise ValueError("the log of a WiFi card takes one more package: pip install csiread")
    data = "".join(read_lines(path)).encode() if kind == "esp32" else path.read_bytes()
    command = [sys.executable, "-P", card_reader.__file__, kind]
    if kind == "nexmon" and chip is not None:
        command.append(str(chip).lower())
    try:
        limit = LEAST_SECONDS + len(data) / BYTES_PER_SECOND
        done = subprocess.run(command, input=data, capture_output=True, timeout=limit, check=True)
    except subprocess.SubprocessError:
        raise ValueError(f"csiread fails on this {CARDS[kind]} log, which is damaged") from None
    with np.load(io.BytesIO(done.stdout)) as stored:
        fields = {name: v if v.ndim else v.item() for name, v in stored.items()}
    if "refusal" in fields:
        raise ValueError(fields["refusal"])
    if not fields["csi"].size:
        raise ValueError("all of its channel estimates are zero")
    return fields | {"kind": kind}
