"""Range-Doppler maps: each pair's moving power over a path's length and its rate of change."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy.cluster.hierarchy import fclusterdata

from ..model.arrays import Complex, Index, Points, Real
from ..model.clocks import wrap
from ..model.geometry import SITE, Network
from ..model.propagation import directions, distances, phasor

BODY = 0.3  # metres by which the paths over one body differ in length
SWAY = 0.1  # metres a second by which their rates differ, limbs apart
ACCELERATION = 1.0  # of a path's length, in m/s², as a walker turns
MOST_PAIRS = 37  # more would cost time and tell little; a prime does not fall into step with a side
MOST_BEAMS = 32


def window_step(network: Network) -> float:
    """Seconds between windows, which are twice as long: then a Doppler line drifts by its width."""
    return float(np.clip(0.7 * np.sqrt(network.mean_wavelength / ACCELERATION), 0.05, 0.25))


def sites(points: Points) -> Index:
    """A label from 0 for each antenna, equal for those that stand together."""
    return fclusterdata(points, SITE, "distance", method="complete") - 1


@dataclass(frozen=True, eq=False)
class Pairs:
    """Pairs of a sending and a receiving site. The links of one add in power, or else in beams."""

    tx: Points
    rx: Points
    member: Real
    """1 where a link belongs to a pair, (pair, link)."""
    steering: Callable[[Points], Complex] | None = None
    """What takes the phase of an echo from each point out of each link, (point, link)."""
    beams: Complex | None = None
    """The weights of the links, (pair, beam, link)."""

    @classmethod
    def of(cls, network: Network, links: Index, most: int = MOST_PAIRS) -> "Pairs":
        """Of these links, which count through (tx, rx)."""
        tx, rx = np.divmod(links, len(network.rx))
        # A pair and its reverse see the very same echoes.
        site, ends = sites(network.nodes), np.stack([tx, network.n_tx + rx])
        ends = np.take_along_axis(ends, np.argsort(site[ends], axis=0, kind="stable"), 0)
        label = site[ends[0]] * len(site) + site[ends[1]]
        labels = np.unique(label)
        labels = labels[np.unique(((np.arange(most) + 0.5) * len(labels) / most).astype(int))]
        member = (labels[:, None] == label).astype(np.float32)
        mean = member / member.sum(1, keepdims=True)
        return cls(mean @ network.nodes[ends[0]], mean @ network.nodes[ends[1]], member)

    def steered(self, steering: Callable[[Points], Complex], points: Points) -> "Pairs":
        """With two beams for each link of a pair. Each aims at the point that is served worst."""
        vectors, served = steering(points), np.zeros((len(points), len(self.tx)))
        beams = []
        for _ in range(min(2 * int(self.member.sum(1).max()), MOST_BEAMS)):
            beams.append(self.member * vectors[served.argmin(0)])
            served = np.maximum(served, np.abs(vectors @ beams[-1].T.conj()))
        return replace(self, steering=steering, beams=np.stack(beams, 1).astype(np.complex64))

    def gain(self, points: Points) -> Real:
        """The share of an echo from each point that each beam takes in, (point, pair, beam)."""
        if self.steering is None or self.beams is None:
            return np.ones((len(points), len(self.tx), 1), np.float32)
        response = np.tensordot(self.steering(points), self.beams.conj(), (1, 2))
        return (np.abs(response) / self.member.sum(1)[:, None]).astype(np.float32) ** 2

    def excess(self, points: Points) -> Real:
        """By how much a path over each point is longer than the straight one, (point, pair)."""
        straight = np.linalg.norm(self.tx - self.rx, axis=1)
        return distances(points, self.tx) + distances(points, self.rx) - straight

    def slope(self, points: Points) -> Real:
        """The gradient of `excess`, (point, pair, 2). Times a velocity it is a rate."""
        return (directions(self.tx, points, 2) + directions(self.rx, points, 2)).T

    def bend(self, points: Points, velocity: Real) -> Real:
        """The gradient of that rate with the position, (point, pair, 2)."""
        total = np.zeros((len(points), len(self.tx), 2))
        for ends in (self.tx, self.rx):
            ray, length = directions(ends, points, 2).T, distances(points, ends)[..., None]
            along = np.vecdot(ray, velocity[:, None])[..., None]
            total += (velocity[:, None] - along * ray) / np.maximum(length, BODY)
        return total


@dataclass(frozen=True, eq=False)
class Profiles:
    """Each link's delay profile over time."""

    time: Real
    values: Complex
    """(snapshot, link, length), and zero where a packet was lost."""
    lengths: Real
    """Metres beyond the straight path."""
    resolution: float
    wavelength: float
    ambiguity: float
    """Metres after which the lengths repeat."""

    @property
    def blind_speed(self) -> float:
        """The rate at which a path grows by a wavelength from one packet of a link to the next."""
        heard = self.values[..., 0] != 0
        steps = np.diff(self.time[heard[:, heard.sum(0).argmax()]])
        return self.wavelength / float(np.median(steps) if len(steps) else 1)

    def window(self, middle: float, step: float) -> tuple[Real, Real, Complex]:
        """The times from `middle`, each link's taper, and the tapered values less their mean."""
        rows = slice(*np.searchsorted(self.time, [middle - step, middle + step]))
        time, values = self.time[rows] - middle, self.values[rows]
        taper = (np.cos(np.pi / 2 * time / step) ** 2).astype("f4")[:, None] * values.any(2)
        taper /= np.maximum(taper.sum(0), 1e-30)
        return time, taper, (values - np.einsum("tl,tle->le", taper, values)) * taper[..., None]


