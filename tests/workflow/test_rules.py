import numpy as np
import pytest
import xarray as xr

from workflow.rules import better, close, falls, firmness, follows, slope_interval, verdict


def test_medians_differ_beyond_a_quarter_and_are_close_within_a_half():
    assert better([1, 1, np.inf], [1.24, 1.26, np.inf]).tolist() == [False, True, False]
    assert close([1.49, 1.51, 0.1, np.inf], [1, 1, 1, np.inf]).tolist() == [
        True,
        False,
        True,
        False,
    ]


def test_a_curve_that_falls_and_rises_again_does_not_improve():
    assert falls([np.inf, 535, 157, 152, 160])
    assert not falls([535, 157, 152, 178, 196])
    assert not falls([100, 95, 90])


def test_a_slope_is_undecided_if_its_interval_crosses_the_margin():
    assert [follows(*ends, -1) for ends in ((-1.1, -0.9), (-0.8, -0.7), (-0.7, -0.6))] == [
        True,
        None,
        False,
    ]
    outcomes = [True, True], [True, False], [False], [True, None]
    assert [*map(verdict, outcomes)] == ["reproduced", "partly", "not reproduced", "undecided"]


def test_the_slopes_interval_has_the_width_that_the_scatter_implies():
    x = np.array([1, np.e])
    samples = x**2 * (1 + 0.2 * np.random.default_rng(0).standard_normal((400, 2)))
    slope, low, high = slope_interval(x, samples)
    assert low < 2 < high and slope == pytest.approx(2, abs=0.04)
    assert high - low == pytest.approx(2 * 1.96 * 0.2 * np.sqrt(2 / 400), rel=0.15)


def test_a_verdict_that_hangs_on_one_scene_is_not_firm():
    data = {"sweep": xr.Dataset({"cd": ("trial", np.arange(20.0))}), "drawing": xr.Dataset()}
    shares = firmness(lambda d: [d["sweep"].cd.max().item() > top for top in (5, 18.5)], data)
    # A bootstrap sample holds a given scene with a probability of 1 - (19/20)²⁰.
    assert shares[0] == 1 and shares[1] == pytest.approx(0.64, abs=0.12)
    assert [verdict([True], share) for share in (0.6, 0.4)] == ["reproduced", "undecided"]
