"""What a score's trials come to: a median, a mean or a root mean square, with its interval."""

from typing import Any

import numpy as np
import xarray as xr
from scipy.special import stdtrit

from ..api.methods import check_names
from .metrics import FEWEST, SCORES, SHARES, TAIL, median_interval, score_of, share_interval
from .trials import along

SUMMARIES = {"median": "median", "mean": "mean", "rms": "root mean square"}
AVERAGED = *SHARES, "detected", "count", "false_alarms"  # the shares and the counts
MERITS = "solved", "ok", "detected", "beamforming_gain"  # the scores of which more is better


def summarize(
    data: xr.Dataset, score: str, summary: str | None = None, baseline: str | None = None
) -> xr.DataArray:
    """Summarize one score over the trials of a study.

    Args:
        data: the Dataset of a `study` or of another sweep.
        score: the name of a score or of one of your metrics, such as "cd".
        summary: "median", "mean" or "rms". With None, shares and counts are averaged, and other
            scores get their median. A metric of yours counts as one of those if it takes only whole
            numbers, or if it stays between 0 and 1 and reaches either.
        baseline: the label of a curve whose score is first subtracted, scene by scene.

    Returns:
        The "low" end of a 95 % interval, the "value" and the "high" end along the dimension `end`,
        in the score's own units, for each swept value and each curve that has the score. Fewer than
        six trials give no interval. A trial that found nothing ranks as the worst in a median of
        the CD, and otherwise counts with its stored penalty.

    Raises:
        ValueError: for an unknown score, summary or baseline.

    Example:
        >>> import nlosync
        >>> from nlosync.evaluate.summaries import summarize
        >>> data = nlosync.study({"snr_db": [20]}, rivals=["NOMP"], trials=2)
        >>> summarize(data, "detected").sel(end="value").item()
        1.0
    """
    check_names([score], [*map(str, data), "solved"], "the Dataset has no score")
    check_names([summary or "mean"], SUMMARIES, "there is no summary")
    ranked = score_of(data, score)
    values = data[score].sel(curve=ranked.curve) if score in data else ranked
    summary = summary or ("mean" if _is_averaged(values) else "median")
    was_run = values.notnull().any("trial")
    if baseline is not None:
        check_names([baseline], values.curve.values.tolist(), f"{score} has no curve")
        if values.curve.size == 1:
            raise ValueError(f"{baseline!r} is the only curve, so there is no difference from it")
        values = (values - values.sel(curve=baseline, drop=True)).drop_sel(curve=baseline)
    elif summary == "median" and score == "cd":
        values = ranked
    trials = values.transpose("trial", ...).astype(float)
    ends = np.array(_interval(trials.values, summary, is_paired=baseline is not None))
    ends[::2] = ends[::2] if len(trials) >= FEWEST else np.nan
    result = trials.isel(trial=0, drop=True).expand_dims(end=["low", "value", "high"])
    attrs = {"summary": SUMMARIES[summary], "scenes": len(trials), "baseline": baseline or ""}
    return result.copy(data=ends).where(was_run).rename(score).assign_attrs(attrs)


def _is_averaged(values: xr.DataArray) -> bool:
    if values.name in SCORES:
        return values.name in AVERAGED
    known = values.values[np.isfinite(values.values)]
    is_a_share = np.all((known >= 0) & (known <= 1)) and np.isin(known, (0, 1)).any()
    return bool(is_a_share or np.all(known % 1 == 0))


def _interval(values: Any, summary: str, is_paired: bool = False) -> Any:
    """Return the low end, the summary and the high end, of values with their trials first."""
    if summary == "median":
        return median_interval(values)
    if summary == "rms":
        return np.sqrt(_interval(values**2, "mean"))
    with np.errstate(invalid="ignore"):
        mean, count = values.mean(0), len(values)
        if not is_paired and np.isin(values[~np.isnan(values)], (0, 1)).all():
            low, _, high = share_interval(values == 1)
            return low + 0 * mean, mean, high + 0 * mean
        # Student's interval, which cannot reach beyond all of the values.
        reach = stdtrit(count - 1, 1 - TAIL) * values.std(0) / np.sqrt(max(count - 1, 1))
        return np.fmax(mean - reach, values.min(0)), mean, np.fmin(mean + reach, values.max(0))


def worst(data: xr.Dataset, curve: str, score: str = "cd") -> dict[str, Any]:
    """Return where a curve's `score` is worst, as the keywords that `nlosync.replay` takes.

    A metric of yours is taken to be an error, so its largest value is its worst. A trial in which
    the method failed has no scene to show, and comes last. Of a list of grids, the first counts.
    """
    if "cd" not in data:
        data = along(data, next(str(n) for n in data.indexes if f"cd_by_{n}" in data))
    check_names([score], [*map(str, data)], "the Dataset has no score")
    badness = -data[score] if score in MERITS else data[score]
    values = badness.where(data.failed != 1, -np.inf).sel(curve=curve)
    at = values.argmax(values.dims)
    assert isinstance(at, dict)
    return {"curve": curve} | {str(dim): values[dim][at[dim]].item() for dim in at}