@dataclass(frozen=True, eq=False)
class Maps:
    """The maps of some windows."""

    power: Real
    """(window, pair, beam, length, rate)."""
    visible: Real
    """The share of an echo's power that each cell would show. What stands still is removed."""
    lengths: Real
    rates: Real
    widths: tuple[float, float]
    """The standard deviations of one body's peak, in length and in rate."""
    periods: tuple[float, float]
    """After which lengths and rates alias."""
    interference: Real | float = 0.0
    """The power that the ghosts of cancelled echoes may have in each cell."""

    @classmethod
    def of(cls, profiles: Profiles, pairs: Pairs, middles: Real, step: float, top: float) -> "Maps":
        """For rates up to `top`, in metres a second."""
        used = np.flatnonzero(pairs.member.any(0))
        profiles, member = replace(profiles, values=profiles.values[:, used]), pairs.member[:, used]
        width = 0.3 * profiles.wavelength / step  # of the line of a tone under a Hann window
        rates = np.linspace(-top, top, 2 * int(1.5 * top / max(width, SWAY)) + 1)
        lengths = profiles.lengths
        # A band that resolves a body has more cells than a body needs. Its powers are pooled.
        stride = max(round(BODY / 2 / np.diff(lengths)[0]), 1)
        pooled = lengths[len(lengths) // 2 % stride :: stride]
        pool = np.exp(-2 * ((pooled[:, None] - lengths) / BODY) ** 2).astype(np.float32)
        pool[pool < 1e-6] = 0  # subnormal numbers are slow
        pool /= pool.sum(1, keepdims=True)
        beams = None if pairs.beams is None else pairs.beams[..., used].reshape(-1, len(used))
        shape = len(member), 1 if beams is None else len(beams) // len(member), len(pooled)
        power = np.zeros((len(middles), *shape, len(rates)), np.float32)
        visible = np.zeros_like(power[:, :, :1, :1])
        for index, middle in enumerate(middles):
            time, taper, values = profiles.window(middle, step)
            turn = phasor(np.outer(time, 2 * np.pi / profiles.wavelength * rates).astype("f4"))
            spectra = values.reshape(len(time), len(used) * len(lengths)).T @ turn
            spectra = spectra.reshape(len(used), -1)
            summed = (
                member @ np.abs(spectra) ** 2 if beams is None else np.abs(beams @ spectra) ** 2
            )
            power[index] = pool @ summed.reshape(*shape[:2], len(lengths), -1)
            # Fewer than three packets cannot tell one rate from another.
            heard = member * (np.count_nonzero(taper, axis=0) > 2)
            kept = 1 - np.abs(taper.T @ turn) ** 2
            visible[index, :, 0, 0] = heard @ kept / member.sum(1, keepdims=True)
        power *= visible.any(4, keepdims=True)
        widths = np.hypot(0.38 * profiles.resolution, BODY), np.hypot(width, SWAY)
        return cls(
            power,
            np.clip(visible, 0, 1),
            pooled,
            rates,
            widths,
            (profiles.ambiguity, profiles.blind_speed),
        )

    def mirrored(self) -> "Maps":
        """Those of the conjugated data, in which lengths and rates have the other sign."""
        return replace(self, power=self.power[..., ::-1, ::-1])

    @cached_property
    def steps(self) -> tuple[float, float]:
        return float(np.diff(self.lengths)[0]), float(np.diff(self.rates)[0])

    def cell(self, length: Real, rate: Real) -> tuple[Index, ...]:
        """The indices of the nearest cell."""
        return tuple(
            np.clip(np.rint((value - float(axis[0])) / step), 0, len(axis) - 1).astype(np.int32)
            for value, axis, step in zip(
                (length, rate), (self.lengths, self.rates), self.steps, strict=True
            )
        )

    def near(
        self, length: Real, rate: Real, factor: float, aliases: bool = False
    ) -> tuple[Real, Real]:
        """Bells of `factor` times a body's widths about a cell of each window and pair."""
        bells = []
        for axis, (cells, value) in enumerate([(self.lengths, length), (self.rates, rate)]):
            away = cells - value[..., None]
            away = wrap(away, self.periods[axis]) if aliases else away
            bells.append(np.exp(-0.5 * (away / (factor * self.widths[axis])) ** 2).astype("f4"))
        return bells[0][..., None], bells[1][..., None, :]
