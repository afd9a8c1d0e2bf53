"""What a format's specification allows, and time stamps as clocks give them."""

import shlex

import h5py
import netCDF4
import numpy as np
import pandas as pd
import pytest
import xarray as xr

import nlosync
from helpers import gaussian
from nlosync.testbed.cli import main
from nlosync.testbed.formats.entry import spilling
from nlosync.testbed.recordings.pieces import pieces

SCENE = dict(room="arrays", n_tx=2, n_rx=2, antennas=2, n_subcarriers=16, lost_share=0)
RECORDING = nlosync.simulate(duration=0.05, **SCENE)[0].drop_attrs()
ARRAYS = {name: RECORDING[name].values for name in RECORDING.variables if name != "axis"}
REST = {name: values for name, values in ARRAYS.items() if name != "csi"}
TIME = ARRAYS["time"]


def npz(folder, **changes):
    np.savez(folder / "a.npz", **{k: v for k, v in (ARRAYS | changes).items() if v is not None})
    return folder / "a.npz"


def test_a_counter_that_wraps_is_unwrapped(tmp_path):
    stamps = (np.rint(1e6 * TIME) + 2**32 - 25_000) % 2**32
    read = nlosync.load(npz(tmp_path, time=None, time_us=stamps.astype("u4")))
    np.testing.assert_allclose(read.time - read.time[0], TIME, atol=1e-9)


def test_a_repeated_stamp_is_spread_and_a_falling_one_is_named(tmp_path):
    with pytest.warns(UserWarning, match="snapshot 3"):
        read = nlosync.load(npz(tmp_path, time=TIME[[0, 1, 2, 2, 4, 5]]))
    np.testing.assert_allclose(read.time, TIME)
    with pytest.raises(ValueError, match="at snapshot 3"):
        nlosync.load(npz(tmp_path, time=TIME[[0, 1, 3, 2, 4, 5]]))


@pytest.mark.parametrize("names", [None, {"time_ms": "time"}])
def test_microseconds_without_a_name_are_recognized(tmp_path, names):
    with pytest.raises(ValueError, match="time_us"):
        nlosync.track(npz(tmp_path, time=1e6 * TIME), (-1, 1, -1, 1), names=names)


@pytest.mark.parametrize("unit, seconds", [("mins", 60), ("hr", 3600), ("msec", 1e-3)])
def test_cf_units_of_time(tmp_path, unit, seconds):
    time = "time", TIME / seconds, {"units": f"{unit} since 2020-01-01"}
    nlosync.save(RECORDING.assign_coords(time=time), tmp_path / "a.nc")
    np.testing.assert_allclose(np.diff(nlosync.load(tmp_path / "a.nc").time), 0.01, rtol=1e-4)


@pytest.mark.parametrize("suffix", [".nc", ".npz", ".mat", ".csv"])
def test_dates_that_were_saved_load_again(tmp_path, suffix):
    dates = np.datetime64("2026-01-01") + np.rint(1e3 * TIME).astype("m8[ms]")
    nlosync.save(RECORDING.assign_coords(time=dates), path := tmp_path / f"a{suffix}")
    np.testing.assert_allclose(np.diff(nlosync.load(path).time), 0.01, rtol=1e-4)


@pytest.fixture
def table(tmp_path):
    nlosync.save(RECORDING, tmp_path / "a.csv")
    return pd.read_csv(tmp_path / "a.csv")


def test_packets_that_each_sender_counts_for_itself(tmp_path, table):
    table.assign(packet=np.rint(100 * table.time) + 3 * table.tx).to_csv(tmp_path / "a.csv")
    np.testing.assert_allclose(nlosync.load(tmp_path / "a.csv").csi, RECORDING.csi)


def test_a_spreadsheet_error_is_no_comment(tmp_path, table):
    table = table[["tx_x", *table.columns.drop("tx_x")]].astype({"tx_x": object})
    table.loc[4, "tx_x"] = "#N/A"
    table.to_csv(tmp_path / "a.csv", index=False)
    with pytest.raises(ValueError, match="line 6"):
        nlosync.load(tmp_path / "a.csv")


@pytest.mark.parametrize(
    "kind, attrs, first",
    [("u2", {}, None), ("i2", {"valid_range": [0, 300]}, 999), ("i1", {"_Unsigned": "true"}, -56)],
)
def test_netcdf_codings_are_read_as_netcdf4_reads_them(tmp_path, kind, attrs, first):
    RECORDING.drop_vars("csi").to_netcdf(path := tmp_path / "a.nc", engine="netcdf4")
    with netCDF4.Dataset(path, "a") as file:
        for name in ("csi_real", "csi_imag"):
            part = file.createVariable(name, kind, RECORDING.csi.dims)
            part[:, 1] = 100
            if first:
                part[:, 0] = first
            part.setncatts(attrs)
    with netCDF4.Dataset(path) as file:
        expected = file["csi_real"][:].astype(float).filled(np.nan)
    assert not (expected[:, 0] <= 100).any()
    np.testing.assert_array_equal(nlosync.load(path).csi.real, expected)


