import tracemalloc

import numpy as np
import pytest
import xarray as xr
from hypothesis import given
from hypothesis import strategies as st
from PIL import Image

import nlosync
from helpers import ROOT
from nlosync.api.recording import pieces
from nlosync.cli import main
from nlosync.evaluate.metrics import chamfer
from nlosync.evaluate.tracks import score_tracks
from nlosync.tracking.motion import Detection
from nlosync.tracking.oscillators import rate_of
from nlosync.tracking.tracks import Accuracy, Tracker

TROUBLES = dict(hardware=True, furnished=True)
PEOPLE = dict(room="arrays", survey_std=0.02, wifi=True, person=True, n_subcarriers=32, **TROUBLES)
TINY = dict(room="ring", n_tx=3, n_rx=4, n_subcarriers=16, speed=0)


@pytest.fixture(scope="module")
def walk():
    recording, truth = nlosync.simulate(seed=1, duration=1.4, n_scatterers=2, **PEOPLE)
    return recording, truth, nlosync.track(recording, truth.roi)


def test_two_people_are_two_tracks_within_their_error_bars(walk):
    _, truth, result = walk
    scores = score_tracks(truth, result)
    assert result.status == "ok" and result.drift == "packet" and scores["tracks"] == 2
    assert scores["near"] == scores["wanted"] and scores["velocity_error"] < 0.1
    assert scores["covered"] > 1.7 * scores["matched"] and np.diff(result.time).max() < 0.1


def test_uneven_times_lost_packets_and_gains_for_each_link():
    scene = dict(duration=1, interval=0.005, lost_share=0.2, link_gain_std_db=1, n_scatterers=1)
    recording, truth = nlosync.simulate(seed=2, **PEOPLE | scene)
    kept = np.sort(np.random.default_rng(0).permutation(201)[:110])
    scores = score_tracks(truth, nlosync.track(recording.isel(time=kept), truth.roi))
    assert scores["tracks"] == 1 and scores["near"] == scores["wanted"]


def test_a_ring_follows_points_to_millimetres():
    scene = dict(room="ring", survey_std=0.01, n_scatterers=2, n_subcarriers=32, duration=0.7)
    recording, truth = nlosync.simulate(seed=0, **scene, **TROUBLES)
    result = nlosync.track(recording, truth.roi)
    assert score_tracks(truth, result)["position_error"] < 0.01 and result.coherent.mean() > 0.8


@pytest.mark.parametrize("scene", [dict(n_scatterers=0), dict(n_scatterers=1, speed=0)])
def test_nothing_that_stands_still_has_a_track(scene):
    recording, truth = nlosync.simulate(seed=3, duration=0.8, **PEOPLE | scene)
    result = nlosync.track(recording, truth.roi)
    assert result.status == "ok" and result.sizes["track"] == 0


def test_signs_and_doppler_shifts_agree_with_a_ray_tracer():
    traced = nlosync.load_result(ROOT / "data" / "raytraced" / "walker.nc")
    result = nlosync.track(traced, traced.roi)
    assert result.sizes["track"] == 1
    assert abs(result.velocity - traced.target_velocity).max() < 0.08
    assert abs(result.position - traced.start - result.time * traced.target_velocity).max() < 0.12


@pytest.mark.parametrize(
    "change, cause",
    [
        (lambda r: r.isel(time=slice(None, None, 8)), "record faster"),
        (lambda r: r.isel(time=slice(20)), "record for longer"),
    ],
)
def test_too_few_snapshots_are_no_empty_room(walk, change, cause):
    assert cause in nlosync.track(change(walk[0]), walk[1].roi).status


def test_the_wrong_sign_is_not_ok_until_it_is_stated(walk):
    recording, truth, right = walk
    mirrored = recording.assign(csi=recording.csi.conj())
    assert nlosync.track(mirrored, truth.roi).status != "ok"
    mended = nlosync.track(mirrored, truth.roi, conjugate=True)
    np.testing.assert_allclose(mended.position, right.position, atol=1e-6)


@pytest.mark.parametrize(
    "change, cause",
    [
        (lambda r: r.isel(time=0), "one snapshot"),
        (lambda r: r.drop_vars("time"), "no `time`"),
        (lambda r: r.isel(time=slice(None, None, -1)), "time must rise"),
        (lambda r: r.assign(los=r.los & False), "needs direct paths"),
    ],
)
def test_what_cannot_be_tracked_is_refused(walk, change, cause):
    with pytest.raises(ValueError, match=cause):
        nlosync.track(change(walk[0]), walk[1].roi)


