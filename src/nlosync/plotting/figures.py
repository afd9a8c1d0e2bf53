"""Drawing sweeps at the size and in the style of a journal."""

import csv
from collections.abc import Sequence
from string import ascii_lowercase
from typing import Any

import matplotlib.pyplot as plt
import numpy as np
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.ticker import FuncFormatter, LogLocator, NullFormatter

from ..evaluate import contenders as who
from ..evaluate.metrics import (
    FEWEST,
    SCORES,
    median_interval,
    regimes,
    score_of,
    share_interval,
)
from ..io.atomic import replacing
from .looks import look as look
from .looks import new_figure, plain

COLUMN, PAGE = 3.5, 7.16  # inches, in an IEEE journal
STYLE = {
    "font.size": 8,
    "font.family": "STIXGeneral",
    "mathtext.fontset": "stix",
    "axes.titlesize": 8,
    "axes.linewidth": 0.6,
    "legend.frameon": False,
    "legend.fontsize": 7.5,
    "legend.handlelength": 3,
    "lines.linewidth": 1,
    "lines.markersize": 4,
    "lines.markeredgewidth": 0.7,
    "grid.color": "0.9",
    "grid.linewidth": 0.5,
    "pdf.fonttype": 42,
    "figure.dpi": 130,
}
ZERO = 1e-12  # a smaller value is zero but for rounding, and has no place on a logarithmic axis
RED, BLUE = "#CC1111", "#1155BB"
LABELS = {
    "cd": "Chamfer distance (m)",
    "phase_rmse": "phase RMSE (rad)",
    "solved": "scenes solved (%)",
    "ok": "results that are ok (%)",
    "failed": "trials that failed (%)",
    "count": "scatterers found",
    "beamforming_gain": "beamforming gain",
    "sum_rate": "sum rate (bit/s/Hz)",
    "run_time": "run time (s)",
}
THREE_SCORES = "cd", "solved", "phase_rmse"  # the panels of Figures 6 to 8
LOGARITHMIC = "cd", "cd_squared", "phase_rmse", "run_time"
WIDEST_LINEAR = 100  # the largest median over the smallest, beyond which an axis is logarithmic
MOST_ABREAST = 3  # panels across a page
SIDE_BY_SIDE = 0.6  # the share of the gap between two words on an axis that their curves take up


def panels(
    rows: int = 1, columns: int = 1, height: float = 2.5, **options: Any
) -> tuple[Figure, Any]:
    """Start a figure one column of a journal wide, or a page wide for several panels abreast.

    Args:
        rows: the number of panels from top to bottom.
        columns: the number of panels from left to right.
        height: the height of the whole figure in inches.
        **options: further keywords for Matplotlib's `subplots`.

    Returns:
        The figure and its axes, as `subplots` gives them.
    """
    plt.rcParams.update(STYLE)  # type: ignore[arg-type]
    new_figure()
    width = COLUMN if columns == 1 else PAGE
    return plt.subplots(rows, columns, figsize=(width, height), layout="constrained", **options)


def curves(
    ax: Axes, values: xr.DataArray, methods: Sequence[str] | None = None, **style: Any
) -> None:
    """Draw each method's median over the trials, with a whisker for its 95 % interval.

    With fewer than six trials there is no such interval, and so no whisker.

    Args:
        ax: the panel to draw into.
        values: one score of a sweep, with the dimensions `trial`, `curve` and the swept one.
        methods: the labels of the curves to draw. With None, all are drawn.
        **style: keywords for Matplotlib's `plot`, in place of those of `look`.
    """
    _draw(ax, values, {m: look(str(m)) | style for m in _chosen(values, methods)})


def _chosen(values: xr.DataArray, methods: Sequence[str] | None) -> list[str]:
    """Return the curves to draw. One that is absent or all zero has no place on a log axis."""
    wanted = values.curve.values if methods is None else methods
    return [m for m in wanted if m in values.curve and (values.sel(curve=m) > ZERO).any()]


def _draw(ax: Axes, values: xr.DataArray, styles: dict[str, dict[str, Any]]) -> None:
    """Draw the curves. A strip above the panel counts the trials that found nothing."""
    (axis,) = set(values.dims) - {"trial", "curve"}
    strip, values = None, values.sortby(axis)
    for method, style in styles.items():
        one = values.sel(curve=method).dropna(axis, how="all").transpose("trial", axis)
        _curve(ax, one, style)
        if np.isinf(one).any():
            strip = strip or ax.inset_axes((0, 1.05, 1, 0.22), sharex=ax)
            strip.plot(one[axis], 100 * np.isinf(one.values).mean(0), markersize=3, **style)
            strip.set(ylim=(-15, 115), yticks=[0, 100], ylabel="nothing\nfound (%)")
            strip.tick_params(which="both", labelbottom=False)


