"""The joint method with the troubles of a testbed. Each test builds its own input."""

import numpy as np
import pytest
from scipy.spatial.distance import cdist

import nlosync
from helpers import SMALL, gaussian, solve, with_csi
from nlosync.evaluate.baseline import delay_and_sum
from nlosync.evaluate.metrics import chamfer, false_scatterers, phase_rmse, score
from nlosync.model.geometry import Network
from nlosync.model.propagation import direct_paths, echoes
from nlosync.testbed.cli import summary

TESTBED = dict(room="ring", survey_std=0.01, hardware=True)
EVERY_TROUBLE = dict(room="arrays", survey_std=0.02, hardware=True, furnished=True, wifi=True)


def against_background(seed, change=lambda measurement: measurement, **scene):
    measurement, truth = nlosync.simulate(seed=seed, **scene)
    empty, _ = nlosync.simulate(seed=seed, empty=True, **scene)
    return nlosync.reconstruct(change(measurement), truth.roi, background=change(empty)), truth


@pytest.mark.parametrize(
    "scene, limit",
    [
        (dict(room="ring", n_tx=6, n_rx=6), 1e-3),
        (dict(room="ring", n_tx=8, n_rx=8, snr_db=-10), 5e-3),
        (dict(room="arrays"), 1e-3),
        (dict(room="ring", wifi=True), 1e-3),
    ],
)
def test_few_radios_are_enough_on_a_whole_band(scene, limit):
    result, scores, _ = solve(0, **scene)
    assert result.status == result.sync_status == "ok" and result.coherence == "all links"
    assert scores["count"] == 3 and scores["cd"] < limit and scores["phase_rmse"] < 0.05
    assert result.clocks == ("packet" if "wifi" in scene else "radio")


def test_direct_paths_survey_the_radios_and_calibrate_their_antennas():
    result, scores, truth = solve(1, **TESTBED)
    assert result.status == "ok" and scores["count"] == 3 and scores["cd"] < 0.01
    found, true = (np.r_[d.tx_position, d.rx_position] for d in (result, truth))
    # Distances are free of the common shift and turn, which nothing can observe.
    assert np.std(cdist(found, found) - cdist(true, true)) < 1e-3 and scores["phase_rmse"] < 0.05
    # The common shift is the mean of 32 errors of 10 mm, and must be in the error bars.
    assert 1.2e-3 < float(result.position_std.median()) < 2.8e-3
    assert (
        "radio positions" in result.calibrated
        and float(result.rx_response.std("frequency").mean()) > 0.4
    )


@pytest.mark.parametrize("link_gain_std_db", [0, 1])
def test_with_a_background_nothing_that_stood_still_matters(link_gain_std_db):
    result, truth = against_background(
        2, furnished=True, link_gain_std_db=link_gain_std_db, **TESTBED
    )
    scores = score(truth, result)
    assert result.status == "ok" and scores["count"] == 3 and scores["cd"] < 0.012
    peak = result.image.isel(result.image.argmax(...))
    assert cdist([[peak.x, peak.y]], truth.position).min() < 0.03


def test_a_person_is_found_by_powers_with_wide_error_bars():
    result, truth = against_background(3, person=True, n_scatterers=1, **EVERY_TROUBLE)
    assert result.status == "ok" and result.clocks == "packet" and "pair" in result.coherence
    assert np.linalg.norm(result.position[0] - truth.position.mean("scatterer")) < 0.15
    assert result.position_std.min() > 0.02 and "powers were added" in summary(result)


def test_the_points_of_one_person_are_one_object():
    result, _, truth = solve(4, room="ring", person=True, n_scatterers=2)
    owner = truth["object"].values[cdist(result.position, truth.position).argmin(1)]
    assert result.sizes["scatterer"] > 4 and result["object"][0] == 0
    np.testing.assert_array_equal(result["object"] == 0, owner == owner[0])


def test_an_empty_room_holds_nothing_and_its_clocks_are_right():
    result, _ = against_background(5, furnished=True, n_scatterers=0, **TESTBED)
    assert result.sizes["scatterer"] == 0 and result.sync_status == "ok"
    measurement, truth = nlosync.simulate(room="arrays")
    assert not nlosync.reconstruct(measurement, truth.roi, background=measurement).sizes[
        "scatterer"
    ]


@pytest.mark.parametrize("seed", range(4))
def test_too_few_radios_never_pass_a_false_scatterer(seed):
    scene = TESTBED | dict(n_tx=4, n_rx=5 + seed, furnished=True, n_scatterers=2, survey_std=0.02)
    result, truth = against_background(seed, **scene)
    assert result.status != "ok" or not false_scatterers(truth.position.values, result)


