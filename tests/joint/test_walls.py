from dataclasses import replace
from functools import cache
from itertools import product

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.optimize import minimize_scalar
from scipy.spatial.distance import cdist

import nlosync
from helpers import ROOT, downloaded, gaussian
from nlosync.api.datasets import observation_of
from nlosync.evaluate.metrics import phase_rmse
from nlosync.io.schema import checked
from nlosync.joint.fit.capture import Capture
from nlosync.joint.search.attempt import Attempt
from nlosync.joint.verdict.account import strays
from nlosync.joint.walls.planes import Walls
from nlosync.joint.walls.reflections import Reflections
from nlosync.joint.walls.scan import has_late_echoes
from nlosync.joint.walls.search import add_walls
from nlosync.joint.walls.starts import on_direct_paths, on_one_wall
from nlosync.model.clocks import Clocks, link_phase
from nlosync.model.geometry import SPEED_OF_LIGHT, Network, Region
from nlosync.model.propagation import direct_paths, path_gain
from nlosync.testbed.cli.summaries import summary

ROOM = dict(room="ring", furnished=True, n_tx=12, n_rx=12, n_subcarriers=64, n_scatterers=2)
BRIEFLY = dict(starts=0, conjugate=False)  # no search that could not succeed
HARDWARE = dict(hardware=True, survey_std=0.01)


def reflections(walls, starts, ends, bounces):
    network = Network(starts, ends, np.array([1e9, 1.1e9]))
    return Reflections(walls, network, starts, ends, np.ones(2), bounces, [0 * starts, 0 * ends])


def polygon(angles, offset, reflection):
    normal = np.c_[np.cos(angles), np.sin(angles)]
    return Walls(normal, offset + 0 * angles, np.full(len(angles), reflection + 0j))


@given(st.integers(0, 2**32 - 1))
def test_the_paths_in_a_rectangle_are_those_of_its_lattice_of_images(seed):
    starts, ends = np.random.default_rng(seed).uniform(-1.9, 1.9, (2, 3, 2))
    found = reflections(polygon(np.pi / 2 * np.arange(4), 2, -0.5), starts, ends, 3)
    expected = 0
    for cell in map(np.array, product(range(-3, 4), repeat=2)):
        if 1 <= (count := abs(cell).sum()) <= 3:
            length = cdist(4 * cell + (-1.0) ** cell * starts, ends)
            phase = np.multiply.outer(found.network.wavenumber, length)
            expected = expected + (-0.5) ** count * np.exp(-1j * phase) / length
    np.testing.assert_allclose(found.wave, expected, atol=1e-6)


@given(st.integers(0, 2**32 - 1))
def test_a_bounce_is_the_shortest_path_by_a_wall_unless_that_misses_the_wall(seed):
    start, end = np.random.default_rng(seed).uniform(-1.4, 1.4, (2, 1, 2))
    walls, half_side = polygon(np.pi / 4 * np.arange(8), 2, 1), 2 * np.tan(np.pi / 8)
    lengths = []
    for normal in walls.normal:

        def length(along, normal=normal):
            return cdist([2 * normal + along * normal[::-1] * [-1, 1]], np.r_[start, end]).sum()

        shortest = minimize_scalar(length)
        lengths += [shortest.fun] * int(abs(shortest.x) < half_side)
    np.testing.assert_allclose(reflections(walls, start, end, 1).paths.length, lengths)


@cache
def solved(**changes):
    measurement, truth = nlosync.simulate(seed=3, **ROOM | changes)
    return nlosync.reconstruct(measurement, truth.roi), truth


@pytest.mark.parametrize(
    "changes, within",
    [
        ({}, 1e-3),
        (dict(los_share=0.5), 1e-3),
        (dict(hardware=True, survey_std=0.01, n_tx=16, n_rx=16), 0.01),
    ],
)
def test_a_room_is_mapped_with_no_background(changes, within):
    result, truth = solved(**changes)
    assert result.status == result.sync_status == "ok" and result.sizes["wall"] == 4
    same = (truth.wall_normal.values @ result.wall_normal.values.T).argmax(1)
    for name in ("wall_normal", "wall_offset", "wall_reflection"):
        tolerance = 0.02 if name == "wall_reflection" else within
        np.testing.assert_allclose(result[name][same], truth[name], atol=tolerance)
    assert (
        abs(result.wall_offset[same] - truth.wall_offset) < 4 * result.wall_offset_std[same]
    ).all()
    real = np.r_[truth.position, truth.furniture_position]
    real = real[(abs(real) < truth.roi[1::2]).all(1)]
    assert len(real) == result.sizes["scatterer"]
    assert cdist(real, result.position).min(1).max() < within
    assert phase_rmse(truth.link_phase.values, result.link_phase.values) < 0.02


