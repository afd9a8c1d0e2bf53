"""A figure's panels one by one, and a sweep's numbers, as a manuscript in LaTeX needs them."""

import re
from collections.abc import Iterable, Iterator
from copy import deepcopy
from itertools import chain, product, repeat
from pathlib import Path
from string import ascii_lowercase
from typing import Any

import matplotlib.pyplot as plt
import numpy as np
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from pylatexenc.latexencode import unicode_to_latex

from ..api.methods import check_names
from ..evaluate.metrics import MIDDLE, TALLIES, regimes
from ..evaluate.trials import along
from ..io.atomic import PathLike, replacing, write_text
from .figures import COLUMN, STYLE, legend
from .words import PER_CENT, axis_words, is_number, shown, value_in_words

PANEL_HEIGHT = 2.4  # inches
NOT_TABULATED = {*TALLIES, "cd_squared", "failed"} - {"count"}
FIRST_LINE = "% Medians", "% Written by nlosync"  # of our tables, in version 0.4 and since
PRINT_DPI = 400  # of an image within a panel
TABLE_WIDTH, LABEL_WIDTH, GAP = 250, 64, 4  # points; an IEEE column has 252
MOST_COLUMNS = 5  # of numbers, side by side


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
    indices = [i for i, ax in enumerate(figure.axes) if ax.axison and not _is_colour_bar(ax)]
    paths = [Path(folder, f"{letter}.pdf") for letter in ascii_lowercase[: len(indices)]]
    for index, path in zip(indices, paths, strict=False):
        with plt.rc_context(STYLE), replacing(path) as temporary:  # type: ignore[arg-type]
            single = _alone(figure, index)
            single.savefig(temporary, dpi=PRINT_DPI, metadata={"CreationDate": None})
        plt.close(single)
    for letter in ascii_lowercase[len(indices) :]:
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
    others = [other for other in single.axes if other is not ax]
    bars = [bar.get_ylabel() or bar.get_xlabel() for bar in others if _is_colour_bar(bar)]
    for other in others:
        single.delaxes(other)
    single.legends.clear()
    ax.set_subplotspec(single.add_gridspec()[0])
    vars(ax)["_colorbars"] = []  # or the layout would make room for those that are gone
    ax.set_title(re.sub(r"^\([a-z]\) ?", "", ax.get_title()))
    coloured = [part for part in [*ax.images, *ax.collections] if part.get_array() is not None]
    if bars and coloured:
        single.colorbar(coloured[0], ax=ax, label=bars[0])
    labels = [] if ax.get_legend() else list({*ax.get_legend_handles_labels()[1]})
    single.set_size_inches(COLUMN, PANEL_HEIGHT)
    if labels:
        legend(single, 2)
        legend_height = single.legends[0].get_window_extent().height / single.dpi
        single.set_figheight(PANEL_HEIGHT + legend_height)
    for _ in range(3 * bool(ax.child_axes)):
        single.draw_without_rendering()  # the layout takes a few turns to make room for a strip
    return single


def _label_in_full(ax: Axes) -> None:
    """Give a panel the labels that it left to the panels with which it shares an axis."""
    across, down = ax.get_shared_x_axes().get_siblings(ax), ax.get_shared_y_axes().get_siblings(ax)
    ax.set_xlabel(ax.get_xlabel() or max(other.get_xlabel() for other in across))
    ax.set_ylabel(ax.get_ylabel() or max(other.get_ylabel() for other in down))
    ax.tick_params(labelleft=True, labelbottom=True)


def export_tables(
    data: xr.Dataset, folder: PathLike, *, summary: str | None = None, baseline: str | None = None
) -> list[Path]:
    """Write each score of a sweep as a CSV that pgfplots reads, and as a LaTeX table.

    The CSV has a row for each point of the grid. For each curve it has a column with the summary,
    and two more that end in `_low` and `_high` with its 95 % interval. Shares are in per cent. The
    table has the intervals too, and fits an IEEE column.

    Args:
        data: the Dataset of a `study` or of another sweep. A second regime gets files of its own,
            such as `cd_middle.csv`.
        folder: where `cd.csv`, `cd.tex` and so on go. It is made if need be, and loses the tables
            of an earlier export.
        summary: "median", "mean" or "rms", as `summarize` takes it. Shares keep their mean.
        baseline: the label of a curve whose scores are first subtracted, scene by scene.

    Returns:
        The paths of the files that were written.
    """
    Path(folder).mkdir(parents=True, exist_ok=True)
    tables, paths = list(_summaries(data, summary, baseline)), []
    for stem, (_, table) in zip(_words(name for name, _ in tables), tables, strict=True):
        for suffix, lines in (("csv", _csv(table)), ("tex", _tabular(table))):
            paths.append(Path(folder, f"{stem}.{suffix}"))
            write_text(paths[-1], "".join(f"{line}\n" for line in lines))
    for earlier in {*Path(folder).glob("*.tex")} - {*paths}:
        if earlier.read_bytes().startswith(tuple(map(str.encode, FIRST_LINE))):
            earlier.with_suffix(".csv").unlink(missing_ok=True)
            earlier.unlink()
    return paths


