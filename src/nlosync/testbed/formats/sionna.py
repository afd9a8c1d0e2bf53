"""Measurements from Sionna RT's paths. Sionna itself is never imported."""

from __future__ import annotations  # `help` then shows ArrayLike, and not all that it stands for

from typing import Any

import numpy as np
import xarray as xr
from numpy.typing import ArrayLike

from ...model.geometry import SAME_FREQUENCY, SPEED_OF_LIGHT
from .arrays import validate


def from_sionna(
    paths: Any,
    frequency: ArrayLike,
    carrier: float,
    *,
    scene: Any = None,
    sampling_frequency: float | None = None,
    num_time_steps: int = 1,
) -> xr.Dataset:
    """Make a measurement from the paths that Sionna RT has traced.

    Args:
        paths: what Sionna's `PathSolver` returned.
        frequency: the absolute frequencies in hertz, shape (frequency,).
        carrier: the scene's frequency in hertz.
        scene: the scene itself. Synthetic arrays need it, as their paths do not say where the
            antennas are.
        sampling_frequency: the snapshots a second of a recording, as in `Paths.cfr`.
        num_time_steps: the number of snapshots.

    Returns:
        A Dataset like that of `load`. The antennas of a device share a radio label, and `los` is
        true where a path has no interaction.

    Raises:
        ValueError: if the carrier is not the traced one, an antenna has two polarisations, or a
            needed argument is missing.
    """
    frequency = np.atleast_1d(np.asarray(frequency, float))
    carrier = np.asarray(carrier, float).item()
    traced = np.asarray(getattr(paths, "_frequency", carrier), float).item()
    if not np.isclose(carrier, traced, rtol=SAME_FREQUENCY, atol=0):
        raise ValueError(f"carrier is {carrier:g} Hz, but the paths were traced at {traced:g} Hz")
    if num_time_steps > 1 and not sampling_frequency:
        raise ValueError("a recording needs its sampling_frequency, in snapshots a second")
    steps = dict(sampling_frequency=sampling_frequency, num_time_steps=num_time_steps)
    # Sionna takes offsets from the carrier, and by default removes the absolute delays.
    response = paths.cfr(
        frequencies=(frequency - traced).astype(np.float32),
        normalize_delays=False,
        out_type="numpy",
        **steps if sampling_frequency else {},
    )
    n_rx, rx_size, n_tx, tx_size, count, _ = response.shape
    # It also keeps the carrier's wavelength in every amplitude, where each subcarrier has its own.
    csi = response.reshape(n_rx * rx_size, n_tx * tx_size, count, -1) * (traced / frequency)
    direct = (np.asarray(paths.valid) & ~np.asarray(paths.interactions).any(0)).any(-1)
    direct = direct[:, None, :, None] if direct.ndim == 2 else direct
    arrays = {
        "csi": csi.transpose(2, 1, 0, 3) if sampling_frequency else csi[:, :, 0].swapaxes(0, 1),
        "tx_position": _antennas(paths, scene, "tx", n_tx, tx_size, traced),
        "rx_position": _antennas(paths, scene, "rx", n_rx, rx_size, traced),
        "frequency": frequency,
        "los": np.broadcast_to(direct, response.shape[:4]).reshape(csi.shape[:2]).T,
    }
    if sampling_frequency:
        arrays["time"] = np.arange(count) / sampling_frequency
    if tx_size * rx_size > 1:
        arrays["tx_radio"] = np.arange(n_tx).repeat(tx_size)
        arrays["rx_radio"] = n_tx + np.arange(n_rx).repeat(rx_size)
    return validate(arrays)


def _antennas(paths: Any, scene: Any, side: str, devices: int, size: int, carrier: float) -> Any:
    places = np.asarray(paths.sources if side == "tx" else paths.targets).T
    if len(places) == devices * size:
        return places
    array = getattr(paths, f"{side}_array")
    if array.array_size != size:
        raise ValueError("trace with one polarisation for each antenna")
    if scene is None:
        raise ValueError("for synthetic arrays pass scene=, or trace with synthetic_array=False")
    radios = (scene.transmitters if side == "tx" else scene.receivers).values()
    # The scene may have been given another frequency since it was traced.
    wavelength = SPEED_OF_LIGHT / carrier
    offsets = [np.asarray(array.rotate(wavelength, r.orientation)).T for r in radios]
    return (places[:, None] + offsets).reshape(-1, 3)
