"""The call that follows what moves in a recording."""

import warnings
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import xarray as xr

from ...api.regions import LARGEST_HALL, region_of
from ...io.provenance import stamp
from ...io.stamps import likely_unit
from ...io.variables import labelled
from ...model.arrays import Real
from ...model.geometry import Network, Region
from ...model.threads import one_thread
from ..formats.names import UNITS, understand
from ..recordings.pieces import PIECE, Recording
from ..recordings.steadying import Steadier
from .doppler_dataset import doppler_of
from .pairs import BODY
from .tracker import Tracker
from .verdict import judged_tracks, stationary_places

SLOWEST = 1  # seconds between snapshots, from which the unit of their times must be wrong
FASTEST = 1e-6  # seconds between snapshots under which the unit is wrong: packets last longer
LONGEST_LIKELY = 0.25  # seconds between snapshots, in the unit that is then suggested
CHEST, HEAD, HIGHEST_CEILING = 1.2, 1.8, 10.0  # metres above the floor
WARNED_LOOK_IN = 10  # nodes beyond a hall get a warning if they span so many times the region


@one_thread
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
    doppler: bool = False,
) -> xr.Dataset:
    """Follow whatever moves in a plane. It needs no direct paths, and no capture of the empty room.

    Args:
        recording: a Dataset with a time axis, or a file or `CardLogs`, which are read in pieces.
        roi: the region of interest, (xmin, xmax, ymin, ymax) in metres.
        height: z of the plane among nodes with three axes. When absent it is their mean height,
            or 1.2 m if they hang above people's heads.
        max_speed: the speed of the fastest target, in metres a second.
        conjugate: True for data in which a path contributes exp(+j k d).
        clocks: "radio" or "packet", as in `reconstruct`.
        names: a map from our names to those in a file, as in `load`.
        progress: whether to show a progress bar.
        start: (x, y) in metres where one walker began, if that is known. If no path from there
            passes its test, the tracks are found without it, and a warning says so.
        doppler: whether the result is to hold each pair's Doppler spectrum over time, and the
            shifts that the tracks predict. `nlosync.plotting.doppler.plot_doppler` draws them.

    Returns:
        A Dataset with `position` and `velocity` over (time, track, axis), their error bars, and
        the clocks that `synchronize` gives. If its `status` is "ok", every track has passed its
        test, and no track means that nothing travelled in the region. Otherwise the tracks are
        guesses. What moves without leaving its place, as a fan does, is in `stationary_position`.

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
    if start is not None and not _is_a_place(start):
        raise ValueError(f"start must be X Y in metres, not {start}")

    steadier = Steadier(recording, names, conjugate, clocks, PIECE, progress)
    tracker = None
    for time, steady in steadier:
        _check_times(time, steadier.units, names)
        if steadier.follower.count.any():  # from the first packet on
            tracker = tracker or _tracker(steadier, roi, height, max_speed, start, doppler)
            tracker.add(time, steady)
    if tracker is None:
        raise ValueError("all values of csi are missing (NaN) or zero; there is nothing to track")
    tracker.finish()
    tracks, status = judged_tracks(tracker, steadier.first, bool(conjugate))
    if start is not None and tracks.sizes["track"] and not tracker.used_start:
        warnings.warn("no path from `start` fits the data, so the tracks ignore it", stacklevel=3)

    attrs: dict[str, Any] = {
        "roi": [float(x) for x in roi],
        "status": status,
        "sync_status": tracker.calibration.status,
    }
    if tracker.region.axes < len(tracker.region.lower):
        attrs["height"] = float(tracker.region.lower[-1])
    parameters = dict(max_speed=max_speed, conjugate=conjugate, clocks=clocks, start=start)
    attrs |= stamp(parameters, steadier.head.attrs.get("seed"))
    result = steadier.history().merge(steadier.head[["tx_position", "rx_position"]])
    result = result.merge(tracks)
    result = result.assign(labelled({"stationary_position": stationary_places(tracker)}))
    return result.merge(doppler_of(tracker, tracks)).assign_attrs(attrs)


def _is_a_place(start: Sequence[float]) -> bool:
    return np.shape(start) == (2,) and bool(np.isfinite(np.asarray(start, float)).all())


def _check_times(time: Real, units: str, names: Mapping[str, str] | None) -> None:
    """Refuse times that cannot be in seconds, and suggest their unit."""
    if units != "s":
        raise ValueError("the snapshots have no `time`; add it in seconds, to get velocities")
    if len(time) < 2:
        return
    step = float(np.median(np.diff(time)))
    if step >= SLOWEST:
        stated = (UNITS["time"].get(understand(name)[1], 1) for name in names or ())
        unit = likely_unit(step, LONGEST_LIKELY, min(stated, default=1))
        raise ValueError(f"the snapshots are {step:g} s apart; if not, say --name {unit}=YOURS")
    if step < FASTEST:
        raise ValueError(
            f"the snapshots are {step:.2g} s apart; for days, say --name 'time (d)=YOURS'"
        )


def _tracker(
    steadier: Steadier,
    roi: Sequence[float],
    height: float | None,
    max_speed: float,
    start: Sequence[float] | None,
    keep_spectra: bool,
) -> Tracker:
    """Return a tracker for the user's choices, once they are seen to suit the recording."""
    follower, head = steadier.follower, steadier.head
    if not follower.band:
        raise ValueError("tracking needs at least 16 subcarriers on a regular lattice")
    region = walking_plane(roi, height, follower.network)
    place = None if start is None else np.asarray(start, float)
    if place is not None and not Region(region.lower[:2], region.upper[:2]).contains(place, BODY):
        raise ValueError(f"start must lie in the roi, not at {start}")
    los = head.los.values if "los" in head else None
    return Tracker(follower, follower.band, los, region, max_speed, place, keep_spectra)


def walking_plane(roi: Sequence[float], height: float | None, network: Network) -> Region:
    """Return the plane in which people are followed: at their chests, if the radios hang higher."""
    nodes = network.nodes
    height_is_open = height is None and nodes.shape[1] == 3 and np.size(roi) == 4
    if height_is_open and HEAD < nodes[:, 2].mean() < HIGHEST_CEILING:
        height = CHEST
    region = region_of(roi, height, network)
    if region.axes > 2:
        raise ValueError("tracks lie in a plane; give a four-number roi, and its height")
    span, size = np.ptp(nodes, axis=0).max(), np.max(region.upper - region.lower)
    if span > max(LARGEST_HALL, WARNED_LOOK_IN * size):
        warnings.warn(f"the radios span {span:g} m; are their positions in metres?", stacklevel=2)
    return region
