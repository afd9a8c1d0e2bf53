import json
from itertools import product

import numpy as np
import pytest
import xarray as xr

import nlosync
from helpers import ROOT
from nlosync.evaluate.contenders import GAMP_OFF_GRID, NO_AO, NO_PO, OGAMP
from nlosync.evaluate.metrics import (
    chamfer_of,
    median_interval,
    regimes,
    share_interval,
    solved_of,
    untimed,
)
from workflow.check import SAMPLED, check, differences
from workflow.configuration import paper_configuration
from workflow.gather import stored_parameters
from workflow.notebooks import simulates
from workflow.plan import Plan, figure_notebooks
from workflow.report.claims import SWEEPS, convergence
from workflow.report.drift import report
from workflow.report.rules import better, close, falls, firmness, follows, slope_interval, verdict
from workflow.report.verdicts import NEEDED, Datasets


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


@pytest.fixture(scope="module")
def reference():
    return {name: nlosync.load_result(ROOT / "data/reference" / f"{name}.nc") for name in NEEDED}


def test_the_drift_report_names_a_verdict_that_changed(reference, monkeypatch):
    monkeypatch.setattr("workflow.report.rules.REDRAWS", 3)
    same = report(Datasets(reference), Datasets(reference))
    assert same.startswith("This run agrees") and "no verdicts changed" in same.splitlines()[0]
    sweep = reference["fig07_pixel"]
    backwards = sweep.isel(pixel=slice(None, None, -1)).assign_coords(pixel=sweep.pixel)
    other = report(Datasets(reference | {"fig07_pixel": backwards}), Datasets(reference))
    assert other.startswith("This run does not agree")
    assert "anywhere in the pixel: was reproduced, is not reproduced" in other


@pytest.mark.parametrize(
    "path", sorted((ROOT / "data/reference").glob("*.nc")), ids=lambda p: p.stem
)
def test_the_report_judges_each_dataset_by_itself(path):
    old = nlosync.load_result(path)
    numbers = [name for name in untimed(old) if old[name].dtype.kind in "fc"]
    assert not differences(old, old)
    for factor in (100, np.nan):
        assert differences(old.assign({name: factor * old[name] for name in numbers}), old)


def test_one_bad_dataset_or_one_new_nan_spoils_a_run(reference, monkeypatch):
    monkeypatch.setattr("workflow.report.rules.REDRAWS", 1)
    sweep = reference["fig06_snr"]
    one_curve = sweep.cd.where(sweep.curve != "OG-AMP", 1.2 * sweep.cd)
    for cd in (100 * sweep.cd, one_curve, sweep.cd.where(sweep.cd != sweep.cd.max())):
        said = report(Datasets(reference | {"fig06_snr": sweep.assign(cd=cd)}), Datasets(reference))
        assert said.startswith("This run does not agree with the reference in fig06_snr.")


@pytest.mark.parametrize("name", [*SWEEPS, "fig05_imaging", "fig09_convergence"])
@pytest.mark.parametrize("factor", [0.8, 1.2])
def test_the_check_fails_if_one_curve_is_a_fifth_off_but_not_for_one_scene(name, factor):
    old = nlosync.load_result(ROOT / "data/reference" / f"{name}.nc").isel(trial=range(SAMPLED))
    for curve in old.curve.values:
        new = old.assign(cd=old.cd.where(old.curve != curve, factor * old.cd))
        is_drawn = bool((old.cd.sel(curve=curve) > 1e-12).any())
        assert any(f"curve = {curve}" in said for said in differences(new, old)) == is_drawn
    assert not differences(old.assign(cd=old.cd.where(old.trial != 1, 50 * old.cd)), old)


@pytest.mark.parametrize("factor", [1, 1.2])
def test_the_check_simulates_stored_trials_again(factor, tmp_path, monkeypatch, capsys):
    name = "ext_theory_off_grid"
    stored = nlosync.load_result(ROOT / "data/reference" / f"{name}.nc")
    nlosync.save(factor * stored, tmp_path / f"{name}.nc")
    monkeypatch.setattr("workflow.check.REFERENCE", tmp_path)
    monkeypatch.setattr("workflow.plan.OF_THE_PAPER", (name,))
    assert check(1, seed=0) == (factor == 1) == (f"{name}: agrees" in capsys.readouterr().out)


@pytest.mark.parametrize(
    "old, new, change",
    [(np.inf, 2, "-100%"), (0, 1, "+100%"), (4, 1, "-75%"), (np.inf, np.inf, "")],
)
@pytest.mark.parametrize("dim", ["trial", "snr_db", "scatterer"])
def test_no_change_hides_behind_an_infinity_or_in_a_variable_without_trials(old, new, change, dim):
    old, new = (xr.Dataset({"cd": (dim, [cd]), "other": ("x", [1] * 99)}) for cd in (old, new))
    found = differences(
        *(d if dim == "scatterer" else d.assign_coords({dim: [0]}) for d in (new, old))
    )
    assert len(found) == bool(change) and change in "".join(found)


def test_a_residual_that_rises_again_has_not_converged(reference):
    runs = reference["fig09_convergence"].sel(regime=1, drop=True).copy(deep=True)
    runs["change"][:] = np.where(np.isin(runs.iteration, [1, 2, 3, 4, 5, 10]), 1, 1e-6)
    _, said, checks = next(convergence({"fig09_convergence": runs}))
    assert said.endswith("from iteration 11") and checks == [False]


def errors(scores, curve):
    """The intervals of the CD, and of the share of scenes that are not solved."""
    one = scores.sel(curve=curve)
    return median_interval(chamfer_of(one).values), share_interval(~solved_of(one).values)


def test_in_the_reference_less_noise_never_harms_og_amp(reference):
    anywhere, middle = regimes(reference["fig06_snr"]).values()
    for scores, condition in product((anywhere, middle), ("", NO_AO, NO_PO)):
        for low, _, high in errors(scores, OGAMP + condition):
            assert (low <= np.minimum.accumulate(high)).all()
    assert solved_of(middle).sel(curve=OGAMP, snr_db=slice(5, 35)).mean("trial").min() >= 0.85
    assert anywhere.cd.sel(curve=OGAMP, snr_db=slice(15, 35)).median("trial").max() <= 0.08


@pytest.mark.parametrize("name, method", list(product(SWEEPS, (OGAMP, GAMP_OFF_GRID))))
def test_in_the_reference_phase_errors_never_help(reference, name, method):
    for scores in regimes(reference[name]).values():
        both = zip(errors(scores, method + NO_PO), errors(scores, method), strict=True)
        assert all((low <= high).all() for (low, _, _), (_, _, high) in both)


def test_a_fresh_run_can_be_compared_with_the_reference():
    """A notebook that gains a parameter must be simulated again, or the drift report gives up."""
    plan = Plan(paper_configuration())
    for name in (name for name, book in figure_notebooks().items() if simulates(book)):
        stored = nlosync.load_result(ROOT / "data/reference" / f"{name}.nc")
        wanted = stored_parameters(plan.notebook(name), plan.parameters(name))
        assert json.loads(stored.parameters) == wanted, name


def test_scenes_that_scatter_both_ways_are_no_shift():
    old = xr.Dataset(
        {"cd": ("trial", np.ones(9)), "other": ("x", np.ones(999))}, {"trial": range(9)}
    )
    assert not differences(old.assign(cd=old.cd + np.linspace(-0.6, 0.9, 9)), old)
    assert differences(old.assign(cd=old.cd + np.linspace(0.1, 0.2, 9)), old)
