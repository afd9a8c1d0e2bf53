"""Files as people save them. Each test writes its own, and knows the measurement that it holds."""

import errno
import pickle
import tracemalloc
from types import SimpleNamespace

import h5py
import numpy as np
import pandas as pd
import pytest
import xarray as xr
from hypothesis import HealthCheck, assume, given, settings
from hypothesis import strategies as st
from scipy.io import savemat

import nlosync
from nlosync.testbed.formats.arrays import validate
from nlosync.testbed.info import describe

# Square on purpose: no shape can tell a transposed array.
SAMPLE = nlosync.simulate(n_tx=3, n_rx=3, n_subcarriers=3, height=1, los_share=0.5)[0].drop_attrs()
ARRAYS = {name: SAMPLE[name].values for name in SAMPLE.variables if name != "axis"}
CSI, REST = ARRAYS["csi"], {k: v for k, v in ARRAYS.items() if k != "csi"}
OFFSETS = ARRAYS["frequency"] - 1e9


def write_hdf5(path, arrays, matlab=False):
    def fill(group, tree):
        for name, value in tree.items():
            if isinstance(value, dict):
                fill(group.create_group(name), value)
            else:
                group[name] = np.atleast_2d(value).T if matlab else value

    with h5py.File(path, "w", userblock_size=512 * matlab) as file:
        fill(file, arrays)
    if matlab:
        with open(path, "r+b") as file:
            file.write(b"MATLAB 7.3 MAT-file")


WRITERS = {
    "a.npz": lambda path, arrays: np.savez(path, **arrays),
    "a.mat": savemat,
    "a.h5": write_hdf5,
    "v73.mat": lambda path, arrays: write_hdf5(path, arrays, matlab=True),
}


def same(path, names=None, expected=SAMPLE, **options):
    xr.testing.assert_allclose(nlosync.load(path, names, **options), expected, rtol=1e-9, atol=0)


FORMS = {
    "two variables": REST | {"csi_real": CSI.real, "csi_imag": CSI.imag},
    "a last axis of two": REST | {"csi": np.stack([CSI.real, CSI.imag], -1)},
    "dB and degrees": REST
    | {"magnitude_db": 20 * np.log10(abs(CSI)), "phase_deg": np.angle(CSI, deg=True)},
    "offsets": ARRAYS | {"frequency": OFFSETS, "carrier": 1e9},
    "numbers": ARRAYS | {"frequency": OFFSETS / 120e3, "carrier_GHz": 1, "spacing": 120e3},
    "a carrier beside absolute frequencies": ARRAYS | {"carrier": 1e9, "time": 12.5},
    "names of the user's own": ARRAYS | {"fc": 10e9, "los_db": 3.0, "time_s": 1, "time_ms": 1e3},
    "heights apart": ARRAYS
    | {"tx_position": REST["tx_position"][:, :2], "tx_z": REST["tx_position"][:, 2]},
    "capitals and units": {"CSI": CSI, "LOS": REST["los"], "freq_MHz": REST["frequency"] / 1e6}
    | {"txPosition_mm": 1e3 * REST["tx_position"], "rx_pos": REST["rx_position"]},
}


@pytest.mark.parametrize("file", WRITERS)
@pytest.mark.parametrize("form", FORMS)
def test_every_form_in_every_format(tmp_path, file, form):
    WRITERS[file](tmp_path / file, FORMS[form])
    same(tmp_path / file)


def test_whole_numbers_in_a_last_axis_of_two_and_two_frequencies(tmp_path):
    counts = np.random.default_rng(0).integers(-30000, 30000, (3, 3, 2, 2), np.int16)
    np.savez(tmp_path / "a.npz", **REST | {"csi": counts, "frequency": REST["frequency"][:2]})
    np.testing.assert_array_equal(nlosync.load(tmp_path / "a.npz").csi, counts @ [1, 1j])


@pytest.mark.parametrize("file", ["a.mat", "a.h5", "v73.mat"])
def test_one_struct_or_group_and_unrelated_ones(tmp_path, file):
    write, path = WRITERS[file], tmp_path / file
    write(path, {"capture": ARRAYS, "parameters": {"frequency": 5.0, "gain": {"a": 1}}})
    same(path)
    write(path, REST | {"run1": {"csi": CSI}, "run2": {"csi": 2 * CSI}})
    same(path, {"csi": "run1/csi"})
    same(path, {"csi": "run2.csi"}, SAMPLE.assign(csi=2 * SAMPLE.csi))
    with pytest.raises(ValueError, match="run1/csi, run2/csi all hold a channel"):
        nlosync.load(path)


