"""Where the nodes stand, by a layout or as the user gives them."""

import numpy as np
import pytest
import xarray as xr
from hypothesis import given
from hypothesis import strategies as st
from scipy.spatial.distance import cdist

import nlosync
from helpers import SMALL, solve
from nlosync.model.layouts import NODE_LAYOUTS

seeds, counts = st.integers(0, 2**32 - 1), st.integers(1, 20)


@given(seeds, counts, counts)
def test_stripes_run_along_the_walls(seed, n_tx, n_rx):
    for layout, wall in (("stripe", -3.5), ("two stripes", 3.5)):
        measurement, _ = nlosync.simulate(seed=seed, layout=layout, n_tx=n_tx, n_rx=n_rx)
        tx, rx = measurement.tx_position.values, measurement.rx_position.values
        assert np.allclose(tx[:, 1], -3.5) and np.allclose(rx[:, 1], wall)
        assert (len(tx), len(rx)) == (n_tx, n_rx) and np.abs(np.r_[tx, rx][:, 0]).max() < 4


@given(seeds, st.integers(6, 40), st.sampled_from([1e9, 3.5e9]))
def test_panels_are_three_half_wavelength_lines_that_face_the_centre(seed, n_tx, carrier):
    measurement, _ = nlosync.simulate(seed=seed, layout="panels", n_tx=n_tx, carrier=carrier)
    for line in np.array_split(measurement.tx_position.values, 3):
        steps, middle = np.diff(line, axis=0), line.mean(0)
        np.testing.assert_allclose(np.linalg.norm(steps, axis=1), 299792458 / carrier / 2)
        np.testing.assert_allclose(steps @ middle, 0, atol=1e-9)
        assert 3.88 < np.linalg.norm(middle) < 5.31


@pytest.mark.parametrize("layout", NODE_LAYOUTS)
def test_a_layout_changes_only_the_nodes(layout):
    (_, ring), (_, other) = (nlosync.simulate(layout=name, height=1) for name in ("ring", layout))
    for name in ("position", "link_phase"):
        xr.testing.assert_equal(ring[name], other[name])
    assert 0 <= other.tx_position[:, 2].min() < other.tx_position[:, 2].max() < 2


def test_given_nodes_get_the_echo_of_the_radar_equation():
    tx, rx, point = [(0, -3), (1, -3)], [(4, 0), (4, 1), (4, 2)], [(0.5, 0.2)]
    clean = dict(phase_std=0, snr_db=200, n_subcarriers=1)
    measurement, truth = nlosync.simulate(tx_position=tx, rx_position=rx, position=point, **clean)
    d1, d2, wavelength = cdist(tx, point), cdist(point, rx), 0.299792458
    echo = wavelength / (4 * np.pi * d1 * d2) * np.exp(-2j * np.pi * (d1 + d2) / wavelength)
    np.testing.assert_allclose(measurement.csi[..., 0], echo, rtol=1e-6)
    assert (truth.tx_position == tx).all() and (measurement.rx_position == rx).all()


def test_one_side_on_the_ceiling_looks_down_on_the_plane():
    ceiling = np.c_[np.random.default_rng(0).uniform(-2, 2, (16, 2)), np.full(16, 2.5)]
    result, scores, truth = solve(tx_position=ceiling, **SMALL)
    assert list(truth.roi) == [-1, 1, -1, 1, 0, 0] and truth.sizes["rx"] == SMALL["n_rx"]
    assert result.status == "ok" and scores["solved"]


@pytest.mark.parametrize(
    "scene, cause",
    [
        (dict(layout="line"), "layout must be one of"),
        (dict(tx_position=[1, 2]), "a row of 2 or 3"),
        (dict(rx_position=np.ones((2, 30))), r"shape \(2, 30\)"),
        (dict(rx_position=[(0, np.nan)]), "not finite"),
        (dict(tx_position=[(0, 3)], room="ring"), "a room places its radios itself"),
    ],
)
def test_a_mistake_is_named(scene, cause):
    with pytest.raises(ValueError, match=cause):
        nlosync.simulate(**scene)


@pytest.mark.parametrize(
    "both", [dict(snr_db=10, noise_power=1e-6), dict(phase_std=0.1, free_running=True)]
)
def test_a_keyword_that_another_overrules_is_refused(both):
    with pytest.raises(ValueError, match="{} has no effect beside {}".format(*both)):
        nlosync.simulate(**both)
