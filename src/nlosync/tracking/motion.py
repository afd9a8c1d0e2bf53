"""The matched filter over a short window of snapshots, in position and velocity.

A pair of radios adds its antennas and subcarriers in phase, and its snapshots at the Doppler shift
that a place and a velocity give it. The pairs' logarithms are then added: a ghost in a wall is
loud in a few pairs, and only a real target is seen by all.
"""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy.special import gammainccinv

from ..joint.detector import SHORTLIST
from ..model.arrays import Complex, Index, Points, Real
from ..model.band import sample
from ..model.correlator import Correlator
from ..model.geometry import Network, Region
from ..model.propagation import directions, distances, legs, phasor

FALSE_ALARM = 1e-2  # the chance that noise gives a detection in one window
MOST_PAIRS = 64  # that are searched; more would cost time and tell little
MOST_TARGETS = 8
TOWERING = 2.5  # times the next peak, for a place on which all links agree in phase
OVERSAMPLING = 4  # Doppler bins in one cell of resolution
SPREAD = 4.0  # by which a body's echo may exceed that of a point at its middle
SKIRT = 0.1  # of a body's power, where that of a point has a null
GHOST = 1.0  # of a target's power: its echo by way of a wall, which has any other Doppler shift
# The mean and variance of log(1 + x), for the exponential x of noise.
NOISE_MEAN, NOISE_VARIANCE = 0.5963, 0.1763


@dataclass(frozen=True)
class Detection:
    position: Real
    velocity: Real
    coherent: bool = False
    """Whether all links agree in phase on it, which places it to a fraction of a wavelength."""


@dataclass(frozen=True, eq=False)
class MotionFilter:
    network: Network
    """With its radios calibrated, and the frequencies of the windows."""
    region: Region
    pixel: float
    max_speed: float
    coherent: bool
    """Whether phases can agree between pairs of radios."""

    @property
    def duration(self) -> float:
        """The time in which the fastest target moves four wavelengths, and hardly turns."""
        return 4 * self.network.mean_wavelength / self.max_speed

    @cached_property
    def _links(self) -> Index:
        """Of each searched pair, as indices into (tx × rx), padded with -1, (pair, link)."""
        pair = self.network.pair.ravel()
        # A prime count keeps the choice from falling into step with the radios of one side.
        chosen = sample(pair.max() + 1, MOST_PAIRS - 3)
        links = np.full((len(chosen), np.bincount(pair).max()), -1)
        for row, label in zip(links, chosen, strict=True):
            row[: np.count_nonzero(pair == label)] = np.flatnonzero(pair == label)
        return links

    def _atoms(self, points: Points) -> tuple[Complex, Real]:
        """Each pair's conjugate echo of norm 1, (pair, point, sample), and its Doppler slope."""
        network, links = self.network, self._links
        tx, rx = np.divmod(links, len(network.rx))
        leg = np.moveaxis(legs(network, points, np.float32), 0, -1)
        atoms = leg[tx] * leg[network.n_tx + rx] * (links >= 0)[..., None, None]
        atoms = atoms.swapaxes(1, 2).reshape(len(links), len(points), -1).conj()
        rays = np.moveaxis(directions(network.nodes, points, points.shape[1]), 0, -1)
        slope = rays[tx[:, 0]] + rays[network.n_tx + rx[:, 0]]
        # Bins for each metre a second: a path that grows turns the phase backwards.
        scale = -OVERSAMPLING * self.duration / network.mean_wavelength
        return atoms / np.linalg.norm(atoms, axis=-1, keepdims=True), scale * slope

    @cached_property
    def _bins(self) -> Real:
        """Doppler shifts in hertz, with room for the last refinement beyond `max_speed`."""
        reach = int(
            OVERSAMPLING * 2.6 * self.max_speed * self.duration / self.network.mean_wavelength
        )
        return np.arange(-reach, reach + 1) / (OVERSAMPLING * self.duration)

    @cached_property
    def _grid(self) -> tuple[Points, Points, Complex, Index]:
        """Places, velocities, atoms, and each pair's bin for a place and a velocity."""
        points, plane = self.region.grid(self.pixel), self.region.upper > self.region.lower
        box = Region(-self.max_speed * plane, self.max_speed * plane)
        velocities = box.grid(self.max_speed / 10)
        velocities = velocities[np.linalg.norm(velocities, axis=1) < self.max_speed]
        atoms, slope = self._atoms(points)
        index = np.rint(slope @ velocities.T).astype(np.int32) + len(self._bins) // 2
        index += len(self._bins) * np.arange(len(points), dtype=np.int32)[:, None]
        return points, velocities, atoms, index

    @cached_property
    def threshold(self) -> float:
        """Of the mean over the pairs, whose distribution for noise is taken as a gamma one."""
        pairs, tries = len(self._links), self._grid[3][0].size
        shape = pairs * NOISE_MEAN**2 / NOISE_VARIANCE
        return float(gammainccinv(shape, FALSE_ALARM / tries) * NOISE_MEAN / shape)

    def __call__(self, window: Complex, time: Real) -> list[Detection]:
        """What moves in `window`, (snapshot, frequency, tx, rx), when `time` is 0."""
        points, velocities, atoms, index = self._grid
        taper = np.cos(np.pi * time / (1.3 * self.duration)).astype(np.float32)
        window = window * taper[:, None, None, None]
        turn = phasor((-2 * np.pi * np.outer(time, self._bins)).astype(np.float32))
        data = window.reshape(*window.shape[:2], -1)[..., self._links]
        spectra = _Spectra(
            data.transpose(2, 3, 1, 0).reshape(len(atoms), -1, len(time)), turn, taper
        )
        power, found = spectra.calibrated_on(atoms), list[Detection]()
        while len(found) < MOST_TARGETS:
            evidence = np.log1p(power).reshape(len(power), -1)
            score = sum(row.take(at) for row, at in zip(evidence, index, strict=True))
            place, speed = np.unravel_index(np.argmax(score), index.shape[1:])
            position, velocity = points[place], velocities[speed]
            for zoom in (1, 1 / 3):
                near = position + zoom * self._steps * self.pixel / 3
                like = velocity + zoom * self._steps * self.max_speed / 20
                local, slope = self._atoms(near)
                heard = _at(spectra.unexplained(local), slope @ like.T)
                mean = np.log1p(heard).mean(0)
                place, speed = np.unravel_index(np.argmax(mean), mean.shape)
                position, velocity = near[place], like[speed]
                # The closer look adds little, and is not spent on what is far too faint.
                if not mean[place, speed] > self.threshold * (1 - zoom / 20):
                    return self._placed(found, window, time)
            found.append(Detection(position, velocity))
            spectra.known.append(
                (local[:, [place]], slope[:, place] @ velocity, heard[:, place, speed])
            )
            power = spectra.masked(power, atoms, spectra.known[-1])
        return self._placed(found, window, time)

    def _placed(self, found: list[Detection], window: Complex, time: Real) -> list[Detection]:
        if not (self.coherent and found):
            return found
        placed = [(one, rough) for rough in found for one in self._in_phase(window, time, rough)]
        # Of two rough peaks that lead to one place, the nearer has its velocity.
        placed.sort(key=lambda pair: float(np.linalg.norm(pair[0].position - pair[1].position)))
        places = np.array([one.position for one, _ in placed])
        twice = np.any(
            np.tril(distances(places, places) < self.network.mean_wavelength, -1), axis=1
        )
        return [one for (one, _), again in zip(placed, twice, strict=True) if not again]

    @cached_property
    def _steps(self) -> Points:
        plane = 2.5 * (self.region.upper > self.region.lower)
        return Region(-plane, plane).grid(1)

    def _in_phase(self, window: Complex, time: Real, rough: Detection) -> list[Detection]:
        """Freeze the target by undoing its motion, and image that snapshot with all links."""
        network, n, wavelength = self.network, self.network.n_tx, self.network.mean_wavelength
        path = distances(network.nodes, rough.position + np.outer(time, rough.velocity))
        path -= distances(network.nodes, rough.position[None])
        undo = phasor(np.multiply.outer(network.wavenumber, path.T).astype(np.float32))
        frozen = np.einsum("tkij,kti,ktj->kij", window, undo[..., :n], undo[..., n:])
        plane = self.region.upper > self.region.lower

        def imaged(middle: Real, reach: float, pixel: float) -> tuple[Points, Real]:
            box = Region(middle - reach * plane, middle + reach * plane)
            matched = Correlator(network, box, pixel, frozen != 0)
            image = matched.explained(frozen)
            peaks = matched.peaks(image, 0)[:SHORTLIST]
            return matched.points[peaks], image[peaks]

        # Two targets that walk side by side have one rough peak between them.
        places, height = imaged(rough.position, 2.5 * self.pixel, wavelength / 4)
        own = ~np.tril(distances(places, places) < wavelength, -1).any(1)
        places, height = places[own][:3], height[own][:3]
        # As for a still scatterer, what is real towers over every other peak.
        count = np.flatnonzero(height[:-1] > TOWERING * height[1:]).max(initial=-1) + 1
        fine = [imaged(place, wavelength / 5, wavelength / 40)[0][0] for place in places[:count]]
        return [replace(rough, position=place, coherent=True) for place in fine] or [rough]


