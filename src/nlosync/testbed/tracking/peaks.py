"""Measuring each pair's echo near a predicted length and rate."""

import numpy as np

from ...model.arrays import TINY, TINY_DOUBLE, Real
from .evidence import MISPLACED, Beams

GATE_WIDTHS = 2.5  # widths of a body's peak within which its echo is looked for
LINE_WIDTHS = 1.5  # widths of a body's peak within which power counts as part of its Doppler line
MEAN_SHIFTS = 3  # steps towards the middle of the line, which average over a body's speckle
LENGTH_FLOOR = 0.3  # the weight that remains for a peak far from the predicted length
LEAST_CURVATURE = 1e-9  # the least curvature that is assumed of a peak's logarithm


def measured(beams: Beams, length: Real, rate: Real) -> tuple[Real, Real, Real]:
    """Return the length and rate of each echo near a prediction, and a weight from 0 to 1.

    All of those have the shape (window, pair).
    """
    maps, _, power, visible = beams
    along = maps.near(length, rate, GATE_WIDTHS)[0]
    spectrum = ((along + MISPLACED / 2)[:, :, None] @ power)[:, :, 0].astype(float)
    # What shows at opposite rates alike, as sway and a changing gain do, tells no direction.
    spectrum *= (spectrum / (spectrum + spectrum[..., ::-1] + TINY_DOUBLE)) ** 2
    for _ in range(MEAN_SHIFTS):
        weight = spectrum * maps.near(length, rate, GATE_WIDTHS)[1] + TINY_DOUBLE
        rate = weight @ maps.rates / weight.sum(2)
    across = maps.near(length, rate, 1)[1]
    length = _summit((power @ across[..., None])[..., 0] * (along + LENGTH_FLOOR), maps.lengths)
    seen = np.vecdot(visible, across) / np.maximum(across.sum(2), TINY)
    line = np.vecdot(spectrum, maps.near(length, rate, LINE_WIDTHS)[1])
    return length, rate, (seen * line / (spectrum.sum(2) + TINY_DOUBLE)) ** 2


def _summit(values: Real, axis: Real) -> Real:
    """Return where the last axis peaks, by a parabola through the logarithms."""
    top = np.clip(values.argmax(-1, keepdims=True), 1, len(axis) - 2)
    low, mid, high = (np.log(np.take_along_axis(values, top + i, -1) + TINY) for i in (-1, 0, 1))
    curvature = np.minimum(low - 2 * mid + high, -LEAST_CURVATURE)
    between = np.clip(0.5 * (low - high) / curvature, -1, 1)
    return (axis[top] + between * (axis[1] - axis[0]))[..., 0]