def test_tracks_begin_cross_and_end():
    tracker, rng = Tracker(0.1, Accuracy(0.05, 0.01, 0.1)), np.random.default_rng(0)
    walkers = [((-2, 0), (1, 0), 0, 40), ((0, -2), (0, 1), 5, 30)]
    for step in range(45):
        here = [
            (np.add(p, np.multiply(v, step / 10)), v) for p, v, a, b in walkers if a <= step < b
        ]
        here = [] if step == 12 else here + [(rng.uniform(-2, 2, 2), rng.normal(size=2))]
        tracker.add([Detection(rng.normal(p, 0.05), rng.normal(v, 0.1)) for p, v in here])
    tracks = tracker.finished()
    assert [(t.first, t.first + len(t.states)) for t in tracks] == [(0, 40), (5, 30)]
    np.testing.assert_allclose([t.states[-1][0] for t in tracks], [(1.9, 0), (0, 0.9)], atol=0.1)


@pytest.mark.parametrize(
    "scene", [{}, dict(wifi=True), dict(lost_share=0.3), dict(n_subcarriers=3)]
)
def test_a_corrected_link_is_as_steady_as_the_noise_allows(scene):
    clocks = dict(oscillator_ppm=20, timing_jitter=30e-9, duration=1.5)
    recording, truth = nlosync.simulate(seed=4, **TINY | clocks | TROUBLES | scene)
    csi = nlosync.correct(recording, nlosync.synchronize(recording)).csi.values
    mean = np.nanmean(csi, axis=0)
    allowed = np.sqrt(float(truth.noise_variance) / 2) / abs(mean)
    assert np.median(np.nanstd(np.angle(csi / mean), axis=0) / allowed) < 1.1


def test_the_oscillators_offsets_are_found_through_their_aliases():
    scene = dict(oscillator_ppm=10, duration=0.6, n_subcarriers=128)
    recording, truth = nlosync.simulate(seed=5, **TINY | scene)
    clocks, rate = nlosync.synchronize(recording), truth.tx_clock_rate - truth.rx_clock_rate[0]
    np.testing.assert_allclose(clocks.tx_sampling_offset, rate, atol=1e-9)
    np.testing.assert_allclose(clocks.tx_carrier_offset, 3.5e9 * rate, atol=0.05)
    jumping = nlosync.synchronize(nlosync.simulate(seed=5, duration=0.6, **TINY)[0])
    assert jumping.tx_carrier_offset.isnull().all()


@given(st.floats(-2e4, 2e4), st.integers(0, 99))
def test_uneven_times_leave_no_alias(rate, seed):
    rng = np.random.default_rng(seed)
    time = np.cumsum(rng.uniform(0.005, 0.015, 60))
    phase = np.angle(np.exp(2j * np.pi * rate * time + 1j * rng.normal(0, 0.1, 60)))
    assert rate_of(time, phase, 2.1e4) == pytest.approx(rate, abs=0.1)


def test_a_hundred_snapshots_gain_twenty_decibels():
    scene = dict(room="ring", n_tx=8, n_rx=8, n_subcarriers=32, duration=0.99, speed=0)
    recording, truth = nlosync.simulate(seed=0, **scene)
    whole, one = (nlosync.reconstruct(r, truth.roi) for r in (recording, recording.isel(time=0)))
    assert 10 * np.log10(one.noise_variance / whole.noise_variance) == pytest.approx(20, abs=0.5)
    assert whole.status == "ok" and chamfer(truth.position[0], whole.position) < 1e-4
    # What is left of the clocks is the same for every snapshot, link and subcarrier.
    left = nlosync.correct(recording, whole).csi / recording.csi * np.exp(-1j * truth.link_phase)
    assert abs(left.mean()) > 0.999


def test_transmitters_that_take_turns():
    recording, truth = nlosync.simulate(seed=6, duration=0.6, **TINY)
    turn = xr.DataArray(np.arange(61)[:, None] % 3 == np.arange(3), dims=("time", "tx"))
    recording["csi"] = recording.csi.where(turn)
    csi = nlosync.correct(recording, nlosync.synchronize(recording)).csi
    assert csi.count() == recording.csi.count() and csi.var("time").mean() < truth.noise_variance


