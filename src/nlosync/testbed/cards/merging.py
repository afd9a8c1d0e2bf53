"""The logs of several receivers and a table of the radios, as one recording on one time axis."""

import os
import warnings
from collections.abc import Iterable, Iterator, Sequence
from functools import cache
from itertools import chain, combinations, islice, product
from pathlib import Path
from typing import Any

import numpy as np
import xarray as xr

from ...io.atomic import PathLike
from ...io.schema import check_size, checked
from ...io.stamps import rising
from .log import CARDS, SPACING, Log, Progress
from .matching import STAMP_ERROR, Clock, Stamps, matched_clock
from .radios import Radio, antenna_positions, digits, radios_in

TOGETHER = "the logs start together, as their time stamps cannot tell"
MIXED = "each stream stands for one antenna of its sender, although it may be a mixture of them"
LISTED = 3  # senders that a message names
CARRIERS = 1e8, 1e11  # hertz, between which a carrier must lie


class CardLogs:
    """The logs of some WiFi cards as one recording, which is read in pieces however long it is.

    Give it to `track` or `synchronize` in the place of a file. Making it goes through each log
    once, to put the receivers on one clock, and keeps only a few bytes of each packet.

    Args:
        paths: each receiver's log, in the order of the table.
        nodes: the table of the radios, as in docs/cards.md.
        carrier: the centre frequency in hertz, if a log does not state it.
        chip: the chip of a Nexmon log which does not name it, such as "43455c0".
        progress: a function that is called now and then with the name of the current stage.

    Attributes:
        time: the time of each snapshot, in seconds from the first.
        shape: the shape of the whole channel, (time, tx, rx, frequency).
        attrs: `assumed`, if there is anything that the logs could not decide.

    Raises:
        ValueError: with the cause, for logs that make no recording.
        OSError: for a file that cannot be opened.
    """

    def __init__(
        self,
        paths: PathLike | Sequence[PathLike],
        nodes: PathLike | None,
        *,
        carrier: float | None = None,
        chip: str | None = None,
        progress: Progress | None = None,
    ):
        paths = [paths] if isinstance(paths, str | os.PathLike) else paths
        logs = self._logs = [Log.of(Path(path), chip, progress) for path in paths]
        if nodes is None:
            raise ValueError("a card's log holds no positions; give a table with --nodes FILE")
        senders, receivers = radios_in(Path(nodes))
        if len(receivers) != len(logs):
            raise ValueError(
                f"{Path(nodes).name} has {len(receivers)} receivers, and the logs number "
                f"{len(logs)}; give one log for each, in the order of the table"
            )
        carriers = [_carrier(log, carrier) for log in logs]
        if len({*carriers}) > 1:
            raise ValueError(f"the logs are of different channels: {carriers} Hz")
        _refuse_repeats(logs)
        if progress:
            progress("matching the packets")

        self._senders = [_sent_by(senders, log) for log in logs]
        times, guessed = _on_one_clock(logs, self._senders, len(senders))
        time, self._snapshots = _snapshots(times, self._senders, len(senders))
        self.time = time - time[0]
        self._streams = _streams(logs, self._senders, senders)
        self._tones = np.unique(np.concatenate([log.tones for log in logs]))
        antennas = [len(log.antennas) for log in logs]
        self.shape = len(time), sum(self._streams), sum(antennas), len(self._tones)

        self._fixed = {"frequency": carriers[0] + SPACING * self._tones}
        for side, radios, counts in (("tx", senders, self._streams), ("rx", receivers, antennas)):
            positions = map(antenna_positions, radios, counts)
            self._fixed[f"{side}_position"] = np.concatenate([*positions])
            self._fixed[f"{side}_radio"] = np.repeat([radio["label"] for radio in radios], counts)
        assumed = [TOGETHER] * guessed + [MIXED] * (max(self._streams) > 1)
        self.attrs = {"assumed": "; ".join(assumed)} if assumed else {}

    def load(self) -> xr.Dataset:
        """Return the whole recording, as `nlosync.load` does."""
        check_size("csi", self.shape)
        return next(self.pieces([slice(0, len(self.time))]))

    def pieces(self, slices: Iterable[slice]) -> Iterator[xr.Dataset]:
        """Yield the snapshots in each of these slices, which follow one another from the first."""
        estimates, read = [log.estimates() for log in self._logs], [0] * len(self._logs)
        # Packets of different senders may be a little out of turn, so some have to wait.
        latest = [np.minimum.accumulate(rows[::-1])[::-1] for rows in self._snapshots]
        waiting: list[list[tuple[int, Any]]] = [[] for _ in self._logs]
        for rows in slices:
            time = self.time[rows]
            csi = np.zeros((len(time), *self.shape[1:]), complex)
            for j, snapshots in enumerate(self._snapshots):
                needed = int(np.searchsorted(latest[j], rows.stop))
                waiting[j] += enumerate(islice(estimates[j], needed - read[j]), read[j])
                read[j] = needed
                due = [packet for packet in waiting[j] if snapshots[packet[0]] < rows.stop]
                waiting[j] = [packet for packet in waiting[j] if snapshots[packet[0]] >= rows.stop]
                self._fill(csi, rows.start, j, due)
            csi[~csi.any(3)] = np.nan
            yield checked(self._fixed | dict(csi=csi, time=time), self.attrs, piece=True)

    def _fill(self, csi: Any, first: int, receiver: int, packets: list[tuple[int, Any]]) -> None:
        """Write a receiver's numbered packets into a piece that begins at the snapshot `first`."""
        if not packets:
            return
        numbers, values = (np.array(part) for part in zip(*packets, strict=True))
        log, senders = self._logs[receiver], self._senders[receiver][numbers]
        before = sum(len(other.antennas) for other in self._logs[:receiver])
        rx, tones = before + np.arange(len(log.antennas)), np.searchsorted(self._tones, log.tones)
        for sender, streams in enumerate(self._streams):
            own = values[senders == sender, :streams]
            snapshots = self._snapshots[receiver][numbers[senders == sender]] - first
            tx = sum(self._streams[:sender]) + np.arange(own.shape[1])
            csi[np.ix_(snapshots, tx, rx, tones)] = own


