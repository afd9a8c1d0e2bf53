"""Digests of code, by which the Snakefile's rules tell an edit that can change a result.

A digest ignores comments, layout and the files' times. Beside each shard lies a list of the
library's modules that it loaded, and an edit to any other module leaves it valid.
"""

import ast
import hashlib
import json
from functools import cache
from pathlib import Path

from .notebooks import code_cells

SOURCE = Path("src/nlosync")


def digest(*parts):
    return hashlib.sha256(json.dumps(parts, sort_keys=True).encode()).hexdigest()[:12]


def meaning(code):
    """Python source without its comments, layout and docstrings."""
    try:
        tree = ast.parse(code)
    except SyntaxError:  # a cell with IPython magics
        return code
    for node in ast.walk(tree):
        if isinstance(body := getattr(node, "body", None), list):
            node.body = [
                s
                for s in body
                if not isinstance(getattr(s, "value", None), ast.Constant)
                or not isinstance(s, ast.Expr)
            ]
    return ast.dump(tree)


@cache
def file_digest(path):
    """Of a Python file's meaning, or of any other file's bytes. A missing file has None."""
    if not path.exists():
        return None
    content = path.read_bytes()
    # As bytes, so that Python's own rules decide the encoding.
    content = meaning(content) if path.suffix == ".py" else content
    return hashlib.sha256(content if isinstance(content, bytes) else content.encode()).hexdigest()


def pins(*packages):
    lines = Path("requirements.txt").read_text(encoding="utf-8").splitlines()
    return [line for line in lines if line.partition("==")[0] in packages]


@cache
def library(drawing):
    """A digest of the drawing code, or of all the rest, and of the versions that it runs on."""
    files = [file for file in sorted(SOURCE.rglob("*.py")) if ("plotting" in file.parts) == drawing]
    versions = pins("matplotlib") if drawing else pins("numpy", "scipy")
    return digest([*map(file_digest, files)], versions)


def look(name):
    """A digest of everything that draws a notebook's figure."""
    return digest(library(True), [meaning(source) for _, source in code_cells(name)])


def experiment(name, parameters, files):
    """A digest of what a simulation depends on besides the library: cells, parameters and files."""
    cells = [meaning(source) for tags, source in code_cells(name) if "draw" not in tags]
    return digest(pins("numpy", "scipy"), cells, parameters, [*map(file_digest, files)])


def record_of(shard):
    """The file that lists the modules behind a shard, each with its digest."""
    return Path(shard).with_suffix(".json")


def still_holds(shard):
    """Whether no module has changed that was loaded when a finished shard was made."""
    record = record_of(shard)
    return record.exists() and all(
        file_digest(SOURCE / path) == then for path, then in json.loads(record.read_bytes()).items()
    )
