"""The linear baseline: peaks of the matched filter."""

import numpy as np

from ..model.arrays import Complex, Points
from ..model.correlator import Correlator
from ..model.observation import energy


def backproject(
    correlator: Correlator, data: Complex, threshold: float = 0.65
) -> tuple[Points, Complex]:
    """Return the peaks of the image above `threshold` times the highest, and their heights.

    The image is each point's least-squares reflectivity. A peak must also stand above noise.
    """
    image = correlator.correlate(data).sum(0) / correlator.norm
    size = np.abs(image)
    chance = np.log(len(size)) * energy(data) / max(np.count_nonzero(data), 1)
    size[size**2 * correlator.norm < chance] = 0
    peaks = correlator.peaks(size, threshold * size.max())
    return correlator.points[peaks], image[peaks]
