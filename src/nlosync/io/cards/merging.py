"""The logs of several receivers and a table of the radios, as one recording on one time axis."""

import re
import warnings
from collections.abc import Sequence
from itertools import combinations
from pathlib import Path
from typing import Any

import numpy as np
from scipy.stats import siegelslopes

from ..atomic import PathLike
from ..entry import check_size
from ..rows import node_table
from ..stamps import rising
from .log import SEQUENCE, SPACING, Log

TOGETHER = "the logs start together, as they share no sequence numbers"
FEWEST_SHARED = 8  # packets in common, that tie two clocks together
STAMP_ERROR = 0.25  # seconds by which stamps may be off, which is about one window of a track
LEAST_OVERLAP = 1 / 4  # of the shorter log's packets, which two logs must have in common
FITTED_PACKETS = 300  # about so many give the line between two clocks
LARGEST_MISFIT = 1e-3  # seconds; a stamp that is further off the line counts as only that far
SAME_MISFIT, STAMP_STEP = 1.5, 1e-6  # a factor and seconds, within which two lines fit alike
CARRIERS = 1e8, 1e11  # hertz, between which a carrier must lie

Radio = dict[str, Any]


def read(
    paths: Sequence[Path], nodes: PathLike | None, carrier: float | None, chip: str | None
) -> tuple[dict[str, Any], dict[str, Any]]:
    """Return the recording as our arrays, and attributes that say what was assumed."""
    logs = [Log.of(path, chip) for path in paths]
    if nodes is None:
        raise ValueError("a card's log holds no positions; give a table with --nodes FILE")
    senders, receivers = _radios(Path(nodes))
    if len(receivers) != len(logs):
        raise ValueError(
            f"{Path(nodes).name} has {len(receivers)} receivers, and the logs number {len(logs)}; "
            "give one log for each, in the order of the table"
        )
    carriers = [_carrier(log, path, carrier) for log, path in zip(logs, paths, strict=True)]
    if len({*carriers}) > 1:
        raise ValueError(f"the logs are of different channels: {carriers} Hz")
    rows = [_sent_by(senders, log, path) for log, path in zip(logs, paths, strict=True)]
    offsets = [_offset(logs[0], rows[0], *other) for other in zip(logs[1:], rows[1:], strict=True)]
    times = [
        _forward(log, path) + (0 if offset is None else offset)
        for log, path, offset in zip(logs, paths, [0, *offsets], strict=True)
    ]
    guessed = any(offset is None for offset in offsets)
    _check_receivers(logs, paths, guessed)
    stamps = [
        _merged([t[r[k]] for t, r in zip(times, rows, strict=True)]) for k in range(len(senders))
    ]
    time = np.unique(np.concatenate([stamp for sender in stamps for stamp in sender]))
    tones = np.unique(np.concatenate([log.tones for log in logs]))

    heard = [[log.csi[r] for r in own] for log, own in zip(logs, rows, strict=True)]
    streams = [
        1 + max(np.flatnonzero(h[k].any((0, 2, 3))).max(initial=0) for h in heard)
        for k in range(len(senders))
    ]
    antennas = [log.csi.shape[2] for log in logs]
    shape = len(time), sum(streams), sum(antennas), len(tones)
    check_size("csi", shape)
    csi = np.full(shape, np.nan, complex)
    for j, k in np.ndindex(len(logs), len(senders)):
        values = heard[j][k][:, : streams[k]]
        tx = sum(streams[:k]) + np.arange(values.shape[1])
        rx = sum(antennas[:j]) + np.arange(antennas[j])
        where = np.searchsorted(time, stamps[k][j]), tx, rx, np.searchsorted(tones, logs[j].tones)
        csi[np.ix_(*where)] = np.where(values.any(3, keepdims=True), values, np.nan)
    arrays = dict(csi=csi, time=time - time[0], frequency=carriers[0] + SPACING * tones)
    for side, radios, counts in (("tx", senders, streams), ("rx", receivers, antennas)):
        arrays[f"{side}_position"] = np.concatenate([*map(_antennas, radios, counts)])
        arrays[f"{side}_radio"] = np.repeat([radio["label"] for radio in radios], counts)
    return arrays, {"assumed": TOGETHER} if guessed else {}


def _forward(log: Log, path: Path) -> Any:
    """Return a log's times in rising order, or refuse a clock that was reset.

    A host may swap the stamps of neighbouring packets.
    """
    latest = np.maximum.accumulate(log.time)
    back = latest - log.time > STAMP_ERROR
    if back.any():
        raise ValueError(f"{path.name}: the log's clock steps back at packet {back.argmax()}")
    return rising(latest) if latest[-1] else latest


def _check_receivers(logs: list[Log], paths: Sequence[Path], guessed: bool) -> None:
    """Refuse a log that is given twice, and warn if logs that should start together differ."""
    for (one, first), (other, second) in combinations(zip(logs, paths, strict=True), 2):
        if np.array_equal(one.csi, other.csi):
            raise ValueError(f"{first.name} and {second.name} are the same log")
    lengths = [log.time[-1] for log in logs]
    if guessed and np.ptp(lengths) > STAMP_ERROR:
        warnings.warn(
            f"the logs last from {min(lengths):.1f} to {max(lengths):.1f} s; if they did not start "
            "together, the tracks are wrong",
            stacklevel=2,
        )


