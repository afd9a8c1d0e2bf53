"""From a user's `roi` and `height` to a region, unless their units are plainly wrong."""

from collections.abc import Sequence

import numpy as np

from ..model.arrays import Real
from ..model.geometry import Network, Region

LARGEST_HALL = 30.0  # metres; a small array may look across so much
# A region larger than a hall is refused if it is over `LOOK_OUT` times the nodes' span. If it is
# over `VAST` wavelengths too, `VAST_LOOK_OUT` times are enough.
LOOK_OUT, VAST, VAST_LOOK_OUT = 50, 500, 10
# Nodes are refused if they span over `VAST_SPAN` wavelengths and `LOOK_IN` times the region.
VAST_SPAN, LOOK_IN = 1e4, 200


def region_of(roi: Sequence[float], height: float | None, network: Network) -> Region:
    """Return the box that a user's `roi` means, or the plane at `height` if it has four numbers."""
    bounds, nodes = _bounds(roi), network.nodes
    if nodes.shape[1] == 2 and (len(bounds) == 6 or height is not None):
        raise ValueError(
            "the node positions have two axes, so give a four-number roi and no height"
        )
    if height is not None and (len(bounds) == 6 or not np.isfinite(height)):
        raise ValueError("height must be one number in metres, and goes with a four-number roi")
    if nodes.shape[1] == 3 and len(bounds) == 4 and height is None:
        height = float(nodes[:, 2].mean())
    region = Region.from_roi(list(bounds), height)
    _check_units(region, network)
    return region


def _bounds(roi: Sequence[float]) -> Real:
    """Return `roi` as four or six numbers in the right order."""
    try:
        bounds = np.asarray(roi, float)
    except (TypeError, ValueError):
        bounds = np.empty(0)
    if bounds.shape not in ((4,), (6,)) or not np.isfinite(bounds).all():
        raise ValueError(f"roi must be XMIN XMAX YMIN YMAX [ZMIN ZMAX] in metres, not {roi}")
    if np.any(bounds[1:4:2] <= bounds[0:4:2]) or np.any(bounds[5:] < bounds[4:5]):
        raise ValueError(
            "each minimum of roi must be below its maximum, in the order xmin, xmax, ymin, ymax: "
            f"{roi}"
        )
    return bounds


def _check_units(region: Region, network: Network) -> None:
    """Refuse a region or nodes that seem to be in millimetres while the other is in metres."""
    span, size = np.ptp(network.nodes, axis=0).max(), (region.upper - region.lower).max()
    ratio = VAST_LOOK_OUT if size > VAST * network.wavelength else LOOK_OUT
    if span and size > max(LARGEST_HALL, ratio * span):
        raise ValueError(
            f"roi is {size:g} m across but the nodes span {span:.3g} m; is it in millimetres? "
            "Give metres"
        )
    if span > VAST_SPAN * network.wavelength and span > LOOK_IN * size:
        raise ValueError(
            f"the nodes span {span:g} m around a roi of {size:g} m; are they in millimetres? Give "
            "metres"
        )
