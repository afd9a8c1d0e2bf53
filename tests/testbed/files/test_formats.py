import contextlib
import pickle

import h5py
import numpy as np
import pytest
import xarray as xr
from hypothesis import HealthCheck, assume, given, settings
from hypothesis import strategies as st
from scipy.io import loadmat, savemat

import nlosync
from helpers import ROOT, SMALL
from nlosync.evaluate.metrics import chamfer
from nlosync.io.atomic import replacing
from nlosync.io.variables import VARIABLES
from nlosync.testbed.formats.text import NETCDF, ZIP
from nlosync.testbed.writing import ORDER

SAMPLE = nlosync.simulate(
    n_tx=4, n_rx=5, n_subcarriers=6, height=1, los_share=0.5, missing_share=0.1
)[0]
ARRAYS = {
    name: SAMPLE[name].values for name in ("csi", "tx_position", "rx_position", "frequency", "los")
}


def save_v73(path, arrays):
    """As MATLAB does: at least two axes, reversed, with complex numbers as records."""
    with h5py.File(path, "w", userblock_size=512) as file:
        for name, value in arrays.items():
            value = np.atleast_2d(value).T
            if np.iscomplexobj(value):
                value = np.rec.fromarrays([value.real, value.imag], names="real,imag")
            file[name] = value.astype(np.uint8) if value.dtype == bool else value
    with open(path, "r+b") as file:
        file.write(b"MATLAB 7.3 MAT-file")


@pytest.mark.parametrize("suffix", [".nc", ".npz", ".mat", ".csv"])
@pytest.mark.parametrize(
    "part", [{}, {"frequency": [2]}, {"tx": [1]}, {"rx": [0], "frequency": [0]}]
)
def test_round_trip(tmp_path, suffix, part):
    sample = SAMPLE.isel(part).assign(noise_variance=0.25).assign_attrs(a=None, b={"c": 1}, d=True)
    nlosync.save(sample, tmp_path / f"a{suffix}")
    xr.testing.assert_equal(nlosync.load(tmp_path / f"a{suffix}"), sample)


@pytest.mark.parametrize("save", [savemat, save_v73])
def test_matlab_habits(tmp_path, save):
    path = tmp_path / "a.mat"
    for frequency in (ARRAYS["frequency"][None], ARRAYS["frequency"][:, None]):
        save(path, ARRAYS | {"frequency": frequency})
        xr.testing.assert_equal(nlosync.load(path), SAMPLE)
    save(path, ARRAYS | {"csi": ARRAYS["csi"][..., 0], "frequency": ARRAYS["frequency"][0]})
    xr.testing.assert_equal(nlosync.load(path), SAMPLE.isel(frequency=[0]))


def test_other_names_are_mapped(tmp_path):
    rest = {name: value for name, value in ARRAYS.items() if name != "csi"}
    np.savez(tmp_path / "a.npz", H=ARRAYS["csi"], notes=np.array([{}]), **rest)
    savemat(tmp_path / "a.mat", rest | {"capture": {"H": ARRAYS["csi"]}})
    nlosync.save(SAMPLE.rename(csi="H"), tmp_path / "a.nc")
    for name, theirs in (("a.npz", "H"), ("a.mat", "capture.H"), ("a.nc", "H")):
        xr.testing.assert_equal(nlosync.load(tmp_path / name, {"csi": theirs}), SAMPLE)
    with pytest.raises(ValueError, match="no variable named csi; found H"):
        nlosync.load(tmp_path / "a.npz")


@pytest.mark.parametrize("engine", ["h5netcdf", "netcdf4"])
def test_both_engines_read_what_we_write_and_we_read_theirs(tmp_path, engine):
    nlosync.save(SAMPLE, tmp_path / "ours.nc")
    stored = xr.load_dataset(tmp_path / "ours.nc", engine=engine)
    np.testing.assert_array_equal(stored.csi.isel(complex=1), SAMPLE.csi.imag)
    assert stored.frequency.units == "Hz" and stored.format_version == 1 and stored.seed == 0
    options = {"auto_complex": True} if engine == "netcdf4" else {}
    SAMPLE.transpose("frequency", "axis", "rx", "tx").to_netcdf(
        tmp_path / "theirs.nc", engine=engine, **options
    )
    xr.testing.assert_equal(nlosync.load(tmp_path / "theirs.nc"), SAMPLE)


@pytest.mark.parametrize("count", [0, 3])
def test_results_are_written_in_every_format(tmp_path, count):
    measurement, truth = nlosync.simulate(**SMALL | {"n_scatterers": count})
    result = nlosync.reconstruct(measurement, truth.roi)
    for suffix in ("nc", "mat", "csv"):
        nlosync.save(result, tmp_path / f"r.{suffix}")
    xr.testing.assert_equal(nlosync.load_result(tmp_path / "r.nc"), result)
    matlab = loadmat(tmp_path / "r.mat")
    np.testing.assert_array_equal(matlab["amplitude"].ravel(), result.amplitude)
    assert matlab["status"][0] == result.status
    rows = (tmp_path / "r.csv").read_text().splitlines()
    assert [float(row.split(",")[1]) for row in rows[1:]] == list(result.position.values[:, 1])


