"""A recording on its way to steady clocks, one piece after another."""

from collections.abc import Iterator, Mapping
from contextlib import suppress
from dataclasses import replace
from itertools import chain

import numpy as np
import xarray as xr
from tqdm import tqdm

from ...api.datasets import network_of, snapshot_of
from ...io.variables import labelled
from ...model.arrays import Complex, Index, Real
from ...model.threads import one_thread
from ...radios.selection import Selection
from ...radios.start import by_packet
from ..formats.arrays import validate
from .drift import Drift, Follower
from .oscillators import owners_offsets
from .pieces import Recording, pieces


class Steadier:
    """Reads a recording in pieces, takes the clocks' drift out of each, and keeps a record of it.

    Args:
        recording: the recording, of which only the first piece is read at once.
        names: a map from our names to those in a file.
        conjugate: whether the data have the opposite sign convention.
        clocks: "radio", "packet", or None to let the data decide.
        memory: the most snapshots by which the room of earlier pieces counts against a new piece.
        progress: whether to show a progress bar.

    Attributes:
        head: the first snapshot, with its frequencies rising.
        units: the units of the times, which are "1" if the snapshots are only counted.
        follower: what follows the clocks, and holds the still room.
        first: the fullest snapshot of the first piece that holds any, before any steadying.
    """

    def __init__(
        self,
        recording: Recording,
        names: Mapping[str, str] | None = None,
        conjugate: bool | None = None,
        clocks: str | None = None,
        memory: float = np.inf,
        progress: bool = False,
    ):
        reading = _shown(recording, names, progress)
        piece = next(reading)
        # Unlike the list itself, its iterator lets go of the first piece once that has been used.
        self._pieces = chain(iter([piece]), reading)
        self._rising, self._conjugate = np.argsort(piece.frequency.values), conjugate
        self.head = piece.isel(time=0, frequency=self._rising, drop=True).copy(deep=True)
        self.units: str = piece.time.units
        self.follower = Follower(network_of(self.head), by_packet(clocks), memory)
        self.first: Selection | None = None
        self._times: list[Real] = []
        self._drifts: list[Drift] = []

    def __iter__(self) -> Iterator[tuple[Real, Complex]]:
        """Yield the times of each further piece, and its channel on steady clocks."""
        for piece in self._pieces:
            yield piece.time.values, self._add(piece)

    @one_thread
    def finish(self) -> None:
        """Go through the rest of the recording."""
        for piece in self._pieces:
            self._add(piece)

    def _add(self, piece: xr.Dataset) -> Complex:
        """Return the next piece's channel on steady clocks, shape (snapshot, frequency, tx, rx)."""
        if self.first is None:
            self.first = _fullest(piece, self._conjugate)
        csi = piece.csi.values
        if self.first is not None and len(self.first.left_out):
            csi = np.where(np.isin(np.arange(csi.shape[-1]), self.first.left_out), 0, csi)
        csi = self.follower.scaled(csi[..., self._rising])
        steady, drift = self.follower(csi.conj() if self._conjugate else csi)
        self._times.append(piece.time.values)
        self._drifts.append(drift)
        return steady

    def mean(self) -> xr.Dataset:
        """Return the mean so far as one snapshot, on the clocks of the `first`."""
        head, count = self.head, self.follower.count
        mean = head.assign(csi=head.csi.copy(data=self.follower.mean()))
        if "noise_variance" in head:
            averaged = head.noise_variance / np.median(count[count > 0])
            mean["noise_variance"] = head.noise_variance.copy(data=averaged)
        return validate(mean)

    def history(self) -> xr.Dataset:
        """Return the clocks of every snapshot so far, under the names of docs/formats.md."""
        follower, time, drift = self.follower, np.concatenate(self._times), self._whole_drift()
        rates = np.full((drift.timing.shape[1], 2), np.nan)
        if self.units == "s":
            rates = owners_offsets(time, drift, follower)
        arrays = {}
        for name, owner in self._owners().items():
            phase = np.moveaxis(drift.phase[..., owner], 1, -1).astype(np.float32)
            arrays[f"{name}_phase_drift"] = phase[..., 0] if follower.band else phase
            if follower.band:
                arrays[f"{name}_timing_drift"] = drift.timing[:, owner]
            arrays[f"{name}_carrier_offset"] = rates[owner, 0]
            arrays[f"{name}_sampling_offset"] = rates[owner, 1]
        if drift.antennas.size:
            arrays["antenna_phase_drift"] = drift.antennas
        coords = labelled({"snapshot": time, "frequency": self.head.frequency.values})
        coords["snapshot"].attrs["units"] = self.units
        attrs = {
            "drift": "packet" if follower.packets else "radio",
            "drift_reference": follower.middle,
            "conjugated": int(bool(self._conjugate)),
        }
        return xr.Dataset(labelled(arrays), coords, attrs)

    def _owners(self) -> dict[str, Index]:
        """Return the column of a `Drift` that holds each antenna's clock, or each link's."""
        if self.follower.packets:
            return {"packet": self.follower.network.pair}
        tx, rx = self.follower.sides
        return {"tx": tx, "rx": tx.max() + 1 + rx}

    def _whole_drift(self) -> Drift:
        """Return the drifts of all pieces as one."""
        # A piece from before the first packet cannot know yet whose the clocks are.
        width = self._drifts[-1].timing.shape[1]
        drifts = [d if d.timing.shape[1] == width else _unknown(d, width) for d in self._drifts]
        return Drift(*map(np.concatenate, zip(*drifts, strict=True)))


def _shown(
    recording: Recording, names: Mapping[str, str] | None, progress: bool
) -> Iterator[xr.Dataset]:
    """Yield the pieces of a recording, under a progress bar if that is wanted."""
    with tqdm(unit="snapshot", delay=1, leave=False, disable=not progress) as bar:
        for piece, total in pieces(recording, names):
            bar.total = total
            yield piece
            bar.update(piece.sizes["time"])


def _fullest(piece: xr.Dataset, conjugate: bool | None) -> Selection | None:
    """Return the snapshot of a piece with the most values, or None if nothing was heard."""
    counts = np.count_nonzero(np.abs(piece.csi.values) > 0, axis=(1, 2, 3))
    snapshot = snapshot_of(piece.isel(time=counts.argmax(), drop=True))
    # A copy, because a view would keep the whole piece in memory.
    csi = snapshot.csi.conj() if conjugate else snapshot.csi.copy()
    with suppress(ValueError):
        return Selection.of(replace(snapshot, csi=csi))
    return None


def _unknown(drift: Drift, width: int) -> Drift:
    """Return a drift for the same snapshots, with NaN for each of `width` clocks."""
    shape = *drift.phase.shape[:2], width
    return drift._replace(phase=np.full(shape, np.nan), timing=np.full(shape[::2], np.nan))
