"""Simulated measurements and their truth, as Datasets."""

from __future__ import annotations  # `help` then shows ArrayLike, and not all that it stands for

from collections.abc import Callable, Sequence
from dataclasses import asdict, fields, replace
from functools import partial
from typing import TYPE_CHECKING, Any

import numpy as np
import xarray as xr
from numpy.typing import ArrayLike

from ..io.provenance import stamp
from ..io.schema import MOST_NODES, check_size, checked
from ..io.variables import labelled
from ..model.arrays import Index, Points, Real
from ..model.clocks import link_phase, wrap
from ..model.scenes import Scenario, Scene, draw_scene
from ..model.threads import one_thread

if TYPE_CHECKING:  # the paper's scenes load no room
    from ..model.rooms import Room

LOUDEST = 300  # dB; beyond that, the weaker of two things is lost in rounding


@one_thread
def simulate(
    *,
    seed: int = 0,
    position: ArrayLike | None = None,
    amplitude: ArrayLike = 1.0,
    room: str | None = None,
    tx_position: ArrayLike | None = None,
    rx_position: ArrayLike | None = None,
    **scenario: Any,
) -> tuple[xr.Dataset, xr.Dataset]:
    """Draw a random scene, and return its measurement. With no arguments, it is the standard scene.

    Args:
        seed: the seed from which the scene is drawn. The same seed gives the same scene.
        position: scatterers in place of the random ones, in metres, shape (scatterer, axis).
        amplitude: the complex reflectivities of those scatterers in metres, as one number or one
            for each.
        room: "ring" or "arrays", for a room with walls in place of the paper's free space.
        tx_position: your own transmitters in place of the layout's, in metres, shape (tx, axis).
            The region stays centred on the origin. With three axes and no `height`, it is the plane
            z = 0. A room places its radios itself.
        rx_position: your own receivers in metres, shape (rx, axis), treated like `tx_position`. The
            rows given replace `n_tx` and `n_rx`.
        **scenario: changes to the fields of `Scenario`, or to those of `Room` if `room` is given.

    Returns:
        The measurement, and a Dataset with the truth: the scatterers, the clocks and the nodes'
        true positions. Both have the region as their attribute `roi`.

    Raises:
        ValueError: for an unknown room or layout, a value outside its range, or a scene too
            large to hold.
        TypeError: for a keyword that is no field of `Scenario`.

    Example:
        >>> import nlosync
        >>> recording, truth = nlosync.simulate(room="arrays", duration=0.1)
        >>> dict(recording.csi.sizes)
        {'time': 11, 'tx': 4, 'rx': 32, 'frequency': 64}
    """
    nodes = _own_nodes({"tx": tx_position, "rx": rx_position}, room)
    scenario |= {f"n_{side}": len(points) for side, points in nodes.items()}
    setting = Scenario(**scenario) if room is None else _room(room, scenario)
    _check(setting, seed)
    given = None
    if position is not None:
        axes = np.atleast_2d(position).shape[1] if nodes else len(setting.roi) // 2
        points = np.asarray(position, float).reshape(-1, axes)
        given = points, np.asarray(amplitude, complex) * np.ones(len(points))
    objects, time = None, None
    if isinstance(setting, Scenario):
        scenes, parameters = [draw_scene(setting, seed, given, **nodes)], asdict(setting)
        parameters |= {f"{side}_position": points for side, points in nodes.items()}
    else:
        from ..model.rooms import PERSON_POINTS, draw_room

        scenes, parameters = [*draw_room(setting, seed, given)], asdict(setting) | {"room": room}
        points_each = PERSON_POINTS if setting.person and given is None else 1
        objects = np.arange(len(scenes[0].position)) // points_each
        time = setting.interval * np.arange(len(scenes)) if setting.duration else None
    # Among nodes with three axes, a plane is a region whose heights run from 0 to 0.
    roi = [*setting.roi, 0.0, 0.0][: 2 * scenes[0].position.shape[1]]
    attrs = stamp(parameters, seed) | {"roi": roi}
    measurement = checked(_measured(scenes, time), attrs)
    truth = labelled(_truth(scenes, time, objects))
    return measurement, xr.Dataset(truth, measurement.coords, attrs)


