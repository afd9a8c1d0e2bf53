import numpy as np
import pytest

from helpers import gaussian, network
from nlosync.model.information import Freedom, Linearisation
from nlosync.model.noise import noise_floor, structure
from nlosync.model.observation import Estimate, Observation


@pytest.mark.parametrize("clocks, terms, axes", [(False, 1, 2), (True, 2, 3), (True, 1, 2)])
def test_normal_equations_match_finite_differences(clocks, terms, axes):
    """With missing links, direct paths and gains; the model is evaluated by other code."""
    rng, net = np.random.default_rng(0), network(axes=3)
    seen = rng.random(net.shape) < 0.8
    observation = Observation(
        net, 0.01 * gaussian(rng, *net.shape) * seen, seen, rng.random((4, 5)) < 0.5
    )
    estimate = Estimate(
        rng.uniform(-1, 1, (2, 3)),
        gaussian(rng, 3, 2),
        rng.normal(size=(3, 9)),
        0.8 + 0.3j,
        0.2 * rng.normal(size=(3, 9)),
    )
    plain = Freedom.of(net.frequency, axes, clocks=clocks, terms=terms)
    linear = Linearisation(
        observation, estimate, Freedom(axes, plain.node, plain.spectrum, gains=True)
    )
    gradient = np.r_[linear.scene_gradient, linear.node_gradient(gains=True).ravel()]
    size = len(linear.scene_gradient)

    def model(step):
        moved = linear.moved(step[:size], step[size:].reshape(linear.coupling.shape[:3]))
        return -moved.residual(observation).ravel()

    jacobian = np.array([model(h) - model(-h) for h in 1e-6 * np.eye(len(gradient))]).T / 2e-6
    normal = (jacobian.conj().T @ jacobian).real
    close = dict(rtol=1e-5, atol=1e-10)
    np.testing.assert_allclose(
        gradient, (jacobian.conj().T @ estimate.residual(observation).ravel()).real, **close
    )
    np.testing.assert_allclose(linear.scene_matrix, normal[:size, :size], **close)
    np.testing.assert_allclose(linear.coupling.reshape(-1, size), normal[size:, :size], **close)
    block = slice(size, size + linear.node_matrix.shape[-1])
    np.testing.assert_allclose(linear.node_matrix[0], normal[block, block], **close)


def test_singular_values_tell_noise_from_echoes():
    rng = np.random.default_rng(0)
    seen, noise = np.ones((2, 30, 34), bool), gaussian(rng, 2, 30, 34)
    echo = 10 * gaussian(rng, 2, 30, 3) @ gaussian(rng, 2, 3, 34)
    assert 0.8 < structure(noise, seen) < 1.1 < 2 < structure(echo + noise, seen)
    assert noise_floor(noise, seen) == pytest.approx(2, rel=0.1)
    assert noise_floor(echo + noise, seen) == pytest.approx(2, rel=0.25)
