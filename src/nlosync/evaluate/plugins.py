"""Loading the methods, scores and simulators that a user names as "file.py:function"."""

import runpy
from collections.abc import Callable, Mapping
from functools import partial
from importlib import import_module
from typing import Any

Spec = str | Mapping[str, Any]
"""A function's name, or {"function": its name, "options": keywords that it is to be given}."""


def parsed(spec: Spec, what: str) -> tuple[str, str, Mapping[str, Any]]:
    """Return the file or module, the function's name and its options. Errors begin with `what`."""
    full: Mapping[str, Any] = spec if isinstance(spec, Mapping) else {"function": spec}
    name, options = full.get("function"), full.get("options", {})
    is_named = isinstance(name, str) and ":" in name
    if not is_named or not isinstance(options, Mapping) or {*full} - {"function", "options"}:
        raise ValueError(
            f'{what} must be "file.py:function", or '
            f'{{"function": "file.py:function", "options": {{...}}}}, not {spec!r}'
        )
    source, _, function = str(name).rpartition(":")
    return source, function, options


def loaded(spec: Spec, what: str) -> Callable[..., Any]:
    """Return the function that a user has named, with its options. Errors begin with `what`."""
    source, name, options = parsed(spec, what)
    if source.endswith(".py"):
        function = runpy.run_path(source).get(name)
    else:
        function = getattr(import_module(source), name, None)
    if not callable(function):
        raise ValueError(f"{what}: {source} has no function {name!r}")
    return partial(function, **options) if options else function
