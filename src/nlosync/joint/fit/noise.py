"""Telling noise from unexplained echoes, by their delays and their singular values."""

from functools import lru_cache
from typing import NamedTuple

import numpy as np

from ...model.arrays import Complex, Mask, Real
from ...model.band import SAMPLED, sample
from ...model.observation import Observation, energy

SIGMAS = 3  # by which the level of white noise may stray from 1
WHITE_BELOW = 1.35  # of `structure`; white noise on two subcarriers stays under it


class Colour(NamedTuple):
    """Three ratios by which a residual exceeds white noise. Each is about 1 for noise."""

    level: float = 1.0
    """Its strength at the delays and angles of the region, over its mean."""
    structure: float = 1.0
    """How far it gathers on single nodes or echoes."""
    focus: float = 1.0
    """How much better than by chance the units agree on it, all over the region."""
    white: bool = True

    @classmethod
    def of(cls, residual: Complex, data: Observation, matched: Complex, norm: Real) -> "Colour":
        """From aᴴ y and ‖a‖² of each unit for echoes from all over the region, (unit, place)."""
        seen, mean = data.seen, energy(residual) / data.count
        power, gathered = (np.abs(matched) ** 2).sum(0), structure(residual, seen)
        focus = float(np.mean(np.abs(matched.sum(0)) ** 2 / np.maximum(power, 1e-30)))
        level = float(np.mean(power / norm.sum(0))) / mean
        scatter = SIGMAS / np.sqrt(np.count_nonzero(seen.any(0)))
        # A low level means echoes from elsewhere, unless the radios' errors have taken up noise.
        least = 0 if mean < (data.noise_variance or 0) else 1 / 2
        white = least < level < 1 + scatter and gathered < WHITE_BELOW and focus < 2
        return cls(max(level, 1.0), max(gathered, 1.0), focus, bool(white))


def _spectra(channel: Complex) -> Complex:
    """Squared singular values on a few subcarriers, rising."""
    channel = channel[sample(len(channel))]
    wide = channel if channel.shape[1] <= channel.shape[2] else channel.mT
    return np.linalg.eigvalsh(wide @ wide.conj().mT)


def structure(channel: Complex, seen: Mask) -> float:
    """The energy of the strongest rank-one part over what white noise of this power would give.

    About 1 or less for noise. Any echo has rank one, whatever the nodes' phases and gains.
    """
    chosen = sample(len(channel))
    channel, seen = channel[chosen], seen[chosen]
    power = (np.abs(channel) ** 2).sum((1, 2)) / np.maximum(seen.sum((1, 2)), 1)
    total = float((power * _edge(seen)).sum())
    return float(_spectra(channel)[:, -1].sum()) / total if total else 0.0


def noise_floor(channel: Complex, seen: Mask) -> float:
    """The noise variance, from the lower half of the singular values.

    Echoes raise it only once they outnumber half the nodes of a side, or links are missing.
    """
    seen = np.broadcast_to(seen, channel.shape)[sample(len(channel))]
    half = (min(channel.shape[1:]) + 1) // 2
    expected = _white_spectrum(seen.tobytes(), seen.shape)[:, :half].mean()
    return (
        max(float(_spectra(channel)[:, :half].mean() / expected), 0) if expected > 1e-9 else np.inf
    )


@lru_cache(4)
def _white_spectrum(seen: bytes, shape: tuple[int, ...]) -> Real:
    """White noise on the same links sets the scale, for any shape and pattern of links."""
    parts = np.random.default_rng(0).standard_normal((SAMPLED, *shape[1:], 2))
    white = parts.view(complex)[..., 0] / np.sqrt(2)
    return _spectra(white * np.resize(np.frombuffer(seen, bool), white.shape))


def can_tell_noise(seen: Mask) -> bool:
    """Whether there are links enough for an echo to show in the singular values."""
    seen = seen[sample(len(seen))]
    return bool(seen.sum() >= 3 * _edge(seen).sum())


def _edge(seen: Mask) -> Real:
    """The largest squared singular value of unit white noise, after Marchenko and Pastur."""
    return (np.sqrt(seen.sum(1).max(1)) + np.sqrt(seen.sum(2).max(1))) ** 2
