import numpy as np
import pytest

import nlosync
from helpers import SMALL, gaussian, solve, with_csi
from nlosync.api.datasets import observation_of
from nlosync.evaluate.contenders import GAMP_OFF_GRID, OGAMP, paper_method
from nlosync.evaluate.metrics import score
from nlosync.model.geometry import Region
from nlosync.paper.messages import MessagePassing
from nlosync.paper.ogamp import Imager, Settings
from nlosync.paper.operator import OffGridOperator
from nlosync.paper.per_edge import PerEdge

PRIOR = nlosync.Prior.paper(0.2)


def small_scene(seed, offset_range):
    scene = dict(n_tx=12, n_rx=13, n_pixels=6, n_scatterers=2, phase_std=0, snr_db=20)
    measurement, truth = nlosync.simulate(seed=seed, offset_range=offset_range, **scene)
    return observation_of(measurement), Region.from_roi(truth.roi), truth


def per_edge(observation, region, noise, every):
    reference = PerEdge(observation.network, region.grid(0.2), PRIOR, noise, damping=0.3)
    for t in range(1, 151):
        reference.step(observation.csi)
        if every and t > 60 and t % every == 0:
            reference.update_gradients()
    return reference


@pytest.mark.parametrize("seed", range(3))
def test_fast_form_reaches_the_per_edge_fixed_point(seed):
    observation, region, truth = small_scene(seed, 0.15)
    noise = 2 * float(truth.noise_variance)
    reference = per_edge(observation, region, noise, 0)
    operator = OffGridOperator(observation.network, region.grid(0.2), 2)
    fast = MessagePassing(operator, PRIOR, observation.seen, noise, damping=0.3, noise_share=None)
    for _ in range(150):
        fast.step(observation.csi)
    assert (reference.activity > 0.5).sum() == 2
    np.testing.assert_allclose(fast.mean[0], reference.mean[0], atol=2e-3)
    np.testing.assert_allclose(fast.mean[1:], reference.mean[1:], atol=1e-4)


def test_gradient_updates_of_both_forms_end_at_the_same_points():
    observation, region, truth = small_scene(0, 0.3)
    reference = per_edge(observation, region, 5 * float(truth.noise_variance), 3)
    settings = Settings(tolerance=0, max_iterations=60)
    position, _ = Imager(observation.network, observation.seen, region, 0.2, settings, PRIOR)(
        observation.csi
    )
    np.testing.assert_allclose(position, reference.points[reference.activity > 0.5], atol=1e-4)


def test_posterior_matches_numerical_integration():
    prior, rng = nlosync.Prior(0.2, 1.0, 0.4, 0.3), np.random.default_rng(0)
    value, precision = 0.4 * gaussian(rng, 3, 1), np.array([[3.0], [5.0], [8.0]])
    axis = np.linspace(-4, 4, 400)
    z = axis[:, None] + 1j * axis
    evidence, means = [], []
    for v, p, mean, std in zip(
        value[:, 0], precision[:, 0], (1, 0, 0), (0.4, 0.3, 0.3), strict=True
    ):
        density = np.exp(-(abs(z - mean) ** 2) / std**2)
        joint = density / density.sum() * np.exp(-p * abs(z - v) ** 2)
        evidence.append(joint.sum() / np.exp(-p * abs(v) ** 2))
        means.append((joint * z).sum() / joint.sum())
    posterior, odds = (
        prior.posterior(value, precision, shared_support=True),
        0.25 * np.prod(evidence),
    )
    assert posterior.activity.item() == pytest.approx(odds / (1 + odds))
    np.testing.assert_allclose(posterior.mean[:, 0], means)


def test_stopping_rule_ends_the_iteration_and_a_stricter_one_later():
    observation, region, _ = small_scene(0, 0.3)
    loose, strict = (
        list(
            Imager(
                observation.network,
                observation.seen,
                region,
                0.2,
                Settings(tolerance=tolerance, max_iterations=200),
                PRIOR,
            ).iterate(observation.csi)
        )
        for tolerance in (1e-4, 1e-7)
    )
    assert len(loose) < len(strict) < 200 and loose[-1] <= 1e-4 and strict[-1] <= 1e-7


@pytest.mark.parametrize("prior", [PRIOR, None])
def test_standard_scene_with_and_without_the_papers_priors(prior):
    runs = [solve(seed, dict(method="ogamp", pixel=0.2, prior=prior))[1] for seed in range(3)]
    assert all(run["cd"] < 0.01 and run["phase_rmse"] < 0.05 and run["ok"] for run in runs)


@pytest.mark.parametrize("los_share, free_running", [(0.05, False), (1, False), (0.4, True)])
def test_direct_paths_stay_in_the_model(los_share, free_running):
    options = dict(method="ogamp", pixel=0.2)
    assert solve(0, options, los_share=los_share, free_running=free_running)[1]["cd"] < 0.01


