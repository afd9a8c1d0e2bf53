"""Logs of WiFi cards, packed bit by bit in the layout that each tool's source writes."""

import struct

import numpy as np

MAC, OTHER = bytes.fromhex("0016ea123456"), bytes.fromhex("aabbccddeeff")
GROUPED = np.r_[-28:-1:2, -1:28:2, 28]  # 802.11n's table of subcarriers in groups of two
LEGACY = np.r_[-26:0, 1:27]
PCAP = struct.pack("<IHH4I", 0xA1B2C3D4, 2, 4, 0, 0, 2**18, 1)
OLD, NEW = b"\x11" * 4, b"\x11\x11\xc8\x88"  # Nexmon's marks; the newer has the RSSI and a type
CHANSPEC = {64: 0xD000 + 36, 128: 0xD800 + 38, 256: 0xE000 + 42}


def packed(numbers, widths):
    """Two's complement, with the lowest bit first."""
    bits = np.asarray(numbers, int)[:, None] >> np.arange(max(widths)) & 1
    return np.packbits(bits[np.arange(max(widths)) < np.c_[widths]], bitorder="little").tobytes()


def frame(mac, count):
    return bytes(10) + mac + bytes(6) + struct.pack("<H", count % 4096 << 4)


def intel_record(code, body):
    return struct.pack(">HB", 1 + len(body), code) + body


def bare_intel(csi, us, mac=None, count=None, order=0b100100, rate=0x100):
    """An estimate without its frame. `csi` is ([stream,] chain, tone), stored stream fastest."""
    csi = csi.reshape(-1, *csi.shape[-2:])
    streams, chains, _ = csi.shape
    parts = np.c_[np.zeros(30), np.stack([csi.T.real, csi.T.imag], -1).reshape(30, -1)]
    values = packed(parts.ravel(), ([3] + [8] * 2 * streams * chains) * 30)
    head = us % 2**32, 0, chains, streams, *[40] * 5, order, len(values), rate
    return intel_record(0xBB, struct.pack("<IH2xBB5BBHH", *head) + values)


def intel(csi, us, mac, count):
    return intel_record(0xC1, frame(mac, count)) + bare_intel(csi, us)


def atheros(csi, us, mac, count, order="<"):
    """`csi` is ([stream,] antenna, tone), and the antenna is stored fastest."""
    csi = csi.reshape(-1, *csi.shape[-2:]).transpose(2, 0, 1)
    parts = np.stack([csi.imag, csi.real], -1).ravel()
    values, (tones, streams, antennas) = packed(parts, [10] * len(parts)), csi.shape
    head = 49 + len(values), us, len(values), 5180, tones, antennas, streams, 24
    return struct.pack(order + "HQHH4xBBB4xH", *head) + values + frame(mac, count)


def in_fft_order(values, tones, size=64):
    bins = np.zeros(size, complex)
    bins[tones] = values
    return bins


def nexmon_record(words, us=0, mac=MAC, count=0, chip=0x65, core=0, mark=OLD):
    head = b"\xff" * 6 + b"NEXMON" + bytes(30) + mark + mac
    body = head + struct.pack("<4H", count % 4096 << 4, core, CHANSPEC[len(words) // 4], chip)
    return struct.pack("<4I", *divmod(us, 10**6), *[len(body + words)] * 2) + body + words


def short_integers(bins):
    return np.c_[bins.real, bins.imag].round().astype("<i2").tobytes()


def nexmon(csi, us, mac, count, **more):
    words = short_integers(in_fft_order(csi[0], TONES[nexmon]))
    return nexmon_record(words, us, mac, count, **more)


def esp_values(bins, between=" "):
    return between.join(map(str, np.c_[bins.imag, bins.real].astype(int).ravel()))


def esp32(csi, us, mac, count):
    values = esp_values(in_fft_order(csi[0], LEGACY))
    fields = f"-73,11,0,0,0,1,1,0,0,0,0,-93,0,6,0,{us % 2**32},0,101,0,0,1.5,128"
    return f"CSI_DATA,AP,{mac.hex(':').upper()},{fields},[{values} ]\n".encode()


TONES = {
    intel: GROUPED,
    atheros: np.r_[-28:0, 1:29],
    nexmon: np.setdiff1d(np.r_[-28:0, 1:29], [-21, -7, 7, 21]),  # without the pilots
    esp32: LEGACY,
}
CARRIERS = {intel: 5.18e9, atheros: 5.18e9, nexmon: 5.18e9, esp32: 2.437e9}


def channels(card, count, seed=0):
    shape = count, 3 if card in (intel, atheros) else 1, len(TONES[card]), 2
    return np.random.default_rng(seed).integers(-100, -1, shape) @ [1, -1j]


def write(path, card, csi, us, macs=None, counts=None):
    macs, counts = macs or [MAC] * len(csi), range(len(csi)) if counts is None else counts
    packets = map(card, csi, map(int, us), macs, map(int, counts))
    path.write_bytes(PCAP * (card is nexmon) + b"".join(packets))
    return path


def table(folder, receivers=1, text=None):
    rows = "role,x,y\ntx,0,0\n" + "".join(f"rx,{k + 1},4\n" for k in range(receivers))
    (path := folder / "radios.csv").write_text(text or rows)
    return path
