"""Two more views of a study: a heat map over two swept names, and a distribution function."""

from typing import Any

import numpy as np
import xarray as xr
from matplotlib.figure import Figure

from ..evaluate.metrics import score_of
from .figures import LOGARITHMIC, MOST_ABREAST, enough_ticks, legend, lettered, panels
from .looks import look, plain
from .words import LABELS, axis_label, shown


def heat_map(
    data: xr.Dataset, score: str = "cd", *, summary: str | None = None, baseline: str | None = None
) -> Figure:
    """Draw one score over two swept names, with a panel for each curve and one scale for all.

    Args:
        data: the Dataset of a `study` over two names. Of more, first select with `data.sel`.
        score: the name of a score or of one of your metrics.
        summary: "median", "mean" or "rms", as `summarize` takes it.
        baseline: the label of a curve whose scores are first subtracted, scene by scene.

    Returns:
        The figure. A cell is blank where most trials found nothing.

    Raises:
        ValueError: if the study does not sweep two names.
    """
    values = shown(data, score, summary, baseline).sel(end="value")
    swept = [dim for dim in values.dims if dim != "curve"]
    if len(swept) != 2:
        raise ValueError(f"a heat map needs two swept names, not {swept}; select with data.sel")
    finite = values.values[np.isfinite(values.values)]
    if baseline or not finite.size:
        reach = np.abs(finite).max(initial=0) or 1
        scale: dict[str, Any] = {"vmin": -reach, "vmax": reach, "cmap": "RdBu_r"}
    else:
        is_log = score in LOGARITHMIC and finite.min() > 0
        scale = {"vmin": finite.min(), "vmax": finite.max(), "norm": "log" if is_log else None}
    rows = -(-values.sizes["curve"] // MOST_ABREAST)
    figure, axes = panels(rows, -(-values.sizes["curve"] // rows), 2.4 * rows, squeeze=False)
    for ax, label in zip(axes.flat, values.curve.values, strict=False):
        cells = values.sel(curve=label).values.T
        shade = ax.imshow(cells, origin="lower", aspect="auto", interpolation="none", **scale)
        for axis, dim in zip((ax.xaxis, ax.yaxis), swept, strict=True):
            ticks = [
                f"{v:g}" if isinstance(v, float) else plain(str(v)) for v in values[dim].values
            ]
            axis.set(ticks=range(len(ticks)), ticklabels=ticks, label_text=axis_label(values[dim]))
        ax.set_title(plain(label))
    for ax in axes.flat[values.sizes["curve"] :]:
        ax.remove()
    lettered(figure.axes)
    figure.colorbar(shade, ax=figure.axes, label=plain(values.words))
    figure.suptitle(f"the {values.summary} of {values.scenes} scene{'s' * (values.scenes > 1)}")
    return figure


def distribution(data: xr.Dataset, score: str = "cd") -> Figure:
    """Draw each curve's distribution function of one score.

    Args:
        data: the Dataset of a `study`. All of its points are pooled, so select one with `data.sel`.
        score: the name of a score or of one of your metrics.

    Returns:
        The figure. A curve ends under 100 % if some of its trials found nothing.
    """
    figure, ax = panels(height=2.9)
    scores = score_of(data, score).astype(float)
    for label in scores.curve.values:
        values = np.sort(scores.sel(curve=label), axis=None)
        share = 100 * np.arange(len(values) + 1) / len(values)
        ax.step(np.r_[values[0], values], share, where="post", markevery=0.15, **look(label))
    ax.set(xlabel=plain(LABELS.get(score, score)), ylabel="scenes with at most that (%)")
    ax.set(xscale="log" if score in LOGARITHMIC else "linear", ylim=(-5, 105))
    enough_ticks(ax.xaxis)
    ax.grid(True)
    legend(figure, 2)
    return figure