@pytest.mark.parametrize("cell", [False, True])
def test_a_struct_array_is_a_recording(tmp_path, cell):
    trace = np.array([(CSI, 0.5), (2 * CSI, 0.75)], [("csi", object), ("time", object)])
    if cell:
        trace = np.array([{"csi": csi, "time": time} for csi, time in trace])
    savemat(tmp_path / "a.mat", REST | {"trace": trace})
    recording = nlosync.load(tmp_path / "a.mat", {"csi": "trace.csi"})
    np.testing.assert_array_equal(recording.csi, [CSI, 2 * CSI])
    assert recording.time.values.tolist() == [0.5, 0.75] and recording.time.units == "s"


def test_the_users_own_pickles_are_never_opened(tmp_path):
    class Trap:
        def __reduce__(self):
            return (tmp_path / "opened").touch, ()

    np.savez(tmp_path / "a.npz", **ARRAYS, seed=None, parameters=Trap(), roi="kitchen")
    same(tmp_path / "a.npz")
    (tmp_path / "a.s3p").write_bytes(pickle.dumps(Trap(), protocol=0))
    with pytest.raises(ValueError):
        nlosync.load(tmp_path / "a.s3p", nodes=tmp_path / "a.npz")
    assert "pickled" in describe(tmp_path / "a.npz") and not (tmp_path / "opened").exists()


def test_a_matlab_object_is_not_read_as_its_index(tmp_path):
    write_hdf5(tmp_path / "a.mat", ARRAYS | {"noise_variance": np.uint32(3707764736)}, True)
    with h5py.File(tmp_path / "a.mat", "r+") as file:
        file["noise_variance"].attrs.update(MATLAB_class=np.bytes_("missing"))
    with pytest.raises(ValueError, match="noise_variance is a MATLAB missing object"):
        nlosync.load(tmp_path / "a.mat")


def in_units(name, unit, factor):
    return SAMPLE.assign({name: (SAMPLE[name].variable * factor)}).assign(
        {name: lambda data: data[name].assign_attrs(units=unit)}
    )


def in_parts(labels, dim="complex"):
    first = labels[0] in ("real", "I", "r")
    parts = [SAMPLE.csi.real, SAMPLE.csi.imag][:: 1 if first else -1]
    return SAMPLE.assign(csi=xr.concat(parts, pd.Index(labels, name=dim, dtype=object)))


LABELLED = {
    "cm": in_units("tx_position", "cm", 100),
    "millimetres": in_units("rx_position", "Millimetres", 1000),
    "GHz": in_units("frequency", "GHz", 1e-9),
    "axes": SAMPLE.sel(axis=["z", "x", "y"]),
    "imag first": in_parts(["imag", "real"]),
    "I and Q": in_parts(["I", "Q"], "iq"),
    "Q and I": in_parts(["Q", "I"], "iq"),
    "i and r": in_parts(["i", "r"], "ri"),
    "transposed": SAMPLE.transpose("axis", "rx", "frequency", "tx"),
    "subcarrier": SAMPLE.rename(frequency="subcarrier").transpose("rx", "tx", ...),
    "other dimensions": SAMPLE.rename(tx="ap", rx="station").transpose("station", "ap", ...),
    "dimensions that say their side": SAMPLE.drop_vars(["tx_position", "rx_position"])
    .assign(
        {
            f"{s}_{a}": SAMPLE[f"{s}_position"].sel(axis=a, drop=True)
            for s in ("tx", "rx")
            for a in "xyz"
        }
    )
    .rename(tx="ap", rx="client")
    .transpose("client", "ap", ...),
    "carrier attribute": SAMPLE.assign_coords(frequency=OFFSETS).assign_attrs(carrier=1e9),
}


@pytest.mark.parametrize("label", LABELLED)
def test_labels_and_units_are_obeyed_in_memory_and_in_netcdf(tmp_path, label):
    xr.testing.assert_allclose(validate(LABELLED[label]), SAMPLE, rtol=1e-9, atol=0)
    nlosync.save(LABELLED[label], tmp_path / "a.nc")
    same(tmp_path / "a.nc")


