"""Measurements from Sionna RT's paths. Sionna itself is never imported."""

from typing import Any

import numpy as np
import xarray as xr
from numpy.typing import ArrayLike

from .measurement import validate


def from_sionna(paths: Any, frequency: ArrayLike, carrier: float) -> xr.Dataset:
    """The channel of traced `paths` at absolute frequencies; `carrier` is the scene's, in hertz.

    Every device must have one antenna. `los` is true where a path has no interaction.
    """
    frequency = np.atleast_1d(np.asarray(frequency, float))
    # Sionna takes offsets from the carrier, and by default removes the absolute delays.
    offsets = (frequency - np.asarray(carrier, float).item()).astype(np.float32)
    response = paths.cfr(frequencies=offsets, normalize_delays=False, out_type="numpy")
    if response.shape[1] != 1 or response.shape[3] != 1:
        raise ValueError("trace with one antenna and one polarisation for each device")
    n_rx, n_tx = response.shape[0], response.shape[2]
    direct = np.asarray(paths.valid) & ~np.asarray(paths.interactions).any(0)
    return validate(
        {
            "csi": response[:, 0, :, 0, 0].transpose(1, 0, 2),
            "tx_position": np.asarray(paths.sources).T,
            "rx_position": np.asarray(paths.targets).T,
            "frequency": frequency,
            "los": direct.reshape(n_rx, n_tx, -1).any(-1).T,
        }
    )
