"""The matched filter over planes.

A path that bounces once has the length √(d² + 4 h₁ h₂), where d is the distance between its ends,
and h₁ and h₂ are theirs from the plane. So each link's delay profile serves all planes.
"""

import numpy as np
from scipy.ndimage import maximum_filter, uniform_filter1d

from ...model.arrays import TINY, Complex, Points, Real
from ...model.band import Band, sample
from ...model.geometry import Network
from ...model.propagation import path_gain, plane_wave, rough_phasor
from ..fit.capture import Capture
from ..fit.fit import Fit
from .planes import Walls

LENGTHS_PER_WAVELENGTH = 12  # entries of a delay profile; rounding then costs 2 % of the energy
PHASE_STEP = 1.5  # radians by which the links' phases drift apart from one plane to the next
LEVER = 1.3  # the spread of the paths' change with a wall's angle, over the spread of the nodes
BLIND_STEP = 3  # times that step, if free node phases take up most of the drift
POWER_STEPS = 3  # iterations towards the best node phases
QUIETEST = 0.01  # the least interference at any delay, over that at the loudest
LOUDEST = 2  # times the usual power at its delay, to which a link is cut so that few cannot decide
PEAKS = 24  # peaks whose height is sought between the grid's planes
BATCH_SIZE = 2**16  # paths that are worked on at once, and so stay in the cache
GLANCED_LINKS = 61  # links that stand for all; a prime does not fall into step with the nodes
MAIN_LOBE = 2  # taps to each side over which Hann's window spreads a path
LATE = 2  # times the power of the early taps, from which the late ones hold echoes
MOST_WORK = 2e7  # links times the squared span in wavelengths; a scan then takes about a second


def span(network: Network) -> float:
    """Return the nodes' diagonal in metres. Walls are sought up to so far behind the last node."""
    return float(np.linalg.norm(np.ptp(network.nodes, axis=0)))


def can_scan(capture: Capture) -> bool:
    """Return whether a band holds the walls' paths, and the planes are few enough to be tried."""
    network = capture.measured.network
    size = span(network) / network.wavelength
    has_paths = capture.background is None and capture.instrument.spacing is not None
    return has_paths and size > 1 and network.baseline.size * size**2 <= MOST_WORK


def has_late_echoes(capture: Capture) -> bool:
    """Return whether paths arrive that are longer than any by way of the region.

    This needs no clocks: delays count from each link's strongest path, and those that are as far
    before it show what noise and leakage give.
    """
    network, band = capture.measured.network, Band.of(capture.measured.network.frequency)
    assert band
    links = np.flatnonzero(capture.measured.seen.any(0))
    links = links[sample(len(links), GLANCED_LINKS)]
    csi = capture.measured.csi.reshape(len(band.index), -1)[:, links]
    power = np.abs(band.profile(csi * np.hanning(band.size)[band.index, None], band.size)) ** 2
    n, farthest = network.n_tx, capture.region.reach(network.nodes)[1]
    detour = (farthest[:n, None] + farthest[n:] - network.baseline).ravel()[links]
    tap = network.wave_speed * band.tap
    first = np.ceil(detour / tap).astype(int) + MAIN_LOBE
    lag = first[:, None] + np.arange(int(span(network) / tap) + 1)
    late, early = (
        np.take_along_axis(power, (power.argmax(1)[:, None] + side * lag) % band.size, 1)
        for side in (1, -1)
    )
    return bool(np.median(late.sum(1)) > LATE * np.median(early.sum(1)))


