"""The evidence and the search, against their definitions on small random maps."""

from itertools import product

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from nlosync.model.geometry import Region
from nlosync.testbed.tracking.evidence import Residual
from nlosync.testbed.tracking.pairs import Pairs
from nlosync.testbed.tracking.search import SCORE_UNIT, SWERVE, TURNS, Search
from nlosync.testbed.tracking.spectra import Maps, packet_weights
from nlosync.testbed.tracking.states import States


def random_maps(seed, windows=2):
    rng = np.random.default_rng(seed)
    pairs = Pairs(*rng.uniform(-3, 3, (2, 3, 2)), np.eye(3))
    power = rng.exponential(size=(windows, 3, 1, 9, 21)).astype("f4") ** 3
    visible = rng.random((windows, 3, 21), "f4")
    maps = Maps(power, visible, np.arange(9.0), np.linspace(-4, 4, 21), (1, 1), (99, 99))
    return Residual(maps, States(pairs, maps, Region.from_roi([-2, 2, -2, 2]), 2))


@settings(max_examples=5)
@given(st.integers(0, 99))
def test_the_likelihood_ratio_of_a_random_state_has_a_mean_of_one(seed):
    """The false-alarm rate rests on this, whatever the maps hold."""
    rest = random_maps(seed)
    mean = rest.states.by_pair((np.exp(rest.evidence()) * rest.states.prior).sum(2))
    np.testing.assert_allclose(mean, 1, atol=0.01)


@pytest.mark.parametrize("seed", range(3))
def test_both_passes_agree_with_a_list_of_all_paths(seed, monkeypatch):
    monkeypatch.setattr("nlosync.testbed.tracking.states.PLACES", 9)
    monkeypatch.setattr("nlosync.testbed.tracking.states.SPEEDS", 2)
    rest, step = random_maps(seed, windows=3), 0.6
    states, evidence = rest.states, rest.evidence() + np.float32(1)
    search = Search(states, evidence, step)
    gains = states.summed(np.rint(evidence / SCORE_UNIT).astype(np.int16)).astype(int)
    speeds, turn = np.argwhere(states.allowed), np.sqrt(2 / (SWERVE * step))
    prices = [round(x / SCORE_UNIT) for x in (np.log(np.exp(-turn * abs(TURNS)).sum()), turn)]

    best = np.full((3, len(states.points)), -np.inf)
    for first, length in ((0, 1), (1, 1), (2, 1), (0, 2), (1, 2), (0, 3)):
        for pixel, way in product(np.ndindex(states.shape), np.ndindex(*[len(speeds)] * length)):
            pixels, turns = [np.array(pixel)], np.abs(np.diff(speeds[[*way]], axis=0))
            for window, velocity in enumerate(way[1:], first + 1):
                pixels.append(pixels[-1] + search._moves(window)[speeds[velocity]])
            if (
                np.min(pixels) >= 0
                and np.max(pixels) < states.shape[0]
                and turns.max(initial=0) <= 3
            ):
                cells = first + np.arange(length), np.dot(pixels, [states.shape[1], 1])
                score = gains[cells[0], way, cells[1]].sum()
                score -= 2 * prices[0] * len(turns) + prices[1] * turns.sum()
                best[cells] = np.maximum(best[cells], score)
    assert search.path.score == SCORE_UNIT * best.max()
    np.testing.assert_array_equal(
        search.through(), SCORE_UNIT * (best.max() - best)[search.path.windows]
    )


def test_a_packet_counts_less_by_how_far_a_burst_has_raised_its_noise():
    noise = np.array([[1, 1, 2, 400, np.nan, 1, 0.5]], "f4").T
    np.testing.assert_allclose(packet_weights(noise)[:, 0], [1, 1, 1, 0.01, 0, 1, 1])
