import numpy as np
import pytest
from scipy.spatial.distance import cdist

import nlosync
from helpers import SMALL, downloaded, gaussian, solve, with_csi
from nlosync.evaluate.bounds import joint_bound
from nlosync.evaluate.metrics import chamfer, phase_rmse
from nlosync.joint.verdict.statuses import IN_DOUBT, MISCOUNTED
from nlosync.model.clocks import link_phase


def test_errors_meet_the_bound_and_the_error_bars_hold():
    runs = [solve(seed, snr_db=15) for seed in range(25)]
    total = {name: sum(scores[name] for _, scores, _ in runs) for name in runs[0][1]}
    bounds = [joint_bound(truth, 0.2 * np.pi) for *_, truth in runs]
    assert total["ok"] == 25 and total["matched"] == total["count"] == 250
    assert 0.8 < np.sqrt(total["squared_error"] / sum((p**2).sum() for p, _ in bounds)) < 1.2
    assert 0.8 < total["phase_rmse"] / sum(phase for _, phase in bounds) < 1.2
    assert 0.9 < total["covered"] / 500 < 0.99
    claimed = [np.sqrt((r.tx_phase_std**2).mean() + (r.rx_phase_std**2).mean()) for r, *_ in runs]
    assert total["phase_rmse"] == pytest.approx(np.sum(claimed), rel=0.2)


@pytest.mark.parametrize("seed", [336, 350, 411, 462])
def test_direct_paths_that_lead_to_a_wrong_lock_do_not_end_the_search(seed):
    scene = dict(n_tx=7, n_rx=8, n_scatterers=2, n_pixels=6, los_share=0.5, missing_share=0.05)
    result, scores, _ = solve(seed, snr_db=30, **scene)
    assert result.status == "ok" and scores["count"] == 2 and scores["cd"] < 5e-3


def test_a_confirmed_scene_is_not_given_up_for_a_start_that_confirms_none():
    scene = dict(n_tx=10, n_rx=10, n_pixels=10, n_scatterers=4, los_share=0.7, snr_db=20)
    measurement, truth = nlosync.simulate(seed=136, **scene)
    # The scatterers that this leaves out keep any start from explaining the echoes.
    result = nlosync.reconstruct(measurement, np.multiply(truth.roi, [1, 0.4, 1, 1]), starts=2)
    assert cdist(result.position, truth.position).min(1).max() < 0.05
    assert result.sizes["scatterer"] == 1 and result.status == IN_DOUBT  # the region holds two


@pytest.mark.parametrize(
    "scene, limit",
    [
        ({"free_running": True}, 2e-3),
        ({"free_running": True, "n_subcarriers": 1}, 3e-3),
        ({"amplitude_spread_db": 20}, 3e-3),
        ({"n_tx": 24, "n_rx": 31, "gain_std_db": 3, "missing_share": 0.3}, 2e-3),
        ({"n_pixels": 15, "height": 1.5, "n_scatterers": 6}, 3e-3),
        ({"snr_db": 400}, 1e-4),
        ({"position": [[0.3, 0.2], [0.34, 0.2], [-1, 1]]}, 3e-3),
        ({"position": [[0.3, 0.2], [0.36, 0.2], [-1, 1]]}, 3e-3),
        ({"position": [[0.3, 0.2], [0.39, 0.2], [-1, 1]], "amplitude": [1, 0.2, 1]}, 3e-3),
    ],
)
def test_hard_scenes(scene, limit):
    result, scores, _ = solve(11, **scene)
    assert (
        result.status == "ok" and scores["count"] == scores["true_count"] and scores["cd"] < limit
    )


def test_gains_and_amplitudes_are_recovered():
    result, _, truth = solve(1, gain_std_db=3)
    assert float((result.tx_gain - truth.tx_gain).std()) < 0.2
    result, _, truth = solve(1, amplitude_spread_db=12, los_share=1)
    np.testing.assert_allclose(
        result.amplitude, sorted(truth.amplitude.values, key=abs)[::-1], atol=0.02
    )


@pytest.mark.parametrize("scene", [{}, {"n_subcarriers": 32}])
def test_without_direct_paths_the_mean_link_phase_is_zero(scene):
    def turn(measurement):
        return with_csi(measurement, measurement.csi.values * np.exp(0.7j))

    result, _, _ = solve(11, change=turn, position=[[0.3, 0.2], [0.34, 0.2], [-1, 1]], **scene)
    assert abs(np.angle(np.exp(1j * result.link_phase.values).mean())) < 0.01
    np.testing.assert_allclose(np.angle(result.amplitude), 0.7, atol=0.1)


def test_noise_alone_yields_nothing():
    results = [solve(seed, n_scatterers=0)[0] for seed in range(20)]
    assert all(r.sizes["scatterer"] == 0 and "no scatterer" in r.status for r in results)


