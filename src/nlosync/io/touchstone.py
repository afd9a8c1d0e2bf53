"""S-parameters from a network analyser, through scikit-rf, with the ports' places from a table."""

import io
import re
from pathlib import Path
from typing import Any

import numpy as np

from .atomic import PathLike
from .rows import Rows
from .text import read_lines


def read(path: Path, nodes: PathLike | None) -> dict[str, Any]:
    """Every port sends and receives, on the analyser's one clock. Reflections are left out."""
    if nodes is None:
        raise ValueError("a Touchstone file holds no positions; give a table with --nodes FILE")
    try:
        # skrf.Network would first try to unpickle the file.
        from skrf.io.touchstone import Touchstone
    except ImportError:
        raise ValueError("Touchstone files take one more package: pip install scikit-rf") from None
    text = io.StringIO("".join(read_lines(path)))
    text.name = path.name
    file = Touchstone(text)
    if {*file.port_modes} - {"S"}:
        raise ValueError("the ports are differential; save single-ended S-parameters")
    frequency, s = file.get_sparameter_arrays()
    try:
        position = _ports(Path(nodes), s.shape[-1])
    except (ValueError, OSError) as error:
        raise ValueError(f"{Path(nodes).name}: {error}") from None
    # S[i, j] is what port i receives from port j.
    csi = np.where(np.eye(len(position), dtype=bool), np.nan, s).T
    arrays = dict(csi=csi, tx_position=position, rx_position=position, frequency=frequency)
    return arrays | dict.fromkeys(("tx_radio", "rx_radio"), np.zeros(1))


def _ports(path: Path, count: int) -> Any:
    rows = Rows(path, {}, ["port", *"xyz"])
    alike = {"port": r"port.*|#", "z": r"z[\W_].*|height.*"}
    for name in alike.keys() - rows.found.keys():
        if title := next((t for t in rows.titles if re.fullmatch(alike[name], t.lower())), ""):
            raise ValueError(f"the column {title} would not be used; call it {name}")
    if not {"x", "y"} <= {*rows.found}:
        raise ValueError("it needs the columns x and y, and may have z and port")
    blocks = [
        {n: rows.numbers(n, c, lines) for n, c in cells.items()} for lines, cells in rows.blocks()
    ]
    table = {name: np.concatenate([block[name] for block in blocks]) for name in rows.found}
    port = table.get("port", 1 + np.arange(len(table["x"])))
    if sorted(port) != list(range(1, count + 1)):
        raise ValueError(f"it needs one row for each port, from 1 to {count}")
    return np.stack([table[axis] for axis in "xyz" if axis in table], axis=1)[np.argsort(port)]
