"""Two receivers' clocks, tied together by the packets that both have heard.

No sender keeps perfect time, and every receiver sees the same jitter. So the intervals between the
packets of two logs agree at one offset alone. Sequence numbers leave only a few offsets to try.
"""

from typing import Any, NamedTuple

import numpy as np

from .log import SEQUENCE

STAMP_ERROR = 0.25  # seconds by which stamps may be off, which is about one window of a track
STRETCH = 512  # packets that are compared at once, over which drift is a small part of an interval
FIRST_LOOK = 16  # packets after which the worst offsets are first given up
SURVIVORS = 1 / 4  # the share of the offsets that is tried on twice as many packets
FINALISTS = 64  # offsets that are always tried on a whole stretch
ANCHORS = 12  # places in a log from which a match is sought, since another may lack any of them
FEWEST_SHARED = 8  # packets in common, that tie two clocks together
LEAST_OVERLAP = 1 / 4  # the share of a stretch's packets that the other log must have too
SHORT_INTERVAL = 0.1  # the quantile of the intervals, half of which is the most that copies differ
OUTLIERS = 0.05  # the share of the intervals that may disagree, as packets are paired wrongly
FASTEST_DRIFT = 1e-4  # the most that two clocks' rates differ; the standard allows each a quarter
TICK = 1e-6  # seconds in which the cards count
# The factor by which an offset must fit better than all others, if the stamps are rough or many
# offsets fit. Half of it is enough otherwise. Chance has reached 3 between two real walks.
CONTRAST = 4


class Stamps(NamedTuple):
    """The packets of one sender in one log.

    Attributes:
        time: the packets' time stamps in seconds, in rising order.
        count: the packets' sequence numbers without the wraps, or None.
        jitter: the seconds by which this kind of card may stamp a packet off its time.
    """

    time: Any
    count: Any
    jitter: float


class Clock(NamedTuple):
    """How far another clock is ahead of a log's own.

    Attributes:
        time: some times on the log's clock, in seconds.
        lead: the seconds by which the other is ahead at each.
        assumed: whether the stamps left a choice, and the starts were taken to be close.
        slack: the seconds by which the starts may then differ.
    """

    time: Any
    lead: Any
    assumed: bool
    slack: float = STAMP_ERROR

    def converted(self, time: Any) -> Any:
        """Return times on the other clock. Beyond the shared packets, the mean drift goes on."""
        drift = (self.lead[-1] - self.lead[0]) / (np.ptp(self.time) or np.inf)
        drift = np.clip(drift, -FASTEST_DRIFT, FASTEST_DRIFT)  # a few rough stamps may say more
        return time * (1 + drift) + np.interp(time, self.time, self.lead - drift * self.time)


TOGETHER_CLOCK = Clock(np.zeros(1), np.zeros(1), assumed=True)


def matched_clock(own: Stamps, other: Stamps) -> Clock | None:
    """Return what puts one log on the clock of another, or None if they share no packets."""
    if min(len(own.time), len(other.time)) < FEWEST_SHARED:
        return TOGETHER_CLOCK
    numbered = own.count is not None and other.count is not None
    by_numbers = _Pairing(own, other, numbered=True).clock() if numbered else None
    if by_numbers or (numbered and np.isinf(own.jitter + other.jitter)):
        return by_numbers
    return _Pairing(own, other, numbered=False).clock()


