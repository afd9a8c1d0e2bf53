"""A result that is "ok" accounts for the data: nothing is missing, and nothing is left unowned."""

import numpy as np
import pytest
from scipy.spatial.distance import cdist

import nlosync
from helpers import downloaded, solve
from nlosync.evaluate.baseline import delay_and_sum
from nlosync.joint.fit.work import LEAST_WORK, SECOND_LOOK, Work
from nlosync.joint.verdict.statuses import (
    IN_DOUBT,
    MISCOUNTED,
    OPPOSITE_SIGN,
    REFLECTION,
    SWAPPED_SIDES,
)

CARDS = dict(furnished=True, wifi=True, hardware=True, survey_std=0.02)


def in_a_room(seed, options=None, **scene):
    measurement, truth = nlosync.simulate(seed=seed, **scene)
    empty, _ = nlosync.simulate(seed=seed, empty=True, **scene)
    return nlosync.reconstruct(measurement, truth.roi, background=empty, **options or {}), truth


@pytest.mark.parametrize(
    "scene, off", [({}, 0.3), ({}, 1), (dict(los_share=1), 1), (dict(snr_db=10), 1)]
)
def test_a_misplaced_radio_is_named_and_spoils_no_other(scene, off):
    measurement, truth = nlosync.simulate(n_scatterers=4, **scene)
    measurement.rx_position.values[3, 0] += off
    result = nlosync.reconstruct(measurement, truth.roi)
    assert result.status == "ok" and result.unsynchronized == "rx 3"
    assert not result.rx_synchronized[3] and np.isinf(result.rx_phase_std[3]).all()
    assert cdist(result.position, truth.position).min(0).max() < 0.01
    turn = np.delete(np.exp(1j * (result.link_phase - truth.link_phase).values), 3, axis=1)
    assert np.angle(turn / turn.mean((0, 1))).std() < 0.15


@pytest.mark.parametrize("seed", range(3))
def test_a_misplaced_radio_is_named_by_its_direct_paths_alone(seed):
    scene = dict(n_tx=12, n_rx=12, n_pixels=10, n_scatterers=0, noise_power=1e-7, los_share=1)
    measurement, truth = nlosync.simulate(seed=seed, **scene)
    measurement.rx_position.values[3, 0] += 1
    result = nlosync.reconstruct(measurement, truth.roi)
    assert result.status == "ok" and result.unsynchronized == "rx 3"


@pytest.mark.parametrize("seed", [1, 2])
def test_a_misplaced_radio_is_named_among_walls(seed):
    scene = dict(room="ring", n_tx=12, n_rx=12, n_scatterers=1, furnished=True, seed=seed)
    (room, truth), (empty, _) = (nlosync.simulate(empty=e, **scene) for e in (False, True))
    for capture in (room, empty):
        capture.rx_position.values[3, 0] += 1
    result = nlosync.reconstruct(room, truth.roi, background=empty)
    assert result.status == "ok" and result.unsynchronized == "rx 3"
    np.testing.assert_allclose(result.position, truth.position, atol=0.01)


def test_a_misplaced_radio_that_matches_its_direct_paths_by_chance_is_named_by_the_echoes():
    scene = dict(room="ring", furnished=True, hardware=True, survey_std=0.01, seed=9116)
    (room, truth), (empty, _) = (nlosync.simulate(empty=e, **scene) for e in (False, True))
    bearing = np.random.default_rng(9116).uniform(0, 7)
    for capture in (room, empty):
        capture.rx_position.values[3] += 0.3 * np.cos([bearing, bearing - np.pi / 2])
    result = nlosync.reconstruct(room, truth.roi, background=empty)
    assert result.status == "ok" and result.unsynchronized == "rx 3"


def test_a_target_8_db_weaker_is_reported_where_powers_are_added():
    places = [[-1.2, -0.8], [1.1, 0.9]]
    result, _ = in_a_room(0, room="arrays", position=places, amplitude=[0.28, 0.112], **CARDS)
    assert result.status == "ok" and result.coherence == "within each pair of radios"
    np.testing.assert_allclose(result.position, places, atol=0.15)


