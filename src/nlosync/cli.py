"""The `nlosync` command."""

import argparse
import shlex
import sys
from collections.abc import Callable, Iterator, Sequence
from contextlib import ExitStack, contextmanager
from dataclasses import asdict
from pathlib import Path

import numpy as np
import xarray as xr
from numpy.typing import ArrayLike
from tqdm import tqdm

from .flags import SCENE_FLAGS, parser
from .io.atomic import check_writable, replacing
from .io.files import WRITERS, check_suffix, load, save
from .io.info import describe
from .model.scenes import Scenario
from .reconstruction import reconstruct
from .simulation import simulate

PICTURES = (".png", ".pdf", ".svg")
TABLE_ROWS = 15


def check_outputs(outputs: list[Path], inputs: list[Path]) -> None:
    """Before any work, so that a refusal is quick and leaves nothing behind."""
    for index, path in enumerate(outputs):
        if not path.parent.is_dir() or path.is_dir():
            raise ValueError(f"cannot write {path}: name a file in a folder that exists")
        if path.exists() and any(source.exists() and path.samefile(source) for source in inputs):
            raise ValueError(f"{path} is an input, and would be overwritten; choose another name")
        if path.resolve() in [other.resolve() for other in outputs[:index]]:
            raise ValueError(f"{path} is named for two outputs")
        check_writable(path)


def _names(args: argparse.Namespace) -> dict[str, str]:
    if not all("=" in pair for pair in args.name):
        raise ValueError("--name takes OURS=YOURS, as in --name csi=H")
    return dict(pair.split("=", 1) for pair in args.name)


def _check_results(args: argparse.Namespace, pictures: tuple[str, ...], *inputs: Path) -> None:
    for path in args.output:
        check_suffix(path, WRITERS)
    if args.plot:
        check_suffix(args.plot, pictures)
    sources = [*filter(None, [args.file, args.nodes, *inputs])]
    check_outputs([*args.output, *filter(None, [args.plot])], sources)


def _write_results(args: argparse.Namespace, result: xr.Dataset) -> None:
    """No output takes its name until all are written."""
    with ExitStack() as outputs:
        for path in args.output:
            save(result, outputs.enter_context(replacing(path)))
        if args.plot:
            from .plotting.scene import plot  # Matplotlib is slow to import

            plot(result, path=outputs.enter_context(replacing(args.plot)))


def _roi(args: argparse.Namespace, measurement: xr.Dataset) -> Sequence[float]:
    if (roi := args.roi or measurement.attrs.get("roi")) is None:
        raise ValueError("say where to look, in metres: --roi XMIN XMAX YMIN YMAX [ZMIN ZMAX]")
    return roi


@contextmanager
def _stages() -> Iterator[Callable[[str], None]]:
    """Shows the current stage, on a terminal only."""
    with tqdm(bar_format="{elapsed} {desc}", delay=2, leave=False, miniters=0, disable=None) as bar:

        def progress(stage: str) -> None:
            bar.set_description_str(stage, refresh=False)
            bar.update()

        yield progress


def run_info(args: argparse.Namespace) -> None:
    print(describe(args.file, _names(args), args.nodes))


def run_image(args: argparse.Namespace) -> None:
    _check_results(args, PICTURES, args.background)
    measurement = load(args.file, _names(args), args.nodes)
    background = args.background and load(args.background, _names(args), args.nodes)
    same = (
        "method",
        "pixel",
        "phase_std",
        "frequency",
        "height",
        "conjugate",
        "clocks",
        "object_size",
    )
    options = {name: getattr(args, name) for name in same}
    options |= {} if args.coherent is None else {"coherent": args.coherent}
    with _stages() as progress:
        roi = _roi(args, measurement)
        result = reconstruct(measurement, roi, background=background, progress=progress, **options)
    _write_results(args, result)
    print(summary(result))


