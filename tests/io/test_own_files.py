import numpy as np
import pytest
import xarray as xr

import nlosync
from helpers import BAND, SMALL
from nlosync.evaluate.contenders import JOINT, contender
from nlosync.io.atomic import replacing
from nlosync.io.schema import is_standard

MEASUREMENT, TRUTH = nlosync.simulate(**SMALL)


@pytest.mark.parametrize("name", ["a.nc", "a.npz", "a.mat", "a.csv"])
def test_saving_over_a_private_file_keeps_it_private(tmp_path, name):
    (path := tmp_path / name).touch(0o600)
    nlosync.save(MEASUREMENT, path)
    assert path.stat().st_mode & 0o777 == 0o600 and nlosync.load(path).csi.equals(MEASUREMENT.csi)


def test_a_folder_is_replaced_whole_or_not_at_all(tmp_path):
    def fill(name, then=lambda: None):
        with replacing(tmp_path / "folder") as new:
            new.mkdir()
            (new / name).touch()
            then()

    fill("a")
    fill("b")
    with pytest.raises(ZeroDivisionError):
        fill("c", lambda: 1 / 0)
    assert sorted(path.name for path in tmp_path.rglob("*")) == ["b", "folder"]


def test_every_variable_has_a_long_name_that_a_file_keeps(tmp_path):
    band, truth = nlosync.simulate(**SMALL | BAND, los_share=1, gain_std_db=3)
    recording, walk = nlosync.simulate(room="arrays", n_scatterers=1, duration=0.5)
    tracks = nlosync.track(recording, walk.roi, doppler=True)
    for dataset in (band, truth, nlosync.reconstruct(band, truth.roi), recording, walk, tracks):
        nlosync.save(dataset, tmp_path / "a.nc")
        stored = nlosync.load_result(tmp_path / "a.nc").variables
        assert [name for name in stored if "long_name" not in stored[name].attrs] == []


@pytest.mark.parametrize(
    "changed",
    [
        lambda m: m.transpose("rx", "frequency", "axis", "tx"),
        lambda m: m.assign(tx_position=(1e3 * m.tx_position).assign_attrs(units="mm")),
        lambda m: m.isel(axis=[1, 0]),
        lambda m: m.rename(tx_position="tx_pos"),
        lambda m: m.assign_coords(frequency=m.frequency - 1e9).assign_attrs(carrier=1e9),
    ],
)
def test_a_dataset_in_another_form_is_interpreted_and_gives_the_same_scene(changed):
    assert is_standard(MEASUREMENT) and not is_standard(changed(MEASUREMENT))
    one, other = (nlosync.reconstruct(m, TRUTH.roi) for m in (MEASUREMENT, changed(MEASUREMENT)))
    np.testing.assert_allclose(one.position, other.position, atol=1e-6)


def test_below_the_top_a_dataset_is_put_in_order_or_refused():
    joint = contender(JOINT)
    xr.testing.assert_equal(
        joint(MEASUREMENT.transpose(), TRUTH.roi), joint(MEASUREMENT, TRUTH.roi)
    )
    millimetres = MEASUREMENT.assign(rx_position=MEASUREMENT.rx_position.assign_attrs(units="mm"))
    with pytest.raises(ValueError, match="rx_position must have the units m, not mm"):
        joint(millimetres, TRUTH.roi)
    with pytest.raises(ValueError, match="takes one snapshot"):
        joint(MEASUREMENT.expand_dims("time"), TRUTH.roi)
