"""Clocks from snapshot to snapshot. The still room is the known channel that they are set by."""

from typing import NamedTuple

import numpy as np

from ...model.arrays import Complex, Mask, Real
from ...model.band import Band
from ...model.clocks import fit_nodes, link_phase, node_sums, wrap
from ...model.geometry import SITE, Network
from ...model.propagation import phasor, rough_phasor
from ...paper.phases import align_anew
from ...radios.coarse import TIMING_RIDGE, link_delays, node_delays
from .antennas import AntennaJumps

# The mean cosine between the pairs' phases and their radios'; packets leave less.
RADIOS_AGREE = 0.9
DECIDING_SNAPSHOTS = 16  # snapshots that decide whether clocks belong to radios or to packets
DECIDING_CHANGES = (
    32  # of links between snapshots, that decide whether links have gains of their own
)
NEAR_THE_PEAK = 1 / 4  # taps, within which a delay is on the main peak of a correlation
SAME_PEAK = 1 / 2  # taps, beyond which a link's delay is of another path than its radios'
FULL_SAY = 1 / 4  # the share of the median pair's correlation from which a pair has an equal say
GAIN_RIDGE = 1e-6  # a relative ridge that fixes the gain that the two sides can trade
SCALED_MORE = 2  # links that are scaled this many times more than turned have gains of their own


class Drift(NamedTuple):
    """How each snapshot is turned against the still room, with NaN where nothing was heard.

    An *owner* of a clock is a radio of either side, or a pair of radios if each packet has its own.

    Attributes:
        phase: each clock's phase in radians, shape (snapshot, frequency, owner). A band has only
            its middle frequency.
        timing: each clock's timing in seconds, shape (snapshot, owner).
        antennas: radians that the jumps of single antennas add, shape (snapshot, tx, rx). It is
            empty if no radio has several antennas.
    """

    phase: Real
    timing: Real
    antennas: Real = np.zeros(0)


