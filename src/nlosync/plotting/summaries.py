"""What a notebook shows beside its figure: scores in words, a table, and the committed figure."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import xarray as xr

from ..evaluate.metrics import chamfer_of, regimes, score
from ..evaluate.storage import checkout
from .picture import plot


def digits(value: Any, count: int = 3) -> str:
    """Return a number as text, rounded to `count` significant digits."""
    return f"{float(f'{float(value):.{count}g}'):g}"


def mm(metres: Any) -> str:
    """Format metres as millimetres with two digits, as in "1.4 mm". Infinity is "nothing found"."""
    return "nothing found" if metres == np.inf else f"{digits(1e3 * metres, 2)} mm"


def describe(scores: Mapping[str, float]) -> str:
    """Return one line of text, with units, for the scores that `score` gave a result."""
    phase = f"phase RMSE {digits(scores['phase_rmse'], 2)} rad"
    if not scores["count"]:
        return "the method failed" if scores["failed"] else f"nothing found, {phase}"
    found = f"{scores['matched']} of {scores['true_count']} found, among {scores['count']} reported"
    return f"CD {mm(scores['cd'])}, {phase}; {found}"


def show_trial(truth: xr.Dataset, result: xr.Dataset) -> None:
    """Print the scores of one result, and draw it over the truth of its scene."""
    print(describe(score(truth, result)))
    plot(truth, result)


def median_table(data: xr.Dataset) -> Any:
    """Tabulate a sweep's median Chamfer distances, with a title and units.

    Args:
        data: the Dataset of a `sweep` or of `sweep_regimes`.

    Returns:
        A pandas DataFrame of text, with a row for each curve and a column for each value.
    """
    parts = regimes(data)
    cd = xr.concat(
        [chamfer_of(scores).dropna("curve", how="all") for scores in parts.values()],
        xr.DataArray(list(parts), dims="scatterers"),
        join="inner",
    )
    (axis,) = set(cd.dims) - {"scatterers", "trial", "curve"}
    unit = data[axis].attrs.get("units", "1")
    title = f"Median Chamfer distance of {data.sizes['trial']} scenes"
    rows = cd.median("trial").stack(row=["scatterers", "curve"])
    is_number = cd[axis].dtype.kind in "iuf"
    rows = rows.sortby(axis) if is_number else rows
    table = rows.transpose("row", axis).to_pandas().map(lambda v: "" if np.isnan(v) else mm(v))
    table.columns = [[title] * table.shape[1], [*map(digits if is_number else str, table.columns)]]
    table.columns.names = None, axis if unit == "1" else f"{axis} ({unit})"
    return table if len(parts) > 1 else table.droplevel("scatterers")


def committed_figure(name: str) -> Any:
    """Return the figure that the workflow made from all trials, as an image for a notebook.

    `name` is the notebook's name, such as "fig06_snr".
    """
    from IPython.display import Image  # only notebooks need it

    return Image((checkout() / "figures" / f"{name}.png").read_bytes(), format="png")