def _refuse_repeats(logs: list[Log]) -> None:
    """Refuse a log that is given twice, whole or in part. No two cards measure the same values."""
    for one, other in combinations(sorted(logs, key=lambda log: len(log.time)), 2):
        if np.isin(one.checksum, other.checksum).mean() > 1 / 2:
            raise ValueError(
                f"{one.path.name} and {other.path.name} are the same log, as their channel "
                "estimates show; give each receiver's own"
            )


def _carrier(log: Log, given: float | None) -> float:
    """Return the carrier in hertz that the log or the user states, unless they disagree."""
    name, stated = log.path.name, log.channel[0]
    if given is not None and not CARRIERS[0] < given < CARRIERS[1]:
        raise ValueError(f"the carrier must be in hertz, as in 5.24e9, and not {given:g}")
    if given and stated and abs(given - stated) > SPACING:
        raise ValueError(f"{name} was recorded at {stated:g} Hz, and not at {given:g} Hz")
    carrier = stated or given
    if not carrier:
        raise ValueError(f"{name} does not state its channel; give it, as in --carrier 5.24e9")
    return carrier


def _sent_by(senders: list[Radio], log: Log) -> Any:
    """Return the index of each packet's sender in the table, or -1 if it is not there."""
    name, macs = log.path.name, log.macs
    if len(senders) == 1 and not (senders[0]["mac"] and macs[-1]):
        if len(macs) > 1:
            counts = zip(np.bincount(log.sender), macs, strict=True)
            heard = (
                f"{mac} ({n} packets)" for n, mac in sorted(counts, reverse=True)[:LISTED] if mac
            )
            raise ValueError(
                f"{name} has several senders, such as {', '.join(heard)}; give yours in a column "
                "mac of the table"
            )
        return np.zeros(len(log.sender), np.int16)
    index = {sender["mac"]: row for row, sender in enumerate(senders)}
    rows = np.array([index.get(digits(mac), -1) for mac in macs], np.int16)
    if rows.max() < 0:
        named = f"only {', '.join(macs)}" if macs[-1] else "none, so use one sender"
        raise ValueError(f"{name} names no sender of the table; it names {named}")
    return rows[log.sender]


