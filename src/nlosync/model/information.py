"""Normal equations of the joint model in positions, amplitudes, node phases and node gains.

For a misfit ‖y - μ‖² they are H = Re JᴴJ and g = Re Jᴴ(y - μ), and the Fisher information is
2 H / σ². The Jacobian J is never formed: its products factor over the two sides as μ does.
"""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from numpy.polynomial.legendre import legvander

from .arrays import Complex, Mask, Real
from .clocks import laplacian, node_sums
from .observation import Estimate, Observation
from .propagation import directions, distances, join_legs, legs, phasor

RIDGE = 1e-10  # relative; gives unobservable directions a huge variance, not a singular matrix


@dataclass(frozen=True)
class Freedom:
    """What may vary, and how it may vary with frequency."""

    axes: int
    node: Real
    """Basis of a node's errors, (group, frequency in the group, term). Groups are independent."""
    spectrum: Real
    """Orthonormal basis of a scatterer's reflectivity, (frequency, term)."""
    gains: bool = False

    @classmethod
    def of(cls, frequency: Real, axes: int, *, clocks: bool = False, terms: int = 1) -> "Freedom":
        """Phases are linear in frequency with `clocks`, else free on each subcarrier."""
        span = np.ptp(frequency) or 1.0
        line = (2 * frequency - frequency.min() - frequency.max()) / span
        node = legvander(line, 1)[None] if clocks else np.ones((len(frequency), 1, 1))
        return cls(axes, node, np.linalg.qr(legvander(line, terms - 1))[0])

    def every(self, stride: int) -> "Freedom":
        return replace(self, node=self.node[:, ::stride], spectrum=self.spectrum[::stride])

    def gather(self, values: Real) -> Real:
        """The basis transposed: (frequency, node, ...) to (group, term × node, ...)."""
        groups, size, _ = self.node.shape
        summed = self.node.mT @ values.reshape(groups, size, -1)
        return summed.reshape(groups, summed.shape[1] * values.shape[1], *values.shape[2:])

    def spread(self, terms: Real) -> Real:
        """(group, term × node) to (frequency, node)."""
        values = self.node @ terms.reshape(len(terms), self.node.shape[2], -1)
        return values.reshape(-1, values.shape[-1])

    @cached_property
    def _inverse(self) -> Real:
        return np.linalg.solve(self.node.mT @ self.node, self.node.mT)

    def terms(self, values: Real) -> Real:
        """(frequency, node) to (group, term, node), by least squares."""
        return self._inverse @ values.reshape(*self.node.shape[:2], -1)


