"""When each link's packets came. Doppler shifts are only as good as these times."""

import numpy as np

from ...model.arrays import Mask, Real
from ...model.geometry import Network

BUNCHED = 0.05  # a share of the mean interval; one random arrival in twenty is this early
INTERRUPTION = 10  # windows; a longer interval is no part of the stamps' rhythm
BURSTS_PER_WINDOW = 4  # the number of bursts in a window from which they do no harm


class Arrivals:
    """Counts and times of the packets on each link.

    Attributes:
        count: the number of packets on each link.
        first: the time of each link's first packet, in seconds.
        last: the time of each link's last packet, in seconds.
        bunched: the number of packets that came all but together with their link's previous one.
    """

    def __init__(self, links: int):
        self.count = np.zeros(links, int)
        self.first, self.last = np.full(links, np.inf), np.full(links, -np.inf)
        self.bunched = 0

    def add(self, time: Real, heard: Mask, window: float) -> None:
        """Count a piece. `heard` is (snapshot, link), and `window` the seconds between windows."""
        when = np.where(heard, time[:, None], np.nan)
        self.count += heard.sum(0)
        self.first = np.fmin(self.first, np.fmin.reduce(when))
        self.last = np.fmax(self.last, np.fmax.reduce(when))
        steps = np.diff(np.sort(when, axis=0), axis=0)
        steps = steps[steps < INTERRUPTION * window]
        if len(steps):
            close = steps < BUNCHED * steps.mean()
            if np.median(steps[~close]) > window / BURSTS_PER_WINDOW:
                self.bunched += int(close.sum())

    def apart(self, network: Network) -> bool:
        """Return whether some receiver was never heard at the same time as any other."""
        radio = np.tile(network.radio[network.n_tx :], network.n_tx)
        own = radio == np.unique(radio[self.count > 0])[:, None]
        first = np.where(own, self.first, np.inf).min(1)
        last = np.where(own, self.last, -np.inf).max(1)
        together = (first[:, None] <= last) & (first <= last[:, None])
        return bool(len(own) > 1 and together.sum(1).min() == 1)
