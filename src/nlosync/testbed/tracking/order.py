"""Whether a few receivers were listed in the order of their places, as far as a walk can tell."""

from collections import defaultdict
from dataclasses import replace
from itertools import permutations

import numpy as np

from ...radios.normal import summing
from .evidence import Residual
from .focus import Focus
from .search import Search, threshold
from .states import States

RECEIVERS = 3, 4  # any order of two fits some path, and five have too many orders to try
ORDER_MARGIN = 1.15  # times the evidence; on real walks, the right order has 1.25 times the others'
PLACES = 100  # that are searched; Doppler shifts change slowly with the place
ENOUGH = 4  # times the evidence that confirms a path, after which the order is tested no more


class Orders:
    """Sums the evidence for each order of the receivers, over the first blocks that hold a path."""

    def __init__(self) -> None:
        self._score: dict[tuple[int, ...], float] = defaultdict(float)
        self._needed = np.inf

    def test(self, rest: Residual, focus: Focus) -> None:
        """Search the maps of `rest` again, with the receivers at each other's places."""
        network, states = focus.calibration.network, rest.states
        senders, radio = np.split(network.radio, [network.n_tx])
        radio = (
            np.unique(radio, return_inverse=True)[1] if senders.max() < radio.min() else 0 * radio
        )
        stated = tuple(range(radio.max() + 1))
        if len(stated) not in RECEIVERS or self._score[stated] > ENOUGH * self._needed:
            return
        self._needed = threshold(states, len(rest.level))
        place = summing(radio) @ network.rx / np.bincount(radio)[:, None]
        tx, rx = np.divmod(focus.links, len(radio))
        mean = states.pairs.member / states.pairs.member.sum(1, keepdims=True)
        for order in permutations(stated):
            # Of four, only two at a time are exchanged, which bounds the time.
            if np.count_nonzero(np.subtract(order, stated)) <= 6 - len(stated):
                moved = place[np.argsort(order)[radio[rx]]]
                pairs = replace(states.pairs, tx=mean @ network.tx[tx], rx=mean @ moved)
                other = States(pairs, rest.maps, states.region, states.speeds[-1], PLACES)
                evidence = Residual(rest.maps, other).evidence()
                self._score[order] += Search(other, evidence, focus.step).path.score

    @property
    def better(self) -> list[tuple[int, ...]]:
        """The orders that fit far better than the stated one. Mirror images of a layout tie."""
        own, best = (
            self._score.get(min(self._score, default=()), 0),
            max([0, *self._score.values()]),
        )
        least = max(ORDER_MARGIN * own, own + self._needed, best - self._needed)
        return [order for order, score in self._score.items() if score > least]