def test_the_wrong_sign_is_named_in_a_room():
    result, _ = against_background(
        6, lambda m: m.assign(csi=m.csi.conj()), furnished=True, **TESTBED
    )
    assert "--conjugate" in result.status and result.sync_status == result.status
    assert "not synchronized: tx 0-15; rx 0-15" in summary(result)


def test_echoes_from_outside_the_region_are_withstood():
    measurement, truth = nlosync.simulate(seed=0)
    result = nlosync.reconstruct(measurement, (0, 2.5, -2.5, 2.5))
    inside = truth.position.values[truth.position[:, 0] > 0]
    assert result.status == "ok" and chamfer(inside, result.position.values) < 0.02
    assert result.unexplained > 0.2


WIFI = dict(n_tx=10, n_rx=12, n_pixels=10, n_scatterers=3, carrier=2.437e9, spacing=312.5e3)
WIFI |= dict(band=64, n_subcarriers=64, los_share=1, free_running=True)
K = np.arange(64)
JUNK = gaussian(np.random.default_rng(1), 10, 12, 64)
LINK_GAINS = 10 ** (np.random.default_rng(0).normal(size=(10, 12, 1)) / 20)
GUARD = (K < 4) | (K == 32) | (K > 60)
FAULTS = {
    "guards zeroed": lambda csi: csi * ~GUARD,
    "thirty pilots": lambda csi: csi * np.isin(K, np.r_[4:31:2, 31, 33:60:2, 60]),
    "a gain per link": lambda csi: csi * LINK_GAINS,
    "a filter's edges": lambda csi: csi / np.sqrt(1 + 5 * (K / 32 - 1) ** 6),
    "half the band turned": lambda csi: csi * np.where(K < 32, 1, 1j),
    "loud junk": lambda csi: np.where(GUARD, 10 * abs(csi).mean() * JUNK, csi),
    "faint junk": lambda csi: np.where(GUARD, abs(csi).mean() * JUNK, csi),
}


def test_a_region_that_reaches_the_nodes_does_not_mislead():
    measurement, truth = nlosync.simulate(seed=1, **WIFI)
    result = nlosync.reconstruct(measurement, (-1.3, 1.3, -1.3, 1.3))
    assert result.status == "ok" and chamfer(truth.position.values, result.position.values) < 1e-3


@pytest.mark.parametrize("fault", FAULTS)
def test_the_faults_of_wifi_cards(fault):
    result, scores, _ = solve(1, change=lambda m: with_csi(m, FAULTS[fault](m.csi.values)), **WIFI)
    assert result.status == "ok" and scores["count"] == 3 and scores["cd"] < 1e-3
    left_out = "0, 1, 2, 3, 32, 61, 62, 63" if "junk" in fault else "none"
    assert result.left_out_subcarriers == left_out


@pytest.mark.parametrize(
    "change, cause",
    [
        (lambda csi: np.fft.ifftshift(csi, axes=-1), "FFT order"),
        (lambda csi: csi.imag + 1j * csi.real, "--conjugate"),
    ],
)
def test_mixed_up_files_are_named(change, cause):
    assert cause in solve(2, change=lambda m: with_csi(m, change(m.csi.values)), **WIFI)[0].status


def test_a_silent_antenna_is_named_and_leaves_the_others_their_scale():
    measurement, truth = nlosync.simulate(seed=2, room="arrays")
    csi = measurement.csi.values.copy()
    csi[:, 9] = np.sqrt(float(truth.noise_variance) / 2) * JUNK[:4, 0]
    result = nlosync.reconstruct(with_csi(measurement, csi), truth.roi)
    assert result.unsynchronized == "rx 9" and abs(result.rx_gain.drop_isel(rx=9)).max() < 0.2
    np.testing.assert_allclose(abs(result.amplitude), abs(truth.amplitude), rtol=0.03)


def test_the_papers_method_gets_absolute_phases_from_a_background():
    scene = dict(seed=1, room="ring", n_tx=8, n_rx=8, n_subcarriers=32, amplitude=0.28)
    measurement, truth = nlosync.simulate(position=[[0.3, -0.2], [-0.4, 0.5]], **scene)
    empty, _ = nlosync.simulate(position=[[0.3, -0.2], [-0.4, 0.5]], empty=True, **scene)
    result = nlosync.reconstruct(measurement, (-0.8, 0.8) * 2, method="ogamp", background=empty)
    assert abs(np.angle(np.exp(1j * (result.link_phase - truth.link_phase)).mean())) < 0.2


def test_clocks_for_each_packet_can_be_stated_where_they_can_be_fitted():
    result, scores, _ = solve(0, dict(clocks="packet", coherent=True), room="ring", n_tx=8, n_rx=8)
    assert result.clocks == "packet" and scores["cd"] < 2e-3
    with pytest.raises(ValueError, match="at least 16 subcarriers"):
        solve(0, dict(clocks="packet"), **SMALL)


