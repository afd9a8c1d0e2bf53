"""The objective and its moves, against exact solutions for cylinders and rooms that change."""

from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.spatial.distance import cdist
from scipy.special import h2vp, hankel2, jv, jvp

import nlosync
from helpers import SMALL, downloaded, gaussian, solve, with_csi
from nlosync.api.datasets import network_of, observation_of
from nlosync.evaluate.metrics import false_scatterers
from nlosync.evaluate.trials import trial_seed
from nlosync.joint.fit.capture import Capture
from nlosync.joint.fit.levenberg_marquardt import converged, polished
from nlosync.joint.fit.unknowns import Unknowns
from nlosync.joint.search import moves
from nlosync.joint.search.detector import Detector
from nlosync.joint.search.loop import improved
from nlosync.joint.search.objective import gain
from nlosync.model.clocks import link_rotation
from nlosync.model.geometry import SPEED_OF_LIGHT, Network, Region
from nlosync.model.observation import Estimate
from nlosync.model.propagation import direct_paths
from nlosync.radios.survey import bearing_error
from nlosync.testbed.cli import summary

BOX = (-0.15, 0.15, -0.15, 0.15)


def cylinders(frequency, *discs, index=3**0.5):
    """The exact series for dielectric cylinders (x, y, radius), each on its own, at 30 dB."""
    ring, k = np.exp(2j * np.pi * np.arange(48) / 48), 2 * np.pi * frequency / SPEED_OF_LIGHT
    tx, rx, n, csi = 0.7 * ring[::2], 0.8 * ring, np.arange(-12, 13), 0
    for x, y, radius in discs:
        a, b = k * radius, index * k * radius
        inner = index * jvp(n, b) / jv(n, b)
        series = -(jvp(n, a) - inner * jv(n, a)) / (h2vp(n, a) - inner * hankel2(n, a))
        out, back = (
            hankel2(n, k * abs(z)) * np.exp(sign * 1j * n * np.angle(z))
            for sign, z in ((-1, tx[:, None] - x - 1j * y), (1, rx[:, None] - x - 1j * y))
        )
        csi = csi + (out * series) @ back.T
    csi += 0.022 * abs(csi).mean() * gaussian(np.random.default_rng(0), *csi.shape)
    nodes = dict(tx_position=np.c_[tx.real, tx.imag], rx_position=np.c_[rx.real, rx.imag])
    return nodes | dict(csi=csi[..., None], frequency=[frequency], los=False)


@pytest.mark.parametrize("frequency, radius", [(4e9, 0.015), (6e9, 0.015), (3e9, 0.03)])
def test_a_cylinder_is_one_object_with_its_place_and_size(frequency, radius):
    result = nlosync.reconstruct(cylinders(frequency, (0.02, -0.03, radius)), BOX)
    assert result.status == "ok" and result.sizes["scatterer"] == 1
    np.testing.assert_allclose(result.object_centre[0], [0.02, -0.03], atol=radius / 10)
    assert float(result.object_radius[0]) == pytest.approx(radius, rel=0.35)
    assert f"object 0 is about {2 * float(result.object_radius[0]):.2g} m across" in summary(result)


def test_two_cylinders_are_two_objects():
    result = nlosync.reconstruct(cylinders(5e9, (0, 0.05, 0.015), (0.01, -0.05, 0.01)), BOX)
    assert result.status == "ok" and sorted(result["object"].values) == [0, 1]
    assert cdist([(0, 0.05), (0.01, -0.05)], result.object_centre).min(1).max() < 2e-3


def test_points_have_no_size_and_a_row_of_them_has_its_length():
    row = np.c_[np.linspace(-0.3, 0.3, 5), np.zeros(5)]
    result = solve(0, position=np.r_[row, [[1.5, 1.5]]])[0]
    np.testing.assert_allclose(sorted(result.object_radius.values), [0] + [0.3] * 5, atol=0.01)


def scene_with(position):
    """A fit of these points to a scene of three, which has no phase errors."""
    true = np.array([[0.3, 0.2], [-0.5, 0.4], [0.1, -0.6]])
    measurement, truth = nlosync.simulate(position=true, phase_std=0, **SMALL)
    data, region = observation_of(measurement), Region.from_roi(truth.roi)
    position = np.array(position if position is not None else true, float)
    phase = np.zeros((2, len(data.network.nodes)))
    fit = Capture(data, region).taking(Estimate(position, np.ones(len(position)), phase))
    return polished(fit), Detector(region, 0.07), true