def test_a_mapped_variable_keeps_its_dimensions(tmp_path):
    theirs = SAMPLE.rename(csi="H", frequency="f").transpose("f", "rx", "tx", ...)
    nlosync.save(theirs, tmp_path / "a.nc")
    same(tmp_path / "a.nc", {"csi": "H", "frequency": "f"})
    assert "--name csi=H --name frequency=f" in describe(tmp_path / "a.nc")


@pytest.mark.parametrize("kind", ["NETCDF3_CLASSIC", "NETCDF3_64BIT_DATA", "NETCDF4"])
def test_what_netcdf4_writes_with_complex_values(tmp_path, kind):
    import netCDF4

    with netCDF4.Dataset(tmp_path / "a.nc", "w", format=kind, auto_complex=True) as file:
        for dim, size in SAMPLE.sizes.items():
            file.createDimension(dim, size)
        for name, values in ARRAYS.items():
            kind = np.int8 if name == "los" else values.dtype
            file.createVariable(name, kind, SAMPLE[name].dims)[:] = values
    same(tmp_path / "a.nc")


def test_netcdf4_joins_our_complex_values(tmp_path):
    nlosync.save(SAMPLE, tmp_path / "a.nc")
    joined = xr.load_dataset(tmp_path / "a.nc", engine="netcdf4", auto_complex=True)
    np.testing.assert_array_equal(joined.csi, CSI)


def test_packed_integers_and_fill_values(tmp_path):
    parts = in_parts(["real", "imag"]).transpose(..., "complex")
    parts.csi[0, 1] = np.nan
    packing = {"csi": {"dtype": "int32", "scale_factor": 1e-9, "_FillValue": -999}}
    parts.to_netcdf(tmp_path / "a.nc", engine="h5netcdf", encoding=packing)
    expected = parts.csi.values @ [1, 1j]
    np.testing.assert_allclose(nlosync.load(tmp_path / "a.nc").csi, expected, atol=1e-9)


@pytest.mark.parametrize(
    "dataset, cause",
    [
        (in_units("tx_position", "furlong", 1), "unit 'furlong' of tx_position"),
        (in_units("frequency", "m", 1), "unit 'm' of frequency"),
        (in_parts(["abs", "angle"]), "labelled abs, angle"),
        (SAMPLE.assign_coords(frequency=[-1, 0, 1]).assign(carrier=1e9), "their `spacing`"),
    ],
)
def test_what_is_not_understood_is_refused(dataset, cause):
    with pytest.raises(ValueError, match=cause):
        validate(dataset)


@pytest.fixture
def table(tmp_path):
    nlosync.save(SAMPLE, tmp_path / "a.csv")
    return pd.read_csv(tmp_path / "a.csv")


def as_text(table, spell):
    values = table.pop("real") + 1j * table.pop("imag")
    return table.assign(csi=[spell(value) for value in values])


def polar(table):
    values = table.pop("real") + 1j * table.pop("imag")
    size, angle = 20 * np.log10(abs(values)), np.angle(values, deg=True)
    return table.assign(**{"Magnitude (dB)": size, "Phase [°]": angle})


TABLES = {
    "Python": lambda t: as_text(t, str),
    "MATLAB": lambda t: as_text(t, lambda z: f"{z.real!r} + {z.imag!r}i"),
    "polar": polar,
    "meters": lambda t: t.rename(columns={"tx_z": "tx_z (meters)", "rx_z": "Rx Z metres"}),
    "cm": lambda t: t.assign(tx_y=100 * t.tx_y).rename(columns={"tx_y": "tx_y [cm]"}),
    "offsets": lambda t: t.assign(frequency=t.frequency - 1e9, carrier=1e9),
    "levels of the user's own": lambda t: t.drop(columns="rx").assign(rx_dbm=t.real, CSI=1),
    "own columns": lambda t: t.assign(tx_power=3, note="a b", time=np.arange(len(t)), phase=7),
}


