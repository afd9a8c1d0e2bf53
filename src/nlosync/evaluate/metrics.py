"""How far an estimate is from the truth."""

from typing import Any

import numpy as np
import xarray as xr
from scipy.optimize import linear_sum_assignment
from scipy.spatial.distance import cdist
from scipy.special import bdtrik, betaincinv

from ..api.datasets import LINKS, by_name, network_of
from ..model.arrays import Index, Mask, Points, Real
from ..model.clocks import wrap
from ..model.propagation import phasor
from .beamforming import beamforming_gain, transmitter_errors

ACCURATE = 1 / 30  # wavelengths; a scatterer that is off by more turns its echo by up to 0.4 rad
SOLVED = 0.01  # metres: `ACCURATE` at the paper's 1 GHz, for stored scores with no wavelength
MIDDLE = "_middle"  # the ending that version 0.4 stored for the scores of a second regime
FEWEST = 6  # scenes that give a 95 % interval; the whole range of five is only one of 94 %
UNIFORM_RMSE = np.pi / np.sqrt(3)  # radians: the error of a phase that is only guessed
MATCHED_WITHIN = 1 / 4  # wavelengths, which is the width of a peak
FALSE_BEYOND = 3  # error bars from every real object, beyond which a scatterer is false
TAIL = 0.025  # the probability on each side of a 95 % interval
INTERVAL = 1.96  # standard deviations on each side of a 95 % interval
SHARES = "solved", "ok", "failed"  # the scores that are truth values
TALLIES = "count", "true_count", "matched", "squared_error", "covered"  # scores that are pooled
DETECTION = "gospa", "detected", "false_alarms"
SCORES: tuple[str, ...] = ("cd", "cd_squared", "phase_rmse", "beamforming_gain", "run_time")
SCORES += *SHARES, *TALLIES, *DETECTION


def chamfer(truth: Points, found: Points, empty: float = np.inf, power: int = 1) -> float:
    """Return the Chamfer distance (CD) between two sets of points.

    It is the sum of the two mean distances from a point to the nearest one of the other set.

    Args:
        truth: the true points in metres, shape (point, axis).
        found: the estimated points in metres, shape (point, axis).
        empty: the distance in metres if just one of the sets has no point.
        power: the power to which each distance is raised. With 2 it is the paper's printed formula.

    Returns:
        The CD, in metres to that power.

    Example:
        >>> from nlosync.evaluate.metrics import chamfer
        >>> chamfer([(0, 0), (4, 0)], [(0, 0)])
        2.0
    """
    if not len(truth) or not len(found):
        return 0.0 if len(truth) == len(found) else empty**power
    distance = cdist(truth, found) ** power
    return float(distance.min(0).mean() + distance.min(1).mean())


def phase_rmse(truth: Real, found: Real) -> float:
    """Return the root mean square error (RMSE) of estimated link phases.

    Each subcarrier's common phase is removed first, because no measurement can observe it.

    Args:
        truth: the true phases in radians, shape (tx, rx, frequency).
        found: the estimates, of the same shape.

    Returns:
        The error in radians, between 0 and π.
    """
    error = wrap(found - truth)
    common = np.angle(phasor(error.astype(np.float32)).sum((0, 1), dtype=complex))
    return float(np.sqrt(np.mean(wrap(error - common) ** 2)))


def link_errors(truth: xr.Dataset, result: xr.Dataset) -> Real:
    """Subtract the true link phases from those of a result.

    Args:
        truth: the truth of a scene, from `simulate`.
        result: a Dataset whose `link_phase` has the dimensions `tx`, `rx` and `frequency` in any
            order. It is taken to be constant along one that it lacks, and zero if it is absent.
            If it has the coordinate `frequency`, it may cover only some of the subcarriers.

    Returns:
        The errors in radians, shape (tx, rx, frequency).

    Raises:
        ValueError: if the sizes of the two differ.
    """
    true, found = truth.link_phase, result.get("link_phase", xr.DataArray(0.0))
    if "frequency" in found.indexes and found.frequency.isin(true.frequency).all():
        true = true.sel(frequency=found.frequency.values)
    true_phase, found_phase = by_name(true, LINKS), by_name(found, LINKS)
    try:
        return np.broadcast_to(found_phase, true_phase.shape) - true_phase
    except ValueError:
        sizes = f"{dict(found.sizes)}, but the truth's are {dict(true.sizes)}"
        raise ValueError(f"the result's link_phase has the sizes {sizes}") from None


def _points(dataset: xr.Dataset, name: str = "position") -> Points:
    """Return an array of the shape (scatterer, axis), whichever of the two comes first in it."""
    return dataset[name].transpose(..., "axis", missing_dims="ignore").values


def pairs(truth: Points, found: Points, within: float) -> tuple[Index, Index]:
    """Return indices into each set of the best one-to-one pairs that are nearer than `within`."""
    distance = cdist(truth, found)
    rows, columns = linear_sum_assignment(np.minimum(distance, within))
    near = distance[rows, columns] < within
    return rows[near], columns[near]