@pytest.fixture(scope="module")
def csv_text(tmp_path_factory):
    path = tmp_path_factory.mktemp("csv") / "a.csv"
    nlosync.save(SAMPLE, path)
    return path.read_text()


SPREADSHEETS = {
    "byte-order mark": lambda t: t.encode("utf-8-sig"),
    "UTF-16 and tabs": lambda t: t.replace(",", "\t").encode("utf-16"),
    "UTF-16 unmarked": lambda t: t.encode("utf-16-be"),
    "decimal commas": lambda t: t.replace(",", ";").replace(".", ",").encode(),
    "quoted decimal commas": lambda t: "\n".join(
        ",".join(f'"{c.replace(".", ",")}"' for c in line.split(",")) for line in t.split("\n")
    ).encode(),
    "capitals and units": lambda t: (
        t.upper().replace("FREQUENCY", "Frequency (Hz)").replace("TX_X", "Tx X [m]").encode()
    ),
    "title and empty rows": lambda t: (
        "Salle été, 3\n\n" + t.replace("\n", "\r\n,,,\r\n\r\n")
    ).encode("cp1252"),
    "both decimal marks": lambda t: t.replace(",", ";").replace("0.0", "0,0").encode(),
    "empty for missing": lambda t: t.replace("nan", "").encode(),
    "thousands": lambda t: t.replace(",938560000.0,", ',"938,560,000",').encode(),
    "rows reversed": lambda t: "\r".join(t.splitlines()[:1] + t.splitlines()[:0:-1]).encode(),
}


@pytest.mark.parametrize("variant", SPREADSHEETS)
def test_a_table_reads_the_same_however_it_was_saved(tmp_path, csv_text, variant):
    (tmp_path / "a.csv").write_bytes(SPREADSHEETS[variant](csv_text))
    xr.testing.assert_equal(nlosync.load(tmp_path / "a.csv"), SAMPLE)


@pytest.mark.parametrize(
    "change, cause",
    [
        (lambda t: t[:-40], "cut off"),
        (lambda t: t + t.splitlines()[1], "repeats a link"),
        (lambda t: t.replace("real,imag", "magnitude,note"), "no column named real, imag"),
        (
            lambda t: t.replace("938560000.0", '"938,560"', 1),
            "line 2, column frequency: .* ambiguous",
        ),
    ],
)
def test_a_bad_table_is_refused(tmp_path, csv_text, change, cause):
    (tmp_path / "a.csv").write_text(change(csv_text))
    with pytest.raises(ValueError, match=cause):
        nlosync.load(tmp_path / "a.csv")


def fresnel_text(views, receivers):
    return "".join(
        f"{i:3} {j:4} {f}  {i}.5E-001 {j}.0  1.0e-002 -{f}\n"
        for i in range(1, views + 1)
        for j in receivers
        for f in (2, 3)
    )


@pytest.mark.parametrize("header", ["", "# Institut Fresnel\nNumber of views : 8\n\n"])
@pytest.mark.parametrize(
    "views, last, count, radius", [(36, 19, 72, 0.76), (8, 91, 360, 1.67), (18, 91, 360, 1.67)]
)
def test_fresnel_layouts(tmp_path, header, views, last, count, radius):
    (tmp_path / "a.exp").write_text(header + fresnel_text(views, [13, last]))
    measurement = nlosync.load(tmp_path / "a.exp")
    assert measurement.csi.shape == (views, count, 2) and measurement.csi.count() == views * 4
    assert measurement.csi.sel(frequency=3e9).values[1, 12] == pytest.approx(0.24 + 16j)
    np.testing.assert_allclose(measurement.rx_position[last - 1], [0, radius], atol=1e-12)


@pytest.mark.parametrize(
    "change, cause",
    [
        ({"csi": ARRAYS["csi"].transpose(1, 0, 2)}, r"order its axes \(tx, rx, frequency\)"),
        ({"csi": abs(ARRAYS["csi"])}, "magnitudes without phase"),
        ({"csi": ARRAYS["csi"] * np.nan}, "all values of csi are missing"),
        ({"csi": np.full((4, 5, 6), complex(np.inf, 1))}, "infinite"),
        ({"csi": np.nan_to_num(ARRAYS["csi"], nan=9.97e36)}, "far above the rest"),
        ({"csi": ARRAYS["csi"].astype(object)}, "pickled"),
        ({"frequency": ARRAYS["frequency"] / 1e9}, "gigahertz"),
        ({"frequency": ARRAYS["frequency"] - 1e9}, "absolute"),
        ({"los": ARRAYS["los"].T}, "los has shape"),
        ({"tx_position": ARRAYS["tx_position"][:, :2]}, "2 axes"),
        ({"rx_position": ARRAYS["rx_position"] * np.nan}, "not finite"),
        ({"noise_variance": -1}, "noise_variance"),
        ({"format_version": 2}, "newer"),
    ],
)
def test_bad_arrays_are_refused_with_the_cause(tmp_path, change, cause):
    np.savez(tmp_path / "a.npz", **ARRAYS | change)
    with pytest.raises(ValueError, match=cause):
        nlosync.load(tmp_path / "a.npz")


