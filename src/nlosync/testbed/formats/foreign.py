"""Files that nlosync does not read, and what to do with each instead."""

import struct
from collections.abc import Iterable
from itertools import islice
from pathlib import Path

from .names import understand
from .text import HEAD_LINES, MOST_BYTES, ZIP, read_lines

EXPORT = (
    "nlosync does not read it. Export its values with that tool's own reader, and save them as "
    "csi, frequency, time and the positions, as docs/formats.md describes"
)
BINARY = (
    "this is a binary file of an unknown kind. nlosync reads .nc, .npz, .mat, HDF5, Touchstone and "
    "CSV files, and the logs of Intel 5300, Atheros, Nexmon and ESP32 cards"
)
# The first words of titles that stand, over delay, where ours stand over frequency.
OVER_DELAY = {"csi": {"cir", "cirs", "impulse", "taps"}, "frequency": {"delay", "delays", "tau"}}
HEAD_BYTES = 400  # bytes at the start of a file that show its kind
CONTROL_SHARE = 0.02  # the limit on control characters; random bytes have five times it, text none
_PACKED = b"\x1f\x8b", *ZIP, b"\xfd7zXZ", b"\x28\xb5\x2f\xfd"
_PICOSCENES = b"\x15\x03\x15\x20"  # the mark of PicoScenes, which follows a frame's length
_PCAPNG = b"\n\r\r\n"
_FEITCSI = struct.Struct("<I42xBB4xI")  # the bytes of the values, antennas, streams, subcarriers


def refuse_foreign(path: Path) -> None:
    """Raise a ValueError that names the tool which wrote a file, if it is one that we know of."""
    with path.open("rb") as file:
        head = file.read(HEAD_BYTES)
    if head[4:8] == _PICOSCENES:
        raise ValueError(f"this is a log of PicoScenes, and {EXPORT}")
    if head.startswith(_PCAPNG):
        raise ValueError("this is a pcapng capture; convert it with editcap -F pcap IN OUT")
    size, antennas, streams, tones = _FEITCSI.unpack_from(head.ljust(_FEITCSI.size, b"\0"))
    if 0 < size == 4 * antennas * streams * tones:
        raise ValueError(f"this is a log of FeitCSI, and {EXPORT}")


def refuse_binary(path: Path) -> None:
    """Raise a ValueError with what to do instead, unless a file is text of a size that we read."""
    with path.open("rb") as file:
        if file.read(HEAD_BYTES).startswith(_PACKED):
            raise ValueError("this is compressed or a workbook; unpack it, or save a table as CSV")
    if path.stat().st_size > MOST_BYTES:
        raise ValueError(f"beyond {MOST_BYTES / 2**20:g} MiB, no text is read; use .npz or .nc")
    text = "".join(islice(read_lines(path, HEAD_BYTES), HEAD_LINES))[:HEAD_BYTES]
    control = sum(ord(letter) < ord(" ") and letter not in "\t\n\r\f\x1b" for letter in text)
    if control > max(CONTROL_SHARE * len(text), 1):
        raise ValueError(BINARY)


def refuse_impulse_responses(titles: Iterable[str], lacking: Iterable[str]) -> None:
    """Raise a ValueError if a file has, in the place of what it is `lacking`, a form over delay."""
    words = {word for name in lacking for word in OVER_DELAY.get(name, ())}
    telling = [t for t in titles if understand(t.rpartition("/")[2])[0].split("_")[0] in words]
    if telling:
        raise ValueError(
            f"with {' and '.join(telling)}, this looks like impulse responses, and nlosync takes "
            "the channel over frequency. Save their Fourier transform along the delays as csi, "
            "and frequency = carrier + np.fft.fftfreq(number of taps, seconds between taps)"
        )
