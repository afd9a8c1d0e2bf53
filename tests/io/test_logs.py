"""Logs of WiFi cards. Each is packed here, bit by bit, as its tool's documentation describes."""

import struct
import warnings

import numpy as np
import pytest

import nlosync
from helpers import downloaded
from nlosync.cli import main
from nlosync.evaluate.tracks import along_route
from nlosync.io.cards.log import Log

MAC, OTHER = bytes.fromhex("0016ea123456"), bytes.fromhex("aabbccddeeff")
GROUPED = np.r_[-28:-1:2, -1:28:2, 28]  # 802.11n's table of subcarriers in groups of two
LEGACY = np.r_[-26:0, 1:27]


def packed(numbers, widths):
    """Two's complement, with the lowest bit first."""
    bits = [
        (int(n) >> i) & 1 for n, width in zip(numbers, widths, strict=True) for i in range(width)
    ]
    return np.packbits(bits, bitorder="little").tobytes()


def frame(mac, count):
    return bytes(10) + mac + bytes(6) + struct.pack("<H", count % 4096 << 4)


def intel(csi, us, mac, count):
    parts = np.c_[np.zeros(30), np.stack([csi.T.real, csi.T.imag], -1).reshape(30, -1)]
    values = packed(parts.ravel(), ([3] + [8] * 2 * len(csi)) * 30)
    head = struct.pack("<IH2xBB5BBHH", us % 2**32, 0, len(csi), 1, *[40] * 5, 36, len(values), 256)
    records = [b"\xc1" + frame(mac, count)]
    return b"".join(struct.pack(">H", len(r)) + r for r in [*records, b"\xbb" + head + values])


def atheros(csi, us, mac, count):
    parts = np.stack([csi.T.imag, csi.T.real], -1).ravel()
    values = packed(parts, [10] * len(parts))
    head = struct.pack("<QHH4xBBB4xH", us, len(values), 5180, 56, len(csi), 1, 24)
    return struct.pack("<H", 49 + len(values)) + head + values + frame(mac, count)


def in_fft_order(csi, tones):
    bins = np.zeros(64, complex)
    bins[tones] = csi[0]
    return bins


def nexmon(csi, us, mac, count, chip=0x65, core=0):
    bins = in_fft_order(csi, TONES[nexmon])
    head = b"\xff" * 6 + b"NEXMON" + bytes(30) + b"\x11" * 4 + mac
    body = head + struct.pack("<4H", count % 4096 << 4, core, 0xD000 + 36, chip)
    body += np.c_[bins.real, bins.imag].astype("<i2").tobytes()
    return struct.pack("<4I", *divmod(us, 10**6), len(body), len(body)) + body


def esp32(csi, us, mac, count):
    bins = in_fft_order(csi, TONES[esp32])
    values = " ".join(map(str, np.c_[bins.imag, bins.real].astype(int).ravel()))
    fields = f"-73,11,0,0,0,1,1,0,0,0,0,-93,0,6,0,{us % 2**32},0,101,0,0,1.5,128"
    return f"CSI_DATA,AP,{mac.hex(':').upper()},{fields},[{values} ]\n".encode()


TONES = {
    intel: GROUPED,
    atheros: np.r_[-28:0, 1:29],
    nexmon: np.setdiff1d(np.r_[-28:0, 1:29], [-21, -7, 7, 21]),  # without the pilots
    esp32: LEGACY,
}
CARRIERS = {intel: 5.18e9, atheros: 5.18e9, nexmon: 5.18e9, esp32: 2.437e9}
PCAP = struct.pack("<IHH4I", 0xA1B2C3D4, 2, 4, 0, 0, 2**18, 1)


def channels(card, count):
    shape = count, 3 if card in (intel, atheros) else 1, len(TONES[card]), 2
    return np.random.default_rng(0).integers(-100, -1, shape) @ [1, -1j]


def write(path, card, csi, us, macs=None, counts=None):
    macs, counts = macs or [MAC] * len(csi), range(len(csi)) if counts is None else counts
    packets = map(card, csi, map(int, us), macs, map(int, counts))
    path.write_bytes(PCAP * (card is nexmon) + b"".join(packets))
    return path


def table(folder, receivers=1, text=None):
    rows = "role,x,y\ntx,0,0\n" + "".join(f"rx,{k + 1},4\n" for k in range(receivers))
    (path := folder / "radios.csv").write_text(text or rows)
    return path


