"""The `nlosync` command."""

import argparse
import shlex
import sys
import warnings
from collections.abc import Mapping, Sequence
from contextlib import ExitStack, closing
from dataclasses import asdict
from pathlib import Path
from typing import Any

import xarray as xr
from tqdm import tqdm

from ...api.simulation import simulate
from ...calls import correct, reconstruct
from ...files import save
from ...io.atomic import WRITERS, check_suffix, check_writable, replacing
from ...model.scenes import Scenario
from ..cards.log import Log
from ..cards.merging import CardLogs
from ..info import describe
from ..reading import are_logs, load
from ..recordings.pieces import Recording, pieces
from ..recordings.synchronizing import synchronize
from ..tracking.following import track
from ..writing import save_pieces
from .flags import SCENE_FLAGS, parser
from .stages import shown_stages
from .summaries import clock_summary, summary, track_summary

PICTURES = (".png", ".pdf", ".svg")
FOR_TRACKS = (*PICTURES, ".gif")
FOR_CLOCKS = (".nc", ".npz", ".mat")  # they do not fit in a table


def _check_outputs(
    by_endings: Mapping[tuple[str, ...], Sequence[Path | None]], inputs: Sequence[Path | None] = ()
) -> None:
    """Refuse outputs that cannot be written or would replace an input, before any work is done.

    The outputs are listed under the endings that they may have. None is a file that is not named.
    """
    outputs, sources = [], [path for path in inputs if path and path.exists()]
    for endings, paths in by_endings.items():
        for path in filter(None, paths):
            check_suffix(path, endings)
            outputs.append(path)
    for index, path in enumerate(outputs):
        if not path.parent.is_dir() or path.is_dir():
            raise ValueError(f"cannot write {path}: name a file in a folder that exists")
        if path.exists() and any(map(path.samefile, sources)):
            raise ValueError(f"{path} is an input, and would be overwritten; choose another name")
        if path.resolve() in [other.resolve() for other in outputs[:index]]:
            raise ValueError(f"{path} is named for two outputs")
        check_writable(path)


def _names(args: argparse.Namespace) -> dict[str, str]:
    if not all("=" in pair for pair in args.name):
        raise ValueError("--name takes OURS=YOURS, as in --name csi=H")
    return dict(pair.split("=", 1) for pair in args.name)


def _write_results(args: argparse.Namespace, result: xr.Dataset) -> None:
    """Write the result and its pictures. No output takes its name until all are written."""
    with ExitStack() as outputs:
        for path in args.output:
            save(result, outputs.enter_context(replacing(path)))
        if args.plot:
            from ...plotting.picture import plot  # Matplotlib is slow to import

            plot(result, path=outputs.enter_context(replacing(args.plot)))
        if vars(args).get("doppler"):
            from ...plotting.doppler import plot_doppler

            plot_doppler(result, outputs.enter_context(replacing(args.doppler)))


def _roi(args: argparse.Namespace, measurement: xr.Dataset) -> Sequence[float]:
    roi = args.roi or measurement.attrs.get("roi")
    if roi is None:
        raise ValueError("say where to look, in metres: --roi XMIN XMAX YMIN YMAX [ZMIN ZMAX]")
    return roi


def run_info(args: argparse.Namespace) -> None:
    if not are_logs(args.files):
        print(describe(args.files[0], _names(args), args.nodes))
        return
    for path in args.files:
        with shown_stages() as progress:
            log = Log.of(path, args.chip, progress)
        print(f"{path.name}: {log.describe()}")


def _loaded(args: argparse.Namespace, paths: list[Path]) -> xr.Dataset:
    with shown_stages(f"reading {paths[0].name}"):
        data = load(paths, _names(args), args.nodes, carrier=args.carrier, chip=args.chip)
    _say_assumed(data.attrs)
    return data


def _say_assumed(attrs: Mapping[Any, Any]) -> None:
    if "assumed" in attrs:
        print(f"assumed: {attrs['assumed']}")


