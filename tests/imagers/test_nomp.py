import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import nlosync
from helpers import SMALL, gaussian, network, solve
from nlosync.api.datasets import observation_of
from nlosync.evaluate.metrics import chamfer
from nlosync.imagers.backprojection import backproject
from nlosync.imagers.nomp import Nomp
from nlosync.imagers.self_calibration import SelfCalibrating
from nlosync.model.clocks import link_rotation
from nlosync.model.correlator import Correlator
from nlosync.model.geometry import Region
from nlosync.model.propagation import echoes

NETWORK = network(n_tx=14, n_rx=15, frequencies=2)
REGION = Region.from_roi((-1, 1, -1, 1))


def nomp(**options):
    return Nomp(NETWORK, np.ones(NETWORK.shape, bool), REGION, NETWORK.wavelength / 4, **options)


@pytest.mark.parametrize("axes", [2, 3])
def test_an_atom_is_the_models_echo_and_its_slope_the_finite_difference(axes):
    net, rng = network(axes=axes), np.random.default_rng(0)
    seen, point = rng.random(net.shape) < 0.7, rng.uniform(-1, 1, axes)
    atom = Nomp(net, seen, Region.from_roi([-1, 1] * axes), 0.5).atom(point)

    def echo(position):
        return echoes(net, position[None], np.ones(1))[seen]

    differences = [(echo(point + h) - echo(point - h)) / 2e-6 for h in 1e-6 * np.eye(axes)]
    np.testing.assert_allclose(atom.echo, echo(point))
    np.testing.assert_allclose(atom.slope, differences, rtol=1e-5)


@settings(max_examples=10)
@given(st.integers(0, 1000))
def test_without_noise_it_converges_to_the_scene(seed):
    rng = np.random.default_rng(seed)
    truth = np.array([[-0.5, -0.5], [0.0, 0.5], [0.5, -0.3]]) + rng.uniform(-0.2, 0.2, (3, 2))
    amplitude = rng.uniform(0.5, 1, 3) * np.exp(2j * np.pi * rng.random(3))
    position, found = nomp(cycles=10)(echoes(NETWORK, truth, amplitude))
    order = np.argsort(position[:, 0])
    np.testing.assert_allclose(position[order], truth, atol=1e-5)
    np.testing.assert_allclose(found[order], amplitude, atol=1e-3)


def test_noise_alone_yields_a_scatterer_about_as_often_as_stated():
    rng, image, alarms = np.random.default_rng(0), nomp(false_alarm=0.2, single_steps=3), 0
    for _ in range(300):
        image.atoms.clear()
        alarms += len(image(gaussian(rng, *NETWORK.shape))[0]) > 0
    assert 0.2 / 3 < alarms / 300 < 0.2 + 2 * np.sqrt(0.2 * 0.8 / 300)


def test_a_scatterer_that_has_left_the_data_is_dropped():
    rng, points, image = np.random.default_rng(0), np.array([[0.3, 0.2], [-0.5, 0.4]]), nomp()
    both, first = (echoes(NETWORK, points[:n], np.ones(n)) for n in (2, 1))
    noise = 0.1 * abs(first).mean() * gaussian(rng, *NETWORK.shape)
    assert len(image(both + noise)[0]) == 2
    assert chamfer(points[:1], image(first + noise)[0]) < 0.002


def test_entries_that_were_not_measured_have_no_say():
    measurement, truth = nlosync.simulate(seed=0, missing_share=0.3, phase_std=0, **SMALL)
    data, region = observation_of(measurement), Region.from_roi(truth.roi)
    clean, spoilt = (
        Nomp(data.network, data.seen, region, 0.07)(data.csi + junk * ~data.seen)[0]
        for junk in (0, 1)
    )
    assert len(clean) == 3 and np.array_equal(clean, spoilt)


def test_standard_scenes_are_solved_inside_the_papers_loop():
    runs = [solve(seed, dict(method="nomp"))[1] for seed in range(3)]
    assert all(run["solved"] and run["ok"] and run["phase_rmse"] < 0.03 for run in runs)


@pytest.mark.parametrize("option", [{"false_alarm": 1}, {"cycles": -1}, {"single_steps": -1}])
def test_a_bad_setting_is_named(option):
    with pytest.raises(ValueError, match=next(iter(option))):
        solve(0, dict(method="nomp", **option), **SMALL)


def test_the_joint_steps_reach_the_noiseless_scene_under_phase_errors():
    rng, points = np.random.default_rng(0), np.array([[-0.5, -0.4], [0.1, 0.6], [0.6, -0.2]])
    turn = link_rotation(rng.normal(0, 0.4, (2, len(NETWORK.nodes))), NETWORK.n_tx)
    data = echoes(NETWORK, points, np.ones(3)) * turn
    joint, plain = (SelfCalibrating(nomp(), 3, steps, 0)(data)[0] for steps in (2, 0))
    assert chamfer(points, joint) < 1e-5 and chamfer(points, plain) > 1e-3


def test_autofocus_finds_the_scene_that_free_clocks_hide_from_nomp_alone():
    scene = dict(free_running=True, n_tx=16, n_rx=16, n_pixels=12, n_scatterers=5)
    solved = [solve(0, dict(method="nomp", focus_starts=n), **scene)[1]["solved"] for n in (0, 12)]
    assert solved == [False, True]


@settings(max_examples=10)
@given(st.tuples(st.floats(-0.8, 0.8), st.floats(-0.8, 0.8)))
def test_back_projection_finds_a_lone_point_between_the_grids_points(point):
    grid = Correlator(NETWORK, REGION, NETWORK.wavelength / 6, np.ones(NETWORK.shape, bool))
    position, amplitude = backproject(grid, echoes(NETWORK, np.array([point]), np.ones(1)), 0.8)
    np.testing.assert_allclose(position, [point], atol=NETWORK.wavelength / 150)
    np.testing.assert_allclose(abs(amplitude), 1, atol=0.01)
