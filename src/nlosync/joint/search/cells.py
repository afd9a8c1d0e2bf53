"""The fine search of a large region, in the cells that a coarse image finds most promising."""

import numpy as np
from scipy.spatial.distance import cdist

from ...model.arrays import Points
from ...model.geometry import Region
from ...model.propagation import directions
from .matched_filter import Profiles

BATCH = 2**17  # points that are looked at before the search may stop
CANDIDATES = 512  # the highest of those, among which peaks are sought


def in_cells(profiles: Profiles, cells: Points, side: float, pixel: float, enough: float) -> Points:
    """The filter's peaks, highest first, in `cells` of this `side`, until one is `enough`."""
    network, region = profiles.network, profiles.region
    # Along an axis on which the radios' directions hardly differ, such as up, a peak is long.
    rays = directions(network.nodes, (region.lower + region.upper)[None] / 2, len(region.lower))
    spread = rays.std((1, 2))
    steps = np.ceil(side / pixel * np.maximum(spread / spread.max(), 1 / 4))
    steps = np.where(region.upper > region.lower, steps, 1)
    inside = Region(-steps / 2, steps / 2).grid(1) * side / steps
    points, height = cells[:0], np.zeros(0)
    for batch in np.array_split(cells, -(-len(cells) * len(inside) // BATCH)):
        new = (batch[:, None] + inside).reshape(-1, cells.shape[1])
        points, height = np.r_[points, new], np.append(height, profiles.explained(batch, inside))
        best = np.argpartition(-height, min(CANDIDATES, len(height) - 1))[:CANDIDATES]
        points, height = points[best], height[best]
        if height.max() > enough:
            break
    points = points[np.argsort(-height)]
    beside = cdist(*[points * steps / side] * 2, "chebyshev") < 1.5
    peak = ~np.tril(beside, -1).any(1)
    return points[peak]