@pytest.mark.parametrize("suffix", [".nc", ".npz", ".mat", ".csv"])
def test_a_recording_in_every_format_whole_and_in_pieces(tmp_path, suffix):
    recording = nlosync.simulate(duration=1.5, lost_share=0.1, **TINY | {"n_tx": 2, "n_rx": 2})[0]
    nlosync.save(recording, path := tmp_path / f"a{suffix}")
    xr.testing.assert_equal(nlosync.load(path), recording)
    parts = [piece.csi for piece, _ in pieces(path)]
    assert len(parts) == 2 and xr.concat(parts, "time").equals(recording.csi)


@pytest.mark.parametrize("suffix", [".nc", ".npz"])
def test_a_long_file_is_never_held_whole(tmp_path, suffix):
    one = nlosync.simulate(duration=0.5, **TINY | {"n_subcarriers": 64})[0]
    peaks = []
    for count in (256, 2560):
        long = one.isel(time=np.arange(count) % 51).assign_coords(time=np.arange(count) / 100)
        nlosync.save(long, path := tmp_path / f"a{suffix}")
        tracemalloc.start()
        nlosync.synchronize(path)
        peaks.append(tracemalloc.get_traced_memory()[1])
        tracemalloc.stop()
    assert peaks[1] < 1.2 * peaks[0] < long.csi.nbytes


def test_the_commands_from_a_sample_to_an_animation(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    assert not main(
        ["simulate", "w.nc", "--room", "arrays", "--n-scatterers", "1", "--duration", "0.6"]
    )
    assert "nlosync track w.nc" in capsys.readouterr().out
    assert not main(
        ["track", "w.nc", "-o", "t.csv", "-o", "t.nc", "-o", "t.mat", "--plot", "t.gif"]
    )
    assert capsys.readouterr().out.endswith("status: ok\n")
    tracks = nlosync.load_result("t.nc")
    rows = np.genfromtxt("t.csv", delimiter=",", names=True)
    np.testing.assert_array_equal(rows["vy"], tracks.velocity[:, 0, 1])
    with Image.open("t.gif") as animation:
        assert animation.n_frames == tracks.sizes["time"]
    (line,) = nlosync.plot(tracks, path="t.png").axes[1].lines
    np.testing.assert_array_equal(line.get_xydata(), tracks.position[:, 0])
    assert not main(["synchronize", "w.nc", "-o", "c.nc", "--corrected", "steady.nc"])
    steady = nlosync.load("steady.nc").csi
    assert abs(steady.mean("time")).sum() > 0.9 * abs(steady).mean("time").sum()


def lose(recording, **which):
    recording = recording.copy(deep=True)
    recording.csi[which] = np.nan
    return recording


def with_a_receiver_of_noise(recording):
    recording, rng = recording.copy(deep=True), np.random.default_rng(0)
    recording.csi[:, :, 2] = 1e-5 * rng.normal(size=(*recording.csi[:, :, 2].shape, 2)) @ [1, 1j]
    return recording


MISHAPS = {
    "times since 1970": lambda r: r.assign_coords(time=r.time.values + 1.76e9),
    "stamps that jitter": lambda r: r.assign_coords(
        time=r.time.values + 1e-6 * np.sin(np.arange(91.0) ** 2)
    ),
    "a gap": lambda r: r.drop_isel(time=range(30, 60)),
    "a late start": lambda r: lose(r, time=slice(20)),
    "a receiver of noise": with_a_receiver_of_noise,
}


@pytest.mark.parametrize("mishap", MISHAPS)
def test_the_offsets_withstand_a_real_log(mishap):
    scene = dict(oscillator_ppm=2, duration=0.9, n_subcarriers=32, n_scatterers=0)
    recording, truth = nlosync.simulate(**TINY | scene)
    clocks = nlosync.synchronize(MISHAPS[mishap](recording))
    rate = truth.tx_clock_rate - truth.rx_clock_rate[0]
    np.testing.assert_allclose(clocks.tx_carrier_offset, 3.5e9 * rate, atol=0.1)


def test_a_late_start_keeps_the_scale():
    recording, truth = nlosync.simulate(duration=1.5, **TINY | dict(n_tx=7, n_rx=7, n_scatterers=1))
    result = nlosync.reconstruct(lose(recording, time=slice(130)), truth.roi)
    assert abs(result.amplitude[0]) == pytest.approx(abs(truth.amplitude.item()), rel=0.02)