def test_recentring_finds_a_scatterer_in_a_pixels_corner():
    corner = dict(position=[[0.005, 0.005], [0.5, -0.3]], **SMALL)
    options = dict(method="ogamp", pixel=0.2, prior=PRIOR)
    assert solve(0, options, **corner)[1]["cd"] < 0.01
    result, scores, _ = solve(0, options | {"recentre": False}, **corner)
    assert scores["matched"] == scores["count"] == 1 and result.unexplained > 0.3


def test_exploring_reaches_a_far_scatterer_and_settling_leaves_no_false_pixel():
    # The first lies 106 mm from the centre of its pixel.
    far = dict(position=[[0.02, 0.03], [0.5, -0.3], [-0.48, 0.52]], n_pixels=10, snr_db=35)
    options = dict(method="ogamp", recentre=False, pixel=0.2, prior=PRIOR, damping=0.3)
    plain, unsettled, settled = (
        sum(solve(seed, options | changes, **far)[1]["solved"] for seed in range(4))
        for changes in ({}, {"noise_share": 0.01}, {"noise_share": 0.01, "explore": 6})
    )
    assert max(plain, unsettled) <= 1 and settled >= 3


@pytest.mark.parametrize("seed", range(4))
def test_settling_does_not_make_the_messages_diverge(seed):
    measurement, truth = nlosync.simulate(seed=seed, snr_db=35, phase_std=0, offset_range=0.75)
    data, region = observation_of(measurement), Region.from_roi(truth.roi)
    settings = Settings(damping=0.3, noise_share=0.05, explore=9)
    imager = Imager(data.network, data.seen, region, 0.2, settings, PRIOR)
    for _ in range(3):
        imager(data.csi)
    assert imager.solver.damping == 0.3  # a divergence halves it


@pytest.mark.parametrize("n_tx", [5, 10])
def test_exploring_that_diverges_with_few_links_backs_off_and_still_finds_the_scene(n_tx):
    method, found = paper_method(OGAMP), 0
    for seed in range(3):
        measurement, truth = nlosync.simulate(seed=seed, n_tx=n_tx, offset_range=0.75)
        found += score(truth, method(measurement, truth.roi))["matched"]
    assert found >= 28


def test_exploring_ends_once_the_residual_has_no_room_for_a_scatterer():
    def share_assumed_in_the_third_round(snr_db):
        measurement, truth = nlosync.simulate(phase_std=0, offset_range=0.5, snr_db=snr_db)
        data, settings = observation_of(measurement), Settings(noise_share=0.1, explore=6)
        imager = Imager(data.network, data.seen, Region.from_roi(truth.roi), 0.2, settings, PRIOR)
        imager(data.csi), imager(data.csi), next(imager.iterate(data.csi))
        return imager.solver.noise_share

    # One scatterer in ten has an echo of about -10 dB, which noise at 5 dB could hide.
    assert [share_assumed_in_the_third_round(snr_db) for snr_db in (5, 30)] == [0.1, 1]


def test_with_the_noise_given_there_is_nothing_to_explore():
    data, region, truth = small_scene(0, 0.3)
    one, other = (
        Imager(data.network, data.seen, region, 0.2, settings, PRIOR, float(truth.noise_variance))
        for settings in (Settings(learn_noise=False, explore=n) for n in (None, 6))
    )
    assert list(one.iterate(data.csi)) == list(other.iterate(data.csi))


def test_the_alternating_loop_helps_gamp_too():
    scene, options = SMALL | {"offset_range": 0}, dict(method="gamp", pixel=0.2, prior=PRIOR)
    with_loop, without = (solve(1, options | {"phase_damping": k}, **scene)[1] for k in (0.3, 0))
    assert with_loop["cd"] < 1e-9 and with_loop["phase_rmse"] < 0.05 < 0.4 < without["phase_rmse"]


def test_undamped_messages_still_end_finite():
    result, _, _ = solve(0, dict(method="ogamp", pixel=0.04, damping=1.0, rounds=2), **SMALL)
    assert np.isfinite(result.position).all() and np.isfinite(result.link_phase).all()


def test_rounding_does_not_decide_where_an_unsolved_scene_ends():
    method, unsolved = paper_method(OGAMP, pixel=0.25), 0
    for seed in range(4):
        measurement, truth = nlosync.simulate(seed=seed, pixel=0.25)
        # As another processor would: a few units in the last place.
        error = 1e-15 * gaussian(np.random.default_rng(seed), *measurement.csi.shape)
        nudged = with_csi(measurement, measurement.csi.values * (1 + error))
        one, other = (method(m, truth.roi).position.values for m in (measurement, nudged))
        np.testing.assert_allclose(one, other, rtol=0, atol=1e-12)
        unsolved += len(one) != 10
    assert unsolved >= 2


def test_a_fixed_grid_does_not_magnify_the_rounding_of_single_precision():
    method = paper_method(GAMP_OFF_GRID)
    for seed in range(3):
        measurement, truth = nlosync.simulate(seed=seed)
        error = 1e-7 * gaussian(np.random.default_rng(seed), *measurement.csi.shape)
        nudged = with_csi(measurement, measurement.csi.values * (1 + error))
        one, other = (score(truth, method(m, truth.roi))["cd"] for m in (measurement, nudged))
        assert one == pytest.approx(other, rel=1e-3)
