"""What a notebook's file says: its cells, its parameters and its title."""

import difflib
import json
import re
from pathlib import Path

SET_BY_WORKFLOW = {"shard", "dataset", "figure", "baselines"}


def all_notebooks():
    """The path of each notebook, without Jupyter's checkpoints."""
    found = sorted(Path("notebooks").rglob("*.ipynb"))
    return [path for path in found if not path.parent.name.startswith(".")]


def path_of(name):
    """The notebook of this name, in whichever folder of `notebooks` it lies."""
    found = [path for path in all_notebooks() if path.stem == name]
    if len(found) != 1:
        places = " and ".join(map(str, found)) or "none"
        raise ValueError(f"there must be one notebook called {name}, but there is {places}")
    return found[0]


def code_cells(name, kind="code"):
    """(tags, source) of each cell of this kind in a notebook."""
    cells = json.loads(path_of(name).read_text(encoding="utf-8"))["cells"]
    return [
        (c["metadata"].get("tags", []), "".join(c["source"]))
        for c in cells
        if c["cell_type"] == kind
    ]


def simulates(name):
    return any("simulate" in tags for tags, _ in code_cells(name))


def title_of(name):
    return code_cells(name, "markdown")[0][1].splitlines()[0].lstrip("# ")


def defaults(name):
    """The values in a notebook's parameters cell."""
    values = {}
    exec("\n".join(source for tags, source in code_cells(name) if "parameters" in tags), {}, values)
    return values


def reserved(name):
    """The fields of `scene` and `algorithm` that a notebook's calls to `reserve` name."""
    code = "\n".join(source for _, source in code_cells(name))
    calls = re.findall(r"^reserve\((.*?)\)", code, re.MULTILINE | re.DOTALL)
    return set(re.findall(r'"(\w+)"', " ".join(calls)))


def check_names(name, given):
    """papermill only warns of a misspelt parameter, and then runs on the default."""
    known = defaults(name)
    for wrong in set(given) - set(known):
        close = difflib.get_close_matches(wrong, known, 1)
        hint = f"did you mean {close[0]}?" if close else f"it has {', '.join(known)}"
        raise ValueError(f"notebook {name} has no parameter {wrong}; {hint}")
