"""Drawing sweeps at the size and in the style of a journal."""

import csv
import re
import textwrap
from collections.abc import Sequence
from itertools import product
from string import ascii_lowercase
from typing import Any

import matplotlib.pyplot as plt
import numpy as np
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.axis import Axis
from matplotlib.collections import LineCollection
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.ticker import FuncFormatter, LogLocator, NullFormatter

from ..evaluate import contenders as who
from ..evaluate.metrics import (
    FEWEST,
    SCORES,
    median_interval,
    score_of,
    share_interval,
    with_regimes,
)
from ..evaluate.trials import along
from ..io.atomic import replacing
from .looks import as_given, new_figure, plain
from .looks import look as look
from .words import LABELS, PER_CENT, is_number, short, shown, value_in_words
from .words import axis_label as axis_label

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
THREE_SCORES = "cd", "solved", "phase_rmse"  # the panels of Figures 6 to 8
LOGARITHMIC = "cd", "cd_squared", "gospa", "phase_rmse", "run_time"
WIDEST_LINEAR = 100  # the largest median over the smallest, beyond which an axis is logarithmic
WIDEST_LABEL = 0.8  # of a figure's width, which leaves room for its line in the legend
FEW_WHOLE = 10  # the span of whole numbers under which an axis would get ticks between them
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
    (axis,) = set(values.dims) - {"trial", "curve"}
    styles = {m: look(str(m)) | style for m in _chosen(values, methods)}
    for method, own in styles.items():
        one = values.sel(curve=method).dropna(axis, how="all").transpose("trial", axis).sortby(axis)
        is_share = one.dtype == bool
        ends = (
            100 * np.array(share_interval(one.values)) if is_share else median_interval(one.values)
        )
        ends = xr.DataArray(np.array(ends), {axis: one[axis]}, ("end", axis), one.name)
        _curve(ax, ends.assign_attrs(scenes=len(one)), own, log=not is_share)
    ax.set_ylabel(LABELS.get(str(values.name), ""))
    _strip(ax, values, styles)


def _chosen(values: xr.DataArray, methods: Sequence[str] | None) -> list[str]:
    """Return the curves to draw. One that is absent or all zero has no place on a log axis."""
    wanted = values.curve.values if methods is None else methods
    present = [m for m in wanted if m in values.curve]
    return [m for m in present if values.dtype == bool or (values.sel(curve=m) > ZERO).any()]


def _strip(ax: Axes, values: xr.DataArray, styles: dict[str, dict[str, Any]]) -> None:
    """Count the trials that found nothing, in a strip above the panel if there are any."""
    (axis,) = set(values.dims) - {"trial", "curve"}
    strip = None
    for method, style in styles.items():
        one = values.sel(curve=method).dropna(axis, how="all").sortby(axis)
        if np.isinf(one).any():
            strip = strip or ax.inset_axes((0, 1.05, 1, 0.22), sharex=ax)
            style = style | {"markersize": 3}
            strip.plot(one[axis], 100 * (one == np.inf).mean("trial"), **style)
            strip.set(ylim=(-15, 115), yticks=[0, 100], ylabel="nothing\nfound (%)")
            strip.tick_params(which="both", labelbottom=False)


def _curve(ax: Axes, summary: xr.DataArray, style: dict[str, Any], log: bool) -> None:
    """Draw a summary of the shape (end, x) over a rising x, as `shown` gives it for one curve."""
    axis = summary.dims[1]
    x, (low, middle, high) = summary[axis].values, summary.values
    if summary.scenes < FEWEST:
        low = high = np.full(len(x), np.nan)
    for row in zip(x, middle, low, high, strict=True):
        names = summary.name, as_given(style["label"]), axis
        cells = [*names, *(f"{value:.4g}" for value in row), summary.scenes]
        vars(ax).setdefault("rows", []).append(cells)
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
    ax.set_yscale("log" if log else "linear")
    is_share = summary.name in PER_CENT and not summary.attrs.get("baseline")
    ax.set_ylim(-5, 105) if is_share else ax.margins(y=0.12)
    ax.grid(True)


def legend(figure: Figure, columns: int = 3) -> None:
    """Put one legend under all the panels, clear of the data, with `columns` entries in a row."""
    entries: dict[str, Any] = {}
    for ax in figure.axes:
        handles, labels = ax.get_legend_handles_labels()
        entries |= dict(zip(labels, handles, strict=True))
    order = sorted(entries, key=lambda label: label.split(", no ")[0])
    handles = [entries[label] for label in order]
    for count in range(columns, 0, -1):
        drawn = figure.legend(handles, order, loc="outside lower center", ncols=count)
        if count == 1 or drawn.get_window_extent().width <= figure.bbox.width:
            break
        drawn.remove()
    for text in drawn.get_texts():  # one label may be too long by itself
        if (excess := text.get_window_extent().width / (WIDEST_LABEL * figure.bbox.width)) > 1:
            text.set_text(textwrap.fill(text.get_text(), int(len(text.get_text()) / excess)))


def log_ticks(ax: Axes, values: Any) -> None:
    """Make a panel's x axis logarithmic, with a tick at each of the swept `values`."""
    ax.set_xscale("log")
    ax.set_xticks(np.asarray(values), [short(value) for value in np.asarray(values)])
    ax.xaxis.set_minor_formatter(NullFormatter())


