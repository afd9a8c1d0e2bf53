"""Receivers on one clock. The sender's times are known here, and so is every right answer."""

import numpy as np
import pytest
from packed_logs import bare_intel, channels, esp32, intel, nexmon, table, write

import nlosync
from helpers import downloaded
from nlosync.testbed.cards.log import Log
from nlosync.testbed.cards.matching import Stamps, matched_clock

ROUNDING = 0.5e-6


def sending(rng, count, rhythm):
    """Return the seconds at which a sender's packets leave."""
    return {
        "timer": 2.5e-3 * np.arange(count) + rng.uniform(-20e-6, 20e-6, count),
        "sleeps": np.cumsum(rng.uniform(49e-3, 50e-3, count)),
        "traffic": np.cumsum(1e-4 + rng.exponential(5e-3, count)),
        "perfect": 2.5e-3 * np.arange(count),
    }[rhythm]


def heard(rng, sent, rows, lost=0.1):
    """Return the rows that a receiver has, and its stamps from its first, on a wandering clock."""
    rows = rows[rng.random(len(rows)) > lost]
    clock = sent * (1 + rng.uniform(-40e-6, 40e-6)) + 1e-4 * np.sin(sent / 200 + rng.uniform(0, 7))
    return rows, np.round(clock[rows] - clock[rows[0]], 6)


@pytest.mark.parametrize("rhythm", ["timer", "sleeps", "traffic"])
@pytest.mark.parametrize("seed", range(4))
def test_stamps_alone_pair_the_packets_of_a_late_receiver_through_drift_and_losses(rhythm, seed):
    rng = np.random.default_rng(seed)
    sent, late = sending(rng, 20_000, rhythm), rng.integers(12_000)
    (first, one), (second, other) = (heard(rng, sent, np.r_[k:20_000]) for k in (0, late))
    if seed % 2:
        first, one, second, other = second, other, first, one
    clock = matched_clock(Stamps(other, None, ROUNDING), Stamps(one, None, ROUNDING))
    _, i, j = np.intersect1d(first, second, return_indices=True)
    assert not clock.assumed
    np.testing.assert_allclose(clock.converted(other)[j], one[i], atol=3e-5, rtol=0)


@pytest.mark.parametrize("rhythm", ["timer", "sleeps", "traffic"])
@pytest.mark.parametrize("numbered", [False, True])
def test_other_packets_of_the_same_sender_match_at_no_offset(rhythm, numbered):
    rng = np.random.default_rng(0)
    logs = [heard(rng, sending(rng, 3000, rhythm), np.r_[:3000]) for _ in "ab"]
    stamps = [Stamps(time, rows if numbered else None, ROUNDING) for rows, time in logs]
    assert matched_clock(*stamps) is None


def test_a_sender_without_jitter_leaves_the_start_to_be_assumed():
    sent = sending(np.random.default_rng(0), 3000, "perfect")
    clock = matched_clock(*(Stamps(sent * rate, None, ROUNDING) for rate in (1 + 5e-5, 1)))
    assert clock.assumed
    np.testing.assert_allclose(clock.converted(sent * (1 + 5e-5)), sent, atol=1e-6, rtol=0)


def test_sequence_numbers_hold_where_a_host_stamps_a_whole_packet_late():
    rng = np.random.default_rng(0)
    sent, rows = sending(rng, 3000, "perfect"), np.r_[500:3000]
    one, other = (np.sort(sent + rng.uniform(0, 3e-3, 3000)) for _ in "ab")
    own = Stamps(other[rows] - other[500], rows, np.inf)
    clock = matched_clock(own, Stamps(one, np.r_[:3000], np.inf))
    assert abs(np.mean(clock.converted(own.time) - one[rows])) < 2e-4


@pytest.mark.parametrize("card", [intel, bare_intel])
def test_two_logs_share_their_snapshots_with_sequence_numbers_or_without(tmp_path, card):
    sent = np.cumsum(np.random.default_rng(1).integers(9000, 11000, 80))
    csi = [channels(intel, 80, seed) for seed in range(2)]
    rows, clocks = (np.r_[0:30, 34:80], np.r_[12:50, 55:80]), (sent, 7e8 + sent * (1 + 50e-6))
    logs = [
        write(tmp_path / str(k), card, csi[k][own], clocks[k][own], counts=4060 + own)
        for k, own in enumerate(rows)
    ]
    read = nlosync.load(logs, nodes=table(tmp_path, 2), carrier=5.18e9)
    np.testing.assert_allclose(read.time, 1e-6 * (sent - sent[0]), atol=3e-6)
    for k, values in enumerate(np.split(read.csi.values[:, 0], 2, axis=1)):
        np.testing.assert_array_equal(values[rows[k]], csi[k][rows[k]])
        assert np.isnan(np.delete(values, rows[k], 0)).all()
    assert "assumed" not in read.attrs