def _curve(ax: Axes, values: xr.DataArray, style: dict[str, Any], log: bool = True) -> None:
    """Draw the medians of values of the shape (trial, x), or the shares of truth values."""
    values = values.sortby(values.dims[1])
    x, share = values[values.dims[1]].values, values.dtype == bool
    low, middle, high = (
        100 * np.array(share_interval(values.values)) if share else median_interval(values.values)
    )
    if len(values) < FEWEST:
        low = high = np.full(len(x), np.nan)
    for row in zip(x, middle, low, high, strict=True):
        names = values.name, style["label"], values.dims[1]
        vars(ax).setdefault("rows", []).append([*names, *(f"{v:.4g}" for v in row), len(values)])
    log = log and not share
    least = ZERO if log else -1 / ZERO
    middle = np.where(np.isfinite(middle) & (middle > least), middle, np.nan)
    ax.plot(x, middle, **style)
    ends = np.clip([low, high], least, 1 / ZERO) + 0 * middle
    segments = np.stack([[x, x], ends], axis=-1).swapaxes(0, 1)[:: style.get("markevery", 1)]
    # The medians alone set the axis, so a long whisker runs out of the frame.
    ax.add_collection(LineCollection(list(segments), color=style["color"], lw=0.4), autolim=False)
    # Caps show where a whisker ends if another covers it.
    x_caps, y_caps = segments.reshape(-1, 2).T
    ax.add_artist(Line2D(x_caps, y_caps, color=style["color"], ls="", marker="_", mew=0.4))
    ax.set(ylabel=LABELS.get(str(values.name), ""), yscale="log" if log else "linear")
    ax.set_ylim(-5, 105) if share else ax.margins(y=0.12)
    ax.grid(True)


def legend(figure: Figure, columns: int = 3) -> None:
    """Put one legend under all the panels, clear of the data, with `columns` entries in a row."""
    entries: dict[str, Any] = {}
    for ax in figure.axes:
        handles, labels = ax.get_legend_handles_labels()
        entries |= dict(zip(labels, handles, strict=True))
    order = sorted(entries, key=lambda label: label.split(", no ")[0])
    figure.legend(
        [entries[label] for label in order], order, loc="outside lower center", ncols=columns
    )


def axis_label(swept: xr.DataArray) -> str:
    """Return the axis label for a coordinate of a sweep: its name, with its unit if it has one."""
    unit = swept.attrs.get("units", "1")
    return plain(str(swept.name)) + ("" if unit == "1" else f" ({unit})")


def log_ticks(ax: Axes, values: Any) -> None:
    """Make a panel's x axis logarithmic, with a tick at each of the swept `values`."""
    ax.set_xscale("log")
    ax.set_xticks(np.asarray(values), [_short(value) for value in np.asarray(values)])
    ax.xaxis.set_minor_formatter(NullFormatter())