def _own_nodes(sides: dict[str, ArrayLike | None], room: str | None) -> dict[str, Points]:
    """Return the positions of the sides for which the user gave any."""
    nodes = {side: np.asarray(given, float) for side, given in sides.items() if given is not None}
    for side, points in nodes.items():
        if room is not None:
            raise ValueError(f"a room places its radios itself, and takes no {side}_position")
        if points.shape[1:] not in ((2,), (3,)) or not len(points) or not np.isfinite(points).all():
            raise ValueError(
                f"{side}_position must hold a row of 2 or 3 finite coordinates for each node, but "
                f"has the shape {points.shape} or is not finite"
            )
    return nodes


def _over_time(scenes: Sequence[Scene], time: Real | None, part: Callable[[Scene], Any]) -> Any:
    """Return a part of the only scene, or that of each scene of a recording along a first axis."""
    return part(scenes[0]) if time is None else np.stack([part(scene) for scene in scenes])


def _measured(scenes: Sequence[Scene], time: Real | None) -> dict[str, Any]:
    """Return the arrays of the measurement."""
    first, network = scenes[0], scenes[0].network
    arrays = {
        "csi": _over_time(scenes, time, lambda scene: scene.csi.transpose(1, 2, 0)),
        "tx_position": first.surveyed.tx,
        "rx_position": first.surveyed.rx,
        "frequency": network.frequency,
        "los": first.los,
    }
    if network.labels is not None:
        arrays["tx_radio"], arrays["rx_radio"] = np.split(network.radio, [network.n_tx])
    if time is not None:
        arrays["time"] = time
    return arrays


def _truth(scenes: Sequence[Scene], time: Real | None, objects: Index | None) -> dict[str, Any]:
    """Return the arrays of the truth. In a room, `objects` labels the points of each target."""
    first, network, each = scenes[0], scenes[0].network, partial(_over_time, scenes, time)
    phase = each(lambda scene: wrap(scene.clocks.at(network.frequency)))
    timing = each(lambda scene: scene.clocks.timing)
    links = link_phase(phase, network.n_tx) + each(lambda scene: scene.further_phase)
    arrays = {
        "position": each(lambda scene: scene.position),
        "amplitude": first.amplitude,
        "link_phase": np.moveaxis(links, -3, -1),
        "noise_variance": first.noise_variance,
        "los": first.los,
        "measured": np.isfinite(first.csi).any(0),
    }
    if objects is not None:
        arrays |= {"object": objects, "furniture_position": first.furniture}
    if first.walls:
        arrays |= zip(("wall_normal", "wall_offset", "wall_reflection"), first.walls, strict=True)
    if time is not None:
        arrays["velocity"] = each(lambda scene: scene.velocity)
    for side, nodes in (("tx", slice(network.n_tx)), ("rx", slice(network.n_tx, None))):
        arrays[f"{side}_position"] = network.nodes[nodes]
        arrays[f"{side}_phase"] = phase[..., nodes].mT
        arrays[f"{side}_timing_offset"] = timing[..., nodes]
        arrays[f"{side}_gain"] = first.gain_db[nodes]
        if time is not None:
            arrays[f"{side}_clock_rate"] = np.asarray(first.clock_rate)[nodes]
    return arrays


def _check(setting: Scenario | Room, seed: int) -> None:
    """Refuse values that are out of range or too large, before anything is allocated."""
    values = asdict(setting)
    values.pop("layout", None)
    for name, value in values.items():
        if name == "snr_db":
            if not value >= -LOUDEST:
                raise ValueError(f"snr_db must be at least −{LOUDEST} dB, not {value}")
            continue
        limit = LOUDEST if name.endswith("_db") else np.inf
        if not 0 <= value < limit:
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


def _room(room: str, changes: dict[str, Any]) -> Room:
    """Return a named room with the user's changes."""
    from ..model.rooms import LAYOUTS, Room

    if room not in LAYOUTS:
        raise ValueError(f"unknown room {room!r}; choose from {', '.join(LAYOUTS)}")
    known = [field.name for field in fields(Room)]
    if unknown := sorted({*changes} - {*known}):
        raise ValueError(f"a room has no {', '.join(unknown)}; it takes {', '.join(known)}")
    return replace(LAYOUTS[room], **changes)
