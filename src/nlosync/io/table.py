"""A CSV with one row per link and frequency."""

import csv
import io
import re
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np
import xarray as xr
from numpy.typing import NDArray

from .measurement import check_size
from .text import decimal_mark, number

REQUIRED = ("tx_x", "tx_y", "rx_x", "rx_y", "frequency", "real", "imag")
OPTIONAL = (
    "tx",
    "rx",
    "tx_z",
    "rx_z",
    "los",
    "noise_variance",
    "tx_radio",
    "rx_radio",
    "wave_speed",
)
ALIASES = {
    "csi_real": "real",
    "csi_imag": "imag",
    "re": "real",
    "im": "imag",
    "imaginary": "imag",
    "freq": "frequency",
}
UNITS = {"hz": 1.0, "khz": 1e3, "mhz": 1e6, "ghz": 1e9, "m": 1.0, "cm": 1e-2, "mm": 1e-3}
MISSING = {"", "nan", "na", "n/a", "#n/a", "null", "none", "-"}
TRUTH = dict.fromkeys(("true", "yes", "y", "t", "wahr", "vrai"), 1.0) | dict.fromkeys(
    ("false", "no", "n", "f", "falsch", "faux"), 0.0
)


def _words(title: str) -> list[str]:
    return re.findall(r"[^\W_]+", re.sub(r"(?<=[TtRr]x)(?=[XYZ])", " ", title).lower())


def _column(title: str, names: Mapping[str, str]) -> tuple[str, float]:
    """Our name for a column, and the factor that its stated unit calls for."""
    words = _words(title)
    mapped = next((ours for ours, theirs in names.items() if _words(theirs) == words), None)
    factor = UNITS[words.pop()] if len(words) > 1 and words[-1] in UNITS else 1.0
    name = "_".join(words)
    return mapped or ALIASES.get(name, name), factor


def _find_header(text: str, names: Mapping[str, str]) -> tuple[int, str, list[tuple[str, float]]]:
    """The header's line index, the delimiter and the columns."""
    best: tuple[int, int, str, list[tuple[str, float]]] = (0, 0, ",", [])
    for index, line in enumerate(text.split("\n", 100)[:100]):
        for delimiter in ",;\t|":
            cells = next(csv.reader([line[:10_000]], delimiter=delimiter), [])
            columns = [_column(cell, names) for cell in cells]
            known = len({name for name, _ in columns} & {*REQUIRED, *OPTIONAL})
            if known > best[0]:
                best = known, index, delimiter, columns
    found = [name for name, _ in best[3]]
    if lacking := [name for name in REQUIRED if name not in found]:
        raise ValueError(
            f"no column named {', '.join(lacking)}; a table needs {', '.join(REQUIRED)}, where "
            "real and "
            f"imag keep the phase. Map other names, as in --name {lacking[0]}=YOURS"
        )
    if twice := [name for name in (*REQUIRED, *OPTIONAL) if found.count(name) > 1]:
        raise ValueError(f"the column {twice[0]} stands twice; remove one")
    return best[1:]


def read(text: str, names: Mapping[str, str]) -> dict[str, Any]:
    start, delimiter, columns = _find_header(text, names)
    where = {name: i for i, (name, _) in enumerate(columns) if name in (*REQUIRED, *OPTIONAL)}
    body = io.StringIO("".join(text.split("\n", start + 1)[start + 1 :]))
    reader = csv.reader(body, delimiter=delimiter, skipinitialspace=True)
    lines, rows = [], []
    for row in reader:
        line = start + 1 + reader.line_num
        if not any(cell.strip() for cell in row) or row[0].startswith("#"):
            continue
        if len(row) <= max(where.values()) or any(cell.strip() for cell in row[len(columns) :]):
            raise ValueError(
                f"line {line} has {len(row)} cells but the header has {len(columns)}; "
                "the file is cut off, or decimal commas are not quoted"
            )
        lines.append(line)
        rows.append(row)
    if not rows:
        raise ValueError("the table has a header and no rows")
    fractions = [where[name] for name in REQUIRED if name != "frequency"]
    mark = decimal_mark(row[i] for row in rows for i in fractions)

    def values(name: str) -> NDArray[Any]:
        cells = [row[where[name]].strip() for row in rows]
        if name in ("tx", "rx"):
            return np.array([cell.lower() for cell in cells])
        parsed: dict[str, float] = {}
        for line, cell in zip(lines, cells, strict=True):
            try:
                if cell not in parsed:
                    parsed[cell] = _cell(name, cell, mark)
            except ValueError as error:
                raise ValueError(f"line {line}, column {name}: {error}") from None
        return np.array([parsed[cell] for cell in cells]) * columns[where[name]][1]

    return _arrange({name: values(name) for name in where}, np.array(lines))


