"""How far tracks are from the truth."""

import numpy as np
import xarray as xr
from scipy.spatial.distance import cdist

from ..model.arrays import Points
from .metrics import INTERVAL, pairs

SETTLING = 0.3  # seconds at the start of a recording that do not count
NEAR, FAR = 0.25, 0.5  # metres: a position is right within the first, and false beyond the second
ROUTE_STEP = 0.02  # metres between the points of a route that positions are matched to


def centres(truth: xr.Dataset, time: xr.DataArray) -> xr.Dataset:
    """Return the middle of each object and its velocity at these times, (time, object, axis)."""
    moving = truth[["position", "velocity"]]
    if not truth.sizes["scatterer"]:
        return moving.reindex(time=time).rename(scatterer="object")
    return moving.groupby(truth["object"]).mean().interp(time=time).transpose("time", ...)


def score_tracks(truth: xr.Dataset, result: xr.Dataset) -> dict[str, float]:
    """Score tracks against the truth, at all times after the first 0.3 s.

    Args:
        truth: the truth of a recording, from `simulate`.
        result: the tracks that `track` found in that recording.

    Returns:
        The median `position_error` in metres and `velocity_error` in metres a second, in which a
        miss counts as infinite. The counts of true positions that are `wanted`, `matched` within 1
        m and `near` within 0.25 m. The count of coordinates `covered` by their 95 % interval. The
        counts of positions that are `reported`, and `false` by over 0.5 m. The number of `tracks`,
        and whether the status is `ok`.
    """
    result = result.isel(time=result.time.values >= float(truth.time[0]) + SETTLING)
    true = centres(truth, result.time)
    errors, false, covered = np.full((2, *true.position.shape[:2]), np.inf), 0, 0
    for step, place in enumerate(true.position.values):
        speed = true.velocity.values[step]
        live = np.isfinite(result.position.values[step, :, 0])
        found, velocity, std = (
            result[n].values[step, live] for n in ("position", "velocity", "position_std")
        )
        rows, columns = pairs(place, found, 2 * FAR)
        miss = found[columns] - place[rows]
        errors[0, step, rows] = np.linalg.norm(miss, axis=1)
        errors[1, step, rows] = np.linalg.norm(velocity[columns] - speed[rows], axis=1)
        covered += int(np.count_nonzero(np.abs(miss) <= INTERVAL * std[columns]))
        false += int(np.count_nonzero(cdist(found, place).min(1, initial=np.inf) > FAR))
    return {
        "position_error": float(np.median(errors[0])) if errors.size else np.nan,
        "velocity_error": float(np.median(errors[1])) if errors.size else np.nan,
        "wanted": errors[0].size,
        "near": int(np.count_nonzero(errors[0] <= NEAR)),
        "matched": int(np.isfinite(errors[0]).sum()),
        "covered": covered,
        "reported": int(result.position[..., 0].count()),
        "false": false,
        "tracks": result.sizes["track"],
        "ok": result.status == "ok",
    }


def along_route(positions: Points, corners: Points) -> tuple[float, float]:
    """Compare a track with a line on the floor, for walks whose timing is not known.

    Dynamic time warping matches each position to a point of the line, and never goes back.

    Args:
        positions: the track's positions in metres and in the order of time, shape (time, axis).
            Rows of NaN are skipped.
        corners: the corners of the line in metres, shape (corner, 2).

    Returns:
        The median distance of the matches in metres, and the share of the line that has a position
        within 0.5 m.
    """
    walked = np.r_[0, np.cumsum(np.linalg.norm(np.diff(corners, axis=0), axis=1))]
    steps = np.arange(0, walked[-1], ROUTE_STEP)
    line = [np.interp(steps, walked, x) for x in np.transpose(corners)]
    distance = cdist(positions[np.isfinite(positions[:, 0]), :2], np.transpose(line))
    if not len(distance):
        return np.inf, 0.0
    total = distance.copy()
    for row in range(1, len(total)):
        total[row] += np.minimum.accumulate(total[row - 1])
    matched, column = [], total.shape[1]
    for row in reversed(range(len(total))):
        column = total[row, : column + 1].argmin()
        matched.append(distance[row, column])
    return float(np.median(matched)), float(np.mean(distance.min(0) < FAR))