def _radios(path: Path) -> tuple[list[Radio], list[Radio]]:
    """Return the senders and the receivers in a table of nodes."""
    position, table = node_table(path, text=["role", "mac", "radio"])
    role = [_ROLES.get(cell, cell) for cell in table.get("role", [])]
    if {*role} != {"tx", "rx"}:
        raise ValueError(
            f"{path.name}: it needs a column role, with tx in some rows and rx in the others"
        )
    names = [name or row for row, name in enumerate(table.get("radio", [""] * len(role)))]
    radios: dict[tuple[str, Any], Radio] = {}
    for row, key in enumerate(zip(role, names, strict=True)):
        radio = radios.setdefault(key, dict(label=len(radios), position=[], mac="", role=key[0]))
        radio["position"].append(position[row])
        radio["mac"] = radio["mac"] or (_digits(table["mac"][row]) if "mac" in table else "")
    senders, receivers = (
        [r for r in radios.values() if r["role"] == side] for side in ("tx", "rx")
    )
    if len(senders) > 1 and len({sender["mac"] for sender in senders} - {""}) < len(senders):
        raise ValueError(f"{path.name}: give each sender its own address, in a column mac")
    return senders, receivers


_ROLES = {"transmitter": "tx", "sender": "tx", "receiver": "rx"}


def _digits(mac: str) -> str:
    return re.sub(r"[\s:.-]", "", mac)


def _antennas(radio: Radio, count: int) -> Any:
    """Return the positions of a radio's antennas, from one for each or one for all."""
    if len(radio["position"]) not in (1, count):
        raise ValueError(
            f"the table gives {len(radio['position'])} antennas for a radio that has {count} in "
            "the logs; give one row for the radio, or one for each antenna"
        )
    return np.resize(radio["position"], (count, len(radio["position"][0])))


def _carrier(log: Log, path: Path, given: float | None) -> float:
    """Return the carrier in hertz that the log or the user states, unless they disagree."""
    if given is not None and not CARRIERS[0] < given < CARRIERS[1]:
        raise ValueError(f"the carrier must be in hertz, as in 5.24e9, and not {given:g}")
    if given and log.carrier and abs(given - log.carrier) > SPACING:
        raise ValueError(f"{path.name} was recorded at {log.carrier:g} Hz, and not at {given:g} Hz")
    carrier = log.carrier or given
    if not carrier:
        raise ValueError(f"{path.name} does not state its channel; give it, as in --carrier 5.24e9")
    return carrier


def _sent_by(senders: list[Radio], log: Log, path: Path) -> list[Any]:
    """Return the indices of each sender's packets in a log."""
    macs, which, counts = np.unique(log.mac, return_inverse=True, return_counts=True)
    if len(senders) == 1 and not (senders[0]["mac"] and macs[0]):
        if len(macs) > 1:
            warnings.warn(
                f"{path.name} has {len(macs)} senders; the commonest, {macs[counts.argmax()]}, is "
                "used. A column mac in the table picks another",
                stacklevel=2,
            )
        return [np.flatnonzero(which == counts.argmax())]
    digits = np.array([_digits(mac) for mac in macs])[which]
    rows = [np.flatnonzero(digits == sender["mac"]) for sender in senders]
    if not sum(map(len, rows)):
        named = f"only {', '.join(macs)}" if macs[0] else "none, so use one sender"
        raise ValueError(f"{path.name} names no sender of the table; it names {named}")
    return rows


def _offset(first: Log, first_rows: list[Any], log: Log, rows: list[Any]) -> Any:
    """Return what puts a log's times on the first log's clock, or None if they share no frames."""
    options = []
    for ours, theirs in zip(rows, first_rows, strict=True):
        own, other = log.counted(ours), first.counted(theirs)
        if own is None or other is None:
            continue
        for wraps in range(-int(own.max() // SEQUENCE) - 1, int(other.max() // SEQUENCE) + 2):
            _, i, j = np.intersect1d(own + SEQUENCE * wraps, other, return_indices=True)
            if len(i) >= max(FEWEST_SHARED, LEAST_OVERLAP * min(len(own), len(other))):
                at, lead = log.time[ours[i]], first.time[theirs[j]] - log.time[ours[i]]
                some = slice(None, None, 1 + len(at) // FITTED_PACKETS)
                line = np.array(siegelslopes(lead[some], at[some]))
                misfit = np.minimum(np.abs(lead - np.polyval(line, at)), LARGEST_MISFIT).mean()
                options.append((misfit, line))
    if not options:
        return None
    # The right count of wraps matches the sender's jitter. If it has none, the nearest start wins.
    least = min(misfit for misfit, _ in options)
    lines = [line for misfit, line in options if misfit < SAME_MISFIT * least + STAMP_STEP]
    return np.polyval(min(lines, key=lambda line: abs(line[1])), log.time)


def _merged(times: list[Any]) -> list[Any]:
    """Return one sender's times in each log, with those within half an interval made equal."""
    axis, stamps = np.zeros(0), []
    for time in times:
        if len(axis) > 1 and len(time):
            nearest = np.rint(np.interp(time, axis, np.arange(len(axis)))).astype(int)
            close = np.abs(axis[nearest] - time) < np.median(np.diff(axis)) / 2
            alone = np.diff(np.where(close, nearest, -1), prepend=-1) != 0
            time = np.where(close & alone, axis[nearest], time)
        stamps.append(time)
        axis = np.union1d(axis, time)
    return stamps
