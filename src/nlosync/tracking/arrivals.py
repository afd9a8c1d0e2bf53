"""When each link's packets came. Doppler shifts are only as good as these times."""

import numpy as np

from ..model.arrays import Mask, Real
from ..model.geometry import Network

BUNCHED = 0.05  # of the mean interval; a random arrival is this early once in twenty times


class Arrivals:
    def __init__(self, links: int):
        self.count = np.zeros(links, int)
        self.first, self.last = np.full(links, np.inf), np.full(links, -np.inf)
        self.bunched = 0
        """The number of packets that came all but together with their link's previous one."""

    def add(self, time: Real, heard: Mask, window: float) -> None:
        """`heard` is (snapshot, link). Bursts do no harm while every window holds several."""
        when = np.where(heard, time[:, None], np.nan)
        self.count += heard.sum(0)
        self.first = np.fmin(self.first, np.fmin.reduce(when))
        self.last = np.fmax(self.last, np.fmax.reduce(when))
        steps = np.diff(np.sort(when, axis=0), axis=0)
        if len(steps := steps[steps < 10 * window]):
            close = steps < BUNCHED * steps.mean()
            self.bunched += int(close.sum()) if np.median(steps[~close]) > window / 4 else 0

    def apart(self, network: Network) -> bool:
        """Whether some receiver was never heard at the same time as any other."""
        radio = np.tile(network.radio[network.n_tx :], network.n_tx)
        own = radio == np.unique(radio[self.count > 0])[:, None]
        first, last = (
            np.where(own, self.first, np.inf).min(1),
            np.where(own, self.last, -np.inf).max(1),
        )
        together = (first[:, None] <= last) & (first <= last[:, None])
        return bool(len(own) > 1 and together.sum(1).min() == 1)
