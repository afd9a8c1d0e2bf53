"""Pairs of sites, and how the path between two of them changes as a walker moves."""

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np
from scipy.cluster.hierarchy import fclusterdata

from ...model.arrays import Complex, Index, Points, Real
from ...model.geometry import SITE, Network
from ...model.propagation import directions, distances

BODY = 0.3  # metres by which the paths over one body differ in length
MOST_PAIRS = 37  # more would cost time and tell little; a prime does not fall into step with a side
BEAMS_PER_LINK = 2
MOST_BEAMS = 32


def sites(points: Points) -> Index:
    """Return a label from 0 for each antenna, equal for those that stand together."""
    return fclusterdata(points, SITE, "distance", method="complete") - 1


@dataclass(frozen=True, eq=False)
class Pairs:
    """Pairs of a sending and a receiving site. The links of one add in power, or else in beams.

    Attributes:
        tx: the position of each pair's sending site, in metres.
        rx: the position of each pair's receiving site, in metres.
        member: 1 where a link belongs to a pair, shape (pair, link).
        steering: gives what takes the phase of an echo from each point out of each link, with the
            shape (point, link).
        beams: the weights of the links, shape (pair, beam, link).
    """

    tx: Points
    rx: Points
    member: Real
    steering: Callable[[Points], Complex] | None = None
    beams: Complex | None = None

    @classmethod
    def of(cls, network: Network, links: Index, most: int = MOST_PAIRS) -> "Pairs":
        """Return up to `most` of the pairs of these links, which are counted through (tx, rx)."""
        tx, rx = np.divmod(links, len(network.rx))
        # A pair and its reverse see the very same echoes, so the ends are sorted by their site.
        site, ends = sites(network.nodes), np.stack([tx, network.n_tx + rx])
        ends = np.take_along_axis(ends, np.argsort(site[ends], axis=0, kind="stable"), 0)
        label = site[ends[0]] * len(site) + site[ends[1]]
        labels = np.unique(label)
        evenly = np.unique(((np.arange(most) + 0.5) * len(labels) / most).astype(int))
        member = (labels[evenly, None] == label).astype(np.float32)
        mean = member / member.sum(1, keepdims=True)
        return cls(mean @ network.nodes[ends[0]], mean @ network.nodes[ends[1]], member)

    def steered(self, steering: Callable[[Points], Complex], points: Points) -> "Pairs":
        """Return these with beams. Each aims at the point that the earlier ones serve worst."""
        vectors, served = steering(points), np.zeros((len(points), len(self.tx)))
        beams = []
        for _ in range(min(BEAMS_PER_LINK * int(self.member.sum(1).max()), MOST_BEAMS)):
            beams.append(self.member * vectors[served.argmin(0)])
            served = np.maximum(served, np.abs(vectors @ beams[-1].T.conj()))
        return replace(self, steering=steering, beams=np.stack(beams, 1).astype(np.complex64))

    def gain(self, points: Points) -> Real:
        """Return each beam's share of an echo from each point, shape (point, pair, beam)."""
        if self.steering is None or self.beams is None:
            return np.ones((len(points), len(self.tx), 1), np.float32)
        response = np.tensordot(self.steering(points), self.beams.conj(), (1, 2))
        return (np.abs(response) / self.member.sum(1)[:, None]).astype(np.float32) ** 2

    def excess(self, points: Points) -> Real:
        """Return how much longer a path over each point is than the straight one, (point, pair)."""
        straight = np.linalg.norm(self.tx - self.rx, axis=1)
        return distances(points, self.tx) + distances(points, self.rx) - straight

    def slope(self, points: Points) -> Real:
        """Return the gradient of `excess`, (point, pair, 2). Times a velocity it is a rate."""
        return (directions(self.tx, points, 2) + directions(self.rx, points, 2)).T

    def bend(self, points: Points, velocity: Real) -> Real:
        """Return the gradient of a path's rate with the position, shape (point, pair, 2)."""
        total = np.zeros((len(points), len(self.tx), 2))
        for ends in (self.tx, self.rx):
            ray, length = directions(ends, points, 2).T, distances(points, ends)[..., None]
            along = np.vecdot(ray, velocity[:, None])[..., None]
            total += (velocity[:, None] - along * ray) / np.maximum(length, BODY)
        return total
