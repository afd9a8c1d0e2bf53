"""Checks of a notebook's parameters, so that a mistake is named before the sweep starts."""

import ast
import os
import re
from collections.abc import Callable, Collection, Mapping, Sequence
from dataclasses import asdict
from functools import partial
from numbers import Integral, Real
from pathlib import Path
from typing import Any

import numpy as np

from ..api.methods import check_names
from ..io.atomic import check_suffix, check_writable
from ..io.netcdf import lazily
from ..model.scenes import Scenario
from ..paper.ogamp import OGAMP
from .contenders import BOUND, BY_LABEL, NO_AO, NO_PO, SHARED
from .metrics import MIDDLE, SCORES
from .plugins import parsed
from .storage import checkout, unused_name
from .trials import LOOP

SCENE = asdict(Scenario())
ALGORITHM = asdict(OGAMP) | LOOP | {"explore": 0, "phase_std": 0.0, "prior": None}
ALGORITHM = dict.fromkeys(sorted(SHARED), 0.0) | ALGORITHM
MAY_BE_NONE = "explore", "phase_std"  # the algorithm's settings that accept None
GIVEN = "position", "amplitude", "tx_position", "rx_position"  # `simulate`'s other keywords
OVERRULED_BY = {  # the keywords that, all together, leave a field without effect
    "snr_db": ["noise_power"],
    "phase_std": ["free_running"],
    "n_tx": ["tx_position"],
    "n_rx": ["rx_position"],
    **dict.fromkeys(["layout", "node_distance"], ["tx_position", "rx_position"]),
    **dict.fromkeys(["n_scatterers", "offset_range", "amplitude_spread_db"], ["position"]),
}
PATHS = "dataset", "figure", "file", "background", "output", "fresnel", "measured", "walks"


def check_parameters(variables: dict[str, Any], names: str) -> None:
    """Check a notebook's parameters, and expand `~` in those that are paths.

    Args:
        variables: the notebook's `globals()`. The paths are changed in place.
        names: the parameters that the notebook uses, with spaces between them.

    Raises:
        ValueError: if a value has the wrong kind or range, or if the parameters cell sets a name
            that is not among `names`.
        OSError: if a result could not be written, or would replace a committed figure.
    """
    known = names.split()
    _refuse_unknown(_set_in_the_parameters_cell(variables.get("In", []), known), known)
    for name in known:
        if name not in variables:
            raise ValueError(f"the parameters cell must set {name}")
        if name in PATHS and isinstance(variables[name], str | os.PathLike):
            variables[name] = os.path.expanduser(variables[name])
    check_values(**{name: variables[name] for name in known})
    if variables.get("dataset") and "dataset" in known:
        _check_axes(variables["dataset"], known)
    if "scores" in known:
        check_names(variables["scores"], [*SCORES, *variables["metrics"]], "scores has no choice")
        if not (variables["scores"] or variables["metrics"]):
            raise ValueError("a study needs something to draw, in scores or in metrics")
    if "baselines" in known and not (variables["baselines"] or variables["methods"]):
        raise ValueError("with baselines = False, methods must name one of your own")
    if "figure" in known and variables["figure"]:
        # A diagram has no Dataset, and is the same whoever draws it.
        picture = Path(f"{variables['figure']}.png")
        _check_figure(picture, "dataset" not in known or _is_behind(variables["dataset"], picture))


def _set_in_the_parameters_cell(history: Sequence[str], known: Collection[str]) -> list[str]:
    """Return the names that the parameters cell sets, and does not use itself.

    A kernel's variables outlive the lines that made them, so this reads the cells that were run:
    the latest that sets most parameters, and the one that papermill adds after it.
    """
    unused: list[str] = []
    for cell in reversed(history):
        try:
            nodes = [node for node in ast.walk(ast.parse(cell)) if isinstance(node, ast.Name)]
        except SyntaxError:
            continue
        assigned = {node.id for node in nodes if isinstance(node.ctx, ast.Store)}
        read = {node.id for node in nodes if isinstance(node.ctx, ast.Load)}
        is_the_cell = len(assigned & {*known}) > len(known) / 2
        if is_the_cell or cell.startswith("# Parameters"):
            unused += sorted(assigned - read)
        if is_the_cell:
            break
    return unused


def _refuse_unknown(given: Collection[str], known: Sequence[str]) -> None:
    lacking = "this notebook would ignore a name. Its call of check_parameters lists no"
    for name in (name for name in given if name not in known and f"{name}_values" not in known):
        for holder, fields in (("scene", SCENE), ("algorithm", ALGORITHM)):
            if name in fields and holder in known:
                raise ValueError(f'{lacking} parameter {name}. Write {holder} = {{"{name}": ...}}.')
    check_names(given, known, f"{lacking} parameter")


