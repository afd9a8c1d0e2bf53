"""Range-Doppler maps: each pair's moving power over a path's length and its rate of change."""

from dataclasses import dataclass, replace

import numpy as np

from ...model.arrays import TINY, Complex, Index, Real
from ...model.clocks import wrap
from ...model.geometry import Network
from ...model.propagation import phasor
from .pairs import BODY, Pairs

SWAY = 0.1  # metres a second by which the rates of the paths over one body differ, limbs apart
ACCELERATION = 1.0  # the acceleration of a path's length as a walker turns, in m/s²
WINDOW_FACTOR = 0.7  # the step over √(λ / acceleration) at which a line drifts by its own width
SHORTEST_STEP, LONGEST_STEP = 0.05, 0.25  # seconds between windows
LINE_WIDTH = 0.3  # the standard deviation of a tone's line under a Hann window, times the step
PEAK_LENGTH = 0.38  # the standard deviation of an echo's peak, in cells of range resolution
RATES_PER_WIDTH = 1.5  # cells of a map in one width of a line
NEGLIGIBLE = 1e-6  # a smaller weight is set to zero, since subnormal numbers are slow
NOISE_TAPS = 8  # delays at which each packet's noise is measured
BURST = 4  # times the usual noise, which that many taps show by chance in one of a million packets
FEWEST_PACKETS = 3  # the fewest packets in a window that can tell one rate from another


def window_step(network: Network) -> float:
    """Return the seconds from one window to the next. A window is twice as long."""
    step = WINDOW_FACTOR * np.sqrt(network.mean_wavelength / ACCELERATION)
    return float(np.clip(step, SHORTEST_STEP, LONGEST_STEP))


