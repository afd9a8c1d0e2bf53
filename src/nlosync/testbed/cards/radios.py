"""The table that says where the senders and the receivers of some logs stand."""

import re
from pathlib import Path
from typing import Any

import numpy as np

from ..formats.rows import node_table

ROLES = {"transmitter": "tx", "sender": "tx", "receiver": "rx"}

Radio = dict[str, Any]


def radios_in(path: Path) -> tuple[list[Radio], list[Radio]]:
    """Return the senders and the receivers in a table of nodes."""
    position, table = node_table(path, text=["role", "mac", "radio"])
    role = [ROLES.get(cell, cell) for cell in table.get("role", [])]
    if {*role} != {"tx", "rx"}:
        raise ValueError(
            f"{path.name}: it needs a column role, with tx in some rows and rx in the others"
        )
    names = [name or row for row, name in enumerate(table.get("radio", [""] * len(role)))]
    radios: dict[tuple[str, Any], Radio] = {}
    for row, key in enumerate(zip(role, names, strict=True)):
        radio = radios.setdefault(key, dict(label=len(radios), position=[], mac="", role=key[0]))
        radio["position"].append(position[row])
        radio["mac"] = radio["mac"] or (digits(table["mac"][row]) if "mac" in table else "")
    senders, receivers = (
        [r for r in radios.values() if r["role"] == side] for side in ("tx", "rx")
    )
    if len(senders) > 1 and len({sender["mac"] for sender in senders} - {""}) < len(senders):
        raise ValueError(f"{path.name}: give each sender its own address, in a column mac")
    return senders, receivers


def digits(mac: str) -> str:
    """Return an address without its separators."""
    return re.sub(r"[\s:.-]", "", mac)


def antenna_positions(radio: Radio, count: int) -> Any:
    """Return the positions of a radio's antennas, from one for each or one for all."""
    if len(radio["position"]) not in (1, count):
        raise ValueError(
            f"the table gives {len(radio['position'])} antennas for a radio that has {count} in "
            "the logs; give one row for the radio, or one for each antenna"
        )
    return np.resize(radio["position"], (count, len(radio["position"][0])))