def _streams(logs: list[Log], sent_by: list[Any], senders: list[Radio]) -> list[int]:
    """Return each sender's number of streams, and warn where they are taken for its antennas."""
    streams = np.ones(len(senders), int)
    for log, sender in zip(logs, sent_by, strict=True):
        known = sender >= 0
        np.maximum.at(streams, sender[known], np.take(log.streams, log.sender[known]))
    if any(len(sender["position"]) > 1 for sender in senders):
        warnings.warn(
            "the logs hold a sender's streams, which are its antennas only if it maps them "
            "directly; if it may mix them, give it one row in the table",
            stacklevel=2,
        )
    return streams.tolist()


def _forward(log: Log) -> Any:
    """Return a log's times in rising order, or refuse a clock that was reset or stands still.

    A host may swap the stamps of neighbouring packets.
    """
    name, latest = log.path.name, np.maximum.accumulate(log.time)
    back = latest - log.time > STAMP_ERROR
    if back.any():
        raise ValueError(f"{name}: the log's clock steps back at packet {back.argmax()}")
    if len(latest) > 1 and not latest[-1]:
        raise ValueError(
            f"{name}: the log's clock stands still, and all {len(latest)} packets have one stamp"
        )
    return rising(latest)


def _on_one_clock(logs: list[Log], sent_by: list[Any], senders: int) -> tuple[list[Any], bool]:
    """Return each log's times on the clock of the fullest, and whether a start was assumed.

    A log that shares no packets with the fullest may be tied to it through another.
    """
    times, guessed = [_forward(log) for log in logs], False
    counts = [np.bincount(sender[sender >= 0], minlength=senders) for sender in sent_by]

    def stamps(j: int, sender: int) -> Stamps:
        rows = np.flatnonzero(sent_by[j] == sender)
        return Stamps(times[j][rows], logs[j].counted(rows), CARDS[logs[j].kind].JITTER)

    @cache
    def clock(j: int, placed: int) -> Clock | None:
        sender = int(np.minimum(counts[placed], counts[j]).argmax())
        return matched_clock(stamps(j, sender), stamps(placed, sender))

    first, *waiting = np.argsort(-np.sum(counts, axis=1), kind="stable").tolist()
    placed = [first]
    while waiting:
        ties = [*product(waiting, placed)]
        sure = (tie for tie in ties if (own := clock(*tie)) and not own.assumed)
        j, other = next(chain(sure, (tie for tie in ties if clock(*tie))), ties[0])
        if not (found := clock(j, other)):
            raise ValueError(
                f"{logs[first].path.name} and {logs[j].path.name} share no packets, as their time "
                "stamps fit at no offset; give the logs of one recording"
            )
        lengths = [logs[k].time[-1] for k in (other, j)]
        if found.assumed and np.ptp(lengths) > found.slack:
            raise ValueError(
                f"{logs[other].path.name} and {logs[j].path.name} last {lengths[0]:.1f} and "
                f"{lengths[1]:.1f} s, and their packets do not tell which part they share; cut "
                "them to the same stretch of time"
            )
        times[j], guessed = found.converted(times[j]), guessed or found.assumed
        placed.append(waiting.pop(waiting.index(j)))
    return times, guessed


def _snapshots(times: list[Any], sent_by: list[Any], senders: int) -> tuple[Any, list[Any]]:
    """Return the snapshots' times, and each packet's snapshot, in which it meets its copies."""
    times = [time.copy() for time in times]
    for sender in range(senders):
        own = [time[by == sender] for time, by in zip(times, sent_by, strict=True)]
        for time, by, stamps in zip(times, sent_by, _merged(own), strict=True):
            time[by == sender] = stamps
    axis = np.unique(np.concatenate([t[by >= 0] for t, by in zip(times, sent_by, strict=True)]))
    return axis, [np.searchsorted(axis, time).astype(np.int32) for time in times]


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