@pytest.mark.parametrize("delimiter", [",", " "])
@pytest.mark.parametrize("form", TABLES)
def test_tables(tmp_path, table, form, delimiter):
    table = TABLES[form](table)
    if delimiter == " ":
        table.columns = [title.replace(" ", "_") if title[-1] == "s" else title for title in table]
    table.to_csv(tmp_path / "a.txt", sep=delimiter, index=False)
    same(tmp_path / "a.txt")


def test_what_savetxt_writes(tmp_path, table):
    np.savetxt(tmp_path / "a.txt", table.values, header="  ".join(table))
    same(tmp_path / "a.txt")


def test_a_column_that_looks_like_ours_gets_a_warning_until_mapped_or_disowned(tmp_path, table):
    path = tmp_path / "a.csv"
    table.rename(columns={"tx_z": "tx_z_above", "rx_z": "rx_z_above"}).to_csv(path, index=False)
    with pytest.warns(UserWarning, match="[tr]x_z_above looks like [tr]x_z"):
        nlosync.load(path)
    with pytest.raises(ValueError, match="no column named tx_h;"):
        nlosync.load(path, {"tx_z": "tx_h", "rx_z": "rx_h"})
    same(path, {"tx_z": "tx_z_above", "rx_z": "rx_z_above"})
    same(path, {"tx_z": "", "rx_z": ""}, SAMPLE.sel(axis=["x", "y"]))


def test_heights_are_read_under_their_usual_names(tmp_path, table):
    table.rename(columns={"tx_z": "TX height", "rx_z": "rx_alt"}).to_csv(tmp_path / "a.csv")
    same(tmp_path / "a.csv")
    apart = {f"{s}_height": ARRAYS[f"{s}_position"][:, 2] for s in ("tx", "rx")}
    apart |= {f"{s}_position": ARRAYS[f"{s}_position"][:, :2] for s in ("tx", "rx")}
    np.savez(tmp_path / "a.npz", **ARRAYS | apart)
    same(tmp_path / "a.npz")


@pytest.mark.parametrize("row", ['0,0,0,3,"2,412",10,1', '0,0,0,"3,500",2412,10,1'])
def test_thousands_are_not_taken_for_the_decimal_mark(tmp_path, row):
    header, path = "tx_x,tx_y,rx_x,rx_y (mm),Frequency (MHz),real,imag", tmp_path / "a.csv"
    path.write_text(f"{header}\n{row}\n")
    with pytest.raises(ValueError, match="is ambiguous"):
        nlosync.load(path)


def test_a_drive_without_locks_is_read(tmp_path, monkeypatch):
    nlosync.save(SAMPLE, path := tmp_path / "a.nc")
    real = h5py.File.__init__

    def without_locks(file, name, *arguments, locking=None, **options):
        if locking is not False and str(name) == str(path):
            raise OSError(errno.ENOLCK, "unable to lock file")
        real(file, name, *arguments, locking=locking, **options)

    monkeypatch.setattr(h5py.File, "__init__", without_locks)
    same(path)
    np.testing.assert_array_equal(nlosync.load_result(path).csi, SAMPLE.csi)


def test_repeated_rows_are_snapshots_if_a_column_counts_them(tmp_path, table):
    both = pd.concat([table.assign(run=4), table.assign(run=7, real=-table.real)[1:]])
    both.to_csv(tmp_path / "a.csv", index=False)
    with pytest.raises(ValueError, match="--name packet=run"):
        nlosync.load(tmp_path / "a.csv")
    recording = nlosync.load(tmp_path / "a.csv", {"packet": "run"})
    assert recording.time.values.tolist() == [4, 7] and np.isnan(recording.csi[1, 0, 0, 0])
    np.testing.assert_array_equal(recording.csi[1, 1:], -CSI[1:].conj())


def test_a_table_takes_less_memory_than_four_times_its_size(tmp_path):
    measurement = nlosync.simulate(n_tx=10, n_rx=10, n_subcarriers=400)[0]
    nlosync.save(measurement, tmp_path / "a.csv")
    tracemalloc.start()
    loaded = nlosync.load(tmp_path / "a.csv")
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    xr.testing.assert_equal(loaded, measurement)
    assert peak < 4 * (tmp_path / "a.csv").stat().st_size


