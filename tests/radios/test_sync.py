import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import nlosync
from helpers import BAND, SMALL, gaussian, solve, with_csi
from nlosync.api.datasets import observation_of
from nlosync.evaluate.metrics import phase_rmse
from nlosync.model.band import Band
from nlosync.model.clocks import incidence, link_phase, link_rotation, wrap
from nlosync.paper.coarse import gated_link_phase
from nlosync.paper.phases import align, align_anew
from nlosync.radios.coarse import node_delays, synchronize

seeds = st.integers(0, 2**32 - 1)


@given(seeds)
def test_any_phases_are_recovered_from_a_clean_channel(seed):
    rng = np.random.default_rng(seed)
    phase = rng.uniform(-np.pi, np.pi, (2, 11))
    found = align_anew(abs(gaussian(rng, 2, 5, 6)) ** 2 * link_rotation(phase, 5))
    np.testing.assert_allclose(link_rotation(found, 5), link_rotation(phase, 5), atol=1e-6)


def test_small_even_errors_give_the_papers_least_squares():
    angles = np.random.default_rng(0).normal(0, 1e-3, (5, 6))
    matrix = incidence(np.ones((5, 6), bool))[:, :-1]
    expected = matrix @ np.linalg.solve(matrix.T @ matrix, matrix.T @ angles.ravel())
    found = link_phase(align(np.exp(-1j * angles), np.zeros(11)), 5)
    np.testing.assert_allclose(found.ravel(), expected, atol=1e-8)


@given(seeds)
def test_node_delays_wrap_around_and_reject_echoes(seed):
    rng = np.random.default_rng(seed)
    true = link_phase(rng.random(25), 12)
    echo = rng.random((12, 13)) < 0.1
    delay = (true + echo * rng.uniform(0.003, 0.02, echo.shape)) % 1
    timing, agree = node_delays(delay, 1 + echo * rng.random(echo.shape), period=1, tap=1e-3)
    np.testing.assert_allclose(wrap(link_phase(timing, 12) - true, 1), 0, atol=1e-8)
    np.testing.assert_array_equal(agree, ~echo)


def test_a_band_may_have_gaps_but_needs_a_lattice():
    index = np.r_[0:20, 21:30, 50:60]
    band = Band.of(2.4e9 + 312.5e3 * index)
    assert band.spacing == pytest.approx(312.5e3) and list(band.index) == list(index)
    assert Band.of(np.sort(np.random.default_rng(0).uniform(1e9, 1.1e9, 40))) is None


def test_the_gate_leaves_its_quantisation_and_the_node_fit_none():
    measurement, truth = nlosync.simulate(seed=0, los_share=1, **BAND | {"n_scatterers": 0})
    observation = observation_of(measurement)
    band, everywhere = Band.of(observation.network.frequency), np.arange(128)
    gated = gated_link_phase(observation, band, everywhere).transpose(1, 2, 0)
    # A delay error uniform over a tap, times a frequency uniform over the band: 2π / 12.
    assert phase_rmse(truth.link_phase.values, gated) == pytest.approx(np.pi / 6, rel=0.1)
    clocks, reached = synchronize(observation, band, observation.direct)
    fitted = link_phase(clocks.at(observation.network.frequency), 30).transpose(1, 2, 0)
    assert reached.all() and phase_rmse(truth.link_phase.values, fitted) < 0.04


@pytest.mark.parametrize("method", ["joint", "ogamp"])
@pytest.mark.parametrize("los_share", [1, 0.1, 0])
def test_raw_clocks_give_an_image_and_timing_offsets(method, los_share):
    result, scores, truth = solve(3, {"method": method}, los_share=los_share, **SMALL | BAND)
    assert result.status == "ok" and result.unsynchronized == "none"
    assert scores["cd"] < (1e-3 if method == "joint" else 0.045) and scores["phase_rmse"] < 0.25
    error = (result.tx_timing_offset - result.rx_timing_offset) - (
        truth.tx_timing_offset - truth.rx_timing_offset
    )
    assert abs(wrap(error.values, 1 / BAND["spacing"])).max() < 1e-9


K, TX = np.arange(128), np.arange(14)[:, None, None]
PILOTS = {
    "guard bands": (K > 9) & (K < 118) & (K != 64),
    "comb": K % 4 == 1,
    "a comb in turns": K % 4 == TX % 4,
}


@pytest.mark.parametrize("pattern", PILOTS)
def test_pilot_patterns(pattern):
    measurement, truth = nlosync.simulate(seed=4, los_share=0.6, **SMALL | BAND)
    clean, _ = nlosync.simulate(
        seed=4, los_share=0.6, phase_std=0, **SMALL | BAND | {"free_running": False}
    )
    measurement = with_csi(measurement, np.where(PILOTS[pattern], measurement.csi, np.nan))
    result = nlosync.reconstruct(measurement, truth.roi)
    assert result.status == "ok" and result.sizes["scatterer"] == 3
    corrected = nlosync.correct(measurement, result).csi
    assert (
        float(np.sqrt((abs(corrected - clean.csi) ** 2).mean() / (abs(clean.csi) ** 2).mean()))
        < 0.1
    )


def test_echoes_join_a_network_that_direct_paths_leave_in_pieces():
    measurement, truth = nlosync.simulate(seed=5, los_share=1, **SMALL | BAND)
    echoes, _ = nlosync.simulate(seed=5, **SMALL | BAND)
    los = (np.arange(14)[:, None] < 9) == (np.arange(17) < 11)
    csi = np.where(los[..., None], measurement.csi, echoes.csi)
    csi[2] = np.nan
    pieces = with_csi(measurement, csi).assign(los=(("tx", "rx"), los))
    result = nlosync.reconstruct(pieces, truth.roi, method="ogamp")
    assert result.unsynchronized == "tx 2" and np.isinf(result.tx_phase_std[2]).all()
    live = {"tx": np.arange(14) != 2}
    assert phase_rmse(truth.link_phase[live].values, result.link_phase[live].values) < 0.05


@pytest.mark.parametrize("los_share, free_running", [(0, False), (0.3, False), (1, True)])
def test_direct_paths_are_decided_from_the_data(los_share, free_running):
    result, scores, truth = solve(
        6, change=lambda m: m.drop_vars("los"), los_share=los_share, free_running=free_running
    )
    assert scores["cd"] < 2e-3 and (result.los != truth.los).sum() <= 5
    assert f"found on {int(result.los.sum())} of" in result.direct_paths


@pytest.mark.parametrize("band", [{}, BAND])
def test_the_empty_room_is_subtracted_though_the_clocks_drifted(band):
    rng = np.random.default_rng(0)
    scene = SMALL | band | dict(seed=7, los_share=1, noise_power=1e-8)
    furniture, new = rng.uniform(-1.2, 1.2, (6, 2)), [[0.4, -0.3], [-0.5, 0.6]]
    room, _ = nlosync.simulate(position=furniture, **scene)
    measurement, truth = nlosync.simulate(position=np.r_[furniture, new], **scene)
    drift = 2 * np.pi * (rng.random(31) + np.outer(room.frequency, rng.uniform(0, 1e-6, 31)))
    room = with_csi(room, room.csi.values * link_rotation(drift, 14).transpose(1, 2, 0))
    result = nlosync.reconstruct(measurement, truth.roi, background=room)
    assert result.status == "ok"
    np.testing.assert_allclose(sorted(result.position.values.tolist()), sorted(new), atol=2e-3)
