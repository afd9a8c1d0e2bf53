"""Runs csiread on one log: card_reader.py KIND [CHIP] < LOG > NPZ.

This is a program of its own, because csiread's compiled code can crash on a damaged file. It
imports nothing of nlosync, so that it starts quickly. Each kind gives `csi` as (packet, stream,
antenna, subcarrier), the subcarriers' numbers, and each packet's time, sender and sequence number.
`whole` is the share of the log that is in whole packets. The bare numbers in this file are offsets,
sizes and codes of each tool's record layout.
"""

import struct
import sys
import tempfile
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path
from typing import Any

import numpy as np

Fields = dict[str, Any]
CHIPS = {  # by the number that Nexmon's firmware writes into each packet
    **dict.fromkeys([0x0001], "4339"),
    **dict.fromkeys([0x0003, 0xDEAD], "4358"),
    **dict.fromkeys([0x0065, 0xA6DC], "43455c0"),
    **dict.fromkeys([0x006A, 0xE834], "4366c0"),
}
INTEL_CSI, INTEL_FRAME = 0xBB, 0xC1  # the codes of an estimate's record, and of its frame's


class Refusal(Exception):
    """The reason why a log cannot be read, which goes to the user."""


def intel_record(data: bytes, at: int) -> int:
    """Return the size of the Intel record that begins at the byte `at`, or 0 if none does."""
    size, code = struct.unpack_from(">HB", data, at)
    if code != INTEL_CSI:
        return (size + 2) * (code == INTEL_FRAME and size > 24)
    antennas, streams, order = data[at + 11], data[at + 12], data[at + 18]
    fits = 0 < antennas < 4 and 0 < streams < 4 and size == 33 + 60 * antennas * streams
    return (size + 2) * (fits and all(order >> 2 * k & 3 < 3 for k in range(antennas)))


def atheros_record(data: bytes, at: int, order: str) -> int:
    """Return the size of the Atheros record that begins at the byte `at`, or 0 if none does."""
    size, _, length, mhz, tones, antennas, streams, payload = struct.unpack_from(
        order + "HQHH4xBBB4xH", data, at
    )
    shaped = tones in (56, 114) and max(antennas, streams) < 4 and length < 4096
    fits = size == 25 + length + payload and 2000 < mhz < 7200 and payload < 4096
    return (size + 2) * (fits and (shaped or not length))


def atheros_start(data: bytes) -> tuple[int, str] | None:
    """Return the first record's place and the byte order. One version writes a byte before it."""
    forms = ((at, order) for at in (0, 1) for order in "<>" if len(data) > 28)
    return next((form for form in forms if atheros_record(data, *form)), None)


def pcap_record(data: bytes, at: int) -> int:
    """Return the size of the pcap record that begins at the byte `at`, or 0 if none does."""
    (size,) = struct.unpack_from((">" if data[0] == 0xA1 else "<") + "8xI", data, at)
    return (size + 16) * (size < 2**18)


def records(
    data: bytes, at: int, size_of: Callable[[bytes, int], int]
) -> tuple[list[bytes], float]:
    """Return the whole records, and their share of the log. csiread checks no length itself."""
    found = []
    try:
        while (size := size_of(data, at)) and at + size <= len(data):
            found.append(data[at : at + size])
            at += size
    except (struct.error, IndexError):
        pass
    return found, at / len(data)


def parsed(make: Callable[[str], Any], parts: list[bytes], *options: str) -> Any:
    """Return csiread's reading of these records, which it takes only from a file."""
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder, "log")
        path.write_bytes(b"".join(parts))
        log = make(str(path))
        log.read(*options)
    if not log.count:
        raise Refusal("it holds no whole packet with a channel estimate")
    return log


def usual(values: Any) -> Any:
    """Return the commonest value."""
    distinct, counts = np.unique(values, return_counts=True)
    return distinct[counts.argmax()]


def senders(octets: Any) -> Any:
    """Return addresses as text, from rows of six bytes."""
    return np.array([bytes(row).hex(":") for row in np.asarray(octets, np.uint8)])


def hertz(channel: int) -> float:
    """Return the centre frequency of a WiFi channel."""
    return 1e6 * (2484 if channel == 14 else (2407 if channel < 14 else 5000) + 5 * int(channel))


def intel(csiread: Any, data: bytes) -> Fields:
    found, whole = records(data, 0, intel_record)
    # Of a frame only the header is needed, and a long one would overrun csiread's buffer.
    found = [r if r[2] == INTEL_CSI else b"\0\x19" + r[2:27] for r in found]
    log = parsed(lambda path: csiread.Intel(path, 3, 3, if_report=False, bufsize=len(found)), found)
    wide = log.rate & 0x800 > 0
    fields = dict(csi=log.csi.transpose(0, 3, 2, 1), time=log.timestamp_low * 1e-6)
    if abs(len(log.seq) - log.count) <= (whole < 1) and len(log.seq):
        fields = {name: values[: len(log.seq)] for name, values in fields.items()}
        wide, count = wide[: len(log.seq)], log.count
        fields |= dict(mac=senders(log.addr_src[:count]), sequence=log.seq[:count] >> 4)
    tones = csiread.scidx(40, 4) if usual(wide) else csiread.scidx(20, 2)
    return fields | dict(keep=wide == usual(wide), tones=tones, whole=whole)