def paper_sweep(
    data: xr.Dataset,
    xlabel: str | None = None,
    scores: Sequence[str] = THREE_SCORES,
    *,
    summary: str | None = None,
    baseline: str | None = None,
) -> Figure:
    """Draw a study as Figures 6 to 8 do, with a panel for each score.

    The first swept name goes on the x axis, and each regime or further value gets its own panels.
    A list of grids gets a column for each. If a method yields rounds, one more panel has its CD
    over those, at the last of the swept values.

    Args:
        data: the Dataset of a `study` or of a `sweep`.
        xlabel: the swept quantity with its unit, in place of the usual words for it.
        scores: the names of the scores to draw. Any of the user's metrics that `data` holds follow.
        summary: "median", "mean" or "rms", as `summarize` takes it.
        baseline: the label of a curve whose scores are first subtracted, scene by scene.

    Returns:
        The figure, which is one page wide unless it has a single panel.
    """
    data = with_regimes(data)
    if not {*data.indexes} - {"trial", "curve", "round"}:
        data = data.expand_dims(scenes=["all"])
    grids = [name for name in map(str, data.coords) if f"cd_by_{name}" in data and "cd" not in data]
    parts = [along(data, name) for name in grids] or [data]
    unswept = "trial", "curve", "regime"
    swept = [[d for d in map(str, p.cd.dims) if d not in unswept] or ["regime"] for p in parts]
    own = [str(n) for n in parts[0] if n not in SCORES and parts[0][n].dims == parts[0].cd.dims]
    names = list(dict.fromkeys([*scores, *own, *["cd_by_round"] * ("cd_by_round" in parts[0])]))
    others = [d for d in map(str, parts[0].cd.dims) if d not in ("trial", "curve", swept[0][0])]
    values = product(*(data[dim].values for dim in others))
    slices = [dict(zip(others, at, strict=True)) for at in values]
    rows = len(names) if grids else -(-len(names) // MOST_ABREAST)
    columns, all_rows = len(grids) or -(-len(names) // rows), rows * len(slices)
    figure, axes = panels(all_rows, columns, 0.8 + 2.1 * all_rows, squeeze=False)
    for places, at in zip(axes.reshape(len(slices), -1), slices, strict=True):
        wanted = [*product(names, zip(parts, swept, strict=True))]
        for ax, (name, (part, (axis, *_))) in zip(places, wanted, strict=False):
            part, here = part.sel(at, drop=True), dict(at)
            if name == "cd_by_round":
                here[axis] = part[axis].values[-1]
                part, name, axis = along(part.isel({axis: -1}), "round"), "cd", "round"
            ends = shown(part, name, summary, None if axis == "round" else baseline)
            styles = _score_panel(ax, ends.transpose("end", axis, "curve"))
            if name == "cd" and "solved" not in names and is_number(part[axis]):
                _strip(ax, score_of(part, name), styles)
            title = ", ".join(value_in_words(data[dim], value) for dim, value in here.items())
            label = xlabel if xlabel and axis != "round" else axis_label(part[axis])
            ax.set(xlabel=label, title=plain(title))
        for ax in places[len(wanted) :]:
            ax.remove()
    lettered(figure.axes)
    legend(figure, 3 if columns > 1 else 2)
    scenes = data.sizes["trial"]
    intervals = "with 95 % intervals" if scenes >= FEWEST else "too few for an interval"
    figure.legends[0].set_title(f"{scenes} scene{'s' * (scenes > 1)} for each point, {intervals}")
    return figure


def _score_panel(ax: Axes, ends: xr.DataArray) -> dict[str, dict[str, Any]]:
    """Draw each curve, and return its style. Over words, the curves stand side by side."""
    axis, middle = ends.dims[1], ends.sel(end="value")
    is_wide = ends.name not in PER_CENT and bool(0 < WIDEST_LINEAR * middle.min() < middle.max())
    log = (ends.name in LOGARITHMIC or is_wide) and not ends.baseline
    labels = _chosen(ends, None) if log else ends.curve.values
    words = [] if is_number(ends[axis]) else list(ends[axis].values)
    styles = {label: look(label) for label in labels}
    for index, (label, style) in enumerate(styles.items()):
        curve = ends.sel(curve=label)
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
    elif ends[axis].dtype.kind != "f" and np.ptp(ends[axis].values) < FEW_WHOLE:
        ax.locator_params("x", integer=True)
    ax.set_ylabel(plain(ends.words))
    return styles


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
        enough_ticks(ax.yaxis)
    for _ in range(3 * any(ax.child_axes for ax in figure.axes)):
        figure.draw_without_rendering()  # the layout takes a few turns to make room for a strip
    if stem is None:
        return
    for suffix, metadata in (("png", {}), ("pdf", {"CreationDate": None})):
        with replacing(f"{stem}.{suffix}") as temporary:
            figure.savefig(temporary, dpi=170, metadata=metadata)


def enough_ticks(axis: Axis) -> None:
    """Label more than the powers of ten, on a logarithmic axis of under two decades."""
    low, high = sorted(axis.get_view_interval())
    if axis.get_scale() == "log" and high < 100 * low:
        axis.set_major_locator(LogLocator(subs=(1, 2, 5) if high > 5 * low else "all"))
        axis.set_major_formatter(FuncFormatter(short))
        axis.set_minor_formatter(NullFormatter())


def tabulate(figure: Figure, stem: str | None) -> None:
    """Write a figure's curves with their intervals to `stem`.csv, unless `stem` is None.

    The curves must have been drawn by `curves` or `paper_sweep`.
    """
    if stem is None:
        return
    header = "panel", "quantity", "curve", "axis", "x", "value", "low", "high", "scenes"
    rows = [[ax.get_title(), *row] for ax in figure.axes for row in getattr(ax, "rows", [])]
    for row in rows:  # a spreadsheet would take a text that begins with these for a formula
        row[:4] = (re.sub(r"^(?=[-=+@\t\r])", "'", str(text)) for text in row[:4])
    with replacing(f"{stem}.csv") as path, path.open("w", newline="", encoding="utf-8") as file:
        csv.writer(file, lineterminator="\n").writerows([header, *rows])
