import cmath
import math

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import nlosync
from helpers import gaussian, network
from nlosync.model import clocks
from nlosync.model.correlator import Correlator
from nlosync.model.geometry import Region
from nlosync.model.propagation import echoes, phasor
from nlosync.paper.operator import OffGridOperator
from nlosync.paper.per_edge import dense_model

seeds = st.integers(0, 2**32 - 1)


@given(st.floats(-1e6, 1e6) | st.integers(-9, 9).map(lambda n: n * math.pi / 2), st.floats(0, 9))
def test_a_phasor_is_the_exponential_even_at_the_poles_of_the_tangent(angle, size):
    got = phasor(np.array([angle]), np.array([size]))[0]
    assert got == pytest.approx(cmath.rect(size, angle), abs=1e-14)


def test_channel_is_the_papers_equation_entry_by_entry():
    scene = dict(
        n_tx=4, n_rx=5, n_subcarriers=3, n_scatterers=6, los_share=0.5, amplitude_spread_db=9
    )
    measurement, truth = nlosync.simulate(seed=1, snr_db=400, free_running=True, **scene)
    for i, j, k in np.ndindex(measurement.csi.shape):
        tx, rx = truth.tx_position.values[i], truth.rx_position.values[j]
        wavelength = 299_792_458 / float(truth.frequency[k])
        paths = [(1, math.dist(tx, rx), math.dist(tx, rx))] if truth.los[i, j] else []
        for point, x in zip(truth.position.values, truth.amplitude.values, strict=True):
            there, back = math.dist(tx, point), math.dist(point, rx)
            paths.append((x, there * back, there + back))
        clean = sum(
            x * wavelength / (4 * math.pi * loss) * cmath.exp(-2j * math.pi * length / wavelength)
            for x, loss, length in paths
        )
        phase = float(truth.tx_phase[i, k] - truth.rx_phase[j, k])
        assert measurement.csi.values[i, j, k] == pytest.approx(clean * cmath.exp(-1j * phase))


def test_noise_and_phase_errors_have_their_stated_sizes():
    scene = dict(seed=2, n_tx=300, n_rx=310)
    noisy, truth = nlosync.simulate(**scene)
    clean, _ = nlosync.simulate(snr_db=400, **scene)
    snr = np.mean(abs(clean.csi) ** 2) / np.mean(abs(noisy.csi - clean.csi) ** 2)
    assert 10 * np.log10(snr) == pytest.approx(25, abs=0.05)
    assert float(truth.link_phase.std()) == pytest.approx(0.2 * np.pi, rel=0.08)
    np.testing.assert_allclose(truth.link_phase[..., 0], -truth.link_phase[..., 1], atol=1e-9)
    np.testing.assert_allclose(truth.frequency, [1e9 - 61.44e6, 1e9 + 61.44e6])


@given(seeds)
def test_incidence_matrix_gives_link_phases_and_laplacian(seed):
    rng = np.random.default_rng(seed)
    links, phase, weight = rng.random((4, 6)) < 0.7, rng.normal(size=10), rng.random((4, 6))
    matrix = clocks.incidence(links)
    np.testing.assert_allclose(matrix @ phase, clocks.link_phase(phase, 4)[links])
    np.testing.assert_allclose(matrix.T * weight[links] @ matrix, clocks.laplacian(weight * links))


@given(seeds, st.sampled_from([2, 3]))
def test_factored_operator_equals_the_dense_one(seed, axes):
    rng, net = np.random.default_rng(seed), network(seed, axes=axes)
    points = rng.uniform(-1, 1, (7, axes))
    operator = OffGridOperator(net, points + 0.1, axes, np.float64)
    operator.move(np.arange(7), points)
    dense = dense_model(net, points).reshape(60, -1)
    x, y = gaussian(rng, 1 + axes, 7), gaussian(rng, *net.shape)
    for ours, theirs in (
        (operator.forward(x), dense @ x.ravel()),
        (operator.adjoint(y), dense.conj().T @ y.ravel()),
        (operator.forward_variance(abs(x)), abs(dense) ** 2 @ abs(x).ravel()),
        (operator.adjoint_variance(abs(y)), abs(dense.T) ** 2 @ abs(y).ravel()),
        (operator.forward(x, np.array([1, 4])), dense @ (x * np.isin(range(7), [1, 4])).ravel()),
    ):
        np.testing.assert_allclose(ours.ravel(), theirs, rtol=1e-8)


@given(seeds, st.sampled_from([0, 2]))
def test_adjoint_passes_the_dot_test_in_single_precision(seed, axes):
    rng, net = np.random.default_rng(seed), network(seed)
    operator = OffGridOperator(net, rng.uniform(-1, 1, (7, 2)), axes)
    x, y = gaussian(rng, 1 + axes, 7), gaussian(rng, *net.shape)
    assert np.vdot(y, operator.forward(x)) == pytest.approx(
        np.vdot(operator.adjoint(y), x), rel=1e-3
    )


def test_gradient_matches_finite_differences_but_for_the_amplitudes_change():
    net, point, step = network(), np.array([[0.3, -0.2]]), np.array([1e-6, -2e-6])
    slope = OffGridOperator(net, point, 2, np.float64).forward(np.r_[0, step][:, None])
    change = echoes(net, point + step, np.ones(1)) - echoes(net, point, np.ones(1))
    assert np.linalg.norm(slope - change) < 0.02 * np.linalg.norm(change)


@pytest.mark.parametrize("kept", [0, 2**26])
def test_correlator_is_the_dense_matched_filter(monkeypatch, kept):
    monkeypatch.setattr("nlosync.model.correlator.KEPT", kept)
    monkeypatch.setattr("nlosync.model.correlator.TILE", 1)
    rng, net = np.random.default_rng(0), network()
    seen = rng.random(net.shape) < 0.8
    y = gaussian(rng, *net.shape) * seen
    correlator = Correlator(net, Region.from_roi((-1, 1, -0.5, 0.5)), 0.07, seen)
    dense = dense_model(net, correlator.points)[:, 0] * seen.reshape(-1, 1)
    expected = abs(dense.conj().T @ y.ravel()) ** 2 / (abs(dense) ** 2).sum(0)
    np.testing.assert_allclose(correlator.explained(y), expected, atol=1e-3)
