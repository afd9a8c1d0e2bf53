from dataclasses import replace
from itertools import product

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.sparse import csr_array, diags_array

from helpers import gaussian, network
from nlosync.joint.fit.fit import Fit
from nlosync.joint.fit.in_phase import IN_PHASE
from nlosync.joint.fit.information import Linearisation
from nlosync.joint.fit.learning import anchored
from nlosync.joint.fit.noise import noise_floor, structure
from nlosync.joint.fit.pair_channel import PAIR_RIDGE, PairLinearisation
from nlosync.joint.fit.priors import Priors
from nlosync.joint.fit.problem import Problem
from nlosync.joint.fit.unknowns import Unknowns
from nlosync.joint.search.matched_filter import MatchedFilter
from nlosync.joint.walls.planes import Walls
from nlosync.model.geometry import Network, Region
from nlosync.model.observation import Observation, energy
from nlosync.model.propagation import direct_paths, echoes
from nlosync.radios.compression import compress
from nlosync.radios.instrument import PACKET, PACKET_TIMING, PATTERN, Instrument

LABELS = np.array([0, 0, 1, 2, 2, 3, 3, 4, 5])  # radio 2 both sends and receives


def random_model(
    band, terms, axes, n_tx=4, n_rx=5, labels=LABELS, local=True, order=(0, 0), walled=False
):
    """With missing links, weights, direct paths and every error that there is."""
    rng, plain = np.random.default_rng(0), network(n_tx=n_tx, n_rx=n_rx, axes=3)
    net = Network(plain.tx, plain.rx, plain.frequency, labels=labels)
    seen, los = rng.random(net.shape) < 0.8, rng.random(net.shape[1:]) < 0.5
    csi = 0.01 * gaussian(rng, *net.shape) * seen
    observation = Observation(net, csi, seen, los, weight=rng.uniform(0.5, 2, net.shape))
    instrument = Instrument(net, 4e7 if band else None)
    kinds = [*instrument.clocks(), *instrument.possible(), *[PACKET, PACKET_TIMING] * band]
    kinds += [PATTERN] * walled
    kinds = [e for e in kinds if local or not e.local]
    errors = {e: 0.05 * rng.normal(size=instrument.zeros(e).shape) for e in kinds}
    position, reflectivity = rng.uniform(-1, 1, (2, 3)), gaussian(rng, terms, 2 + sum(order))
    unknowns = Unknowns(position, np.array(order), reflectivity, 0.8 + 0.3j, errors)
    if walled:
        normal = np.array([[1, 0.1, 0], [-0.3, 1, 0.1], [0, 0.1, -1]])
        normal /= np.linalg.norm(normal, axis=1, keepdims=True)
        offset = (np.r_[net.nodes, position] @ normal.T).max(0) + 0.5
        unknowns = replace(unknowns, walls=Walls(normal, offset, 0.4 * gaussian(rng, 3)))
    return Linearisation(observation, instrument, unknowns, axes)


@pytest.mark.parametrize("axes, order", [(2, (0, 0)), (3, (0, 0)), (2, (1, 0))])
def test_the_derivatives_among_walls_match_finite_differences(axes, order):
    linear = random_model(True, 2, axes, local=False, order=order, walled=True)
    size, own = len(linear.scene_gradient), len(linear.unknowns.vector)

    def model(step):
        moved = linear.moved(step[:size], step[size:])
        return Linearisation(linear.observation, linear.instrument, moved, axes).model.ravel()

    # The walls' paths have single precision, so a smaller step would show only its rounding.
    jacobian = np.array([model(h) - model(-h) for h in 2e-4 * np.eye(size + own)]).T / 4e-4
    expected = (jacobian.conj().T @ jacobian).real
    radios, coupling = csr_array(linear.radios.matrix).toarray(), linear.coupling
    normal = np.block([[linear.scene_matrix, coupling.T], [coupling, radios]])
    # The derivatives leave out that a path which moves also meets an antenna's pattern elsewhere.
    scale = np.sqrt(np.outer(np.diag(expected), np.diag(expected))) + 1e-15
    assert abs((normal - expected) / scale).max() < 5e-3


