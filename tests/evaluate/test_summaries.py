import numpy as np
import pytest
import xarray as xr
from scipy import stats

import nlosync
from helpers import BAND, SMALL
from nlosync.api.datasets import network_of
from nlosync.evaluate.bounds import joint_bound, phase_bound, position_bound_map
from nlosync.evaluate.contenders import BOUND, JOINT
from nlosync.evaluate.metrics import score
from nlosync.evaluate.summaries import summarize
from nlosync.model.propagation import echoes

VALUES = np.random.default_rng(0).lognormal(size=(30, 2))


def scores(**variables):
    arrays = {name: (("trial", "curve"), values) for name, values in variables.items()}
    return xr.Dataset(arrays, {"curve": ["a", "b"]})


def test_means_and_paired_differences_have_students_interval():
    data, (a, b) = scores(error=VALUES), VALUES.T
    for ours, theirs in (
        (summarize(data, "error", "mean"), stats.ttest_1samp(a, 0)),
        (summarize(data, "error", "mean", baseline="b"), stats.ttest_rel(a, b)),
        (summarize(data, "error", "rms") ** 2, stats.ttest_1samp(a**2, 0)),
    ):
        low, high = theirs.confidence_interval()
        np.testing.assert_allclose(ours.sel(curve="a"), [low, (low + high) / 2, high])
    assert summarize(data, "error").sel(curve="a", end="value") == np.median(a)


@pytest.mark.parametrize("name, miss", [("my rate", 0.7), ("my count", 4), ("detected", 0.7)])
def test_shares_and_counts_are_averaged(name, miss):
    values = np.where(np.arange(60).reshape(30, 2) < 6, miss, 1)
    assert summarize(scores(**{name: values}), name)[1, 0] == pytest.approx(0.9 + 0.1 * miss)


def test_finding_nothing_ranks_worst_in_a_median_and_costs_its_penalty_in_a_mean():
    data = scores(cd=np.full((3, 2), 7.0), count=np.zeros((3, 2)))
    assert summarize(data, "cd")[1, 0] == np.inf and summarize(data, "cd", "mean")[1, 0] == 7


def test_the_detection_scores_of_a_hit_a_miss_and_two_false_alarms():
    _, truth = nlosync.simulate(position=[(0, 0), (1, 1)], n_subcarriers=1)
    found = xr.Dataset({"position": (("scatterer", "axis"), [(0, 0.03), (0.04, 0), (2, 2)])})
    got = score(truth, found)
    assert (got["detected"], got["false_alarms"]) == (0.5, 2)
    assert got["gospa"] == pytest.approx(0.03 + 3 * 0.299792458 / 8)


def test_the_bounds_follow_the_scene_or_are_left_out():
    def bounds(**changes):
        truth = nlosync.simulate(noise_power=1e-9, **changes)[1]
        return np.array([phase_bound(truth), joint_bound(truth)[1]])

    assert (bounds(missing_share=0.8) > 2 * bounds()).all()
    assert (bounds(gain_std_db=6) != bounds()).all() and np.isnan(bounds(survey_std=0.01)).all()
    # A line has two unknowns, however many subcarriers lie on it.
    many = bounds(n_subcarriers=32)
    assert many[0] == pytest.approx(bounds()[0] / 4, rel=0.1) and np.isnan(many[1])


def test_on_a_band_the_joint_method_comes_near_the_bound_and_does_not_beat_it():
    scene = SMALL | BAND | {"los_share": 1.0, "missing_share": 0.5}
    data = nlosync.study({"snr_db": [20]}, rivals=[JOINT, BOUND], scene=scene, trials=4)
    joint, bound = summarize(data, "phase_rmse", "rms").sel(end="value").values.ravel()
    assert 0.9 * bound < joint < 2 * bound


def test_the_map_of_the_position_bound_matches_finite_differences():
    _, truth = nlosync.simulate(**SMALL, missing_share=0.3)
    bound, network = position_bound_map(truth, 1e-8, pixel=0.5)[1, 2], network_of(truth)

    def channel(x, y, real, imag):
        echo = echoes(network, np.array([[x, y]]), np.array([real + 1j * imag]))
        return echo[:, truth.measured.values].ravel()

    at, step = np.array([bound.x, bound.y, 1, 0]), 1e-6
    slopes = np.array([channel(*at + d) - channel(*at - d) for d in step * np.eye(4)]) / (2 * step)
    covariance = np.linalg.inv(2 / 1e-8 * (slopes.conj() @ slopes.T).real)
    assert bound == pytest.approx(np.sqrt(covariance[0, 0] + covariance[1, 1]), rel=1e-5)
