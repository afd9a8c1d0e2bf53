"""Where the modules of earlier releases are now. Their old paths still import."""

import sys
from functools import partial
from importlib import import_module
from importlib.machinery import ModuleSpec
from types import ModuleType
from typing import Any


def _moved(old: str, new: str, names: str) -> dict[str, str]:
    return {f"{old}.{name}".lstrip("."): f"{new}.{name}" for name in names.split()}


# A module that was split lists its parts, of which the first to have a name supplies it.
MOVED = {
    **dict.fromkeys(["imaging", "imaging.joint", "sync"], ""),
    **_moved("", "api", "diagnosis following methods reconstruction recording results simulation"),
    **_moved("", "cli", "flags summaries"),
    **_moved("", "joint", "pipeline"),
    **_moved("imaging", "joint", "anchoring backprojection calibrate capture cells confirm"),
    **_moved("imaging", "joint", "detector error_bars fit problem recentring verdict"),
    **_moved("imaging", "paper", "alternating per_edge prior"),
    "imaging.joint.blind": "joint.blind",
    "imaging.joint.grow": "joint.moves",
    "imaging.joint.search": "joint.method",
    "imaging.joint.sharpen": "joint.search",
    **_moved("model", "joint", "compression factored information instrument noise normal"),
    "model.profiles": "joint.profiles",
    "model.unknowns": "joint.channel",
    **_moved("sync", "joint", "coarse response start survey visibility"),
    **_moved("sync", "tracking", "drift oscillators"),
    "tracking.follow": "tracking.tracker",
    "tracking.motion": "tracking.spectra",
    "tracking.tracks": "tracking.stitching",
    "datasets": "api.datasets api.selection",
    "evaluate.theory": "paper.theory",
    "imaging.gamp": "paper.messages",
    "imaging.ogamp": "joint.recentring paper.ogamp",
    "io.files": "io.reading io.writing",
    "io.measurement": "io.schema io.arrays",
    "model.operator": "paper.operator",
    "sync.band": "model.band",
    "sync.gating": "paper.coarse",
    "sync.refine": "paper.phases",
}


class _Importer:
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
    """Imported on first use, so that `import nlosync` is enough to reach it."""
    try:
        return import_module(f"{package}.{name}")
    except ModuleNotFoundError as error:
        if error.name != f"{package}.{name}":
            raise
    raise AttributeError(f"module {package!r} has no attribute {name!r}")


def install() -> None:
    sys.meta_path.append(_Importer())
    for name in ("evaluate", "io", "model"):
        package = import_module(f".{name}", __package__)
        vars(package)["__getattr__"] = partial(submodule, package.__name__)
