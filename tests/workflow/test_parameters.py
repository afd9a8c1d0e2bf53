"""A notebook obeys each parameter or refuses it."""

import shutil
import warnings

import numpy as np
import pytest
import xarray as xr

import nlosync
from helpers import ROOT, downloaded
from nlosync.evaluate.contenders import OGAMP, compare, contender, paper_method
from nlosync.evaluate.metrics import untimed
from nlosync.evaluate.trials import sweep, trial_seed
from workflow.execute import evaluate
from workflow.notebooks import SET_BY_WORKFLOW, defaults
from workflow.plan import DOWNLOADS

NAMES = sorted(path.stem for path in (ROOT / "notebooks").glob("[ef][xi][tg]*.ipynb"))
NAMES += ["study"]
COSTLY = [f"ext_{name}" for name in ("ablation", "additions", "fresnel", "measured", "walks")]
COSTLY += ["ext_traced_room", "ext_tracking", "ext_trust"]  # each takes many seconds
LEFT_OUT = pytest.mark.slow, pytest.mark.exhaustive
SCENE = dict(n_tx=8, n_rx=9, n_pixels=5, n_scatterers=2, band=16, spacing=7.68e6)
BRIEF = dict(max_iterations=6, rounds=2)
SMALLEST = dict(n_tx=5, n_rx=6, n_pixels=2, n_scatterers=1)
# For each parameter: a value that runs quickly, and another.
VALUES = {
    "routes": (["diamond"], []),
    "places": (["room"], []),
    "scene": {
        "ext_ablation": (SMALLEST, SMALLEST | {"n_rx": 7}),
        "ext_theory_off_grid": ({"n_rx": 9}, {"n_rx": 10}),
        "ext_transmitters": (SCENE | {"n_tx": 30}, SCENE | {"n_tx": 30, "n_rx": 10}),
        "": (SCENE, SCENE | {"n_rx": 10}),
    },
    "algorithm": {
        "fig09_convergence": ({"max_iterations": 6}, {"max_iterations": 6, "phase_damping": 0.5}),
        "": (BRIEF, BRIEF | {"phase_damping": 0.5}),
    },
    "methods": ({}, {"mine": "nlosync:reconstruct"}),
    "metrics": ({}, {"spread": "helpers:spread"}),
    "simulator": (None, "helpers:noisier"),
    "field": ("snr_db", "n_rx"),
    "values": ([10], [11]),
    "rivals": (["NOMP"], ["OG-AMP"]),
    "layout_values": (["ring"], ["stripe"]),
    "users": (2, 3),
    "user_snr_db": (20, 10),
    "seed": (0, 1),
    "trials": (1, 2),
    "halves": (1, 2),
    "iterations": (6, 7),
    "rounds": (2, 3),
    "link": ((0, 0), (1, 1)),
    "corner": ({}, {"offset_range": 0.5}),
    "measurements": (["1", "2"], ["1", "2", "M"]),
    "pixels": (["1", "N"], ["1", "2"]),
    "small": ({}, {"pixel": 0.1}),
    "middle": (0.5, 0.6),
    "arrangement": ("line", "scattered"),
    "tuned": tuple({"GAMP on the grid": {}, OGAMP: {"damping": d}} for d in (0.5, 0.3)),
    "snr_db_values": ([20], [10]),
    "pixel_values": ([0.1], [0.15]),
    "phase_std_values": ([0.3], [0.5]),
    "offset_range_values": ([0.3], [0.5]),
    "n_tx_values": ([8], [9]),
    "los_share_values": ([1.0], [0.8]),
    "band_values": ([16], [20]),
    "snr_values": ([10], [20]),
    "scatterer_values": ([2], [3]),
    "degree_values": ([9], [8]),
    "offset_values": ([0.01], [0.02]),
    "noise_power": (1e-6, 1e-7),
    "factors": {
        "ext_theory_off_grid": ({"pixel": [0.02]}, {"pixel": [0.03]}),
        "": ({"n_subcarriers": [2]}, {"n_subcarriers": [3]}),
    },
    "base": {
        "ext_theory_off_grid": tuple(dict(pixel=0.04, wavelength=w, subcarriers=2) for w in (1, 2)),
        "": (SCENE, SCENE | {"n_rx": 10}),
    },
    "cases": ({"standard": {}}, {"standard": {"snr_db": 20}}),
    "limits": ({"separation": [0.3]}, {"separation": [0.4]}),
    "pixel": (0.1, 0.2),
    "only": (["arrays, free space"], ["6 × 6 radios"]),
    "radios": ((4, 4), (5, 5)),
    "survey_std": (0.0, 0.003),
    "snr_db": (10, 20),
    "phase_std": (0.3, 0.5),
    "roi": ((-0.1, 0.1, -0.1, 0.1), (-0.1, 0.1, -0.1, 0.12)),
    "duration": (0.5, 0.6),
    "people_values": ([1], [2]),
    "rate_values": ([100], [50]),
    "others": ([], ["empty room"]),
    "frequency": (2e9, 3e9),
}


