"""The commands and flags of `nlosync`."""

import argparse
import re
from dataclasses import asdict
from pathlib import Path
from typing import Any

from ...api.methods import METHODS
from ...io.provenance import VERSION
from ...model.layouts import NODE_LAYOUTS
from ...model.rooms import LAYOUTS, Room
from ...model.scenes import Scenario
from ..tracking.following import CHEST, HEAD

SCENE_FLAGS = asdict(Room()) | asdict(Scenario())
_MEANINGS = {
    "n_tx": "transmitters",
    "n_rx": "receivers",
    "antennas": "antennas on each receiver",
    "n_scatterers": "targets",
    "carrier": "carrier frequency in hertz",
    "bandwidth": "width of the band in hertz",
    "n_subcarriers": "subcarriers that are measured",
    "snr_db": "power of the echoes over that of the noise, in dB",
    "survey_std": "error of each stated position, in metres on each axis",
    "link_gain_std_db": "spread of each link's own gain, in dB",
    "hardware": "in a room: antennas with a pattern and a response over the band",
    "furnished": "in a room: walls and fixed scatterers",
    "wifi": "in a room: a new phase and delay in each packet",
    "person": "in a room: targets that are people, not points",
    "empty": "in a room: leave the targets out",
    "duration": "seconds; above 0, this makes a recording",
    "interval": "seconds between a recording's snapshots",
    "speed": "metres a second at which the targets walk",
    "oscillator_ppm": "largest error of the oscillators; 0 draws new clocks for each snapshot",
    "timing_jitter": "seconds by which an oscillator's timing jumps with each packet",
    "lost_share": "share of the packets that never arrive",
    "pixel": "side of a pixel in metres; each scatterer has its own",
    "n_pixels": "pixels along each side of the region",
    "height": "height of the region in metres; 0 makes a plane",
    "offset_range": "share of a pixel's side over which a scatterer may lie",
    "amplitude_spread_db": "range of the reflectivities, in dB",
    "spacing": "hertz between the band's subcarriers",
    "band": "width of the band, in subcarriers",
    "noise_power": "noise variance, in place of --snr-db if above 0",
    "phase_std": "phase error of a link, in radians",
    "free_running": "clocks that are off by anything, as they always are in a room",
    "los_share": "share of the links that have a direct path",
    "gain_std_db": "spread of the nodes' gains, in dB",
    "missing_share": "share of the links that are not measured",
    "node_distance": "factor on the nodes' distance from the centre",
    "layout": f"where the nodes stand in free space: {', '.join(NODE_LAYOUTS)}; default: ring",
}


def parser() -> argparse.ArgumentParser:
    top = argparse.ArgumentParser(
        prog="nlosync", description="Find scatterers and synchronize radios from channel estimates."
    )
    top.add_argument("--version", action="version", version=VERSION)
    commands = top.add_subparsers(dest="command", required=True)

    def command(name: str, purpose: str) -> Any:
        own = commands.add_parser(name, help=purpose, description=purpose.capitalize() + ".")
        own._negative_number_matcher = re.compile(r"-\.?\d")  # or -1e-1 is taken for a flag
        return own.add_argument

    _image(command("image", "image a file of channel estimates"))
    _track(command("track", "follow what moves in a recording"))
    _synchronize(command("synchronize", "find a recording's clocks, and take them out"))
    _file(command("info", "list what a file holds, and how it would be read"))
    _simulate(command("simulate", "write a sample file to start from"))
    return top


def _file(add: Any) -> None:
    kinds = ".nc, .h5, .npz, .mat, .csv, Touchstone or Institut Fresnel; or each WiFi card's log"
    add("files", type=Path, nargs="+", metavar="file", help=kinds)
    add("--name", action="append", default=[], metavar="OURS=YOURS", help="map a name, as in csi=H")
    add("--nodes", type=Path, metavar="CSV", help="positions, for Touchstone files and logs")
    add("--carrier", type=float, metavar="HZ", help="the channel's centre, if a log lacks it")
    add("--chip", help="4339, 43455c0, 4358 or 4366c0, if a Nexmon log does not name it")


