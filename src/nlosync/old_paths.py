"""Where the modules of earlier releases are now. Their old paths still import."""

import sys
from collections.abc import Callable
from functools import partial
from importlib import import_module
from importlib.machinery import ModuleSpec
from types import ModuleType
from typing import Any


def _moved(old: str, new: str, names: str) -> dict[str, str]:
    """Return the paths of modules that went from one folder to another, and kept their names."""
    return {f"{old}.{name}".lstrip("."): f"{new}.{name}" for name in names.split()}


# A module that was split lists its parts, of which the first to have a name supplies it.
MOVED = {
    **dict.fromkeys(["imaging", "imaging.joint", "sync"], ""),
    **_moved("", "api", "diagnosis following methods reconstruction recording results simulation"),
    **_moved("", "cli", "flags summaries"),
    **_moved("", "imagers", "pipeline"),
    **_moved("imaging", "imagers", "backprojection recentring"),
    **_moved("imaging", "joint.fit", "calibrate capture fit problem"),
    **_moved("imaging", "joint.search", "cells detector"),
    **_moved("imaging", "joint.verdict", "confirm error_bars verdict"),
    **_moved("imaging", "paper", "alternating per_edge prior"),
    **_moved("io", "io.formats", "fresnel hdf5 matlab netcdf npz sionna touchstone"),
    **_moved("joint", "imagers", "backprojection pipeline recentring"),
    **_moved("joint", "joint.fit", "calibrate capture factored information noise problem"),
    **_moved("joint", "joint.search", "blind cells detector moves objective"),
    **_moved("joint", "joint.verdict", "confirm error_bars"),
    **_moved("joint", "radios", "coarse compression instrument normal response start survey"),
    **_moved("joint", "radios", "visibility"),
    **_moved("model", "joint.fit", "factored information noise"),
    **_moved("model", "radios", "compression instrument normal"),
    **_moved("sync", "radios", "coarse drift oscillators response start survey visibility"),
    **_moved("tracking", "radios", "antennas drift oscillators"),
    "api.selection": "radios.selection api.regions",
    "datasets": "api.datasets radios.selection api.regions",
    "imaging.anchoring": "joint.verdict.anchoring joint.fit.goodness",
    "io.table": "io.formats.table io.formats.table_writer",
    "joint.anchoring": "joint.verdict.anchoring joint.fit.goodness",
    "joint.channel": "joint.fit.channel joint.fit.unknowns",
    "evaluate.theory": "paper.theory",
    "imaging.gamp": "paper.messages",
    "imaging.joint.blind": "joint.search.blind",
    "imaging.joint.grow": "joint.search.moves",
    "imaging.joint.search": "joint.method",
    "imaging.joint.sharpen": "joint.search.loop",
    "imaging.ogamp": "imagers.recentring paper.ogamp",
    "io.card_reader": "io.cards.records",
    "io.files": "io.reading io.writing",
    "io.logs": "io.cards.merging",
    "io.measurement": "io.schema io.arrays",
    "joint.profiles": "joint.search.matched_filter",
    "model.operator": "paper.operator",
    "model.profiles": "joint.search.matched_filter",
    "model.unknowns": "joint.fit.unknowns joint.fit.channel",
    "sync.band": "model.band",
    "sync.gating": "paper.coarse",
    "sync.refine": "paper.phases",
    "tracking.follow": "tracking.tracker",
    "tracking.motion": "tracking.spectra",
    "tracking.tracks": "tracking.stitching",
}


class _Importer:
    """Python asks this for any module that it has not found, and it answers for the old paths."""

    def find_spec(self, name: str, *_: Any, **__: Any) -> ModuleSpec | None:
        package, _dot, old = name.partition(".")
        if package != __package__ or old not in MOVED:
            return None
        return ModuleSpec(name, self, is_package=not MOVED[old])  # type: ignore[arg-type]

    def create_module(self, spec: ModuleSpec) -> None:
        return None

    def exec_module(self, module: ModuleType) -> None:
        name = module.__name__
        parts = [import_module(f".{n}", __package__) for n in MOVED[name.partition(".")[2]].split()]
        if len(parts) == 1:
            sys.modules[name] = parts[0]
        for part in reversed(parts):
            vars(module).update({k: v for k, v in vars(part).items() if not k.startswith("__")})
        if not parts:
            vars(module)["__getattr__"] = partial(submodule, name)


def submodule(package: str, name: str) -> ModuleType:
    """Return a package's module, imported now, so that `import nlosync` is enough to reach it."""
    try:
        return import_module(f"{package}.{name}")
    except ModuleNotFoundError as error:
        if error.name != f"{package}.{name}":
            raise
    raise AttributeError(f"module {package!r} has no attribute {name!r}")


def names_of(module: str) -> Callable[[str], Any]:
    """Return a `__getattr__` for a folder that took the place of `module`, and now holds it."""
    return lambda name: getattr(import_module(module), name)


def install() -> None:
    """Make the old paths importable."""
    sys.meta_path.append(_Importer())
    for name in ("evaluate", "io", "model"):
        package = import_module(f".{name}", __package__)
        vars(package)["__getattr__"] = partial(submodule, package.__name__)
