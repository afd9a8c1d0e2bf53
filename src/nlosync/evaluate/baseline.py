"""Plain delay-and-sum, helped by everything that the joint method found out about the radios."""

from dataclasses import replace

import numpy as np
import xarray as xr

from ..api.datasets import network_of, observation_of
from ..io.variables import labelled
from ..joint.fit.capture import Capture
from ..joint.search.detector import FINEST_PIXEL, Detector
from ..model.geometry import Region
from ..model.observation import fit_scale
from ..model.scenes import NEPERS_PER_DB
from ..model.threads import one_thread

PEAKS_APART = 2  # the least distance between two peaks, in wavelengths


@one_thread
def delay_and_sum(
    measurement: xr.Dataset, result: xr.Dataset, background: xr.Dataset | None = None
) -> xr.Dataset:
    """Find the highest peaks of the matched filter, with the joint method's calibration.

    Peaks are sought to a sixteenth of a wavelength, and must lie two wavelengths apart.

    Args:
        measurement: a measurement of one snapshot.
        result: the result of `reconstruct` for that measurement. Its clocks, responses, gains and
            corrected positions of the radios are taken over.
        background: a capture of the empty room, which is aligned and subtracted. Without one, the
            calibrated direct paths are.

    Returns:
        A Dataset with a `position` in metres for each object in `result`, and with its
        `link_phase`.
    """
    region = Region.from_roi(result.roi, result.attrs.get("height"))
    data = observation_of(measurement)
    if background is not None:
        still = observation_of(background).csi
        data = Capture(data, region, still, packets=result.clocks == "packet").observation
    gain_db = (
        result.get("tx_response", 0) + result.get("rx_response", 0) + result.get("link_gain", 0)
    )
    gain_db = xr.where(np.isfinite(gain_db), gain_db, np.inf)  # a node that was left out adds 0
    undo = np.exp(1j * result.link_phase - NEPERS_PER_DB * gain_db).values.transpose(2, 0, 1)
    surveyed = network_of(result)
    network = replace(data.network, tx=surveyed.tx, rx=surveyed.rx, labels=0 * surveyed.radio)
    data = replace(data, network=network, csi=np.where(data.seen, data.csi * undo, 0))
    direct = data.direct * np.asarray(result.get("direct_gain", 1))
    data = replace(data, csi=data.csi - fit_scale(direct, data.csi) * direct, los=data.los & False)

    fit = Capture(data, region).start({})
    peaks, _ = Detector(region, FINEST_PIXEL * network.wavelength).peaks(fit, fit.linear.data)
    chosen = peaks[:0]
    while len(peaks) and len(chosen) < len(np.unique(result["object"])):
        chosen = np.r_[chosen, peaks[:1]]
        peaks = peaks[np.linalg.norm(peaks - peaks[0], axis=1) > PEAKS_APART * network.wavelength]
    return xr.Dataset({**labelled({"position": chosen}), "link_phase": result.link_phase})
