"""Other readings of what the user stated: the other sign, and other orders of a few receivers."""

from collections import defaultdict
from dataclasses import replace
from itertools import permutations

import numpy as np

from ...radios.normal import summing
from .evidence import Residual
from .focus import Focus
from .pairs import Pairs
from .search import Path, Search, threshold
from .spectra import Maps
from .states import PLACES, States

FEWEST_PLACES = 100  # that a reading is searched on; Doppler shifts change slowly with the place
RECEIVERS = 3, 4  # any order of two fits some path, and five have too many orders to try
ORDER_MARGIN = 1.15  # times the evidence; on real walks, the right order has 1.2 times the others'
JOINED = 3  # windows that count as one when orders are compared, which saves time
ENOUGH = 4  # times the evidence that confirms a path, after which the order is tested no more
# The factor by which the other sign must give more evidence. With two or three cards, it has given
# up to 1.3 times as much on real walks whose sign was right.
SIGN_MARGIN = 1.5


class Readings:
    """Compares the best paths that other readings of the first motion give.

    Attributes:
        conjugated: whether the other sign convention fitted clearly better, or None until something
            has moved.
    """

    def __init__(self) -> None:
        self.conjugated: bool | None = None
        self._score: dict[tuple[int, ...], float] = defaultdict(float)
        self._stated: tuple[int, ...] = ()
        self._needed = np.inf

    def test_the_sign(self, rest: Residual, search: Search) -> None:
        """Decide, if that is still open, whether the conjugated data hold a far better path."""
        if self.conjugated is not None or rest.echoes:
            return
        states = _coarser(rest, rest.states.pairs)
        is_alike = states is rest.states and not search.start
        own = search.path if is_alike else _best(rest.maps, states, search.step)
        other = _best(rest.maps.mirrored(), states, search.step)
        if own.confirmed or other.confirmed:
            needed = threshold(rest.states, len(rest.level))
            self.conjugated = other.score > max(SIGN_MARGIN * own.score, own.score + needed)

    def test_the_order(self, rest: Residual, focus: Focus) -> None:
        """Add up the evidence that the maps give with the receivers at each other's places."""
        network, pairs = focus.calibration.network, rest.states.pairs
        senders, receivers = np.split(network.radio, [network.n_tx])
        labels, radio = np.unique(receivers, return_inverse=True)
        if len(labels) not in RECEIVERS or np.isin(senders, labels).any():
            return
        self._stated, self._needed = (*range(len(labels)),), threshold(rest.states, len(rest.level))
        if self._score[self._stated] > ENOUGH * self._needed:
            return
        place = summing(radio) @ network.rx / np.bincount(radio)[:, None]
        tx, rx = np.divmod(focus.links, len(radio))
        mean = pairs.member / pairs.member.sum(1, keepdims=True)
        for order in permutations(self._stated):
            ends = dict(tx=mean @ network.tx[tx], rx=mean @ place[np.argsort(order)[radio[rx]]])
            states = _coarser(rest, replace(pairs, **ends))
            self._score[order] += _best(rest.maps, states, focus.step, JOINED).score

    @property
    def better_orders(self) -> list[tuple[int, ...]]:
        """The orders that fit far better than the stated one. Mirror images of a layout tie."""
        own, best = self._score[self._stated], max(self._score.values())
        least = max(ORDER_MARGIN * own, own + self._needed, best - self._needed)
        return [order for order, score in self._score.items() if score > least]


def _coarser(rest: Residual, pairs: Pairs) -> States:
    """Return the states of these pairs, on a grid as coarse as the maps' lengths allow."""
    fine = rest.states
    places = max(int(PLACES * (2 * fine.pixel / rest.maps.widths[0]) ** 2), FEWEST_PLACES)
    if pairs is fine.pairs and (places >= PLACES or pairs.beams is not None):
        return fine
    return States(pairs, rest.maps, fine.region, fine.speeds[-1], min(places, PLACES))


def _best(maps: Maps, states: States, step: float, joined: int = 1) -> Path:
    """Return the best path through some maps, with so many windows `joined` into each step."""
    evidence = Residual(maps, states).evidence()
    evidence = np.add.reduceat(evidence, range(0, len(evidence), joined))
    return Search(states, evidence, joined * step).path
