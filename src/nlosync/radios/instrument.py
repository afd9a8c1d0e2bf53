"""Everything that can be wrong with the radios, as one table of errors.

An error is an effect on the channel with an owner: a clock is a phase that a radio owns, and
automatic gain control is a gain that a link owns. The fit treats all rows of the table alike.
"""

from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import NamedTuple, TypeAlias

import numpy as np
from numpy.polynomial.legendre import legvander

from ..model.arrays import Complex, Index, Real
from ..model.clocks import wrap
from ..model.geometry import Network
from ..model.propagation import phasor
from .normal import Incidence

DEGREES = 8  # Legendre polynomials that describe a smooth response over the band


class Error(NamedTuple):
    effect: str
    """A "phase" or "gain" of the whole link, the same of its direct path alone, or a "shift"."""
    owner: str
    """There is one value for "all", or for each "radio", "antenna", "pair" of radios or "link"."""
    degree: int = 0
    """Of the Legendre polynomial that it follows over the band."""
    each: bool = False
    """Where the subcarriers make no band, each has a value of its own."""

    @property
    def local(self) -> bool:
        """Whether other links can say nothing about its value."""
        return self.owner in ("pair", "link")

    @property
    def direct(self) -> bool:
        """Whether only the direct paths feel it."""
        return self.effect.startswith("direct")


CLOCK, TIMING = Error("phase", "radio", 0, True), Error("phase", "radio", 1)
# What all transmitters have against all receivers, on which no prior bears.
COMMON, COMMON_TIMING = Error("phase", "all", 0, True), Error("phase", "all", 1)
PACKET, PACKET_TIMING = Error("phase", "pair", 0, True), Error("phase", "pair", 1)
CABLE, CABLE_TIMING = Error("phase", "antenna"), Error("phase", "antenna", 1)
GAIN, LINK_GAIN = Error("gain", "antenna"), Error("gain", "link")
# Antenna patterns, and walls too near to resolve, change a direct path more than the echoes.
DIRECT_GAIN, DIRECT_PHASE = Error("direct gain", "link"), Error("direct phase", "link")
SURVEY = Error("shift", "radio")

Errors: TypeAlias = dict[Error, Real]
"""Values in radians, nepers or metres, (subcarrier or 1, owner, axis or 1)."""


