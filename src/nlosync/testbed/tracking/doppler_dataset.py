"""The Doppler spectra that a tracker has kept, as variables of its result."""

import numpy as np
import xarray as xr
from scipy.interpolate import make_interp_spline

from ...io.variables import labelled
from ...model.arrays import TINY, Real
from ...model.geometry import SITE
from .pairs import Pairs
from .tracker import Tracker


def doppler_of(tracker: Tracker, tracks: xr.Dataset) -> xr.Dataset:
    """Return each pair's spectrum in decibels over its noise, and the shifts of the tracks.

    A pair has NaN until it is first heard. A path that grows has a negative shift. The Dataset is
    empty if the tracker has kept no spectra.
    """
    blocks = tracker.spectra
    if not blocks:
        return xr.Dataset()
    pairs, rates = blocks[-1][1].pairs, blocks[-1][1].rates
    power = []
    for _, spectra in blocks:
        on_rates = make_interp_spline(spectra.rates, spectra.power, k=1, axis=2)(rates, 0, False)
        apart = np.linalg.norm(_ends(pairs)[:, None] - _ends(spectra.pairs), axis=3).max(2)
        heard = apart.min(1)[:, None] < SITE
        power.append(np.where(heard, on_rates[:, apart.argmin(1)], np.nan))

    places, velocity = tracks.position.values, tracks.velocity.values[..., None, :2]
    slope = pairs.slope(places.reshape(-1, places.shape[2]))
    growth = np.vecdot(slope.reshape(*places.shape[:2], len(pairs.tx), 2), velocity)
    wavelength = tracker.network.mean_wavelength
    arrays = {
        "doppler_power": 10 * np.log10(np.concatenate(power)[..., ::-1] + TINY).astype(np.float32),
        "doppler_shift": -growth / wavelength,
        "pair_position": _ends(pairs),
    }
    windows = np.concatenate([time for time, _ in blocks])
    coords = {"window": windows, "doppler": -rates[::-1] / wavelength}
    return xr.Dataset(labelled(arrays), labelled(coords))


def _ends(pairs: Pairs) -> Real:
    return np.stack([pairs.tx, pairs.rx], axis=1)