@pytest.mark.parametrize("card", TONES)
def test_each_card_gives_its_values_subcarriers_and_times_through_a_wrap(tmp_path, card):
    csi = channels(card, 5)
    log = write(tmp_path / "log.npz", card, csi, 2**32 - 6000 + 2500 * np.arange(5))
    read = nlosync.load(log, nodes=table(tmp_path), carrier=5.18e9 if card is intel else None)
    valid = TONES[card] != 1 if card is esp32 else slice(None)  # its first word is no estimate
    np.testing.assert_array_equal(read.csi[:, 0, :, valid], csi[..., valid])
    np.testing.assert_allclose(read.frequency, CARRIERS[card] + 312.5e3 * TONES[card], atol=1)
    np.testing.assert_allclose(read.time, 0.0025 * np.arange(5), atol=1e-9)
    assert (read.rx_radio == 1).all() and (read.rx_position == [1, 4]).all()


def test_sequence_numbers_tie_drifting_clocks_together_through_lost_packets(tmp_path):
    rng, csi = np.random.default_rng(1), channels(intel, 80)
    sent, counts = np.cumsum(rng.integers(9000, 11000, 80)), 4060 + np.arange(80)
    heard = np.r_[0:30, 34:80], np.r_[12:50, 55:80]
    clocks = sent, 7e8 + sent * (1 + 50e-6)
    logs = [
        write(tmp_path / str(k), intel, csi[rows], clock[rows], counts=counts[rows])
        for k, (rows, clock) in enumerate(zip(heard, clocks, strict=True))
    ]
    read = nlosync.load(logs, nodes=table(tmp_path, 2), carrier=5.18e9)
    np.testing.assert_allclose(read.time, 1e-6 * (sent - sent[0]), atol=3e-6)
    for card, rows in zip(np.split(read.csi.values[:, 0], 2, axis=1), heard, strict=True):
        np.testing.assert_array_equal(card[rows], csi[rows])
        assert np.isnan(np.delete(card, rows, 0)).all()
    assert "assumed" not in read.attrs


