"""The payoff of synchronization, against closed forms for Gaussian phase errors."""

import numpy as np
import pytest
import xarray as xr

import nlosync
from helpers import SMALL, gaussian
from nlosync.evaluate.beamforming import sum_rate, zero_forcing_powers
from nlosync.evaluate.contenders import compare
from nlosync.evaluate.metrics import score


@pytest.mark.parametrize("std", [0, 0.3, 1, 5])
def test_the_gain_under_gaussian_errors(std):
    _, truth = nlosync.simulate(n_tx=8, n_rx=3, n_subcarriers=1024, free_running=True)
    rng = np.random.default_rng(0)
    # The receivers' errors must not count.
    errors = rng.normal(0, std, (8, 1, 1024)) + rng.uniform(-3, 3, (3, 1024))
    gain = score(truth, truth.assign(link_phase=truth.link_phase + errors))["beamforming_gain"]
    assert gain == pytest.approx(1 / 8 + 7 / 8 * np.exp(-(std**2)), abs=0.015)


def test_without_link_phases_nothing_is_corrected():
    _, truth = nlosync.simulate(**SMALL)
    literal = (np.abs(np.exp(1j * truth.tx_phase).mean("tx")) ** 2).mean().item()
    assert score(truth, truth[["position"]])["beamforming_gain"] == pytest.approx(literal)
    assert score(truth, None)["beamforming_gain"] == 1 / SMALL["n_tx"]


def test_zero_forcing_on_perfect_clocks_leaves_no_interference():
    channel = gaussian(np.random.default_rng(0), 1, 3, 8)
    cost = np.diag(np.linalg.inv(channel[0] @ channel[0].conj().T)).real
    rate = np.log2(1 + 1 / (3 * 0.01 * cost)).sum()
    assert sum_rate(channel, np.zeros((8, 1)), 0.01) == pytest.approx(rate)


def test_gaussian_errors_scatter_a_share_of_each_beam():
    rng, kept = np.random.default_rng(1), np.exp(-(0.4**2))
    h = gaussian(rng, 3, 8)
    beams = h.conj().T @ np.linalg.inv(h @ h.conj().T)
    beams /= np.sqrt(3) * np.linalg.norm(beams, axis=0)
    expected = kept * np.abs(h @ beams) ** 2 + (1 - kept) * np.abs(h) ** 2 @ np.abs(beams) ** 2
    powers = zero_forcing_powers(h[None], rng.normal(0, 0.4, (8, 20000)))
    np.testing.assert_allclose(powers.mean(0), expected, rtol=0.03)


@pytest.mark.parametrize("order", ["tx rx frequency", "rx tx frequency", "frequency tx rx"])
def test_axes_are_read_by_name(order):
    _, truth = nlosync.simulate(n_tx=6, n_rx=6, n_scatterers=2)
    result = xr.Dataset({"position": truth.position.T, "link_phase": truth.link_phase})
    scores = score(truth, result.transpose(*order.split(), ...))
    assert scores["cd"] == scores["phase_rmse"] == 0 and scores["beamforming_gain"] == 1


def test_a_result_may_cover_some_subcarriers_or_leave_its_axes_unnamed():
    _, truth = nlosync.simulate(n_subcarriers=4, **SMALL)
    assert score(truth, truth.isel(frequency=[3, 1]))["phase_rmse"] == 0
    unnamed = truth[["position"]].assign(link_phase=xr.DataArray(truth.link_phase.values))
    assert score(truth, unnamed)["phase_rmse"] == 0
    odd = truth.link_phase.drop_vars("frequency").rename(frequency="k").transpose("rx", "k", "tx")
    assert score(truth, truth[["position"]].assign(link_phase=odd))["phase_rmse"] == 0
    with pytest.raises(ValueError, match="link_phase has the sizes"):
        score(truth, truth.isel(tx=[0, 1]))


def test_the_run_time_is_that_of_the_method(monkeypatch):
    measurement, truth = nlosync.simulate(**SMALL)
    now = [0.0]

    def slow(measurement, roi):
        now[0] += 7
        return truth

    monkeypatch.setattr("nlosync.evaluate.contenders.time.perf_counter", lambda: now[0])
    assert compare({"slow": slow}, measurement, truth)["slow"]["run_time"] == 7
    assert np.isnan(score(truth, truth)["run_time"])
