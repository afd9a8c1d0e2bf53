"""Real measurements, where they are at hand, and their converters on files of the same layout."""

import numpy as np
import pytest
import xarray as xr
from scipy.io import savemat
from scipy.spatial.distance import cdist

import nlosync
from helpers import ROOT, downloaded
from nlosync.api.datasets import observation_of
from nlosync.evaluate.metrics import chamfer, phase_rmse
from nlosync.evaluate.tracks import along_route
from nlosync.testbed.formats.arrays import validate
from scripts import convert_measured as convert


def test_the_tumour_is_the_strongest_scatterer():
    measurement = nlosync.load(downloaded("phantom.npz", "MEASURED"))
    result = nlosync.reconstruct(measurement, (-0.05, 0.05, -0.05, 0.05, 0.01, 0.055))
    assert np.linalg.norm(result.position[0] - [0.015, 0, 0.035]) < 0.01


def test_four_radars_follow_a_real_walker():
    tracks = nlosync.track(downloaded("delft_uwb.npz", "WALKS"), (-1.9, 1.9, -1.9, 1.9))
    triangle = np.array([(1, -1), (1, 1), (-1, 1), (1, -1)])
    error, cover = along_route(tracks.position.values[:, 0], triangle)
    assert tracks.status == "ok" and tracks.sizes["track"] == 1 and error < 0.08 and cover > 0.95


@pytest.mark.slow
def test_the_pins_are_the_two_strongest_objects():
    measurement = nlosync.load(downloaded("pins.npz", "MEASURED"))
    result = nlosync.reconstruct(measurement, (-0.016, 0.016, 0.033, 0.048))
    first = np.unique(result["object"], return_index=True)[1][:2]
    pins = [(-0.0095, 0.0431), (0.0106, 0.0382)]
    assert result.status == "ok" and cdist(pins, result.position[first]).min(1).max() < 1e-3


def test_techtiles_clocks_are_as_good_as_a_plain_fit_and_need_the_right_sign():
    measurement = nlosync.load(downloaded("techtile.npz", "MEASURED"))
    own, other = (measurement.isel(tx=slice(start, None, 2)) for start in (0, 1))

    def plain(half):
        data = observation_of(half.assign(csi=half.csi.conj()))
        return np.angle((data.csi * data.direct.conj()).sum((0, 1)))[None, :, None]

    result = nlosync.reconstruct(own, (0, 8.4, 0, 4), conjugate=True)
    error = phase_rmse(plain(other), result.rx_phase.values[None])
    assert result.sync_status == "ok" and error < 1.1 * phase_rmse(plain(other), plain(own))
    assert "--conjugate" in nlosync.reconstruct(own, (0, 8.4, 0, 4)).sync_status


def test_a_ray_traced_room_with_floor_and_ceiling():
    room, empty = (
        nlosync.load_result(ROOT / "data" / "raytraced" / f"{name}.nc")
        for name in ("room", "room_empty")
    )
    result = nlosync.reconstruct(room, room.roi, background=empty)
    assert result.status == "ok" and chamfer(room.target_position, result.position) < 0.005


def test_converting_the_phantom(tmp_path):
    files = {
        "antenna_locations": "0,0,0.01\n0.05,0,0.01\n0,0.05,0.02",
        "frequencies": "1.5e9\n2e9",
        "channel_names": "1,2\n2,3",
        "B0_P3_p000": "1+2i,3-4i\n5+6i,7e-1+8i",
        "B0_P3_p036": "1+1i,1+1i\n1+1i,1+1i",
    }
    for name, text in files.items():
        (tmp_path / f"{name}.csv").write_text(text)
    csi = validate(convert.phantom(tmp_path)).csi
    np.testing.assert_allclose(csi[1, 2], [2 - 5j, -0.3 + 7j])
    assert csi.notnull().sum() == 4


def test_converting_the_pins_keeps_a_pulses_delay(tmp_path):
    traces, cell = np.zeros((100, 2)), np.empty((1, 2), object)
    traces[50] = 1
    cell[0, 0], cell[0, 1] = traces, 2 * traces
    savemat(tmp_path / "pins.mat", {"data": cell, "MWB": 40.0})
    measurement = validate(convert.pins(tmp_path / "pins.mat"))
    expected = 2 * np.exp(-2j * np.pi * measurement.frequency * 40.3e-6)
    np.testing.assert_allclose(measurement.csi[1, 0], expected)


def test_converting_techtile_drops_stops_with_no_position(tmp_path):
    link, stop = ("experiment_id", "cycle_id", "hostname"), ("experiment_id", "cycle_id")
    values = np.arange(1.0, 7).reshape(1, 3, 2)
    variables = {"csi_real": (link, values), "csi_imag": (link, -values)}
    variables |= {"csi_available": (link, values), "position_available": (stop, [[1, 0, 1]])}
    variables |= {f"rover_{axis}": (stop, [[1.0, 2, 3]]) for axis in "xyz"}
    coords = {"experiment_id": ["EXP005"], "cycle_id": [7, 8, 9], "hostname": ["a05", "B05"]}
    xr.Dataset(variables, coords).to_netcdf(tmp_path / "csi.nc", engine="h5netcdf")
    tiles = [
        f"{{tile: {name}, channels: [{{ch: 0, x: 0, y: 0, z: 0}}, {{ch: 1, x: {x}, y: 1, z: 2}}]}}"
        for name, x in (("B05", 5), ("A05", 4))
    ]
    (tmp_path / "antennas.yml").write_text(f"antennes: [{', '.join(tiles)}]")
    measurement = validate(convert.techtile(tmp_path / "csi.nc", tmp_path / "antennas.yml"))
    np.testing.assert_array_equal(measurement.csi[..., 0].real, [[1, 2], [5, 6]])
    assert list(measurement.tx_position[:, 0]) == [1, 3]
    assert list(measurement.rx_position[:, 0]) == [4, 5]


@pytest.mark.parametrize(
    "name, gigahertz, discs",
    [
        ("FoamDielIntTM.exp", 3, [(-0.005, 0, 0.0155)]),
        ("FoamDielExtTM.txt", 2, [(-0.0555, 0, 0.0155), (0, 0, 0.04)]),
        ("FoamDielExtTM.txt", 4, [(-0.0555, 0, 0.0155), (0, 0, 0.04)]),
        ("twodielTM_8f.txt", 1, [(-0.012, -0.044, 0.015), (-0.003, 0.046, 0.015)]),
        ("twodielTM_8f.txt", 5, [(-0.012, -0.044, 0.015), (-0.003, 0.046, 0.015)]),
    ],
)
def test_real_cylinders_give_no_point_in_empty_air(name, gigahertz, discs):
    measurement, discs = (
        nlosync.load(downloaded(name)).sel(frequency=[gigahertz * 1e9]),
        np.array(discs),
    )
    n_tx, n_rx, _ = measurement.csi.shape
    tx, rx = np.split(np.random.default_rng(0).normal(0, 0.44, n_tx + n_rx), [n_tx])
    turned = measurement.csi * np.exp(-1j * (tx[:, None] - rx))[..., None]
    result = nlosync.reconstruct(measurement.assign(csi=turned), (-0.15, 0.15, -0.15, 0.15))
    inside = cdist(result.position, discs[:, :2]) < discs[:, 2]
    assert result.status == "ok" and inside.any(0).all() and inside.any(1).all()