def outcome(name, parameters, stage="simulate"):
    """The numbers in the Dataset, or else the pixels of the figure."""
    variables = evaluate(name, stage, parameters)
    if stage == "simulate":
        return untimed(variables["data"]).drop_attrs()
    variables["fig"].canvas.draw()
    return xr.DataArray(np.array(variables["fig"].canvas.buffer_rgba()))


def pairs(name):
    names = (
        defaults(name).keys() - SET_BY_WORKFLOW - {*DOWNLOADS, "scores"}
    )  # those only choose what is drawn
    found = {key: VALUES[key] for key in sorted(names)}
    return {k: v.get(name, v[""]) if isinstance(v, dict) else v for k, v in found.items()}


@pytest.mark.parametrize(
    "name", [pytest.param(name, marks=LEFT_OUT if name in COSTLY else ()) for name in NAMES]
)
def test_each_parameter_changes_the_result(name, tmp_path, monkeypatch):
    # All files of a set take minutes.
    one = {
        "ext_fresnel": ("dielTM_dec8f.txt", "FRESNEL"),
        "ext_measured": ("techtile.npz", "MEASURED"),
    }
    if name in one:
        shutil.copy(downloaded(*one[name]), tmp_path)
        monkeypatch.setenv(f"NLOSYNC_{one[name][1]}", str(tmp_path))
    stage = (
        "all" if name in ("fig01_scenario", "fig03_method", "fig04_factor_graph") else "simulate"
    )
    usual = {key: values[0] for key, values in pairs(name).items()}
    before = outcome(name, usual, stage)
    if stage == "simulate" and not before.data_vars:
        pytest.skip("its measurements were not found")
    for key, (_, other) in pairs(name).items():
        assert not outcome(name, usual | {key: other}, stage).equals(before), key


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
    usual = {key: values[0] for key, values in pairs(name).items()}
    data = outcome(name, usual | {"scene": SCENE | {"free_running": True}})
    assert data.phase_rmse.sel(curve="f" if "5" in name else f"{OGAMP}, no phase error") == 0


def test_the_papers_own_setting_with_the_noise_given():
    parameters = {"scene": SCENE | {"offset_range": 0.2}, "snr_db_values": [15], "trials": 3}
    data = outcome("fig06_snr", parameters | {"algorithm": {"learn_noise": False}})
    assert not data.failed.sum() and data.cd.sel(curve=OGAMP).median() < 0.03


def test_the_ablation_ends_at_the_method_of_the_figures():
    data = outcome("ext_ablation", {"small": SCENE, "trials": 1}).isel(trial=0)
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


@pytest.mark.parametrize("name", [name for name in NAMES if "methods" in defaults(name)])
def test_a_method_that_runs_alone_scores_as_it_does_among_the_baselines(name):
    usual = {key: values[0] for key, values in pairs(name).items()}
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
    monkeypatch.setattr("nlosync.evaluate.contenders.attempt", None)
    for name, parameters in sweeps.items():
        xr.testing.assert_identical(outcome(name, parameters), apart[name])
    with pytest.raises(TypeError, match="not callable"):
        outcome("fig07_pixel", usual | {"pixel_values": [0.2], "seed": 1})