def _cell(name: str, cell: str, mark: str) -> float:
    if cell.lower() in MISSING:
        if name in ("real", "imag", "los", "noise_variance"):
            return np.nan
        raise ValueError(f"{cell!r} gives no value; only real and imag may be missing")
    return TRUTH[cell.lower()] if name == "los" and cell.lower() in TRUTH else number(cell, mark)


def _nodes(table: dict[str, NDArray[Any]], side: str, lines: NDArray[Any]) -> tuple[Any, Any]:
    """Positions, and each row's node: by rising number if numbered, else as they first appear."""
    position = np.stack([table[f"{side}_{a}"] for a in "xyz" if f"{side}_{a}" in table], axis=1)
    key = table.get(side, position)
    try:
        key, numbered = key.astype(float), side in table
    except ValueError:
        numbered = False
    _, first, index = np.unique(key, axis=0, return_index=True, return_inverse=True)
    if not numbered:
        index, first = np.argsort(np.argsort(first))[index], np.sort(first)
    moved = ~np.isclose(position, position[first][index], rtol=0, atol=1e-6).all(1)
    if moved.any():
        raise ValueError(
            f"line {lines[moved][0]}: this {side} has another position on an earlier line"
        )
    return position[first], index


def _arrange(table: dict[str, NDArray[Any]], lines: NDArray[Any]) -> dict[str, Any]:
    (tx_position, tx), (rx_position, rx) = (_nodes(table, side, lines) for side in ("tx", "rx"))
    frequency, k = np.unique(table["frequency"], return_inverse=True)
    shape = len(tx_position), len(rx_position), len(frequency)
    check_size("csi", shape)
    _, first = np.unique(np.ravel_multi_index((tx, rx, k), shape), return_index=True)
    if len(first) < len(lines):
        raise ValueError(
            f"line {np.delete(lines, first)[0]} repeats a link and frequency; "
            "if a spreadsheet rounded the frequencies, save them with all their digits"
        )
    csi = np.full(shape, np.nan, complex)
    csi.real[tx, rx, k], csi.imag[tx, rx, k] = table["real"], table["imag"]
    arrays = {
        "csi": csi,
        "tx_position": tx_position,
        "rx_position": rx_position,
        "frequency": frequency,
    }
    if "los" in table and (said := ~np.isnan(table["los"])).any():
        los = arrays["los"] = np.zeros(shape[:2])
        los[tx[said], rx[said]] = table["los"][said]
        if (differs := said & (los[tx, rx] != table["los"])).any():
            raise ValueError(f"line {lines[differs][0]}: los differs between the rows of one link")
    if "noise_variance" in table and not np.isnan(table["noise_variance"]).all():
        arrays["noise_variance"] = np.nanmean(table["noise_variance"])
    for name, owner, index in (
        ("tx_radio", "transmitter", tx),
        ("rx_radio", "receiver", rx),
        ("wave_speed", "table", 0 * k),
    ):
        if name in table:
            arrays[name] = table[name][np.unique(index, return_index=True)[1]]
            if (differs := arrays[name][index] != table[name]).any():
                raise ValueError(f"line {lines[differs][0]}: {name} differs within one {owner}")
    return arrays


def write(dataset: xr.Dataset, path: Path) -> None:
    """A measurement as `read` takes it, or a result's scatterers."""
    axes = [str(axis) for axis in dataset["axis"].values]
    columns: dict[str, Any] = {}
    if "csi" in dataset:
        tx, rx, k = np.indices(dataset.csi.shape).reshape(3, -1)
        columns |= {"tx": tx, "rx": rx}
        for side, index in (("tx", tx), ("rx", rx)):
            position = dataset[f"{side}_position"].values[index]
            columns |= {f"{side}_{axis}": position[:, i] for i, axis in enumerate(axes)}
        csi = dataset.csi.values.ravel()
        columns |= {"frequency": dataset.frequency.values[k], "real": csi.real, "imag": csi.imag}
        if "los" in dataset:
            columns["los"] = dataset.los.values[tx, rx].astype(int)
        for name, index in (("tx_radio", tx), ("rx_radio", rx)):
            if name in dataset:
                columns[name] = dataset[name].values[index]
        for name in ("noise_variance", "wave_speed"):
            if name in dataset:
                columns[name] = np.full(len(tx), float(dataset[name]))
    else:
        columns |= dict(zip(axes, dataset.position.values.T, strict=True))
        if "position_std" in dataset:
            columns |= {
                f"{a}_std": v for a, v in zip(axes, dataset.position_std.values.T, strict=True)
            }
        amplitude = dataset.amplitude.values
        columns |= {"amplitude_real": amplitude.real, "amplitude_imag": amplitude.imag}
        if "status" in dataset.attrs:
            columns["status"] = np.full(len(amplitude), dataset.status)
        if "object" in dataset:
            columns["object"] = dataset["object"].values
    with path.open("w", newline="", encoding="utf-8") as file:
        writer = csv.writer(file)
        writer.writerow(columns)
        writer.writerows(zip(*(column.tolist() for column in columns.values()), strict=True))
