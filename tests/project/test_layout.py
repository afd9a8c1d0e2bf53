"""Imports point one way, and the paper stands on its own."""

import ast
import json
import subprocess
import sys
from graphlib import TopologicalSorter
from importlib.util import resolve_name

import pytest

from helpers import ROOT

MATHEMATICS = ["model", "paper", "radios", "joint", "imagers"]
LAYERS = ["model", "io", *MATHEMATICS[1:], "api", "evaluate", "plotting"]
FILES = {
    ".".join(path.relative_to(ROOT / "src").with_suffix("").parts): path
    for path in (ROOT / "src").rglob("*.py")
}


def imported(module):
    """The full name of all that a module imports, inside functions too."""
    for node in ast.walk(ast.parse(FILES[module].read_bytes())):
        if isinstance(node, ast.ImportFrom):
            home = resolve_name("." * node.level + (node.module or ""), module.rpartition(".")[0])
            names = (f"{home}.{alias.name}" for alias in node.names)
            yield from (name if name in FILES else home for name in names)
        elif isinstance(node, ast.Import):
            yield from (alias.name for alias in node.names)


def imports_within(folder):
    return {
        n for module in FILES if module.startswith(f"nlosync.{folder}.") for n in imported(module)
    }


def loaded_by(code):
    """The library's folders that a program loads."""
    code += "\nimport json, sys; print(json.dumps([*sys.modules]))"
    done = subprocess.run([sys.executable, "-c", code], cwd=ROOT, capture_output=True, text=True)
    assert not done.returncode, done.stderr
    modules = json.loads(done.stdout.splitlines()[-1])
    return {name.split(".")[1] for name in modules if name.startswith("nlosync.")}


@pytest.mark.parametrize("folder", LAYERS)
def test_imports_point_one_way(folder):
    names, allowed = imports_within(folder), {*LAYERS[: LAYERS.index(folder) + 1]}
    ours = {f"{name}.".split(".")[1] for name in names if name.startswith("nlosync")}
    assert ours <= allowed
    assert folder not in MATHEMATICS or not ("io" in ours or "xarray" in names)


@pytest.mark.parametrize(
    "folder, above", [("fit", "search verdict method"), ("search", "verdict method")]
)
def test_imports_point_one_way_within_the_joint_method(folder, above):
    forbidden = tuple(f"nlosync.joint.{name}" for name in above.split())
    assert not [name for name in imports_within(f"joint.{folder}") if name.startswith(forbidden)]


def test_no_modules_import_each_other_in_a_circle():
    graph = {module: {*imported(module)} & {*FILES} for module in FILES}
    assert {*TopologicalSorter(graph).static_order()} == {*FILES}


def test_the_figures_of_the_paper_load_neither_the_joint_method_nor_the_testbed():
    folders = loaded_by("""
from workflow.execute import evaluate
from workflow.notebooks import all_notebooks, defaults
scene = dict(n_tx=8, n_rx=9, n_pixels=5, n_scatterers=2)
quick = dict(trials=1, scene=scene, algorithm=dict(max_iterations=2, explore=0))
for name in (path.stem for path in all_notebooks() if path.stem.startswith("fig")):
    evaluate(name, "all", quick if "trials" in defaults(name) else {})
""")
    assert "paper" in folders and not folders & {"joint", "testbed"}


def test_a_simulated_scene_never_passes_through_the_testbed(tmp_path):
    folders = loaded_by(f"""
import nlosync
measurement, truth = nlosync.simulate(n_scatterers=1)
result = nlosync.reconstruct(measurement, truth.roi)
nlosync.save(nlosync.correct(measurement, result), {str(tmp_path / "a.nc")!r})
""")
    assert "joint" in folders and "testbed" not in folders
