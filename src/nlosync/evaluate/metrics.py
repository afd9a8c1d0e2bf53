"""How far an estimate is from the truth."""

from typing import Any

import numpy as np
import xarray as xr
from scipy.optimize import linear_sum_assignment
from scipy.spatial.distance import cdist
from scipy.special import bdtrik, betaincinv

from ..api.datasets import network_of
from ..model.arrays import Index, Points, Real
from ..model.clocks import wrap
from ..model.propagation import phasor

ACCURATE = 1 / 30  # wavelengths; a scatterer that is off by more turns its echo by up to 0.4 rad
SOLVED = 0.01  # metres: the same length at the paper's 1 GHz
MIDDLE = "_middle"
FEWEST = 6  # scenes; the range of five holds their median with a chance of only 94 %
UNIFORM_RMSE = np.pi / np.sqrt(3)  # radians: the error of a phase that is only guessed


def chamfer(truth: Points, found: Points, empty: float = np.inf, power: int = 1) -> float:
    """The sum of the two mean distances to the nearest point of the other set, in metres.

    With `power` 2 it is the paper's printed formula, in square metres. If just one set has no
    point, the result is `empty` to that power.
    """
    if not len(truth) or not len(found):
        return 0.0 if len(truth) == len(found) else empty**power
    distance = cdist(truth, found) ** power
    return float(distance.min(0).mean() + distance.min(1).mean())


def phase_rmse(truth: Real, found: Real) -> float:
    """Of link phases (tx, rx, frequency): wrapped, and less each subcarrier's common phase."""
    error = wrap(found - truth)
    common = np.angle(phasor(error.astype(np.float32)).sum((0, 1), dtype=complex))
    return float(np.sqrt(np.mean(wrap(error - common) ** 2)))


def pairs(truth: Points, found: Points, within: float) -> tuple[Index, Index]:
    """Indices into each set of the best one-to-one pairs that are nearer than `within`."""
    distance = cdist(truth, found)
    rows, columns = linear_sum_assignment(np.minimum(distance, within))
    near = distance[rows, columns] < within
    return rows[near], columns[near]


def false_scatterers(real: Points, result: xr.Dataset, radius: Real | float = 0.0) -> int:
    """How many are beyond both λ/4 and three error bars from every real object of this radius."""
    miss = (cdist(result.position.values, real) - radius).min(1, initial=np.inf)
    bars = np.linalg.norm(result.position_std.values, axis=1) if "position_std" in result else 0
    return int(np.sum(miss > np.maximum(network_of(result).wavelength / 4, 3 * bars)))


def chamfer_of(scores: xr.Dataset, suffix: str = "") -> xr.DataArray:
    """A sweep's CD, infinite where nothing was found: the worst there is, and no distance."""
    return scores[f"cd{suffix}"].where(scores[f"count{suffix}"] != 0, np.inf).rename("cd")


def solved_of(scores: xr.Dataset) -> xr.DataArray:
    """Which of a sweep's scenes are solved: the count is right, and the CD is under λ/30.

    Args:
        scores: a Dataset of what `score` gave. One from before version 0.4 holds no wavelength,
            and is judged by that of the paper's 1 GHz.

    Returns:
        Truth values, with the dimensions of `scores.cd`.
    """
    if "solved" in scores:
        return scores.solved == 1
    return ((scores.cd < SOLVED) & (scores["count"] == scores.true_count)).rename("solved")


def median_interval(values: Any) -> Any:
    """(low, median, high) over the first axis: a 95 % interval that assumes no distribution.

    Fewer than six values have no such interval, and its ends are then NaN.
    """
    ordered = np.sort(values, axis=0)
    if len(ordered) < FEWEST:
        median = np.median(ordered, axis=0)
        return np.nan * median, median, np.nan * median
    rank = max(int(np.ceil(bdtrik(0.025, len(ordered), 0.5))) - 1, 0)
    return ordered[rank], np.median(ordered, axis=0), ordered[-1 - rank]


def share_interval(passed: Any) -> Any:
    """(low, share, high) over the first axis: the 95 % interval of Clopper and Pearson."""
    k, n = np.sum(passed, axis=0), len(passed)
    low, high = betaincinv(k, n - k + 1, 0.025), betaincinv(k + 1, n - k, 0.975)
    return np.where(k > 0, low, 0), k / n, np.where(k < n, high, 1)


def regimes(scores: xr.Dataset) -> dict[str, xr.Dataset]:
    """A sweep's scores by where the scatterers lie in their pixels, under words for that.

    Variables that end in `_middle` are those of the second regime, if there is one.
    """
    middle = {name: str(name).removesuffix(MIDDLE) for name in scores if str(name).endswith(MIDDLE)}
    parts = scores.drop_vars(middle), scores[list(middle)].rename(middle)
    return {
        "anywhere in the pixel" if share == 1 else f"in the middle {100 * share:g} %": part
        for share, part in zip(
            np.atleast_1d(scores.attrs.get("offset_range", 1)), parts, strict=False
        )
    }


def score(truth: xr.Dataset, result: xr.Dataset | None) -> dict[str, float]:
    """Every figure of merit of one result; None stands for a method that failed.

    Finding nothing scores the region's diagonal as CD. Failing scores that, and guessed phases.
    A result without `link_phase` is taken to leave the phases as they are. A scene is `solved` if
    the count is right, and the CD is under a thirtieth of the wavelength.
    """
    true, network = truth.position.values, network_of(truth)
    found = true[:0] if result is None else result.position.values
    diagonal = float(np.linalg.norm(np.diff(np.reshape(truth.roi, (-1, 2)))))
    rows, columns = pairs(true, found, network.wavelength / 4)
    error = found[columns] - true[rows]
    phase, covered = UNIFORM_RMSE, 0
    if result is not None:
        phase = phase_rmse(truth.link_phase.values, np.asarray(result.get("link_phase", 0.0)))
        if "position_std" in result:
            covered = int((np.abs(error) <= 1.96 * result.position_std.values[columns]).sum())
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
        "ok": result is not None and result.attrs.get("status") == "ok",
        "failed": result is None,
    }
