"""Turn three public sets of measurements into the files that `ext_measured` reads.

    python scripts/convert_measured.py phantom MERIT/data data/raw
    python scripts/convert_measured.py pins synaptus/datasets/ArraySteelPins.mat data/raw
    python scripts/convert_measured.py techtile csi_EXP005.nc antenna_locations.yml data/raw

docs/formats.md says where the originals are published.
"""

import argparse
from pathlib import Path

import numpy as np
import xarray as xr
import yaml
from scipy.io import loadmat

import nlosync
from nlosync.model.geometry import SPEED_OF_LIGHT
from nlosync.testbed.formats.arrays import validate

ONE_INSTRUMENT = {"tx_radio": 0, "rx_radio": 0, "los": False}


def phantom(folder):
    """Two scans 36° apart, whose difference is free of the skin and of the antennas' coupling."""

    def table(name, kind=float):
        text = Path(folder, f"{name}.csv").read_text(encoding="utf-8-sig").replace("i", "j")
        return np.loadtxt(text.splitlines(), kind, delimiter=",", ndmin=2)

    antennas, frequency = table("antenna_locations"), table("frequencies").ravel()
    tx, rx = table("channel_names", int).T - 1
    csi = np.full((len(antennas), len(antennas), len(frequency)), np.nan, complex)
    csi[tx, rx] = (table("B0_P3_p000", complex) - table("B0_P3_p036", complex)).T
    nodes = {"tx_position": antennas, "rx_position": antennas, **ONE_INSTRUMENT}
    return {"csi": csi, "frequency": frequency, "wave_speed": SPEED_OF_LIGHT / 8**0.5, **nodes}


def pins(path):
    """Each cell holds one transmitter's traces, (time, receiver), sampled at 50 MHz."""
    file = loadmat(path)
    traces = np.stack(list(file["data"].ravel())).astype(float)
    pulse_delay = 0.7e-6  # seconds, as in the Synaptus examples
    time = 1e-6 * file["MWB"].item() - pulse_delay + np.arange(traces.shape[1]) / 50e6
    frequency = np.linspace(2.5e6, 4.5e6, 81)
    csi = traces.mT @ np.exp(-2j * np.pi * np.outer(time, frequency))
    line = 1e-3 * np.c_[np.arange(len(csi)) - (len(csi) - 1) / 2, np.zeros(len(csi))]
    nodes = {"tx_position": line, "rx_position": line, **ONE_INSTRUMENT}
    return {"csi": csi, "frequency": frequency, "wave_speed": 1480.0, **nodes}


def techtile(path, antennas, run="EXP005"):
    """The rover's stops become the transmitters, all on one radio."""
    data = xr.load_dataset(path).sel(experiment_id=run).transpose("cycle_id", "hostname")
    csi = (data.csi_real + 1j * data.csi_imag).where(data.csi_available > 0)
    csi = csi.where(data.position_available > 0).dropna("cycle_id", how="all")
    csi = csi.dropna("hostname", how="all")
    stops = data[["rover_x", "rover_y", "rover_z"]].sel(cycle_id=csi.cycle_id).to_array()
    places = {
        tile["tile"].upper(): [channel[axis] for axis in "xyz"]
        for tile in yaml.safe_load(Path(antennas).read_bytes())["antennes"]
        for channel in tile["channels"]
        if channel["ch"] == 1
    }
    return {
        "csi": csi.values,
        "tx_position": stops.values.T,
        "rx_position": [places[name.upper()] for name in csi.hostname.values],
        "frequency": [920e6],
        "tx_radio": 0,
        "los": True,
    }


if __name__ == "__main__":
    converters = {convert.__name__: convert for convert in (phantom, pins, techtile)}
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("name", choices=converters)
    parser.add_argument("originals", nargs="+")
    parser.add_argument("folder", type=Path, help="where to write NAME.npz")
    args = parser.parse_args()
    measurement = validate(converters[args.name](*args.originals))
    args.folder.mkdir(parents=True, exist_ok=True)
    nlosync.save(measurement, args.folder / f"{args.name}.npz")
