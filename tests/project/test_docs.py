"""The manual's examples run, and the names that it gives exist."""

import pkgutil
import re

import pytest

import nlosync
from helpers import ROOT


def test_every_equation_has_a_function_that_exists():
    page = (ROOT / "docs" / "equations.md").read_text(encoding="utf-8")
    for name in re.findall(r"`(\w+\.[\w.]+)`", page):
        assert callable(pkgutil.resolve_name(f"nlosync.{name}"))
    numbers = {int(n) for n in re.findall(r"\((\d+)\)", page)}
    for first, last in re.findall(r"\((\d+)\) to \((\d+)\)", page):
        numbers |= {*range(int(first), int(last))}
    assert numbers == {*range(1, 79)}


@pytest.mark.parametrize("name", ["architecture.md", "joint.md"])
def test_every_file_that_a_page_names_exists(name):
    page = (ROOT / "docs" / name).read_text(encoding="utf-8")
    for file in re.findall(r"`([\w/]+\.py)`", page):
        assert (ROOT / "src" / "nlosync" / file).exists() or (ROOT / file).exists(), file


def test_the_readmes_python(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    nlosync.save(nlosync.simulate()[0], "sample.nc")
    exec(re.search(r"```python\n(.*?)```", (ROOT / "README.md").read_text("utf-8"), re.DOTALL)[1])
    assert capsys.readouterr().out.startswith("ok [[")
