import matplotlib.pyplot as plt
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import nlosync
from helpers import SMALL, solve, with_csi
from nlosync.api.methods import METHODS
from nlosync.evaluate.metrics import chamfer
from nlosync.model.geometry import Network
from nlosync.model.propagation import echoes

MEASUREMENT, TRUTH = nlosync.simulate(seed=1, **SMALL)
RESULT = nlosync.reconstruct(MEASUREMENT, TRUTH.roi)
LIMIT = {"joint": 0.005, "ogamp": 0.02}


# The paper's own OG-AMP loses about one such scene in five, and has tests of its own.
@pytest.mark.parametrize("method", [name for name in METHODS if name != "ogamp-paper"])
@pytest.mark.parametrize("scene", [{"missing_share": 0.2}, {"height": 0.6, "n_pixels": 5}])
def test_every_method_works_from_the_region_alone(method, scene):
    result, scores, truth = solve(
        1, dict(method=method, conjugate=False), **SMALL | {"n_tx": 28, "n_rx": 25} | scene
    )
    # Back-projection's sidelobes outshine a weak scatterer, so only its strongest peak counts.
    found = result.position.values[: 1 if method == "backprojection" else 3]
    nearest = np.linalg.norm(found[:, None] - truth.position.values, axis=-1).min(1)
    assert len(found) and nearest.max() < LIMIT.get(method, 0.08)
    assert list(abs(result.amplitude)) == sorted(abs(result.amplitude), reverse=True)
    assert (result.position_std > 0).all() and scores["phase_rmse"] < 0.6
    np.testing.assert_allclose(
        result.link_phase, (result.tx_phase - result.rx_phase).transpose("tx", "rx", ...)
    )


@pytest.mark.parametrize("method", METHODS)
def test_a_plane_among_nodes_in_three_dimensions(method):
    points = np.array([[0.3, 0.2, 0.7], [-0.5, 0.4, 0.7]])
    measurement, truth = nlosync.simulate(position=points, height=1, **SMALL)
    result = nlosync.reconstruct(
        measurement, truth.roi[:4], height=0.7, method=method, conjugate=False
    )
    assert chamfer(points, result.position.values[:2]) < LIMIT.get(method, 0.12)
    assert (result.position[:, 2] == 0.7).all() and result.attrs["height"] == 0.7


@settings(max_examples=8)
@given(st.integers(-100, 100), st.integers(0, 1000))
def test_scale_order_and_origin_do_not_matter(exponent, seed):
    rng = np.random.default_rng(seed)
    shift = rng.uniform(-1e4, 1e4, 2)
    other = with_csi(MEASUREMENT, MEASUREMENT.csi.values * 10.0**exponent).isel(
        tx=rng.permutation(14), frequency=[1, 0]
    )
    other = other.assign(
        tx_position=other.tx_position + shift, rx_position=other.rx_position + shift
    )
    result = nlosync.reconstruct(other, TRUTH.roi + shift.repeat(2))
    assert chamfer(RESULT.position.values, result.position.values - shift) < 1e-4
    np.testing.assert_allclose(
        abs(result.amplitude) / 10.0**exponent, abs(RESULT.amplitude), rtol=1e-3
    )
    np.testing.assert_allclose(result.rx_phase.sortby("frequency"), RESULT.rx_phase, atol=5e-3)


@pytest.mark.parametrize("los", [True, False, None])
def test_transmitter_and_receiver_at_one_position(los):
    nodes = MEASUREMENT.rx_position.values
    csi = echoes(
        Network(nodes, nodes, TRUTH.frequency.values), TRUTH.position.values, np.ones(3)
    ).transpose(1, 2, 0)
    arrays = dict(csi=csi, tx_position=nodes, rx_position=nodes, frequency=TRUTH.frequency.values)
    if los is not False:
        csi[np.diag_indices(17)] = 1
    result = nlosync.reconstruct(
        arrays | ({} if los is None else {"los": los * np.eye(17)}), TRUTH.roi
    )
    assert result.status == "ok" and chamfer(TRUTH.position.values, result.position.values) < 1e-4


@settings(max_examples=40)
@given(
    st.integers(1, 5),
    st.integers(1, 5),
    st.sampled_from([1, 2, 3, 17]),
    st.sampled_from([0, 0.5, 1]),
    st.sampled_from([*METHODS]),
    st.booleans(),
)
def test_tiny_networks_end_in_a_status_and_finite_numbers(
    n_tx, n_rx, count, los_share, method, told
):
    scene = dict(
        n_tx=n_tx,
        n_rx=n_rx,
        n_subcarriers=count,
        los_share=los_share,
        n_pixels=4,
        n_scatterers=3,
        missing_share=0.2,
    )
    options = dict(method=method, **{"starts": 2} if method == "joint" else {"rounds": 2})
    result, scores, _ = solve(0, options, lambda m: m if told else m.drop_vars("los"), **scene)
    assert all(
        np.isfinite(result[name]).all()
        for name in ("position", "position_std", "amplitude", "link_phase")
    )
    assert result.status != "ok" or scores["matched"] == scores["count"]


@pytest.mark.parametrize(
    "arguments, cause",
    [
        (dict(roi=(-1000, 1000, -1000, 1000)), "millimetres"),
        (dict(roi=(-100, 100, -100, 100)), "millimetres"),
        (dict(roi=(1, -1, -1, 1)), "below its maximum"),
        (dict(roi=(0, 1, 0)), "XMIN XMAX"),
        (dict(roi=(0, 1, 0, 1, 0, 1)), "two axes"),
        (dict(method="omp"), "unknown method"),
        (dict(pixel=-1), "positive"),
        (dict(pixel=1e-5), "beyond the limit"),
        (dict(frequency=1), "give hertz"),
        (dict(damping=0.3), "no option damping"),
        (dict(background=MEASUREMENT.isel(tx=slice(5))), "same nodes"),
    ],
)
def test_bad_arguments_are_refused(arguments, cause):
    with pytest.raises(ValueError, match=cause):
        nlosync.reconstruct(MEASUREMENT, **{"roi": TRUTH.roi} | arguments)


def test_plots_show_the_data():
    figure = nlosync.plot(TRUTH, RESULT)
    drawn = {points.get_label(): points.get_offsets() for points in figure.axes[1].collections}
    np.testing.assert_array_equal(drawn["found"], RESULT.position)
    np.testing.assert_array_equal(drawn["truth"], TRUTH.position)
    assert len(nlosync.plot(MEASUREMENT).axes) == 1
    assert nlosync.plot(nlosync.simulate(height=1)[1]).axes[2].get_ylabel() == "z (m)"
    plt.close("all")
