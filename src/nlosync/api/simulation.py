"""Simulated measurements and their truth, as Datasets."""

from collections.abc import Callable
from dataclasses import asdict, fields, replace
from typing import TYPE_CHECKING, Any

import numpy as np
import xarray as xr
from numpy.typing import ArrayLike

from ..io.entry import check_size
from ..io.provenance import stamp
from ..io.schema import MOST_NODES, checked
from ..model.clocks import link_phase, wrap
from ..model.scenes import Scenario, Scene, draw_scene

if TYPE_CHECKING:  # the paper's scenes load no room
    from ..model.rooms import Room

LOUDEST = 300  # dB; beyond that, the weaker of two things is lost in rounding


def simulate(
    *,
    seed: int = 0,
    position: ArrayLike | None = None,
    amplitude: ArrayLike = 1.0,
    room: str | None = None,
    **scenario: Any,
) -> tuple[xr.Dataset, xr.Dataset]:
    """A measurement and its truth. With no arguments, the standard scene.

    Keywords are the fields of `Scenario`, or those of `Room` if `room` is "ring" or "arrays".
    `position`, (scatterer, axis) in metres, and `amplitude` replace the random scatterers.
    The truth's `roi` attribute is the region.

    Example:
        >>> import nlosync
        >>> recording, truth = nlosync.simulate(room="arrays", duration=0.1)
        >>> dict(recording.csi.sizes)
        {'time': 11, 'tx': 4, 'rx': 32, 'frequency': 64}
    """
    setting = Scenario(**scenario) if room is None else _room(room, scenario)
    _check(setting, seed)
    given, parts = None, 1
    if position is not None:
        points = np.asarray(position, float).reshape(-1, len(setting.roi) // 2)
        given = points, np.asarray(amplitude, complex) * np.ones(len(points))
    if isinstance(setting, Scenario):
        scenes, parameters = [draw_scene(setting, seed, given)], asdict(setting)
    else:
        from ..model.rooms import BODY, draw_room

        scenes, parameters = [*draw_room(setting, seed, given)], asdict(setting) | {"room": room}
        parts = BODY if setting.person and given is None else 1
    scene, time = scenes[0], ("time",) * bool(parameters.get("duration"))
    network, n = scene.network, scene.network.n_tx

    def each(part: Callable[[Scene], Any]) -> Any:
        """With a first axis of time, if this is a recording."""
        return np.stack([part(scene) for scene in scenes]) if time else part(scene)

    attrs = stamp(parameters, seed) | {"roi": list(setting.roi)}
    arrays = {
        "csi": each(lambda s: s.csi.transpose(1, 2, 0)),
        "tx_position": scene.surveyed.tx,
        "rx_position": scene.surveyed.rx,
        "frequency": network.frequency,
        "los": scene.los,
    }
    if network.labels is not None:
        arrays |= {"tx_radio": network.radio[:n], "rx_radio": network.radio[n:]}
    if time:
        arrays["time"] = asdict(setting)["interval"] * np.arange(len(scenes))
    measurement = checked(arrays, attrs)
    phase = each(lambda s: wrap(s.clocks.at(network.frequency)))
    links = link_phase(phase, n) + each(lambda s: s.further_phase)
    truth: dict[str, Any] = {
        "position": ((*time, "scatterer", "axis"), each(lambda s: s.position), {"units": "m"}),
        "amplitude": ("scatterer", scene.amplitude, {"units": "m"}),
        "link_phase": (
            measurement.csi.dims,
            np.moveaxis(links, -3, -1),
            {"units": "rad"},
        ),
        "noise_variance": ((), scene.noise_variance, {"units": "1"}),
        "los": measurement.los.variable,
    }
    if room is not None:
        truth["object"] = "scatterer", np.arange(len(scene.position)) // parts, {"units": "1"}
        truth["furniture_position"] = ("furniture", "axis"), scene.furniture, {"units": "m"}
    if time:
        truth["velocity"] = truth["position"][0], each(lambda s: s.velocity), {"units": "m/s"}
    timing = each(lambda s: s.clocks.timing)
    for side, nodes in (("tx", slice(n)), ("rx", slice(n, None))):
        truth |= {
            f"{side}_position": ((side, "axis"), network.nodes[nodes], {"units": "m"}),
            f"{side}_phase": ((*time, side, "frequency"), phase[..., nodes].mT, {"units": "rad"}),
            f"{side}_timing_offset": ((*time, side), timing[..., nodes], {"units": "s"}),
            f"{side}_gain": (side, scene.gain_db[nodes], {"units": "dB"}),
        }
        if time:
            truth[f"{side}_clock_rate"] = side, np.asarray(scene.clock_rate)[nodes], {"units": "1"}
    return measurement, xr.Dataset(truth, measurement.coords, attrs)


def _check(setting: "Scenario | Room", seed: int) -> None:
    """Before anything is allocated."""
    values = asdict(setting)
    for name, value in values.items():
        if name == "snr_db":
            if not value >= -LOUDEST:
                raise ValueError(f"snr_db must be at least −{LOUDEST} dB, not {value}")
        elif not 0 <= value < (limit := LOUDEST if name.endswith("_db") else np.inf):
            raise ValueError(f"{name} must be finite, from 0 up to {limit}, not {value}")
    if np.any(np.less(seed, 0)):
        raise ValueError(f"seed must not be negative, but is {seed}")
    n_rx = setting.n_rx * values.get("antennas", 1)
    if setting.n_tx + n_rx > MOST_NODES:
        raise ValueError(f"{setting.n_tx + n_rx} nodes are beyond the limit of {MOST_NODES}")
    snapshots = [] if isinstance(setting, Scenario) or not setting.duration else [setting.snapshots]
    check_size("csi", (*snapshots, setting.n_tx, n_rx, setting.n_subcarriers))
    check_size("the grid", [values.get("n_pixels", 1)] * 2)
    check_size(
        "the echoes' table", (setting.n_tx + n_rx, setting.n_scatterers, setting.n_subcarriers)
    )


def _room(room: str, changes: dict[str, Any]) -> "Room":
    from ..model.rooms import LAYOUTS, Room

    if room not in LAYOUTS:
        raise ValueError(f"unknown room {room!r}; choose from {', '.join(LAYOUTS)}")
    known = [field.name for field in fields(Room)]
    if unknown := sorted({*changes} - {*known}):
        raise ValueError(f"a room has no {', '.join(unknown)}; it takes {', '.join(known)}")
    return replace(LAYOUTS[room], **changes)