def _like(name: str, value: Any, example: Any) -> None:
    """Check that a value is a truth value, a whole number or a number, if the example is."""
    if isinstance(example, bool):
        fits, kind = isinstance(value, Integral | np.bool_), "True or False"
    elif isinstance(example, str):
        fits, kind = isinstance(value, str), "text"
    elif isinstance(example, int):
        fits, kind = isinstance(value, Integral), "a whole number"
    else:
        fits, kind = example is None or isinstance(value, Real) and value == value, "a number"
    if not fits:
        raise ValueError(f"{name} must be {kind}, not {value!r}")


def _number(name: str, value: Any) -> None:
    _like(name, value, 0.0)


def _share(name: str, value: Any) -> None:
    _number(name, value)
    if not 0 <= value <= 1:
        raise ValueError(f"{name} must lie between 0 and 1, not {value}")


def _at_least(least: int, name: str, value: Any) -> None:
    _like(name, value, least)
    if value < least:
        raise ValueError(f"{name} must be at least {least}, not {value}")


def _values(name: str, values: Any, field: str | None = None) -> None:
    """Check the values of a sweep. If they are those of a field of the scene, they must suit it."""
    if not isinstance(values, list | tuple | range | np.ndarray) or not np.size(values):
        raise ValueError(f"{name} must be a list of one or more numbers, not {values!r}")
    field = field or name.removesuffix("_values")
    value: Any
    for value in values:
        _like(f"each of {name}", value, SCENE.get(field, 0.0))
        # These are in their range or not, whatever the other fields are.
        if field in ("n_tx", "pixel", "offset_range", "los_share", "layout"):
            Scenario(**{field: value})
    if len({*values}) < len(values):
        raise ValueError(f"{name} holds a value twice: {values}")


def _mapping(name: str, value: Any) -> Mapping[str, Any]:
    if not isinstance(value, Mapping):
        raise ValueError(f'{name} must be a dict, as in {{"name": value}}, not {value!r}')
    return value


def _sweeps(name: str, sweeps: Any) -> None:
    for field, values in _mapping(name, sweeps).items():
        _values(f'{name}["{field}"]', values, field)


def _fields(name: str, changes: Any, examples: Mapping[str, Any]) -> None:
    for field, value in _mapping(name, changes).items():
        check_names([field], examples, f"{name} has no field")
        if not (value is None and examples is ALGORITHM and field in MAY_BE_NONE):
            _like(f'{name}["{field}"]', value, examples[field])


def _scene(name: str, changes: Any) -> None:
    # `simulate` also takes given scatterers, and it checks a room's fields itself.
    if "room" not in _mapping(name, changes):
        _fields(name, changes, SCENE | dict.fromkeys(GIVEN))
        Scenario(layout=changes.get("layout", Scenario.layout))


def _known_fields(name: str, changes: Any) -> dict[str, Any]:
    """Return the changes to `Scenario`. The user's simulator may take any other keyword too."""
    return {field: value for field, value in _mapping(name, changes).items() if field in SCENE}


def _scenes(name: str, cases: Any) -> None:
    for case, changes in _mapping(name, cases).items():
        _scene(f'{name}["{case}"]', changes)


def _methods(name: str, specs: Any) -> None:
    for label, spec in _mapping(name, specs).items():
        parsed(spec, f'{name}["{label}"]')


def _metrics(name: str, specs: Any) -> None:
    _methods(name, specs)
    for label in specs:
        if label in (*SCORES, *SCENE, "trial", "curve", "regime", "round"):
            raise ValueError(f"a metric cannot be called {label!r}, since a score or a field is")
        # A file cannot hold the first two, and the others mark the parts of a sweep's Dataset.
        if re.search(rf"^\W|/|_by_|{MIDDLE}$", label):
            raise ValueError(
                f"a metric cannot be called {label!r}: begin with a letter, and avoid /, _by_ and "
                f"the ending {MIDDLE}"
            )


def _simulator(name: str, spec: Any) -> None:
    if spec is not None:
        parsed(spec, name)


def check_values(**values: Any) -> None:
    """Check some parameters that several notebooks and `study` share."""
    for name, value in values.items():
        kind = "_values" if name.endswith("_values") else name
        if kind == "scene" and values.get("simulator"):
            _scene(name, _known_fields(name, value))
        elif kind in _CHECKS:
            _CHECKS[kind](name, value)