def test_a_log_is_tied_to_the_fullest_through_another(tmp_path):
    sent = np.cumsum(np.random.default_rng(0).integers(9000, 11000, 600))
    logs = [
        write(tmp_path / str(k), bare_intel, channels(intel, 600, k)[rows], sent[rows])
        for k, rows in enumerate([np.r_[:400], np.r_[150:600], np.r_[:100]])
    ]
    read = nlosync.load(logs, nodes=table(tmp_path, 3), carrier=5.18e9)
    np.testing.assert_allclose(read.time, 1e-6 * (sent - sent[0]), atol=2e-6)


@pytest.mark.parametrize("jitter", [1e-4, 1.5e-4, 2e-4])
def test_rough_stamps_of_unrelated_logs_are_never_taken_for_a_match(jitter):
    for time in 0.01 * np.arange(800) + np.random.default_rng(0).normal(0, jitter, (4, 2, 800)):
        clock = matched_clock(*(Stamps(own - own[0], None, 1e-4) for own in time))
        assert clock is None or clock.assumed


def test_logs_that_cannot_share_a_time_axis_are_named(tmp_path):
    csi, nodes = channels(esp32, 8), table(tmp_path, 2)
    log = write(tmp_path / "a", esp32, csi[:4], [0, 1e6, 2e6, 3e6])
    with pytest.raises(ValueError, match="the same log"):
        nlosync.load([log, log], nodes=nodes)
    with pytest.raises(ValueError, match="the same log"):
        nlosync.load([log, write(tmp_path / "b", esp32, csi[1:4], [7, 8, 9])], nodes=nodes)
    with pytest.raises(ValueError, match="b: the log's clock steps back at packet 2"):
        nlosync.load([log, write(tmp_path / "b", esp32, csi[4:], [0, 2e6, 0, 1e6])], nodes=nodes)
    with pytest.raises(ValueError, match="last 3.0 and 1.0 s"):
        nlosync.load([log, write(tmp_path / "b", esp32, csi[6:], [0, 1e6])], nodes=nodes)
    read = nlosync.load([log, write(tmp_path / "b", esp32, csi[6:], [0, 3e6])], nodes=nodes)
    assert "start together" in read.assumed


@pytest.mark.parametrize("first", [1900, 3900])
@pytest.mark.parametrize("control, beacons", [(0.2, 0), (0.7, 0), (0.1, 0.15)])
def test_frames_outside_the_senders_count_do_not_mislead(tmp_path, first, control, beacons):
    rng = np.random.default_rng(0)
    kind = rng.choice(3, 600, p=[1 - control - beacons, control, beacons])
    counts = np.choose(kind, [first + np.cumsum(kind == 0), 0, first + 2048 + np.cumsum(kind == 2)])
    logs = []
    for k, late in enumerate((0, 200)):
        us = 5000 * np.arange(late, 600) + rng.uniform(0, 1000, 600 - late)
        csi = channels(nexmon, 600 - late, k)
        logs.append(write(tmp_path / str(k), nexmon, csi, us, counts=counts[late:]))
    heard = nlosync.load(logs, nodes=table(tmp_path, 2)).csi.notnull().values.any((1, 3))
    np.testing.assert_array_equal(heard.T, [np.arange(600) >= late for late in (0, 200)])


@pytest.mark.filterwarnings("ignore:.* is cut off")
def test_real_logs_match_after_a_late_start_and_those_of_two_walks_do_not(tmp_path):
    names = (
        "diamond_counterclockwise_t1-1",
        "diamond_counterclockwise_t1-2",
        "circle_counterclockwise_t1-2",
    )
    one, other, stranger = (downloaded(f"witraj/los4m_{name}", "WALKS") for name in names)
    (late := tmp_path / "late").write_bytes(other.read_bytes()[800 * 215 :])
    nodes = table(tmp_path, 2)
    whole, cut = (nlosync.load([one, log], nodes=nodes, carrier=5.24e9) for log in (other, late))
    assert np.isnan(cut.csi[:700, 0, 3:]).all() and len(Log.of(late).time) > 5000
    np.testing.assert_array_equal(cut.csi[-5000:], whole.csi[-5000:])
    with pytest.raises(ValueError, match="share no packets"):
        nlosync.load([one, stranger], nodes=nodes, carrier=5.24e9)
