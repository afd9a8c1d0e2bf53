"""The `nlosync` command."""

import argparse
import re
import shlex
import sys
from collections.abc import Sequence
from contextlib import ExitStack
from dataclasses import asdict
from pathlib import Path

import numpy as np
import xarray as xr
from numpy.typing import ArrayLike
from tqdm import tqdm

from .io.atomic import replacing
from .io.files import WRITERS, check_suffix, load, save
from .io.provenance import VERSION
from .methods import METHODS
from .model.rooms import LAYOUTS, Room
from .model.scenes import Scenario
from .reconstruction import reconstruct
from .simulation import simulate

PICTURES = (".png", ".pdf", ".svg")
TABLE_ROWS = 15
SCENE_FLAGS = asdict(Room()) | asdict(Scenario())
SWITCHES = {
    "free_running": "clocks that are off by anything, as they always are in a room",
    "hardware": "in a room: antennas with a pattern and a response over the band",
    "furnished": "in a room: walls and fixed scatterers",
    "wifi": "in a room: a new phase and delay in each packet",
    "person": "in a room: targets that are people, not points",
    "empty": "in a room: leave the targets out",
}


def parser() -> argparse.ArgumentParser:
    top = argparse.ArgumentParser(
        prog="nlosync", description="Find scatterers and synchronize radios from channel estimates."
    )
    top.add_argument("--version", action="version", version=VERSION)
    commands = top.add_subparsers(dest="command", required=True)

    image = commands.add_parser("image", help="image a file of channel estimates")
    # argparse would take -1e-1 for an option.
    image._negative_number_matcher = re.compile(r"-\.?\d")
    image.set_defaults(run=run_image)
    add = image.add_argument
    add("file", type=Path, help=".nc, .npz, .mat, .csv or Institut Fresnel")
    add(
        "--roi",
        type=float,
        nargs="+",
        metavar="METRES",
        help="XMIN XMAX YMIN YMAX [ZMIN ZMAX]; needed unless the file has its own",
    )
    add("--method", choices=METHODS, default="joint", help="default: joint")
    add("--pixel", type=float, metavar="METRES", help="grid spacing; default: from the wavelength")
    add(
        "--frequency",
        type=float,
        nargs="+",
        action="extend",
        metavar="HZ",
        help="use only these frequencies",
    )
    add(
        "--height",
        type=float,
        metavar="METRES",
        help="z of the imaged plane; default: the nodes' mean",
    )
    add(
        "--phase-std",
        type=float,
        metavar="RAD",
        help="spread of a link's phase error; default: learned",
    )
    add("--background", type=Path, metavar="FILE", help="a capture of the empty room, to subtract")
    add(
        "--conjugate",
        action="store_const",
        const=True,
        help="the data have the opposite sign convention",
    )
    add(
        "--clocks",
        choices=["radio", "packet"],
        help="packet: each pair of radios has its own phase and delay; default: from the data",
    )
    add(
        "--coherent",
        action=argparse.BooleanOptionalAction,
        help="whether echoes keep their phase between pairs of radios; default: from the data",
    )
    add(
        "--object-size",
        type=float,
        metavar="METRES",
        help="nearer scatterers are one object; default: a twentieth of the region's diagonal",
    )
    add(
        "--name",
        action="append",
        default=[],
        metavar="OURS=YOURS",
        help="map a variable, as in csi=H",
    )
    add(
        "-o",
        "--output",
        type=Path,
        action="append",
        default=[],
        help="write the result: .nc, .npz, .mat or .csv",
    )
    add("--plot", type=Path, metavar="PICTURE", help="draw the result: .png, .pdf or .svg")

    sample = commands.add_parser("simulate", help="write a sample file to start from")
    sample.set_defaults(run=run_simulate)
    add = sample.add_argument
    add("file", type=Path, nargs="?", help=".nc, .npz, .mat or .csv; default: sample.nc")
    add("-o", "--output", type=Path, help="the same as FILE")
    add("--truth", type=Path, metavar="FILE", help="also write what is in the scene")
    add("--seed", type=int, default=0)
    add("--room", choices=LAYOUTS, help="a room of 8 m × 7 m, in place of the paper's free space")
    add("--background", type=Path, metavar="FILE", help="also write a capture of the empty room")
    for name, default in SCENE_FLAGS.items():
        flag, usual = "--" + name.replace("_", "-"), []
        if isinstance(default, bool):
            add(flag, action="store_true", default=None, help=SWITCHES.get(name))
            continue
        for where, setting in {"free space": Scenario(), **LAYOUTS}.items():
            usual += [f"{where} {getattr(setting, name):.4g}"] if hasattr(setting, name) else []
        add(flag, type=type(default), metavar="N", help=f"default: {', '.join(usual)}")
    return top


