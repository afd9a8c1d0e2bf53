"""Where the nodes stand around a square region.

A layout turns two uniform random numbers for each node into its place in metres, shape (node, 2).
It is also told whether these nodes receive, half of the region's side, and the wavelength.
"""

from collections.abc import Callable

import numpy as np

from .arrays import Points, Real

NEAR_RING, FAR_RING = 1.1, 1.5  # the distances from the centre, in half-diagonals of the region
TO_WALL = 1.4  # half-sides from the centre to a stripe, which is 3.5 m in the standard scene
HALF_STRIPE = 1.6  # half-sides from the middle of a stripe to its end, which is 4 m there
PANELS = 3  # the number of panels of transmitters, and of receivers


def ring(uniform: Real, receives: bool, half_side: float, wavelength: float) -> Points:
    """Spread the nodes uniformly in angle, and in distance from the centre."""
    angle, radius = 2 * np.pi * uniform[:, 0], _ring_radius(uniform[:, 1], half_side)
    return np.c_[radius * np.cos(angle), radius * np.sin(angle)]


def stripe(uniform: Real, receives: bool, half_side: float, wavelength: float) -> Points:
    """Spread all nodes uniformly along the wall below the region."""
    return half_side * np.c_[HALF_STRIPE * (2 * uniform[:, 0] - 1), np.full(len(uniform), -TO_WALL)]


def two_stripes(uniform: Real, receives: bool, half_side: float, wavelength: float) -> Points:
    """Put the transmitters on that stripe, and the receivers on one along the opposite wall."""
    return stripe(uniform, receives, half_side, wavelength) * [1, -1 if receives else 1]


def panels(uniform: Real, receives: bool, half_side: float, wavelength: float) -> Points:
    """Put the nodes half a wavelength apart on lines that face the centre.

    The panels of the two sides take turns around the ring, each anywhere in a sector of its own.
    """
    lines = []
    for index, nodes in enumerate(np.array_split(uniform, min(PANELS, len(uniform)))):
        within_sector, depth = nodes[0]
        outward = np.exp(1j * np.pi / PANELS * (2 * index + receives + within_sector))
        sideways = wavelength / 2 * (np.arange(len(nodes)) - (len(nodes) - 1) / 2)
        lines.append(outward * (_ring_radius(depth, half_side) + 1j * sideways))
    places = np.concatenate(lines)
    return np.c_[places.real, places.imag]


def _ring_radius(uniform: Real, half_side: float) -> Real:
    return (NEAR_RING + (FAR_RING - NEAR_RING) * uniform) * half_side * np.sqrt(2)


NODE_LAYOUTS: dict[str, Callable[[Real, bool, float, float], Points]] = {
    "ring": ring,
    "stripe": stripe,
    "two stripes": two_stripes,
    "panels": panels,
}
