"""Imports point one way, the paper stands on its own, and old paths lead to the new ones."""

import ast
import json
import re
import subprocess
import sys
from collections import Counter
from importlib.util import resolve_name

import pytest

from helpers import ROOT
from nlosync.old_paths import MOVED
from workflow.notebooks import code_cells

PACKAGE = ROOT / "src" / "nlosync"
MATHEMATICS = ["model", "paper", "radios", "joint", "imagers", "tracking"]
LAYERS = ["model", "io", *MATHEMATICS[1:], "api", "evaluate", "plotting", "cli"]
OWN_FORMAT = {"formats", "atomic", "entry", "netcdf", "provenance", "schema", "stamps", "writing"}
NOTEBOOKS = sorted(path.stem for path in (ROOT / "notebooks").glob("*.ipynb"))


def imported(code, package=""):
    """The full name of all that the code imports, inside functions too."""
    for node in ast.walk(ast.parse(code)):
        if isinstance(node, ast.ImportFrom):
            module = resolve_name("." * node.level + (node.module or ""), package)
            yield from (f"{module}.{alias.name}" for alias in node.names)
        elif isinstance(node, ast.Import):
            yield from (alias.name for alias in node.names)


def imports_within(folder):
    for path in (PACKAGE / folder).rglob("*.py"):
        package = ".".join(path.parent.relative_to(PACKAGE.parent).parts)
        yield path, [*imported(path.read_text(encoding="utf-8"), package)]


def statements(path):
    """Docstrings do not count, so that nobody has a reason to shorten them."""
    nodes = ast.walk(ast.parse(path.read_bytes()))
    code = [n for n in nodes if not isinstance(getattr(n, "value", None), ast.Constant)]
    return sum(isinstance(node, ast.stmt) for node in code)


def python(code):
    done = subprocess.run([sys.executable, "-c", code], cwd=ROOT, capture_output=True, text=True)
    assert not done.returncode, done.stderr
    return done.stdout.splitlines()[-1]


@pytest.fixture
def notebooks(monkeypatch):
    monkeypatch.chdir(ROOT)
    return ["\n".join(source for _, source in code_cells(name)) for name in NOTEBOOKS]


def test_the_top_level_holds_only_the_folders():
    files = {path.relative_to(PACKAGE).parts[0] for path in PACKAGE.rglob("*.py")}
    assert files == {*LAYERS, "__init__.py", "__main__.py", "old_paths.py"}


@pytest.mark.parametrize("folder", LAYERS)
def test_imports_point_one_way(folder):
    allowed = {"model", "paper"} if folder == "paper" else {*LAYERS[: LAYERS.index(folder) + 1]}
    mathematics = folder in MATHEMATICS
    for path, names in imports_within(folder):
        ours = {f"{name}.".split(".")[1] for name in names if name.startswith("nlosync")}
        assert ours - {"old_paths"} <= allowed - ({"io"} if mathematics else set()), path
        assert not (mathematics and "xarray" in names), path


@pytest.mark.parametrize(
    "folder, above", [("fit", "search verdict method"), ("search", "verdict method")]
)
def test_imports_point_one_way_within_the_joint_method(folder, above):
    forbidden = tuple(f"nlosync.joint.{name}." for name in above.split())
    for path, names in imports_within(f"joint/{folder}"):
        assert not [name for name in names if name.startswith(forbidden)], path


def test_only_one_file_knows_that_there_are_two_echo_models():
    knowing = {
        path.name
        for folder in LAYERS
        for path, names in imports_within(folder)
        if any(".in_power" in name for name in names)
    }
    assert knowing == {"method.py"}


def test_a_class_or_a_constant_has_a_name_of_its_own():
    names = Counter()
    for path in PACKAGE.rglob("*.py"):
        for node in ast.parse(path.read_bytes()).body:
            if isinstance(node, ast.ClassDef):
                names[node.name] += 1
            elif isinstance(node, ast.Assign | ast.AnnAssign):
                targets = [n for n in ast.walk(node) if isinstance(getattr(n, "ctx", 0), ast.Store)]
                names.update(n.id for n in targets if getattr(n, "id", "_")[0].isupper())
    # Released names: the paper's classes and settings, those with re-centring, and their labels.
    released = {"Imager", "Settings", "OGAMP", "GAMP", "GAMP_OFF_GRID"}
    assert {name for name, count in names.items() if count > 1} == released


