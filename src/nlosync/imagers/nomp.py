"""Newtonized orthogonal matching pursuit (NOMP), with point echoes in place of sinusoids.

B. Mamandipoor, D. Ramasamy and U. Madhow, IEEE Transactions on Signal Processing 64 (2016),
arXiv:1509.01942. docs/methods.md lists what we had to adapt.
"""

from typing import NamedTuple

import numpy as np

from ..model.arrays import Complex, Mask, Points, Real
from ..model.correlator import Correlator
from ..model.geometry import Network, Region
from ..model.observation import energy
from ..model.propagation import directions, distances, legs
from ..model.threads import one_thread
from ..paper.messages import NOISE_FLOOR

MOST_SCATTERERS = 200  # bounds the work on data that no sparse scene explains


class Atom(NamedTuple):
    """A point scatterer of reflectivity 1, on the entries of the channel that were measured.

    Attributes:
        position: the scatterer's position in metres, shape (axis,).
        echo: the channel that the scatterer causes, shape (entry,).
        slope: the echo's derivative by the position, per metre, shape (axis, entry).
        energy: the echo's squared norm.
    """

    position: Real
    echo: Complex
    slope: Complex
    energy: float

    def gain(self, data: Complex) -> complex:
        """Return the reflectivity that fits `data` best."""
        return complex(np.vdot(self.echo, data)) / self.energy

    def explained(self, data: Complex) -> float:
        """Return the energy that this atom takes out of `data`: the statistic that NOMP raises."""
        return abs(self.gain(data)) ** 2 * self.energy