def test_a_finer_grid_changes_nothing():
    coarse, fine = (solve(1, dict(pixel=p), **SMALL)[0].position.values for p in (None, 0.02))
    assert chamfer(coarse, fine) < 1e-3


def one_instrument(net, points, snr_db=20):
    csi = echoes(net, points, np.ones(len(points))).transpose(1, 2, 0)
    csi += abs(csi).mean() * 10 ** (-snr_db / 20) * gaussian(np.random.default_rng(0), *csi.shape)
    names = dict(tx_position=net.tx, rx_position=net.rx, frequency=net.frequency)
    return names | dict(csi=csi, tx_radio=0, rx_radio=0, los=False, wave_speed=net.wave_speed)


def test_ultrasound_in_water_is_the_same_mathematics():
    line, pins = np.c_[np.arange(12) * 4e-4, np.zeros(12)], np.array([[1e-3, 8e-3], [4e-3, 1e-2]])
    net = Network(line, line, np.linspace(5e5, 9e5, 24), wave_speed=1480.0)
    result = nlosync.reconstruct(one_instrument(net, pins), (-2e-3, 7e-3, 5e-3, 13e-3))
    assert (
        result.status == result.sync_status == "ok" and chamfer(pins, result.position.values) < 2e-5
    )
    assert not result.link_phase.any()


@pytest.mark.parametrize("carrier, count", [(10e9, 8), (24e9, 16), (60e9, 40)])
def test_a_small_radar_may_look_far(carrier, count):
    line, target = np.c_[np.linspace(-0.05, 0.05, count), np.zeros(count)], np.array([[1.3, 7.1]])
    net = Network(line[[0, -1]], line, carrier + 5e6 * np.arange(64))
    result = nlosync.reconstruct(one_instrument(net, target), (-4, 4, 1, 9))
    assert result.status == "ok" and result.sizes["scatterer"] == 1
    assert np.all(abs(result.position - target) < 4 * result.position_std + 1e-3)


def test_the_clocks_can_be_right_where_no_image_is():
    """One transmitter at many stops, with more multipath than direct path."""
    rng = np.random.default_rng(0)
    stops, ceiling = (
        rng.uniform([1, 1, 0.7], [3, 3, 0.7], (60, 3)),
        rng.uniform([0, 0, 2.4], [8, 4, 2.4], (20, 3)),
    )
    direct = direct_paths(Network(stops, ceiling, np.array([9.2e8])), np.ones((60, 20)))[0]
    phase = rng.uniform(-np.pi, np.pi, 20)
    csi = (direct + abs(direct) * gaussian(rng, 60, 20)) * np.exp(1j * phase)
    names = dict(tx_position=stops, rx_position=ceiling, frequency=[9.2e8], tx_radio=0, los=True)
    result = nlosync.reconstruct(names | dict(csi=csi), (0, 8, 0, 4))
    assert result.sync_status == "ok" and result.unsynchronized == "none"
    assert phase_rmse(phase[None, :, None], result.rx_phase.values[None]) < 0.22
    assert (
        "--conjugate" in nlosync.reconstruct(names | dict(csi=csi.conj()), (0, 8, 0, 4)).sync_status
    )


@pytest.mark.parametrize("offset", [0, 0.5, -0.5])
def test_a_pattern_that_changes_sign_gives_no_false_point(offset):
    """A thin rod in TE polarisation scatters as the cosine of the bistatic angle."""
    rod, ring = np.array([[0.01, 0.025]]), np.exp(2j * np.pi * np.arange(36) / 36)
    tx, rx = (np.c_[z.real, z.imag] for z in (0.72 * ring[::2], 0.76j * ring))
    arrays = one_instrument(Network(tx, rx, np.array([4e9])), rod, 30)
    at_tx, at_rx = (np.angle((nodes - rod) @ [1, 1j]) for nodes in (tx, rx))
    arrays["csi"] *= (offset + np.cos(at_tx[:, None] - at_rx))[..., None]
    del arrays["tx_radio"], arrays["rx_radio"]
    result = nlosync.reconstruct(arrays, (-0.15, 0.15, -0.15, 0.15), starts=4)
    assert (abs(result.position) <= 0.15).all()
    assert result.status != "ok" or cdist(rod, result.position).max() < 0.075 / 4


def test_delay_and_sum_gets_the_calibration_and_finds_the_peaks():
    measurement, truth = nlosync.simulate(seed=1, **TESTBED)
    found = delay_and_sum(measurement, nlosync.reconstruct(measurement, truth.roi))
    assert chamfer(truth.position.values, found.position.values) < 0.02