def test_a_weak_direct_path_is_not_taken_for_a_blocked_one():
    measurement, truth = nlosync.simulate(seed=10021, room="ring", furnished=True, **HARDWARE)
    result = nlosync.reconstruct(measurement.drop_vars("los"), truth.roi)
    assert result.status == "ok" and result.tx_synchronized.all() and result.rx_synchronized.all()
    assert phase_rmse(truth.link_phase.values, result.link_phase.values) < 0.02


def test_walls_alone_synchronize_the_radios():
    measurement, truth = nlosync.simulate(seed=3, **ROOM | dict(n_tx=16, n_rx=16, los_share=0))
    result = nlosync.reconstruct(measurement, truth.roi, starts=0)
    assert result.status == "ok" and result.sizes["wall"] == 4
    assert phase_rmse(truth.link_phase.values, result.link_phase.values) < 0.02


def test_a_wall_is_reported_between_the_outermost_points_that_reflect():
    result, truth = solved()
    wall = result.isel(wall=int(result.wall_normal[:, 0].values.argmax()))
    (x_tx, y_tx), (x_rx, y_rx) = truth.tx_position.values.T[..., None], truth.rx_position.values.T
    y = y_tx + (y_rx - y_tx) * (4 - x_tx) / (8 - x_tx - x_rx)
    np.testing.assert_allclose(wall.wall_extent, [[4, y.min()], [4, y.max()]], atol=2e-3)


def test_the_walls_are_drawn_and_printed():
    result, _ = solved()
    lines = [line for line in nlosync.plot(result).axes[0].lines if line.get_linewidth() == 2]
    np.testing.assert_array_equal([line.get_xydata() for line in lines], result.wall_extent)
    assert "wall towards (0.00, -1.00) at 3.5000 m" in summary(result)


@pytest.mark.parametrize("changes", [{}, dict(los_share=0.25), HARDWARE | dict(room="arrays")])
def test_without_walls_the_clocks_error_bars_count_the_reflections(changes):
    scene = ROOM | changes | (dict(n_tx=5, n_rx=5) if "room" in changes else {})
    measurement, truth = nlosync.simulate(seed=3, **scene)
    result = nlosync.reconstruct(measurement, truth.roi, walls=False, conjugate=False, starts=0)
    assert "wall" not in result.dims and result.sync_status == "ok"
    error = phase_rmse(truth.link_phase.values, result.link_phase.values)
    stated = np.sqrt((result.tx_phase_std**2).mean() + (result.rx_phase_std**2).mean())
    assert error > 0.15 and 1 / 3 < error / stated < 2


def test_clocks_are_not_confirmed_by_echoes_that_have_a_phase_for_each_pair():
    scene = dict(room="ring", furnished=True, bandwidth=20e6, n_subcarriers=64)
    measurement, truth = nlosync.simulate(seed=10063, **scene | HARDWARE)
    result = nlosync.reconstruct(measurement, truth.roi)
    error = phase_rmse(truth.link_phase.values, result.link_phase.values)
    assert (result.sync_status == "ok") == (error < 1)


@pytest.mark.parametrize("furnished", [False, True])
@pytest.mark.parametrize("changes", [{}, HARDWARE, dict(los_share=0), dict(wifi=True)])
def test_only_a_room_has_echoes_too_late_for_the_region(furnished, changes):
    measurement, truth = nlosync.simulate(room="ring", furnished=furnished, **changes)
    region = Region(np.array(truth.roi[::2]), np.array(truth.roi[1::2]))
    assert has_late_echoes(Capture(observation_of(measurement), region)) == furnished


@pytest.mark.parametrize("furnished", [False, True])
def test_late_echoes_are_those_of_sound_too_and_need_few_links(furnished):
    measurement, truth = nlosync.simulate(room="ring", furnished=furnished, bandwidth=200e6)
    sound = measurement.assign_coords(frequency=measurement.frequency * 343 / SPEED_OF_LIGHT)
    lost = np.random.default_rng(0).random((16, 16, 1)) < 0.6
    sound = sound.assign(csi=sound.csi * np.where(lost, np.nan, 1), wave_speed=343.0)
    region = Region(np.array(truth.roi[::2]), np.array(truth.roi[1::2]))
    assert has_late_echoes(Capture(observation_of(sound), region)) == furnished