def _recording(args: argparse.Namespace) -> tuple[Recording, dict[str, str]]:
    """Return a recording and its names. Logs and complete files are read later, in pieces."""
    if are_logs(args.files):
        with shown_stages() as progress:
            options = dict(carrier=args.carrier, chip=args.chip, progress=progress)
            logs = CardLogs(args.files, args.nodes, **options)
        _say_assumed(logs.attrs)
        return logs, _names(args)
    if args.nodes or args.carrier or args.chip:
        return _loaded(args, args.files), {}
    return args.files[0], _names(args)


def run_image(args: argparse.Namespace) -> None:
    inputs = [*args.files, args.nodes, args.background]
    _check_outputs({WRITERS: args.output, PICTURES: [args.plot]}, inputs)
    measurement = _loaded(args, args.files)
    background = args.background and _loaded(args, [args.background])
    same = "method pixel phase_std frequency height conjugate clocks object_size walls"
    options = {name: getattr(args, name) for name in same.split()}
    options |= {} if args.coherent is None else {"coherent": args.coherent}
    with shown_stages("preparing") as progress:
        roi = _roi(args, measurement)
        result = reconstruct(measurement, roi, background=background, progress=progress, **options)
    _write_results(args, result)
    print(summary(result))


def run_track(args: argparse.Namespace) -> None:
    outputs = {WRITERS: args.output, FOR_TRACKS: [args.plot], PICTURES: [args.doppler]}
    _check_outputs(outputs, [*args.files, args.nodes])
    recording, names = _recording(args)
    same = "height", "max_speed", "conjugate", "clocks", "start"
    options: Any = {name: getattr(args, name) for name in same} | {"names": names}
    with closing(pieces(recording, names)) as start:
        roi = args.roi or _roi(args, next(start)[0])
    result = track(
        recording, roi, progress=sys.stderr.isatty(), doppler=bool(args.doppler), **options
    )
    _write_results(args, result)
    print(track_summary(result))


def run_synchronize(args: argparse.Namespace) -> None:
    _check_outputs({FOR_CLOCKS: args.output, WRITERS: [args.corrected]}, [*args.files, args.nodes])
    recording, names = _recording(args)
    result = synchronize(recording, clocks=args.clocks, names=names, progress=sys.stderr.isatty())
    with ExitStack() as written:
        for path in args.output:
            save(result, written.enter_context(replacing(path)))
        if args.corrected:
            steady = (
                correct(piece, result.sel(snapshot=piece.time.values))
                for piece, _ in pieces(recording, names)
            )
            target = written.enter_context(replacing(args.corrected))
            save_pieces(steady, result.snapshot.variable, target)
    print(clock_summary(result))


def run_simulate(args: argparse.Namespace) -> None:
    path = args.output or args.file or Path("sample.nc")
    if not (args.output or args.file) and path.exists():
        raise ValueError(f"{path} exists; name the file to write")
    paths = [path, *filter(None, [args.truth, args.background])]
    _check_outputs({WRITERS: paths})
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
    command = "track" if args.duration and args.speed != 0 and not args.background else "image"
    print(
        f"wrote {path}; now try\n"
        f"  nlosync {command} {shlex.quote(str(path))} {flags} --plot scene.png"
    )


def _explained(error: Exception) -> str:
    if isinstance(error, MemoryError) and "out of memory" not in str(error):
        return "out of memory; use a smaller region, or fewer nodes or subcarriers"
    return str(error)


def _show(message: Any, *_: Any, **__: Any) -> None:
    tqdm.write(f"nlosync: warning: {message}", file=sys.stderr)  # clear of any progress bar


def main(argv: Sequence[str] | None = None) -> int:
    """Run the command with these arguments, and return its exit code."""
    args = parser().parse_args(argv)
    try:
        with warnings.catch_warnings(action="once", category=UserWarning):
            warnings.showwarning = _show
            globals()[f"run_{args.command}"](args)
    except (ValueError, OSError, MemoryError) as error:
        print(f"nlosync: {_explained(error)}", file=sys.stderr)
        return 1
    except KeyboardInterrupt:
        return 130
    return 0
