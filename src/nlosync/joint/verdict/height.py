"""The error of imaging a plane, if the scatterers stand above or below it."""

from functools import cached_property

import numpy as np
from scipy.special import chdtri

from ...model.arrays import Real
from ...radios.normal import inverse_root
from ..fit.fit import Fit
from ..fit.information import Linearisation
from ..search.objective import variance

NEEDLESSLY_WIDE = 0.01  # the chance that noise alone widens the error bars


class _Lifted(Linearisation):
    """A channel whose scatterers have one more coordinate: the square of a height h.

    A leg of the length d grows by h² / 2d, even among nodes in the plane, where h has no slope.
    """

    @cached_property
    def _rays(self) -> tuple[Real, Real]:
        length, direction = super()._rays
        return length, np.append(direction, 0.5 / length[:, None], axis=1)


def height_variance(fit: Fit) -> Real | float:
    """Return what heights add to the variances of x and y in m², if a score test calls for them."""
    if not fit.count or fit.problem.region.axes != 2:
        return 0.0
    axes, prior = fit.unknowns.position.shape[1] + 1, fit.prior_matrix
    lifted = _Lifted(fit.observation, fit.problem.instrument, fit.unknowns, axes)
    schur, _, response = lifted.eliminate(prior)
    pull = prior @ (fit.unknowns.vector - fit.prior_mean)
    root = inverse_root(schur)
    of_radios = lifted.radios.gradient(lifted.residual) - pull
    score = (lifted.scene_gradient - of_radios @ response) @ root
    if 2 * score @ score < chdtri((axes - 2) * fit.count, NEEDLESSLY_WIDE) * variance(fit):
        return 0.0
    plane = root[: 2 * fit.count]
    return ((plane @ score) ** 2 + (plane**2).sum(1) * fit.error_variance / 2).reshape(2, -1).T