def test_pickles_and_huge_arrays_are_refused_unread(tmp_path):
    (tmp_path / "a.npz").write_bytes(pickle.dumps(ARRAYS))
    with pytest.raises(ValueError, match="pickled"):
        nlosync.load(tmp_path / "a.npz")
    for name in ("a.mat", "a.nc"):
        with h5py.File(tmp_path / name, "w") as file:
            file.create_dataset("csi", (10**5,) * 3, complex, chunks=(8, 8, 8))
            file.update({key: value for key, value in ARRAYS.items() if key != "csi"})
        with pytest.raises(ValueError, match="beyond the limit"):
            nlosync.load(tmp_path / name)


@pytest.mark.parametrize("suffix", [".nc", ".npz", ".mat"])
@pytest.mark.parametrize("kept", [0.002, 0.4, 0.7])
def test_a_cut_off_file_is_refused(tmp_path, suffix, kept):
    path = tmp_path / f"a{suffix}"
    nlosync.save(SAMPLE, path)
    path.write_bytes(path.read_bytes()[: int(kept * path.stat().st_size)])
    with pytest.raises(ValueError, match="cut off|no whole"):
        nlosync.load(path)


@pytest.mark.filterwarnings("ignore::UserWarning")
@settings(max_examples=400, suppress_health_check=[HealthCheck.function_scoped_fixture])
@given(
    st.booleans(),
    st.lists(
        st.tuples(
            st.integers(0, 700),
            st.integers(0, 30),
            st.binary(max_size=4)
            | st.sampled_from([b",", b'"', b"\n", b"e999", b"inf", b"-", b"0"]),
        ),
        min_size=1,
        max_size=4,
    ),
)
def test_fuzzed_text_is_read_or_refused_by_our_own_checks(tmp_path, csv_text, table, edits):
    data = (
        csv_text[:1500].rpartition("\n")[0] if table else fresnel_text(4, [13, 14, 15])
    ).encode()
    for start, length, new in edits:
        data = data[:start] + new + data[start + length :]
    # With another format's signature it is a damaged file of that format, and is called so.
    assume(not data.startswith(ZIP + NETCDF))
    (tmp_path / "a.txt").write_bytes(data)
    try:
        measurement = nlosync.load(tmp_path / "a.txt")
    except ValueError as error:
        assert "damaged or cut off (" not in str(error), "a parser crashed"
    else:
        assert np.isfinite(measurement.tx_position).all() and not np.isinf(measurement.csi).any()


@pytest.mark.parametrize("name", ["PKT", "CDF", "MATLAB_run"])
def test_a_first_column_may_begin_like_a_signature(tmp_path, name):
    path = tmp_path / "a.csv"
    nlosync.save(SAMPLE, path)
    plain = nlosync.load(path)
    head, *rows = path.read_text().splitlines()
    path.write_text("\n".join([f"{name},{head}", *(f"7,{row}" for row in rows)]) + "\n")
    xr.testing.assert_equal(nlosync.load(path), plain)


def test_a_failed_write_keeps_the_old_file(tmp_path):
    (tmp_path / "a").write_text("old")
    with contextlib.suppress(KeyboardInterrupt), replacing(tmp_path / "a") as temporary:
        temporary.write_text("half")
        raise KeyboardInterrupt
    assert [path.read_text() for path in tmp_path.iterdir()] == ["old"]


def test_the_traced_scene_shows_its_posts():
    path = ROOT / "data" / "raytraced" / "posts.nc"
    result = nlosync.reconstruct(nlosync.load(path), (-1.5, 1.5, -1.5, 1.5), conjugate=False)
    assert (
        chamfer(nlosync.load_result(path).post_position.values, result.position.values[:3]) < 0.05
    )


@pytest.mark.parametrize(
    "path", sorted((ROOT / "data" / "reference").glob("*.nc")), ids=lambda path: path.name
)
def test_reference_data_open_and_describe_themselves(path):
    data = nlosync.load_result(path)
    assert {"format_version", "nlosync_version", "parameters", "seed"} <= set(data.attrs)
    assert all("units" in variable.attrs for variable in data.data_vars.values())


@pytest.mark.parametrize("suffix", [".nc", ".npz", ".mat", ".csv"])
def test_a_measurement_is_saved_alike_in_any_order_of_its_dimensions(suffix, tmp_path):
    measurement = nlosync.simulate(n_tx=4, n_rx=4, los_share=0.5)[0]
    nlosync.save(measurement.transpose("axis", "rx", ...), path := tmp_path / f"turned{suffix}")
    for name in ("csi", "los", "tx_position"):
        np.testing.assert_allclose(nlosync.load(path)[name], measurement[name])


def test_the_order_in_which_arrays_are_saved_is_their_own():
    for text, _, _ in VARIABLES.values():
        listed = [dim for dim in ORDER.split() if dim in text.split()]
        assert text.split()[: len(listed)] == listed
