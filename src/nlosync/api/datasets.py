"""Between the Datasets that users see and the arrays that the mathematics takes."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import xarray as xr

from ..model.geometry import SPEED_OF_LIGHT, Network
from ..model.observation import Observation

SIDES = ("tx", "rx")

_OF_A_NODE = {
    "position": ("axis", "m"),
    "phase": ("frequency", "rad"),
    "phase_std": ("frequency", "rad"),
    "timing_offset": ("", "s"),
    "synchronized": ("", "1"),
    "gain": ("", "dB"),
    "response": ("frequency", "dB"),
    "clock_rate": ("", "1"),
}
_OF_A_CLOCK = {
    "phase_drift": ("snapshot {} frequency", "rad"),
    "timing_drift": ("snapshot {}", "s"),
    "carrier_offset": ("{}", "Hz"),
    "sampling_offset": ("{}", "1"),
}
_CLOCK_OWNERS = {"tx": "tx", "rx": "rx", "packet": "tx rx"}
VARIABLES = {
    "position": ("scatterer axis", "m"),
    "position_std": ("scatterer axis", "m"),
    "velocity": ("scatterer axis", "m/s"),
    "velocity_std": ("scatterer axis", "m/s"),
    "amplitude": ("scatterer", "m"),
    "reflectivity": ("scatterer frequency", "m"),
    "object": ("scatterer", "1"),
    "object_centre": ("scatterer axis", "m"),
    "object_radius": ("scatterer", "m"),
    "furniture_position": ("furniture axis", "m"),
    "stationary_position": ("stationary axis", "m"),
    "doppler_power": ("window pair doppler", "dB"),
    "doppler_shift": ("track pair", "Hz"),
    "pair_position": ("pair end axis", "m"),
    "detected": ("track", "1"),
    "coherent": ("track", "1"),
    "confirmed": ("track", "1"),
    "image": ("x y z", "1"),
    "noise_variance": ("", "1"),
    "los": ("tx rx", "1"),
    "link_phase": ("tx rx frequency", "rad"),
    "link_gain": ("tx rx", "dB"),
    "direct_gain": ("tx rx", "1"),
    "antenna_phase_drift": ("snapshot tx rx", "rad"),
    **{
        f"{side}_{name}": (f"{side} {dims}", units)
        for name, (dims, units) in _OF_A_NODE.items()
        for side in SIDES
    },
    **{
        f"{owner}_{name}": (dims.format(own), units)
        for name, (dims, units) in _OF_A_CLOCK.items()
        for owner, own in _CLOCK_OWNERS.items()
    },
}
"""The dimensions and the units of every variable that a result or a truth can hold."""


def labelled(arrays: Mapping[str, Any], rows: str = "scatterer") -> dict[str, xr.Variable]:
    """Give arrays the dimensions and units that `VARIABLES` has for their names.

    An array with one more axis begins with `time`, and one with fewer lacks the last. `rows`
    replaces the dimension `scatterer`, as for tracks.
    """
    variables = {}
    for name, values in arrays.items():
        text, units = VARIABLES[name]
        dims = text.replace("scatterer", rows).split()
        dims = ["time", *dims] if np.ndim(values) > len(dims) else dims[: np.ndim(values)]
        variables[name] = xr.Variable(dims, values, {"units": units})
    return variables


def network_of(dataset: xr.Dataset) -> Network:
    """Return the nodes and frequencies of a Dataset.

    Args:
        dataset: a measurement, a truth or a result. It needs `tx_position`, `rx_position` and
            `frequency`, and may have `tx_radio`, `rx_radio` and `wave_speed`.

    Returns:
        The network, with its frequencies in the Dataset's order.
    """
    tx, rx, frequency = (dataset[n].values for n in ("tx_position", "rx_position", "frequency"))
    given = {side: dataset[f"{side}_radio"].values for side in SIDES if f"{side}_radio" in dataset}
    # The antennas of a side without labels get labels that nothing else has.
    free = max((labels.max() for labels in given.values()), default=0) + 1
    labels = np.r_[
        given.get("tx", free + np.arange(len(tx))),
        given.get("rx", free + len(tx) + np.arange(len(rx))),
    ]
    return Network(tx, rx, frequency, float(dataset.get("wave_speed", SPEED_OF_LIGHT)), labels)


def observation_of(measurement: xr.Dataset) -> Observation:
    """Return a whole measurement as arrays, for working with the algorithms directly.

    Args:
        measurement: one snapshot, from `load` or `simulate`.

    Returns:
        The observation, on the measurement's own scale. Its channel has the shape
        (frequency, tx, rx), with zeros for gaps. Without `los`, no link has a direct path.

    Example:
        >>> import nlosync
        >>> from nlosync.api.datasets import observation_of
        >>> observation_of(nlosync.simulate(n_tx=3, n_rx=4)[0]).csi.shape
        (2, 3, 4)
    """
    csi = measurement.csi.values.transpose(2, 0, 1)
    seen = np.isfinite(csi)
    los = measurement.los.values if "los" in measurement else np.zeros(csi.shape[1:], bool)
    return Observation(network_of(measurement), np.where(seen, csi, 0), seen, los)