def false_scatterers(real: Points, result: xr.Dataset, radius: Real | float = 0.0) -> int:
    """Count the reported scatterers that are not real.

    One is false if it is beyond both a quarter of a wavelength and three error bars from every real
    object.

    Args:
        real: the objects' centres in metres, shape (object, axis).
        result: a result of `reconstruct`.
        radius: the objects' radius in metres, as one number or one for each.

    Returns:
        The number of false scatterers.
    """
    return int(np.sum(~_may_be_at(real, result, radius).any(1)))


def missed_targets(real: Points, owner: Index, result: xr.Dataset, radius: float = 0.0) -> int:
    """Count the targets that have no reported scatterer of their own.

    Args:
        real: the targets' points in metres, shape (point, axis).
        owner: the target that each point belongs to, counted from 0.
        result: a result of `reconstruct`. It is as near as `false_scatterers` asks.
        radius: the points' radius in metres.

    Returns:
        The number of targets that are left over when each scatterer stands for at most one.
    """
    near = _may_be_at(real, result, radius) @ (owner[:, None] == np.unique(owner))
    return near.shape[1] - int(near[linear_sum_assignment(near, maximize=True)].sum())


def _may_be_at(real: Points, result: xr.Dataset, radius: Real | float) -> Mask:
    """Return whether each reported scatterer is near enough to each real point."""
    bars = np.linalg.norm(result.position_std.values, axis=1) if "position_std" in result else 0
    reach = np.maximum(MATCHED_WITHIN * network_of(result).wavelength, FALSE_BEYOND * bars)
    return cdist(result.position.values, real) - radius <= np.reshape(reach, (-1, 1))


def chamfer_of(scores: xr.Dataset, suffix: str = "") -> xr.DataArray:
    """Return a sweep's Chamfer distances, without the penalty for finding nothing.

    Args:
        scores: a sweep's Dataset, with the variables that `score` gives.
        suffix: the ending of the variables' names, such as "_by_pixel".

    Returns:
        The distances in metres. They are infinite where nothing was found.
    """
    return scores[f"cd{suffix}"].where(scores[f"count{suffix}"] != 0, np.inf).rename("cd")


def solved_of(scores: xr.Dataset) -> xr.DataArray:
    """Find which of a sweep's scenes have the right count, and a CD under λ/30.

    Args:
        scores: a sweep's Dataset, with the variables that `score` gives. One from before version
            0.4 holds no wavelength, and is judged by that of the paper's 1 GHz.

    Returns:
        Truth values, with the dimensions of `scores.cd`.
    """
    if "solved" in scores:
        return scores.solved == 1
    return ((scores.cd < SOLVED) & (scores["count"] == scores.true_count)).rename("solved")


def score_of(scores: xr.Dataset, name: str, suffix: str = "") -> xr.DataArray:
    """Take one score out of a sweep, in the form in which figures and tables summarize it.

    Args:
        scores: a sweep's Dataset, with the variables that `score` gives.
        name: the name of the score, such as "cd".
        suffix: the ending of the variables' names, such as "_by_pixel".

    Returns:
        The values of the curves that have any. Those of "solved", "ok" and "failed" are truth
        values, and those of "cd" are as `chamfer_of` gives them.
    """
    if name == "solved" and f"solved{suffix}" not in scores:
        scores = scores.assign(solved=solved_of(scores).where(scores.cd.notnull()))
    has_penalty = name == "cd" and f"count{suffix}" in scores
    values = chamfer_of(scores, suffix) if has_penalty else scores[name + suffix].rename(name)
    values = values.dropna("curve", how="all")
    return values == 1 if name in SHARES else values


def untimed(scores: xr.Dataset) -> xr.Dataset:
    """Return a sweep's scores without the run times, which alone differ when it is repeated."""
    return scores.drop_vars([name for name in scores if str(name).startswith("run_time")])


def median_interval(values: Any) -> Any:
    """Return a median, with a 95 % interval that assumes no distribution.

    Args:
        values: the samples, with the trials on their first axis.

    Returns:
        The interval's lower end, the median and the upper end. Fewer than six trials have no such
        interval, and its ends are then NaN.
    """
    ordered = np.sort(values, axis=0)
    if len(ordered) < FEWEST:
        median = np.median(ordered, axis=0)
        return np.nan * median, median, np.nan * median
    rank = max(int(np.ceil(bdtrik(TAIL, len(ordered), 0.5))) - 1, 0)
    return ordered[rank], np.median(ordered, axis=0), ordered[-1 - rank]


def share_interval(passed: Any) -> Any:
    """Return the share of trials that passed, with the 95 % interval of Clopper and Pearson.

    Args:
        passed: truth values, with the trials on their first axis.

    Returns:
        The interval's lower end, the share and the upper end, each between 0 and 1.
    """
    k, n = np.sum(passed, axis=0), len(passed)
    low, high = betaincinv(k, n - k + 1, TAIL), betaincinv(k + 1, n - k, 1 - TAIL)
    return np.where(k > 0, low, 0), k / n, np.where(k < n, high, 1)