class _Spectra:
    """Each pair's Doppler spectrum at any places, over its mean in the whole region."""

    def __init__(self, data: Complex, turn: Complex, taper: Real):
        self.data, self.turn, self.level = data, turn, np.ones(1, np.float32)
        self.kernel = np.abs(taper @ turn / taper.sum()) ** 2
        self.known: list[tuple[Complex, Real, Real]] = []
        """For each target and pair: its atom, its Doppler bin and its power."""

    def _power(self, atoms: Complex) -> Real:
        return np.abs(atoms @ self.data @ self.turn) ** 2 / self.level

    def calibrated_on(self, atoms: Complex) -> Real:
        power = self._power(atoms)
        self.level = np.maximum(power.mean((1, 2), keepdims=True), 1e-30)
        return power / self.level

    def masked(self, power: Real, atoms: Complex, target: tuple[Complex, Real, Real]) -> Real:
        """A cell that a known target can account for says nothing more than the mean does."""
        (atom, shift, height), bins = target, np.arange(len(self.kernel))
        tone = np.interp(bins - shift[:, None], bins, self.kernel, 0, 0).astype(np.float32)
        near = (np.abs(atoms @ atom.conj().mT) ** 2 + SKIRT) * height[:, None, None].astype("f4")
        reach = near * (SPREAD * tone[:, None] + GHOST)
        return np.minimum(power, 1, out=power, where=power < reach)

    def unexplained(self, atoms: Complex) -> Real:
        power = self._power(atoms)
        for target in self.known:
            power = self.masked(power, atoms, target)
        return power


def _at(power: Real, bins: Real) -> Real:
    """Spectra, (pair, point, bin), between their bins, which count from the middle."""
    bins = np.clip(bins + power.shape[-1] // 2, 0, power.shape[-1] - 1.001)
    low, high = (np.take_along_axis(power, bins.astype(int) + step, -1) for step in (0, 1))
    return low + (high - low) * (bins % 1)
