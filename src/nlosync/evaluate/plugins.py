"""Loading the methods, scores and simulators that a user names as "file.py:function"."""

import runpy
from collections.abc import Mapping
from functools import partial
from importlib import import_module
from typing import Any

from ..api.methods import ANY, Method, check_names, keywords

Spec = Any
"""A function, its name, or {"function": either of those, "options": keywords to give it}."""


def parsed(spec: Spec, what: str) -> tuple[Any, Mapping[str, Any]]:
    """Return the function or its name, and its options. Errors begin with `what`."""
    full: Mapping[str, Any] = spec if isinstance(spec, Mapping) else {"function": spec}
    function, options = full.get("function"), full.get("options", {})
    is_named = ":" in function if isinstance(function, str) else callable(function)
    is_named |= isinstance(function, Method) and not options
    if not is_named or not isinstance(options, Mapping) or {*full} - {"function", "options"}:
        raise ValueError(
            f'{what} must be a function, "file.py:function", or '
            f'{{"function": "file.py:function", "options": {{...}}}}, not {spec!r}'
        )
    return function, options


def loaded(spec: Spec, what: str) -> Any:
    """Return the function or the `Method` that a user has named. Errors begin with `what`."""
    function, options = parsed(spec, what)
    if isinstance(function, str):
        source, _, name = function.rpartition(":")
        found = runpy.run_path(source) if source.endswith(".py") else None
        function = found.get(name) if found else getattr(import_module(source), name, None)
        if not (callable(function) or isinstance(function, Method) and not options):
            raise ValueError(f"{what}: {source} has no function {name!r}")
    if not options:
        return function
    if ANY not in (known := keywords(function, after=0)):
        check_names(options, known, f"{what} has no option")
    return partial(function, **options)
