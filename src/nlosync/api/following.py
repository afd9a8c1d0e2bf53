"""The call that follows what moves in a recording."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import xarray as xr

from ..io.provenance import stamp
from ..joint.capture import Capture
from ..joint.verdict import OK
from ..tracking.follow import FEWEST, Pursuit
from .recording import PIECE, Recording, Steadied
from .selection import Selection, region_of

TOO_SLOW = (
    "too few snapshots: most windows of {:.2f} s hold fewer than {}; record faster, or lower "
    "max_speed if the targets are slow"
)
TOO_SHORT = "too few snapshots: a track takes at least {:.2f} s; record for longer"


def track(
    recording: Recording,
    roi: Sequence[float],
    *,
    height: float | None = None,
    max_speed: float = 2.0,
    conjugate: bool | None = None,
    clocks: str | None = None,
    names: Mapping[str, str] | None = None,
    progress: bool = False,
) -> xr.Dataset:
    """Follow whatever moves in a plane. It needs direct paths, but no capture of the empty room.

    Args:
        recording: a Dataset with a time axis, or a file, which is then read in pieces.
        roi: (xmin, xmax, ymin, ymax) in metres.
        height: z of the plane among nodes with three axes; their mean height when absent.
        max_speed: of the fastest target, in metres a second.
        conjugate: True for data in which a path contributes exp(+j k d).
        clocks: "radio" or "packet", as in `reconstruct`.
        names: for a file, as in `load`.
        progress: whether to show a progress bar.

    Returns:
        A Dataset with `position` and `velocity` over (time, track, axis), their error bars, and
        the clocks that `synchronize` gives. Trust the tracks only if its `status` is "ok".

    Raises:
        ValueError: with the cause, for input that cannot be tracked.

    Example:
        >>> import nlosync
        >>> recording, truth = nlosync.simulate(room="arrays", n_scatterers=1, duration=0.6)
        >>> tracks = nlosync.track(recording, truth.roi)
        >>> speed = (tracks.velocity**2).sum("axis") ** 0.5
        >>> tracks.sizes["track"], round(float(speed.mean()), 1)
        (1, 1.0)
    """
    if not 0 < max_speed < np.inf:
        raise ValueError(f"max_speed must be a speed in metres a second, not {max_speed}")
    steadied, pursuit = Steadied(recording, names, conjugate, clocks, PIECE, progress), None
    for time, steady in steadied:
        follower = steadied.follower
        if steadied.units != "s":
            raise ValueError("the snapshots have no `time`; add it in seconds, to get velocities")
        if len(time) > 1 and np.median(np.diff(time)) >= 1:
            raise ValueError(
                "the snapshots are seconds apart; is `time` in ms? Say --name time_ms=…"
            )
        if not follower.count.any():
            continue
        if pursuit is None:
            selection = Selection.of(steadied.room())
            pursuit = Pursuit(_room(selection, roi, height, follower.packets), time[0], max_speed)
        moving = (steady - follower.still) * (steady != 0)
        pursuit.add(time, moving[:, selection.subcarriers][:, :, selection.tx][..., selection.rx])
    if pursuit is None:
        raise ValueError("all values of csi are missing (NaN) or zero; there is nothing to track")
    attrs: dict[str, Any] = {"roi": [float(x) for x in roi], **_statuses(pursuit)}
    if pursuit.room.region.axes < len(pursuit.room.region.lower):
        attrs["height"] = float(pursuit.room.region.lower[-1])
    parameters = dict(max_speed=max_speed, conjugate=conjugate, clocks=clocks)
    attrs |= stamp(parameters, steadied.head.attrs.get("seed"))
    result = steadied.history().merge(steadied.head[["tx_position", "rx_position"]])
    return result.merge(_tracks(pursuit)).assign_attrs(attrs)


def _room(
    selection: Selection, roi: Sequence[float], height: float | None, packets: bool | None
) -> Capture:
    observation = selection.observation
    region = region_of(roi, height, observation.network)
    if region.axes > 2:
        raise ValueError("tracks lie in a plane; give a four-number roi, and its height")
    # Phases that a packet owns are not those of its radios, but only a band can fit them.
    capture = Capture(observation, region, packets=packets or None)
    if "los" not in selection.measurement:
        capture = capture.with_los(np.any(observation.seen, axis=0))
    if not capture.measured.los.any() or not capture.instrument.spacing:
        raise ValueError("tracking needs direct paths, and at least 16 subcarriers on a lattice")
    return capture


def _statuses(pursuit: Pursuit) -> dict[str, str]:
    status = sync_status = pursuit.calibration.sync_status
    windows, duration = pursuit.tracker.windows, pursuit.filter.duration
    if status == OK and windows < FEWEST:
        status = TOO_SHORT.format(duration + (FEWEST - 1) * pursuit.step)
    elif status == OK and pursuit.starved > windows / 2:
        status = TOO_SLOW.format(duration, FEWEST)
    return {"status": status, "sync_status": sync_status}


def _tracks(pursuit: Pursuit) -> xr.Dataset:
    tracks, region, accuracy = (
        pursuit.tracker.finished(),
        pursuit.room.region,
        pursuit.tracker.accuracy,
    )
    shape = pursuit.tracker.windows, len(tracks)
    state, std = np.full((2, 2, *shape, len(region.lower)), np.nan)
    detected, coherent = np.zeros((2, *shape), bool)
    for index, one in enumerate(tracks):
        span = slice(one.first, one.first + len(one.states))
        detected[span, index] = [d is not None for d in one.detections]
        coherent[span, index] = [d is not None and d.coherent for d in one.detections]
        # What the calibration and a body's shape get wrong is the same in neighbouring windows.
        lasting = np.where(coherent[span, index], accuracy.fine, accuracy.rough) * 2 / 3
        variance = np.diagonal(one.covariances, axis1=1, axis2=2).T.copy()
        variance[0] += lasting**2 + pursuit.survey_std**2
        state[:, span, index] = np.swapaxes(one.states, 0, 1)
        std[:, span, index] = np.sqrt(variance)[..., None] * (region.upper > region.lower)
    dims = "time", "track", "axis"
    variables: dict[str, Any] = {
        "detected": (dims[:2], detected, {"units": "1"}),
        "coherent": (dims[:2], coherent, {"units": "1"}),
    }
    for row, (name, units) in enumerate((("position", "m"), ("velocity", "m/s"))):
        variables[name] = dims, state[row], {"units": units}
        variables[f"{name}_std"] = dims, std[row], {"units": units}
    time = "time", pursuit.moment(np.arange(shape[0])), {"units": "s"}
    return xr.Dataset(variables, {"time": time, "track": np.arange(len(tracks))})
