"""S-parameters from a network analyser, through scikit-rf, with the ports' places from a table."""

import io
import re
from pathlib import Path
from typing import Any

import numpy as np

from ...io.atomic import PathLike
from .rows import node_table
from .text import read_lines

FLOOR = 10 ** (-199 / 20)  # analysers write -200 dB for what they did not measure
DEFAULT_OHMS = 50
# The words of the option line, each with its default first.
_OPTIONS = ("ghz", "hz", "khz", "mhz"), ("s", "y", "z", "g", "h"), ("ma", "db", "ri")


def read(path: Path, nodes: PathLike | None) -> dict[str, Any]:
    """Return our arrays, in which every port sends and receives. Reflections are left out."""
    if nodes is None:
        raise ValueError("a Touchstone file holds no positions; give a table with --nodes FILE")
    try:
        # skrf.Network would first try to unpickle the file.
        from skrf.io.touchstone import Touchstone
    except ImportError:
        raise ValueError("Touchstone files take one more package: pip install scikit-rf") from None
    plain, normalized = _plain("".join(read_lines(path)), path.suffix.lower() == ".s2p")
    text = io.StringIO(plain)
    text.name = path.name
    file = Touchstone(text)
    if {*file.port_modes} - {"S"}:
        raise ValueError("the ports are differential; save single-ended S-parameters")
    frequency, s = file.get_sparameter_arrays()
    if len(frequency) < (file.frequency_nb or 1):
        raise ValueError(f"the file is cut off after {len(frequency)} frequencies")
    position, table = node_table(Path(nodes), numbers=["port"])
    port, ports = table.get("port", 1 + np.arange(len(position))), s.shape[-1]
    if sorted(port) != list(range(1, ports + 1)):
        raise ValueError(f"{Path(nodes).name}: it needs one row for each port, from 1 to {ports}")
    identity = np.eye(ports)
    if normalized:
        s = np.linalg.solve(identity + s, identity - s)
    # A sweep may begin at 0 Hz, where nothing radiates, and its segments may share a point.
    frequency, rows = np.unique(frequency, return_index=True)
    s, frequency = s[rows[frequency > 0]], frequency[frequency > 0]
    # S[i, j] is what port i receives from port j.
    unusable = (identity == 1) | (np.abs(s) < FLOOR)
    csi, position = np.where(unusable, np.nan, s).T, position[np.argsort(port)]
    arrays = dict(csi=csi, tx_position=position, rx_position=position, frequency=frequency)
    # All ports share the analyser's clock, and so have the same radio label.
    return arrays | dict.fromkeys(("tx_radio", "rx_radio"), np.zeros(1))


def _plain(text: str, two_ports: bool) -> tuple[str, bool]:
    """Return a text that scikit-rf reads right, and whether it holds normalized admittances."""
    text = re.sub(r"(?is)\[begin information\].*?\[end information\]", "", text)
    # Decimal commas become points, in the lines that hold numbers.
    text = re.sub(
        r"(?m)^[ \t]*[-+.\d].*", lambda line: re.sub(r"(?<=\d),(?=\d)", ".", line[0]), text
    )
    version_1 = not re.search(r"(?im)^\s*\[version\]", text)
    line = re.search(r"(?m)^[ \t]*#([^!\n]*)", text)
    words = line[1].lower().split() if line else []
    unit, kind, form = (next((w for w in words if w in known), known[0]) for known in _OPTIONS)
    ohms = [word for word in words if not any(word in known for known in (*_OPTIONS, ["r"]))]
    if version_1 and kind in "gh":
        raise ValueError("hybrid parameters of version 1 are not read; save S-parameters")
    normalized = version_1 and kind == "y"
    options = f"# {unit} {'s' if normalized else kind} {form} r {' '.join(ohms) or DEFAULT_OHMS}"
    text = text.replace(line[0], options, 1) if line else text
    # scikit-rf would transpose a symmetric matrix that is stored as one half before filling it in.
    if re.search(r"(?im)^\s*\[matrix format\]\s*(lower|upper)", text):
        text = re.sub(r"(?im)^\s*\[two-port data order\].*", "[Two-Port Data Order] 12_21", text)
    # scikit-rf takes any fall in frequency for the start of noise data, with five numbers a line.
    # Version 2 has no such rule, but its impedances are not normalized, so those stay as they are.
    if version_1 and two_ports and kind != "z":
        noise = r"(?m)^[ \t]*([-+.\deE]+[ \t]+){4}[-+.\deE]+[ \t]*(!.*)?$"
        text = "[Version] 2.0\n" + re.sub(noise, "", text)
    return text, normalized
