"""The log of one WiFi card: when its packets came, and their estimates whenever they are needed."""

import warnings
import zlib
from array import array
from collections import defaultdict
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from itertools import compress
from pathlib import Path
from typing import Any

import numpy as np

from ...io.stamps import lone_outliers, unwrapped
from ..formats.foreign import refuse_foreign
from ..formats.text import NETCDF, ZIP
from . import atheros, esp32, intel, nexmon
from .records import BLOCK, Damage, Packet

SPACING = 312.5e3  # hertz between the subcarriers of 802.11a, g, n and ac
SEQUENCE = 4096  # the count at which a frame's sequence number wraps
NEIGHBOURS = 32  # packets on each side, which tell if a number is of the sender's main counter
LEAST_NUMBERED = 1 / 10  # the share of the packets whose numbers can place the others
ARCHIVES = *ZIP, *NETCDF, b"\x89HDF", b"MATLAB"  # openings of files that may merely hold a log
SAID_EVERY = 2**12  # packets, after which the progress is reported

# Each has its `NAME` as the user is shown it, the `JITTER` in seconds by which it may stamp a
# packet off its time, and the functions `recognises` and `packets`.
CARDS = {"nexmon": nexmon, "intel": intel, "atheros": atheros, "esp32": esp32}

Progress = Callable[[str], None]


def kind_of(path: Path) -> str | None:
    """Return the key in `CARDS` that a file's content shows, or None if it is no card's log."""
    with path.open("rb") as file:
        head = file.read(BLOCK)
    if head.startswith(ARCHIVES):
        return None
    return next((kind for kind, card in CARDS.items() if card.recognises(head)), None)


@dataclass(frozen=True)
class Log:
    """The packets that one card has received. Their estimates stay in the file.

    Attributes:
        path: the path of the log file.
        kind: the card's key in `CARDS`.
        chip: the chip of a Nexmon card, if the user has named it.
        kept: which of the file's packets are used. What follows is of those alone.
        channel: the carrier in hertz, or 0 if the log does not state it, and the width in MHz.
        tones: the subcarriers' numbers, counted from the carrier.
        antennas: the card's numbers for the antennas that received anything.
        macs: the senders' addresses, with "" if the log does not say.
        streams: the most streams that each sender has used.
        sender: each packet's index into `macs`.
        time: the seconds from the first packet, on the card's own clock.
        sequence: each packet's sequence number, or `UNNUMBERED`.
        checksum: the CRC-32 of each packet's estimate, which shows if the file has changed.
    """

    path: Path
    kind: str
    chip: str | None
    kept: Any
    channel: tuple[float, int]
    tones: Any
    antennas: Any
    macs: list[str]
    streams: list[int]
    sender: Any
    time: Any
    sequence: Any
    checksum: Any

    @classmethod
    def of(cls, path: Path, chip: str | None = None, progress: Progress | None = None) -> "Log":
        """Go through a log once, and warn of any part that is lost. `chip` is for Nexmon."""
        damage, chip = Damage(), None if chip is None else str(chip).lower()
        survey, size = _Survey(), path.stat().st_size
        try:
            kind = _kind(path)
            for count, packet in enumerate(CARDS[kind].packets(path, damage, chip)):
                survey.add(packet)
                if progress and not count % SAID_EVERY:
                    progress(f"reading {path.name}: {damage.whole / size:.0%}")
            fields, left_out = survey.usable()
        except ValueError as error:
            raise ValueError(f"{path.name}: {error}") from None
        _warn_of_losses(path.name, damage, len(fields["kept"]), left_out)
        return cls(path, kind, chip, **fields)

    @property
    def csi(self) -> Any:
        """All estimates at once, shape (packet, stream, antenna, subcarrier)."""
        return np.array([*self.estimates()])

    def estimates(self) -> Iterator[Any]:
        """Yield each packet's estimate, (stream, antenna, subcarrier), with zeros for its gaps."""
        packets = CARDS[self.kind].packets(self.path, Damage(), self.chip)
        whole = np.zeros((max(self.streams), self.antennas.max() + 1, len(self.tones)), "c8")
        for packet, checksum in zip(compress(packets, self.kept), self.checksum, strict=False):
            if _checksum(packet) != checksum:
                raise ValueError(f"{self.path.name} has changed while it was being read")
            csi = packet.csi[: whole.shape[0], : whole.shape[1]]
            every = len(packet.tones) == len(self.tones)
            tones = slice(None) if every else np.searchsorted(self.tones, packet.tones)
            whole.fill(0)
            whole[: csi.shape[0], : csi.shape[1], tones] = csi
            yield whole.take(self.antennas, axis=1)

    def counted(self, rows: Any) -> Any:
        """Return one sender's sequence numbers without their wraps, or None if they do not rise.

        A control frame has no number, and is logged as 0. Beacons may have a counter of their own.
        Such packets get a place between their neighbours.
        """
        numbered = np.flatnonzero(self.sequence[rows] > 0)
        if len(numbered) > 1:
            numbered = numbered[_of_one_counter(self.sequence[rows][numbered].astype(int))]
        if len(numbered) < max(LEAST_NUMBERED * len(rows), 2):
            return None
        count = np.unwrap(self.sequence[rows][numbered].astype(int), period=SEQUENCE)
        rises = np.mean(np.diff(count) > 0) > 0.5
        return np.interp(np.arange(len(rows)), numbered, count) if rises else None

    def describe(self) -> str:
        """Return what `nlosync info` prints of the log."""
        carrier, width = self.channel
        channel = f"at {carrier / 1e6:g} MHz" if carrier else "at an unstated carrier"
        lines = [
            f"{CARDS[self.kind].NAME} card: {len(self.time)} packets in {np.ptp(self.time):.4g} s",
            f"antennas: {len(self.antennas)}; streams: {max(self.streams)}; "
            f"subcarriers: {len(self.tones)}, in {width} MHz {channel}",
        ]
        if max(self.streams) > 1:
            lines.append("the streams are mixtures of the sender's antennas, and are left so")
        for sender, mac in enumerate(self.macs):
            rows = np.flatnonzero(self.sender == sender)
            line = f"sender {mac or 'not named in the log'}: {len(rows)} packets"
            step = np.median(np.diff(self.time[rows])) if len(rows) > 1 else 0
            if step > 0:
                count, span = self.counted(rows), np.ptp(self.time[rows])
                if np.diff(self.time[rows]).max() > step * SEQUENCE / 2:
                    count = None  # the numbers may have wrapped unseen
                sent = 1 + (round(span / step) if count is None else np.ptp(count))
                rate, lost = (len(rows) - 1) / span, max(1 - len(rows) / sent, 0)
                line += f", {rate:.4g} a second, {lost:.1%} lost"
                line += " by the gaps in time" if count is None else " by the sequence numbers"
            lines.append(line)
        return "\n".join(lines)


