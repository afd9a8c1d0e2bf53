"""Everything that can be wrong with the radios, as one table of errors.

An error is an effect on the channel with an owner: a clock is a phase that a radio owns, and
automatic gain control is a gain that a link owns. The normal equations treat all rows alike.

A new owner or degree of a phase or a gain needs only a new row, and a place in `possible`. A new
effect also needs its factor in `joint/fit/channel.py` and its derivative in `information.py` there.
"""

from collections.abc import Iterator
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
NO_CABLE = 1e-6  # radians, under which the antennas of a radio differ only by rounding


class Error(NamedTuple):
    """One kind of error.

    Attributes:
        effect: a "phase" or "gain" of the whole link, a "direct phase" or "direct gain" of its
            direct path alone, a "shift" of a position, or the "pattern" of a radio's antennas.
        owner: there is one value for "all", or one for each "radio", "antenna", "pair" of radios
            or "link".
        degree: the degree of the Legendre polynomial that the error follows over the band.
        each: whether each subcarrier has a value of its own, where they make no band.
    """

    effect: str
    owner: str
    degree: int = 0
    each: bool = False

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
LONE_GAIN = Error("gain", "antenna", 0, True)  # a gain on each subcarrier, where they make no band
# An obstacle or an antenna's pattern can weaken a direct path more than the echoes. It is so much
# louder than they are, that what is left of a survey's error can also show in its phase alone.
DIRECT_GAIN, DIRECT_PHASE = Error("direct gain", "link"), Error("direct phase", "link")
SURVEY = Error("shift", "radio")
# A vector g, with which a path that leaves along the unit vector u has the factor 1 + g · u.
PATTERN = Error("pattern", "radio")

Errors: TypeAlias = dict[Error, Real]
"""Values of the shape (subcarrier or 1, owner, axis or 1).

Phases are in radians, gains in nepers and shifts in metres. A direct path's factor is 1 + gain.
"""


class _Entry(NamedTuple):
    """One entry of an `Incidence`. Its column is an effect, with a degree or an axis."""

    column: tuple[str, int]
    side: str
    sign: float
    unknown: Index