def summary(result: xr.Dataset) -> str:
    """The strongest scatterers, what was decided on the way, and the status."""
    axes = "".join(f"{f'{axis} (m)':>10}" for axis in result["axis"].values)
    lines = [f"  #{axes}{'std (mm)':>10}{'|amplitude|':>13}{'object':>8}"]
    for i, position in enumerate(result.position.values[:TABLE_ROWS]):
        std, size = 1e3 * np.linalg.norm(result.position_std[i]), abs(result.amplitude.values[i])
        place, label = "".join(f"{x:10.4f}" for x in position), result["object"].values[i]
        lines.append(f"{i + 1:3}{place}{std:10.3g}{size:13.3g}{label:8}")
    if (more := result.sizes["scatterer"] - TABLE_ROWS) > 0:
        lines.append(f"    and {more} weaker ones; -o writes them all")
    if "height" in result.attrs:
        lines.append(f"imaged plane: z = {result.attrs['height']:.4g} m")
    if result.direct_paths != "as given":
        lines.append(f"direct paths: {result.direct_paths}")
    if result.left_out_subcarriers != "none":
        lines.append(
            f"subcarriers left out, from 0: {_runs(result.left_out_subcarriers.split(', '))}"
        )
    if result.calibrated != "nothing":
        lines.append(f"calibrated: {result.calibrated}")
    if result.clocks == "packet":
        lines.append("clocks: each pair of radios has its own phase and delay")
    if result.coherence != "all links":
        lines.append("coherence: only within each pair of radios, so their powers were added")
    lost = {side: np.flatnonzero(~result[f"{side}_synchronized"].values) for side in ("tx", "rx")}
    nodes = "; ".join(f"{side} {_runs(indices)}" for side, indices in lost.items() if len(indices))
    same = result.sync_status == result.status != "ok"
    lines.append(f"not synchronized: {nodes or 'none'}")
    lines.append(f"sync status: {'the same as the status' if same else result.sync_status}")
    return "\n".join([*lines, f"status: {result.status}"])


def _runs(indices: ArrayLike) -> str:
    """Rising whole numbers in short, as in 0-3, 7."""
    numbers = np.asarray(indices).astype(int)
    runs = np.split(numbers, np.flatnonzero(np.diff(numbers) > 1) + 1)
    return ", ".join(f"{run[0]}-{run[-1]}" if len(run) > 1 else f"{run[0]}" for run in runs)


def run_simulate(args: argparse.Namespace) -> None:
    path = args.output or args.file or Path("sample.nc")
    if not (args.output or args.file) and path.exists():
        raise ValueError(f"{path} exists; name the file to write")
    paths = [path, *filter(None, [args.truth, args.background])]
    for output in paths:
        check_suffix(output)
    check_outputs(paths, [])
    changes = {name: value for name in SCENE_FLAGS if (value := getattr(args, name)) is not None}
    in_a_room = [*({*changes} - {*asdict(Scenario())}), *["background"] * bool(args.background)]
    if in_a_room and not args.room:
        raise ValueError(f"--{min(in_a_room).replace('_', '-')} needs --room ring or --room arrays")
    measurement, truth = simulate(seed=args.seed, room=args.room, **changes)
    captures = [measurement, *[truth] * bool(args.truth)]
    flags = "--roi " + " ".join(f"{x:g}" for x in truth.roi)
    if args.background:
        captures.append(simulate(seed=args.seed, room=args.room, **changes | {"empty": True})[0])
        flags += f" --background {shlex.quote(str(args.background))}"
    with ExitStack() as outputs:
        for capture, output in zip(captures, paths, strict=True):
            save(capture, outputs.enter_context(replacing(output)))
    print(
        f"wrote {path}; now try\n  nlosync image {shlex.quote(str(path))} {flags} --plot scene.png"
    )


def _explained(error: Exception) -> str:
    if isinstance(error, MemoryError) and "out of memory" not in str(error):
        return "out of memory; use a smaller region, or fewer nodes or subcarriers"
    return str(error)


def main(argv: Sequence[str] | None = None) -> int:
    args = parser().parse_args(argv)
    try:
        {"image": run_image, "info": run_info, "simulate": run_simulate}[args.command](args)
    except (ValueError, OSError, MemoryError) as error:
        print(f"nlosync: {_explained(error)}", file=sys.stderr)
        return 1
    except KeyboardInterrupt:
        return 130
    return 0
