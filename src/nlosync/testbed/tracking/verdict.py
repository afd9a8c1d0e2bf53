"""The tracks that are reported, and whether they can be trusted."""

import numpy as np
import xarray as xr

from ...io.variables import labelled
from ...joint.verdict.statuses import FFT_ORDER, OK, OPPOSITE_SIGN, SAME_SIGN
from ...model.arrays import Points
from ...model.geometry import Region
from ...radios.conventions import in_fft_order
from ...radios.selection import Selection
from .pairs import BODY, sites
from .search import LEAST_WINDOWS
from .stitching import PLACE_STD, stitched
from .tracker import RUN_WINDOWS, SHORTEST_RUN, Tracker

FEWEST_POSITIONS = 4  # the fewest positions inside the region that make a track
WIDEST_ERROR = 1.0  # metres; with a larger standard deviation, the 95 % interval spans a room
SHARED_TIME = 0.1  # the share of the tracked time for which other motion may go unexplained

TOO_SLOW = (
    "too few snapshots: a walker's Doppler shifts need {:.0f} packets a second from each pair of "
    "radios; record faster, or lower max_speed if the targets are slow"
)
TOO_SHORT = "too few snapshots: a track takes at least {:.2f} s; record for longer"
MIRRORED = ". First check the order of the radios, as a wrong one can look the same"
OTHER_ORDER = (
    "no lock: the walk fits far better with the receivers, or their logs, in the order {}; give "
    "them in the order of their positions"
)
NO_OVERLAP = (
    "no lock: the receivers' times do not overlap; if each counts from its own start, put them on "
    "one time axis"
)
IN_BATCHES = (
    "no lock: the time stamps come in batches, with long gaps between them; use the stamps that "
    "the card gave each packet, not those of the host"
)
NO_PATH = (
    "no lock: something moves, but no path explains it; check the radios' positions and their "
    "order, raise max_speed if it may be fast, and use three or more pairs of radios with several "
    "antennas"
)
TOO_FAST = "no lock: something moves faster than max_speed, which is {:g} m/s; raise it"
SOMEBODY_ELSE = (
    "no lock: the tracks leave motion unexplained, which may be a second person; it takes more "
    "pairs of radios to tell people apart"
)
NO_PLACE = (
    "no lock: paths that are far apart fit nearly as well, as the error bars show; check that the "
    "positions are in metres, and give a start or use more pairs of radios with several antennas"
)


def judged_tracks(
    tracker: Tracker, first: Selection | None, conjugate: bool
) -> tuple[xr.Dataset, str]:
    """Return the tracks and their status. Under `OK` all are confirmed, and otherwise none is.

    Args:
        tracker: a tracker that has finished its recording.
        first: an early snapshot, which shows the order of the subcarriers.
        conjugate: whether the user has had the data conjugated.
    """
    tracks = _tracks(tracker)
    status = _fault(tracker, first, conjugate) or _status(tracker, tracks)
    if status == OK:
        tracks = tracks.isel(track=tracks.confirmed.values)
    else:
        tracks.confirmed[:] = False
    return tracks.assign_coords(labelled({"track": np.arange(tracks.sizes["track"])})), status


def _fault(tracker: Tracker, first: Selection | None, conjugate: bool) -> str:
    """Return the status that names a fault of the data, or "" if none is seen."""
    arrivals = tracker.arrivals
    if first and in_fft_order(first):
        return FFT_ORDER
    if orders := tracker.targets.readings.better_orders:
        return OTHER_ORDER.format(" or ".join(str(tuple(i + 1 for i in one)) for one in orders))
    if tracker.targets.readings.conjugated:
        return (SAME_SIGN if conjugate else OPPOSITE_SIGN) + MIRRORED
    if arrivals.apart(tracker.network):
        return NO_OVERLAP
    return IN_BATCHES if arrivals.bunched > arrivals.count.sum() / 2 else ""


def _status(tracker: Tracker, tracks: xr.Dataset) -> str:
    """Return whether the tracks explain the motion, or if there is none, whether nothing moved."""
    time, sure = tracks.time.values, [t.state for t in tracker.tracklets if t.target.confirmed]
    if len(time) < 2 or (not sure and np.ptp(time) < LEAST_WINDOWS * tracker.step):
        return TOO_SHORT.format(min(RUN_WINDOWS * tracker.step, SHORTEST_RUN))
    interval, packets = np.median(np.diff(time)), tracker.arrivals.count
    untracked, beside, fast = interval * np.sum(tracker.unexplained, axis=0)
    if fast > LEAST_WINDOWS * tracker.step:
        return TOO_FAST.format(tracker.max_speed)
    tolerated = SHARED_TIME * interval * sum(map(len, sure))
    # Also a track outside the region must be placed, or it may be inside after all.
    if sure and np.median(np.concatenate(sure)[:, PLACE_STD].max(1)) > WIDEST_ERROR:
        return NO_PLACE
    if beside > tolerated:
        return SOMEBODY_ELSE
    # Aliased shifts may still add up to a path, but their absence proves nothing.
    highest_shift = 2 * tracker.max_speed / tracker.network.mean_wavelength
    aliased = np.median(packets[packets > 0]) < highest_shift * len(time) * interval
    if aliased and not tracks.confirmed.any():
        return TOO_SLOW.format(2 * highest_shift)
    return NO_PATH if untracked > max((LEAST_WINDOWS + 1) * tracker.step, tolerated) else OK


def stationary_places(tracker: Tracker) -> Points:
    """Return the places in the region at which something moves and stays, shape (place, axis)."""
    region = tracker.region
    places = np.reshape([source.position for source in tracker.sources], (-1, len(region.lower)))
    if len(places) > 1:
        label = sites(places)
        places = np.array([places[label == own].mean(0) for own in np.unique(label)])
    return places[Region(region.lower[:2], region.upper[:2]).contains(places[:, :2], BODY / 2)]


def _tracks(tracker: Tracker) -> xr.Dataset:
    """Return the confirmed tracks in the region, or the best guesses if none is confirmed.

    They have NaN where they do not exist or are outside the region. Where one is only bridged, it
    is not `detected`.
    """
    time, region = np.array(tracker.time), tracker.region
    sure = [tracklet for tracklet in tracker.tracklets if tracklet.target.confirmed]
    found = stitched(sure or tracker.tracklets, time, tracker.leftover)
    shape = len(found), len(time)
    state = np.reshape([track.state for track in found], (*shape, 4, 2)).swapaxes(0, 1)
    detected = np.reshape([track.detected for track in found], shape).T.astype(bool)
    coherent = np.reshape([track.coherent for track in found], shape).T.astype(bool)
    inside = Region(region.lower[:2], region.upper[:2]).contains(state[:, :, 0], BODY / 2)
    if len(region.lower) > 2:
        state = np.concatenate([state, np.zeros((*state.shape[:3], 1))], axis=-1)
        state[:, :, 0, 2] = region.lower[2]
    state[~inside] = np.nan
    arrays = {
        "detected": detected & inside,
        "coherent": coherent & inside,
        "confirmed": np.full(len(found), bool(sure)),
    }
    for index, name in enumerate(["position", "velocity", "position_std", "velocity_std"]):
        arrays[name] = state[:, :, index]
    tracks = xr.Dataset(labelled(arrays, rows="track"), labelled({"time": time}))
    return tracks.isel(track=inside.sum(0) >= FEWEST_POSITIONS)
