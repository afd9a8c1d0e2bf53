"""Captures of Nexmon CSI: a pcap file with one record for each core and stream of a frame."""

import re
import struct
from collections.abc import Iterator
from functools import cache, partial
from pathlib import Path
from typing import Any

import numpy as np

from .records import Damage, Framing, Packet, both_sides, csiread, hertz, records, unrotated

NAME, JITTER = "Nexmon", np.inf  # the host may add any delay to a stamp
CHIPS = {  # the chips' names, by the number that the firmware writes into each record
    **dict.fromkeys([0x0001], "4339"),
    **dict.fromkeys([0x0003, 0xDEAD], "4358"),
    **dict.fromkeys([0x0065, 0xA6DC], "43455c0"),
    **dict.fromkeys([0x006A, 0xE834], "4366c0"),
}
FLOATS = {"4358": (9, 5), "4366c0": (12, 6)}  # the bits of each part with its sign, and of exponent
SCALED_TO = 10  # the highest bit of the largest part, once csiread has scaled a record
BANDWIDTH_BITS, BANDWIDTHS = 0x3800, {0x1000: 20, 0x1800: 40, 0x2000: 80}  # a chanspec's MHz
BINS = 64  # frequency bins in 20 MHz
# The subcarriers that a frame of each width fills. The pilots hold no channel.
FILLED = {
    20: np.setdiff1d(both_sides(1, 28), [-21, -7, 7, 21]),
    40: np.setdiff1d(both_sides(2, 58), [-53, -25, -11, 11, 25, 53]),
    80: np.setdiff1d(both_sides(2, 122), [-103, -75, -39, -11, 11, 39, 75, 103]),
}
LEGACY_EDGE = 26  # the highest subcarrier of an 802.11a or g frame
NARROW = {20: both_sides(1, LEGACY_EDGE), 40: both_sides(2, 58)}  # tones of narrower frames
NEAR = 3  # subcarriers, which span a megahertz
EDGE_RATIO = 4  # a ratio of magnitudes that no channel or filter reaches within a megahertz
STATUS_BINS = {20: slice(28, 31), 40: slice(0, 3), 80: slice(0, 3)}  # the newer firmware's own
MASK_RATIO = 100  # a ratio of powers: the standard keeps what spills beside a frame 20 dB down
FAINT_RATIO = 4  # the ratio of powers from which a band that looks like noise is taken to be empty
NOISE_CORRELATION = 1 / 2  # a correlation of adjacent bins that noise reaches once in 10⁵ records
OLD_MARK = b"\x11" * 4  # the newer firmware has two of these bytes
# The first bytes of a pcap file give its byte order and its unit of time.
PCAP = {
    b"\xa1\xb2\xc3\xd4": (">", 1e-6),
    b"\xd4\xc3\xb2\xa1": ("<", 1e-6),
    b"\xa1\xb2\x3c\x4d": (">", 1e-9),
    b"\x4d\x3c\xb2\xa1": ("<", 1e-9),
}
# The place of the source's address and the length of the header, by the link type: Ethernet, and
# the two that `tcpdump -i any` writes.
LINKS = {1: (6, 14), 113: (6, 16), 276: (12, 20)}
_SOURCE = re.compile(b"NEXMON")
_FILE_HEADER, _RECORD_HEADER, _LONGEST_RECORD = 24, 16, 2**18
# After the headers of IP and UDP: mark, sender, sequence, slot, chanspec and chip.
_HEADER = struct.Struct("<28x4s6sH2sHH")


def _size(order: str, data: bytes, at: int) -> int:
    (size,) = struct.unpack_from(order + "8xI", data, at)
    return _RECORD_HEADER + size if 0 < size < _LONGEST_RECORD else 0


def recognises(head: bytes) -> bool:
    """Return whether a file that begins with these bytes is a capture."""
    return head[:4] in PCAP


def packets(path: Path, damage: Damage, chip: str | None) -> Iterator[Packet]:
    """Yield the frames. A record for a core and stream that the frame has begins the next one."""
    parts: dict[tuple[int, int], Packet] = {}
    for slot, part in _parts(path, damage, chip):
        first = next(iter(parts.values()), part)
        same = (part.channel, part.mac, part.sequence) == (first.channel, first.mac, first.sequence)
        if slot in parts or not same:
            yield _frame(parts)
            parts = {}
        parts[slot] = part
    if parts:
        yield _frame(parts)