def test_touchstone_with_the_ports_in_any_order(tmp_path):
    # In this format a two-port row runs S11, S21, S12, S22, and S21 is sent by port 1.
    rows = "2.0 -3 0 -20 90 -40 -90 -3 0\n2.1 -3 0 -20 180 -40 0 -3 0\n"
    (tmp_path / "a.s2p").write_text("! Analyser, 23 °C\n# GHz S DB R 50\n" + rows, "cp1252")
    (tmp_path / "n.csv").write_text("port;x (cm);y (cm)\n2;10,5;0\n1;0;-20\n")
    measurement = nlosync.load(tmp_path / "a.s2p", nodes=tmp_path / "n.csv")
    np.testing.assert_allclose(measurement.csi[0, 1], [0.1j, -0.1], atol=1e-12)
    np.testing.assert_allclose(measurement.csi[1, 0], [-0.01j, 0.01], atol=1e-12)
    np.testing.assert_allclose(measurement.tx_position, [[0, -0.2], [0.105, 0]])
    assert measurement.frequency.values.tolist() == [2e9, 2.1e9] and not measurement.rx_radio.any()
    assert measurement.csi[0, 0].isnull().all()
    with pytest.raises(ValueError, match="--nodes"):
        nlosync.load(tmp_path / "a.s2p")


def test_sionna_gives_each_subcarrier_its_wavelength_and_arrays_their_radio():
    tx, rx = np.array([[0.0, 0, 1]]), np.array([[x, y, 1] for x in (3, 5) for y in (0, 0.1, 0.2)])
    frequency, distance = np.array([0.9e9, 1.2e9]), np.linalg.norm(rx - tx, axis=1)

    def free_space(wavelength, at):
        turn = np.exp(-2j * np.pi * np.outer(distance, at) / 299_792_458)
        return wavelength / (4 * np.pi * distance[:, None]) * turn

    def cfr(frequencies, normalize_delays, out_type, sampling_frequency=1, num_time_steps=1):
        assert not normalize_delays
        still = free_space(0.299792458, 1e9 + frequencies.astype(float)).reshape(2, 3, 1, 1, 1, 2)
        return still.repeat(num_time_steps, axis=4)

    valid = np.ones((2, 3, 1, 1, 1), bool)
    paths = SimpleNamespace(cfr=cfr, valid=valid, interactions=0 * valid[None], _frequency=[1e9])
    paths.sources, paths.targets = tx.T, rx.T
    recording = nlosync.from_sionna(paths, frequency, 1e9, sampling_frequency=50, num_time_steps=4)
    np.testing.assert_allclose(recording.csi[3, 0], free_space(299_792_458 / frequency, frequency))
    assert recording.rx_radio.values.tolist() == [1, 1, 1, 2, 2, 2] and recording.time[3] == 0.06
    with pytest.raises(ValueError, match="traced at 1e"):
        nlosync.from_sionna(paths, frequency, 1.1e9)

    # Synthetic arrays, in a scene whose frequency was changed after the tracing.
    def array(count):
        return SimpleNamespace(
            array_size=count, rotate=lambda size, _: size * np.outer([0, 0.5, 0], range(count))
        )

    def radios(places):
        return {i: SimpleNamespace(position=p, orientation=0) for i, p in enumerate(places)}

    scene = SimpleNamespace(wavelength=0.01)
    paths.tx_array, paths.rx_array = array(1), array(3)
    scene.transmitters, scene.receivers, paths.targets = radios(tx), radios(rx[::3]), rx[::3].T
    placed = nlosync.from_sionna(paths, frequency, 1e9, scene=scene).rx_position
    np.testing.assert_allclose(placed[:3, 1], 0.299792458 / 2 * np.arange(3))


@pytest.mark.filterwarnings("ignore::UserWarning")
@pytest.mark.parametrize("suffix", [".npz", ".mat", ".nc"])
@settings(max_examples=60, suppress_health_check=[HealthCheck.function_scoped_fixture])
@given(
    st.dictionaries(
        st.sampled_from([*ARRAYS, "time", "carrier", "tx_radio", "wave_speed", "roi", "units"]),
        st.tuples(st.lists(st.integers(1, 3), max_size=5), st.sampled_from("?ifDU")),
        max_size=2,
    )
)
def test_any_shape_and_type_is_read_or_refused_by_our_own_checks(tmp_path, suffix, changes):
    odd = {name: np.full(shape, 2).astype(kind) for name, (shape, kind) in changes.items()}
    path = tmp_path / f"a{suffix}"
    if suffix == ".nc":
        dims = {name: [f"{name}{i}" for i in range(v.ndim)] for name, v in odd.items()}
        variables = {name: (dims[name], values) for name, values in odd.items()}
        assume(all(values.ndim for name, values in odd.items() if name in SAMPLE.dims))
        nlosync.save(SAMPLE.drop_vars(odd, errors="ignore").assign(variables), path)
    else:
        WRITERS[path.name](path, ARRAYS | odd)
    assert "damaged" not in (report := describe(path)), report