@dataclass(frozen=True, eq=False)
class Instrument:
    """The radios of a measurement, with all of its frequencies."""

    network: Network
    spacing: float | None = None
    """Hertz between the subcarriers, if they make a band."""
    _maps: dict = field(default_factory=dict, init=False, repr=False)

    @property
    def stretches(self) -> int:
        """The number of runs of subcarriers that have errors of their own."""
        return 1 if self.spacing else len(self.network.frequency)

    @property
    def arrays(self) -> bool:
        """Whether some radio has several antennas."""
        return int(self.network.radio.max()) + 1 < len(self.network.radio)

    def by_stretch(self, values: Complex) -> Complex:
        """Summed over the subcarriers of each stretch, from (frequency, ...) to (stretch, ...)."""
        return values.reshape(self.stretches, -1, *values.shape[1:]).sum(1)

    def basis(self, frequency: Real, terms: int) -> Real:
        """Legendre polynomials over the measured band, (frequency, term)."""
        if (key := (frequency.tobytes(), terms)) not in self._maps:
            low, high = self.network.frequency[[0, -1]]
            self._maps[key] = legvander(
                (2 * frequency - low - high) / (high - low or 1.0), terms - 1
            )
        return self._maps[key]

    @cached_property
    def possible(self) -> list[Error]:
        """The errors that are zero until the data call for them."""
        # Unless there are more pairs than clocks, a shift cannot be told from a wall's echo.
        closed = self.network.pair.max() > self.network.radio.max()
        errors = [*[SURVEY] * int(closed), GAIN, *[CABLE] * self.arrays]
        if self.network.wide and not self.spacing:
            # Nothing but a place stays the same between subcarriers that lie so far apart.
            return [*[SURVEY] * int(closed), Error("gain", "antenna", 0, True)]
        if self.spacing:
            errors += [Error("gain", "antenna", degree) for degree in range(1, DEGREES)]
            errors += [Error("phase", "antenna", d) for d in range(2 - self.arrays, DEGREES)]
        elif self.stretches > 1:
            errors += [Error("gain", "antenna", 0, True)]
        return [*errors, DIRECT_GAIN, DIRECT_PHASE, LINK_GAIN]

    @cached_property
    def _owners(self) -> dict[str, Index]:
        """Who owns each node's value, or else each link's, (node,) or (tx, rx)."""
        pair = self.network.pair
        return {
            "radio": self.network.radio,
            "antenna": np.arange(sum(pair.shape)),
            "all": 0 * self.network.radio,
            "pair": pair,
            "link": np.arange(pair.size).reshape(pair.shape),
        }

    def zeros(self, error: Error) -> Real:
        axes = self.network.nodes.shape[1] if error.effect == "shift" else 1
        count = self._owners[error.owner].max() + 1
        return np.zeros((self.stretches if error.each else 1, count, axes))

    def incidence(self, errors: tuple[Error, ...]) -> Incidence:
        """A column is an effect and its degree, or the side and axis of a shift."""
        if errors in self._maps:
            return self._maps[errors]
        sizes, n = [self.zeros(error).size for error in errors], self.network.n_tx
        which, entries = np.repeat(np.arange(len(errors)), sizes), []
        for number, error in enumerate(errors):
            place = np.flatnonzero(which == number).reshape(self.zeros(error).shape)
            for axis, own in enumerate(np.moveaxis(place[:, self._owners[error.owner]], -1, 0)):
                ends = [own] if error.local else [own[:, :n, None], own[:, None, n:]]
                sides = ["tx"] if error.owner == "all" else ["tx", "rx"]
                for side, end in zip(sides, ends, strict=False):
                    name = (side, axis) if error == SURVEY else (error.effect, error.degree)
                    entries.append((name, side, end))
        columns = sorted({("phase", 0), *(name for name, _, _ in entries)})
        index = np.zeros((self.stretches, *self.network.pair.shape, len(entries)), int)
        for entry, (_, _, end) in enumerate(entries):
            index[..., entry] = end
        self._maps[errors] = Incidence(
            columns,
            len(which),
            index,
            np.array([columns.index(name) for name, _, _ in entries], int),
            np.array([-1.0 if (c[0], side) == ("phase", "rx") else 1.0 for c, side, _ in entries]),
            [side for _, side, _ in entries],
            # An error of links goes before one of pairs, which it would otherwise tie together.
            [which == i for by in ("link", "pair") for i, e in enumerate(errors) if e.owner == by],
        )
        return self._maps[errors]

    def total(self, errors: Errors, effect: str, frequency: Real, links: bool = False) -> Real:
        """One effect summed over what the nodes own, (frequency, node), or what the links do."""
        shape = self.network.pair.shape if links else self.network.radio.shape
        terms = np.zeros((DEGREES if self.spacing else len(frequency), *shape))
        for error, values in errors.items():
            if error.effect == effect and error.local == links:
                # What is common to all links is put on the transmitters.
                nodes = slice(self.network.n_tx if error.owner == "all" else None)
                rows = slice(error.degree, error.degree + 1) if self.spacing else slice(None)
                terms[rows, nodes] += values[:, self._owners[error.owner][nodes], 0]
        if not self.spacing:
            return terms
        return (self.basis(frequency, DEGREES) @ terms.reshape(DEGREES, -1)).reshape(-1, *shape)

    def factor(self, errors: Errors, frequency: Real) -> Complex:
        """What multiplies each link, (frequency, tx, rx)."""

        def owned(links: bool) -> Complex:
            phase, gain = (self.total(errors, e, frequency, links) for e in ("phase", "gain"))
            return phasor(-phase, np.exp(gain))

        node, n = owned(links=False), self.network.n_tx
        factor = node[:, :n, None] * node[:, None, n:].conj()
        local = any(error.local and not error.direct for error in errors)
        return factor * owned(links=True) if local else factor

    def moved(self, errors: Errors, network: Network) -> Network:
        """With the radios at their corrected positions."""
        if SURVEY not in errors:
            return network
        tx, rx = np.split(network.nodes + errors[SURVEY][0, network.radio], [network.n_tx])
        return replace(network, tx=tx, rx=rx)

    def clocks(self, node_phase: Real | None = None) -> Errors:
        """The errors that give these phases, (frequency, node), linear over a band; or none."""
        network = self.network
        radio, first = network.radio, np.unique(network.radio, return_index=True)[1]
        phase = np.zeros((1, len(radio))) if node_phase is None else node_phase
        errors: Errors = {}
        if self.spacing:
            # A phase whose slope changes by this much is the same on every subcarrier.
            period = np.pi * np.ptp(network.frequency) / self.spacing
            slope = (phase[-1] - phase[0]) / 2
            shared = slope[first] * (len(first) > 1)
            own = wrap(slope - shared[radio], period)
            phase = (phase[0] + shared[radio] + own)[None]
            errors = {TIMING: shared, COMMON_TIMING: np.zeros(1), CABLE_TIMING: own}
        shared = np.angle(phasor(phase) @ (radio[:, None] == np.arange(len(first))))
        shared *= len(first) > 1
        own = np.angle(phasor(phase - shared[:, radio]).sum(0))
        errors |= {CLOCK: shared, COMMON: np.zeros(1), CABLE: own}
        return {
            error: self.zeros(error) + values[..., None]
            for error, values in errors.items()
            if (np.abs(values).max() > 1e-6 if error.owner == "antenna" else len(first) > 1)
        }

    def centred(self, errors: Errors) -> Errors:
        """The same errors, with the clocks wrapped about the mean of their side."""
        errors, n = dict(errors), self.network.n_tx
        tx, rx = (np.unique(side) for side in np.split(self.network.radio, [n]))
        for own, common in ((CLOCK, COMMON), (TIMING, COMMON_TIMING)):
            if own in errors and not np.isin(tx, rx).any():
                values = errors[own].copy()
                for side, sign in ((tx, 1), (rx, -1)):
                    mean = values[:, side].mean(1, keepdims=True)
                    if own == CLOCK:
                        mean = np.angle(phasor(values[:, side]).sum(1, keepdims=True))
                    values[:, side] -= mean
                    errors[common] = errors[common] + sign * mean
                errors[own] = values
        return errors | {e: wrap(errors[e]) for e in (CLOCK, CABLE, DIRECT_PHASE) if e in errors}
