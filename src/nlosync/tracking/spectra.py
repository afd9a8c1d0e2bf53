"""Range-Doppler maps: each pair's moving power over a path's length and its rate of change."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from ..model.arrays import TINY, Complex, Index, Real
from ..model.clocks import wrap
from ..model.geometry import Network
from ..model.propagation import phasor
from .pairs import BODY, Pairs

SWAY = 0.1  # metres a second by which the rates of the paths over one body differ, limbs apart
ACCELERATION = 1.0  # of a path's length, in m/s², as a walker turns
WINDOW_FACTOR = 0.7  # on √(λ / acceleration), at which a Doppler line drifts by its own width
SHORTEST_STEP, LONGEST_STEP = 0.05, 0.25  # seconds between windows
LINE_WIDTH = 0.3  # the standard deviation of a tone's line under a Hann window, times the step
PEAK_LENGTH = 0.38  # the same of an echo's peak over the length, in cells of range resolution
RATES_PER_WIDTH = 1.5  # cells of a map
NEGLIGIBLE = 1e-6  # a smaller weight is set to zero, since subnormal numbers are slow
FEWEST_PACKETS = 3  # in a window, that can tell one rate from another


def window_step(network: Network) -> float:
    """Return the seconds from one window to the next. A window is twice as long."""
    step = WINDOW_FACTOR * np.sqrt(network.mean_wavelength / ACCELERATION)
    return float(np.clip(step, SHORTEST_STEP, LONGEST_STEP))


@dataclass(frozen=True, eq=False)
class DelayProfiles:
    """Each link's delay profile over time.

    Attributes:
        time: of each snapshot, in seconds.
        values: shape (snapshot, link, length), with zeros where a packet was lost.
        lengths: metres beyond the straight path.
        resolution: that of the lengths, in metres.
        wavelength: the one that the values' phases refer to, in metres.
        ambiguity: the metres after which the lengths repeat.
    """

    time: Real
    values: Complex
    lengths: Real
    resolution: float
    wavelength: float
    ambiguity: float

    @property
    def blind_speed(self) -> float:
        """The rate at which a path grows by a wavelength from one packet of a link to the next."""
        heard = self.values[..., 0] != 0
        steps = np.diff(self.time[heard[:, heard.sum(0).argmax()]])
        return self.wavelength / float(np.median(steps) if len(steps) else 1)

    def window(self, middle: float, step: float) -> tuple[Real, Real, Complex]:
        """Return the times from `middle`, each link's taper, and its tapered moving part."""
        rows = slice(*np.searchsorted(self.time, [middle - step, middle + step]))
        time, values = self.time[rows] - middle, self.values[rows]
        taper = (np.cos(np.pi / 2 * time / step) ** 2).astype("f4")[:, None] * values.any(2)
        taper /= np.maximum(taper.sum(0), TINY)
        return time, taper, (values - np.einsum("tl,tle->le", taper, values)) * taper[..., None]


@dataclass(frozen=True, eq=False)
class Maps:
    """The range-Doppler maps of some windows.

    Attributes:
        power: shape (window, pair, beam, length, rate).
        visible: the share of an echo's power that each cell would show, given that whatever
            stands still is removed. It broadcasts against `power`.
        lengths: metres beyond the straight path.
        rates: metres a second by which a path grows.
        widths: the standard deviations of one body's peak, in length and in rate.
        periods: after which lengths and rates alias.
        interference: the power that the multipath of cancelled echoes may have in each cell.
    """

    power: Real
    visible: Real
    lengths: Real
    rates: Real
    widths: tuple[float, float]
    periods: tuple[float, float]
    interference: Real | float = 0.0

    @classmethod
    def of(
        cls, profiles: DelayProfiles, pairs: Pairs, middles: Real, step: float, top: float
    ) -> "Maps":
        """Return the maps of windows about these times, for rates up to `top` metres a second."""
        used = np.flatnonzero(pairs.member.any(0))
        profiles, member = replace(profiles, values=profiles.values[:, used]), pairs.member[:, used]
        beams = None if pairs.beams is None else pairs.beams[..., used].reshape(-1, len(used))
        n_beams = 1 if beams is None else len(beams) // len(member)
        line_width = LINE_WIDTH * profiles.wavelength / step
        rates = np.linspace(-top, top, 2 * int(RATES_PER_WIDTH * top / max(line_width, SWAY)) + 1)
        lengths, pool = _pooled(profiles.lengths)

        power = np.zeros((len(middles), len(member), n_beams, len(lengths), len(rates)), np.float32)
        visible = np.zeros_like(power[:, :, :1, :1])
        for index, middle in enumerate(middles):
            time, taper, values = profiles.window(middle, step)
            turn = phasor(np.outer(time, 2 * np.pi / profiles.wavelength * rates).astype("f4"))
            spectra = values.reshape(len(time), len(used) * len(profiles.lengths)).T @ turn
            spectra = spectra.reshape(len(used), -1)
            summed = (
                member @ np.abs(spectra) ** 2 if beams is None else np.abs(beams @ spectra) ** 2
            )
            power[index] = pool @ summed.reshape(len(member), n_beams, len(profiles.lengths), -1)
            heard = member * (np.count_nonzero(taper, axis=0) >= FEWEST_PACKETS)
            not_in_the_mean = 1 - np.abs(taper.T @ turn) ** 2
            visible[index, :, 0, 0] = heard @ not_in_the_mean / member.sum(1, keepdims=True)
        power *= visible.any(4, keepdims=True)
        widths = np.hypot(PEAK_LENGTH * profiles.resolution, BODY), np.hypot(line_width, SWAY)
        periods = profiles.ambiguity, profiles.blind_speed
        return cls(power, np.clip(visible, 0, 1), lengths, rates, widths, periods)

    def mirrored(self) -> "Maps":
        """Return the maps of the conjugated data, whose lengths and rates have the other sign."""
        return replace(self, power=self.power[..., ::-1, ::-1])

    @cached_property
    def steps(self) -> tuple[float, float]:
        """The size of a cell, in length and in rate."""
        return float(np.diff(self.lengths)[0]), float(np.diff(self.rates)[0])

    def cell(self, length: Real, rate: Real) -> tuple[Index, Index]:
        """Return the indices of the nearest cells."""

        def nearest(value: Real, axis: Real, step: float) -> Index:
            index = np.rint((value - float(axis[0])) / step)
            return np.clip(index, 0, len(axis) - 1).astype(np.int32)

        return nearest(length, self.lengths, self.steps[0]), nearest(
            rate, self.rates, self.steps[1]
        )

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
            bells.append(np.exp(-0.5 * (away / (factor * self.widths[axis])) ** 2).astype("f4"))
        return bells[0][..., None], bells[1][..., None, :]


def _pooled(lengths: Real) -> tuple[Real, Real]:
    """Return lengths about half a body apart, and the matrix that averages powers onto them.

    A band that resolves a body has more cells than a body needs.
    """
    stride = max(round(BODY / 2 / np.diff(lengths)[0]), 1)
    pooled = lengths[len(lengths) // 2 % stride :: stride]
    pool = np.exp(-2 * ((pooled[:, None] - lengths) / BODY) ** 2).astype(np.float32)
    pool[pool < NEGLIGIBLE] = 0
    pool /= pool.sum(1, keepdims=True)
    return pooled, pool