def test_hdf5_fill_values_and_broken_links(tmp_path):
    with h5py.File(path := tmp_path / "a.h5", "w") as file:
        file.update(REST)
        for name, part in (("real", np.real), ("imag", np.imag)):
            stored = file.create_dataset(f"csi_{name}", ARRAYS["csi"].shape, "f8", fillvalue=-9)
            stored[:, 1] = part(ARRAYS["csi"][:, 1])
    np.testing.assert_array_equal(nlosync.load(path).csi, RECORDING.csi.where(RECORDING.tx == 1))
    with h5py.File(path, "a") as file:
        file["wave_speed"] = h5py.ExternalLink("gone.h5", "/c")
    with pytest.raises(ValueError, match="wave_speed.* link .*gone.h5"):
        nlosync.load(path)


def test_a_suggested_flag_is_one_word_to_a_shell(tmp_path):
    with pytest.raises(ValueError) as refusal:
        nlosync.load(npz(tmp_path, csi=None, **{"H (raw); ls": ARRAYS["csi"]}))
    assert f"--name {shlex.quote('csi=H (raw); ls')}" in str(refusal.value)


S = 0.1 * gaussian(np.random.default_rng(0), 2, 2)
V2 = "[Version] 2.0\n# GHz S RI R 50\n[Number of Ports] 2\n[Two-Port Data Order] 21_12\n"


def sweep(frequencies=(1, 2), matrix=S, polar=False):
    parts = (abs(matrix), np.angle(matrix, deg=True)) if polar else (matrix.real, matrix.imag)
    numbers = " ".join(map(str, np.stack([part.T for part in parts], -1).ravel()))
    return "".join(f"{frequency} {numbers}\n" for frequency in frequencies)


TOUCHSTONE = {
    "admittances.s2p": "# GHz Y RI R 50\n"
    + sweep(matrix=(np.eye(2) - S) @ np.linalg.inv(np.eye(2) + S)),
    "falling.s2p": "# GHz S RI R 50\n" + sweep((2, 1)),
    "from zero, with a shared point.s2p": "# GHz S RI R 50\n" + sweep((0, 1, 1, 2)),
    "commas.s2p": "# GHz S RI R 50\n" + sweep().replace(".", ","),
    "another order.s2p": "# R 50 RI S MHz\n" + sweep((1000, 2000)),
    "defaults.s2p": "#\n" + sweep(polar=True),
    "noise.s2p": "# GHz S RI R 50\n" + sweep() + "1 0.7 0.6 69 0.4\n",
    "information.ts": f"{V2}[Number of Frequencies] 2\n[Begin Information]\nmine\n"
    f"[End Information]\n[Network Data]\n{sweep()}[End]\n",
}


def touchstone(folder, name, text):
    (folder / "ports.csv").write_text("port,x,y\n1,0,0\n2,1,0\n")
    (folder / name).write_text(text)
    return nlosync.load(folder / name, nodes=folder / "ports.csv")


@pytest.mark.parametrize("name", TOUCHSTONE)
def test_touchstone(tmp_path, name):
    read = touchstone(tmp_path, name, TOUCHSTONE[name])
    assert read.frequency.values.tolist() == [1e9, 2e9]
    np.testing.assert_allclose(read.csi.values[[0, 1], [1, 0]].T, [[S[1, 0], S[0, 1]]] * 2)


def test_a_touchstone_triangle_is_filled_and_a_short_file_is_refused(tmp_path):
    text = (
        V2 + "[Number of Frequencies] 1\n[Matrix Format] Lower\n[Network Data]\n1 1 0 .2 .3 1 0\n"
    )
    assert (touchstone(tmp_path, "a.ts", text).csi.values[[0, 1], [1, 0]] == 0.2 + 0.3j).all()
    with pytest.raises(ValueError, match="cut off"):
        touchstone(tmp_path, "a.ts", text.replace("Frequencies] 1", "Frequencies] 201"))


def test_blocks_along_the_whole_time_axis_are_read_once():
    values, sizes = np.arange(6000.0).reshape(1000, 6), []

    def read(index):
        sizes.append(values[:, index[1]].size)
        return values[index]

    quick = spilling(read, values.shape, values.dtype, (1000, 1))
    parts = [quick((slice(at, at + 50), slice(None))) for at in range(0, 1000, 50)]
    np.testing.assert_array_equal(np.concatenate(parts), values)
    assert sum(sizes) <= 2 * values.size


@pytest.mark.parametrize("suffix", [".nc", ".npz"])
def test_a_corrected_recording_is_written_in_pieces(tmp_path, suffix):
    recording = nlosync.simulate(duration=4, n_scatterers=0, **SCENE)[0]
    arrays = {name: recording[name].values for name in ARRAYS}
    source = npz(tmp_path, **arrays | {"csi": np.asfortranarray(arrays["csi"])})
    assert main(["synchronize", str(source), "--corrected", str(tmp_path / f"b{suffix}")]) == 0
    assert len([*pieces(source, None)]) > 2
    expected = nlosync.correct(recording, nlosync.synchronize(recording))
    xr.testing.assert_allclose(nlosync.load(tmp_path / f"b{suffix}").csi, expected.csi, atol=1e-6)