@pytest.mark.parametrize("band, terms, axes", [(False, 1, 2), (True, 2, 3), (True, 1, 2)])
@pytest.mark.parametrize("local", [True, False])
@pytest.mark.parametrize("order", [(0, 0), (2, 1)])
def test_normal_equations_match_finite_differences(band, terms, axes, local, order):
    linear = random_model(band, terms, axes, local=local, order=order)
    own = linear.radios.gradient(linear.residual)
    gradient, size = np.r_[linear.scene_gradient, own], len(linear.scene_gradient)

    def model(step):
        moved = linear.moved(step[:size], step[size:])
        return Linearisation(linear.observation, linear.instrument, moved, axes).model.ravel()

    jacobian = np.array([model(h) - model(-h) for h in 1e-6 * np.eye(len(gradient))]).T / 2e-6
    normal, close = (jacobian.conj().T @ jacobian).real, dict(rtol=1e-5, atol=1e-9)
    np.testing.assert_allclose(
        gradient, (jacobian.conj().T @ linear.residual.ravel()).real, **close
    )
    np.testing.assert_allclose(linear.scene_matrix, normal[:size, :size], **close)
    step = np.random.default_rng(1).normal(size=len(own))
    np.testing.assert_allclose(
        linear.radios.times(step).ravel(), jacobian[:, size:] @ step, **close
    )
    errors = linear.unknowns.errors
    plain = np.repeat([e.owner != "radio" for e in errors], [v.size for v in errors.values()])
    np.testing.assert_allclose(
        linear.radios.diagonal[plain], np.diag(normal)[size:][plain], **close
    )
    np.testing.assert_allclose(linear.coupling, normal[size:, :size], **close)
    np.testing.assert_allclose(
        csr_array(linear.radios.matrix).toarray(), normal[size:, size:], **close
    )


