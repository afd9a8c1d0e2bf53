"""The strongest rival that we know: NOMP, with the node phases among its Newton steps' unknowns.

It shares no code with the joint method's fit or with its search for scatterers.
"""

from itertools import chain, islice
from typing import NamedTuple

import numpy as np
from scipy.linalg import block_diag

from ..model.arrays import TINY_DOUBLE, Complex, Points, Real
from ..model.clocks import centred, laplacian, link_rotation, node_sums
from ..model.observation import energy
from ..model.propagation import echoes
from ..paper.phases import LEAST_PHASE_STD, align, phase_spread
from ..radios.autofocus import focused, random_phases
from .nomp import Nomp

SETTLED = 0.02  # the share by which a pass or new data must change the misfit, to be worth another
IN_FOCUS = 0.01  # the share of the data's energy that a scene may leave, for no start to follow it
RIDGE = 1e-9  # a relative ridge that fixes the common phases, which no link shows


class _Scene(NamedTuple):
    """Scatterers, the energy that they leave, their cost, and whether more passes would be idle."""

    position: Points
    amplitude: Complex
    misfit: float
    cost: float
    is_settled: bool


def _same(misfit: float, other: float) -> bool:
    return abs(misfit - other) <= SETTLED * misfit


class SelfCalibrating:
    """An `image` for the paper's loop that fits what the loop has left of the phase errors too.

    Args:
        nomp: the imager, which keeps its scatterers between calls.
        passes: the most passes of NOMP in each call.
        joint_steps: Gauss-Newton steps on all positions, amplitudes and node phases together, after
            each pass of NOMP.
        focus_starts: the most runs of autofocus, if the first scene is poor. One begins with the
            phases as they are, and the others with random ones.
    """

    def __init__(self, nomp: Nomp, passes: int = 3, joint_steps: int = 2, focus_starts: int = 1):
        if passes < 1 or joint_steps < 0 or focus_starts < 0:
            raise ValueError("need passes >= 1, joint_steps >= 0 and focus_starts >= 0")
        self.nomp, self.passes = nomp, passes
        self.joint_steps, self.focus_starts = joint_steps, focus_starts
        self._last: _Scene | None = None

    def __call__(self, data: Complex) -> tuple[Points, Complex]:
        """Return positions in metres, shape (scatterer, axis), and their complex reflectivities."""
        last, nomp = self._last, self.nomp
        zeros = np.zeros((len(data), len(nomp.network.nodes)))
        if last is None:
            last = self._first(data, zeros)
        elif not (last.is_settled and _same(self._misfit(data, *last[:2], zeros), last.misfit)):
            last = self._fitted(data, zeros)
        self._last = last
        return last.position, last.amplitude

    def _first(self, data: Complex, zeros: Real) -> _Scene:
        """Return the best scene from the phases as they are, and from those of autofocus."""
        nomp, best = self.nomp, self._fitted(data, zeros)
        for start in islice(chain([zeros], random_phases(nomp.grid)), self.focus_starts):
            if best.misfit <= IN_FOCUS * energy(data):
                break
            nomp.atoms = []
            other = self._fitted(data, focused(data, nomp.seen, nomp.grid, start)[1])
            best = min(best, other, key=lambda scene: scene.cost)
        nomp.atoms = [nomp.atom(point) for point in best.position]
        return best

    def _misfit(self, data: Complex, position: Points, amplitude: Complex, phase: Real) -> float:
        network = self.nomp.network
        model = echoes(network, position, amplitude) * link_rotation(phase, network.n_tx)
        return energy(data - self.nomp.seen * model)

    def _fitted(self, data: Complex, phase: Real) -> _Scene:
        """Take turns between a pass of NOMP and the joint steps."""
        nomp, n_tx, misfit = self.nomp, self.nomp.network.n_tx, np.inf
        for _ in range(self.passes):
            position, amplitude = nomp(data * link_rotation(-phase, n_tx))
            phase = align(data * echoes(nomp.network, position, amplitude).conj(), phase)
            for _ in range(self.joint_steps if len(position) else 0):
                position, amplitude, phase = self._step(data, amplitude, phase)
            before, misfit = misfit, self._misfit(data, position, amplitude, phase)
            if is_settled := _same(misfit, before):
                break
        cost = nomp.seen.sum() * np.log(misfit + TINY_DOUBLE) + nomp.level * len(position)
        return _Scene(position, amplitude, misfit, cost, is_settled)

    def _step(self, data: Complex, amplitude: Complex, phase: Real) -> tuple[Points, Complex, Real]:
        """Make one Gauss-Newton step on everything, under a prior that the phases are small."""
        nomp, n_tx, axes = self.nomp, self.nomp.network.n_tx, self.nomp.region.axes
        echo = np.array([atom.echo for atom in nomp.atoms])
        slope = np.array([atom.slope for atom in nomp.atoms]) * amplitude[:, None, None]
        columns = np.zeros(((2 + axes) * len(echo), *data.shape), complex)
        columns[:, nomp.seen] = np.r_[echo, 1j * echo, np.concatenate(slope)]
        model = np.tensordot(amplitude, columns[: len(echo)], 1)
        residual = data * link_rotation(-phase, n_tx) - model
        # A node's phase changes each of its links by -j times the model, or by j for a receiver.
        rows = columns.view(float).reshape(len(columns), -1)
        cross = node_sums(-(model.conj() * columns).imag, -1).reshape(len(columns), -1)
        phases = block_diag(*laplacian(np.abs(model) ** 2))
        spread = max(phase_spread(phase, n_tx), LEAST_PHASE_STD)
        pull = energy(residual) / nomp.seen.sum() / (2 * spread**2)
        phases += (pull + RIDGE * phases.max()) * np.eye(phase.size)
        normal = np.block([[rows @ rows.T, cross], [cross.T, phases]])
        by_phase = node_sums(-(model.conj() * residual).imag, -1) - pull * centred(phase, n_tx)
        gradient = np.r_[rows @ residual.view(float).ravel(), by_phase.ravel()]
        step = np.linalg.solve(normal + RIDGE * np.diag(np.diag(normal)), gradient)
        parts = len(echo), 2 * len(echo), len(columns)
        # Beyond a peak's width, the linear model says nothing.
        step /= max(np.median(np.abs(np.split(step, parts)[2])) / nomp.pixel, 1)
        real, imaginary, move, turn = np.split(step, parts)
        position = np.array([atom.position for atom in nomp.atoms])
        position[:, :axes] += move.reshape(-1, axes).clip(-2 * nomp.pixel, 2 * nomp.pixel)
        nomp.atoms = [nomp.atom(point) for point in position]
        return position, amplitude + real + 1j * imaginary, phase + turn.reshape(phase.shape)
