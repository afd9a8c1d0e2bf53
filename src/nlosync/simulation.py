"""Simulated measurements and their truth, as Datasets."""

from dataclasses import asdict
from typing import Any

import numpy as np
import xarray as xr
from numpy.typing import ArrayLike

from .io.measurement import validate
from .io.provenance import stamp
from .model.clocks import link_phase, wrap
from .model.scenes import Scenario, draw_scene


def simulate(
    *,
    seed: int = 0,
    position: ArrayLike | None = None,
    amplitude: ArrayLike = 1.0,
    **scenario: Any,
) -> tuple[xr.Dataset, xr.Dataset]:
    """A measurement and its truth. With no arguments, the standard scene.

    Keywords are the fields of `Scenario`. `position`, (scatterer, axis) in metres, and
    `amplitude` replace the random scatterers. The truth's `roi` attribute is the region.
    """
    setting = Scenario(**scenario)
    given = None
    if position is not None:
        points = np.asarray(position, float).reshape(-1, len(setting.roi) // 2)
        given = points, np.asarray(amplitude, complex) * np.ones(len(points))
    scene = draw_scene(setting, seed, given)
    network, n = scene.network, setting.n_tx
    attrs = stamp(asdict(setting), seed) | {"roi": list(setting.roi)}
    arrays = {
        "csi": scene.csi.transpose(1, 2, 0),
        "tx_position": scene.surveyed.tx,
        "rx_position": scene.surveyed.rx,
        "frequency": network.frequency,
        "los": scene.los,
    }
    measurement = validate(arrays, attrs)
    phase = wrap(scene.clocks.at(network.frequency))
    truth = {
        "position": (("scatterer", "axis"), scene.position, {"units": "m"}),
        "amplitude": ("scatterer", scene.amplitude, {"units": "m"}),
        "link_phase": (
            measurement.csi.dims,
            link_phase(phase, n).transpose(1, 2, 0),
            {"units": "rad"},
        ),
        "noise_variance": ((), scene.noise_variance, {"units": "1"}),
        "los": measurement.los.variable,
    }
    for side, nodes in (("tx", slice(n)), ("rx", slice(n, None))):
        truth |= {
            f"{side}_position": ((side, "axis"), network.nodes[nodes], {"units": "m"}),
            f"{side}_phase": ((side, "frequency"), phase.T[nodes], {"units": "rad"}),
            f"{side}_timing_offset": (side, scene.clocks.timing[nodes], {"units": "s"}),
            f"{side}_gain": (side, scene.gain_db[nodes], {"units": "dB"}),
        }
    return measurement, xr.Dataset(truth, measurement.coords, attrs)