class Linearisation:
    """The model at one estimate: its residual at once, its normal equations on demand.

    Scene unknowns are ordered: positions (axis, scatterer), then the real and then the imaginary
    parts of the amplitude terms (term, scatterer) followed by the direct scale, if any.
    Node unknowns are (kind, group, term × node), where kind is the phase and maybe the gain.
    """

    def __init__(self, observation: Observation, estimate: Estimate, freedom: Freedom):
        self.observation, self.estimate, self.freedom = observation, estimate, freedom
        network = observation.network
        n = self.n_tx = network.n_tx
        self.sign = np.where(np.arange(len(network.nodes)) < n, 1.0, -1.0)
        node = phasor(-self.sign * estimate.node_phase)
        if estimate.node_gain is not None:
            node *= np.exp(estimate.node_gain)
        self.leg = legs(network, estimate.position) * node[..., None]
        self.model = join_legs(self.leg, estimate.amplitude, n) * observation.seen
        self.direct = None
        if observation.los.any():
            self.direct = observation.direct * node[:, :n, None] * node[:, None, n:]
            self.model += estimate.direct_scale * self.direct
        self.residual = observation.csi - self.model

    @cached_property
    def _sides(self) -> Complex:
        """P, (frequency, node, 1 + axes, scatterer): an atom, an echo or its slope, is PR + TP."""
        network, position = self.observation.network, self.estimate.position
        rate = -1j * network.wavenumber[:, None, None] - 1 / distances(network.nodes, position)
        cosine = directions(network.nodes, position, self.freedom.axes).swapaxes(0, 1)
        leg = self.leg[:, :, None]
        return np.concatenate([leg / 2, leg * rate[:, :, None] * cosine], axis=2)

    def project(self, channel: Complex, per_node: bool = False) -> Complex:
        """atomᴴ · channel: (frequency, atom), or over each node's links (frequency, node, atom)."""
        sides, n, z = self._sides, self.n_tx, channel.conj()
        size = sides.shape[2] * sides.shape[3]
        other = sides.reshape(*sides.shape[:2], size) if per_node else self.leg
        back = np.concatenate([z @ other[:, n:], z.mT @ other[:, :n]], axis=1)
        if per_node:
            back = back.reshape(sides.shape)
            sums = 2 * sides * back[:, :, :1] + self.leg[:, :, None] * back
            sums = sums.reshape(*sides.shape[:2], size)
        else:
            sums = (sides * back[:, :, None]).sum(1).reshape(len(z), size)
        if self.direct is not None:
            last = node_sums(self.direct * z) if per_node else (self.direct * z).sum((1, 2))
            sums = np.concatenate([sums, last[..., None]], axis=-1)
        return sums.conj()

    @cached_property
    def gram(self) -> Complex:
        """atomᴴ · atom over the links seen, (frequency, atom, atom)."""
        sides, n = self._sides, self.n_tx
        count, nodes, *atom = sides.shape
        size = atom[0] * atom[1]
        flat = sides.reshape(count, nodes, size)
        t, r = ((p.conj().mT @ p).reshape(count, *atom, *atom) for p in (flat[:, :n], flat[:, n:]))
        gram = t * r[:, :1, :, :1] + t[:, :1, :, :1] * r
        gram += t[:, :, :, :1] * r[:, :1] + t[:, :1] * r[:, :, :, :1]
        gram = 4 * gram.reshape(count, size, size)
        self._remove_links(gram, ~self.observation.seen)
        if self.direct is None:
            return gram
        gram = np.pad(gram, ((0, 0), (0, 1), (0, 1)))
        gram[:, :, -1] = self.project(self.direct)
        gram[:, -1] = gram[:, :, -1].conj()
        return gram

    def _remove_links(self, gram: Complex, missing: Mask) -> None:
        """Missing links break the factoring, so their rows of J are formed and taken out."""
        for k in np.flatnonzero(missing.any((1, 2))):
            tx, rx = np.nonzero(missing[k])
            sides, leg, rx = self._sides[k], self.leg[k, :, None], rx + self.n_tx
            rows = (sides[tx] * leg[rx] + leg[tx] * sides[rx]).reshape(len(tx), gram.shape[-1])
            gram[k] -= rows.conj().T @ rows

    @cached_property
    def _columns(self) -> tuple[Real, Complex]:
        """Each scene unknown's column of J is one atom times a weight, (frequency, unknown)."""
        axes, spectrum = self.freedom.axes, self.freedom.spectrum
        count, terms = len(self.estimate.position), spectrum.shape[1]
        atoms, weight = np.tile(np.arange(count), terms), np.repeat(spectrum, count, axis=1)
        if self.direct is not None:
            atoms = np.append(atoms, (1 + axes) * count)
            weight = np.concatenate([weight, np.ones((len(weight), 1))], axis=1)
        amplitude = np.broadcast_to(self.estimate.amplitude, (len(spectrum), count))
        return (
            np.concatenate([np.arange(count, (1 + axes) * count), atoms, atoms]),
            np.concatenate([*[amplitude] * axes, weight, 1j * weight], axis=1),
        )

    @cached_property
    def scene_matrix(self) -> Real:
        atoms, weight = self._columns
        total = np.zeros((len(atoms), len(atoms)))
        for start in range(0, len(weight), 32):
            gram, w = self.gram[start : start + 32], weight[start : start + 32]
            total += (w.conj()[:, :, None] * gram[:, atoms][:, :, atoms] * w[:, None]).real.sum(0)
        return total

    @cached_property
    def scene_gradient(self) -> Real:
        atoms, weight = self._columns
        return (weight.conj() * self.project(self.residual)[:, atoms]).real.sum(0)

    @cached_property
    def node_matrix(self) -> Real:
        """(group, term × node, term × node), the same for phases and for gains."""
        basis = self.freedom.node
        groups, size, terms = basis.shape
        power = np.abs(self.model) ** 2
        pairs = (basis[..., None] * basis[..., None, :]).reshape(groups, size, -1)
        weight = pairs.mT @ power.reshape(groups, size, -1)
        blocks = laplacian(weight.reshape(groups, terms, terms, *power.shape[1:]))
        return blocks.swapaxes(2, 3).reshape(groups, terms * len(self.sign), -1)

    def _by_kind(self, products: Complex, gains: bool) -> Real:
        """A link's factor is exp(γ_tx - γ_rx) with γ = sign · gain - j phase."""
        kinds = [products.imag, products.real] if gains else [products.imag]
        return np.stack([self.freedom.gather(kind) for kind in kinds])

    def node_gradient(self, gains: bool) -> Real:
        return self._by_kind(node_sums(self.residual.conj() * self.model, -1), gains)

    @cached_property
    def coupling(self) -> Real:
        """(kind, group, term × node, scene unknown)."""
        atoms, weight = self._columns
        products = self.project(self.model, per_node=True)[..., atoms]
        products *= weight.conj()[:, None] * self.sign[:, None]
        return self._by_kind(products, self.freedom.gains)

    def eliminate(self, prior: Real | float = 0.0, damping: float = 0.0) -> tuple[Real, Real, Real]:
        """The Schur complement on the scene, the inverse node blocks and their gain on the scene.

        `prior` adds to the node blocks. `damping` is Levenberg-Marquardt's.
        """
        damping += RIDGE
        size = self.node_matrix.shape[-1]
        level = np.trace(self.node_matrix, axis1=1, axis2=2).mean() / size or 1.0
        # A phase common to all nodes changes nothing: pinning it keeps the inverse accurate.
        term = np.arange(size) // len(self.sign)
        pinned = (term[:, None] == term) / len(self.sign)
        blocks = self.node_matrix + prior + level * (pinned + damping * np.eye(size))
        inverse = np.linalg.inv(np.broadcast_to(blocks, (len(self.coupling), *blocks.shape[-3:])))
        response = inverse @ self.coupling
        diagonal = np.diag(self.scene_matrix)
        ridge = np.diag(damping * diagonal + (diagonal <= 0))
        schur = self.scene_matrix + ridge - np.tensordot(self.coupling, response, ([0, 1, 2],) * 2)
        return schur, inverse, response

    def moved(self, scene: Real, nodes: Real) -> Estimate:
        """The estimate after a step in the unknowns."""
        old, freedom = self.estimate, self.freedom
        count, axes, terms = len(old.position), freedom.axes, freedom.spectrum.shape[1]
        position = old.position.copy()
        position[:, :axes] += scene[: axes * count].reshape(axes, count).T
        real, imaginary = scene[axes * count :].reshape(2, -1)
        step = real + 1j * imaginary
        gain = old.node_gain
        if freedom.gains:
            gain = (0 if gain is None else gain) + self.sign * freedom.spread(nodes[1])
        return replace(
            old,
            position=position,
            amplitude=old.amplitude
            + freedom.spectrum @ step[: terms * count].reshape(terms, count),
            direct_scale=old.direct_scale + step[terms * count :].sum(),
            node_phase=old.node_phase + freedom.spread(nodes[0]),
            node_gain=gain,
        )

    def deviations(self, noise_variance: float, prior: Real | float = 0.0) -> tuple[Real, Real]:
        """The Cramér-Rao bound as standard deviations: (scatterer, axis) and (frequency, node).

        A phase common to one side cannot be observed, so a node's is taken from its side's mean.
        """
        schur, inverse, response = self.eliminate(prior)
        scale = np.sqrt(np.abs(np.diag(schur)))
        values, vectors = np.linalg.eigh(schur / np.outer(scale, scale))
        root = vectors / np.sqrt(np.maximum(values, RIDGE)) / scale[:, None]
        count, axes = len(self.estimate.position), self.freedom.axes
        position = np.zeros_like(self.estimate.position)
        position[:, :axes] = (root[: axes * count] ** 2).sum(1).reshape(axes, count).T

        basis = self.freedom.node
        groups, _, terms = basis.shape
        centre = np.kron(np.eye(terms), centring(self.n_tx, len(self.sign)))
        through_scene = centre @ response[0] @ root
        covariance = centre @ inverse[0] @ centre + through_scene @ through_scene.mT
        covariance = covariance.reshape(groups, terms, len(self.sign), terms, -1)
        phase = np.einsum("gka,gkb,ganbn->gkn", basis, basis, covariance)
        phase = np.abs(phase).reshape(-1, len(self.sign))
        return np.sqrt(noise_variance / 2 * position), np.sqrt(noise_variance / 2 * phase)


def centring(n_tx: int, n_nodes: int) -> Real:
    """The projection that takes each side's mean out of a value per node."""
    matrix = np.eye(n_nodes)
    matrix[:n_tx, :n_tx] -= 1 / n_tx
    matrix[n_tx:, n_tx:] -= 1 / (n_nodes - n_tx)
    return matrix
