"""The call that follows what moves in a recording."""

import warnings
from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import xarray as xr

from ..io.names import UNITS, understand
from ..io.provenance import stamp
from ..io.stamps import likely_unit
from ..joint.fit.capture import Capture
from ..joint.verdict.verdict import OK
from ..model.arrays import Real
from ..model.geometry import Network, Region
from ..tracking.focus import Calibration
from ..tracking.search import FEWEST
from ..tracking.spectra import BODY
from ..tracking.stitching import stitched
from ..tracking.tracker import Tracker
from .datasets import observation_of
from .diagnosis import FFT_ORDER, OPPOSITE_SIGN, SAME_SIGN, in_fft_order
from .recording import PIECE, Recording, Steadied
from .selection import Selection, region_of

CHEST, HEAD, HALL = 1.2, 1.8, 10.0  # metres above the floor
TOO_SLOW = (
    "too few snapshots: a walker's Doppler shifts need {:.0f} packets a second from each pair of "
    "radios; record faster, or lower max_speed if the targets are slow"
)
TOO_SHORT = "too few snapshots: a track takes at least {:.2f} s; record for longer"
MIRRORED = ". First check the order of the radios, as a wrong one can look the same"
APART = (
    "no lock: the receivers' times do not overlap; if each counts from its own start, put them on "
    "one time axis"
)
BATCHES = (
    "no lock: the time stamps come in batches, with long gaps between them; use the stamps that "
    "the card gave each packet, not those of the host"
)
NO_PATH = (
    "no lock: something moves, but no path explains it; check the radios' positions and their "
    "order, and use three or more pairs of radios with several antennas"
)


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
    start: Sequence[float] | None = None,
) -> xr.Dataset:
    """Follow whatever moves in a plane. It needs no direct paths, and no capture of the empty room.

    Args:
        recording: a Dataset with a time axis, or a file, which is then read in pieces.
        roi: (xmin, xmax, ymin, ymax) in metres.
        height: z of the plane among nodes with three axes. When absent it is their mean height,
            or 1.2 m if they hang above people's heads.
        max_speed: of the fastest target, in metres a second.
        conjugate: True for data in which a path contributes exp(+j k d).
        clocks: "radio" or "packet", as in `reconstruct`.
        names: for a file, as in `load`.
        progress: whether to show a progress bar.
        start: (x, y) where one walker began, if that is known.

    Returns:
        A Dataset with `position` and `velocity` over (time, track, axis), their error bars, and
        the clocks that `synchronize` gives. If its `status` is "ok", every track has passed its
        test, and no track means that nothing moved in the region. Otherwise the tracks are guesses.

    Raises:
        ValueError: with the cause, for input that cannot be tracked.

    Example:
        >>> import nlosync
        >>> recording, truth = nlosync.simulate(room="arrays", n_scatterers=1, duration=0.8)
        >>> tracks = nlosync.track(recording, truth.roi)
        >>> speed = (tracks.velocity**2).sum("axis") ** 0.5
        >>> tracks.sizes["track"], round(float(speed.mean()), 1)
        (1, 1.0)
    """
    if not 0 < max_speed < np.inf:
        raise ValueError(f"max_speed must be a speed in metres a second, not {max_speed}")
    if start is not None and (
        np.shape(start) != (2,) or not np.isfinite(np.asarray(start, float)).all()
    ):
        raise ValueError(f"start must be X Y in metres, not {start}")
    steadied = Steadied(recording, names, conjugate, clocks, PIECE, progress)
    tracker = _followed(steadied, roi, height, max_speed, start)
    status = _status(steadied, tracker, tracks := _tracks(tracker))
    attrs: dict[str, Any] = {"roi": [float(x) for x in roi], "status": status}
    attrs["sync_status"] = tracker.calibration.status
    if tracker.region.axes < len(tracker.region.lower):
        attrs["height"] = float(tracker.region.lower[-1])
    parameters = dict(max_speed=max_speed, conjugate=conjugate, clocks=clocks, start=start)
    attrs |= stamp(parameters, steadied.head.attrs.get("seed"))
    result = steadied.history().merge(steadied.head[["tx_position", "rx_position"]])
    if status == OK:
        tracks = tracks.isel(track=tracks.confirmed.values)
    else:
        tracks["confirmed"] = tracks.confirmed.copy(data=np.zeros(tracks.sizes["track"], bool))
    return result.merge(tracks.assign_coords(track=range(tracks.sizes["track"]))).assign_attrs(
        attrs
    )