@pytest.mark.slow
def test_radios_that_may_move_do_not_pass_for_synchronized_on_random_direct_paths():
    scene = dict(room="ring", n_subcarriers=32)
    measurement, truth = nlosync.simulate(**scene, snr_db=20)
    direct = nlosync.simulate(**scene, snr_db=100, n_scatterers=0)[0].csi
    turn = np.exp(1j * np.random.default_rng(1).normal(0, 10, (16, 16, 1)))
    result = nlosync.reconstruct(
        measurement.assign(csi=measurement.csi + direct * (turn - 1)),
        truth.roi,
        conjugate=False,
        walls=False,
    )
    error = phase_rmse(truth.link_phase.values, result.link_phase.values)
    assert (result.sync_status == "ok") == (error < 1)


@pytest.mark.parametrize("seed", range(3))
def test_a_radio_that_leaves_far_more_than_noise_is_a_stray_though_it_lifts_the_other_side(seed):
    scene = dict(room="ring", n_scatterers=0, n_subcarriers=16, snr_db=50)
    measurement, truth = nlosync.simulate(seed=seed, **scene)
    region = Region(np.array(truth.roi[::2]), np.array(truth.roi[1::2]))
    capture, fit = Capture(observation_of(measurement), region).on_direct_paths()
    rng, data = np.random.default_rng(seed), fit.observation
    csi = data.csi.copy()
    csi[:, 2] += np.sqrt(fit.noise_variance) * gaussian(rng, 16, 16) * rng.lognormal(3, 0.3, 16)
    attempt = Attempt(capture, fit.on(replace(data, csi=csi)), None)
    assert np.flatnonzero(strays(attempt)).tolist() == [2]


@pytest.mark.parametrize("share, seed", [(0, 16001), (0.5, 16001), (0.5, 16024), (0.9, 16002)])
def test_blocked_links_are_found_in_a_room(share, seed):
    measurement, truth = nlosync.simulate(seed=seed, room="ring", furnished=True, los_share=share)
    result = nlosync.reconstruct(measurement.drop_vars("los"), truth.roi)
    assert result.status == "ok" and (result.los == truth.los).all()
    assert phase_rmse(truth.link_phase.values, result.link_phase.values) < 0.02


@pytest.mark.parametrize("share, seed, hidden", [(0.5, 18003, []), (0.75, 18006, ["los"])])
def test_a_rough_survey_is_mended_though_links_are_blocked(share, seed, hidden):
    room = dict(room="ring", furnished=True, los_share=share)
    measurement, truth = nlosync.simulate(seed=seed, **room | HARDWARE)
    result = nlosync.reconstruct(measurement.drop_vars(hidden), truth.roi)
    assert result.status == "ok"
    np.testing.assert_allclose(np.sort(result.wall_offset), np.sort(truth.wall_offset), atol=0.01)
    assert phase_rmse(truth.link_phase.values, result.link_phase.values) < 0.06


def test_clocks_are_refused_if_far_shifts_on_few_direct_paths_would_fit_any():
    room = dict(room="ring", furnished=True, los_share=0.5)
    measurement, truth = nlosync.simulate(seed=20000, **room | HARDWARE)
    result = nlosync.reconstruct(measurement, truth.roi, **BRIEFLY)
    assert phase_rmse(truth.link_phase.values, result.link_phase.values) > 1.5
    assert result.sync_status.startswith("no lock: the direct paths")


def test_points_that_failed_their_test_do_not_narrow_the_clocks_error_bars():
    room = dict(room="ring", furnished=True, n_tx=12, n_rx=12)
    measurement, truth = nlosync.simulate(seed=19001, **room | HARDWARE)
    result = nlosync.reconstruct(measurement, truth.roi, **BRIEFLY)
    stated = np.sqrt((result.tx_phase_std**2).mean() + (result.rx_phase_std**2).mean())
    assert phase_rmse(truth.link_phase.values, result.link_phase.values) < 2 * stated < 1


@pytest.mark.parametrize("seed, is_right", [(1, False), (19000, True)])
def test_the_links_that_a_calibration_picked_must_be_borne_out_by_the_echoes(seed, is_right):
    room = dict(seed=seed, room="ring", furnished=True, los_share=0.5, n_subcarriers=4)
    (measurement, truth), (empty, _) = (
        nlosync.simulate(**room),
        nlosync.simulate(empty=True, **room),
    )
    options = BRIEFLY | dict(background=empty.drop_vars("los"))
    result = nlosync.reconstruct(measurement.drop_vars("los"), truth.roi, **options)
    error = phase_rmse(truth.link_phase.values, result.link_phase.values)
    assert (result.sync_status == "ok") == (error < 0.5) == is_right


