"""How strongly each cell of the maps speaks for an echo, once the known echoes are cancelled.

A cell's evidence is the logarithm of a likelihood ratio whose mean over all states is 1. So power
counts only by how far it stands out from its own map, and noise that is loud everywhere is none.
"""

from typing import NamedTuple

import numpy as np
from scipy.ndimage import median_filter

from ...model.arrays import TINY, Index, Points, Real
from .spectra import Maps
from .states import States

MISSED = 0.2  # the chance that a pair does not show an echo, which has faded or is blocked
MISPLACED = 0.2  # the chance that a pair's lengths are off, as its direct path is not the strongest
MULTIPATH = 0.1  # the share of an echo's power in its limbs, mirror image and paths by a wall
MASKED = 1.2  # widths of a body's peak that go with a cancelled echo
SKIRT = 0.3  # the share of an echo's power that a body spreads to other beams and shorter lengths
LEAST_VISIBLE = 1e-9  # the share of the states that a window with no packets is taken to show
VISIBLE_FLOOR = 0.05  # keeps a cell that shows almost nothing from being scaled up without bound
FADE = 5  # windows, over which an echo's height is taken not to fade


class Echo(NamedTuple):
    """The shape of one echo's peak in the maps, which is the product of three factors from 0 to 1.

    Attributes:
        beams: the factor on each beam, shape (window, pair, beam), with zeros in the windows that
            do not have the echo.
        lengths: the factor on each length, shape (window, pair, length).
        rates: the factor on each rate, shape (window, pair, rate).
    """

    beams: Real
    lengths: Real
    rates: Real


class Beams(NamedTuple):
    """One beam of each pair's map, in some windows.

    Attributes:
        maps: the whole maps, for their axes.
        power: the power that is left in view, shape (window, pair, length, rate).
        restored: the power as it would be if every cell were in view.
        visible: the share that is in view at each rate, shape (window, pair, rate).
    """

    maps: Maps
    power: Real
    restored: Real
    visible: Real


def one_sided(power: Real) -> Real:
    """Weigh down what shows at opposite rates alike, as sway, a fan and a changing gain do."""
    share = power + power[..., ::-1]
    share += np.float32(TINY)
    np.divide(power, share, out=share)
    share *= share
    return np.multiply(share, power, out=share)


def _kept(size: Real, rates: Real) -> Real:
    """Return the share of each cell that stays in view beside a peak of this size, (..., rate)."""
    kept = (size[..., None] / np.float32(MULTIPATH)) ** 2 * rates**2
    kept += 1
    return np.reciprocal(kept, out=kept)