def test_positions_in_rows_are_turned_on_both_sides(tmp_path):
    sample = nlosync.simulate(n_tx=2, n_rx=5)[0].drop_attrs()
    arrays = {name: sample[name].values for name in ARRAYS}
    turned = {name: arrays[name].T for name in ("tx_position", "rx_position")}
    np.savez(tmp_path / "a.npz", **arrays | turned)
    same(tmp_path / "a.npz", expected=sample)


def test_what_is_mapped_goes_before_what_is_found(tmp_path):
    np.savez(tmp_path / "a.npz", **ARRAYS | {"csi": 5 * CSI, "a": CSI.real, "b": CSI.imag})
    same(tmp_path / "a.npz", {"real": "a", "imag": "b"})


def test_settings_beside_the_geometry_or_as_attributes_count(tmp_path):
    savemat(tmp_path / "a.mat", {"csi": CSI, "cfg": REST | {"frequency": OFFSETS, "carrier": 1e9}})
    same(tmp_path / "a.mat")
    write_hdf5(tmp_path / "a.h5", {"run": ARRAYS | {"frequency": OFFSETS}})
    with h5py.File(tmp_path / "a.h5", "r+") as file:
        file["run"].attrs["carrier"] = 1e9
    same(tmp_path / "a.h5")


def test_a_comment_is_no_header_and_a_packet_has_one_time(tmp_path, table):
    packets = [table.assign(packet=n, time=n + 1e-3 * table.tx) for n in (1, 2)]
    text = f"# columns: {' '.join(packets[0])}\n" + pd.concat(packets).to_csv(index=False)
    (tmp_path / "a.csv").write_text(text)
    recording = nlosync.load(tmp_path / "a.csv")
    assert recording.time.values.tolist() == [1, 2] and recording.csi.notnull().all()


@pytest.mark.parametrize("name", ["a.npz", "a.mat"])
def test_a_remark_on_units_is_obeyed_or_warned_of(tmp_path, name):
    small = ARRAYS | {key: 1e3 * ARRAYS[key] for key in ("tx_position", "rx_position")}
    WRITERS[name](path := tmp_path / name, small | {"units": "mm"})
    same(path)
    WRITERS[name](path, small | {"units": "positions in mm"})
    with pytest.warns(UserWarning, match="--name [tr]x_position_mm=[tr]x_position"):
        nlosync.load(path)
    same(path, {"tx_position_mm": "tx_position", "rx_position_mm": "rx_position"})
    WRITERS[name](path, ARRAYS | {"units": "all in SI: metres and hertz"})
    same(path)


@pytest.mark.parametrize("carrier", ["center_freq", "f0"])
def test_offsets_that_could_pass_for_frequencies_get_their_carrier(tmp_path, carrier):
    offsets = ARRAYS["frequency"] - (lowest := ARRAYS["frequency"].min() - 1e6)
    np.savez(tmp_path / "a.npz", **ARRAYS | {"frequency": offsets, carrier: lowest})
    same(tmp_path / "a.npz")


@pytest.mark.parametrize("degrees", [False, True])
def test_magnitude_and_phase_on_a_last_axis_are_not_taken_for_real_and_imaginary(tmp_path, degrees):
    np.savez(tmp_path / "a.npz", **REST, csi=np.stack([abs(CSI), np.angle(CSI, degrees)], -1))
    with pytest.raises(ValueError, match="magnitude and phase"):
        nlosync.load(tmp_path / "a.npz")


def test_the_noise_variance_may_be_an_attribute():
    given = SAMPLE.drop_vars("noise_variance", errors="ignore").assign_attrs(noise_variance=0.25)
    assert validate(given).noise_variance == 0.25