def check_grid(axes: Any, scene: Mapping[str, Any]) -> None:
    """Check that each value of a grid can be stored, suits its field, and has an effect."""
    for name, values in _mapping("sweep", axes).items():
        is_list = isinstance(values, list | tuple | range | np.ndarray) and len(values)
        kinds = {isinstance(value, str) for value in values} if is_list else set()
        is_plain = len(kinds) == 1 and all(isinstance(v, Real | str | np.bool_) for v in values)
        if not is_plain or len({*values}) < len(values):
            raise ValueError(f"{name} must list different numbers or words, not {values!r}")
    for name, values in axes.items():
        field = "offset_range" if name == "regime" else name
        for value in values if field in SCENE and "room" not in scene else ():
            _like(f"each of {name}", value, SCENE[field])
            widest = {n: max(v) for n, v in axes.items() if n in ("band", "n_pixels")}
            Scenario(**_known_fields("scene", scene) | widest | {field: value})
        if others := overruling(field, {**scene, **{n: min(v) for n, v in axes.items()}}):
            raise ValueError(f"{name} has no effect while the scene sets {' and '.join(others)}")


def overruling(field: str, scene: Mapping[str, Any]) -> list[str]:
    """Return the keywords of a scene that leave a field without effect, if there are any."""
    others = OVERRULED_BY.get(field, [])
    return others if all(np.ndim(scene.get(n, 0)) or scene.get(n) for n in others) else []


def changed(scene: Mapping[str, Any], changes: Mapping[str, Any]) -> dict[str, Any]:
    """Return a scene's keywords with some changes, and without those that these make void."""
    return {name: scene[name] for name in scene if not overruling(name, changes)} | {**changes}


def _rivals(name: str, labels: Any) -> None:
    if not isinstance(labels, list | tuple | Mapping):
        raise ValueError(f"{name} must be a list of labels, not {labels!r}")
    if not isinstance(labels, Mapping):
        plain = (str(label).removesuffix(NO_AO).removesuffix(NO_PO) for label in labels)
        check_names(plain, [*BY_LABEL, BOUND], f"{name} has no choice")


def _shard(name: str, shard: Any) -> None:
    whole = np.shape(shard) == (2,) and all(isinstance(number, Integral) for number in shard)
    if not whole or not 0 <= shard[0] < shard[1]:
        raise ValueError(f"{name} must be two whole numbers (i, n) with 0 <= i < n, not {shard!r}")


def _dataset(name: str, path: Any) -> None:
    if path and not str(path).lower().endswith(".nc"):
        raise ValueError(f"{name} must name a .nc file, not {path!r}")
    if path and not Path(path).exists():
        check_writable(path)


def _output(_: str, path: Any) -> None:
    if path:
        check_suffix(path)
        check_writable(unused_name(path))


def _check_axes(dataset: str, parameters: Sequence[str]) -> None:
    """Refuse a stored Dataset that does not sweep the fields that this notebook does."""
    fields = [name for name in SCENE if f"{name}_values" in parameters]
    if fields and Path(dataset).exists():
        with lazily(dataset) as stored:
            for name in (name for name in fields if name not in stored.variables):
                raise ValueError(f"{dataset} is no sweep over {name}; another notebook made it")


def _is_behind(dataset: str | None, picture: Path) -> bool:
    """Return whether this is the paper configuration's stored Dataset for this figure."""
    if not dataset or not Path(dataset).exists() or Path(dataset).stem != picture.stem:
        return False
    folders = [(checkout() / "data" / name).resolve() for name in ("reference", "results/paper")]
    return Path(dataset).resolve().parent in folders


def _check_figure(picture: Path, official: bool) -> None:
    check_writable(picture)
    if not official and picture.exists() and picture.resolve().parent == checkout() / "figures":
        raise FileExistsError(
            f"{picture} is a committed figure, and these trials would replace it; choose "
            "another name, or let `./run snakemake` make it"
        )


_CHECKS: dict[str, Callable[[str, Any], None]] = {
    **dict.fromkeys(["trials", "halves", "rounds", "iterations", "users"], partial(_at_least, 1)),
    **dict.fromkeys(["scene", "small", "corner"], _scene),
    **dict.fromkeys(["factors", "limits"], _sweeps),
    **dict.fromkeys(["duration", "frequency", "noise_power", "phase_std"], _number),
    **dict.fromkeys(["pixel", "snr_db", "survey_std", "user_snr_db"], _number),
    "_values": _values,
    "algorithm": partial(_fields, examples=ALGORITHM),
    "cases": _scenes,
    "dataset": _dataset,
    "methods": _methods,
    "metrics": _metrics,
    "middle": _share,
    "output": _output,
    "rivals": _rivals,
    "seed": partial(_at_least, 0),
    "shard": _shard,
    "simulator": _simulator,
}