class Residual:
    """The searched cells of a block's maps, blind to the echoes that have been cancelled.

    Args:
        maps: the whole maps, which keep those echoes.
        states: the places and velocities that are searched.

    Attributes:
        echoes: the echoes that have been cancelled.
        level: the mean power that a random state meets, shape (window, pair).
    """

    def __init__(self, maps: Maps, states: States):
        self.states = states
        self.echoes: list[Echo] = []
        # What the multipath of those echoes may add, shape (window, pair, length).
        self._interference = np.zeros_like(maps.power[:, :, 0, :, 0])
        self.replace(maps)

    def replace(self, maps: Maps) -> None:
        """Go on with other maps of the same windows, and with the same echoes cancelled."""
        self.maps, gates = maps, self.states.gates
        # The power in each gate and in the loudest beam, and the share of each gate in view.
        self._power = one_sided(maps.power[:, *gates])
        self._loudest = one_sided(maps.power.max(2))
        self._visible: Real | None = None  # while that is the same for all gates of a pair
        self._update(self.echoes)

    def _update(self, echoes: list[Echo]) -> None:
        """Blind the cells of some new echoes, and work out the `level` anew."""
        (pair, beam, length), prior = self.states.gates, self.states.prior
        for echo in echoes:
            size = echo.beams[:, pair, beam] * echo.lengths[:, pair, length]
            if self._visible is None:
                self._visible = self.maps.visible[:, pair]
            for window in np.flatnonzero(size.any(1)):
                kept = _kept(size[window], echo.rates[window, pair])
                self._power[window] *= kept
                self._visible[window] *= kept
            in_any_beam = echo.beams.max(2, keepdims=True) * echo.lengths
            self._loudest *= _kept(in_any_beam, echo.rates[:, :, None])
        # Another beam may still show somebody else at the length and the rate of those echoes.
        for own in (beam == index for index in np.unique(beam) if echoes):
            cells = slice(None), pair[own], length[own]
            self._loudest[cells] = np.maximum(self._loudest[cells], self._power[:, own])
        in_place = self.states.by_pair(np.einsum("wgr,gr->wg", self._power, prior))
        anywhere = np.vecdot(self._loudest.max(2), self.states.by_pair(prior.T).T)
        self.level = (1 - MISPLACED) * in_place + MISPLACED * anywhere
        self._latest_beams: tuple[bytes, Beams] | None = None

    def evidence(self) -> Real:
        """Return each cell's evidence in nats, (window, gate, rate). A blind cell has none."""
        (pair, _, length), evidence = self.states.gates, np.empty_like(self._power)
        for window, ratio in enumerate(evidence):
            visible = (
                self.maps.visible[window, pair] if self._visible is None else self._visible[window]
            )
            shown = self.states.by_pair(np.vecdot(visible, self.states.prior))
            expected = self.level[window] / np.maximum(shown, LEAST_VISIBLE)
            weight = 1 / (expected[:, None] + self._interference[window] + np.float32(TINY))
            anywhere = (self._loudest[window] * weight[..., None]).max(1)
            ratio[:] = self._power[window] * ((1 - MISPLACED) * weight[pair, length, None])
            ratio += (MISPLACED * anywhere)[pair] - visible
            np.log1p((1 - MISSED) * ratio, out=ratio)
        return evidence

    def beams(self, windows: Index, places: Points) -> Beams:
        """Return the beam of each pair that looks at a place in each of these windows."""
        beam = self.states.pairs.gain(places).argmax(2)
        key = np.c_[windows, beam].tobytes()
        if self._latest_beams is None or self._latest_beams[0] != key:
            cells = windows[:, None], np.arange(beam.shape[1]), beam
            power, visible = self.maps.power[cells], self.maps.visible[windows, :, None]
            for echo in self.echoes:
                size = echo.beams[cells][..., None] * echo.lengths[windows]
                kept = _kept(size, echo.rates[windows, :, None])
                power, visible = power * kept, visible * kept
            self._latest_beams = (
                key,
                Beams(self.maps, power, power / (visible + VISIBLE_FLOOR), visible.mean(2)),
            )
        return self._latest_beams[1]

    def cancel(self, windows: Index, places: Points, length: Real, rate: Real) -> None:
        """Become blind to one more echo, and expect its multipath as interference.

        Args:
            windows: the indices of the windows that have the echo.
            places: where the echo comes from in each window, in metres.
            length: the length of the echo's path in metres, shape (window, pair).
            rate: the rate at which that path grows, in metres a second, of the same shape.
        """
        along, across = self.maps.near(length, rate, MASKED, aliases=True)
        gain = self.states.pairs.gain(places)
        # An array that is turned has the echo in another beam than the expected one.
        power = self.beams(windows, places).power * gain.max(2)[..., None, None]
        power = np.maximum(power, SKIRT * self._loudest[windows]) * across[:, :, None]
        height = (power.max(3) * along).max(2)
        # An echo fades now and then, and its multipath does not fade with it.
        height = np.maximum(height, median_filter(height, FADE, axes=0, mode="nearest"))
        later = np.maximum(np.maximum.accumulate(along, axis=2), SKIRT)
        self._interference[windows] += MULTIPATH * height[..., None] * later

        factors = np.maximum(gain, SKIRT), along, across
        echo = Echo(*(np.zeros((len(self.level), *f.shape[1:]), np.float32) for f in factors))
        for whole, factor in zip(echo, factors, strict=True):
            whole[windows] = factor
        self.echoes.append(echo)
        self._update([echo])