def test_the_project_uses_no_old_path(notebooks):
    folders = "src", "workflow", "scripts", "benchmarks"
    codes = [
        (path.read_text(encoding="utf-8"), ".".join(path.parent.relative_to(ROOT / "src").parts))
        if folder == "src"
        else (path.read_text(encoding="utf-8"), folder)
        for folder in folders
        for path in (ROOT / folder).rglob("*.py")
    ]
    for code, package in [*codes, *((code, "") for code in notebooks)]:
        for name in imported(code, package):
            assert not [old for old in MOVED if f"{name}.".startswith(f"nlosync.{old}.")], name


def test_the_api_reference_lists_all_that_a_notebook_imports(notebooks):
    reference = (ROOT / "workflow" / "sphinx" / "api.rst").read_text(encoding="utf-8")
    listed, module = set(), ""
    for kind, name in re.findall(r"^\.\. (?:auto|current)?(\w+):: ([\w.]+)", reference, re.M):
        module = name if kind == "module" else module
        listed.add(f"{module}.{name}")
    for code in notebooks:
        names = {name for name in imported(code) if name.startswith("nlosync.")}
        names |= {*re.findall(r"\bnlosync\.\w+(?=\()", code)}
        for name in [*names]:
            if (PACKAGE.parent / f"{name.replace('.', '/')}.py").exists():
                alias = "who" if name.endswith("contenders") else name.rpartition(".")[2]
                used = re.findall(rf"(?<![.\w]){alias}\.(\w+)", code)
                names = names - {name} | {f"{name}.{attribute}" for attribute in used}
        assert names <= listed


def test_the_figures_of_the_paper_load_little_and_nothing_of_ours():
    code = f"""
import json, sys
from workflow.execute import evaluate
from workflow.notebooks import defaults
scene = dict(n_tx=8, n_rx=9, n_pixels=5, n_scatterers=2)
quick = dict(trials=1, scene=scene, algorithm=dict(max_iterations=2, explore=0))
for name in {[name for name in NOTEBOOKS if name.startswith("fig")]}:
    evaluate(name, "all", quick if "trials" in defaults(name) else {{}})
print(json.dumps({{n: m.__file__ for n, m in sys.modules.items() if n.startswith("nlosync")}}))
"""
    modules = json.loads(python(code))
    assert not [n for n in modules if n.startswith(tuple(f"nlosync.{f}" for f in MATHEMATICS[2:]))]
    assert {n.rpartition(".")[2] for n in modules if n.startswith("nlosync.io.")} <= OWN_FORMAT
    # The mathematics and the way to it, without what repeats, checks and draws the experiments.
    files = [file for name, file in modules.items() if not re.search("evaluate|plotting", name)]
    assert sum(statements(ROOT / file) for file in files) <= 1400


def test_an_old_path_gives_the_very_same_objects():
    code = """
import nlosync
from nlosync.imaging.ogamp import GHOST, Settings
from nlosync.joint.fit import Fit
from nlosync.joint.search import search
from nlosync.sync import refine
checks = [
    refine is nlosync.paper.phases,
    nlosync.imaging.joint.search.Joint is nlosync.joint.method.Joint,
    nlosync.model.operator.OffGridOperator.__module__ == "nlosync.paper.operator",
    nlosync.io.files.save is nlosync.save and nlosync.io.files.load is nlosync.load,
    Settings().recentre and not hasattr(nlosync.paper.ogamp.Settings(), "recentre"),
    not hasattr(nlosync, "absent") and not hasattr(nlosync.sync, "absent"),
    nlosync.joint.coarse is nlosync.sync.coarse and nlosync.io.netcdf.read is nlosync.load_result,
    Fit is nlosync.joint.fit.fit.Fit and search.__module__ == "nlosync.joint.search.loop",
]
print([bool(check) for check in checks])
"""
    assert python(code) == str([True] * 8)
