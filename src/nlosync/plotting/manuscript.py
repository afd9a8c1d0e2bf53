"""A figure's panels one by one, and a sweep's numbers, as a manuscript in LaTeX needs them."""

import re
from collections.abc import Iterable, Iterator
from copy import deepcopy
from pathlib import Path
from string import ascii_lowercase
from typing import Any

import matplotlib.pyplot as plt
import numpy as np
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from ..evaluate.metrics import (
    FEWEST,
    MIDDLE,
    TALLIES,
    median_interval,
    score_of,
    share_interval,
)
from ..io.atomic import PathLike, replacing, write_text
from .figures import COLUMN, LABELS, STYLE, legend

PANEL_HEIGHT, LEGEND_ROW = 2.4, 0.16  # inches
LONG_LABEL = 27  # characters, beyond which two labels do not fit into a column side by side
NOT_TABULATED = {*TALLIES, "cd_squared", "failed"} - {"count"}
FIRST_LINE = "% Medians, or shares in per cent,"  # the opening that marks a table as ours
LATEX = {
    **{sign: f"\\{sign}" for sign in "&%$#_{}"},
    **{sign: f"{{{sign}}}" for sign in "[]*"},  # these would belong to the end of the row before
    "\\": r"\textbackslash{}",
    "~": r"\textasciitilde{}",
    "^": r"\textasciicircum{}",
    "<": r"\textless{}",
    ">": r"\textgreater{}",
    "|": r"\textbar{}",
}


def export_panels(figure: Figure, folder: PathLike) -> list[Path]:
    """Write each panel of a figure as a PDF one IEEE column wide, with a legend of its own.

    Args:
        figure: any figure whose panels have axes. It is left as it is.
        folder: where `a.pdf`, `b.pdf` and so on go. It is made if need be, and loses the panels of
            an earlier export.

    Returns:
        The paths of the files that were written.
    """
    Path(folder).mkdir(parents=True, exist_ok=True)
    shown = [index for index, ax in enumerate(figure.axes) if ax.axison and not _is_colour_bar(ax)]
    paths = [Path(folder, f"{letter}.pdf") for letter in ascii_lowercase[: len(shown)]]
    for index, path in zip(shown, paths, strict=False):
        with plt.rc_context(STYLE), replacing(path) as temporary:  # type: ignore[arg-type]
            single = _alone(figure, index)
            single.savefig(temporary, metadata={"CreationDate": None})
        plt.close(single)
    for letter in ascii_lowercase[len(shown) :]:
        if not (earlier := Path(folder, f"{letter}.pdf")).exists():
            break
        earlier.unlink()
    return paths


def _is_colour_bar(ax: Axes) -> bool:
    return ax.get_label() == "<colorbar>"


