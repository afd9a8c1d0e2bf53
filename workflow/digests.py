"""Digests by which the workflow tells an edit that can change a result.

A digest ignores comments, layout and the files' times.
"""

import ast
import hashlib
import json
from functools import cache
from pathlib import Path

from .notebooks import code_cells


def digest(*parts):
    return hashlib.sha256(json.dumps(parts, sort_keys=True).encode()).hexdigest()[:12]


def meaning(code):
    """Python source without its comments, layout and docstrings."""
    try:
        tree = ast.parse(code)
    except SyntaxError:  # a cell with IPython magics
        return repr(code)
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
    if not Path(path).is_file():
        return None
    with open(path, "rb") as file:
        if Path(path).suffix == ".py" and "site-packages" not in Path(path).parts:
            return digest(meaning(file.read()))  # as bytes, so that Python decides the encoding
        return hashlib.file_digest(file, "sha256").hexdigest()[:12]


def cells(notebook, without=None):
    """A digest of a notebook's code, but for the cells that have the tag `without`."""
    return digest([meaning(code) for tags, code in code_cells(notebook) if without not in tags])