def test_the_cores_of_a_nexmon_frame_are_one_packet(tmp_path):
    csi = channels(nexmon, 8)
    records = [nexmon(csi[k], 900 * (k // 2), MAC, k // 2, core=k % 2) for k in range(8)]
    (log := tmp_path / "log").write_bytes(PCAP + b"".join(records))
    np.testing.assert_array_equal(Log.of(log).csi, csi.reshape(4, 1, 2, -1))


def test_logs_that_cannot_share_a_time_axis_are_named(tmp_path):
    csi, nodes = channels(esp32, 8), table(tmp_path, 2)
    log = write(tmp_path / "a", esp32, csi[:4], [0, 1e6, 2e6, 3e6])
    with pytest.raises(ValueError, match="the same log"):
        nlosync.load([log, log], nodes=nodes)
    with pytest.raises(ValueError, match="b: the log's clock steps back at packet 2"):
        nlosync.load([log, write(tmp_path / "b", esp32, csi[4:], [0, 2e6, 0, 1e6])], nodes=nodes)
    with pytest.warns(UserWarning, match="last from 1.0 to 3.0 s"):
        nlosync.load([log, write(tmp_path / "b", esp32, csi[6:], [0, 1e6])], nodes=nodes)


def test_senders_are_told_apart_and_info_counts_what_was_lost(tmp_path, capsys):
    csi, counts = channels(atheros, 8), np.repeat([1, 2, 3, 5], 2)
    us = 10_000 * counts + np.tile([0, 3000], 4)
    log = write(tmp_path / "log", atheros, csi, us, [MAC, OTHER] * 4, counts)
    text = "Role;X;Y;MAC\ntx;0;0;AA-BB-CC-DD-EE-FF\ntx;1;0;00:16:ea:12:34:56\nrx;0;4;\n"
    read = nlosync.load(log, nodes=table(tmp_path, text=text))
    np.testing.assert_array_equal(read.csi[1::2, 0], csi[1::2])
    np.testing.assert_array_equal(read.csi[::2, 1], csi[::2])
    assert main(["info", str(log)]) == 0
    said = capsys.readouterr().out
    assert "Atheros" in said and "aa:bb:cc:dd:ee:ff: 4 packets, 75 a second, 20.0% lost" in said


@pytest.mark.parametrize("card", TONES)
def test_a_log_that_is_cut_off_gives_its_whole_packets(tmp_path, card):
    log = write(tmp_path / "log", card, channels(card, 4), 1000 * np.arange(4))
    log.write_bytes(log.read_bytes()[:-30])
    with pytest.warns(UserWarning, match="cut off"):
        assert len(Log.of(log).time) == 3


@pytest.mark.parametrize("card", TONES)
def test_seeded_damage_gives_a_result_or_a_refusal(tmp_path, card):
    log = write(tmp_path / "log", card, channels(card, 6), 1000 * np.arange(6))
    whole, rng = np.frombuffer(log.read_bytes(), np.uint8), np.random.default_rng(0)
    for count in (1, 4, 16, 64, 256):
        damaged = whole.copy()
        damaged[rng.integers(len(whole), size=count)] = rng.integers(256, size=count)
        log.write_bytes(damaged.tobytes())
        with warnings.catch_warnings(action="ignore", category=UserWarning):
            try:
                read = nlosync.load(log, nodes=table(tmp_path), carrier=CARRIERS[card])
            except ValueError as refusal:
                assert "log" in str(refusal) or "time must rise" in str(refusal)
            else:
                assert 0 < read.sizes["time"] <= 6


def test_what_a_log_lacks_is_asked_for(tmp_path, monkeypatch):
    log, nodes = write(tmp_path / "a", intel, channels(intel, 2), [0, 9]), table(tmp_path)
    (unknown := tmp_path / "b").write_bytes(PCAP + nexmon(channels(nexmon, 1)[0], 0, MAC, 0, 7))
    for paths, options, cause in [
        (log, {}, "--nodes"),
        (log, dict(nodes=nodes), "--carrier"),
        (log, dict(nodes=nodes, carrier=5.18), "in hertz"),
        ([log, log], dict(nodes=nodes), "1 receivers, and the logs number 2"),
        ([log, nodes], dict(nodes=nodes), "radios.csv: this is no log"),
        (unknown, dict(nodes=nodes), "--chip"),
    ]:
        with pytest.raises(ValueError, match=cause):
            nlosync.load(paths, **options)
    assert nlosync.load(unknown, nodes=nodes, chip="43455c0").sizes["frequency"] == 52
    monkeypatch.setattr("nlosync.io.cards.log.find_spec", lambda name: None)
    with pytest.raises(ValueError, match="pip install csiread"):
        nlosync.load(log, nodes=nodes)


@pytest.mark.filterwarnings("default:.* is cut off")
def test_one_command_follows_a_real_walk(tmp_path, capsys):
    nodes = downloaded("witraj/radios.csv", "WALKS")
    logs = sorted(map(str, nodes.parent.glob("los4m_diamond_counterclockwise_t1-?")))
    result = str(tmp_path / "walk.nc")
    flags = ["--carrier", "5.24e9", "--roi", "0", "5", "0", "5"]
    assert main(["track", *logs, "--nodes", str(nodes), *flags, "-o", result]) == 0
    assert "assumed: the logs start together" in capsys.readouterr().out
    tracks = nlosync.load_result(result)
    diamond = np.array([(1, 2.5), (2.5, 1), (4, 2.5), (2.5, 4), (1, 2.5)])
    error, cover = along_route(tracks.position.values[:, 0], diamond)
    assert tracks.status == "ok" and tracks.sizes["track"] == 1 and error < 0.2 and cover > 0.9
    assert tracks.rx_sampling_offset[3:].isnull().all()  # these cards time each packet anew


@pytest.mark.parametrize("name", ["sample_0x1_ap.dat", "ath_csi_1.dat", "example.pcap"])
def test_sample_logs_have_the_values_that_csiread_gives(name):
    import csiread

    path = downloaded(f"cards/{name}", "WALKS")
    ours = Log.of(path)
    if ours.kind == "nexmon":
        (theirs := csiread.Nexmon(str(path), "4358", 80, False)).read()
        ours, theirs = ours.csi[0, theirs.spatial, theirs.core], theirs.csi[:, ours.tones]
    else:
        reader = csiread.Intel if ours.kind == "intel" else csiread.Atheros
        (theirs := reader(str(path), 3, 2, if_report=False)).read()
        ours, theirs = ours.csi, theirs.csi.transpose(0, 3, 2, 1)
    np.testing.assert_array_equal(ours, theirs)