@pytest.mark.parametrize("band", [False, True])
def test_eliminating_the_links_own_errors_solves_the_whole_system(band):
    radios = random_model(band, 1, 2, 11, 13, np.arange(24) // 2).radios
    prior = diags_array(np.full(radios.matrix.shape[0], 1e-5))
    values = np.random.default_rng(0).normal(size=(prior.shape[0], 2))
    expected = np.linalg.solve(csr_array(radios.matrix + prior).toarray(), values)
    np.testing.assert_allclose(radios.solver(prior)(values), expected, atol=1e-3 * expected.std())


def test_a_calibration_keeps_the_doubt_that_the_direct_paths_own_errors_leave():
    linear = random_model(True, 1, 2)
    errors, box = linear.unknowns.errors, Region.from_roi((-1, 1, -1, 1, -1, 1))
    problem = Problem(linear.observation, linear.instrument, box, IN_PHASE)
    fit = Fit(problem, linear.unknowns, Priors(dict.fromkeys(errors, 0.5)))
    whole = (
        csr_array(fit.linear.radios.matrix + fit.prior_matrix).toarray() * 2 / fit.error_variance
    )
    kept = np.repeat([not e.direct for e in errors], [v.size for v in errors.values()])
    mean, precision = anchored(fit, problem.on(replace(linear.observation, los=np.False_))).anchor
    np.testing.assert_array_equal(mean, linear.unknowns.vector[kept])
    expected = np.linalg.inv(whole)[np.ix_(kept, kept)]
    np.testing.assert_allclose(np.linalg.inv(precision.toarray()), expected, atol=1e-9)


def test_the_model_is_the_formula_of_the_conventions():
    net, rng = network(), np.random.default_rng(0)
    instrument, los = Instrument(net), rng.random((4, 5)) < 0.5
    phase, points, amplitude = rng.normal(size=(3, 9)), rng.normal(size=(2, 2)), gaussian(rng, 2)
    blank = Observation(net, np.zeros(net.shape, complex), np.ones(net.shape, bool), los)
    unknowns = Unknowns(
        points,
        np.zeros(2, int),
        amplitude[None],
        0.7j,
        instrument.centred(instrument.clocks(phase)),
    )
    clean = echoes(net, points, amplitude) + 0.7j * direct_paths(net, los)
    expected = clean * np.exp(-1j * (phase[:, :4, None] - phase[:, None, 4:]))
    np.testing.assert_allclose(Linearisation(blank, instrument, unknowns, 2).model, expected)


BOX = Region.from_roi((-1, 1, -1, 1))


@given(st.integers(0, 2**32 - 1), st.sampled_from([1, 3]))
def test_compression_keeps_the_echoes_and_every_correlation_with_them(seed, comb):
    rng, plain = np.random.default_rng(seed), network()
    index = np.r_[0:140, 150:300]
    net = Network(plain.tx, plain.rx, 3e9 + 3e5 * index)
    instrument = Instrument(net, 3e5)
    clocks = instrument.clocks(np.outer(index, rng.uniform(-2, 2, 9)))
    seen = np.broadcast_to((index[:, None] % comb == np.arange(4) % comb)[..., None], net.shape)
    point = rng.uniform(-1, 1, (1, 2))

    def echo(at):
        return echoes(at, point, np.ones(1)) * instrument.factor(clocks, at.frequency)

    def compressed(csi):
        return compress(
            Observation(net, csi * seen, seen, seen[0] & False), instrument, clocks, BOX
        )

    few = compressed(echo(net))
    assert len(few.csi) < 20
    np.testing.assert_allclose(few.csi, echo(few.network), rtol=1e-3)
    noise = compressed(data := gaussian(rng, *net.shape))
    whole, scale = np.vdot(echo(net) * seen, data), np.linalg.norm(echo(net) * seen)
    kept = np.vdot(echo(few.network), noise.weight * noise.csi)
    # A comb shares the band's quadrature, which is then close and no longer exact.
    assert abs(kept - whole) < (1e-3 if comb == 1 else 0.5) * scale
    assert noise.noise_variance == pytest.approx(2, rel=0.15)


@pytest.mark.parametrize("groups", [[0] * 9, [0, 0, 1, 1, 2, 2, 2, 3, 4]])
@pytest.mark.parametrize("width", [0.0, 0.03, 0.8])
def test_the_look_up_is_the_matched_filter_of_each_group_of_links(groups, width):
    rng, groups = np.random.default_rng(0), np.array(groups)
    net = replace(network(), frequency=1e9 * (1 + width * np.linspace(-0.5, 0.5, 12)))
    atoms = np.stack([echoes(net, point[None], np.ones(1)) for point in BOX.grid(0.07)], axis=-1)
    data, weight = atoms[..., 100] + atoms[..., 500], rng.uniform(0.5, 2, net.shape)
    expected = 0
    for tx, rx in product({*groups[: net.n_tx]}, {*groups[net.n_tx :]}):
        own = weight * np.outer(groups[: net.n_tx] == tx, groups[net.n_tx :] == rx)
        output = np.einsum("kijp,kij->p", atoms.conj(), own * data)
        expected += abs(output) ** 2 / np.einsum("kijp,kij->p", abs(atoms) ** 2, own)
    image = MatchedFilter(net, BOX, weight * data, weight, groups, {}).image(0.07)
    np.testing.assert_allclose(image, expected, atol=(0.15 if width else 1e-4) * expected.max())


def test_singular_values_tell_noise_from_echoes():
    rng = np.random.default_rng(0)
    seen, noise = np.ones((2, 30, 34), bool), gaussian(rng, 2, 30, 34)
    echo = 10 * gaussian(rng, 2, 30, 3) @ gaussian(rng, 2, 3, 34)
    assert 0.8 < structure(noise, seen) < 1.1 < 2 < structure(echo + noise, seen)
    assert noise_floor(noise, seen) == pytest.approx(2, rel=0.1)
    assert noise_floor(echo + noise, seen) == pytest.approx(2, rel=0.25)


def test_errors_of_direct_paths_outlive_the_paths():
    linear = random_model(True, 1, 2)
    hidden = replace(linear.observation, los=linear.observation.los & False)
    errors = linear.unknowns.errors
    direct = np.repeat([e.direct for e in errors], [v.size for v in errors.values()])
    diagonal = Linearisation(hidden, linear.instrument, linear.unknowns, 2).radios.diagonal
    assert direct.any() and not diagonal[direct].any() and diagonal[~direct].any()


def in_power(linear, unknowns):
    return PairLinearisation(linear.observation, linear.instrument, unknowns, 2)


def test_each_pair_gets_the_reflectivities_of_its_own_least_squares():
    linear = random_model(True, 1, 2)
    paired, pair = in_power(linear, linear.unknowns), linear.network.pair
    for label in np.unique(pair):
        atoms = linear.atoms[:, pair == label].reshape(-1, 2)
        echo = (linear.data - linear.scaled_direct)[:, pair == label].ravel()
        ridge = np.diag(np.sqrt(PAIR_RIDGE) * np.linalg.norm(atoms, axis=0))
        expected = np.linalg.lstsq(np.r_[atoms, ridge], np.r_[echo, 0, 0])[0]
        np.testing.assert_allclose(paired.amplitude[pair == label][0], expected, atol=1e-9)


def test_the_gradient_with_powers_added_matches_finite_differences(monkeypatch):
    monkeypatch.setattr("nlosync.joint.fit.pair_channel.PAIR_RIDGE", 1e-12)
    linear = random_model(True, 1, 2)
    paired = in_power(linear, linear.unknowns)

    def misfit(step):
        return energy(in_power(linear, paired.moved(step, 0 * linear.unknowns.vector)).residual)

    steps = 1e-6 * np.eye(len(paired.scene_gradient))
    expected = [(misfit(-step) - misfit(step)) / 4e-6 for step in steps]
    np.testing.assert_allclose(paired.scene_gradient, expected, rtol=1e-4, atol=1e-10)
