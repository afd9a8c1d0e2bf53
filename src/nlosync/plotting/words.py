"""The words for scores and swept quantities, which figures and tables share."""

from typing import Any

import xarray as xr

from ..evaluate.metrics import SHARES, regime_in_words
from ..evaluate.summaries import summarize
from .looks import plain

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
    "gospa": "GOSPA (m)",
    "detected": "scatterers detected (%)",
    "false_alarms": "false alarms",
}
FIELDS = {
    "snr_db": "SNR",
    "pixel": "pixel size",
    "phase_std": "phase error",
    "n_tx": "transmitters",
    "n_rx": "receivers",
    "n_scatterers": "scatterers",
    "n_subcarriers": "subcarriers",
    "n_pixels": "pixels along a side",
    "band": "width of the band, in subcarriers",
    "layout": "layout of the nodes",
    "offset_range": "range of the offsets, over the pixel's side",
    "los_share": "share of the links with a direct path",
    "missing_share": "share of the links that are missing",
    "survey_std": "error of the node positions",
    "gain_std_db": "spread of the gains",
    "amplitude_spread_db": "range of the reflectivities",
}
PER_CENT = *SHARES, "detected"


def is_number(swept: xr.DataArray) -> bool:
    """Return whether a swept coordinate holds numbers, and not words or truth values."""
    return swept.dtype.kind in "iuf"


def axis_label(swept: xr.DataArray) -> str:
    """Return the words for a swept coordinate on an axis, with its unit if it has one."""
    return plain(axis_words(swept))


def axis_words(swept: xr.DataArray) -> str:
    """Return the same as plain text."""
    unit, name = swept.attrs.get("units", "1"), str(swept.name)
    return FIELDS.get(name, name.replace("_", " ")) + ("" if unit == "1" else f" ({unit})")


def shown(data: xr.Dataset, score: str, summary: str | None, baseline: str | None) -> xr.DataArray:
    """Return what `summarize` does, with shares in per cent, and with the score's `words`.

    Swept numbers are put in rising order, and swept words keep theirs.
    """
    ends = summarize(data, score, summary, baseline)
    ends = ends.sortby([dim for dim in ends.dims if dim != "curve" and is_number(ends[dim])])
    words = LABELS.get(score, score)
    if ends.summary != ("mean" if score in PER_CENT else "median"):
        words = f"{ends.summary} {words}"
    words += f", less {baseline}" if baseline else ""
    return ends.copy(data=ends.values * (100 if score in PER_CENT else 1)).assign_attrs(words=words)


def value_in_words(swept: xr.DataArray, value: Any) -> str:
    """Return the title of a panel or a table at one value of a swept coordinate."""
    if swept.name == "regime":
        return regime_in_words(value)
    return f"{axis_words(swept)}: {value:{'g' if swept.dtype.kind == 'f' else ''}}"


def short(value: float, _: int | None = None) -> str:
    """Return a tick's value as text, with a power of ten only if it is very large or small."""
    digits, exponent = f"{value:.2e}".split("e")
    if abs(int(exponent)) < 4:
        return f"{float(f'{value:.3g}'):g}"
    factor = "" if float(digits) == 1 else rf"{float(digits):g} \times "
    return f"${factor}10^{{{int(exponent)}}}$"