def atheros(csiread: Any, data: bytes) -> Fields:
    at, order = atheros_start(data) or (0, "<")
    found, whole = records(data, at, lambda data, at: atheros_record(data, at, order))
    log = parsed(
        lambda path: csiread.Atheros(path, 3, 3, 24, 114, if_report=False, bufsize=len(found)),
        found,
        "little" if order == "<" else "big",
    )
    keep = log.csi_len > 0
    if not keep.any():
        raise Refusal("it holds no whole packet with a channel estimate")
    count, mhz = usual(log.num_tones[keep]), usual(log.tx_channel[keep])
    keep &= (log.num_tones == count) & (log.tx_channel == mhz)
    fields = dict(csi=log.csi[:, :count].transpose(0, 3, 2, 1), time=log.timestamp * 1e-6)
    if (log.payload_len[keep] >= 24).all():
        sequence = log.payload[:, 22:24].astype(int) @ [1, 256] >> 4
        fields |= dict(mac=senders(log.payload[:, 10:16]), sequence=sequence)
    # At 40 MHz the log gives one of the two channels, and not which.
    fields |= dict(carrier=1e6 * mhz) if count == 56 else {}
    return fields | dict(keep=keep, tones=csiread.scidx(20 if count == 56 else 40, 1), whole=whole)


def nexmon(csiread: Any, data: bytes, chip: str = "") -> Fields:
    found, whole = records(data, 24, pcap_record)
    found = [r for r in found if r[22:28] == b"NEXMON" and 332 <= len(r) < 4096]
    if not found:
        raise Refusal("this capture holds no whole packet of Nexmon CSI")
    spec, version = (usual([struct.unpack_from("<H", r, at)[0] for r in found]) for at in (72, 74))
    width = {0x1000: 20, 0x1800: 40, 0x2000: 80}.get(spec & 0x3800)
    if not width:
        raise Refusal("its channel is not 20, 40 or 80 MHz wide")
    chip = chip or CHIPS.get(version, "")
    if chip not in CHIPS.values():
        raise Refusal(
            f"say which chip wrote it, with --chip {', '.join(sorted({*CHIPS.values()}))}"
        )
    size = 76 + 4 * int(3.2 * width)
    found = [r for r in found if r[72:74] == struct.pack("<H", spec) and len(r) >= size]
    # The later firmware has a mark of two bytes, and its values must not be scaled.
    reader = csiread.Nexmon if found and found[0][58:62] == b"\x11" * 4 else csiread.NexmonPull46
    log = parsed(lambda path: reader(path, chip, width, False), [data[:24], *found])
    time = log.sec - float(log.sec[0]) + log.usec * (1e-9 if log.nano else 1e-6)
    # A frame comes as one record for each core and stream, and a repeat begins the next frame.
    frame, slots, last = np.zeros(log.count, int), set[tuple[int, int]](), None
    for index, slot in enumerate(zip(log.spatial, log.core, strict=True)):
        identity = log.seq[index], *log.src_addr[index]
        if identity != last or slot in slots:
            frame[index], slots = 1, set()
        last = identity
        slots.add(slot)
    # The values are in FFT order. The pilots and the null subcarriers hold no channel.
    tones, first = csiread.scidx(width, 1, "ac"), frame > 0
    csi = np.zeros((first.sum(), log.spatial.max() + 1, log.core.max() + 1, len(tones)), complex)
    csi[frame.cumsum() - 1, log.spatial, log.core] = log.csi[:, tones]
    fields = dict(csi=csi, time=time[first], mac=senders(log.src_addr[first]), tones=tones)
    return fields | dict(sequence=log.seq[first] >> 4, carrier=hertz(spec & 0xFF), whole=whole)


def esp32(csiread: Any, data: bytes) -> Fields:
    """Return the legacy training field of each packet: the primary channel's 52 subcarriers."""
    log, rows = csiread.ESP32(None, False), []
    tones = np.r_[-26:0, 1:27]
    lines = [line for line in data.decode().splitlines() if "CSI_DATA" in line]
    for line in lines:
        with suppress(ValueError, IndexError, DeprecationWarning):
            text, _ = line[line.index("CSI_DATA") :].replace('"', "").split("]")
            log.pmsg(text.rstrip() + " ]")
            values = log.csi[0, :64].copy()
            values[:2] = 0  # the hardware overwrites the first four bytes
            # They are in FFT order, unless there is a secondary channel.
            values = values.reshape(64)[tones + 32 * bool(log.secondary_channel[0])]
            stamp = log.local_timestamp[0] % 2**32 * 1e-6
            rows.append((values[None, None], stamp, log.mac[0].lower(), log.channel[0]))
    if not rows:
        raise Refusal("it holds no whole line in the format of the ESP32 CSI Tool")
    csi, time, mac, channel = map(np.array, zip(*rows, strict=True))
    fields = dict(csi=csi, time=time, mac=mac, keep=channel == usual(channel), tones=tones)
    return fields | dict(carrier=hertz(usual(channel)), whole=len(rows) / len(lines))


def main(kind: str, *options: str) -> None:
    import csiread

    readers: dict[str, Any] = dict(intel=intel, atheros=atheros, nexmon=nexmon, esp32=esp32)
    try:
        fields = readers[kind](csiread, sys.stdin.buffer.read(), *options)
        keep = fields.pop("keep", slice(None))
        for name in {"csi", "time", "mac", "sequence"} & {*fields}:
            fields[name] = fields[name][keep]
        used = fields["csi"].any((0, 3))
        fields["csi"] = fields["csi"][:, used.any(1)][:, :, used.any(0)].astype(np.complex64)
    except Refusal as refusal:
        fields = {"refusal": str(refusal)}
    np.savez(sys.stdout.buffer, **fields)


if __name__ == "__main__":
    main(*sys.argv[1:])
