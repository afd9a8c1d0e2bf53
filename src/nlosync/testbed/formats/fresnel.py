"""The Institut Fresnel measurements of 2001 and 2005, with or without their header."""

import re
from collections.abc import Iterable
from itertools import islice
from typing import Any

import numpy as np

from ...io.schema import check_size
from ...model.arrays import Points
from .text import HEAD_LINES

_ROW = re.compile(r"\s*\d+\s+\d+(\s+[-+]?[\d.,]+([eE][-+]?\d+)?){5}\s*")
# The places on a ring and its radius in metres, for the transmitters and receivers of each year.
TX_2001, RX_2001 = (36, 0.72), (72, 0.76)
VIEWS_2005, RX_2005 = (8, 18, 36), (360, 1.67)


def recognises(lines: Iterable[str]) -> bool:
    """Return whether rows of transmitter, receiver and five numbers start soon."""
    head = list(islice(lines, HEAD_LINES))
    return any(map(_ROW.fullmatch, head)) and not re.search(r"(?i)\brx[\W_]?y", "".join(head))


def _ring(count: int, radius: float) -> Points:
    angle = 2 * np.pi * np.arange(count) / count
    return radius * np.c_[np.cos(angle), np.sin(angle)]


def read(lines: Iterable[str]) -> dict[str, Any]:
    """Return the echoes, which are the total field less the incident one, as our arrays."""
    rows: list[list[float]] = []
    for index, line in enumerate(lines, 1):
        try:
            if _ROW.fullmatch(line):
                rows.append([float(cell) for cell in line.replace(",", ".").split()])
            elif rows and line.strip() and not line.lstrip().startswith("#"):
                raise ValueError
        except ValueError:
            raise ValueError(
                f"line {index} is not seven numbers; the file is damaged or cut off"
            ) from None
    table = np.array(rows)
    if table[:, :2].min() < 1 or table[:, 0].max() > TX_2001[0] or table[:, 1].max() > RX_2005[0]:
        raise ValueError("transmitters must count from 1 to 36 at most, and receivers to 360")
    tx, rx = table[:, :2].T.astype(int) - 1
    per_view = np.unique(tx, return_counts=True)[1]
    if len(per_view) > 1 and per_view[-1] < per_view[:-1].min():
        raise ValueError("the last transmitter has fewer rows than any other; the file is cut off")
    if rx.max() < RX_2001[0]:
        tx_position, rx_position = _ring(*TX_2001), _ring(*RX_2001)
    else:
        views = next(count for count in VIEWS_2005 if tx.max() < count)
        tx_position, rx_position = _ring(views, RX_2005[1]), _ring(*RX_2005)
    gigahertz, k = np.unique(table[:, 2], return_inverse=True)
    shape = len(tx_position), len(rx_position), len(gigahertz)
    check_size("csi", shape)
    csi = np.full(shape, np.nan, complex)
    with np.errstate(invalid="ignore"):
        csi.real[tx, rx, k], csi.imag[tx, rx, k] = (table[:, 3:5] - table[:, 5:7]).T
    return {
        "csi": csi,
        "tx_position": tx_position,
        "rx_position": rx_position,
        "frequency": gigahertz * 1e9,
        "los": np.zeros(shape[:2], bool),
    }