def test_walds_statistic_is_the_energy_that_least_squares_loses():
    fit = converged(scene_with(None)[0])
    atoms, data = fit.linear.atoms.reshape(-1, 3), fit.linear.data.ravel()
    left = [np.linalg.lstsq(np.delete(atoms, i, 1), data)[1][0] for i in range(3)]
    np.testing.assert_allclose(
        fit.echo_model.significance(fit), np.array(left) - fit.misfit, rtol=1e-3
    )


@pytest.mark.parametrize(
    "move, start",
    [
        (moves.add, [[0.3, 0.2], [-0.5, 0.4]]),
        (moves.look_ahead, [[0.3, 0.2]]),
    ],
)
def test_a_move_finds_what_is_missing_and_lowers_the_objective(move, start):
    fit, detector, true = scene_with(start)
    better = improved(fit, detector, [[move]])
    assert better.count == 3 and cdist(true, better.unknowns.position).min(1).max() < 0.01
    assert gain(fit, better, detector.tries(fit)) > 0
    assert improved(better := converged(better), detector, [moves.MOVES.values()]) is better


def test_a_point_that_does_not_pay_is_dropped():
    fit, detector, true = scene_with(None)
    leaner = moves.drop(fit.at(fit.unknowns.adding(np.array([[0.8, 0.8]]))), detector)
    np.testing.assert_allclose(leaner.unknowns.position, true, atol=5e-3)


@given(st.lists(st.tuples(st.integers(0, 3), st.integers(-1, 4)), min_size=1, max_size=5))
def test_changing_the_orders_keeps_each_harmonic_with_its_scatterer(orders):
    old, new = np.array(orders).T
    labels = np.array([[10.0 * s + m + 1 for s, top in enumerate(old) for m in range(top + 1)]])
    changed = Unknowns(np.c_[old, new], old, labels, 0j, {}).with_orders(new)
    expected = [
        (10 * s + m + 1) * (m <= old[s]) for s, top in enumerate(new) for m in range(top + 1)
    ]
    assert changed.reflectivity[0].tolist() == expected
    np.testing.assert_array_equal(changed.position[:, 1], new[new >= 0])


def test_faint_scatterers_are_found_at_minus_five_decibels():
    runs = [solve(seed, snr_db=-5)[1] for seed in range(200, 210)]
    assert np.median([run["cd"] for run in runs]) < 0.02
    assert all(run["ok"] and run["count"] == run["matched"] for run in runs)


@pytest.mark.parametrize("seed", range(2))
def test_a_change_outside_the_region_does_not_hide_a_person(seed):
    scene = dict(seed=seed, room="arrays", furnished=True, survey_std=0.01, snr_db=25)
    body = np.random.default_rng(seed).uniform(-0.17, 0.17, (8, 2)) + [0.8, -0.5]
    door = np.c_[np.linspace(-3.9, -3.4, 12), np.linspace(-2.6, -1.9, 12)]
    points = dict(position=np.r_[body, door], amplitude=[0.1] * 8 + [0.15] * 12)
    measurement, truth = nlosync.simulate(**scene, **points)
    empty, _ = nlosync.simulate(**scene, **points, empty=True)
    result = nlosync.reconstruct(measurement, truth.roi, background=empty)
    assert result.status == "ok" and cdist(result.position, [[0.8, -0.5]]).max() < 0.3


def test_a_few_loud_links_do_not_decide():
    def disturbed(measurement):
        csi, rng = measurement.csi.values.copy(), np.random.default_rng(0)
        loud = rng.random(csi.shape[:2]) < 0.03
        csi[loud] += 3 * abs(csi).mean() * gaussian(rng, loud.sum(), 2)
        return with_csi(measurement, csi)

    result, scores, _ = solve(0, change=disturbed)
    assert result.status == "ok" and scores["count"] == 10 and scores["cd"] < 2e-3


def test_arrays_show_how_far_the_survey_is_off():
    stated = network_of(nlosync.simulate(room="arrays")[0]).at(slice(1))
    everywhere, found = np.ones(stated.pair.shape, bool), []
    for seed in range(20):
        shift = np.random.default_rng(seed).normal(0, 0.3, (8, 2))[stated.radio]
        true = Network(*np.split(stated.nodes + shift, [4]), stated.frequency)
        product = direct_paths(true, everywhere) * direct_paths(stated, everywhere).conj()
        found.append(bearing_error(stated, product[0]))
    assert np.median(found) == pytest.approx(0.3, rel=0.25)
    assert bearing_error(stated, np.ones(stated.pair.shape)) < 1e-9


