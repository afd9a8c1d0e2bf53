import tracemalloc

import numpy as np
import pytest
import xarray as xr
from hypothesis import given
from hypothesis import strategies as st
from PIL import Image

import nlosync
from nlosync.evaluate.metrics import chamfer
from nlosync.testbed.recordings.oscillators import rate_of
from nlosync.testbed.recordings.pieces import pieces

TROUBLES = dict(hardware=True, furnished=True)
TINY = dict(room="ring", n_tx=3, n_rx=4, n_subcarriers=16, speed=0)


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


def test_a_receiver_that_times_each_packet_anew_reports_no_sampling_offset():
    scene = dict(oscillator_ppm=1e-5, timing_jitter=5e-9, duration=0.6, n_subcarriers=32)
    clocks = nlosync.synchronize(nlosync.simulate(seed=5, **TINY | scene)[0])
    assert clocks.tx_sampling_offset.isnull().all() and clocks.tx_carrier_offset.isnull().all()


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


def test_the_frames_of_a_fast_recording_last_as_long_as_it_does(tmp_path):
    scene = dict(room="arrays", n_subcarriers=16, n_scatterers=1, duration=0.2, interval=0.004)
    nlosync.plot(nlosync.simulate(**scene)[1], path=tmp_path / "a.gif")
    with Image.open(tmp_path / "a.gif") as animation:
        assert (animation.n_frames, animation.info["duration"]) == (6, 40)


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