class _Pairing:
    """Pairs packets whose keys differ by a *shift*. The keys are sequence numbers, or stamps."""

    def __init__(self, own: Stamps, other: Stamps, numbered: bool):
        self.own, self.other, self.numbered = own.time, other.time, numbered
        # Stamps that are each off by up to their jitter give about half of this misfit.
        self.allowed = own.jitter + other.jitter
        if numbered:
            self.keys, self.theirs, self.reach = own.count, np.maximum.accumulate(other.count), 0.5
        else:
            self.keys, self.theirs = own.time, other.time
            self.reach = float(np.quantile(np.diff(other.time), SHORT_INTERVAL)) / 2
        self.between = (self.theirs[1:] + self.theirs[:-1]) / 2

    def clock(self) -> Clock | None:
        """Return the clock that the best shift gives, or None if no shift fits."""
        fitting = []
        for rows in self._stretches():
            shifts, misfit = self._finalists(rows)
            fits = shifts[np.isfinite(misfit) & (misfit <= self.allowed)]
            rival = misfit[1] if len(misfit) > 1 else np.inf
            floor = max(misfit[0], TICK / 4)
            alone = len(fits) == 1 and (self.numbered or rival > CONTRAST / 2 * floor)
            if alone or CONTRAST * floor < rival < np.inf:
                return self._followed(rows[0], shifts[0], assumed=False)
            fitting += [(rows[0], shift) for shift in fits]
        if not fitting:
            return None
        if not self.numbered:
            return self._followed(0, 0.0, assumed=True) or TOGETHER_CLOCK
        row, shift = min(fitting, key=lambda option: abs(self._lead(*option)))
        clock, wraps = self._followed(row, shift, assumed=True), np.ptp(self.keys) / SEQUENCE
        return clock and clock._replace(slack=np.ptp(self.own) / wraps / 2)

    def _stretches(self) -> list[Any]:
        """Return the rows of some stretches throughout the log, each with its anchor first."""
        count = len(self.keys)
        anchors = np.unique(np.linspace(0, count - 1, ANCHORS).astype(int))
        stretches = []
        for anchor in anchors[np.argsort(np.abs(anchors - count / 2))]:
            rows = np.arange(max(anchor - STRETCH, 0), min(anchor + STRETCH, count))
            stretches.append(rows[np.argsort(np.abs(rows - anchor), kind="stable")][:STRETCH])
        return stretches

    def _finalists(self, rows: Any) -> tuple[Any, Any]:
        """Return the best shifts for a stretch and their misfits, the best first.

        All shifts that pair the anchor are tried on a few packets, and the better on ever more.
        """
        shifts = self.theirs - self.keys[rows[0]]
        if self.numbered:
            wraps = np.arange(np.floor(shifts[0] / SEQUENCE), np.ceil(shifts[-1] / SEQUENCE) + 1)
            shifts = SEQUENCE * wraps
        size = FIRST_LOOK
        while True:
            size = size if len(shifts) > FINALISTS else len(rows)
            parts = np.array_split(shifts, 1 + len(shifts) * size // STRETCH**2)
            misfit = np.concatenate([self._misfit(np.sort(rows[:size]), part) for part in parts])
            order = np.argsort(misfit, kind="stable")
            if size >= len(rows):
                return shifts[order], misfit[order]
            shifts, size = shifts[order[: max(int(SURVIVORS * len(order)), FINALISTS)]], 2 * size

    def _partners(self, rows: Any, shift: Any) -> Any:
        """Return how far the other clock is ahead at these packets, or NaN if it lacks one."""
        wanted = self.keys[rows] + shift
        partner = np.searchsorted(self.between, wanted)
        close = np.abs(self.theirs[partner] - wanted) < self.reach
        return np.where(close, self.other[partner] - self.own[rows], np.nan)

    def _lead(self, row: int, shift: float) -> float:
        """Return the seconds by which the other clock is ahead, near one packet."""
        rows = np.arange(max(row - STRETCH, 0), min(row + STRETCH, len(self.keys)))
        return float(np.nanmedian(self._partners(rows, shift)))

    def _misfit(self, rows: Any, shifts: Any) -> Any:
        """Return for each shift the mean seconds by which the two logs' intervals differ.

        The worst intervals do not count, and a shift that pairs too few packets has no fit.
        """
        lead = self._partners(rows, shifts[:, None])
        paired = np.isfinite(lead)
        # Each paired packet ends an interval, which began at the paired packet before it.
        began = np.maximum.accumulate(np.where(paired, np.arange(len(rows)), 0), axis=1)[:, :-1]
        steps, time = lead[:, 1:] - np.take_along_axis(lead, began, 1), self.own[rows]
        intervals = np.where(np.isfinite(steps), time[1:] - time[began], 0)
        most = FASTEST_DRIFT * intervals + 2 * TICK
        drift = np.nansum(steps.clip(-most, most), 1) / np.maximum(intervals.sum(1), TICK)
        steps = np.sort(np.abs(steps - drift[:, None] * intervals), axis=1)
        counted = np.rint((1 - OUTLIERS) * (paired.sum(1) - 1)).clip(min=1)
        total = np.where(np.arange(len(rows) - 1) < counted[:, None], steps, 0).sum(1)
        fewest = LEAST_OVERLAP * min(len(rows), len(self.theirs))
        fewest = max(fewest, FEWEST_SHARED * (len(rows) >= min(STRETCH, len(self.keys))))
        return np.where(paired.sum(1) >= fewest, total / counted, np.inf)

    def _followed(self, anchor: int, shift: float, assumed: bool) -> Clock | None:
        """Pair the packets outwards from an anchor, and follow the clocks as they drift."""
        count, found = len(self.keys), np.full(len(self.keys), np.nan)
        for rows in (np.arange(anchor, count), np.arange(anchor)[::-1]):
            lead = self._lead(anchor, shift) if self.numbered else shift
            for stretch in np.array_split(rows, 1 + len(rows) // STRETCH):
                leads = self._partners(stretch, shift if self.numbered else lead)
                # After a long loss, sequence numbers may pair packets that are a wrap apart.
                near = np.abs(leads - lead) < STAMP_ERROR
                found[stretch[near]] = leads[near]
                lead = np.median(leads[near]) if near.sum() >= FEWEST_SHARED else lead
        shared = np.flatnonzero(np.isfinite(found))
        if len(shared) < FEWEST_SHARED:
            return None
        groups = np.array_split(shared, 2 + len(shared) // STRETCH)
        times, leads = (np.array([np.median(x[g]) for g in groups]) for x in (self.own, found))
        return Clock(times, leads, assumed)