def _summaries(
    data: xr.Dataset, summary: str | None, baseline: str | None
) -> Iterator[tuple[str, xr.DataArray]]:
    """Yield the name of each table, and its numbers of the shape (end, swept name, ..., curve)."""
    data = data if "curve" in data.dims else data.expand_dims(curve=["value"])
    if baseline is not None:
        check_names([baseline], data.curve.values.tolist(), "the Dataset has no curve")
    for ending, regime in zip(chain([""], repeat(MIDDLE)), regimes(data).values(), strict=False):
        if not {*regime.indexes} - {"trial", "curve"}:  # the curves are all that is compared
            regime = regime.expand_dims(scenes=["all"])
        for key, stored in regime.items():
            (name, *axes), part = str(key).split("_by_"), regime
            swept = [dim for dim in stored.dims if dim not in ("trial", "curve")]
            is_grid = "trial" in stored.dims and swept and {*swept} <= {*regime.indexes}
            compared = stored.sel(curve=baseline) if baseline else stored
            if name in NOT_TABULATED or not is_grid or compared.isnull().all():
                continue
            for axis in reversed(axes):
                part = along(part, axis)
            table = shown(part, name, None if name in PER_CENT else summary, baseline)
            stem = "_by_".join([name + ending, *axes])
            yield stem, table.transpose("end", *swept, "curve")


def _words(labels: Iterable[Any]) -> list[str]:
    """Return a different word for each label, with no sign that pgfplots would stumble over."""
    words: list[str] = []
    for label in labels:
        word = re.sub(r"[^A-Za-z0-9]+", "_", str(label)).strip("_") or "unnamed"
        while word in words:
            word += "_"
        words.append(word)
    return words


def _csv(table: xr.DataArray) -> Iterator[str]:
    """Yield the lines for pgfplots. Words cannot be plotted, so their rows get a number too."""
    swept = [table[dim] for dim in table.dims[1:-1]]
    titles = _words([*table.dims[1:-1], *table.curve.values])
    ends = [curve + end for curve in titles[len(swept) :] for end in ("", "_low", "_high")]
    numbered = not all(map(is_number, swept))
    yield ",".join(["row"] * numbered + titles[: len(swept)] + ends)
    heads = ([f"{v:.12g}" for v in x.values] if is_number(x) else _words(x.values) for x in swept)
    rows = np.moveaxis(table.values[[1, 0, 2]], 0, -1).reshape(-1, len(ends))
    for index, (head, row) in enumerate(zip(product(*heads), rows, strict=True)):
        yield ",".join([*[str(index)] * numbered, *head, *(f"{value:.4g}" for value in row)])


def _tabular(table: xr.DataArray) -> Iterator[str]:
    """Yield the lines of a table that needs no package. Further columns go into blocks below."""
    swept, *others = (table[dim] for dim in table.dims[1:-1])
    scale, title = (
        (1e3, table.words.replace("(m)", "(mm)")) if table.name == "cd" else (1, table.words)
    )
    count = -(-swept.size // -(-swept.size // MOST_COLUMNS))
    width = (TABLE_WIDTH - LABEL_WIDTH) // count - GAP

    def line(label: str, cells: Iterable[str]) -> str:
        cells = (rf" & \raggedleft {cell}" for cell in cells)
        return rf"\raggedright {_text(label)}{''.join(cells)} \tabularnewline"

    def across(text: str) -> str:
        return rf"\multicolumn{{{count + 1}}}{{@{{}}p{{{TABLE_WIDTH}pt}}@{{}}}}{{{_text(text)}}} \\"

    yield f"{FIRST_LINE[-1]}: the {table.summary} of {table.scenes} scenes, over any 95 % interval."
    yield rf"{{\footnotesize\setlength{{\tabcolsep}}{{{GAP / 2:g}pt}}%"
    yield rf"\begin{{tabular}}{{@{{}}p{{{LABEL_WIDTH}pt}}*{{{count}}}{{p{{{width}pt}}}}@{{}}}}"
    yield r"\hline " + across(title)
    for at in product(*(other.values for other in others)):
        if at:
            yield r"\hline " + across(", ".join(map(value_in_words, others, at)))
        block = scale * table.sel({other.name: v for other, v in zip(others, at, strict=True)})
        for first in range(0, swept.size, count):
            part = block[:, first : first + count]
            values = part[swept.name].values
            heads = [_number(v, 6) if is_number(swept) else _text(v) for v in values]
            yield r"\hline " + line(axis_words(swept), heads) + r" \hline"
            for curve, row in zip(table.curve.values, part.values.T, strict=True):
                yield line(curve, (_cell(*ends) for ends in row))
    yield r"\hline"
    yield r"\end{tabular}}"


def _cell(low: float, value: float, high: float) -> str:
    """Return a number over its interval. A method that found nothing or did not run gets a dash."""
    if not np.isfinite(value):
        return "--"
    interval = rf"\par{{\scriptsize({_number(low, 2)} to~{_number(high, 2)})}}"
    return _number(value) + ("" if np.isnan(low) else interval)


def _text(label: Any) -> str:
    return unicode_to_latex(str(label), unknown_char_policy="unihex").replace("|", r"\textbar{}")


def _number(value: float, digits: int = 3) -> str:
    rounded = f"{float(f'{value:.{digits}g}'):g}".replace("inf", r"\infty")
    return "$" + re.sub(r"e\+?(-?)0*(\d+)", r" \\times 10^{\1\2}", rounded) + "$"