def with_regimes(scores: xr.Dataset) -> xr.Dataset:
    """Return a sweep with the dimension `regime`, if it was stored with an ending in its place."""
    middle = {name: str(name).replace(MIDDLE, "") for name in scores if MIDDLE in str(name)}
    if not middle or "offset_range" not in scores.attrs:
        return scores
    parts = scores.drop_vars(middle), scores[list(middle)].rename(middle)
    both = xr.concat(parts, xr.DataArray(scores.offset_range, dims="regime"), data_vars="all")
    return both.transpose("trial", "regime", ...)


def regimes(scores: xr.Dataset) -> dict[str, xr.Dataset]:
    """Split a sweep's scores by where the scatterers lie in their pixels.

    Args:
        scores: a Dataset from `study` or `sweep_regimes`. Without the dimension `regime`, it has
            just one.

    Returns:
        A dict from a description, such as "anywhere in the pixel", to that regime's scores.
    """
    scores = with_regimes(scores)
    if "regime" not in scores.dims:
        return {regime_in_words(1): scores}
    return {regime_in_words(r): scores.sel(regime=r, drop=True) for r in scores.regime.values}


def regime_in_words(share: float) -> str:
    """Return where the scatterers lie, if they keep to this share of a pixel's side."""
    return "anywhere in the pixel" if share == 1 else f"in the middle {100 * share:g} %"


def score(truth: xr.Dataset, result: xr.Dataset | None) -> dict[str, float]:
    """Score one result against the truth.

    Args:
        truth: the truth of a scene, from `simulate`.
        result: a Dataset with `position` in metres, or None for a method that failed. Without
            `link_phase`, it is taken to leave the phases as they are. Axes are read by their names,
            as `link_errors` says.

    Returns:
        The Chamfer distance `cd` in metres, `cd_squared` in square metres, and `phase_rmse` in
        radians. Finding nothing scores the region's diagonal as its CD, and failing also scores
        guessed phases. The `count` that was found, the `true_count`, and how many are `matched`
        within a quarter of a wavelength, with their summed `squared_error` and the number of their
        coordinates `covered` by a 95 % interval. Whether the scene is `solved`, with the right
        count and a CD under a thirtieth of the wavelength. Whether the status is `ok`, and whether
        the method `failed`. The `beamforming_gain` that the transmitters reach after correction, as
        a share of that with perfect clocks. The `run_time` in seconds, if `attempt` or `compare`
        ran the method, and NaN otherwise. The share of the scatterers that are `detected`, the
        number of `false_alarms` that match none, and `gospa`. That is the generalized optimal
        sub-pattern assignment metric in metres, of order 1: the matched distances in sum, plus an
        eighth of a wavelength for each miss and each false alarm.

    Example:
        >>> import nlosync
        >>> from nlosync.evaluate.metrics import score
        >>> measurement, truth = nlosync.simulate()
        >>> scores = score(truth, nlosync.reconstruct(measurement, truth.roi))
        >>> scores["solved"], scores["count"]
        (True, 10)
    """
    true, network = _points(truth), network_of(truth)
    found = true[:0] if result is None else _points(result)
    diagonal = float(np.linalg.norm(np.diff(np.reshape(truth.roi, (-1, 2)))))
    rows, columns = pairs(true, found, cut_off := MATCHED_WITHIN * network.wavelength)
    unmatched = len(true) + len(found) - 2 * len(rows)
    error = found[columns] - true[rows]
    phase, gain, covered = UNIFORM_RMSE, 1 / network.n_tx, 0
    if result is not None:
        turn = link_errors(truth, result)
        phase, gain = phase_rmse(0 * turn, turn), beamforming_gain(transmitter_errors(turn))
        if "position_std" in result:
            bars = INTERVAL * _points(result, "position_std")[columns]
            covered = int((np.abs(error) <= bars).sum())
    cd, counted = chamfer(true, found, diagonal), result is not None and len(found) == len(true)
    return {
        "cd": cd,
        "solved": counted and cd < ACCURATE * network.mean_wavelength,
        "cd_squared": chamfer(true, found, diagonal, power=2),
        "phase_rmse": phase,
        "count": len(found),
        "true_count": len(true),
        "matched": len(rows),
        "squared_error": float((error**2).sum()),
        "covered": covered,
        "gospa": float(np.linalg.norm(error, axis=1).sum()) + unmatched * cut_off / 2,
        "detected": len(rows) / len(true) if len(true) else float(result is not None),
        "false_alarms": len(found) - len(rows),
        "ok": result is not None and result.attrs.get("status") == "ok",
        "failed": result is None,
        "beamforming_gain": gain,
        "run_time": np.nan if result is None else result.attrs.get("run_time", np.nan),
    }