@pytest.mark.parametrize("share", [0, 0.5])
def test_links_that_were_picked_for_being_in_phase_do_not_vouch_for_the_clocks(share):
    measurement, truth = nlosync.simulate(seed=16024, room="ring", furnished=True, los_share=share)
    result = nlosync.reconstruct(measurement.drop_vars("los"), truth.roi, walls=False, **BRIEFLY)
    assert phase_rmse(truth.link_phase.values, result.link_phase.values) > 1
    assert result.status != "ok" and result.sync_status != "ok"


@pytest.mark.parametrize("share, missing, amplitude", [(0.7, 0, 0.3), (1, 0.15, 3)])
def test_picked_links_that_are_many_or_fit_closely_hold_the_clocks(share, missing, amplitude):
    inside, outside, region = (0.5, -1), (-1.5, 1.5), (0, 1, -1.5, -0.5)
    scene = dict(position=[inside, outside], amplitude=[amplitude] * 2, free_running=True)
    measurement, truth = nlosync.simulate(seed=0, los_share=share, **scene)
    measurement.csi.values[np.random.default_rng(0).random((30, 30)) < missing] = np.nan
    result = nlosync.reconstruct(measurement.drop_vars("los"), region, walls=False, **BRIEFLY)
    assert result.unexplained > 0.3 and result.sync_status == "ok"
    assert phase_rmse(truth.link_phase.values, result.link_phase.values) < amplitude / 5


@pytest.mark.parametrize("start, share", [(on_direct_paths, 0.5), (on_one_wall, 0)])
def test_a_start_that_turns_single_antennas_has_a_prior_for_their_cables(start, share):
    room = dict(room="arrays", furnished=True, n_subcarriers=32, antennas=2, n_tx=6, n_rx=3)
    for seed in (1, 14, 15):
        measurement, truth = nlosync.simulate(seed=seed, los_share=share, **room)
        region = Region(*np.reshape(truth.roi, (2, 2)).T)
        _, fit = next(start(Capture(observation_of(measurement), region, los_known=False)))
        assert fit.priors.spread.keys() == fit.unknowns.errors.keys()


def test_a_weak_radio_keeps_its_clock_and_its_direct_paths():
    measurement, truth = nlosync.simulate(seed=3, **ROOM)
    measurement.csi[[2, 7]] /= 4
    result = nlosync.reconstruct(measurement.drop_vars("los"), truth.roi)
    assert result.status == "ok" and result.los.all()
    assert phase_rmse(truth.link_phase.values, result.link_phase.values) < 0.02


def test_a_wall_on_a_neighbouring_peak_is_replaced():
    angle = np.random.default_rng(0).uniform(0, 2 * np.pi, 24)
    nodes, walls = 2 * np.c_[np.cos(angle), np.sin(angle)], polygon(np.zeros(1), 3, -0.4)
    measurement = among(walls, nodes, np.linspace(3.45e9, 3.55e9, 16))
    _, fit = Capture(observation_of(measurement), Region(-np.ones(2), np.ones(2))).on_direct_paths()
    astray = replace(walls, offset=walls.offset - 0.06, reflection=walls.reflection / 2)
    *_, replaced = add_walls(fit.at(replace(fit.unknowns, walls=astray)), None)
    assert replaced.unknowns.walls.offset == pytest.approx([3], abs=0.01)


def test_no_error_bar_vouches_for_the_phase_of_a_packet():
    scene = dict(room="arrays", wifi=True, survey_std=0.01, n_subcarriers=32)
    measurement, truth = nlosync.simulate(**scene)
    result = nlosync.reconstruct(measurement, truth.roi, conjugate=False, walls=False)
    assert result.clocks == "packet" and result.tx_synchronized.all()
    assert phase_rmse(truth.link_phase.values, result.link_phase.values) > 0.5
    assert np.isinf(result.tx_phase_std).all() and np.isinf(result.rx_phase_std).all()


def test_a_scene_that_fails_in_free_space_gets_no_wall():
    measurement, truth = nlosync.simulate(
        room="ring", n_tx=4, n_rx=4, hardware=True, survey_std=0.01
    )
    results = [nlosync.reconstruct(measurement, truth.roi, walls=walls) for walls in (True, False)]
    assert results[0].status != "ok" and results[0].equals(results[1])


