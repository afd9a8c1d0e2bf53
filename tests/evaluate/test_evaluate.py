import sys

import numpy as np
import pytest
import xarray as xr
from scipy import stats

import nlosync
from helpers import SMALL, network
from nlosync.api.datasets import network_of
from nlosync.evaluate import bounds
from nlosync.evaluate import contenders as who
from nlosync.evaluate.contenders import compare
from nlosync.evaluate.metrics import (
    chamfer,
    median_interval,
    missed_targets,
    phase_rmse,
    score,
    share_interval,
    solved_of,
)
from nlosync.evaluate.trials import along, sweep, sweep_each
from nlosync.model.clocks import incidence, link_phase, link_rotation
from nlosync.model.propagation import echoes
from nlosync.paper import theory
from nlosync.paper.per_edge import dense_model


def test_chamfer_distance_by_hand():
    truth, found = np.array([[0.0, 0], [3, 4]]), np.array([[0.0, 0]])
    assert chamfer(truth, found) == 2.5 and chamfer(truth, found, power=2) == 12.5
    assert chamfer(truth, found[:0], empty=7) == 7 and chamfer(found[:0], found[:0]) == 0


@pytest.mark.parametrize("carrier, limit", [(1e9, 9.99e-3), (28e9, 0.357e-3)])
def test_solved_takes_the_right_count_and_a_thirtieth_of_the_wavelength(carrier, limit):
    _, truth = nlosync.simulate(carrier=carrier, **SMALL)
    true = truth.position.values

    def solved(position):
        return score(truth, xr.Dataset({"position": (("scatterer", "axis"), position)}))["solved"]

    # A shift counts twice in the CD, and a duplicate not at all.
    assert solved(true + [0.49 * limit, 0]) and not solved(true + [0.51 * limit, 0])
    assert not solved(true[[0, 1, 2, 2]]) and not score(truth, None)["solved"]


def test_scores_of_an_earlier_release_are_judged_at_one_gigahertz():
    values = {"cd": [0.009, 0.011, 0.009], "count": [3, 3, 4], "true_count": [3, 3, 3]}
    scores = xr.Dataset({name: ("trial", v) for name, v in values.items()})
    assert solved_of(scores).values.tolist() == [True, False, False]


def test_a_noise_share_that_is_given_holds_throughout():
    assert who.tuned_settings(who.OGAMP)["explore"] > 0
    assert who.paper_method(who.OGAMP, noise_share=0.2).keywords["explore"] is None
    assert who.paper_method(who.OGAMP, noise_share=0.2, explore=3).keywords["explore"] == 3


def test_tuned_recentring_keeps_scatterers_that_are_20_db_weaker():
    method = {"ours": who.contender(who.RECENTRED)}
    for seed in range(4):
        scores = compare(method, *nlosync.simulate(seed=seed, amplitude_spread_db=20))["ours"]
        assert scores["matched"] == scores["count"] == 10, seed


def test_phase_rmse_wraps_and_ignores_each_subcarriers_common_phase():
    error = np.array([0.1, -0.1, 0.1 + 2 * np.pi, -0.1]).reshape(2, 2, 1) + [3.1, -1.0]
    assert phase_rmse(np.zeros((2, 2, 2)), error) == pytest.approx(0.1)


def test_joint_bound_matches_a_finite_difference_fisher_matrix():
    _, truth = nlosync.simulate(seed=0, n_tx=5, n_rx=7, n_scatterers=3)
    net = network_of(truth)

    def model(p):
        return (
            echoes(net, p[:6].reshape(3, 2), p[6:9] + 1j * p[9:12])
            * link_rotation(p[12:].reshape(2, 12), 5)
        ).ravel()

    at = np.r_[truth.position.values.ravel(), np.ones(3), np.zeros(27)]
    jacobian = np.array([model(at + h) - model(at - h) for h in 1e-6 * np.eye(36)]).T / 2e-6
    covariance = np.linalg.pinv(
        2 * (jacobian.conj().T @ jacobian).real / float(truth.noise_variance), rtol=1e-11
    )
    links = incidence(np.ones((5, 7), bool))
    links = np.kron(np.eye(2), links - links.mean(0))
    position, phase = bounds.joint_bound(truth)
    np.testing.assert_allclose(position.ravel(), np.sqrt(np.diag(covariance)[:6]), rtol=1e-3)
    assert phase == pytest.approx(
        np.sqrt(np.diag(links @ covariance[12:, 12:] @ links.T).mean()), rel=1e-3
    )
    assert phase > bounds.phase_bound(truth)


def test_phase_bound_of_an_even_channel_has_a_closed_form():
    variance = theory.refined_link_variance(np.full((1, 4, 6), 2.0), 0.1)
    np.testing.assert_allclose(variance, 0.1 / 8 * (4 + 6 - 1) / 24)
    # The Laplacian of a complete bipartite graph has the eigenvalues m, n and m + n.
    expected = 0.1 / 5 * (3 / 6 + 5 / 4 + 1 / 10) / 10
    assert theory.paper_phase_variance(np.ones((4, 6), bool), 0.1, 5) == pytest.approx(expected)


def test_phase_errors_add_the_predicted_noise():
    rng = np.random.default_rng(0)
    channel, error = rng.normal(size=(1, 200, 200)), link_phase(rng.normal(0, 0.02, (50, 400)), 200)
    measured = np.mean(abs(channel * (np.exp(-1j * error) - 1)) ** 2)
    assert theory.phase_error_noise(channel, 2 * 0.02**2) == pytest.approx(measured, rel=0.03)


