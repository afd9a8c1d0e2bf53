"""Looking for further scatterers in what a fit leaves."""

from copy import copy
from dataclasses import replace

import numpy as np
from scipy.special import gammainccinv

from ..model.arrays import Complex, Points, Real
from ..model.clocks import link_rotation
from ..model.correlator import Correlator
from ..model.geometry import Region
from ..model.observation import Observation, energy
from ..model.propagation import distances
from .fit import Fit

FALSE_ALARM = 2e-4  # the chance that noise alone yields a scatterer
PEAK_RANGE = 6  # peaks this far below the highest, in energy, wait: they may be its sidelobes
FAINTEST = 1e-6  # of the echoes' energy; a weaker scatterer is not looked for
MOST_AMPLITUDES = 300  # scatterers times terms of reflectivity


class Detector:
    """Finds the peaks of a residual. Subcarriers too close to differ are summed first."""

    def __init__(self, observation: Observation, region: Region, pixel: float):
        network = observation.network
        self.region, self.caution = region, 1.0
        self._found: tuple[Fit, tuple[Points, Complex]] | None = None
        longest = 2 * distances(network.nodes, np.stack([region.lower, region.upper])).max()
        # Within a group, the longest path turns by no more than a radian from the middle.
        group = ((network.wavenumber - network.wavenumber[0]) * longest / 2).astype(int)
        self.starts = np.flatnonzero(np.diff(group, prepend=-1))
        self.sizes = np.diff(self.starts, append=len(group))
        middles = replace(network, frequency=self._sum(network.frequency) / self.sizes)
        self.correlator = Correlator(
            middles, region, pixel, self._sum(observation.seen.astype(int))
        )
        # The field between grid points gives noise about this many independent tries.
        self.tries = len(self.correlator.points) * (14 * pixel / network.wavelength) ** region.axes

    def bolder(self, caution: float) -> "Detector":
        """The same grid, with the threshold multiplied by `caution`."""
        other = copy(self)
        other.caution, other._found = caution, None
        return other

    def _sum(self, values: Real) -> Real:
        return values if len(self.starts) == len(values) else np.add.reduceat(values, self.starts)

    def threshold(self, fit: Fit) -> float:
        """The energy that a scatterer must explain."""
        terms = fit.freedom.spectrum.shape[1]
        chance = gammainccinv(terms, FALSE_ALARM / max(self.tries, 1)) * fit.error_variance
        return max(self.caution * float(chance), FAINTEST * energy(fit.linear.model))

    def find(self, fit: Fit) -> tuple[Points, Complex]:
        """New scatterers, with first guesses at their amplitudes (frequency, scatterer)."""
        if self._found is None or self._found[0] is not fit:
            self._found = fit, self._search(fit)
        return self._found[1]

    def _search(self, fit: Fit) -> tuple[Points, Complex]:
        correlator, spectrum = self.correlator, fit.freedom.spectrum
        undo = link_rotation(-fit.estimate.node_phase, fit.linear.n_tx)
        matched = correlator.correlate(self._sum(fit.linear.residual * undo))
        basis = (self._sum(spectrum) / self.sizes[:, None]).astype(np.complex64)
        terms = basis.T @ matched
        image = (np.abs(terms) ** 2).sum(0) * len(spectrum) / correlator.norm
        peaks = correlator.peaks(image, max(self.threshold(fit), image.max() / PEAK_RANGE))
        room = min(MOST_AMPLITUDES, fit.observation.count // 6) // spectrum.shape[1]
        peaks = peaks[: max(room - len(fit.estimate.position), 0)]
        amplitude = spectrum @ terms[:, peaks] * len(spectrum) / correlator.norm[peaks]
        return correlator.points[peaks], amplitude


def significance(fit: Fit) -> Real:
    """The energy that would go unexplained without each scatterer, the others' amplitudes refit."""
    count, spectrum = len(fit.estimate.position), fit.curvature.freedom.spectrum
    terms = spectrum.shape[1]
    gram = np.einsum("ka,kb,kst->asbt", spectrum, spectrum, fit.curvature.gram[:, :count, :count])
    gram = gram.reshape(terms * count, -1)
    covariance = np.linalg.inv(gram + 1e-9 * np.diag(np.diag(gram).real + 1e-30))
    own = np.einsum("asbs->sab", covariance.reshape(terms, count, terms, count))
    amplitude = fit.estimate.amplitude.T @ fit.freedom.spectrum
    return np.vecdot(amplitude, np.linalg.solve(own, amplitude[..., None])[..., 0]).real