def test_a_radio_that_hears_itself_says_nothing_of_the_survey():
    line = np.c_[np.zeros(4), 0.04 * np.arange(4)]
    nodes, radios = np.r_[line, line + [5, 1]], np.tile(np.repeat([0, 1], 4), 2)
    both = Network(nodes, nodes, np.array([3.5e9]), labels=radios)
    assert bearing_error(both, np.ones((8, 8))) < 1e-9


@pytest.mark.parametrize("seed", range(3))
def test_what_a_backgrounds_alignment_leaves_is_no_scatterer(seed):
    scene = dict(room="ring", n_tx=23, n_rx=10, furnished=True, survey_std=0.02, n_scatterers=0)
    (measurement, truth), (empty, _) = (
        nlosync.simulate(seed=seed, snr_db=-8, empty=flag, **scene) for flag in (False, True)
    )
    result = nlosync.reconstruct(measurement, truth.roi, background=empty, coherent=False)
    assert result.status != "ok" or not result.sizes["scatterer"]


def test_a_lone_peak_of_the_noise_does_not_pass_on_the_strength_of_others():
    """This noise has a peak that just pays its price."""
    result, scores, _ = solve(trial_seed(2026, 10), survey_std=0.01)
    assert result.status == "ok" and scores["count"] == scores["matched"] == 10


def test_an_empty_room_is_ok_though_the_radios_errors_take_up_part_of_the_noise():
    scene = dict(room="ring", n_tx=13, n_rx=4, snr_db=-4, survey_std=0.01, hardware=True)
    measurement, truth = nlosync.simulate(seed=3088, n_scatterers=0, link_gain_std_db=1, **scene)
    result = nlosync.reconstruct(measurement, truth.roi)
    assert result.status == "ok" and not result.sizes["scatterer"]


@pytest.mark.parametrize("seed", [100, 106])
def test_cards_that_cannot_be_surveyed_give_no_ghosts(seed):
    scene = dict(room="ring", survey_std=0.01, hardware=True, furnished=True, wifi=True, seed=seed)
    (measurement, truth), (empty, _) = (nlosync.simulate(empty=e, **scene) for e in (False, True))
    result = nlosync.reconstruct(
        measurement, truth.roi, background=empty, conjugate=False, coherent=True
    )
    assert result.status != "ok" or not false_scatterers(truth.position.values, result, 0)


@pytest.mark.parametrize(
    "name, frequency, centre",
    [("dielTM_dec8f.txt", 1e9, (0.001, 0.026)), ("FoamDielIntTM.exp", 2e9, (-0.005, 0))],
)
def test_free_phases_do_not_let_a_real_cylinder_slide(name, frequency, centre):
    measurement = nlosync.load(downloaded(name)).sel(frequency=[frequency])
    n_tx, n_rx, _ = measurement.csi.shape
    errors = []
    for trial in range(5):
        phase = np.random.default_rng(trial_seed(2026, trial)).normal(0, 0.44, n_tx + n_rx)
        turned = measurement.csi.values * link_rotation(phase, n_tx)[..., None]
        result = nlosync.reconstruct(with_csi(measurement, turned), BOX)
        assert result.status == "ok"
        errors.append(cdist(result.position, [centre]).max())
    assert max(errors) < 0.015 and np.median(errors) < 0.005


@pytest.mark.parametrize("offset", [2e-5, 1e-3])
def test_a_point_beside_an_exact_pattern_is_fitted_to_the_noise(offset):
    fit, _, _ = scene_with(None)
    scene = converged(fit).unknowns.with_orders(np.array([1, 0, 0]))
    scene.reflectivity[0, 1] = scene.reflectivity[0, 0]
    clean = fit.at(scene).linear.model
    noise = 1e-3 * abs(clean).mean() * gaussian(np.random.default_rng(0), *clean.shape)
    exact = fit.on(replace(fit.observation, csi=clean + noise)).at(scene)
    off = replace(scene, position=scene.position + [[0, 0], [offset, 0], [0, 0]])
    settled = converged(polished(exact.at(off)))
    assert settled.white and settled.misfit < exact.misfit