class Nomp:
    """Finds scatterers one at a time on a grid, and refines them off it by Newton steps.

    It is an `image` for `nlosync.paper.alternating.alternate`. It keeps its scatterers, so each
    call goes on from the last.

    Args:
        network: the nodes and frequencies.
        seen: which entries of the channel were measured, shape (frequency, tx, rx).
        region: the region in which scatterers are sought.
        pixel: the spacing in metres of the grid on which scatterers are detected.
        false_alarm: the probability that white noise alone yields a scatterer.
        single_steps: Newton steps on each new scatterer, R_s in its authors' notation.
        cycles: passes of one Newton step over all scatterers, R_c in their notation.

    Raises:
        ValueError: if `false_alarm` is no probability, or a number of steps is negative.
    """

    def __init__(
        self,
        network: Network,
        seen: Mask,
        region: Region,
        pixel: float,
        *,
        false_alarm: float = 1e-4,
        single_steps: int = 1,
        cycles: int = 1,
    ):
        if not (0 < false_alarm < 1 and single_steps >= 0 and cycles >= 0):
            raise ValueError("need 0 < false_alarm < 1, single_steps >= 0 and cycles >= 0")
        self.network, self.seen, self.region, self.pixel = network, seen, region, pixel
        self.single_steps, self.cycles = single_steps, cycles
        self.grid = Correlator(network, region, pixel, seen)
        # In noise of variance 1, each grid point explains an exponentially distributed energy.
        on_grid = np.log(len(self.grid.points) / -np.log1p(-false_alarm))
        # By Rice's formula, each axis has √level times as many such peaks between the points.
        self.level = on_grid + region.axes / 2 * np.log(max(on_grid, 1))
        self.atoms: list[Atom] = []
        self._entries = np.flatnonzero(seen)
        # Each scatterer has a gain and a position, and some entries must be left for the noise.
        self._most = min(MOST_SCATTERERS, len(self._entries) // (2 + region.axes))

    @one_thread
    def __call__(self, data: Complex) -> tuple[Points, Complex]:
        """Image echoes of the shape (frequency, tx, rx).

        Returns:
            Positions in metres, shape (scatterer, axis), and their complex reflectivities.
        """
        measured = data.take(self._entries)
        self._refine_all(measured)
        while len(self.atoms) < self._most:
            residual = self._fit(measured)[1]
            atom = self._detect(residual)
            if atom.explained(residual) <= self._threshold(measured, residual):
                break
            self.atoms.append(atom)
            self._refine_all(measured)
        self._prune(measured)
        position = np.reshape([atom.position for atom in self.atoms], (-1, len(self.region.lower)))
        return position, self._fit(measured)[0]

    def atom(self, position: Real) -> Atom:
        """Return the echo of a point, whose position is in metres, with its derivatives."""
        network, point, n_tx = self.network, position[None], self.network.n_tx
        leg = legs(network, point)[..., 0]
        echo = leg[:, :n_tx, None] * leg[:, None, n_tx:]
        # A leg is exp(-j k d) / d, so its logarithm changes by -(j k + 1 / d) along d.
        rate = -1j * network.wavenumber[:, None] - 1 / distances(network.nodes, point).T
        rate = rate * directions(network.nodes, point, self.region.axes).mT
        slope = (rate[..., :n_tx, None] + rate[..., None, n_tx:]) * echo
        slope = slope.reshape(self.region.axes, -1).take(self._entries, axis=1)
        echo = echo.take(self._entries)
        return Atom(position, echo, slope, energy(echo))

    def _echoes(self) -> Complex:
        return np.reshape([atom.echo for atom in self.atoms], (-1, len(self._entries)))

    def _fit(self, measured: Complex) -> tuple[Complex, Complex]:
        """Return the gains of all atoms by least squares, and the residual that they leave."""
        echoes = self._echoes()
        gains = np.linalg.lstsq(echoes.conj() @ echoes.T, echoes.conj() @ measured)[0]
        return gains, measured - gains @ echoes

    def _threshold(self, measured: Complex, residual: Complex) -> float:
        """Return the energy that a scatterer must explain, for the noise in this residual."""
        noise_variance = max(energy(residual), NOISE_FLOOR * energy(measured)) / len(measured)
        return self.level * noise_variance

    def _detect(self, residual: Complex) -> Atom:
        """Return the grid point that explains most of the residual, refined off the grid."""
        channel = np.zeros(self.seen.shape, complex)
        channel.put(self._entries, residual)
        atom = self.atom(self.grid.points[self.grid.explained(channel).argmax()])
        for _ in range(self.single_steps):
            atom = self._newton(atom, residual)
        return atom

    def _newton(self, atom: Atom, data: Complex) -> Atom:
        """Make one Newton step on the atom's position, if it then explains more of `data`."""
        # The gain is fitted anew, so what it can absorb of a move is taken out of the slope.
        absorbed = atom.slope @ atom.echo.conj() / atom.energy
        slope = atom.gain(data) * (atom.slope - absorbed[:, None] * atom.echo)
        curvature, gradient = (slope.conj() @ slope.T).real, (slope.conj() @ data).real
        position = atom.position.copy()
        position[: self.region.axes] += np.linalg.lstsq(curvature, gradient)[0]
        if not self.region.contains(position, self.pixel):
            return atom
        moved = self.atom(position)
        return moved if moved.explained(data) > atom.explained(data) else atom

    def _refine_all(self, measured: Complex) -> None:
        """Refine each atom in turn, on what the others leave of the data."""
        gains, residual = self._fit(measured)
        for _ in range(self.cycles):
            for index, atom in enumerate(self.atoms):
                own = residual + gains[index] * atom.echo
                atom = self.atoms[index] = self._newton(atom, own)
                gains[index] = atom.gain(own)
                residual = own - gains[index] * atom.echo

    def _prune(self, measured: Complex) -> None:
        """Drop atoms that no longer pass the threshold, such as those of earlier phase errors."""
        while self.atoms:
            echoes, (gains, residual) = self._echoes(), self._fit(measured)
            # What the residual would gain without each atom, if the others were fitted again.
            inverse = np.linalg.pinv(echoes.conj() @ echoes.T, hermitian=True)
            worth = np.abs(gains) ** 2 / inverse.diagonal().real
            if worth.min() > self._threshold(measured, residual):
                return
            del self.atoms[worth.argmin()]