def test_imaging_error_laws():
    net, points = network(), np.array([[0.1, 0.2], [-0.4, 0.5]])
    inverse = np.linalg.pinv(dense_model(net, points)[:, 0])
    assert theory.oracle_imaging_error(net, points, 3) == pytest.approx(
        3 * np.sum(abs(inverse) ** 2)
    )
    assert theory.paper_imaging_error(2, 10, 100, 20, 5) == pytest.approx(0.002 * np.log(100))


def test_taylor_error_grows_with_the_fourth_power_of_the_offset():
    offsets = np.array([0.015, 0.02, 0.03])
    errors = [theory.taylor_error(network(), np.zeros(2), np.array([d, 0])) for d in offsets]
    predicted = [theory.paper_off_grid_error(d, 0.3, 2) for d in offsets]
    assert theory.slope(offsets, errors) == pytest.approx(
        theory.slope(offsets, predicted), abs=0.25
    )
    assert theory.slope(offsets, predicted) == pytest.approx(4)


def test_shards_join_to_the_whole_sweep():
    def trial(value, seed):
        return {"m": {"x": value * np.random.default_rng(seed).random()}}

    whole = sweep(trial, "v", [1, 2], 5, seed=3)
    parts = [sweep(trial, "v", [1, 2], 5, 3, (i, 3)) for i in range(3)]
    xr.testing.assert_identical(xr.concat(parts, "trial").sortby("trial"), whole)
    assert len(np.unique(whole.x)) == 10 and (whole.x.sel(v=2) == 2 * whole.x.sel(v=1)).all()


def test_a_failure_is_scored_and_no_method_sees_the_scenario():
    def nosy(measurement, roi):
        return measurement.attrs["parameters"]

    with pytest.warns(UserWarning, match="KeyError"):
        scores = compare({"nosy": nosy}, *nlosync.simulate(**SMALL))["nosy"]
    assert scores["failed"] and scores["cd"] == pytest.approx(np.hypot(2, 2))


@pytest.mark.parametrize("count", [6, 12, 20, 50, 101])
def test_intervals_are_those_of_scipy(count):
    low, _, high = median_interval(np.arange(count))
    rank = max(int(stats.binom.ppf(0.025, count, 0.5)) - 1, 0)
    assert (low, high) == (rank, count - 1 - rank)
    for passed in (0, 3, count):
        low, _, high = share_interval(np.arange(count) < passed)
        np.testing.assert_allclose([low, high], stats.binomtest(passed, count).proportion_ci())


def test_a_paper_method_gives_what_reconstruct_does():
    """Without direct paths, as in the figures. With them, `reconstruct` starts elsewhere."""
    scene = nlosync.simulate(seed=2, n_tx=14, n_rx=17, n_pixels=10, n_scatterers=3)
    for label in (who.OGAMP, who.GAMP, who.GAMP_GRADIENT):
        # Exploring would magnify the rounding of the scale that `reconstruct` takes out.
        both = {run: run(label, noise_share=0.2) for run in (who.contender, who.paper_method)}
        judged, direct = who.compare(both, *scene).values()
        for name in ("cd", "phase_rmse", "count"):
            assert direct[name] == pytest.approx(judged[name], rel=1e-3)


def test_a_paper_method_starts_from_the_direct_paths():
    scene = dict(n_tx=14, n_rx=17, n_pixels=10, n_scatterers=3, los_share=0.6, phase_std=3)
    methods = {"paper": who.paper_method(who.OGAMP)}
    assert who.compare(methods, *nlosync.simulate(seed=2, **scene))["paper"]["phase_rmse"] < 0.1


@pytest.mark.parametrize("count", range(1, 9))
def test_a_median_has_an_interval_only_if_one_can_hold_it_in_95_per_cent(count):
    low, median, high = median_interval(np.arange(count))
    # Even the whole range misses the median if all values fall on one side of it.
    possible = 1 - 2 * 0.5**count >= 0.95
    assert median == (count - 1) / 2 and np.isfinite([low, high]).tolist() == [possible] * 2


def test_one_labelled_bar_covers_all_parts_of_a_sweep(capsys, monkeypatch):
    def trial(axis, value, seed):
        return {"m": {"x": value}}

    data = sweep_each(trial, {"a": [1, 2], "b": [3, 4, 5]}, 2, seed=0)
    assert capsys.readouterr().err == "" and (along(data, "b").x == data.b).all()
    monkeypatch.setitem(sys.modules, "ipykernel", None)
    sweep_each(trial, {"a": [1, 2], "b": [3, 4, 5]}, 2, seed=0)
    (bar,) = capsys.readouterr().err.rstrip("\n").split("\n")
    assert bar.startswith("\rsweep over a, b:") and "| 10/10 [" in bar


@pytest.mark.parametrize("std, missed", [(0.01, 2), (0.3, 1)])
def test_one_scatterer_stands_for_one_target_however_wide_its_error_bars(std, missed):
    _, truth = nlosync.simulate(position=[[0, 0], [1, 0]])
    result = truth.isel(scatterer=[0])
    result = result.assign(position=result.position + [0.5, 0], position_std=result.position + std)
    assert missed_targets(truth.position.values, np.arange(2), result) == missed
