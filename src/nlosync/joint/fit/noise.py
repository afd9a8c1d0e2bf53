"""Telling noise from unexplained echoes, by their delays and their singular values."""

from functools import lru_cache
from typing import NamedTuple

import numpy as np

from ...model.arrays import TINY, Complex, Mask, Real
from ...model.band import SAMPLED, sample
from ...model.observation import Observation, energy

SIGMAS = 3  # standard deviations by which the level of white noise may stray from 1
WHITE_BELOW = 1.35  # the limit on `structure`; white noise on two subcarriers stays under it
WHITE_FOCUS = 2  # the `focus` under which the units agree no better than on noise
LOWEST_LEVEL = 1 / 2  # the `level` under which the residual holds echoes from outside the region
NO_RANK = 1e-9  # a mean squared singular value that is zero but for rounding
LINKS_PER_EDGE = 3  # times the largest squared singular value of noise, for an echo to show


class Colour(NamedTuple):
    """Three ratios by which a residual exceeds white noise. Each is about 1 for noise.

    Attributes:
        level: its strength at the delays and angles of the region, over its mean strength.
        structure: how far it gathers on single nodes or echoes.
        focus: how much better than by chance the units agree on it, all over the region.
        white: whether all three are what noise would give.
    """

    level: float = 1.0
    structure: float = 1.0
    focus: float = 1.0
    white: bool = True

    @classmethod
    def of(cls, residual: Complex, data: Observation, matched: Complex, norm: Real) -> "Colour":
        """Measure a residual, given the `matched` and `norm` of `Problem.levels` for it."""
        seen, mean = data.seen, energy(residual) / data.count
        power, gathered = (np.abs(matched) ** 2).sum(0), structure(residual, seen)
        focus = float(np.mean(np.abs(matched.sum(0)) ** 2 / np.maximum(power, TINY)))
        level = float(np.mean(power / norm.sum(0))) / mean
        scatter = SIGMAS / np.sqrt(np.count_nonzero(seen.any(0)))
        # A low level means echoes from elsewhere, unless the radios' errors have taken up noise.
        least = 0 if mean < (data.noise_variance or 0) else LOWEST_LEVEL
        white = least < level < 1 + scatter and gathered < WHITE_BELOW and focus < WHITE_FOCUS
        return cls(max(level, 1.0), max(gathered, 1.0), focus, bool(white))


def _spectra(channel: Complex) -> Complex:
    """Return the squared singular values on a few subcarriers, in rising order."""
    channel = channel[sample(len(channel))]
    wide = channel if channel.shape[1] <= channel.shape[2] else channel.mT
    return np.linalg.eigvalsh(wide @ wide.conj().mT)


def structure(channel: Complex, seen: Mask) -> float:
    """Return the energy of a channel's strongest rank-one part, over what white noise would give.

    It is about 1 or less for noise. Any echo has rank one, whatever the nodes' phases and gains.
    """
    chosen = sample(len(channel))
    channel, seen = channel[chosen], seen[chosen]
    power = (np.abs(channel) ** 2).sum((1, 2)) / np.maximum(seen.sum((1, 2)), 1)
    total = float((power * _edge(seen)).sum())
    return float(_spectra(channel)[:, -1].sum()) / total if total else 0.0


def noise_floor(channel: Complex, seen: Mask) -> float:
    """Return the noise variance of a channel, from the lower half of the singular values.

    Echoes raise it only once they outnumber half the nodes of a side, or links are missing.
    """
    seen = np.broadcast_to(seen, channel.shape)[sample(len(channel))]
    half = (min(channel.shape[1:]) + 1) // 2
    expected = _white_spectrum(seen.tobytes(), seen.shape)[:, :half].mean()
    if not expected > NO_RANK:
        return np.inf
    return max(float(_spectra(channel)[:, :half].mean() / expected), 0)


@lru_cache(4)
def _white_spectrum(seen: bytes, shape: tuple[int, ...]) -> Real:
    """Return the `_spectra` of unit white noise on these links, whatever their pattern."""
    parts = np.random.default_rng(0).standard_normal((SAMPLED, *shape[1:], 2))
    white = parts.view(complex)[..., 0] / np.sqrt(2)
    return _spectra(white * np.resize(np.frombuffer(seen, bool), white.shape))


def can_tell_noise(seen: Mask) -> bool:
    """Return whether there are links enough for an echo to show in the singular values."""
    seen = seen[sample(len(seen))]
    return bool(seen.sum() >= LINKS_PER_EDGE * _edge(seen).sum())


def _edge(seen: Mask) -> Real:
    """Return the largest squared singular value of unit white noise, after Marchenko and Pastur."""
    return (np.sqrt(seen.sum(1).max(1)) + np.sqrt(seen.sum(2).max(1))) ** 2
