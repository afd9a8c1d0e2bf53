"""Recordings: read in pieces, put on steady clocks, and integrated."""

from collections.abc import Generator, Iterator, Mapping
from contextlib import suppress
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import xarray as xr
from tqdm import tqdm

from ..io.arrays import Arrays, validate
from ..io.atomic import PathLike
from ..io.provenance import stamp
from ..io.reading import arrays_of, opened
from ..io.schema import checked
from ..model.arrays import Complex, Real
from ..radios.drift import CLOCKS, Drift, Follower
from ..radios.oscillators import offsets
from .datasets import SIDES, network_of
from .selection import Selection

PIECE = 128  # snapshots; what does not move for that long is part of the room
MOST_IN_A_PIECE = 2**23  # values

Recording = xr.Dataset | PathLike


def pieces(
    recording: Recording, names: Mapping[str, str] | None = None
) -> Generator[tuple[xr.Dataset, int], None, None]:
    """Each piece of a Dataset or a file, validated, with the number of snapshots in all."""
    if isinstance(recording, xr.Dataset | Mapping):
        whole = validate(recording)
        for rows in _slices(whole.sizes.get("time"), whole.csi.size):
            yield whole.isel(time=rows), whole.sizes["time"]
        return
    with opened(recording, names) as (contents, attrs):
        if isinstance(contents, Arrays):
            count, size = contents.snapshots, np.prod(contents.entry(contents.parts[0]).shape)
            for rows in _slices(count, float(size)):
                yield checked(contents.read(rows), attrs, piece=True), count or 0
            return
        whole = checked(arrays_of(contents), attrs)
    yield from pieces(whole)


def _slices(count: int | None, size: float) -> Iterator[slice]:
    if not count:
        raise ValueError("this is one snapshot; a recording has csi of (time, tx, rx, frequency)")
    length = int(np.clip(MOST_IN_A_PIECE * count / size, 8, PIECE))
    return (slice(start, start + length) for start in range(0, count, length))


@dataclass
class Steadied:
    """Goes through a recording once, and yields each piece's times and channel on steady clocks."""

    recording: Recording
    names: Mapping[str, str] | None = None
    conjugate: bool | None = None
    clocks: str | None = None
    memory: float = np.inf
    progress: bool = False

    def __iter__(self) -> Iterator[tuple[Real, Complex]]:
        if self.clocks not in CLOCKS:
            raise ValueError(f"clocks must be 'radio' or 'packet', not {self.clocks!r}")
        self.times: list[Real] = []
        self.drifts: list[Drift] = []
        self.scale = 0.0
        self.first: Selection | None = None
        """The fullest snapshot of the first piece that holds any, as it was recorded."""
        with tqdm(unit="snapshot", delay=1, leave=False, disable=not self.progress) as bar:
            for piece, bar.total in pieces(self.recording, self.names):
                order = np.argsort(piece.frequency.values)
                if not self.times:
                    self.head = piece.isel(time=0, frequency=order, drop=True).copy(deep=True)
                    self.units = piece.time.units
                    self.follower = Follower(
                        network_of(self.head), CLOCKS[self.clocks], self.memory
                    )
                csi = piece.csi.values
                if self.first is None:
                    self.first = _fullest(
                        piece.assign(csi=piece.csi.conj()) if self.conjugate else piece
                    )
                if self.first is not None and len(self.first.left_out):
                    csi = np.where(np.isin(np.arange(len(order)), self.first.left_out), 0, csi)
                # Single precision is enough, once the scale is out.
                self.scale = self.scale or float(np.fmax.reduce(np.abs(csi.real), None, initial=0))
                csi = np.moveaxis((csi[..., order] / (self.scale or 1)).astype(np.complex64), -1, 1)
                csi = np.nan_to_num(np.ascontiguousarray(csi), copy=False) * np.isfinite(csi)
                steady, drift = self.follower(csi.conj() if self.conjugate else csi)
                self.times.append(piece.time.values)
                self.drifts.append(drift)
                bar.update(len(csi))
                yield piece.time.values, steady

    def room(self) -> xr.Dataset:
        """The mean so far as one snapshot, with the clocks that the first one had."""
        follower, head = self.follower, self.head
        csi = np.where(follower.count > 0, follower.still.astype(complex) * self.scale, np.nan)
        mean = head.assign(csi=head.csi.copy(data=csi.transpose(1, 2, 0)))
        if "noise_variance" in head:
            usual = np.median(follower.count[follower.count > 0])
            mean["noise_variance"] = head.noise_variance.copy(data=head.noise_variance / usual)
        return validate(mean)

    def history(self) -> xr.Dataset:
        """The clocks of every snapshot, under the names of docs/formats.md."""
        follower, time = self.follower, np.concatenate(self.times)
        tx, rx = follower.sides
        # A piece from before the first packet cannot know yet whose the clocks are.
        width = self.drifts[-1].timing.shape[1]
        drifts = [d if d.timing.shape[1] == width else _unknown(d, width) for d in self.drifts]
        phase, timing = (
            np.concatenate([getattr(d, n) for d in drifts]) for n in ("phase", "timing")
        )
        owners: dict[str, Any] = {"tx": (("tx",), tx), "rx": (("rx",), tx.max() + 1 + rx)}
        if follower.packets:
            owners = {"packet": (SIDES, follower.network.pair)}
        rates = np.full((width, 2), np.nan)
        if self.units == "s":
            middle = phase[:, follower.count.sum((1, 2)).argmax() * (not follower.band)]
            clocks = np.stack([middle, timing])
            if not follower.packets:
                # Against the first receiver that is heard about as often as any.
                heard = np.isfinite(timing[:, tx.max() + 1 :]).sum(0)
                clocks -= clocks[..., [tx.max() + 1 + (2 * heard > heard.max()).argmax()]]
            rates[:] = [
                offsets(time, p, t, follower.middle, follower.band)
                for p, t in clocks.transpose(2, 0, 1)
            ]
        variables: dict[str, Any] = {}
        for name, (dims, owner) in owners.items():
            turn = np.moveaxis(phase[..., owner], 1, -1).astype(np.float32)
            if follower.band:
                variables[f"{name}_phase_drift"] = ("snapshot", *dims), turn[..., 0], "rad"
                variables[f"{name}_timing_drift"] = ("snapshot", *dims), timing[:, owner], "s"
            else:
                variables[f"{name}_phase_drift"] = ("snapshot", *dims, "frequency"), turn, "rad"
            variables[f"{name}_carrier_offset"] = dims, rates[owner, 0], "Hz"
            variables[f"{name}_sampling_offset"] = dims, rates[owner, 1], "1"
        if any(d.antennas is not None for d in drifts):
            none = np.zeros(follower.own.shape, np.float32)
            jumps = [[none] * len(d.timing) if d.antennas is None else d.antennas for d in drifts]
            variables["antenna_phase_drift"] = ("snapshot", *SIDES), np.concatenate(jumps), "rad"
        coords = {
            "snapshot": ("snapshot", time, {"units": self.units}),
            "frequency": self.head.frequency,
        }
        attrs = {
            "drift": "packet" if follower.packets else "radio",
            "drift_reference": follower.middle,
        }
        attrs["conjugated"] = int(bool(self.conjugate))
        return xr.Dataset(
            {n: (d, v, {"units": u}) for n, (d, v, u) in variables.items()}, coords, attrs
        )