def packet_weights(noise: Real) -> Real:
    """Weigh packets down by how far a burst has raised their noise, shape (snapshot, link).

    A lost packet has a noise of NaN, and gets a weight of 0.
    """
    heard = np.isfinite(noise)
    ranked = np.sort(noise, axis=0)
    usual = BURST * ranked[heard.sum(0) // 2 % len(noise), np.arange(noise.shape[1])]
    return np.where(heard, np.divide(usual, noise, np.ones_like(noise), where=noise > usual), 0)


@dataclass(frozen=True, eq=False)
class DelayProfiles:
    """Each link's delay profile over time.

    Attributes:
        time: the time of each snapshot in seconds.
        values: the profiles, shape (snapshot, link, length), with zeros where a packet was lost.
        weight: what each packet counts, from 0 for a lost one to 1, shape (snapshot, link).
        lengths: metres beyond the straight path.
        resolution: the resolution of the lengths in metres.
        wavelength: the wavelength that the values' phases refer to, in metres.
        ambiguity: the metres after which the lengths repeat.
    """

    time: Real
    values: Complex
    weight: Real
    lengths: Real
    resolution: float
    wavelength: float
    ambiguity: float

    @property
    def blind_speed(self) -> float:
        """The rate at which a path grows by a wavelength from one packet of a link to the next."""
        heard = self.weight > 0
        steps = np.diff(self.time[heard[:, heard.sum(0).argmax()]])
        return self.wavelength / float(np.median(steps) if len(steps) else 1)

    def window(
        self, middle: float, step: float, cells: Index | None = None
    ) -> tuple[Real, Real, Complex]:
        """Return the times from `middle`, each link's taper, and its tapered moving part.

        With `cells`, that has only the length with this index for each link.
        """
        rows = slice(*np.searchsorted(self.time, [middle - step, middle + step]))
        time, values = self.time[rows] - middle, self.values[rows]
        taper = (np.cos(np.pi / 2 * time / step) ** 2).astype("f4")[:, None] * self.weight[rows]
        taper /= np.maximum(taper.sum(0), TINY)
        if cells is not None:
            values = values[:, np.arange(len(cells)), cells, None]
        tapered = values * taper[..., None]
        tapered -= tapered.sum(0) * taper[..., None]
        return time, taper, tapered

    def of_links(self, links: Index) -> "DelayProfiles":
        """Return the profiles of some links."""
        if np.array_equal(links, np.arange(self.weight.shape[1])):
            return self
        return replace(self, values=self.values[:, links], weight=self.weight[:, links])


@dataclass(frozen=True, eq=False)
class Maps:
    """The range-Doppler maps of some windows.

    Attributes:
        power: the power in each cell, shape (window, pair, beam, length, rate).
        visible: the share of an echo's power that each cell would show, given that whatever
            stands still is removed, shape (window, pair, rate).
        lengths: metres beyond the straight path.
        rates: metres a second by which a path grows.
        widths: the standard deviations of one body's peak, in length and in rate.
        periods: the periods with which the lengths and the rates alias.
    """

    power: Real
    visible: Real
    lengths: Real
    rates: Real
    widths: tuple[float, float]
    periods: tuple[float, float]

    @classmethod
    def of(
        cls, profiles: DelayProfiles, pairs: Pairs, middles: Real, step: float, top: float
    ) -> "Maps":
        """Return the maps of windows about these times, for rates up to `top` metres a second."""
        # The links go pair by pair, and a pair with fewer than the others repeats one at no weight.
        links = np.argsort(-pairs.member, axis=1, kind="stable")[
            :, : int(pairs.member.sum(1).max())
        ]
        member = np.take_along_axis(pairs.member, links, 1)
        profiles = profiles.of_links(links.ravel())
        beams = None if pairs.beams is None else np.take_along_axis(pairs.beams, links[:, None], 2)
        line_width = LINE_WIDTH * profiles.wavelength / step
        rates = np.linspace(
            -top, top, 2 * max(int(RATES_PER_WIDTH * top / max(line_width, SWAY)), 1) + 1
        )
        lengths, pool = _pooled(profiles.lengths)

        shape = len(links), 1 if beams is None else beams.shape[1], len(lengths), len(rates)
        power = np.zeros((len(middles), *shape), np.float32)
        visible = np.zeros((len(middles), len(links), len(rates)), np.float32)
        for index, middle in enumerate(middles):
            time, taper, values = profiles.window(middle, step)
            turn = phasor(
                np.outer(time.astype("f4"), (2 * np.pi / profiles.wavelength * rates).astype("f4"))
            )
            spectra = values.reshape(len(time), links.size * len(profiles.lengths)).T @ turn
            spectra = spectra.reshape(*links.shape, -1)
            if beams is None:
                summed = member[:, None] @ _squared(spectra)
            else:
                summed = _squared(beams @ spectra)
            summed = summed.reshape(*shape[:2], len(profiles.lengths), -1)
            power[index] = summed if pool is None else pool @ summed
            heard = member * (np.count_nonzero(taper, axis=0) >= FEWEST_PACKETS).reshape(
                links.shape
            )
            not_in_the_mean = 1 - _squared(taper.T @ turn).reshape(*links.shape, -1)
            visible[index] = (heard[:, None] @ not_in_the_mean)[:, 0] / member.sum(1, keepdims=True)
        power[~visible.any(2)] = 0
        widths = np.hypot(PEAK_LENGTH * profiles.resolution, BODY), np.hypot(line_width, SWAY)
        periods = profiles.ambiguity, profiles.blind_speed
        return cls(power, np.clip(visible, 0, 1), lengths, rates, widths, periods)

    def mirrored(self) -> "Maps":
        """Return the maps of the conjugated data, whose lengths and rates have the other sign."""
        return replace(self, power=self.power[..., ::-1, ::-1])

    def near(
        self, length: Real, rate: Real, factor: float, aliases: bool = False
    ) -> tuple[Real, Real]:
        """Return Gaussian bells over the lengths and over the rates, for each window and pair.

        They are `factor` times as wide as a body's peak, and with `aliases` they repeat.
        """
        bells = []
        for axis, (cells, value) in enumerate([(self.lengths, length), (self.rates, rate)]):
            away = cells - value[..., None]
            away = wrap(away, self.periods[axis]) if aliases else away
            squared = np.square(away / (factor * self.widths[axis]), dtype=np.float32)
            bells.append(np.exp(-0.5 * np.minimum(squared, -2 * np.log(np.float32(NEGLIGIBLE)))))
        return bells[0], bells[1]


def _squared(values: Complex) -> Real:
    size = np.abs(values)
    return np.square(size, out=size)


def _pooled(lengths: Real) -> tuple[Real, Real | None]:
    """Return lengths about half a body apart, and the matrix that averages powers onto them.

    A band that resolves a body has more cells than a body needs. Another one needs no matrix.
    """
    if np.diff(lengths)[0] > 2 * BODY:
        return lengths, None
    stride = max(round(BODY / 2 / np.diff(lengths)[0]), 1)
    pooled = lengths[len(lengths) // 2 % stride :: stride]
    pool = np.exp(-2 * ((pooled[:, None] - lengths) / BODY) ** 2).astype(np.float32)
    pool[pool < NEGLIGIBLE] = 0
    pool /= pool.sum(1, keepdims=True)
    return pooled, pool