def check_outputs(outputs: list[Path], inputs: list[Path]) -> None:
    """Before any work, so that a refusal is quick and leaves nothing behind."""
    for index, path in enumerate(outputs):
        if not path.parent.is_dir() or path.is_dir():
            raise ValueError(f"cannot write {path}: name a file in a folder that exists")
        if path.exists() and any(source.exists() and path.samefile(source) for source in inputs):
            raise ValueError(f"{path} is an input, and would be overwritten; choose another name")
        if path.resolve() in [other.resolve() for other in outputs[:index]]:
            raise ValueError(f"{path} is named for two outputs")


def run_image(args: argparse.Namespace) -> None:
    for path in args.output:
        check_suffix(path, WRITERS)
    if args.plot:
        check_suffix(args.plot, PICTURES)
    check_outputs(
        [*args.output, *filter(None, [args.plot])], [args.file, args.background or args.file]
    )
    if not all("=" in pair for pair in args.name):
        raise ValueError("--name takes OURS=YOURS, as in --name csi=H")
    names = dict(pair.split("=", 1) for pair in args.name)
    measurement = load(args.file, names)
    roi = args.roi or measurement.attrs.get("roi")
    if roi is None:
        raise ValueError("say where to look, in metres: --roi XMIN XMAX YMIN YMAX [ZMIN ZMAX]")
    with tqdm(bar_format="{elapsed} {desc}", delay=2, leave=False, miniters=0) as bar:

        def progress(stage: str) -> None:
            bar.set_description_str(stage, refresh=False)
            bar.update()

        result = reconstruct(
            measurement,
            roi,
            method=args.method,
            pixel=args.pixel,
            phase_std=args.phase_std,
            frequency=args.frequency,
            height=args.height,
            background=load(args.background, names) if args.background else None,
            conjugate=args.conjugate,
            progress=progress,
            clocks=args.clocks,
            object_size=args.object_size,
            **{} if args.coherent is None else {"coherent": args.coherent},
        )
    # No output takes its name until all are written.
    with ExitStack() as outputs:
        for path in args.output:
            save(result, outputs.enter_context(replacing(path)))
        if args.plot:
            from .plotting.scene import plot  # Matplotlib is slow to import

            plot(result, path=outputs.enter_context(replacing(args.plot)))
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
    save(measurement, path)
    flags = "--roi " + " ".join(f"{x:g}" for x in truth.roi)
    if args.truth:
        save(truth, args.truth)
    if args.background:
        empty, _ = simulate(seed=args.seed, room=args.room, **changes | {"empty": True})
        save(empty, args.background)
        flags += f" --background {shlex.quote(str(args.background))}"
    print(
        f"wrote {path}; now try\n  nlosync image {shlex.quote(str(path))} {flags} --plot scene.png"
    )


def main(argv: Sequence[str] | None = None) -> int:
    args = parser().parse_args(argv)
    try:
        args.run(args)
    except (ValueError, OSError, MemoryError) as error:
        print(f"nlosync: {error or 'out of memory; image a smaller region'}", file=sys.stderr)
        return 1
    except KeyboardInterrupt:
        return 130
    return 0