class Follower:
    """Follows the clocks through a recording, piece by piece, and averages the still room.

    A piece has the shape (snapshot, frequency, tx, rx), with zeros for what is missing.

    Args:
        network: the nodes, and the frequencies in rising order.
        packets: whether each pair of radios has clocks of its own. None lets the data decide.
        memory: the most snapshots by which the room of earlier pieces counts against a new piece.

    Attributes:
        still: the mean channel on steady clocks, over `scale`, shape (frequency, tx, rx).
        count: the number of snapshots behind each entry of `still`.
        scale: the size of the first values that were heard.
        band: the lattice of the frequencies, if they have one.
        middle: the frequency in hertz that a band's phases refer to.
        sides: the radio of each transmitter, and of each receiver, counted within their side.
        own: the links on which a radar hears itself, and so on one clock, shape (tx, rx).
        gains: whether each link's gain changes with each snapshot, once the data have shown that.
    """

    def __init__(self, network: Network, packets: bool | None, memory: float):
        self.network, self.packets, self.memory = network, packets, memory
        self.still = np.zeros(network.shape, np.complex64)
        self.count = np.zeros(network.shape, np.float32)
        self.scale = 0.0
        self.gains: bool | None = None
        self.band = Band.of(network.frequency)
        # On the lattice, so that a timing that wraps leaves the phase as it is.
        self.middle = float(network.frequency[len(network.frequency) // 2])
        self._offset = network.frequency - self.middle
        tx, rx = np.split(network.radio, [network.n_tx])
        self.sides = [np.unique(side, return_inverse=True)[1] for side in (tx, rx)]
        self.own = (tx[:, None] == rx) & (network.baseline < SITE)
        arrays = network.pair.max() + 1 < network.pair.size
        self._jumps = AntennaJumps(self.sides, network.shape) if arrays else None

    def scaled(self, csi: Complex) -> Complex:
        """Turn a channel of the shape (snapshot, tx, rx, frequency), with NaN, into a piece."""
        # Single precision is enough, once the scale is out.
        self.scale = self.scale or float(np.fmax.reduce(np.abs(csi.real), None, initial=0))
        piece = np.empty(np.moveaxis(csi, -1, 1).shape, np.complex64)
        np.multiply(np.moveaxis(csi, -1, 1), 1 / (self.scale or 1), out=piece, casting="same_kind")
        piece[np.isnan(piece)] = 0
        return piece

    def mean(self) -> Complex:
        """Return the still room on the data's scale, with NaN for gaps, as (tx, rx, frequency)."""
        room = np.where(self.count > 0, self.still.astype(complex) * self.scale, np.nan)
        return room.transpose(1, 2, 0)

    def __call__(self, csi: Complex) -> tuple[Complex, Drift]:
        """Return a piece on steady clocks, and how they drifted. `still` then includes it."""
        seen, before = csi != 0, self.still
        jumps = self._jumps(csi) if self._jumps else np.zeros(0)
        if jumps.any():
            csi = csi * phasor(jumps)[:, None]
        if self.packets is None and self._one_pair_at_a_time(seen):
            self.packets = True
        weight = np.minimum(self.count, self.memory)
        has_new_links = (seen.any(0) & (before == 0)).any()
        if has_new_links:
            self._seed(csi, seen)
        # A new link starts from one snapshot. That is noisy, so the mean gets a second turn.
        for _ in range(2 if has_new_links else 1):
            steady, drift = self._steadied(csi, seen)
            self.count = weight + np.count_nonzero(steady, axis=0).astype(np.float32)
            self.still = (weight * before + steady.sum(0)) / np.maximum(self.count, 1)
        return steady, drift._replace(antennas=jumps)

    def _steadied(self, csi: Complex, seen: Mask) -> tuple[Complex, Drift]:
        """Take out the clocks and gains by which a piece differs from the still room."""
        drift, placed = self._drift(csi)
        if seen[:, :, ~self.own].any():
            return self._levelled(self._undone(csi, drift), placed), drift
        # Radars that hear only themselves do not drift.
        drift, self.packets = Drift(0 * drift.phase, 0 * drift.timing), bool(self.packets)
        return self._undone(csi, drift), drift

    def _by_pair(self, values: Complex) -> Complex:
        """Sum from the shape (..., tx, rx) to (..., sending radio, receiving radio)."""
        for axis, side in zip((-2, -1), self.sides, strict=True):
            if len(side) > side.max() + 1 or np.any(np.diff(side) < 0):
                member = (side[:, None] == np.arange(side.max() + 1)).astype(values.dtype)
                values = np.moveaxis(np.tensordot(values, member, (axis, 0)), -1, axis)
        return values

    def _undone(self, csi: Complex, drift: Drift) -> Complex:
        """Return a piece without a drift's phases."""
        tx, rx = self.sides
        turn = 2 * np.pi * self._offset[:, None] * drift.timing[:, None]
        factor = rough_phasor(np.nan_to_num(drift.phase + turn))
        if self.packets:
            return csi * factor[..., self.network.pair]
        undone = csi * factor[..., tx, None]
        undone *= factor[..., None, tx.max() + 1 + rx].conj()
        return undone

    def _one_pair_at_a_time(self, seen: Mask) -> bool:
        """Return whether a snapshot is one pair's, so that none can show a shared clock."""
        heard = self._by_pair(np.any(seen, axis=1).astype(np.float32)) > 0
        count = heard.sum((1, 2))
        several_a_side = min(heard.any((0, 1)).sum(), heard.any((0, 2)).sum()) > 1
        return bool(several_a_side and np.median(count[count > 0]) == 1)

    def _seed(self, csi: Complex, seen: Mask) -> None:
        """Add to `still` the pairs that no known clock can place, from their fullest snapshots."""
        fullest = np.argsort(-np.count_nonzero(seen, axis=(1, 2, 3)), kind="stable")
        for index in fullest:
            known = self._by_pair(np.any(self.still, axis=0).astype(np.float32)) > 0
            if known.any() and self.packets is None:
                self._drift(csi[fullest[:DECIDING_SNAPSHOTS]])  # which decides `packets`
            if not self.packets:
                known = np.outer(known.any(1), known.any(0))
            unknown = ~known[np.ix_(*self.sides)] & seen[index]
            if unknown.any():
                one = csi[[index]]
                if known.any():
                    one = self._undone(one, self._drift(one)[0])
                self.still = np.where(unknown, one[0], self.still)

    def _drift(self, csi: Complex) -> tuple[Drift, Mask]:
        """Return the clocks, and the links that they are known for, shape (snapshot, tx, rx).

        If it is still open whose the clocks are, these snapshots decide it.
        """
        tx, rx = self.sides
        pairs = self._by_pair(csi * self.still.conj())
        heard = np.any(pairs, axis=1)
        if self.band:
            timing, focus = self._pair_clocks(pairs, self.band)
        else:
            timing, focus = np.zeros(heard.shape), pairs
        if not self.packets:
            drift, agreement = self._radio_clocks(pairs, timing, focus)
            if self.packets is None and heard.any():
                self.packets = agreement < RADIOS_AGREE
        if self.packets:
            gap = np.where(heard, 0, np.nan).reshape(len(csi), -1)
            phase = -np.angle(focus).reshape(*focus.shape[:2], -1) + gap[:, None]
            return Drift(phase, timing.reshape(gap.shape) + gap), heard[:, tx][:, :, rx]
        tx_placed, rx_placed = np.split(np.isfinite(drift.timing), [tx.max() + 1], axis=1)
        return drift, tx_placed[:, tx, None] & rx_placed[:, None, rx]

    def _undelayed(self, pairs: Complex, timing: Real) -> Complex:
        """Take each pair's timing, (snapshot, tx, rx), out of its correlations."""
        slope = (2 * np.pi * self._offset).astype("f4")[:, None, None]
        return pairs * phasor(slope * timing.astype("f4")[:, None])

    def _pair_clocks(self, pairs: Complex, band: Band) -> tuple[Real, Complex]:
        """Return each pair's delay, and its correlation at that delay, (snapshot, 1, tx, rx)."""
        stacked = pairs.swapaxes(0, 1).reshape(len(self._offset), -1, pairs.shape[-1])
        timing = wrap(link_delays(stacked, band)[0], 1 / band.spacing).reshape(pairs[:, 0].shape)
        # One step of Newton's method, from a small fraction of a tap, on the height of the peak.
        powers = ((2 * np.pi * self._offset) ** np.arange(3)[:, None]).astype(np.complex64)
        moments = np.tensordot(powers, self._undelayed(pairs, timing), (1, 1))
        value, slope, curve = moments.astype(complex)
        bend = (value.conj() * curve).real - np.abs(slope) ** 2
        step = -(value.conj() * slope).imag / np.where(bend > 0, bend, np.inf)
        step = np.clip(step, -NEAR_THE_PEAK * band.tap, NEAR_THE_PEAK * band.tap)
        return timing + step, (value + 1j * step * slope)[:, None]

    def _radio_clocks(self, pairs: Complex, timing: Real, focus: Complex) -> tuple[Drift, float]:
        """Fit the radios' clocks to their pairs', and return also the mean cosine of the errors."""
        weight, senders = np.abs(focus).sum(1, dtype=float), pairs.shape[2]
        radio_timing = np.zeros((len(pairs), sum(pairs.shape[2:])))
        if self.band:
            radio_timing = _radio_timing(timing, weight, self.band)
            turn = rough_phasor(2 * np.pi * self._offset[:, None] * radio_timing[:, None])
            focus = pairs * turn[..., :senders, None]
            focus *= turn[..., None, senders:].conj()
            focus = focus.sum(1, keepdims=True)
        phase = align_anew(focus.astype(complex))
        phase = wrap(phase - phase[..., senders, None])
        fitted = (focus * phasor(link_phase(phase, senders))).real.sum(1)
        # All usual pairs have an equal say, and those that hold only noise have little.
        say = np.minimum(weight, FULL_SAY * np.median(weight[weight > 0]) if weight.any() else 1)
        agreement = np.sum(say * fitted / np.where(weight, weight, 1)) / (say.sum() or 1)
        gap = np.where(node_sums(weight) > 0, 0, np.nan)
        return Drift(phase + gap[:, None], radio_timing + gap), float(agreement)

    def _levelled(self, steady: Complex, placed: Mask) -> Complex:
        """Take out the gains: one for each owner of a clock, and perhaps one for each link.

        Links that are not `placed`, shape (snapshot, tx, rx), are set to zero.
        """
        tx, rx = self.sides
        if not placed.all():
            steady *= placed[:, None]
        power = np.einsum("tkij,kij->tij", (steady != 0).astype("f4"), np.abs(self.still) ** 2)
        match = np.einsum("tkij,kij->tij", steady, self.still.conj())
        weight = self._by_pair(power)
        level = np.abs(self._by_pair(match)) / np.where(weight, weight, 1)
        level = np.log(level, out=np.zeros_like(level), where=level > 0)
        if not self.packets:
            radios = fit_nodes(level, weight / (weight.max() or 1), GAIN_RIDGE)
            level = link_phase(radios, weight.shape[1])
        gain = np.exp(level[:, tx][:, :, rx]).astype(np.float32)
        rest = match / np.where(power, power, 1) / gain
        if self.gains is None:
            self.gains = _links_have_gains(rest)
        if self.gains:
            gain = gain * np.where(rest, np.abs(rest), 1)
        steady *= 1 / gain[:, None]
        return steady


def _radio_timing(timing: Real, weight: Real, band: Band) -> Real:
    """Fit the radios' timing to that of their pairs, from (snapshot, tx, rx) to (snapshot, radio).

    It is relative to the first receiver. `node_delays` is surer, but takes one snapshot at a time.
    """
    senders, period, loudest = timing.shape[1], 1 / band.spacing, weight.max() or 1
    # Usually one radio of each side hears all others, and that is start enough.
    radios = np.c_[timing[:, :, 0], timing[:, :1, 0] - timing[:, 0]]
    error = wrap(timing - link_phase(radios, senders), period)
    # A few links may disagree, but a radio with a wrong start has most of its links do so.
    votes = np.sign(NEAR_THE_PEAK * band.tap - np.abs(error)) * (weight > 0)
    outvoted = np.minimum(votes.sum(1).min(1), votes.sum(2).min(1)) < 0
    for index in np.flatnonzero(outvoted):
        even = np.sqrt(weight[index] / loudest)  # or strong direct paths would decide alone
        radios[index] = node_delays(timing[index], even, period, band.tap)[0]
    error = wrap(timing - link_phase(radios, senders), period)
    trust = weight * (np.abs(error) < SAME_PEAK * band.tap) / loudest
    radios += fit_nodes(error, trust, TIMING_RIDGE)
    return wrap(radios - radios[:, senders, None], period)


def _links_have_gains(factor: Complex) -> bool | None:
    """Return whether the links' factors, (snapshot, tx, rx), jump in size, or None if unknown."""
    both = factor[1:] * factor[:-1] != 0
    if both.sum() <= DECIDING_CHANGES:
        return None
    # An echo turns a link as much as it scales it.
    change = np.log(factor[1:][both] / factor[:-1][both])
    return bool(np.median(np.abs(change.real)) > SCALED_MORE * np.median(np.abs(change.imag)))
