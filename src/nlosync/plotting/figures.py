"""One look for every figure: a method keeps its colour and marker, a condition its dashes."""

from collections.abc import Sequence
from typing import Any
from zlib import crc32

import matplotlib.pyplot as plt
import numpy as np
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import NullFormatter

from ..evaluate import contenders as who
from ..evaluate.theory import slope
from ..io.atomic import replacing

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
LOOKS = {
    who.RECENTRED: ("#0072B2", "s"),
    who.OGAMP: ("#D55E00", "o"),
    who.GAMP_OFF_GRID: ("#009E73", "^"),
    who.GAMP: ("#CC79A7", "v"),
    who.BACKPROJECTION: ("#E69F00", "x"),
    who.DELAY_AND_SUM: ("#E69F00", "o"),
    who.JOINT: ("#000000", "D"),
    who.GATE: ("#882255", "P"),
    who.GATE_ON_NODES: ("#999933", "X"),
    who.NODE_FIT: ("#56B4E9", "h"),
    who.BOUND: ("#777777", ""),
}
SPARE = [(c, m) for m in "*p<>" for c in ("#44AA99", "#AA4499", "#332288", "#661100")]
LABELS = {"cd": "Chamfer distance (m)", "phase_rmse": "phase RMSE (rad)"}


def panels(
    rows: int = 1, columns: int = 1, height: float = 2.5, **options: Any
) -> tuple[Figure, Any]:
    """A figure one column wide, or a page wide if it has several panels abreast."""
    plt.rcParams.update(STYLE)  # type: ignore[arg-type]
    width = COLUMN if columns == 1 else PAGE
    return plt.subplots(rows, columns, figsize=(width, height), layout="constrained", **options)


def look(label: str) -> dict[str, Any]:
    name = label.removesuffix(who.NO_AO).removesuffix(who.NO_PO)
    colour, marker = LOOKS.get(name) or SPARE[crc32(name.encode()) % len(SPARE)]
    dashes = "--" if label.endswith(who.NO_AO) else ":" if label.endswith(who.NO_PO) else "-"
    return {
        "color": colour,
        "marker": marker,
        "linestyle": "-." if name == who.BOUND else dashes,
        "markerfacecolor": colour if label == name else "none",
        "label": label.replace("$", r"\$"),
    }


def curves(
    ax: Axes, values: xr.DataArray, methods: Sequence[str] | None = None, **style: Any
) -> None:
    """Each method's median over the trials, in a band from the lower to the upper quartile."""
    (axis,) = set(values.dims) - {"trial", "curve"}
    for method in values.curve.values if methods is None else methods:
        one = values.sel(curve=method).dropna(axis, how="all")
        # A quantity that is absent, or exactly zero by construction, has no place on a log axis.
        if not (one > 1e-12).any():
            continue
        low, median, high = (
            one.where(one > 1e-12).dropna(axis, how="all").quantile([0.25, 0.5, 0.75], "trial")
        )
        (line,) = ax.plot(median[axis], median, **look(str(method)) | style)
        ax.fill_between(median[axis], low, high, color=line.get_color(), alpha=0.12, linewidth=0)
    ax.set(yscale="log", ylabel=LABELS.get(str(values.name), ""))
    ax.grid(True)


def legend(figure: Figure, columns: int = 3) -> None:
    """One legend under all the panels, clear of the data."""
    entries: dict[str, Any] = {}
    for ax in figure.axes:
        handles, labels = ax.get_legend_handles_labels()
        entries |= dict(zip(labels, handles, strict=True))
    order = sorted(entries, key=lambda label: label.split(", no ")[0])
    figure.legend(
        [entries[label] for label in order], order, loc="outside lower center", ncols=columns
    )


def log_ticks(ax: Axes, values: Any) -> None:
    """A logarithmic x axis with a tick at each swept value."""
    ax.set_xscale("log")
    ax.set_xticks(
        np.asarray(values), [f"{float(f'{value:.3g}'):g}" for value in np.asarray(values)]
    )
    ax.xaxis.set_minor_formatter(NullFormatter())


def paper_sweep(data: xr.Dataset, xlabel: str) -> Figure:
    """CD and phase RMSE: the paper's methods above, and what is added to them below."""
    figure, axes = panels(2, 2, 5.4, sharex=True)
    labels = [str(label) for label in data.curve.values]
    paper = who.OGAMP, who.GAMP, who.GAMP_OFF_GRID, who.BOUND
    added = [m for m in labels if m.split(", no ")[0] not in paper]
    rows = [m for m in labels if m not in added], [who.OGAMP, *added, who.BOUND]
    titles = "as in the paper", "with additions"
    for row, methods, title, letters in zip(axes, rows, titles, ("ab", "cd"), strict=True):
        for ax, name, letter in zip(row, LABELS, letters, strict=True):
            curves(ax, data[name], methods)
            ax.set_title(f"({letter}) {title}")
    for ax in axes[1]:
        ax.set_xlabel(xlabel)
    legend(figure)
    return figure


def power_law(
    ax: Axes, measured: xr.DataArray, predicted: xr.DataArray, xlabel: str, scaled: bool = True
) -> None:
    """Simulation beside prediction, each (trial, value), with the fitted slopes in the title.

    A prediction that holds only up to a factor is `scaled` to meet the first point.
    """
    (axis,) = set(measured.dims) - {"trial"}
    x, y, law = measured[axis], measured.mean("trial"), predicted.mean("trial")
    ax.fill_between(
        x, *measured.quantile([0.25, 0.75], "trial"), color="k", alpha=0.12, linewidth=0
    )
    ax.plot(x, y, "ko", label="simulation: mean and quartiles")
    ax.plot(
        x, law * (y[0] / law[0] if scaled else 1), color="#D55E00", label="the paper's prediction"
    )
    ax.set(
        yscale="log",
        xlabel=xlabel,
        title=f"slope {slope(x, y):+.2f}, predicted {slope(x, law):+.2f}",
    )
    if y.max() < 4 * y.min() and law.max() < 4 * law.min():
        ax.set_ylim(float(y.mean()) / 4, float(y.mean()) * 4)
    log_ticks(ax, x)
    ax.yaxis.set_minor_formatter(NullFormatter())
    ax.grid(True)


def publish(figure: Figure, stem: str | None) -> None:
    """Write `stem`.png and `stem`.pdf, without dates so that the same data give the same bytes."""
    if stem is None:
        return
    for suffix, metadata in (("png", {}), ("pdf", {"CreationDate": None})):
        with replacing(f"{stem}.{suffix}") as temporary:
            figure.savefig(temporary, dpi=170, metadata=metadata)
