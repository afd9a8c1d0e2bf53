"""The fine search of a large region, in the cells that a coarse image finds most promising."""

import numpy as np
from scipy.spatial.distance import cdist

from ...model.arrays import Points, Real
from ...model.geometry import Region
from ...model.propagation import directions
from .matched_filter import MatchedFilter

FINE_BATCH = 2**17  # points that are looked at before the search may stop
CANDIDATES = 512  # the number of highest points among which peaks are sought
LONGEST_PIXEL = 4  # the longest pixel over the finest, along an axis that is resolved poorly
ADJACENT = 1.5  # steps of the fine grid; only direct and diagonal neighbours are nearer


def in_cells(
    matched: MatchedFilter, cells: Points, side: float, pixel: float, enough: float
) -> Points:
    """Search one batch of cells after another, and return the filter's peaks, highest first.

    Args:
        matched: the matched filter whose peaks are sought.
        cells: the cells' centres in metres, the most promising first.
        side: the side of a cell in metres.
        pixel: the finest spacing within a cell, in metres.
        enough: the height of a peak at which the search stops.
    """
    steps = _steps(matched, side / pixel)
    inside = Region(-steps / 2, steps / 2).grid(1) * side / steps
    batches = -(-len(cells) * len(inside) // FINE_BATCH)
    points, height = cells[:0], np.zeros(0)
    for batch in np.array_split(cells, batches):
        points = np.r_[points, (batch[:, None] + inside).reshape(-1, cells.shape[1])]
        height = np.append(height, matched.explained(batch, inside))
        best = np.argpartition(-height, min(CANDIDATES, len(height) - 1))[:CANDIDATES]
        points, height = points[best], height[best]
        if height.max() > enough:
            break
    points = points[np.argsort(-height)]
    in_steps = points * steps / side
    beside = cdist(in_steps, in_steps, "chebyshev") < ADJACENT
    has_higher_neighbour = np.tril(beside, -1).any(1)
    return points[~has_higher_neighbour]


def _steps(matched: MatchedFilter, most: float) -> Real:
    """Return the number of points across a cell, along each axis."""
    region = matched.region
    centre = (region.lower + region.upper)[None] / 2
    # Along an axis on which the radios' directions hardly differ, such as up, a peak is long.
    spread = directions(matched.network.nodes, centre, len(region.lower)).std((1, 2))
    steps = np.ceil(most * np.maximum(spread / spread.max(), 1 / LONGEST_PIXEL))
    return np.where(region.upper > region.lower, steps, 1)