def _alone(figure: Figure, index: int) -> Figure:
    """Return a copy of a figure in which one panel fills a column."""
    single = deepcopy(figure)
    ax = single.axes[index]
    _label_in_full(ax)
    bars = [
        other.get_ylabel() or other.get_xlabel() for other in single.axes if _is_colour_bar(other)
    ]
    for other in [other for other in single.axes if other is not ax]:
        single.delaxes(other)
    single.legends.clear()
    ax.set_subplotspec(single.add_gridspec()[0])
    vars(ax)["_colorbars"] = []  # or the layout would make room for those that are gone
    ax.set_title(re.sub(r"^\([a-z]\) ?", "", ax.get_title()))
    coloured = [
        artist for artist in [*ax.images, *ax.collections] if artist.get_array() is not None
    ]
    if bars and coloured:
        single.colorbar(coloured[0], ax=ax, label=bars[0])
    labels = [] if ax.get_legend() else list({*ax.get_legend_handles_labels()[1]})
    columns = 1 if max(map(len, labels), default=0) > LONG_LABEL else 2
    if labels:
        legend(single, columns)
    single.set_size_inches(COLUMN, PANEL_HEIGHT + LEGEND_ROW * -(-len(labels) // columns))
    for _ in range(3 * bool(ax.child_axes)):
        single.draw_without_rendering()  # the layout takes a few turns to make room for a strip
    return single


def _label_in_full(ax: Axes) -> None:
    """Give a panel the labels that it left to the panels with which it shares an axis."""
    across, down = ax.get_shared_x_axes().get_siblings(ax), ax.get_shared_y_axes().get_siblings(ax)
    ax.set_xlabel(ax.get_xlabel() or max(other.get_xlabel() for other in across))
    ax.set_ylabel(ax.get_ylabel() or max(other.get_ylabel() for other in down))
    ax.tick_params(labelleft=True, labelbottom=True)


def export_tables(data: xr.Dataset, folder: PathLike) -> list[Path]:
    """Write each score of a sweep as a CSV that pgfplots reads, and as a LaTeX table.

    The CSV has a row for each swept value. For each curve it has a column with the median, or the
    share in per cent, and two more that end in `_low` and `_high` with the 95 % interval.

    Args:
        data: a Dataset from `sweep`, `sweep_regimes` or `sweep_each`.
        folder: where `cd.csv`, `cd.tex` and so on go. It is made if need be, and loses the tables
            of an earlier export.

    Returns:
        The paths of the files that were written.
    """
    Path(folder).mkdir(parents=True, exist_ok=True)
    tables, paths = dict(_summaries(data)), []
    for stem, summary in zip(_words(list(tables)), tables.values(), strict=True):
        for suffix, lines in (("csv", _csv(summary)), ("tex", _tabular(summary))):
            paths.append(Path(folder, f"{stem}.{suffix}"))
            write_text(paths[-1], "".join(f"{line}\n" for line in lines))
    for earlier in {*Path(folder).glob("*.tex")} - {*paths}:
        if earlier.read_bytes().startswith(FIRST_LINE.encode()):
            earlier.with_suffix(".csv").unlink(missing_ok=True)
            earlier.unlink()
    return paths


def _summaries(data: xr.Dataset) -> Iterator[tuple[str, xr.DataArray]]:
    """Yield each score's name, and its interval and middle, shape (3, swept value, curve)."""
    data = data if "curve" in data.dims else data.expand_dims(curve=["value"])
    if not {*data.indexes} - {"trial", "curve"}:  # the curves are all that is compared
        data = data.expand_dims(scenes=["all"])
    for key, stored in data.items():
        name = re.sub(rf"({MIDDLE})?(_by_\w+)?$", "", str(key), count=1)
        swept = [dim for dim in stored.dims if dim not in ("trial", "curve")]
        is_curve = stored.ndim == 3 and len(swept) == 1 and swept[0] in data.indexes
        if name in NOT_TABULATED or not is_curve:
            continue
        stored = stored.transpose("trial", ..., "curve")
        values = score_of(data, name, str(key).removeprefix(name)).transpose(*stored.dims)
        is_share = values.dtype == bool
        rows = (share_interval if is_share else median_interval)(values.values)
        was_run = stored.sel(curve=values.curve).notnull().any("trial")
        summary = was_run.expand_dims(end=3).copy(data=np.array(rows) * (100 if is_share else 1))
        summary[::2] = summary[::2] if len(values) >= FEWEST else np.nan
        summary = summary.where(was_run).rename(name).assign_attrs(scenes=len(values))
        yield str(key), summary.sortby(swept) if _is_number(values[swept[0]]) else summary


def _is_number(values: xr.DataArray) -> bool:
    return values.dtype.kind in "iuf"


def _words(labels: Iterable[Any]) -> list[str]:
    """Return a different word for each label, with no sign that pgfplots would stumble over."""
    words: list[str] = []
    for label in labels:
        word = re.sub(r"[^A-Za-z0-9]+", "_", str(label)).strip("_") or "unnamed"
        while word in words:
            word += "_"
        words.append(word)
    return words


def _csv(summary: xr.DataArray) -> Iterator[str]:
    """Yield the lines for pgfplots. Words cannot be plotted, so their rows get a number too."""
    swept = summary[summary.dims[1]]
    axis, *curves = _words([swept.name, *summary.curve.values])
    if _is_number(swept):
        header, heads = [axis], [f"{value:.6g}" for value in swept.values]
    else:
        header, heads = ["row", axis], [f"{n},{w}" for n, w in enumerate(_words(swept.values))]
    yield ",".join(header + [curve + end for curve in curves for end in ("", "_low", "_high")])
    for head, row in zip(heads, summary.values[[1, 0, 2]].transpose(1, 2, 0), strict=True):
        yield ",".join([head, *(f"{value:.4g}" for value in row.ravel())])


def _tabular(summary: xr.DataArray) -> Iterator[str]:
    """Yield the lines of a table that needs no package, with a row for each curve."""
    swept, name = summary[summary.dims[1]], str(summary.name)
    title, unit = LABELS.get(name, name), swept.attrs.get("units", "1")
    scale, title = (1e3, title.replace("(m)", "(mm)")) if name == "cd" else (1, title)
    axis = f"{swept.name}" if unit == "1" else f"{swept.name} ({unit})"
    heads = map(_number if _is_number(swept) else _text, swept.values)
    yield f"{FIRST_LINE} of {summary.scenes} scenes."
    yield rf"\begin{{tabular}}{{l{'r' * swept.size}}}"
    yield rf"\hline & \multicolumn{{{swept.size}}}{{c}}{{{_text(axis)}}} \\"
    yield " & ".join([_text(title), *heads]) + r" \\ \hline"
    for curve, row in zip(summary.curve.values, summary.values[1].T, strict=True):
        yield " & ".join([_text(curve), *map(_number, scale * row)]) + r" \\"
    yield r"\hline"
    yield r"\end{tabular}"


def _text(label: Any) -> str:
    return "".join(LATEX.get(sign, sign) for sign in str(label))


def _number(value: float) -> str:
    """Return three digits in LaTeX. A method that found nothing, or did not run, gets a dash."""
    if not np.isfinite(value):
        return "--"
    rounded = f"{float(f'{value:.3g}'):g}"
    return "$" + re.sub(r"e\+?(-?)0*(\d+)", r" \\times 10^{\1\2}", rounded) + "$"