def test_two_targets_that_powers_cannot_part_leave_the_scene_in_doubt():
    scene = dict(room="arrays", position=[[-0.35, 0], [0.35, 0.1]], amplitude=0.1, wifi=True)
    result, _ = in_a_room(0, dict(coherent=False), **scene)
    assert result.sizes["scatterer"] == 1 and result.status == IN_DOUBT


def test_powers_are_not_added_where_the_fit_in_phase_leaves_only_noise():
    scene = dict(room="ring", n_tx=9, n_scatterers=0, snr_db=14, survey_std=0.02, hardware=True)
    measurement, truth = nlosync.simulate(seed=2811983541, **scene)
    result = nlosync.reconstruct(measurement, truth.roi)
    assert result.coherence == "all links" and not result.sizes["scatterer"]


def test_powers_on_a_band_that_resolves_nothing_are_not_ok():
    scene = dict(room="ring", n_tx=10, n_rx=10, n_subcarriers=32, bandwidth=10e6, snr_db=30)
    measurement, truth = nlosync.simulate(**scene)
    assert nlosync.reconstruct(measurement, truth.roi, coherent=False).status != "ok"


@pytest.mark.parametrize("seed", range(4))
def test_error_bars_hold_for_targets_off_the_plane(seed):
    rng, flat = np.random.default_rng(seed), nlosync.simulate(seed=seed)[0]
    places = rng.uniform(-1, 1, (3, 3)) * [2, 2, 0.3]
    nodes = {name: flat[name].values for name in ("tx_position", "rx_position")}
    measurement, _ = nlosync.simulate(seed=seed, position=places, **nodes)
    result = nlosync.reconstruct(measurement.isel(axis=[0, 1]), (-2.5, 2.5, -2.5, 2.5))
    error = result.position - places[cdist(result.position, places[:, :2]).argmin(1), :2]
    assert result.status == "ok" and (abs(error) < 3 * result.position_std).all()
    assert result.position_std.max() < 0.03


@pytest.mark.parametrize("seed", range(3))
def test_a_method_is_judged_by_the_scatterers_that_it_reports(seed):
    places = np.array([[1, 1], [-1.5, 0.4], [0.2, -1], [1.06, 1.045]])
    close, scores, _ = solve(
        seed, dict(method="nomp", joint_steps=0, focus_starts=0), position=places
    )
    assert scores["count"] > 4 and close.status == MISCOUNTED
    apart, scores, _ = solve(seed, dict(method="nomp"), position=places[:3], snr_db=15)
    assert scores["count"] == 3 and apart.status == "ok"


def test_a_method_that_misses_a_scatterer_is_not_ok():
    scene = dict(position=[[1, 1], [-1.5, 0.4]], amplitude=[1, 0.4])
    result, scores, _ = solve(0, dict(method="backprojection", threshold=0.8), **scene)
    assert scores["count"] == 1 and result.status == MISCOUNTED


@pytest.mark.parametrize("target", [dict(snr_db=-5), dict(snr_db=5, person=True)])
def test_a_room_that_seems_empty_is_tried_with_the_other_sign(target):
    scene = dict(room="ring", n_tx=6, n_rx=6, wifi=True, n_scatterers=1) | target
    results = [solve(seed, change=np.conj, **scene)[0] for seed in range(6)]
    empty = [result.status for result in results if not result.sizes["scatterer"]]
    assert empty and {*empty} == {OPPOSITE_SIGN}


@pytest.mark.parametrize("share, also", [(1, []), (0.5, []), (0.5, ["los"])])
def test_swapped_sides_are_named_though_their_numbers_are_equal(share, also):
    scene = dict(n_tx=12, n_rx=12, n_pixels=10, n_scatterers=2, los_share=share)
    measurement, truth = nlosync.simulate(seed=1, **scene)
    for name in ("csi", *also):
        measurement[name].values = measurement[name].values.swapaxes(0, 1)
    assert nlosync.reconstruct(measurement, truth.roi, starts=2).status == SWAPPED_SIDES


@pytest.mark.parametrize("before", [0, 10 * LEAST_WORK])
def test_a_second_look_ends_after_a_few_times_the_work_before_it(before):
    work, steps = Work(before), 0
    with work.second_look():
        while True:
            with work.second_look():  # one within another gets no more
                work.spend(LEAST_WORK)
            work.spend(0)
            steps += 1
    assert steps == SECOND_LOOK * max(before / LEAST_WORK, 1) and work.limit == np.inf


