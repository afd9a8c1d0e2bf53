"""Clocks from snapshot to snapshot. The still room is the known channel that they are set by."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from ..model.arrays import Complex, Index, Mask, Real
from ..model.band import Band
from ..model.clocks import laplacian, link_phase, node_sums, wrap
from ..model.geometry import SITE, Network
from ..model.propagation import phasor
from ..paper.phases import align_anew
from .antennas import AntennaJumps
from .coarse import link_delays, node_delays

CLOCKS = {None: None, "radio": False, "packet": True}  # whether they belong to packets
AGREEMENT = 0.9  # mean cosine between the pairs' phases and their radios'; packets leave less
WITNESSES = 16  # snapshots that decide whose the clocks are


@dataclass(frozen=True)
class Drift:
    """How each snapshot is turned against the still room; NaN where nothing was heard.

    The last axis runs over the radios of each side, or over their pairs if those have clocks of
    their own. With a band, `phase` is that of its middle subcarrier, and else that of each.
    """

    phase: Real
    """Radians, (snapshot, 1 or frequency, owner)."""
    timing: Real
    """Seconds, (snapshot, owner)."""
    antennas: Real | None = None
    """Radians that the jumps of single antennas add to each link, (snapshot, tx, rx)."""


@dataclass(eq=False)
class Follower:
    """Takes a recording piece by piece, as (snapshot, frequency, tx, rx) with zeros for gaps."""

    network: Network
    packets: bool | None = None
    memory: float = np.inf
    """The most snapshots by which the room of earlier pieces counts against a new piece."""
    gains: bool | None = None
    """Whether each link's gain changes with each snapshot. None, here and above, asks the data."""

    def __post_init__(self) -> None:
        self.still = np.zeros(self.network.shape, np.complex64)
        self.count = np.zeros(self.network.shape, np.float32)
        self.band = Band.of(self.network.frequency)
        # On the lattice, so that a timing that wraps leaves the phase as it is.
        self.middle = float(self.network.frequency[len(self.still) // 2])
        self.offset = self.network.frequency - self.middle
        arrays = self.network.pair.max() + 1 < self.network.pair.size
        self.jumps = AntennaJumps(self.sides, self.network.shape) if arrays else None

    @cached_property
    def sides(self) -> list[Index]:
        """Each antenna's radio, counted within its side."""
        split = np.split(self.network.radio, [self.network.n_tx])
        return [np.unique(side, return_inverse=True)[1] for side in split]

    @cached_property
    def own(self) -> Mask:
        """The links on which a radar hears itself, and so on one clock, (tx, rx)."""
        tx, rx = np.split(self.network.radio, [self.network.n_tx])
        return (tx[:, None] == rx) & (self.network.baseline < SITE)

    def _by_pair(self, values: Complex) -> Complex:
        """Sums from (..., tx, rx) to (..., sending radio, receiving radio)."""
        for axis, side in zip((-2, -1), self.sides, strict=True):
            if len(side) > side.max() + 1 or np.any(np.diff(side) < 0):
                member = (side[:, None] == np.arange(side.max() + 1)).astype(values.dtype)
                values = np.moveaxis(np.tensordot(values, member, (axis, 0)), -1, axis)
        return values

    def link_phase(self, drift: Drift) -> Real:
        """Radians, (snapshot, frequency, tx, rx)."""
        tx, rx = self.sides
        turn = 2 * np.pi * self.offset[:, None] * drift.timing[:, None]
        phase = np.nan_to_num(wrap(drift.phase + turn)).astype(np.float32)
        if self.packets:
            return phase[..., self.network.pair]
        return phase[..., tx, None] - phase[..., None, tx.max() + 1 + rx]

    def __call__(self, csi: Complex) -> tuple[Complex, Drift]:
        """The piece on steady clocks, and how they drifted. `still` then includes it."""
        seen, before = csi != 0, self.still
        turn = self.jumps(csi) if self.jumps else np.zeros(0)
        if turn.any():
            csi = csi * phasor(turn)[:, None]
        if self.packets is None and self._one_by_one(seen):
            self.packets = True
        weight = np.minimum(self.count, self.memory)
        # A new pair starts from one snapshot. That is noisy, so the mean gets a second turn.
        new = seen.any(0) & (before == 0)
        if new.any():
            self._seeded(csi, seen)
        for _ in range(1 + new.any()):
            drift, placed = self._drift(csi)
            if radars := not seen[:, :, ~self.own].any():
                drift, self.packets = Drift(0 * drift.phase, 0 * drift.timing), bool(self.packets)
            steady = csi * phasor(self.link_phase(drift))
            steady = steady if radars else self._levelled(steady * placed[:, None])
            self.count = weight + np.count_nonzero(steady, axis=0).astype(np.float32)
            self.still = (weight * before + steady.sum(0)) / np.maximum(self.count, 1)
        return steady, replace(drift, antennas=turn if turn.any() else None)

    def _one_by_one(self, seen: Mask) -> bool:
        """Whether a snapshot is one pair's, so that no two can show that they share a clock."""
        heard = self._by_pair(np.any(seen, axis=1).astype(np.float32)) > 0
        count = heard.sum((1, 2))
        meshed = min(heard.any((0, 1)).sum(), heard.any((0, 2)).sum()) > 1
        return bool(meshed and np.median(count[count > 0]) == 1)

    def _seeded(self, csi: Complex, seen: Mask) -> None:
        """Add the pairs that no known clock can place, each from its fullest snapshot."""
        tx, rx = self.sides
        fullest = np.argsort(-np.count_nonzero(seen, axis=(1, 2, 3)), kind="stable")
        for index in fullest:
            known = self._by_pair(np.any(self.still, axis=0).astype(np.float32)) > 0
            if known.any() and self.packets is None:
                self._drift(csi[fullest[:WITNESSES]])
            known = known if self.packets else np.outer(known.any(1), known.any(0))
            if (unknown := ~known[np.ix_(tx, rx)] & seen[index]).any():
                one = csi[[index]]
                one = one * phasor(self.link_phase(self._drift(one)[0])) if known.any() else one
                self.still = np.where(unknown, one[0], self.still)

    def _drift(self, csi: Complex) -> tuple[Drift, Mask]:
        """The clocks, and the links that they are known for, (snapshot, tx, rx)."""
        product, (tx, rx) = csi * self.still.conj(), self.sides
        pairs = self._by_pair(product)
        heard = np.any(pairs, axis=1)
        if self.band:
            timing, focus = self._pair_clocks(pairs, self.band)
        else:
            timing, focus = np.zeros(heard.shape), pairs
        if not self.packets:
            drift, agreement = self._radio_clocks(pairs, timing, focus)
            if self.packets is None and heard.any():
                self.packets = agreement < AGREEMENT
        if self.packets:
            gap = np.where(heard, 0, np.nan).reshape(len(csi), -1)
            phase = -np.angle(focus).reshape(*focus.shape[:2], -1) + gap[:, None]
            return Drift(phase, timing.reshape(gap.shape) + gap), heard[:, tx][:, :, rx]
        placed = np.split(np.isfinite(drift.timing), [tx.max() + 1], axis=1)
        return drift, placed[0][:, tx, None] & placed[1][:, None, rx]

    def _focused(self, pairs: Complex, timing: Real) -> Complex:
        turn = (2 * np.pi * self.offset).astype("f4")[:, None, None] * timing.astype("f4")[:, None]
        return pairs * phasor(turn)

    def _pair_clocks(self, pairs: Complex, band: Band) -> tuple[Real, Complex]:
        """Each pair's delay, and its correlation at that delay, (snapshot, 1, tx, rx)."""
        stacked = pairs.swapaxes(0, 1).reshape(len(self.offset), -1, pairs.shape[-1])
        timing = wrap(link_delays(stacked, band)[0], 1 / band.spacing).reshape(pairs[:, 0].shape)
        powers = ((2 * np.pi * self.offset) ** np.arange(3)[:, None]).astype(np.complex64)
        # One step of Newton's method, from a small fraction of a tap, on the height of the peak.
        value, slope, curve = np.tensordot(powers, self._focused(pairs, timing), (1, 1))
        value, slope, curve = (part.astype(complex) for part in (value, slope, curve))
        bend = (value.conj() * curve).real - np.abs(slope) ** 2
        step = -(value.conj() * slope).imag / np.where(bend > 0, bend, np.inf)
        step = np.clip(step, -band.tap / 4, band.tap / 4)
        return timing + step, (value + 1j * step * slope)[:, None]

    def _radio_clocks(self, pairs: Complex, timing: Real, focus: Complex) -> tuple[Drift, float]:
        """The radios' clocks that fit those of their pairs, and how well they do."""
        weight, n = np.abs(focus).sum(1, dtype=float), pairs.shape[2]
        node = np.zeros((len(pairs), sum(pairs.shape[2:])))
        if band := self.band:
            # Strong direct paths would otherwise decide alone.
            period, even = 1 / band.spacing, np.sqrt(weight / (weight.max() or 1))
            # Usually one radio of each side hears all others, and that is start enough.
            node = np.c_[timing[:, :, 0], timing[:, :1, 0] - timing[:, 0]]
            agrees = np.sign(band.tap / 4 - np.abs(wrap(timing - link_phase(node, n), period)))
            # A few links may disagree, but a radio with a wrong start has most of its links do so.
            votes = agrees * (weight > 0)
            for index in np.flatnonzero(np.minimum(votes.sum(1).min(1), votes.sum(2).min(1)) < 0):
                node[index] = node_delays(timing[index], even[index], period, band.tap)[0]
            error = wrap(timing - link_phase(node, n), period)
            trust = weight * (np.abs(error) < band.tap / 2) / (weight.max() or 1)
            normal = laplacian(trust) + 1e-9 * np.eye(node.shape[1])
            node += np.linalg.solve(normal, node_sums(trust * error, -1)[..., None])[..., 0]
            node = wrap(node - node[:, n, None], period)
            focus = self._focused(pairs, link_phase(node, n)).sum(1, keepdims=True)
        phase = align_anew(focus.astype(complex))
        phase = wrap(phase - phase[..., n, None])
        fitted = (focus * phasor(link_phase(phase, n))).real.sum(1)
        gap = np.where(node_sums(weight) > 0, 0, np.nan)
        # All usual pairs have an equal say, and those that hold only noise have little.
        say = np.minimum(weight, np.median(weight[weight > 0]) / 4 if weight.any() else 1)
        agreement = np.sum(say * fitted / np.where(weight, weight, 1)) / (say.sum() or 1)
        return Drift(phase + gap[:, None], node + gap), float(agreement)

    def _levelled(self, steady: Complex) -> Complex:
        """Without the gains: one for each owner of a clock, and perhaps one for each link."""
        power = np.einsum("tkij,kij->tij", (steady != 0).astype("f4"), np.abs(self.still) ** 2)
        match = np.einsum("tkij,kij->tij", steady, self.still.conj())
        weight, (tx, rx) = self._by_pair(power), self.sides
        level = np.abs(self._by_pair(match)) / np.where(weight, weight, 1)
        level = np.log(level, out=np.zeros_like(level), where=level > 0)
        if not self.packets:
            normal = laplacian(weight / (weight.max() or 1)) + 1e-6 * np.eye(sum(weight.shape[1:]))
            pull = node_sums(weight / (weight.max() or 1) * level, -1)[..., None]
            level = link_phase(np.linalg.solve(normal, pull)[..., 0], weight.shape[1])
        gain = np.exp(level[:, tx][:, :, rx]).astype(np.float32)
        own = match / np.where(power, power, 1) / gain
        if self.gains is None and (both := own[1:] * own[:-1] != 0).sum() > 2 * WITNESSES:
            # An echo turns a link as much as it scales it.
            change = np.log(own[1:][both] / own[:-1][both])
            self.gains = bool(np.median(np.abs(change.real)) > 2 * np.median(np.abs(change.imag)))
        return steady / (gain * np.where(own, np.abs(own), 1) if self.gains else gain)[:, None]
