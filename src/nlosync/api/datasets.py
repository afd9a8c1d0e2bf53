"""Between the Datasets that users see and the arrays that the mathematics takes."""

import numpy as np
import xarray as xr

from ..io.variables import SIDES
from ..model.arrays import Real
from ..model.geometry import SPEED_OF_LIGHT, Network
from ..model.observation import Observation, Snapshot

LINKS = "tx", "rx", "frequency"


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
        measurement: a measurement of one snapshot, from `load` or `simulate`.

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


def snapshot_of(measurement: xr.Dataset) -> Snapshot:
    """Return the arrays of a validated measurement that has no time axis."""
    los = measurement.los.values if "los" in measurement else None
    noise = float(measurement.noise_variance) if "noise_variance" in measurement else None
    return Snapshot(network_of(measurement), measurement.csi.values, los, noise)


def by_name(values: xr.DataArray, dims: tuple[str, ...]) -> Real:
    """Return an array with its axes in this order. Those with other names take the free places."""
    strange = [dim for dim in values.dims if dim not in dims]
    free = [dim for dim in dims if dim not in values.dims]
    if len(strange) > len(free):
        raise ValueError(f"{values.name} must have the dimensions {dims}, not {values.dims}")
    places = dict(zip(strange[::-1], free[::-1], strict=False))  # from the last, as NumPy does
    renamed = xr.Variable([places.get(dim, dim) for dim in values.dims], values.values)
    return renamed.set_dims(dims).values
