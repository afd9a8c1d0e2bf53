"""The dimensions, the units and the long name of every variable that our Datasets can hold."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import xarray as xr

SIDES = {"tx": "transmitter", "rx": "receiver"}

_OF_A_NODE = {
    "position": ("axis", "m", "position"),
    "radio": ("", "1", "radio"),
    "phase": ("frequency", "rad", "phase error"),
    "phase_std": ("frequency", "rad", "standard deviation of the phase"),
    "timing_offset": ("", "s", "timing offset"),
    "gain": ("", "dB", "mean gain"),
    "response": ("frequency", "dB", "gain"),
    "clock_rate": ("", "1", "relative error in the clock rate"),
}
_OF_A_CLOCK = {
    "phase_drift": ("snapshot {} frequency", "rad", "phase drift"),
    "timing_drift": ("snapshot {}", "s", "timing drift"),
    "carrier_offset": ("{}", "Hz", "carrier frequency offset"),
    "sampling_offset": ("{}", "1", "relative sampling frequency offset"),
}
_CLOCK_OWNERS = {"tx": ("tx", "transmitter"), "rx": ("rx", "receiver"), "packet": ("tx rx", "link")}
VARIABLES = {
    "time": ("time", "s", "time"),
    "snapshot": ("snapshot", "s", "time of the snapshot"),
    "window": ("window", "s", "time at the middle of the window"),
    "frequency": ("frequency", "Hz", "frequency"),
    "doppler": ("doppler", "Hz", "Doppler shift"),
    "axis": ("axis", "", "axis of space"),
    "track": ("track", "", "number of the track"),
    **{axis: (axis, "m", axis) for axis in "xyz"},
    "csi": ("tx rx frequency", "1", "channel estimate"),
    "los": ("tx rx", "1", "whether the link has a direct path"),
    "measured": ("tx rx", "1", "whether the link is measured"),
    "noise_variance": ("", "1", "noise variance of one channel estimate"),
    "wave_speed": ("", "m/s", "speed of the waves"),
    "position": ("scatterer axis", "m", "position of the scatterer"),
    "position_std": ("scatterer axis", "m", "standard deviation of the position"),
    "velocity": ("scatterer axis", "m/s", "velocity"),
    "velocity_std": ("scatterer axis", "m/s", "standard deviation of the velocity"),
    "amplitude": ("scatterer", "m", "complex reflectivity of the scatterer"),
    "reflectivity": ("scatterer frequency", "m", "complex reflectivity at each frequency"),
    "object": ("scatterer", "1", "number of the object that the scatterer belongs to"),
    "object_centre": ("scatterer axis", "m", "centre of the scatterer's object"),
    "object_radius": ("scatterer", "m", "radius of the scatterer's object"),
    "furniture_position": ("furniture axis", "m", "position of the piece of furniture"),
    "wall_normal": ("wall axis", "1", "normal of the wall, away from the radios"),
    "wall_offset": ("wall", "m", "distance of the wall from the origin along its normal"),
    "wall_offset_std": ("wall", "m", "standard deviation of the wall's offset"),
    "wall_reflection": ("wall", "1", "complex reflection of the wall"),
    "wall_extent": ("wall end axis", "m", "opposite corners of the part that reflects"),
    "wall_ambiguous": ("wall", "1", "whether the wall may lie on the other side of the nodes"),
    "stationary_position": ("stationary axis", "m", "position of what moves on the spot"),
    "doppler_power": ("window pair doppler", "dB", "Doppler spectrum over the noise"),
    "doppler_shift": ("track pair", "Hz", "Doppler shift that the track predicts"),
    "pair_position": ("pair end axis", "m", "position of each end of the pair of radios"),
    "detected": ("track", "1", "whether the track's echo was detected"),
    "coherent": ("track", "1", "whether all links agreed in phase"),
    "confirmed": ("track", "1", "whether the track passed its test"),
    "image": ("x y z", "1", "energy that a scatterer would explain, over the noise"),
    "link_phase": ("tx rx frequency", "rad", "phase error of the link"),
    "link_gain": ("tx rx", "dB", "gain of the link"),
    "direct_gain": ("tx rx", "1", "factor on the link's direct path"),
    "antenna_phase_drift": ("snapshot tx rx", "rad", "phase jumps of the link's antennas"),
    "tx_synchronized": ("tx", "1", "whether the transmitter is synchronized"),
    "rx_synchronized": ("rx", "1", "whether the receiver is synchronized"),
    **{
        f"{side}_{name}": (f"{side} {dims}", units, f"{meaning} of the {node}")
        for name, (dims, units, meaning) in _OF_A_NODE.items()
        for side, node in SIDES.items()
    },
    **{
        f"{prefix}_{name}": (dims.format(own), units, f"{meaning} of the {owner}")
        for name, (dims, units, meaning) in _OF_A_CLOCK.items()
        for prefix, (own, owner) in _CLOCK_OWNERS.items()
    },
}


def labelled(arrays: Mapping[str, Any], rows: str = "scatterer") -> dict[str, xr.Variable]:
    """Give arrays the dimensions, units and long names that `VARIABLES` has for their names.

    An array with one more axis begins with `time`, and one with fewer lacks the last. `rows`
    replaces the dimension `scatterer`, as for tracks.
    """
    variables = {}
    for name, values in arrays.items():
        text, units, meaning = (part.replace("scatterer", rows) for part in VARIABLES[name])
        dims = text.split()
        dims = ["time", *dims] if np.ndim(values) > len(dims) else dims[: np.ndim(values)]
        attrs = {"long_name": meaning, "units": units} if units else {"long_name": meaning}
        variables[name] = xr.Variable(dims, values, attrs)
    return variables