class Scan:
    """The energy that one more wall would take out of a fit's residual.

    Args:
        fit: the scene so far.
        blind: whether each node may have a phase of its own for each plane, as when no clock is
            known. A point could then lie anywhere, but a mirror's paths still fix its place.
    """

    def __init__(self, fit: Fit, blind: bool = False):
        linear, self.fit, self.blind = fit.linear, fit, blind
        network = self.network = linear.network
        self._step = network.wavelength / LENGTHS_PER_WAVELENGTH
        self._phase_step = PHASE_STEP * (BLIND_STEP if blind else 1)
        gain = path_gain(network)[:, None, None]
        self._weight = (np.abs(linear.factor * gain) ** 2).sum(0).astype(np.float32)
        self._square = (network.baseline**2).astype(np.float32)

        # A path is at most twice the farther node's depth longer than the direct one.
        excess = np.arange(0, 4 * span(network) + network.wavelength, self._step)
        direct = linear.factor * gain * plane_wave(network.wavenumber, network.baseline)
        rows = linear.residual * direct.conj()
        onward = rough_phasor(np.outer(network.wavenumber, excess))
        profiles = rows.reshape(len(gain), -1).T.astype(np.complex64) @ onward
        # Early paths meet far more interference than late ones, and count for less.
        weight = self._weight.reshape(-1, 1)
        power = (profiles.real**2 + profiles.imag**2) / (weight + TINY)
        tap = 2 * np.pi / np.ptp(network.wavenumber) / self._step
        level = uniform_filter1d(power.sum(0) / np.count_nonzero(weight), int(tap) + 1)
        level = np.maximum(level, QUIETEST * level.max())
        self._trust = 1 / level
        profiles *= self._trust / np.sqrt(np.maximum(power * self._trust / LOUDEST, 1))
        self._profiles, self._direct = profiles, network.baseline.astype(np.float32)
        links = np.arange(weight.size, dtype=np.int32)
        self._rows = len(excess) * links.reshape(self._square.shape)

    def peaks(self) -> tuple[Walls, Real]:
        """Return the best planes with their reflections, and their heights, highest first.

        Upright planes are tried in every direction, and level ones below and above. A height is an
        energy over the variance of the interference.
        """
        network, axes = self.network, self.network.nodes.shape[1]
        lever = LEVER * network.nodes[:, :2].std(0).max()
        turn = self._phase_step / (network.wavenumber.mean() * lever + 1)
        angle = np.arange(0, 2 * np.pi, turn)
        upright = np.c_[np.cos(angle), np.sin(angle), 0 * angle][:, :axes]
        families = [upright, *(np.array([[0, 0, side]]) for side in (-1.0, 1.0) if axes == 3)]
        found = [self._peaks(family, turn) for family in families]
        normal, offset, height = map(np.concatenate, zip(*found, strict=True))
        order = np.argsort(-height)[:PEAKS]
        matched, weight = self._links(normal[order], offset[order, None])
        reflection = matched.sum((1, 2, 3)) / weight.sum((1, 2, 3)) / self.fit.unknowns.direct_scale
        return Walls(normal[order], offset[order], reflection.astype(complex)), height[order]

    def node_phases(self, wall: Walls) -> Real:
        """Return the further phase errors in radians that bring one wall's links into line."""
        tx, rx = _turns(self._links(wall.normal, wall.offset[:, None])[0])
        return np.angle(np.r_[tx.ravel(), rx.ravel().conj()])

    def _peaks(self, normal: Points, turn: float) -> tuple[Points, Real, Real]:
        """Return the normals, offsets and heights of the highest peaks among these normals."""
        gaps = self._gaps(normal[len(normal) // 2])
        image = self._explained(normal, np.tile(gaps, (len(normal), 1)))
        rows, columns = np.nonzero(image == maximum_filter(image, 3))
        highest = np.argsort(-image[rows, columns])[:PEAKS]
        normal, columns = normal[rows[highest]], columns[highest]
        # A true peak between the grid's planes can be lower on them than a false one.
        between = np.linspace(-0.5, 0.5, 5)
        sideways = np.zeros_like(normal)
        sideways[:, :2] = normal[:, 1::-1] * [-1, 1]
        near = np.concatenate(normal[:, None] + turn * between[:, None] * sideways[:, None])
        near /= np.linalg.norm(near, axis=1, keepdims=True)
        gap = np.interp(columns[:, None] + between, np.arange(len(gaps)), gaps)
        gap = gap.repeat(len(between), 0)
        closer = self._explained(near, gap).reshape(len(normal), -1)
        row, column = np.divmod(closer.argmax(1), len(between))
        row += len(between) * np.arange(len(normal))
        return near[row], self._outermost(near[row]) + gap[row, column], closer.max(1)

    def _outermost(self, normal: Points) -> Real:
        """Return the offsets of the planes with these normals that touch the last node."""
        return (normal @ self.network.nodes.T).max(-1)

    def _gaps(self, normal: Real) -> Real:
        """Return the metres behind the last node at which planes with this normal are tried."""
        network, gaps = self.network, [self.network.mean_wavelength / 2]
        depth = self._outermost(normal) - network.nodes @ normal
        while gaps[-1] < span(network):
            tx, rx = np.split(depth + gaps[-1], [network.n_tx])
            slope = 2 * (tx[:, None] + rx) / np.sqrt(self._square + 4 * np.outer(tx, rx))
            # The links drift apart, and so do the subcarriers of each.
            drift = np.hypot(network.wavenumber.mean() * slope.std(), network.wavenumber.std() * 2)
            gaps.append(gaps[-1] + self._phase_step / drift)
        return np.array(gaps[:-1])

    def _explained(self, normal: Points, gap: Real) -> Real:
        """Return |aᴴ y|² / ‖a‖² for planes so far behind the last node, shape (normal, gap)."""
        offset, paths = self._outermost(normal)[:, None] + gap, gap.size * self._square.size
        self.fit.problem.work.spend(paths)
        batches = np.array_split(np.arange(len(normal)), min(-(-paths // BATCH_SIZE), len(normal)))
        return np.concatenate([self._batch(*self._links(normal[b], offset[b])) for b in batches])

    def _batch(self, matched: Complex, weight: Real) -> Real:
        total = (matched * np.multiply(*_turns(matched)) if self.blind else matched).sum((2, 3))
        return np.abs(total) ** 2 / (weight.sum((2, 3)) + TINY)

    def _links(self, normal: Points, offset: Real) -> tuple[Complex, Real]:
        """Return each link's aᴴ y and ‖a‖², shape (normal, offset, tx, rx)."""
        depth = offset[..., None] - (normal @ self.network.nodes.T)[:, None]
        tx, rx = np.split(2 * depth.astype(np.float32), [self.network.n_tx], axis=-1)
        square = tx[..., None] * rx[..., None, :] + self._square
        inverse = 1 / np.sqrt(square)
        excess = square * inverse - self._direct
        index = (excess * np.float32(1 / self._step) + 0.5).astype(np.int32)
        weight = self._weight * self._trust.take(index) / square
        return self._profiles.take(index + self._rows) * inverse, weight


def _turns(matched: Complex) -> tuple[Complex, Complex]:
    """Return the turns of the transmitters and of the receivers that align the last two axes."""
    loudest = np.abs(matched).sum(-1).argmax(-1)[..., None, None]
    rx = np.sign(np.take_along_axis(matched, loudest, -2)).conj()
    for _ in range(POWER_STEPS):
        tx = np.sign(matched @ rx.mT).conj()
        rx = np.sign(tx.mT @ matched).conj()
    return tx, rx
