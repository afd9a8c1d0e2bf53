"""Every experiment on a tiny configuration, without kernels, and the pages that follow from it."""

import json
import re
import shutil
from pathlib import Path

import matplotlib.pyplot as plt
import pytest
import yaml
from snakemake.utils import update_config

import nlosync
from helpers import downloaded, example
from workflow.configuration import paper_configuration
from workflow.execute import SKIPPED, evaluate
from workflow.gather import gather
from workflow.notebooks import code_cells, defaults
from workflow.plan import DOWNLOADS, PAGES, Plan
from workflow.report.markdown import estimate, mm, plain, share
from workflow.report.pages import fill
from workflow.report.verdicts import Datasets


class Watched(dict):
    """A notebook's variables, which note the names that its cells read."""

    def __getitem__(self, name):
        self.read.add(name)
        return super().__getitem__(name)


def used_by(name, stage, parameters):
    """Run a stage as `evaluate` does, and return the names that it has read, but for the check."""
    variables = Watched(defaults(name) | parameters)
    variables.read = set()
    for tags, source in code_cells(name)[2:]:
        if not SKIPPED[stage] & {*tags}:
            exec(source, variables)
    if "fig" in variables:
        variables["fig"].draw_without_rendering()
        plt.close("all")
    return variables.read


@pytest.mark.slow
def test_all_figures_and_pages_from_a_few_trials_with_a_users_method(tmp_path, monkeypatch):
    """Each notebook must use all of its parameters. A trial that fails warns, and fails this."""
    for key in DOWNLOADS:
        monkeypatch.setenv(f"NLOSYNC_{key.upper()}", str(tmp_path))
    monkeypatch.setenv("NLOSYNC_RUNS", str(tmp_path / "runs"))
    monkeypatch.setattr("workflow.report.rules.REDRAWS", 3)
    (tmp_path / "mine.py").write_text(example("def image(measurement"))
    config = paper_configuration() | {"methods": {"my peaks": f"{tmp_path / 'mine.py'}:image"}}
    for file in ("config/quick.yaml", "tests/workflow/tiny.yaml"):
        update_config(config, yaml.safe_load(Path(file).read_bytes()))
    plan = Plan(config)
    for name in plan.simulated:
        used, notebook = set(), plan.notebook(name)
        shards = [tmp_path / name / method / "key" / "0.nc" for method in plan.methods(name)]
        for shard, parameters in zip(shards, plan.methods(name).values(), strict=True):
            shard.parent.mkdir(parents=True)
            used |= used_by(notebook, "simulate", parameters | {"dataset": str(shard)})
        gather(notebook, json.dumps(plan.parameters(name)), tmp_path / f"{name}.nc", *shards)
        used |= used_by(
            notebook, "redraw", plan.parameters(name) | {"dataset": str(tmp_path / f"{name}.nc")}
        )
        assert {*defaults(notebook)} - {"values"} <= used, name

    data = Datasets.read([*tmp_path.glob("*.nc")])
    for page in PAGES:
        fill(tmp_path / f"{page}.md", data)
        text = (tmp_path / f"{page}.md").read_text(encoding="utf-8")
        assert page not in ("reproduction", "results") or "| my peaks |" in text
        assert not re.search(r"\bnan\b", text), page


@pytest.mark.parametrize(
    "key, file, fewer",
    [
        ("fresnel", "dielTM_dec8f.txt", {"trials": 1}),
        ("measured", "techtile.npz", {"halves": 1}),
        ("walks", "delft_uwb.npz", {"routes": ["triangle"]}),
    ],
)
def test_a_notebook_of_real_measurements_uses_all_of_its_parameters(key, file, fewer, tmp_path):
    shutil.copy(downloaded(file, key.upper()), tmp_path)
    name, parameters = f"ext_{key}", fewer | {key: str(tmp_path), "dataset": tmp_path / "out.nc"}
    assert {*defaults(name)} <= used_by(name, "all", parameters)
    assert nlosync.load_result(tmp_path / "out.nc").data_vars


@pytest.mark.parametrize("key", DOWNLOADS)
def test_a_notebook_runs_without_its_measurements(key, tmp_path, capsys):
    evaluate(f"ext_{key}", "all", {key: str(tmp_path)})
    assert "left out" in capsys.readouterr().out


def test_each_fresnel_file_that_is_read_is_an_input_of_the_workflow(tmp_path):
    read = evaluate("ext_fresnel", "simulate", {"fresnel": str(tmp_path)})["TARGETS"]
    assert {*read} == {*DOWNLOADS["fresnel"]}


def test_a_table_gives_an_interval_only_from_six_scenes_on():
    assert estimate([1e-3, 3e-3], mm) == "2 mm" and share([True, False]) == "50 %"
    assert estimate([1e-3, 3e-3] * 3, mm) == "2 (1 to 3) mm"


def test_labels_stay_text():
    assert plain("a|b <i>\n") == r"a\|b \<i\>"
