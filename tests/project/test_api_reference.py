"""Every name in the API reference explains itself, and its examples run."""

import ast
import dataclasses
import doctest
import inspect
import pkgutil
import pydoc
import re
import textwrap
from functools import cached_property

import pytest

import nlosync
from helpers import ROOT

UNIT_OF = {
    "metres": "pixel height survey_std speed",
    "hertz": "carrier spacing bandwidth",
    "seconds": "duration interval timing_jitter",
    "radians": "phase_std",
    "decibels": "snr_db amplitude_spread_db gain_std_db link_gain_std_db",
    "share": "offset_range los_share missing_share lost_share",
}


def listed():
    """Each function and class of the reference, and the members that it shows, by their names."""
    text, module = (ROOT / "workflow/sphinx/api.rst").read_text(encoding="utf-8"), ""
    pattern = r"^\.\. (currentmodule|autofunction|autoclass):: (\S+)\n(   :members:.*)?"
    for kind, name, members in re.findall(pattern, text, re.MULTILINE):
        if kind == "currentmodule":
            module = name
            continue
        found = pkgutil.resolve_name(f"{module}:{name}")
        yield f"{module}.{name}", found
        named = re.findall(r"\w+", members.removeprefix("   :members:"))
        for member in named or vars(found) if members else ():
            value = inspect.getattr_static(found, member)
            value = getattr(value, "__func__", value)
            offered = inspect.isfunction(value) or isinstance(value, property | cached_property)
            if offered and not member.startswith("_"):
                yield f"{module}.{name}.{member}", value


NAMES = dict(listed())


def section(doc, *titles):
    found = re.findall(rf"^(?:{'|'.join(titles)}):\n((?:    .*\n?)+)", doc, re.MULTILINE)
    return "".join(found)


def entries(doc):
    """The text of each parameter or attribute."""
    found = re.findall(
        r"^    \**(\w+): (.*(?:\n        .*)*)", section(doc, "Args", "Attributes"), re.M
    )
    return {name: " ".join(text.split()) for name, text in found}


@pytest.mark.parametrize("name", NAMES)
def test_a_name_explains_its_parameters_its_result_and_its_errors(name):
    value = NAMES[name]
    doc = inspect.cleandoc(value.__doc__ or "")
    assert doc.partition("\n\n")[0].endswith(".") and "\n" not in doc.partition("\n\n")[0]
    if isinstance(value, property | cached_property):
        return
    signature, code = inspect.signature(value), value
    described = entries(doc)
    if inspect.isclass(value):
        for parent in value.__mro__[1:]:
            described |= entries(inspect.getdoc(parent))
        code = vars(value).get("__post_init__" if dataclasses.is_dataclass(value) else "__init__")
    else:
        assert {*described} <= {*signature.parameters}
        assert bool(section(doc, "Returns", "Yields")) == (signature.return_annotation is not None)
    assert {*signature.parameters} - {"self", "cls"} <= {*described}
    tree = ast.parse(textwrap.dedent(inspect.getsource(code)) if code else "")
    for raised in (node.exc for node in ast.walk(tree) if isinstance(node, ast.Raise)):
        assert raised.func.id + ":" in section(doc, "Raises")


@pytest.mark.parametrize("kind", [nlosync.Scenario, nlosync.Room])
def test_help_shows_each_field_with_its_unit(kind):
    shown, described = pydoc.render_doc(kind), entries(inspect.getdoc(kind))
    for field in dataclasses.fields(kind):
        assert f"     {field.name}: {described[field.name][:20]}" in shown
        for unit in (unit for unit, names in UNIT_OF.items() if field.name in names.split()):
            assert unit in described[field.name], field.name


MAIN = """reconstruct track synchronize correct simulate load save plot evaluate.metrics.score
evaluate.trials.sweep paper.alternating.alternate"""
WITH_EXAMPLES = {name for name, value in NAMES.items() if ">>>" in (value.__doc__ or "")}


@pytest.mark.parametrize("name", sorted(WITH_EXAMPLES | {f"nlosync.{n}" for n in MAIN.split()}))
def test_the_example_in_a_docstring(name, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    example = doctest.DocTestParser().get_doctest(NAMES[name].__doc__, {}, name, None, 0)
    failed, tried = doctest.DocTestRunner().run(example)
    assert tried and not failed
