"""The call that finds the clocks of a recording, and the phases that they give its links."""

from collections.abc import Mapping

import numpy as np
import xarray as xr

from ...io.provenance import stamp
from ...model.arrays import Real
from ...model.threads import one_thread
from .pieces import PIECE, Recording
from .steadying import Steadier


@one_thread
def synchronize(
    recording: Recording,
    *,
    clocks: str | None = None,
    names: Mapping[str, str] | None = None,
    progress: bool = False,
) -> xr.Dataset:
    """Find each radio's phase and timing over time, and its oscillator's offsets if it has any.

    It needs no region, and no direct paths. `correct` then gives a phase-stable recording.

    Args:
        recording: a Dataset with a time axis, or a file or `CardLogs`, which are read in pieces.
        clocks: "radio", or "packet" if each pair of radios has its own phase and delay.
            Decided from the data when absent.
        names: a map from our names to those in a file, as in `load`.
        progress: whether to show a progress bar.

    Returns:
        A Dataset with each clock's `phase_drift` in radians and `timing_drift` in seconds for
        each snapshot, its `carrier_offset` in hertz, and its `sampling_offset` as a share. Their
        names begin with `tx_` and `rx_`, or with `packet_`. docs/formats.md describes them.

    Raises:
        ValueError: with the cause, for input that is no recording or cannot be read.

    Example:
        >>> import nlosync
        >>> recording, _ = nlosync.simulate(room="arrays", n_scatterers=0, duration=0.2)
        >>> steady = nlosync.correct(recording, nlosync.synchronize(recording)).csi
        >>> bool(steady.var("time").mean() < 0.01 * recording.csi.var("time").mean())
        True
    """
    steadier = Steadier(recording, names, clocks=clocks, memory=PIECE, progress=progress)
    steadier.finish()
    attrs = stamp({"clocks": clocks}, steadier.head.attrs.get("seed"))
    return steadier.history().assign_attrs(attrs)


def drift_of(history: xr.Dataset, recording: xr.Dataset) -> Real:
    """Return the link phases that `history` holds for a recording, (time, tx, rx, frequency)."""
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