def _search(add: Any, height: str) -> None:
    """Add the flags of a command that looks in a region. `height` describes its default."""
    _file(add)
    metres = {"type": float, "metavar": "METRES"}
    where = "XMIN XMAX YMIN YMAX [ZMIN ZMAX]; needed unless the file has its own"
    add("--roi", nargs="+", help=where, **metres)
    add("--height", help=f"z of the plane; default: {height}", **metres)
    add("--conjugate", action="store_const", const=True, help="the opposite sign convention")
    _clocks(add, ".nc, .npz, .mat or .csv")


def _clocks(add: Any, formats: str) -> None:
    """Add the flags of a command that finds clocks, and writes a result in these formats."""
    own = "packet: each pair of radios has its own phase and delay; default: from the data"
    add("--clocks", choices=["radio", "packet"], help=own)
    written = f"write the result: {formats}"
    add("-o", "--output", type=Path, action="append", default=[], help=written)


def _image(add: Any) -> None:
    _search(add, "the nodes' mean")
    metres = {"type": float, "metavar": "METRES"}
    add("--plot", type=Path, metavar="PICTURE", help="draw the result: .png, .pdf or .svg")
    add("--method", choices=METHODS, default="joint", help="default: joint")
    add("--pixel", help="grid spacing; default: from the wavelength", **metres)
    add("--frequency", type=float, nargs="+", action="extend", metavar="HZ", help="use only these")
    add("--phase-std", type=float, metavar="RAD", help="a link's phase error; default: learned")
    add("--background", type=Path, metavar="FILE", help="a capture of the empty room, to subtract")
    kept = "whether echoes keep their phase between pairs of radios; default: from the data"
    add("--coherent", action=argparse.BooleanOptionalAction, help=kept)
    add("--no-walls", dest="walls", action="store_false", help="look for no wall, floor or ceiling")
    size = "nearer scatterers are one object; default: a twentieth of the region's diagonal"
    add("--object-size", help=size, **metres)


def _track(add: Any) -> None:
    _search(add, f"the nodes' mean, or {CHEST:g} if they hang over {HEAD:g} m")
    add("--plot", type=Path, metavar="PICTURE", help="draw the tracks: .png, .pdf, .svg or .gif")
    add("--doppler", type=Path, metavar="PICTURE", help="draw each pair's Doppler spectrum too")
    add("--max-speed", type=float, default=2.0, metavar="M/S", help="of a target; default: 2")
    add("--start", type=float, nargs=2, metavar=("X", "Y"), help="where one walker began, if known")


def _synchronize(add: Any) -> None:
    _file(add)
    _clocks(add, ".nc, .npz or .mat")
    add("--corrected", type=Path, metavar="FILE", help="write the recording with steady clocks")


def _simulate(add: Any) -> None:
    add("file", type=Path, nargs="?", help=".nc, .npz, .mat or .csv; default: sample.nc")
    add("-o", "--output", type=Path, help="the same as FILE")
    add("--truth", type=Path, metavar="FILE", help="also write what is in the scene")
    add("--seed", type=int, default=0, help="the same seed gives the same scene; default: 0")
    add("--room", choices=LAYOUTS, help="a room of 8 m × 7 m, in place of the paper's free space")
    add("--background", type=Path, metavar="FILE", help="also write a capture of the empty room")
    settings = {"free space": Scenario(), **LAYOUTS}
    for name, default in SCENE_FLAGS.items():
        flag = "--" + name.replace("_", "-")
        if isinstance(default, bool):
            add(flag, action="store_true", default=None, help=_MEANINGS[name])
            continue
        if name == "layout":
            add(flag, choices=NODE_LAYOUTS, metavar="NAME", help=_MEANINGS[name])
            continue
        usual = [f"{at} {getattr(s, name):.4g}" for at, s in settings.items() if hasattr(s, name)]
        meaning = f"{_MEANINGS[name]}; default: {', '.join(usual)}"
        add(flag, type=type(default), metavar="N", help=meaning)
