"""How strongly each cell of the maps speaks for an echo, once the known echoes are cancelled.

A cell's evidence is the logarithm of a likelihood ratio whose mean over all states is 1. So power
counts only by how far it stands out from its own map, and noise that is loud everywhere is none.
"""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy.ndimage import median_filter

from ..model.arrays import TINY, Index, Real
from .spectra import Maps
from .states import States

MISSED = 0.2  # the chance that a pair does not show an echo, which has faded or is blocked
MISPLACED = 0.2  # the chance that a pair's lengths are off, as its direct path is not the strongest
MULTIPATH = 0.1  # of an echo's power: its limbs, its mirror image, and its paths by way of a wall
MASKED = 1.2  # widths of a body's peak that go with a cancelled echo
SKIRT = 0.3  # of an echo's power, which a body spreads to other beams and to shorter lengths
LEAST_VISIBLE = 1e-9  # the share of the states that a window with no packets is taken to show
FADE = 5  # windows, over which an echo's height is taken not to fade


class Echo(NamedTuple):
    """The shape of one echo's peak in the maps, which is the product of three factors from 0 to 1.

    Attributes:
        beams: shape (window, pair, beam), with zeros in the windows that do not have the echo.
        lengths: shape (window, pair, length).
        rates: shape (window, pair, rate).
    """

    beams: Real
    lengths: Real
    rates: Real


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


@dataclass(frozen=True, eq=False)
class Residual:
    """The searched cells of a block's maps, blind to the echoes that have been found.

    Attributes:
        maps: the whole maps, with those echoes still in them.
        states: those of the search.
        power: in each gate, weighted by `one_sided`, shape (window, gate, rate).
        visible: the share of an echo's power that each of those cells would show.
        loudest: the power in the loudest beam, shape (window, pair, length, rate).
        interference: what the multipath of the echoes may add, shape (window, pair, length).
        echoes: those that are cancelled.
    """

    maps: Maps
    states: States
    power: Real
    visible: Real
    loudest: Real
    interference: Real
    echoes: tuple[Echo, ...] = ()

    @classmethod
    def of(cls, maps: Maps, states: States) -> "Residual":
        """Return the maps with nothing cancelled yet."""
        loudest = maps.power.max(2) if maps.power.shape[2] > 1 else maps.power[:, :, 0]
        power, visible = maps.power[:, *states.gates], maps.visible[:, states.gates.pair]
        power, loudest = one_sided(power), one_sided(loudest)
        return cls(maps, states, power, visible, loudest, np.zeros(loudest.shape[:3], np.float32))

    @cached_property
    def level(self) -> Real:
        """The mean power that a random state meets, shape (window, pair)."""
        prior = self.states.prior
        in_place = self.states.by_pair(np.einsum("wgr,gr->wg", self.power, prior))
        anywhere = np.vecdot(self.loudest.max(2), self.states.by_pair(prior.T).T)
        return (1 - MISPLACED) * in_place + MISPLACED * anywhere

    def evidence(self) -> Real:
        """Return each cell's evidence in nats, (window, gate, rate). A blind cell has none."""
        gates = self.states.gates
        shown = self.states.by_pair(np.einsum("wgr,gr->wg", self.visible, self.states.prior))
        expected = (self.level / np.maximum(shown, LEAST_VISIBLE))[..., None] + self.interference
        weight = np.float32(1 - MISSED) / (expected + np.float32(TINY))
        ratio = self.power * ((1 - MISPLACED) * weight[:, gates.pair, gates.length, None])
        anywhere = (self.loudest * (MISPLACED * weight[..., None])).max(2)
        for own, loud, visible in zip(ratio, anywhere, self.visible, strict=True):
            own += loud[gates.pair] - (1 - MISSED) * visible
        return np.log1p(ratio, out=ratio)

    def in_beams(self, windows: Index, beam: Index) -> tuple[Real, Real]:
        """Return the power and the visible share in one beam of each of these windows' maps.

        `beam` has the shape (window, pair), and both results (window, pair, length, rate).
        """
        cells = windows[:, None], np.arange(beam.shape[1]), beam
        power, visible = self.maps.power[cells], self.maps.visible[windows, :, None]
        for echo in self.echoes:
            kept = _kept(
                echo.beams[cells][..., None] * echo.lengths[windows], echo.rates[windows, :, None]
            )
            power, visible = power * kept, visible * kept
        return power, visible

    def cancelled(self, windows: Index, gain: Real, length: Real, rate: Real) -> "Residual":
        """Return this blind to one more echo, and expecting its multipath as interference.

        Args:
            windows: those that have the echo.
            gain: each beam's share of it, shape (window, pair, beam).
            length: in metres, shape (window, pair).
            rate: in metres a second, of the same shape.
        """
        along, across = self.maps.near(length, rate, MASKED, aliases=True)
        # An array that is turned has the echo in another beam than the expected one.
        power = self.in_beams(windows, gain.argmax(2))[0] * gain.max(2)[..., None, None]
        power = np.maximum(power, SKIRT * self.loudest[windows]) * across[:, :, None]
        height = (power.max(3) * along).max(2)
        # An echo fades now and then, and its multipath does not fade with it.
        height = np.maximum(height, median_filter(height, FADE, axes=0, mode="nearest"))
        later = np.maximum(np.maximum.accumulate(along, axis=2), SKIRT)
        interference = self.interference.copy()
        interference[windows] += MULTIPATH * height[..., None] * later

        factors = np.maximum(gain, SKIRT), along, across
        echo = Echo(*(np.zeros((len(self.power), *f.shape[1:]), np.float32) for f in factors))
        for whole, factor in zip(echo, factors, strict=True):
            whole[windows] = factor
        return replace(self, interference=interference)._blind_to(echo)

    def _blind_to(self, echo: Echo) -> "Residual":
        pair, beam, length = self.states.gates
        kept = _kept(echo.beams[:, pair, beam] * echo.lengths[:, pair, length], echo.rates[:, pair])
        loudest = _kept(echo.beams.max(2, keepdims=True) * echo.lengths, echo.rates[:, :, None])
        loudest *= self.loudest
        power, visible = self.power * kept, np.multiply(kept, self.visible, out=kept)
        return replace(
            self, power=power, visible=visible, loudest=loudest, echoes=(*self.echoes, echo)
        )

    def of_maps(self, maps: Maps) -> "Residual":
        """Return other maps of the same windows, with the same echoes cancelled."""
        rest = replace(Residual.of(maps, self.states), interference=self.interference)
        for echo in self.echoes:
            rest = rest._blind_to(echo)
        return rest