def _followed(
    steadied: Steadied, roi: Sequence[float], height: float | None, max_speed: float, start: Any
) -> Tracker:
    def calibrate() -> Calibration:
        follower = steadied.follower
        if not follower.count[:, ~follower.own].any():
            return Calibration(follower.network)
        room = Selection.of(steadied.room())
        data = observation_of(room.measurement)
        data = replace(
            data, csi=data.csi / room.scale, seen=room.seen, los=data.los & room.seen.any(0)
        )
        # Phases that a packet owns are not those of its radios, but only a band can fit them.
        capture = Capture(data.only(room.seen), region, packets=follower.packets or None)
        if "los" not in room.measurement:
            capture = capture.with_los(np.any(room.seen, axis=0))
        return Calibration.of(capture, follower.middle)

    tracker = None
    for time, steady in steadied:
        _check_times(time, steadied)
        follower = steadied.follower
        if not follower.count.any():
            continue
        if tracker is None:
            if not follower.band:
                raise ValueError("tracking needs at least 16 subcarriers on a regular lattice")
            region = _plane(roi, height, follower.network)
            if start is not None and not Region(region.lower[:2], region.upper[:2]).contains(
                np.asarray(start, float), BODY
            ):
                raise ValueError(f"start must lie in the roi, not at {start}")
            tracker = Tracker(
                follower.network,
                follower.band,
                region,
                max_speed,
                calibrate,
                None if start is None else np.asarray(start, float),
            )
        tracker.add(time, steady, follower.still)
    if tracker is None:
        raise ValueError("all values of csi are missing (NaN) or zero; there is nothing to track")
    tracker.finish()
    return tracker


def _check_times(time: Real, steadied: Steadied) -> None:
    if steadied.units != "s":
        raise ValueError("the snapshots have no `time`; add it in seconds, to get velocities")
    step = float(np.median(np.diff(time))) if len(time) > 1 else 0.01
    if step >= 1:
        units = (UNITS["time"].get(understand(name)[1], 1) for name in steadied.names or ())
        unit = likely_unit(step, 0.25, min(units, default=1))
        raise ValueError(f"the snapshots are {step:g} s apart; if not, say --name {unit}=YOURS")
    if step < 1e-6:  # less than any packet lasts
        raise ValueError(
            f"the snapshots are {step:.2g} s apart; for days, say --name 'time (d)=YOURS'"
        )


def _plane(roi: Sequence[float], height: float | None, network: Network) -> Region:
    nodes = network.nodes
    if (
        height is None
        and nodes.shape[1] == 3
        and np.size(roi) == 4
        and HEAD < nodes[:, 2].mean() < HALL
    ):
        height = CHEST
    if (region := region_of(roi, height, network)).axes > 2:
        raise ValueError("tracks lie in a plane; give a four-number roi, and its height")
    if (span := np.ptp(nodes, axis=0).max()) > max(30, 10 * np.max(region.upper - region.lower)):
        warnings.warn(f"the radios span {span:g} m; are their positions in metres?", stacklevel=2)
    return region


def _status(steadied: Steadied, tracker: Tracker, tracks: xr.Dataset) -> str:
    time = np.array(tracker.time)
    if steadied.first and in_fft_order(steadied.first):
        return FFT_ORDER
    if tracker.targets.conjugated:
        return (SAME_SIGN if steadied.conjugate else OPPOSITE_SIGN) + MIRRORED
    if tracker.arrivals.apart(tracker.network):
        return APART
    if tracker.arrivals.bunched > tracker.arrivals.count.sum() / 2:
        return BATCHES
    unexplained = sum(tracker.stirring)
    if tracks.confirmed.any():
        return OK if unexplained < tracks.detected.any("track").sum() else NO_PATH
    if len(time) < 2 or np.ptp(time) < FEWEST * tracker.step:
        return TOO_SHORT.format((FEWEST + 0.5) * tracker.step)
    # Aliased shifts may still add up to a path, but their absence proves nothing.
    needed = 2 * tracker.max_speed / tracker.network.mean_wavelength
    count = tracker.arrivals.count
    if np.median(count[count > 0]) < needed * len(time) * np.median(np.diff(time)):
        return TOO_SLOW.format(2 * needed)
    if unexplained * np.median(np.diff(time)) > (FEWEST + 1) * tracker.step:
        return NO_PATH
    return OK


def _tracks(tracker: Tracker) -> xr.Dataset:
    time, region = np.array(tracker.time), tracker.region
    sure = [t for t in tracker.tracklets if t.target.confirmed]
    found = stitched(sure or tracker.tracklets, time, tracker.leftover)
    state = np.reshape([t.state for t in found], (len(found), len(time), 4, 2))
    flags = np.reshape(
        [[t.detected, t.coherent] for t in found], (len(found), 2, len(time))
    ).astype(bool)
    inside = Region(region.lower[:2], region.upper[:2]).contains(state[:, :, 0], BODY / 2)
    if len(region.lower) > 2:
        state = np.concatenate([state, np.zeros((*state.shape[:3], 1))], axis=-1)
        state[:, :, 0, 2] = region.lower[2]
    state[~inside] = np.nan
    dims = "track", "time", "axis"
    variables: dict[str, Any] = {
        "detected": (dims[:2], flags[:, 0] & inside, {"units": "1"}),
        "coherent": (dims[:2], flags[:, 1] & inside, {"units": "1"}),
        "confirmed": ("track", np.full(len(found), bool(sure)), {"units": "1"}),
    }
    for row, name in enumerate(("position", "velocity", "position_std", "velocity_std")):
        variables[name] = dims, state[:, :, row], {"units": "m/s" if row % 2 else "m"}
    tracks = xr.Dataset(variables, {"time": ("time", time, {"units": "s"})})
    return tracks.isel(track=inside.sum(1) > 3).transpose("time", "track", "axis")
