"""What a notebook promises to the person who edits it."""

import ast
import csv
import json
import re
import shutil

import numpy as np
import pytest

import nlosync
from helpers import ROOT
from nlosync.evaluate.contenders import OGAMP
from workflow.execute import SKIPPED, evaluate
from workflow.notebooks import code_cells, defaults

ALL = sorted(path.stem for path in (ROOT / "notebooks").glob("*.ipynb"))
FIGURES = [name for name in ALL if name.startswith(("fig", "ext"))]
STORED = [name for name in FIGURES if name[:5] not in ("fig03", "fig04")]


@pytest.mark.parametrize("name", ALL)
def test_a_notebook_is_clean_and_checks_its_parameters_first(name):
    cells = json.loads((ROOT / "notebooks" / f"{name}.ipynb").read_bytes())["cells"]
    assert not any(cell.get("outputs") or cell.get("execution_count") for cell in cells)
    (tags, _), (_, check), *others = code_cells(name)
    assert "parameters" in tags and not any("parameters" in tags for tags, _ in others)
    call = ast.parse(check).body[-1].value
    assert call.func.id == "check_parameters" and call.args[1].value.split() == [*defaults(name)]


@pytest.mark.parametrize("name", FIGURES)
def test_the_last_picture_is_the_committed_figure(name):
    *imports, last = code_cells(name)[-1][1].splitlines()
    exec("\n".join(imports), variables := {})
    assert eval(last, variables).data == (ROOT / "figures" / f"{name}.png").read_bytes()
    assert any("caption" in tags for tags, _ in code_cells(name, "markdown"))


def run_all_but_the_examples(name, parameters, monkeypatch):
    monkeypatch.setitem(SKIPPED, "all", {"example"})
    return evaluate(name, "all", parameters)


@pytest.mark.parametrize("name", STORED)
def test_a_stored_dataset_is_left_alone_and_drawn_fit_to_print(name, tmp_path, monkeypatch, capsys):
    stored = ROOT / "data" / "reference" / f"{name}.nc"
    copy = shutil.copyfile(stored, tmp_path / "copy.nc")
    figure = run_all_but_the_examples(name, {"dataset": str(copy)}, monkeypatch)["fig"]
    assert copy.read_bytes() == stored.read_bytes()
    assert "so it is drawn as it is" in capsys.readouterr().out
    for ax in (ax for ax in figure.axes if ax.axison and ax.get_label() != "<colorbar>"):
        assert ax.has_data()
        assert name == "fig05_imaging" or not re.search(r"\d(?![\d ]*%)", ax.get_title())
        for axis in (ax.xaxis, ax.yaxis):
            low, high = sorted(axis.get_view_interval())
            assert sum(low <= tick <= high for tick in axis.get_majorticklocs()) > 1


@pytest.mark.parametrize(
    "name",
    ["fig06_snr", "ext_offsets", "ext_joint_snr"]
    + [f"ext_theory_{name}" for name in ("complexity", "imaging", "phase_bound")],
)
def test_unsorted_values_draw_in_order(name, tmp_path):
    data = nlosync.load_result(f"data/reference/{name}.nc")
    swept = [axis for axis in data.indexes if axis not in ("trial", "curve")]
    nlosync.save(data.roll(dict.fromkeys(swept, 1), roll_coords=True), tmp_path / "rolled.nc")
    figure = evaluate(name, "redraw", {"dataset": str(tmp_path / "rolled.nc")})["fig"]
    lines = [line for ax in figure.axes for line in ax.lines if line.get_linestyle() != "None"]
    assert lines and all((np.diff(line.get_xdata()) > 0).all() for line in lines)


@pytest.mark.parametrize("dataset", [None, "tests/release/files-e6517af/sweep.nc"])
def test_a_few_trials_cannot_replace_a_committed_figure(dataset):
    with pytest.raises(FileExistsError, match="is a committed figure"):
        evaluate("fig06_snr", "simulate", {"figure": "figures/fig06_snr", "dataset": dataset})


@pytest.mark.parametrize("output, cause", [("no/r.nc", "no folder"), ("r.txt", "must end in")])
def test_own_data_checks_its_output_before_the_work(output, cause):
    with pytest.raises((OSError, ValueError), match=cause):
        evaluate("own_data", "all", {"file": "not read.nc", "output": output})


def test_the_gradient_baseline_still_draws_from_a_folder_of_results():
    figure = evaluate("ext_gradient_baseline", "all", {"results": "data/reference"})["fig"]
    stored = nlosync.load_result("data/reference/fig06_snr.nc").cd.sel(curve=OGAMP)
    np.testing.assert_allclose(figure.axes[0].lines[0].get_ydata(), stored.median("trial"))


def test_the_csv_holds_the_medians_and_shares_that_are_drawn(tmp_path):
    path = "data/reference/fig06_snr.nc"
    evaluate("fig06_snr", "redraw", {"dataset": path, "figure": str(tmp_path / "f")})
    with (tmp_path / "f.csv").open(encoding="utf-8") as file:
        rows = {(r["panel"][1], r["curve"], r["x"]): r for r in csv.DictReader(file)}
    scores = nlosync.load_result(path).sel(curve=OGAMP, snr_db=25)
    cd, solved = scores.cd.values, (scores.cd < 0.01) & (scores["count"] == 10)
    median, share = (rows[panel, "OG-AMP, after AO", "25"] for panel in "ab")
    assert float(median["value"]) == pytest.approx(np.median(cd), rel=1e-3)
    assert float(share["value"]) == pytest.approx(100 * solved.mean().item())
    assert int(share["scenes"]) == len(cd)


def test_own_data_keeps_a_walk_and_can_be_run_twice(tmp_path, monkeypatch, capsys):
    monkeypatch.setenv("HOME", str(tmp_path))
    recording, truth = nlosync.simulate(room="arrays", n_scatterers=1, duration=0.6)
    nlosync.save(recording, tmp_path / "walk.nc")
    evaluate("own_data", "all", {"file": "~/walk.nc", "roi": truth.roi, "output": "~/result.nc"})
    assert f"Saved 1 track(s) to {tmp_path / 'result.nc'}" in capsys.readouterr().out
    evaluate("own_data", "all", {"output": "~/result.nc"})
    assert f"10 scatterer(s) to {tmp_path / 'result-2.nc'}" in capsys.readouterr().out
    last = nlosync.load_result(tmp_path / "result.nc").position.isel(time=-1, track=0)
    assert np.linalg.norm(last.values[:2] - truth.position.values[-1, 0, :2]) < 0.25
