"""Between the Datasets that users see and the arrays that the mathematics takes."""

import numpy as np
import xarray as xr

from ..model.geometry import SPEED_OF_LIGHT, Network
from ..model.observation import Observation

SIDES = ("tx", "rx")


def network_of(dataset: xr.Dataset) -> Network:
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
    """The whole measurement as arrays, unscaled, for working with the algorithms directly."""
    csi = measurement.csi.values.transpose(2, 0, 1)
    seen = np.isfinite(csi)
    los = measurement.los.values if "los" in measurement else np.zeros(csi.shape[1:], bool)
    return Observation(network_of(measurement), np.where(seen, csi, 0), seen, los)