def _parts(path: Path, damage: Damage, chip: str | None) -> Iterator[tuple[Any, Packet]]:
    """Yield each record's stream and core, and the record as a packet with all bins of the FFT."""
    with path.open("rb") as file:
        head = file.read(_FILE_HEADER).ljust(_FILE_HEADER, b"\0")
    order, unit = PCAP[head[:4]]
    if (link := struct.unpack(order + "20xI", head)[0]) not in LINKS:
        raise ValueError(f"its link type {link} is not read; capture with tcpdump -i wlan0")
    source_at, ip_at = (_RECORD_HEADER + place for place in LINKS[link])
    framing, values_at = Framing(partial(_size, order), _SOURCE, source_at), ip_at + _HEADER.size
    for record in records(path, framing, damage, _FILE_HEADER):
        if not framing.mark.match(record, source_at) or len(record) < values_at:
            continue
        mark, mac, control, slot, spec, version = _HEADER.unpack_from(record, ip_at)
        chip = chip or CHIPS.get(version, "")
        if chip not in CHIPS.values():
            chips = ", ".join(sorted({*CHIPS.values()}))
            raise ValueError(f"say which chip wrote this log, with --chip {chips}")
        width = BANDWIDTHS.get(spec & BANDWIDTH_BITS, 0)
        if not width or len(record) < values_at + 4 * BINS * width // 20:
            damage.gaps.append(len(record))
            continue
        words = np.frombuffer(record, "<u4", BINS * width // 20, values_at).copy()
        bins = _unpacked(words, chip, width, newer=mark != OLD_MARK)
        seconds, fraction = struct.unpack_from(order + "II", record)
        channel, place = (hertz(spec & 0xFF), width), slot[0] | slot[1]
        packet = Packet(seconds + unit * fraction, bins, (), channel, mac.hex(":"), control >> 4)
        yield (place >> 3 & 7, place & 7), packet


@cache
def _reader(chip: str, width: int) -> Any:
    return csiread().Nexmon(None, chip, width, False)


def _unpacked(words: Any, chip: str, width: int, newer: bool) -> Any:
    """Return a record's values in FFT order.

    csiread overflows on the newer firmware's floats unless it scales each record, as it does for
    the older firmware. So it is told that the record is old, and the scale is then put back.
    """
    if newer:
        words[STATUS_BINS[width]] = 0
    reader = _reader(chip, width)
    reader.pmsg(OLD_MARK + bytes(14) + words.tobytes())
    shift = _highest_bit(words, *FLOATS[chip]) - SCALED_TO if newer and chip in FLOATS else 0
    return reader.csi[0] * 2.0**shift


def _highest_bit(words: Any, part_bits: int, exponent_bits: int) -> int:
    """Return the binary logarithm of the largest real or imaginary part, rounded down."""
    words, half = words.astype(np.int64), 2 ** (exponent_bits - 1)
    exponent = (words + half) % (2 * half) - half
    size = (words >> exponent_bits | words >> exponent_bits + part_bits) % 2 ** (part_bits - 1)
    return int(np.frexp((size * 2.0**exponent).max())[1]) - 1


def _frame(parts: dict[tuple[int, int], Packet]) -> Packet:
    """Return one packet from a frame's records, on the subcarriers that the frame has filled."""
    first = next(iter(parts.values()))
    captured = first.channel[1]
    bins = np.zeros((*np.max([*parts], axis=0) + 1, len(first.csi)), complex)
    for slot, part in parts.items():
        bins[slot] = part.csi
    middle, width = _band(bins)
    tones = FILLED[captured]
    if width < captured:
        tones = np.intersect1d(tones, np.add(middle, NARROW[width]))
    tones = tones[bins[..., tones].any((0, 1))]
    # A legacy frame may be sent on several channels at once, and leaves gaps between those.
    from_a_centre = np.abs((tones - middle + BINS * width // 40) % BINS - BINS // 2)
    in_a_gap = (from_a_centre == 0) | (from_a_centre > LEGACY_EDGE)
    if _is_legacy(bins, tones[in_a_gap], tones[~in_a_gap]):
        tones = tones[~in_a_gap]
    csi = unrotated(bins[..., tones], tones - middle, width)
    return first._replace(csi=csi, tones=tuple(tones.tolist()))


def _band(bins: Any) -> tuple[int, int]:
    """Return the middle subcarrier of a frame and its megahertz, which may be less than captured.

    The bins beside a narrow frame hold noise, which is faint, and unlike from one bin to the next.
    """
    bands = np.fft.fftshift(bins, -1).reshape(-1, bins.shape[-1] // BINS, BINS)
    inner = bands[..., BINS // 2 - LEGACY_EDGE : BINS // 2 + LEGACY_EDGE + 1]
    power = np.median((np.abs(inner) ** 2).sum(0), axis=1)
    steps = np.sign(inner[..., 1:] * inner[..., :-1].conj())
    alike = np.abs(steps.sum(2)).sum(0) > NOISE_CORRELATION * np.abs(steps).sum((0, 2))
    filled = np.flatnonzero(power * np.where(alike, MASK_RATIO, FAINT_RATIO) >= power.max())
    # A frame fills one, two or four bands, and begins at a multiple of its width.
    count = next(n for n in (1, 2, 4) if filled[0] // n == filled[-1] // n)
    lowest = filled[0] // count * count
    return int(BINS * lowest + (BINS * count - bins.shape[-1]) // 2), 20 * count


def _is_legacy(bins: Any, gaps: Any, others: Any) -> bool:
    """Return whether the subcarriers in these gaps are no continuation of the others."""
    size, beside = np.abs(bins).sum((0, 1)), np.abs(others[:, None] - gaps) <= NEAR
    if not beside.any():
        return False
    edge, inner = np.median(size[gaps]), np.median(size[others[beside.any(1)]])
    return not inner / EDGE_RATIO <= edge <= inner * EDGE_RATIO
