"""Logs of WiFi cards as recordings: their senders, their damage, and what they lack."""

import tempfile
import warnings

import numpy as np
import pytest
import xarray as xr
from packed_logs import (
    CARRIERS,
    MAC,
    OTHER,
    PCAP,
    TONES,
    atheros,
    bare_intel,
    channels,
    esp32,
    frame,
    intel,
    intel_record,
    nexmon,
    table,
    write,
)

import nlosync
from helpers import downloaded
from nlosync.evaluate.tracks import along_route
from nlosync.testbed.cards.log import Log
from nlosync.testbed.cli import main
from nlosync.testbed.recordings.pieces import pieces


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


def test_the_cores_of_a_nexmon_frame_are_one_packet(tmp_path):
    csi = channels(nexmon, 8)
    records = [nexmon(csi[k], 900 * (k // 2), MAC, k // 2, core=k % 2) for k in range(8)]
    (log := tmp_path / "log").write_bytes(PCAP + b"".join(records))
    np.testing.assert_array_equal(Log.of(log).csi, csi.reshape(4, 1, 2, -1))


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
    (unknown := tmp_path / "b").write_bytes(
        PCAP + nexmon(channels(nexmon, 1)[0], 0, MAC, 0, chip=7)
    )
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
    monkeypatch.setattr("nlosync.testbed.cards.records.find_spec", lambda name: None)
    with pytest.raises(ValueError, match="pip install csiread"):
        nlosync.load(log, nodes=nodes)


@pytest.mark.filterwarnings("default:.* is cut off")
def test_one_command_follows_a_real_walk(tmp_path, capsys):
    nodes = downloaded("witraj/radios.csv", "WALKS")
    logs = sorted(map(str, nodes.parent.glob("los4m_diamond_counterclockwise_t1-?")))
    result = str(tmp_path / "walk.nc")
    flags = ["--carrier", "5.24e9", "--roi", "0", "5", "0", "5"]
    assert main(["track", *logs, "--nodes", str(nodes), *flags, "-o", result]) == 0
    assert "assumed" not in capsys.readouterr().out
    tracks = nlosync.load_result(result)
    diamond = np.array([(1, 2.5), (2.5, 1), (4, 2.5), (2.5, 4), (1, 2.5)])
    error, cover = along_route(tracks.position.values[:, 0], diamond)
    assert tracks.status == "ok" and tracks.sizes["track"] == 1 and error < 0.2 and cover > 0.9
    assert tracks.rx_sampling_offset[3:].isnull().all()  # these cards time each packet anew


@pytest.mark.parametrize("card", TONES)
@pytest.mark.parametrize("harm", ["zeroed", "shortened", "garbled"])
def test_a_damaged_record_costs_that_record_alone(tmp_path, card, harm):
    csi = channels(card, 9)
    records = [card(csi[k], 1000 * k, MAC, k) for k in range(9)]
    whole, start = records[4], {intel: 27, esp32: 9}.get(card, 0)  # past the frame, or the mark
    end = b"\n" * (card is esp32)
    records[4] = {
        "zeroed": whole[:start] + bytes(30) + whole[start + 30 :],
        "shortened": whole[:-40] + end,
        "garbled": whole[:start] + b"\xfe" * 30 + whole[start + 30 :],
    }[harm]
    (log := tmp_path / "log").write_bytes(PCAP * (card is nexmon) + b"".join(records))
    with pytest.warns(UserWarning, match="damaged, which costs about 1 of its 9 packets"):
        read = Log.of(log)
    np.testing.assert_allclose(read.time, 1e-3 * np.delete(np.arange(9), 4), atol=1e-9)
    np.testing.assert_array_equal(read.csi[:, 0, :, -1], np.delete(csi, 4, 0)[..., -1])


def test_damage_is_counted_across_the_blocks_in_which_a_log_is_read(tmp_path, monkeypatch):
    monkeypatch.setattr("nlosync.testbed.cards.records.BLOCK", 1000)
    csi = channels(intel, 60)
    records = [bare_intel(csi[k], 1000 * k) for k in range(60)]
    records[0], records[20:40] = bytes(215), [bytes(215)] * 20
    (log := tmp_path / "log").write_bytes(b"".join(records))
    with pytest.warns(UserWarning, match="about 21 of its 60 packets"):
        np.testing.assert_array_equal(Log.of(log).csi[:, 0], csi[np.r_[1:20, 40:60]])


@pytest.mark.parametrize("row", [0, 1, 4, 8])
@pytest.mark.parametrize("error", [-40_000_000, 60_000_000, 3_000_000_000])
def test_a_wrong_stamp_costs_its_packet_alone(tmp_path, row, error):
    us = 50_000_000 + 1000 * np.arange(9)
    log = write(tmp_path / "log", intel, channels(intel, 9), us + error * (np.arange(9) == row))
    with pytest.warns(UserWarning, match="a wrong time stamp in 1 of its 9 packets"):
        time = Log.of(log).time
    np.testing.assert_allclose(np.diff(time), 1e-6 * np.diff(np.delete(us, row)), atol=1e-9)


@pytest.mark.parametrize("frames_lead", [True, False])
def test_an_intel_log_may_hold_other_records_and_its_frames_on_either_side(tmp_path, frames_lead):
    csi, records = channels(intel, 6), []
    for k in range(6):
        pair = [intel_record(0xC1, frame(MAC, 70 + k)), bare_intel(csi[k], 1000 * k)]
        records += [intel_record(0xC0, bytes(60)), *pair[:: 1 if frames_lead else -1]]
    (log := tmp_path / "log").write_bytes(b"".join(records))
    read = Log.of(log)
    assert read.sequence.tolist() == [*range(70, 76)] and read.macs == [MAC.hex(":")]


def test_a_clock_that_stands_still_is_refused(tmp_path):
    log = write(tmp_path / "log", atheros, channels(atheros, 6), [5] * 6)
    with pytest.raises(ValueError, match="all 6 packets have one stamp"):
        nlosync.load(log, nodes=table(tmp_path))


def test_pieces_of_logs_make_up_the_whole_and_need_no_temporary_file(tmp_path, monkeypatch):
    rng, macs = np.random.default_rng(0), [MAC, OTHER] * 200
    sent = np.cumsum(rng.integers(200, 3000, 400))
    logs = []
    for k in range(2):
        rows = np.flatnonzero(rng.random(400) > 0.1)
        csi, senders = channels(intel, len(rows), k), [macs[row] for row in rows]
        logs.append(write(tmp_path / str(k), intel, csi, 9e6 * k + sent[rows], senders, rows // 2))
    text = f"role,x,y,mac\ntx,0,0,{MAC.hex(':')}\ntx,1,0,{OTHER.hex(':')}\nrx,0,4,\nrx,4,4,\n"
    nodes = table(tmp_path, text=text)
    monkeypatch.setattr(tempfile, "tempdir", str(tmp_path / "nowhere"))
    whole = nlosync.load(logs, nodes=nodes, carrier=5.18e9)
    monkeypatch.setattr("nlosync.io.schema.MOST_VALUES", 1000)
    with pytest.raises(ValueError, match="in pieces"):
        nlosync.load(logs, nodes=nodes, carrier=5.18e9)
    parts = [piece.csi for piece, _ in pieces(nlosync.CardLogs(logs, nodes, carrier=5.18e9))]
    assert len(parts) == 4
    xr.testing.assert_equal(xr.concat(parts, "time"), whole.csi)
    np.testing.assert_array_equal(whole.csi.sum(["time", "tx"])[3:], csi.sum(0))


def test_a_log_that_changes_while_it_is_read_is_refused(tmp_path):
    log = write(tmp_path / "log", atheros, channels(atheros, 6), range(6))
    logs = nlosync.CardLogs(log, table(tmp_path))
    write(log, atheros, channels(atheros, 6, seed=1), range(6))
    with pytest.raises(ValueError, match="has changed"):
        logs.load()


@pytest.mark.parametrize("names", ["#1 #2", "#a #b", "AP #2"])
def test_a_radio_whose_name_begins_as_a_comment_does_is_read(tmp_path, names):
    log, (tx, rx) = write(tmp_path / "log", atheros, channels(atheros, 2), [0, 9]), names.split()
    nodes = table(tmp_path, text=f"name,role,x,y\n{tx},tx,0,0\n# a remark\n{rx},rx,1,4\n")
    assert (nlosync.load(log, nodes=nodes).rx_position == [1, 4]).all()


@pytest.mark.parametrize(
    "struck", ["id,role,x,y\n1,tx,0,0\n#2,rx,9,9\n3,", "role,x,y\ntx,0,0\n#rx,9,9\n"]
)
def test_a_row_that_is_struck_out_stays_a_comment(tmp_path, struck):
    log = write(tmp_path / "log", atheros, channels(atheros, 2), [0, 9])
    nodes = table(tmp_path, text=struck + "rx,1,4\n")
    assert (nlosync.load(log, nodes=nodes).rx_position == [1, 4]).all()


def test_a_column_that_may_hold_the_heights_is_named(tmp_path):
    log = write(tmp_path / "log", atheros, channels(atheros, 2), [0, 9])
    nodes = table(tmp_path, text="role,x,y,elevation\ntx,0,0,1\nrx,1,4,0.5\n")
    assert (nlosync.load(log, nodes=nodes).rx_position == [1, 4, 0.5]).all()
    nodes = table(tmp_path, text="role,x,y,hoehe\ntx,0,0,1\nrx,1,4,0.5\n")
    with pytest.raises(ValueError, match="call the column hoehe z if it holds the heights"):
        nlosync.load(log, nodes=nodes)


def test_the_sender_is_not_guessed(tmp_path):
    macs = [MAC, bytes(6), MAC]
    log = write(tmp_path / "log", esp32, channels(esp32, 3), [0, 1e4, 2e4], macs)
    with pytest.raises(ValueError, match=rf"several senders, such as {MAC.hex(':')} \(2 packets"):
        nlosync.load(log, nodes=table(tmp_path))