def _of_one_counter(numbers: Any) -> Any:
    """Return which sequence numbers lie near at least half of their neighbours'."""
    reach = 4 * NEIGHBOURS * max(np.median(np.diff(numbers) % SEQUENCE), 1)  # room for losses
    padded, near = np.pad(numbers, NEIGHBOURS, "reflect"), np.zeros(len(numbers), int)
    for k in range(2 * NEIGHBOURS + 1):
        near += (padded[k : k + len(numbers)] - numbers + reach) % SEQUENCE <= 2 * reach
    return near > NEIGHBOURS


def _kind(path: Path) -> str:
    if kind := kind_of(path):
        return kind
    refuse_foreign(path)
    raise ValueError(
        "this is no log of an Intel 5300, Atheros, Nexmon or ESP32 card, or it is empty or "
        "compressed"
    )


def _checksum(packet: Packet) -> int:
    return zlib.crc32(packet.csi.tobytes())


class _Survey:
    """All that is kept of a log's packets: a few bytes of each, and the forms that they come in."""

    def __init__(self) -> None:
        self.stamp, self.sequence, self.checksum = array("d"), array("h"), array("I")
        self.form = array("I")
        self.forms: dict[tuple[Any, ...], int] = defaultdict(lambda: len(self.forms))

    def add(self, packet: Packet) -> None:
        """Note the next packet."""
        heard = packet.csi.any(2)
        form = packet.channel, packet.mac, packet.tones, heard.shape, heard.tobytes()
        self.form.append(self.forms[form])
        self.stamp.append(packet.stamp)
        self.sequence.append(packet.sequence)
        self.checksum.append(_checksum(packet))

    def usable(self) -> tuple[dict[str, Any], dict[str, int]]:
        """Return the fields of a `Log`, and how many packets are left out for each reason."""
        if not self.forms:
            raise ValueError("this log holds no whole packet with a channel estimate")
        channels, macs, tones, shapes, flags = zip(*self.forms, strict=True)
        heard = [np.frombuffer(f, bool).reshape(s) for f, s in zip(flags, shapes, strict=True)]
        form, stamp = np.asarray(self.form), np.asarray(self.stamp)
        counts = np.bincount(form) * [links.any() for links in heard]
        if not counts.any():
            raise ValueError("all channel estimates of this log are zero")
        on = {channel: np.array([own == channel for own in channels]) for channel in channels}
        channel = max(on, key=lambda channel: counts[on[channel]].sum())
        kept = (on[channel] & (counts > 0))[form]
        misdated = np.flatnonzero(kept)[lone_outliers(stamp[kept])]
        kept[misdated] = False

        used = np.unique(form[kept])
        # A packet whose frame was lost is the only sender's, if there is only one.
        named = {macs[index] for index in used} - {""}
        macs = tuple(mac or min(named) for mac in macs) if len(named) == 1 else macs
        senders = sorted({macs[index] for index in used})
        sender, streams = np.zeros(len(macs), np.int32), [0] * len(senders)
        for index in used:
            own = sender[index] = senders.index(macs[index])
            streams[own] = max(streams[own], 1 + int(heard[index].nonzero()[0].max()))
        time = unwrapped(stamp[kept])
        fields = dict(
            kept=kept,
            channel=channel,
            tones=np.unique(np.concatenate([tones[index] for index in used])),
            antennas=np.unique(np.concatenate([heard[index].nonzero()[1] for index in used])),
            macs=senders,
            streams=streams,
            sender=sender[form[kept]],
            time=time - time[0],
            sequence=np.asarray(self.sequence)[kept],
            checksum=np.asarray(self.checksum)[kept],
        )
        elsewhere = int(counts[~on[channel]].sum())
        return fields, {"a wrong time stamp": len(misdated), "another channel or width": elsewhere}


def _warn_of_losses(name: str, damage: Damage, packets: int, left_out: dict[str, int]) -> None:
    lost = damage.lost(packets)
    if lost == 1 and damage.at_end:
        warnings.warn(f"{name} is cut off in its last packet, which is left out", stacklevel=3)
    elif lost:
        warnings.warn(
            f"{name} is cut off or damaged, which costs about {lost} of its {packets + lost} "
            "packets",
            stacklevel=3,
        )
    for reason, count in left_out.items():
        if count:
            message = f"{name} has {reason} in {count} of its {packets} packets"
            warnings.warn(f"{message}; such packets are left out", stacklevel=3)