def paper_sweep(data: xr.Dataset, xlabel: str, scores: Sequence[str] = THREE_SCORES) -> Figure:
    """Draw a sweep as Figures 6 to 8 do, with a panel for each score, and return the figure.

    Args:
        data: a Dataset from `sweep`, or from `sweep_regimes`, which gives rows for each regime.
        xlabel: the swept quantity, with its unit.
        scores: the names of the scores to draw. Any of the user's metrics in `data` follow them.
    """
    parts = regimes(data)
    first = next(iter(parts.values()))
    own = [str(name) for name in first if name not in SCORES and first[name].ndim == 3]
    names = list(dict.fromkeys([*scores, *own]))
    rows = -(-len(names) // MOST_ABREAST)
    columns, all_rows = -(-len(names) // rows), rows * len(parts)
    figure, axes = panels(all_rows, columns, 0.8 + 2.1 * all_rows, squeeze=False)
    for places, (regime, part) in zip(axes.reshape(len(parts), -1), parts.items(), strict=True):
        for ax, name in zip(places, names, strict=False):
            _score_panel(ax, score_of(part, name))
            ax.set(xlabel=xlabel, title=regime if "offset_range" in data.attrs else "")
        for ax in places[len(names) :]:
            ax.remove()
    lettered(figure.axes)
    legend(figure, 3 if columns > 1 else 2)
    scenes = data.sizes["trial"]
    intervals = "with 95 % intervals" if scenes >= FEWEST else "too few for an interval"
    figure.legends[0].set_title(f"{scenes} scene{'s' * (scenes > 1)} for each point, {intervals}")
    return figure


def _score_panel(ax: Axes, values: xr.DataArray) -> None:
    """Draw every curve of one score. Over words, such as layouts, they stand side by side."""
    axis, log = values.dims[1], values.name in LOGARITHMIC or _spans_decades(values)
    labels = _chosen(values, None) if log else list(values.curve.values)
    words = [] if values[axis].dtype.kind in "iuf" else list(values[axis].values)
    for index, label in enumerate(labels):
        style, curve = look(label), values.sel(curve=label)
        if label in (who.OGAMP, who.GAMP_OFF_GRID, who.GAMP_GRADIENT):
            style["label"] = f"{label}, after AO"
        if label.endswith(who.NO_PO):
            style["markersize"] = 6.5  # a ring around the point after AO, where they meet
        if len(words):
            shift = SIDE_BY_SIDE * ((index + 0.5) / len(labels) - 0.5)
            curve = curve.assign_coords({axis: np.arange(len(words)) + shift})
            style["linestyle"] = "none"
        _curve(ax, curve, style, log)
    if len(words):
        ax.set_xticks(range(len(words)), [plain(str(word)).replace(" ", "\n") for word in words])
        ax.set_xlim(-0.5, len(words) - 0.5)
    ax.set_ylabel(LABELS.get(str(values.name), plain(str(values.name))))


def _spans_decades(values: xr.DataArray) -> bool:
    """Return whether the medians are positive, and too far apart for a linear axis."""
    medians = values.astype(float).median("trial")
    return values.dtype != bool and bool(0 < WIDEST_LINEAR * medians.min() < medians.max())


def power_law(
    ax: Axes, measured: xr.DataArray, predicted: xr.DataArray, xlabel: str, scaled: bool = True
) -> None:
    """Draw a simulated quantity beside its prediction, on logarithmic axes.

    Args:
        ax: the panel to draw into.
        measured: the simulation, with the dimensions `trial` and the swept one.
        predicted: the prediction, with the same dimensions.
        xlabel: the swept quantity, with its unit.
        scaled: whether the prediction holds only up to a factor, and is to meet the first point.
    """
    (axis,) = set(measured.dims) - {"trial"}
    measured, predicted = measured.sortby(axis), predicted.sortby(axis)
    x, y, law = measured[axis], measured.mean("trial"), predicted.mean("trial")
    error = np.minimum(2 * measured.std("trial") / np.sqrt(measured.sizes["trial"]), 0.9 * y)
    label = "simulation: mean ± 2 standard errors"
    ax.errorbar(x, y, error, fmt="ko", elinewidth=0.5, label=label)
    law = law * (y[0] / law[0] if scaled else 1)
    ax.plot(x, law, color="#D55E00", label="the paper's prediction")
    ax.set(yscale="log", xlabel=xlabel)
    if y.max() < 4 * y.min() and law.max() < 4 * law.min():
        ax.set_ylim(float(y.mean()) / 4, float(y.mean()) * 4)
    log_ticks(ax, x)
    ax.grid(True)


def lettered(axes: Any) -> None:
    """Put (a), (b) and so on before the titles of the panels, given in an array of any shape."""
    for letter, ax in zip(ascii_lowercase, np.ravel(axes), strict=False):
        ax.set_title(f"({letter}) {ax.get_title()}".strip())


def publish(figure: Figure, stem: str | None) -> None:
    """Finish a figure's axes, and write it to `stem`.png and `stem`.pdf, unless `stem` is None.

    The files hold no dates, so that the same data give the same bytes.
    """
    for ax in figure.axes:
        # A logarithmic axis of under two decades may hold just one power of ten.
        low, high = sorted(ax.get_ylim())
        if ax.get_yscale() == "log" and high < 100 * low:
            ax.yaxis.set_major_locator(LogLocator(subs=(1, 2, 5) if high > 5 * low else "all"))
            ax.yaxis.set_major_formatter(FuncFormatter(_short))
            ax.yaxis.set_minor_formatter(NullFormatter())
    for _ in range(3 * any(ax.child_axes for ax in figure.axes)):
        figure.draw_without_rendering()  # the layout takes a few turns to make room for a strip
    if stem is None:
        return
    for suffix, metadata in (("png", {}), ("pdf", {"CreationDate": None})):
        with replacing(f"{stem}.{suffix}") as temporary:
            figure.savefig(temporary, dpi=170, metadata=metadata)


def tabulate(figure: Figure, stem: str | None) -> None:
    """Write a figure's curves with their intervals to `stem`.csv, unless `stem` is None.

    The curves must have been drawn by `curves` or `paper_sweep`.
    """
    if stem is None:
        return
    header = "panel", "quantity", "curve", "axis", "x", "value", "low", "high", "scenes"
    rows = [[ax.get_title(), *row] for ax in figure.axes for row in getattr(ax, "rows", [])]
    with replacing(f"{stem}.csv") as path, path.open("w", newline="", encoding="utf-8") as file:
        csv.writer(file, lineterminator="\n").writerows([header, *rows])


def _short(value: float, _: int | None = None) -> str:
    """Return a tick's value as text, with a power of ten only if it is very large or small."""
    digits, exponent = f"{value:.2e}".split("e")
    if abs(int(exponent)) < 4:
        return f"{float(f'{value:.3g}'):g}"
    factor = "" if float(digits) == 1 else rf"{float(digits):g} \times "
    return f"${factor}10^{{{int(exponent)}}}$"
