"""What a fit assumes of the radios' errors."""

from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np
from scipy.sparse import block_diag, csc_array

from ...model.arrays import Real
from ...radios.instrument import Error, Errors

FINEST = 1e-3  # radians: the least spread of the clocks that is ever assumed or learned


class Anchor(NamedTuple):
    """The Gaussian posterior that a calibration left, as the prior of a later fit."""

    mean: Real
    precision: csc_array


@dataclass(frozen=True, eq=False)
class Priors:
    """Gaussian priors on the radios' errors.

    Attributes:
        spread: the standard deviation of each kind of error about zero. It is infinite where any
            value is as likely as another.
        anchor: in place of `spread`, the prior of the errors that a calibration has measured.
            Those come first among the errors.
        dropped: the errors that explained nothing, each with the fit's error variance at that time.
    """

    spread: dict[Error, float]
    anchor: Anchor | None = None
    dropped: dict[Error, float] = field(default_factory=dict)

    @classmethod
    def starting(cls, clocks: Errors, spread: float, phase_std: float | None) -> "Priors":
        """Return the priors with which a fit begins.

        Args:
            clocks: the errors that the fit begins with.
            spread: the spread of the radios' clocks in radians, or infinity if they run freely.
            phase_std: the user's spread of a link's phase, which replaces a finite `spread`.
        """
        if phase_std is not None and spread < np.inf:
            spread = max(phase_std / 2**0.5, FINEST)
        spreads = dict.fromkeys(clocks, np.inf)
        for error, values in clocks.items():
            if error.owner == "radio":
                spreads[error] = spread
            elif error.owner == "antenna":
                spreads[error] = float(np.sqrt(np.mean(values**2)))
        return cls(spreads)

    def normal_equations(self, errors: Errors, variance: float) -> tuple[Real, csc_array]:
        """Return the errors' prior mean, and what the priors add to H under this noise."""
        free = [error for error in errors if error in self.spread]
        sizes = [errors[error].size for error in free]
        precision = np.repeat([self.spread[error] ** -2.0 for error in free], sizes or 0)
        half, size = variance / 2, len(precision)
        index = np.arange(size + 1)
        matrix = csc_array((half * precision, index[:-1], index), shape=(size, size))
        if self.anchor is None or not len(self.anchor.mean):
            return np.zeros(size), matrix
        mean = np.r_[self.anchor.mean, np.zeros(size)]
        return mean, block_diag([half * self.anchor.precision, matrix], "csc")