def test_status_names_what_is_wrong():
    for snr_db in (25, 300):
        alone = dict(n_scatterers=1, free_running=True, snr_db=snr_db)
        assert "not its place" in solve(0, **alone)[0].status
    assert solve(0, n_tx=2, n_rx=3)[0].status.startswith("too few links")
    assert solve(0, {"starts": 0}, free_running=True)[0].status.startswith("no lock")


@pytest.mark.parametrize(
    "scene", [dict(n_tx=9, n_rx=9), dict(n_scatterers=45), dict(missing_share=0.7)]
)
def test_a_failed_search_is_never_ok(scene):
    for seed in range(3):
        _, scores, _ = solve(seed, dict(starts=10, conjugate=False), free_running=True, **scene)
        assert scores["cd"] < 0.01 or not scores["ok"]


def test_the_opposite_sign_convention_is_named_and_can_be_switched():
    flipped = dict(change=lambda m: with_csi(m, m.csi.values.conj()))
    assert "sign convention" in solve(0, {"starts": 4}, **flipped)[0].status
    assert solve(0, {"conjugate": True}, **flipped)[1]["cd"] < 2e-3


def test_dead_nodes_are_named():
    def kill(measurement):
        csi = measurement.csi.values.copy()
        csi[3], csi[4] = np.nan, 0
        csi[5:, 7] = 0.03 * abs(csi[0]).mean() * gaussian(np.random.default_rng(0), 25, 2)
        csi[:3, 7] = np.nan
        return with_csi(measurement, csi)

    result, scores, _ = solve(2, change=kill)
    assert result.status == "ok" and scores["cd"] < 2e-3
    assert result.unsynchronized == "tx 3, tx 4, rx 7"


@pytest.mark.parametrize("band, count", [(1024, 32), (8000, 6), (8000, 64)])
def test_reflectivity_may_change_over_the_band(band, count):
    scene = SMALL | dict(seed=3, band=band, n_subcarriers=count, noise_power=1e-8)
    points = np.array([[0.5, 0.1], [-0.4, 0.6], [0.1, -0.7]])
    parts = [nlosync.simulate(position=point, **scene)[0] for point in points]
    line = np.linspace(-1, 1, count)
    spectra = np.array([1.5 + line, 1 - 0.6 * line, 0.7 * np.exp(1j * line)])
    csi = sum(part.csi.values * spectrum for part, spectrum in zip(parts, spectra, strict=True))
    result = nlosync.reconstruct(with_csi(parts[0], csi), (-1, 1, -1, 1))
    assert result.status == "ok" and chamfer(points, result.position.values) < 1e-3
    np.testing.assert_allclose(abs(result.reflectivity), abs(spectra), atol=0.05)


CYLINDERS = [(-0.012, -0.044), (-0.003, 0.046)]


@pytest.mark.parametrize(
    "name, centres, limit, options",
    [
        ("twodielTM_8f.txt", CYLINDERS, 0.008, dict(frequency=2e9, method="ogamp", pixel=0.05)),
        ("twodielTM_8f.txt", CYLINDERS, 0.008, dict(frequency=2e9)),
        ("twodielTM_8f.txt", CYLINDERS, 0.008, {}),
        ("dielTM_dec8f.txt", [(0.001, 0.026)], 0.008, dict(frequency=2e9)),
        ("dielTM_dec8f.txt", [(0.001, 0.026)], 0.008, {}),
        ("FoamDielIntTM.exp", [(-0.005, 0)], 0.0155, dict(frequency=2e9)),
        ("FoamDielIntTM.exp", [(-0.005, 0)], 0.0155, {}),
    ],
)
def test_real_measurements(name, centres, limit, options):
    measurement = nlosync.load(downloaded(name))
    n_tx, n_rx, _ = measurement.csi.shape
    put_on = link_phase(
        np.random.default_rng(0).normal(0, 0.2 * np.pi / 2**0.5, n_tx + n_rx), n_tx
    )[..., None]
    measurement = with_csi(measurement, measurement.csi.values * np.exp(-1j * put_on))
    result = nlosync.reconstruct(measurement, (-0.15, 0.15, -0.15, 0.15), **options)
    strongest = result.position.values[: len(centres)]
    assert chamfer(np.array(centres), strongest) / 2 < limit
    # OG-AMP imitates the cylinders' pattern by faint points in the air between them.
    assert result.status == (MISCOUNTED if "method" in options else "ok")
    if len(centres) == 2 and options:
        assert np.linalg.norm(strongest[0] - strongest[1]) == pytest.approx(0.09, abs=0.004)
        assert phase_rmse(put_on, result.link_phase.values) < 0.25


def test_most_pairs_a_tenth_of_a_wavelength_apart_are_resolved():
    counts = []
    for seed in range(100, 120):
        rng = np.random.default_rng(seed)
        first, angle = rng.uniform(-1, 1, 2), rng.uniform(0, 2 * np.pi)
        pair = [first, first + 0.03 * np.array([np.cos(angle), np.sin(angle)])]
        counts.append(solve(seed, position=pair, amplitude=[1, 1])[1]["count"])
    assert counts.count(2) >= 16 and max(counts) == 2, counts
