"""The reference lists what the notebooks use, and the examples in its docstrings run."""

import ast
import doctest
import inspect
import pkgutil
import pydoc
import re

import pytest

import nlosync
from helpers import ROOT
from workflow.notebooks import all_notebooks, code_cells


def listed():
    """Each name of the API reference and of the notebooks' helpers, with its module before it."""
    for page in (ROOT / "workflow/report/sphinx").glob("*.rst"):
        text = page.read_text(encoding="utf-8")
        for kind, name in re.findall(r"^\.\. (?:auto|current)?(\w+):: ([\w.]+)", text, re.M):
            if kind == "module":
                module = name
            else:
                yield f"{module}.{name}"


NAMES = {name: pkgutil.resolve_name(":".join(name.rsplit(".", 1))) for name in listed()}


def test_all_that_a_notebook_imports_is_listed(monkeypatch):
    monkeypatch.chdir(ROOT)
    for path in all_notebooks():
        code = "\n".join(source for _, source in code_cells(path.stem))
        homes = {"nlosync": "nlosync"}
        for node in ast.walk(ast.parse(code)):
            if isinstance(node, ast.ImportFrom) and node.module.startswith("nlosync"):
                homes |= {a.asname or a.name: f"{node.module}.{a.name}" for a in node.names}
        for alias, home in homes.items():
            used = re.findall(rf"(?<![.\w])(?<!from ){alias}\.(\w+)", code)
            is_module = inspect.ismodule(pkgutil.resolve_name(home))
            names = {f"{home}.{name}" for name in used} if is_module else {home}
            assert names <= {*NAMES}, path.stem


@pytest.mark.parametrize("name", nlosync.__all__)
def test_help_shows_no_private_type(name):
    assert "numpy._" not in pydoc.render_doc(getattr(nlosync, name), renderer=pydoc.plaintext)


@pytest.mark.parametrize("name", sorted(n for n, v in NAMES.items() if ">>>" in (v.__doc__ or "")))
def test_the_example_in_a_docstring(name, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    example = doctest.DocTestParser().get_doctest(NAMES[name].__doc__, {}, name, None, 0)
    failed, tried = doctest.DocTestRunner().run(example)
    assert tried and not failed