@pytest.mark.slow
@pytest.mark.parametrize("first", [0, 1])
def test_either_half_of_the_transmitters_shows_both_pins(first):
    measurement = nlosync.load(downloaded("pins.npz", "MEASURED")).isel(tx=slice(first, None, 2))
    result = nlosync.reconstruct(measurement, (-0.016, 0.016, 0.033, 0.048), conjugate=False)
    assert result.status == "ok" and result.sizes["scatterer"] == 2
    assert cdist(result.position, [(-0.0095, 0.0431), (0.0106, 0.0382)]).min(0).max() < 3e-4


def test_delay_and_sum_does_without_a_node_that_was_left_out():
    measurement, truth = nlosync.simulate(n_scatterers=4, gain_std_db=3)
    measurement.rx_position.values[3, 0] += 1
    result = nlosync.reconstruct(measurement, truth.roi)
    assert result.rx_gain[3] == -np.inf
    assert cdist(delay_and_sum(measurement, result).position, truth.position).min(0).max() < 0.03


def test_single_antennas_that_place_one_point_between_two_leave_the_scene_in_doubt():
    scene = dict(room="ring", n_tx=10, n_rx=10, wifi=True, survey_std=0.02, amplitude=0.1)
    options = dict(coherent=False)
    result, _ = in_a_room(0, options, position=[[1.2, -0.45], [1.3, -1.25]], **scene)
    assert result.sizes["scatterer"] == 1 and result.status == IN_DOUBT
    assert in_a_room(0, options, position=[[2.2, -0.85]], **scene)[0].status == "ok"


@pytest.mark.parametrize("furnished, status", [(True, REFLECTION), (False, "ok")])
def test_a_faint_scatterer_on_few_links_is_in_doubt_only_among_walls(furnished, status):
    scene = dict(room="ring", n_tx=12, n_rx=12, position=[[0, 0.5], [1, -1]], snr_db=20)
    result, truth = in_a_room(0, amplitude=[0.28, 0.07], furnished=furnished, **scene)
    assert result.status == status
    np.testing.assert_allclose(result.position, truth.position, atol=0.01)


@pytest.mark.parametrize("seed", [19001, 19024, 19026, 19029])
def test_echoes_by_way_of_walls_that_pass_for_noise_leave_no_false_scatterer_ok(seed):
    result, truth = in_a_room(seed, room="ring", furnished=True, n_subcarriers=4)
    assert result.sizes["scatterer"] > truth.sizes["scatterer"] and result.status == REFLECTION


def test_a_scene_that_leaves_most_echoes_and_so_hides_a_target_is_not_ok():
    scene = dict(room="ring", n_tx=13, n_rx=29, snr_db=-3.3, survey_std=0.02, furnished=True)
    result, _ = in_a_room(7183, **scene)
    assert result.sizes["scatterer"] == 3 or result.status != "ok"


@pytest.mark.parametrize(
    "seed, scene",
    [
        (6, dict(los_share=0.55, n_scatterers=1, furnished=True)),  # the clocks' prior placed it
        (145, dict(los_share=0, n_scatterers=2)),  # shifts of the radios took up the clocks
        (15, dict(los_share=0.6, n_scatterers=2, survey_std=0.01)),  # 16 points did so
    ],
)
def test_a_scene_that_free_clocks_focus_in_a_wrong_place_is_not_ok(seed, scene):
    scene = scene | dict(seed=seed, room="ring", n_subcarriers=4)
    measurement, truth = nlosync.simulate(**scene)
    empty = nlosync.simulate(empty=True, **scene)[0].drop_vars("los")
    options = dict(background=empty, starts=0, conjugate=False)
    result = nlosync.reconstruct(measurement.drop_vars("los"), truth.roi, **options)
    assert result.status != "ok" and result.sync_status != "ok"


def test_many_real_points_on_few_nodes_are_not_taken_for_a_blurred_echo():
    measurement, truth = nlosync.simulate(seed=1, n_tx=8, n_rx=8)
    result = nlosync.reconstruct(measurement, truth.roi, starts=0)
    assert result.status == "ok" and result.sizes["scatterer"] == truth.sizes["scatterer"] == 10
