"""What a notebook promises to the person who edits it."""

import ast
import csv
import json
import re
import shutil

import numpy as np
import pytest
from nbformat.v4 import new_code_cell, new_notebook

import nlosync
from helpers import ROOT, assert_same_picture
from nlosync.evaluate.contenders import OGAMP
from workflow.configuration import paper_configuration
from workflow.execute import drawn, evaluate, in_a_kernel
from workflow.notebooks import code_cells, defaults, path_of
from workflow.plan import Plan

ALL = sorted(
    path.stem for path in (ROOT / "notebooks").rglob("*.ipynb") if ".ipynb_c" not in str(path)
)
FIGURES = sorted(path.stem for path in (ROOT / "figures").glob("[ef]*.png"))
STORED = [name for name in FIGURES if name[:5] not in ("fig03", "fig04")]


@pytest.mark.parametrize("name", ALL)
def test_a_notebook_is_clean_and_checks_its_parameters_first(name):
    cells = json.loads(path_of(name).read_bytes())["cells"]
    assert not any(cell.get("outputs") or cell.get("execution_count") for cell in cells)
    (tags, _), (_, check), *others = code_cells(name)
    assert "parameters" in tags and not any("parameters" in tags for tags, _ in others)
    call = ast.parse(check).body[-1].value
    assert call.func.id == "check_parameters" and call.args[1].value.split() == [*defaults(name)]


@pytest.mark.parametrize("name", FIGURES)
def test_the_stored_data_give_the_committed_figure_fit_to_print(name, tmp_path):
    dataset = {"dataset": f"data/reference/{name}.nc"} if name in STORED else {}
    plan = Plan(paper_configuration())
    parameters = plan.parameters(name) | dataset | {"figure": str(tmp_path / name)}
    figure = drawn(plan.notebook(name), parameters)
    assert_same_picture(tmp_path / f"{name}.png", ROOT / "figures" / f"{name}.png")
    assert name in plan.studies or code_cells(name)[-1][1].endswith(f'committed_figure("{name}")')
    for table in tmp_path.glob("*.csv"):
        assert table.read_text("utf-8") == (ROOT / "figures" / table.name).read_text("utf-8")
    for ax in (ax for ax in figure.axes if ax.axison and ax.get_label() != "<colorbar>"):
        assert ax.has_data()
        assert name == "fig05_imaging" or not re.search(r"\d(?![\d ]*%)", ax.get_title())
        for axis in (ax.xaxis, ax.yaxis):
            low, high = sorted(axis.get_view_interval())
            assert sum(low <= tick <= high for tick in axis.get_majorticklocs()) > 1


@pytest.mark.parametrize(
    "name",
    ["fig06_snr", "ext_joint_snr"]
    + [f"ext_theory_{name}" for name in ("complexity", "imaging", "phase_bound")],
)
def test_unsorted_values_draw_in_order(name, tmp_path):
    data = nlosync.load_result(f"data/reference/{name}.nc")
    swept = [axis for axis in data.indexes if axis not in ("trial", "curve", "regime")]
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


@pytest.mark.parametrize("name", [name for name in STORED if name in ALL])
def test_a_stored_dataset_is_left_alone(name, tmp_path, capsys):
    copy = shutil.copyfile(stored := ROOT / "data/reference" / f"{name}.nc", tmp_path / "copy.nc")
    evaluate(name, "simulate", {"dataset": str(copy)})
    assert copy.read_bytes() == stored.read_bytes() and "drawn as it is" in capsys.readouterr().out


@pytest.mark.parametrize(
    "other, figure, cause",
    [
        ("fig08_phase", None, "is no sweep over snr_db"),
        ("fig08_phase", "figures/fig06_snr", "is no sweep over snr_db"),
        ("ext_joint_snr", "figures/fig06_snr", "is a committed figure"),
    ],
)
def test_another_figures_dataset_is_refused(other, figure, cause):
    with pytest.raises((ValueError, FileExistsError), match=cause):
        evaluate("fig06_snr", "redraw", {"dataset": f"data/reference/{other}.nc", "figure": figure})


def test_the_csv_holds_the_medians_and_shares_that_are_drawn(tmp_path):
    path = "data/reference/fig06_snr.nc"
    evaluate("fig06_snr", "redraw", {"dataset": path, "figure": str(tmp_path / "f")})
    with (tmp_path / "f.csv").open(encoding="utf-8") as file:
        rows = {(r["panel"][1], r["curve"], r["x"]): r for r in csv.DictReader(file)}
    scores = nlosync.load_result(path).sel(curve=OGAMP, snr_db=25, regime=1)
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


def test_a_picture_as_the_last_line_of_a_cell_is_drawn_once():
    start = "import nlosync, matplotlib.pyplot as plt; truth = nlosync.simulate()[1]"
    lines = "nlosync.plot(truth)", "nlosync.plot(truth);", "fig = nlosync.plot(truth)"
    lines += ("nlosync.plot(truth, ax=plt.gca())",)
    notebook = new_notebook(cells=[*map(new_code_cell, [start, *lines])])
    notebook.metadata.language_info = {"name": "python"}
    for cell in in_a_kernel(notebook, {}).cells[1:]:
        assert sum("image/png" in output.get("data", {}) for output in cell.outputs) == 1