@dataclass(frozen=True, eq=False)
class Instrument:
    """The radios of a measurement, and how their errors act on it.

    Attributes:
        network: the nodes, with all of the measured frequencies.
        spacing: hertz between the subcarriers, if they make a band.
    """

    network: Network
    spacing: float | None = None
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
        """Sum over the subcarriers of each stretch, from (frequency, ...) to (stretch, ...)."""
        return values.reshape(self.stretches, -1, *values.shape[1:]).sum(1)

    def basis(self, frequency: Real, terms: int) -> Real:
        """Return Legendre polynomials over the measured band, shape (frequency, term)."""
        key = frequency.tobytes(), terms
        if key not in self._maps:
            low, high = self.network.frequency[[0, -1]]
            across = (2 * frequency - low - high) / (high - low or 1.0)
            self._maps[key] = legvander(across, terms - 1)
        return self._maps[key]

    def possible(self, among_walls: bool = False) -> list[Error]:
        """Return the errors that are zero until the data call for them.

        Only among walls do paths leave an antenna in all directions, and show its pattern. There,
        errors of single direct paths would stand in for the nearest reflections.
        """
        # Unless there are more pairs than clocks, a shift cannot be told from a wall's echo.
        has_pairs = self.network.pair.max() > self.network.radio.max()
        survey = [PATTERN] * among_walls + [SURVEY] if has_pairs else []
        if self.network.wide and not self.spacing:
            # Nothing but a place stays the same between subcarriers that lie so far apart.
            return [*survey, LONE_GAIN]
        errors = [*survey, GAIN, CABLE] if self.arrays else [*survey, GAIN]
        if self.spacing:
            # A lone antenna's timing is its radio's clock.
            first = 1 if self.arrays else 2
            errors += [Error("gain", "antenna", degree) for degree in range(1, DEGREES)]
            errors += [Error("phase", "antenna", d) for d in range(first, DEGREES)]
        elif self.stretches > 1:
            errors += [LONE_GAIN]
        return [*errors, *([] if among_walls else [DIRECT_GAIN, DIRECT_PHASE]), LINK_GAIN]

    @cached_property
    def _owners(self) -> dict[str, Index]:
        """For each kind of owner, the one of each node, or else of each link."""
        pair = self.network.pair
        return {
            "radio": self.network.radio,
            "antenna": np.arange(sum(pair.shape)),
            "all": 0 * self.network.radio,
            "pair": pair,
            "link": np.arange(pair.size).reshape(pair.shape),
        }

    def zeros(self, error: Error) -> Real:
        """Return the values of an error that is absent, in their right shape."""
        axes = self.network.nodes.shape[1] if error in (SURVEY, PATTERN) else 1
        count = self._owners[error.owner].max() + 1
        return np.zeros((self.stretches if error.each else 1, count, axes))

    def incidence(self, errors: tuple[Error, ...]) -> Incidence:
        """Return which values of these errors each link feels, if all stand in one row."""
        if errors not in self._maps:
            self._maps[errors] = self._incidence(errors)
        return self._maps[errors]

    def _incidence(self, errors: tuple[Error, ...]) -> Incidence:
        kind = np.repeat(np.arange(len(errors)), [self.zeros(error).size for error in errors])
        entries = [
            entry
            for number, error in enumerate(errors)
            for entry in self._entries(error, np.flatnonzero(kind == number))
        ]
        columns = sorted({("phase", 0), *(entry.column for entry in entries)})
        index = np.zeros((self.stretches, *self.network.pair.shape, len(entries)), int)
        for number, entry in enumerate(entries):
            index[..., number] = entry.unknown
        # An error of links goes before one of pairs, which it would otherwise tie together.
        local = [i for by in ("link", "pair") for i, e in enumerate(errors) if e.owner == by]
        return Incidence(
            columns,
            size=len(kind),
            index=index,
            column=np.array([columns.index(entry.column) for entry in entries], int),
            sign=np.array([entry.sign for entry in entries]),
            side=[entry.side for entry in entries],
            local=[kind == number for number in local],
        )

    def _entries(self, error: Error, places: Index) -> Iterator[_Entry]:
        """Yield the ways in which an error, whose values have these places, acts on a link."""
        n = self.network.n_tx
        places = places.reshape(self.zeros(error).shape)[:, self._owners[error.owner]]
        for axis, own in enumerate(np.moveaxis(places, -1, 0)):
            ends = {"tx": own} if error.local else {"tx": own[:, :n, None], "rx": own[:, None, n:]}
            if error.owner == "all":
                del ends["rx"]
            for side, index in ends.items():
                is_vector = error in (SURVEY, PATTERN)
                column = (
                    (f"{side} {error.effect}", axis) if is_vector else (error.effect, error.degree)
                )
                sign = -1.0 if (error.effect, side) == ("phase", "rx") else 1.0
                yield _Entry(column, side, sign, index)

    def total(self, errors: Errors, effect: str, frequency: Real, links: bool = False) -> Real:
        """Sum one effect over the errors of nodes, (frequency, node), or over those of `links`."""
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
        """Return what these errors multiply each link by, shape (frequency, tx, rx)."""

        def owned(links: bool) -> Complex:
            phase, gain = (self.total(errors, e, frequency, links) for e in ("phase", "gain"))
            return phasor(-phase, np.exp(gain))

        node, n = owned(links=False), self.network.n_tx
        factor = node[:, :n, None] * node[:, None, n:].conj()
        local = any(error.local and not error.direct for error in errors)
        return factor * owned(links=True) if local else factor

    def moved(self, errors: Errors, network: Network) -> Network:
        """Return the network with the radios at their corrected positions."""
        if SURVEY not in errors:
            return network
        tx, rx = np.split(network.nodes + errors[SURVEY][0, network.radio], [network.n_tx])
        return replace(network, tx=tx, rx=rx)

    def clocks(self, node_phase: Real | None = None) -> Errors:
        """Return the errors that give these node phases, (frequency, node), or zeros.

        Over a band the phases must be linear. What the antennas of a radio share is its clock, and
        the rest is their cables'. If there is only one radio, it has no clock.
        """
        network = self.network
        radio, first = network.radio, np.unique(network.radio, return_index=True)[1]
        phase = np.zeros((1, len(radio))) if node_phase is None else node_phase
        several_radios = len(first) > 1
        errors: Errors = {}
        if self.spacing:
            # A phase whose slope changes by this much is the same on every subcarrier.
            period = np.pi * np.ptp(network.frequency) / self.spacing
            slope = (phase[-1] - phase[0]) / 2
            shared = slope[first] * several_radios
            own = wrap(slope - shared[radio], period)
            phase = (phase[0] + shared[radio] + own)[None]
            errors = {TIMING: shared, COMMON_TIMING: np.zeros(1), CABLE_TIMING: own}
        shared = np.angle(phasor(phase) @ (radio[:, None] == np.arange(len(first))))
        shared *= several_radios
        own = np.angle(phasor(phase - shared[:, radio]).sum(0))
        errors |= {CLOCK: shared, COMMON: np.zeros(1), CABLE: own}
        return {
            error: self.zeros(error) + values[..., None]
            for error, values in errors.items()
            if (np.abs(values).max() > NO_CABLE if error.owner == "antenna" else several_radios)
        }

    def centred(self, errors: Errors) -> Errors:
        """Return errors with the same effect, in which the clocks of each side have the mean 0."""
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
