"""A notebook obeys each parameter or refuses it."""

import warnings

import numpy as np
import pytest
import xarray as xr

import nlosync
from nlosync.evaluate.contenders import OGAMP, compare, contender, paper_method
from nlosync.evaluate.metrics import untimed
from nlosync.evaluate.trials import sweep, trial_seed
from workflow.execute import evaluate
from workflow.notebooks import defaults

SCENE = dict(n_tx=8, n_rx=9, n_pixels=5, n_scatterers=2, band=16, spacing=7.68e6)
BRIEF = dict(max_iterations=6, rounds=2)
# For each parameter that the sweeps share: a value that runs quickly, and another.
VALUES = {
    "scene": (SCENE, SCENE | {"n_rx": 10}),
    "algorithm": (BRIEF, BRIEF | {"phase_damping": 0.5}),
    "methods": ({}, {"mine": "nlosync:reconstruct"}),
    "metrics": ({}, {"spread": "helpers:spread"}),
    "simulator": (None, "helpers:noisier"),
    "seed": (0, 1),
    "trials": (1, 2),
    "middle": (0.5, 0.6),
    "snr_db_values": ([20], [10]),
    "sweep": ({"snr_db": [10]}, {"n_rx": [10]}),
    "rivals": (["NOMP"], ["OG-AMP"]),
}


def outcome(name, parameters):
    return untimed(evaluate(name, "simulate", parameters)["data"]).drop_attrs()


def quickest(name):
    return {key: values[0] for key, values in VALUES.items() if key in defaults(name)}


@pytest.mark.parametrize("name", ["fig06_snr", "study"])
def test_each_shared_parameter_changes_the_result(name):
    """test_pages.py checks that every other notebook passes all of its parameters on."""
    usual = quickest(name)
    before = outcome(name, usual)
    for key in usual:
        assert not outcome(name, usual | {key: VALUES[key][1]}).equals(before), key


def test_figure_5_lets_the_user_override_its_scene_and_settings():
    usual = {"trials": 1, "scene": {"n_scatterers": 4}}
    data = outcome("fig05_imaging", usual)
    assert (data.true_count == 4).all()
    assert not outcome("fig05_imaging", usual | {"algorithm": {"sparsity": 0.3}}).equals(data)


@pytest.mark.parametrize(
    "name, key",
    [("fig06_snr", "snr_db"), ("fig07_pixel", "pixel"), ("ext_theory_off_grid", "phase_std")],
)
def test_what_a_notebook_sets_itself_is_refused(name, key):
    with pytest.raises(ValueError, match=f"sets or does not use {key}"):
        outcome(name, {"scene": {key: 0.15}})


@pytest.mark.parametrize("name", ["fig05_imaging", "fig06_snr"])
def test_no_phase_error_means_none_on_free_running_clocks_too(name):
    usual = quickest(name)
    data = outcome(name, usual | {"scene": SCENE | {"free_running": True}})
    assert data.phase_rmse.sel(curve="f" if "5" in name else f"{OGAMP}, no phase error").max() == 0


def test_the_papers_own_setting_with_the_noise_given():
    parameters = {"scene": SCENE | {"offset_range": 0.2}, "snr_db_values": [15], "trials": 3}
    data = outcome("fig06_snr", parameters | {"algorithm": {"learn_noise": False}})
    assert not data.failed.sum() and data.cd.sel(curve=OGAMP).median() < 0.03


def test_the_ablation_ends_at_the_method_of_the_figures():
    data = outcome("ext_ablation", {"small": SCENE, "trials": 1}).isel(trial=0, regime=0)
    scene = nlosync.simulate(seed=trial_seed(0, 0), **SCENE)
    scores = compare({OGAMP: paper_method(OGAMP)}, *scene)[OGAMP]
    for name in ("cd", "phase_rmse"):
        assert float(data[name][-1]) == pytest.approx(scores[name], rel=1e-6)
        assert float(data[name][0]) != pytest.approx(scores[name], rel=0.01)


def test_a_method_that_always_fails_stops_the_sweep_with_its_error():
    def sometimes(measurement, roi):
        if measurement.sizes["tx"] == 8:
            raise KeyError("no such thing")
        return contender(OGAMP)(measurement, roi)

    def trial(n_tx, seed):
        return compare({"mine": sometimes}, *nlosync.simulate(**SCENE | {"n_tx": n_tx}))

    with warnings.catch_warnings(action="ignore"):
        assert sweep(trial, "n_tx", [8, 9], 1, 0).failed.values.ravel().tolist() == [1, 0]
        with pytest.raises(KeyError, match="no such thing"):
            sweep(trial, "n_tx", [8], 2, 0)


@pytest.mark.parametrize("name", ["fig05_imaging", "fig06_snr", "ext_joint_snr", "study"])
def test_a_method_that_runs_alone_scores_as_it_does_among_the_baselines(name):
    usual = quickest(name)
    usual |= {"metrics": VALUES["metrics"][1], "simulator": VALUES["simulator"][1]}
    usual["methods"] = {"mine": "nlosync:reconstruct"}
    alone = outcome(name, usual | {"baselines": False})
    assert alone.curve.values.tolist() == ["mine"]
    assert {alone[n].notnull().all().item() for n in alone if n.startswith("spread")} == {True}
    xr.testing.assert_identical(alone, outcome(name, usual).sel(curve=["mine"]))


def test_figures_6_to_8_make_a_run_that_they_share_only_once(tmp_path, monkeypatch):
    usual = {"scene": SCENE, "algorithm": BRIEF, "trials": 1}
    sweeps = {
        "fig07_pixel": usual | {"pixel_values": [0.2]},
        "fig08_phase": usual | {"phase_std_values": [0.2 * np.pi]},
    }
    apart = {name: outcome(name, parameters) for name, parameters in sweeps.items()}
    monkeypatch.setenv("NLOSYNC_RUNS", str(tmp_path))
    outcome("fig06_snr", usual | {"snr_db_values": [25]})
    monkeypatch.setattr("nlosync.evaluate.contenders._rounds", None)
    for name, parameters in sweeps.items():
        xr.testing.assert_identical(outcome(name, parameters), apart[name])
    with pytest.raises(TypeError, match="not callable"):
        outcome("fig07_pixel", usual | {"pixel_values": [0.2], "seed": 1})