def _fullest(piece: xr.Dataset) -> Selection | None:
    counts = np.count_nonzero(np.abs(piece.csi.values) > 0, axis=(1, 2, 3))
    with suppress(ValueError):  # nothing was heard
        return Selection.of(piece.isel(time=counts.argmax(), drop=True))
    return None


def _unknown(drift: Drift, width: int) -> Drift:
    shape = *drift.phase.shape[:2], width
    return replace(drift, phase=np.full(shape, np.nan), timing=np.full(shape[::2], np.nan))


def synchronize(
    recording: Recording,
    *,
    clocks: str | None = None,
    names: Mapping[str, str] | None = None,
    progress: bool = False,
) -> xr.Dataset:
    """Each radio's phase and timing over time, and its oscillator's offsets if it has any.

    It needs no region, and no direct paths. `correct` then gives a phase-stable recording.

    Args:
        recording: a Dataset with a time axis, or a file, which is then read in pieces.
        clocks: "radio", or "packet" if each pair of radios has its own phase and delay.
            Decided from the data when absent.
        names: for a file, as in `load`.
        progress: whether to show a progress bar.

    Example:
        >>> import nlosync
        >>> recording, _ = nlosync.simulate(room="arrays", n_scatterers=0, duration=0.2)
        >>> steady = nlosync.correct(recording, nlosync.synchronize(recording)).csi
        >>> bool(steady.var("time").mean() < 0.01 * recording.csi.var("time").mean())
        True
    """
    steadied = Steadied(recording, names, None, clocks, PIECE, progress)
    for _ in steadied:
        pass
    return steadied.history().assign_attrs(
        stamp({"clocks": clocks}, steadied.head.attrs.get("seed"))
    )


def drift_of(history: xr.Dataset, recording: xr.Dataset) -> Real:
    """The link phases that `history` holds for a recording, (time, tx, rx, frequency)."""
    if "snapshot" not in history.coords or not np.isin(recording.time, history.snapshot).all():
        raise ValueError("the result holds no clocks for these snapshots; use the same recording")
    if history.snapshot.units == "1" and history.sizes["snapshot"] != recording.sizes["time"]:
        raise ValueError("snapshots without times can be corrected only all together")
    history = history.sel(snapshot=recording.time.values, frequency=recording.frequency.values)
    offset = 2 * np.pi * (recording.frequency.values - history.drift_reference)

    def phase(name: str) -> Real:
        turn = history[f"{name}_phase_drift"].values.astype(float)
        if f"{name}_timing_drift" in history:
            turn = turn[..., None] + history[f"{name}_timing_drift"].values[..., None] * offset
        return turn

    jumps = phase("antenna")[..., None] if "antenna_phase_drift" in history else 0
    if history.drift == "packet":
        return phase("packet") + jumps
    return phase("tx")[:, :, None] - phase("rx")[:, None] + jumps