def test_the_ray_traced_room_has_its_walls_found_and_its_clocks_within_their_error_bars():
    room = nlosync.load(ROOT / "data" / "raytraced" / "room.nc")
    frequency, (timing, turn) = room.frequency.values, np.random.default_rng(1).random((2, 32))
    clocks = Clocks(timing / np.diff(frequency)[0], 2 * np.pi * turn, frequency[0])
    put_on = link_phase(clocks.at(frequency), 16).transpose(1, 2, 0)
    result = nlosync.reconstruct(room.assign(csi=room.csi * np.exp(-1j * put_on)), room.roi)
    true_offset = abs(result.wall_normal.values) @ [4, 3.5, 0]
    upright = true_offset > 1
    assert upright.sum() >= 3 and (abs(result.wall_offset - true_offset)[upright] < 0.03).all()
    assert (result.wall_ambiguous == ~upright).all()  # all nodes are at one height
    error = phase_rmse(put_on, result.link_phase.values)
    stated = np.sqrt((result.tx_phase_std**2).mean() + (result.rx_phase_std**2).mean())
    assert error < min(0.15, 2 * stated)


def test_a_real_room_gives_its_floor_its_ceiling_and_its_bare_wall():
    result = nlosync.reconstruct(
        nlosync.load(downloaded("delft_room.npz", "MEASURED")), (1, 6, 1, 6)
    )
    planes = result.wall_normal.values * result.wall_offset.values[:, None]
    assert len(planes) == 3  # so the floor's image at z = 2.06 m is not among them
    assert cdist([[0, 0, 0], [0, 0, 3.07], [-0.45, 0, 0]], planes).min(1).max() < 0.05


def among(walls, nodes, frequency):
    """A measurement of an empty room by every other node, 30 dB over the noise."""
    tx, rx, rng = nodes[::2], nodes[1::2], np.random.default_rng(0)
    network = Network(tx, rx, frequency)
    paths = Reflections(walls, network, tx, rx, path_gain(network), 3, [0 * tx, 0 * rx])
    csi = (direct_paths(network, True) + paths.wave).transpose(1, 2, 0)
    csi = csi + 0.03 * abs(csi).mean() * gaussian(rng, *csi.shape)
    arrays = dict(csi=csi, tx_position=tx, rx_position=rx, frequency=frequency)
    return checked(arrays | {"los": np.ones(csi.shape[:2], bool)}, {})


def test_paths_far_longer_than_the_nodes_are_apart_survive_the_compression():
    angle = np.random.default_rng(0).uniform(0, 2 * np.pi, 16)
    nodes, walls = np.c_[np.cos(angle), np.sin(angle)], polygon(np.pi / 2 * np.arange(4), 2.9, -0.5)
    measurement = among(walls, nodes, np.linspace(3e9, 3.8e9, 384))
    result = nlosync.reconstruct(measurement, (-0.4, 0.4, -0.4, 0.4))
    assert result.status == "ok" and not result.sizes["scatterer"]
    np.testing.assert_allclose(abs(result.wall_reflection), 0.5, atol=0.02)
    assert (abs(result.wall_offset - 2.9) < 4 * result.wall_offset_std).all()


def test_nodes_on_a_line_cannot_tell_on_which_side_an_oblique_wall_is():
    nodes = np.c_[np.linspace(-1.5, 1.5, 20), np.zeros(20)]
    measurement = among(polygon(np.radians([40]), 2.2, -0.5), nodes, np.linspace(3e9, 3.4e9, 64))
    result = nlosync.reconstruct(measurement, (-1, 1, 0.5, 1))
    assert result.wall_ambiguous.values.tolist() == [True]
    np.testing.assert_allclose(abs(result.wall_normal[0]), [0.766, 0.643], atol=0.005)


def test_a_room_with_five_walls_and_no_right_angle_is_mapped():
    walls = polygon(np.radians([5, 80, 140, 215, 290]), 3, -0.4)
    angle = np.random.default_rng(0).uniform(-0.1, 0.1, 24) + np.pi / 12 * np.arange(24)
    nodes = 2.5 * np.c_[np.cos(angle), np.sin(angle)] + [0.1, -0.15]
    result = nlosync.reconstruct(among(walls, nodes, np.linspace(3.45e9, 3.55e9, 64)), (-1, 1) * 2)
    assert result.status == "ok" and result.sizes["wall"] == 5 and not result.sizes["scatterer"]
    planes = result.wall_normal.values * result.wall_offset.values[:, None]
    assert cdist(3 * walls.normal, planes).min(1).max() < 0.002
