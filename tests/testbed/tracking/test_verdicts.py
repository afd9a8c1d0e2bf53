"""What "ok" means, in rooms that are written out here from the literal echoes."""

import numpy as np
import pytest

import nlosync
from helpers import downloaded, gaussian
from nlosync.evaluate.tracks import along_route
from nlosync.plotting.doppler import plot_doppler
from nlosync.testbed.cli import main
from nlosync.testbed.formats.arrays import validate

LIGHT, ROI = 299792458, (-2.5, 2.5, -2.5, 2.5)
AROUND = 4 * np.exp(1j * (np.arange(6) * np.pi / 3 + 0.3))  # places are complex numbers
TWO_CARDS = dict(tx=np.array([-3j]), rx=np.array([-3 - 3j, 3 - 3j]), band=2e7)


def room(movers, seconds=2.0, rate=100, tx=AROUND[::2], rx=AROUND[1::2], pitch=0.043, band=1e8):
    """Return a recording of `movers`, which gives their places at some times, as (time, mover).

    Each receiver has three antennas.
    """
    time, frequency = np.arange(seconds * rate) / rate, 3.5e9 + np.linspace(-band, band, 24) / 2
    antennas = (rx[:, None] * (1 + 1j * pitch * np.arange(-1, 2) / np.abs(rx[:, None]))).ravel()

    def legs(a, b):
        length = abs(a[..., None] - b)[..., None]
        return np.exp(-2j * np.pi * length * frequency / LIGHT) / length

    places = movers(time[:, None])
    csi = legs(tx, antennas) + 0.2 * np.einsum(
        "wptf,wprf->wtrf", legs(places, tx), legs(places, antennas)
    )
    csi += 0.003 * gaussian(np.random.default_rng(0), *csi.shape)
    arrays = dict(csi=csi, time=time, frequency=frequency, tx_radio=range(len(tx)))
    arrays |= {f"{s}_position": np.c_[z.real, z.imag] for s, z in dict(tx=tx, rx=antennas).items()}
    return arrays | dict(rx_radio=len(tx) + np.arange(len(antennas)) // 3)


def walker(time):
    return -1 + 0.5j + (0.9 - 0.3j) * time


def fan(time):
    return 1.5 - 1j + 0.15 * np.cos(2 * np.pi * (17.3 * time + np.arange(3) / 3))


def nobody(time):
    return time[:, :0]


def errors(result, mover):
    true = mover(result.time.values)
    return result.position.values[:, 0] - np.c_[true.real, true.imag]


@pytest.mark.parametrize("movers, tracks", [(nobody, 0), (walker, 1)])
def test_bursts_of_interference_are_no_evidence(movers, tracks):
    recording = room(movers, seconds=3)
    hit = recording["time"] % 0.5 > 0.435
    recording["csi"][hit] += 0.2 * gaussian(np.random.default_rng(1), *recording["csi"][hit].shape)
    result = nlosync.track(recording, ROI)
    assert result.status == "ok" and result.sizes["track"] == tracks
    assert not result.sizes["stationary"] and (
        not tracks or abs(errors(result, walker)).max() < 0.2
    )


def test_a_fan_is_reported_apart_with_its_place(tmp_path, capsys):
    np.savez(path := tmp_path / "fan.npz", **room(fan, seconds=3))
    for stored in ("fan.nc", "tracks.npz", "fan.mat", "fan.csv"):
        assert (
            main(["track", str(path), "--roi", *map(str, ROI), "-o", str(tmp_path / stored)]) == 0
        )
    assert "moves but stays there" in capsys.readouterr().out
    result = nlosync.load_result(tmp_path / "fan.nc")
    assert result.status == "ok" and not result.sizes["track"]
    np.testing.assert_allclose(result.stationary_position, [[1.5, -1]], atol=0.4)


def test_a_walker_is_followed_beside_a_louder_fan():
    result = nlosync.track(room(lambda time: np.c_[fan(time), walker(time)], seconds=3), ROI)
    assert result.status == "ok" and result.sizes["track"] == 1
    assert abs(errors(result, walker)).max() < 0.25


def test_a_runner_is_not_ok_until_max_speed_allows_for_them():
    def runner(time):
        return -2.2 + 0.5j + 4 * time

    recording = room(runner, seconds=1.1, rate=300)
    assert "max_speed" in nlosync.track(recording, ROI).status
    result = nlosync.track(recording, ROI, max_speed=5)
    assert result.status == "ok" and np.nanmax(abs(errors(result, runner))) < 0.3


def test_a_track_does_not_excuse_later_motion_that_has_none():
    recording = room(walker, seconds=3)
    later = room(nobody, seconds=1.5)
    # Each link has a tone that leaps about, as no body's echo can.
    rng = np.random.default_rng(0)
    turns = np.cumsum(rng.uniform(-2, 2, (6, 3, 9, 1)).repeat(25, axis=0), axis=0)
    recording["csi"] = np.r_[recording["csi"], later["csi"] + 0.02 * np.exp(1j * turns)]
    recording["time"] = np.r_[recording["time"], 6 + later["time"]]
    result = nlosync.track(recording, ROI)
    assert result.sizes["track"] and "no path explains it" in result.status


def test_two_who_cross_among_three_cards_are_not_one_track_that_is_ok():
    def both(time):
        return np.c_[-2 + 0.2j + 0.8 * time, 0.3 - 1.2j + 0.8j * time]

    result = nlosync.track(room(both, seconds=4, tx=AROUND[:1], band=4e7), ROI)
    assert result.sizes["track"] == 2 or "second person" in result.status


@pytest.mark.parametrize("seed", range(3))
def test_the_error_bars_of_two_cards_cover_their_grating_lobes(seed):
    recording = room(walker, 3, pitch=0.34, **TWO_CARDS)
    recording["csi"] *= np.exp(7j * np.random.default_rng(seed).random((6, 1)))
    result = nlosync.track(recording, ROI)
    assert np.nanmean(abs(errors(result, walker)) < 2 * result.position_std.values[:, 0]) > 0.85


def test_a_start_is_handed_on_from_block_to_block(monkeypatch):
    def circling(time):
        return 1.2 * np.exp(0.7j * time)

    monkeypatch.setattr("nlosync.testbed.tracking.tracker.MOST_WINDOWS", 24)
    recording = room(circling, 7.5, pitch=0, **TWO_CARDS)
    result = nlosync.track(recording, ROI, start=(1.2, 0))
    assert result.status == "ok" and result.sizes["track"] == 1
    assert np.median(np.linalg.norm(errors(result, circling), axis=1)) < 0.3


def test_a_start_where_nobody_was_is_ignored_with_a_warning():
    recording, truth = nlosync.simulate(room="arrays", n_scatterers=1, duration=0.8)
    began = truth.position.values[0, 0, :2]
    with pytest.warns(UserWarning, match="no path from `start` fits"):
        result = nlosync.track(recording, truth.roi, start=-2.2 * np.sign(began))
    assert np.linalg.norm(result.position.values[0, 0] - began) < 0.2


@pytest.mark.parametrize("seconds", [0.32, 0.45, 0.55])
def test_a_short_recording_is_tracked(seconds):
    result = nlosync.track(room(walker, seconds), ROI)
    assert result.status == "ok" and abs(errors(result, walker)).max() < 0.25


def test_a_short_run_before_a_pause_changes_nothing_after_it():
    recording = validate(room(lambda time: walker(time - 3), seconds=5))
    alone, after = (
        nlosync.track(recording.sel(time=(recording.time < first) | (recording.time >= 3)), ROI)
        for first in (0, 0.35)
    )
    np.testing.assert_allclose(after.time.sel(time=slice(3, None)), alone.time)


@pytest.mark.parametrize("max_speed", [0.01, 0.05, 0.3])
def test_a_walker_is_seen_however_low_max_speed_is(max_speed):
    assert "max_speed" in nlosync.track(room(walker), ROI, max_speed=max_speed).status


@pytest.mark.filterwarnings("ignore:the radios span")
@pytest.mark.parametrize("roi", [ROI, np.multiply(ROI, 100)])
def test_positions_in_centimetres_are_not_ok(roi):
    recording = room(walker, tx=AROUND[:1], band=2e7)
    scaled = {name: 100 * recording[name] for name in ("tx_position", "rx_position")}
    assert nlosync.track(recording | scaled, roi).status != "ok"


def test_the_doppler_picture_has_the_walkers_shift_as_its_peak_and_as_its_line(tmp_path):
    recording = room(walker, seconds=9, tx=AROUND[:2] + 6)
    recording["csi"][:600, :, :3] = np.nan  # a receiver that starts in a later block
    result = nlosync.track(recording, (-2, 8, -3, 2), doppler=True)
    ends = result.pair_position.values @ [1, 1j]

    def shift(time):
        length = [abs(walker(time + dt)[:, None, None] - ends).sum(2) for dt in (-1e-3, 1e-3)]
        return (length[0] - length[1]) / 2e-3 * 3.5e9 / LIGHT

    peak = (
        result.doppler_power.fillna(0)
        .idxmax("doppler")
        .where(result.doppler_power.max("doppler") > 12)
    )
    assert result.sizes["pair"] == 6 and np.nanmedian(abs(peak - shift(result.window.values))) < 0.5
    assert np.nanmedian(abs(result.doppler_shift[:, 0] - shift(result.time.values))) < 0.5
    figure = plot_doppler(result, tmp_path / "doppler.png")
    np.testing.assert_array_equal(
        figure.axes[1].lines[0].get_ydata(), result.doppler_shift[:, 0, 1]
    )


def test_the_command_prints_an_error_bar_and_draws_the_spectra(tmp_path, capsys):
    np.savez(path := tmp_path / "walk.npz", **room(walker, seconds=1))
    outputs = [f"-o={tmp_path}/tracks{suffix}" for suffix in (".nc", ".npz", ".mat", ".csv")]
    flags = ["--roi", *map(str, ROI), "--doppler", str(tmp_path / "doppler.pdf"), *outputs]
    assert main(["track", str(path), *flags]) == 0
    header, row, _ = capsys.readouterr().out.splitlines()
    std = np.linalg.norm(nlosync.load_result(tmp_path / "tracks.nc").position_std, axis=2)
    assert header.endswith("std (m)") and float(row.split()[-1]) == pytest.approx(
        np.median(std), 0.05
    )
    assert (tmp_path / "doppler.pdf").read_bytes().startswith(b"%PDF")


@pytest.mark.filterwarnings("ignore:.* is cut off")
@pytest.mark.parametrize(
    "walk, start", [("1-1-2-2", None), ("1-1-2-2", (-1.8, 4.2)), ("8-1-4-3", None)]
)
def test_real_walks_past_two_cards_get_honest_error_bars_and_no_false_advice(walk, start):
    logs = [downloaded(f"wivelo/{walk}-r{card}.dat", "WALKS") for card in (1, 2)]
    recording = nlosync.load(logs, nodes=logs[0].parent / "antennas.csv", carrier=5.825e9)
    result = nlosync.track(recording, (-3, 3, 0.3, 5), start=start)
    assert "conjugate" not in result.status and result.sizes["track"] == 1
    if walk == "1-1-2-2":
        error, _ = along_route(result.position.values[:, 0], np.array([(-1.8, 4.2), (1.8, 4.2)]))
        assert error < (0.15 if start else float(result.position_std.max("axis").median()))
        assert (result.status == "ok") == bool(start)


@pytest.mark.parametrize("rate", [70, 130, 190])
def test_a_fan_has_no_track_at_any_rate_of_packets(rate):
    result = nlosync.track(room(fan, seconds=3, rate=rate), ROI)
    assert result.status == "ok" and not result.sizes["track"]


@pytest.mark.slow
@pytest.mark.parametrize("seed", [0, 2])
def test_each_of_three_people_has_a_track(seed):
    cards = dict(furnished=True, wifi=True, hardware=True, survey_std=0.02)
    recording, truth = nlosync.simulate(seed=seed, room="arrays", person=True, duration=2, **cards)
    tracks = nlosync.track(recording, truth.roi)
    people = truth.position.sel(time=1.0).groupby(truth["object"]).mean().values
    found = tracks.position.sel(time=1.0, method="nearest").values
    assert tracks.status == "ok" and len(found) == 3
    assert np.linalg.norm(found[:, None] - people, axis=-1).min(0).max() < 0.25


@pytest.mark.parametrize("logs", [(2, 3, 1), (3, 4, 1, 2), (2, 3, 4, 1)])
def test_receivers_in_the_wrong_order_are_named(logs):
    def circler(time):
        return 0.3 + 1.2 * np.exp(0.8j * time)

    places = dict(
        tx=np.array([-3j]), rx=np.array([-3 - 2j, 3.5 - 1j, 1 + 3j, -3 + 2.5j])[: len(logs)]
    )
    recording = room(circler, seconds=8, band=2e7, **places)
    # As on real cards, each antenna has a phase of its own, and so no array shows a direction.
    recording["csi"] *= np.exp(2j * np.pi * np.random.default_rng(0).random(3 * len(logs)))[:, None]
    assert nlosync.track(recording, ROI).status.startswith(("ok", "no lock: paths that are far"))
    recording["csi"] = recording["csi"][:, :, (3 * np.c_[list(logs)] - [3, 2, 1]).ravel()]
    assert str(tuple((np.argsort(logs) + 1).tolist())) in nlosync.track(recording, ROI).status


@pytest.mark.filterwarnings("ignore:.*is cut off")
def test_real_logs_in_the_wrong_order_are_named():
    logs = [downloaded(f"witraj/los4m_circle_counterclockwise_t1-{i}", "WALKS") for i in (1, 3, 2)]
    cards = nlosync.CardLogs(logs, downloaded("witraj/radios.csv", "WALKS"), carrier=5.24e9)
    # The layout is its own mirror image, so two orders tie.
    assert "in the order (1, 3, 2) or (3, 1, 2);" in nlosync.track(cards, (0, 5, 0, 5)).status
