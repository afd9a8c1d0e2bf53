"""From a path on the grid to a trajectory with error bars, by robust least squares.

It fits each pair's peak near the path, under the prior that the acceleration is white noise. The
unknowns are x, y and the two velocities in each window, followed by each pair's offset.
"""

from dataclasses import dataclass, replace

import numpy as np
from scipy.interpolate import CubicHermiteSpline

from ...model.arrays import MAD_TO_STD, Index, Points, Real
from .evidence import Residual
from .pairs import BODY, Pairs
from .peaks import measured
from .search import SWERVE, Path, Start
from .spectra import SWAY

MEASUREMENTS = 3  # times that the peaks are found again
NEWTON_STEPS = 6  # the most Gauss-Newton steps after each measurement of the peaks
LAST_STEP = 0.01  # standard deviations in each window; a smaller step is the last
CENTRE = 0.04  # metres between a body's middle and that of its echo
OFF_COURSE = 0.003  # metres by which a position may leave its velocity's course in one window
LASTING = 2.5  # windows for which an error stays about the same
LEAST_LENGTH_ERROR = 1 / 4  # the least error of a length, in widths of a body's peak
LEAST_RATE_ERROR = SWAY / 3  # the least error of a rate, in metres a second
STATE_RIDGE = 1e-2  # the precision of a state that nothing measures, as if known to ten metres
STUDENT = 3  # the degrees of freedom of the errors' distribution


@dataclass(frozen=True)
class Fixes:
    """Positions that were measured in another way.

    Attributes:
        position: the positions in metres, shape (window, 2), with NaN where there is none.
        scatter: the metres by which each may be off on its own.
        offset: the metres by which all may be off together.
    """

    position: Real
    scatter: float
    offset: float


@dataclass(frozen=True)
class Trajectory:
    """One target's motion within a block.

    Attributes:
        windows: the indices of the windows in which the target exists.
        time: the middle of each window, in seconds.
        position: the position in each window in metres, shape (window, axis).
        velocity: the velocity in each window in metres a second, shape (window, 2).
        offset: the metres by which each pair's lengths are off.
        std: the standard deviations of x, y and the two velocities, shape (window, 4).
    """

    windows: Index
    time: Real
    position: Points
    velocity: Real
    offset: Real
    std: Real

    @classmethod
    def of(cls, path: Path, middles: Real, pairs: Pairs) -> "Trajectory":
        """Return a path of the search as it is, with no offsets and no error bars yet."""
        offset, std = np.zeros(len(pairs.tx)), np.full((len(path.windows), 4), np.inf)
        return cls(path.windows, middles[path.windows], path.position, path.velocity, offset, std)

    @property
    def spline(self) -> CubicHermiteSpline:
        """The position in the plane at any time."""
        return CubicHermiteSpline(self.time, self.position[:, :2], self.velocity)

    @property
    def state(self) -> Real:
        """x, y and the two velocities, shape (window, 4)."""
        return np.c_[self.position[:, :2], self.velocity]

    def predicted(self, pairs: Pairs) -> tuple[Real, Real]:
        """Return each pair's length and rate, shape (window, pair)."""
        rate = np.vecdot(pairs.slope(self.position), self.velocity[:, None])
        return pairs.excess(self.position) + self.offset, rate

    def stepped(self, end: int, window: int, time: float) -> "Trajectory":
        """Return the trajectory with one more window straight on from its `end`, 0 or -1."""
        place = self.position[end].copy()
        place[:2] += self.velocity[end] * (time - self.time[end])
        rows = dict(
            windows=window,
            time=time,
            position=place,
            velocity=self.velocity[end],
            std=self.std[end],
        )
        at = len(self.time) if end else 0
        return replace(
            self, **{n: np.insert(getattr(self, n), at, row, 0) for n, row in rows.items()}
        )

    def moved(self, change: Real) -> "Trajectory":
        """Return the trajectory after a change of all its unknowns."""
        size = 4 * len(self.time)
        state = self.state + change[:size].reshape(-1, 4)
        position = np.c_[state[:, :2], self.position[:, 2:]]
        offset = self.offset + change[size:]
        return replace(self, position=position, velocity=state[:, 2:], offset=offset)


def smoothed(
    track: Trajectory, rest: Residual, start: Start | None, fixes: Fixes | None = None
) -> Trajectory:
    """Fit a trajectory to the maps, and to a known `start` and to `fixes` if there are any."""
    motion, pairs, width = _motion_prior(track.time), rest.states.pairs, rest.maps.widths[0]
    beams = rest.beams(track.windows, track.position)
    # At first the track may be a whole body away from fixes that are right.
    least = BODY
    for _ in range(MEASUREMENTS):
        found = measured(beams, *track.predicted(pairs))
        for _step in range(NEWTON_STEPS):
            matrix, gradient = _normal_equations(track, pairs, found, motion, width)
            if start is not None:
                matrix[:2, :2] += np.eye(2) / start.std**2
                gradient[:2] += (start.position - track.position[0, :2]) / start.std**2
            if fixes is not None:
                error = fixes.position - track.position[:, :2]
                weight = _weights(np.nan_to_num(error), 1.0 * np.isfinite(error), least)
                places, least = _states(track)[:, :2], fixes.scatter
                matrix[places, places] += weight
                gradient[places] += weight * np.nan_to_num(error)
            change = np.linalg.solve(matrix, gradient)
            track = track.moved(change)
            if change @ gradient < LAST_STEP**2 * len(track.time):
                break
    variance = np.diag(np.linalg.inv(matrix))[_states(track)]
    variance[:, :2] += (CENTRE if fixes is None else fixes.offset) ** 2
    return replace(track, std=np.sqrt(variance))


def _states(track: Trajectory) -> Index:
    """Return the place of each window's state among the unknowns, shape (window, 4)."""
    return np.arange(4 * len(track.time)).reshape(-1, 4)


def _normal_equations(
    track: Trajectory, pairs: Pairs, found: tuple[Real, Real, Real], motion: Real, width: float
) -> tuple[Real, Real]:
    """Return the matrix and the gradient of one step.

    Args:
        track: the trajectory from which the step begins.
        pairs: the pairs of sites.
        found: the lengths, the rates and the trust in them, from `measured`.
        motion: the prior precision of the states.
        width: the width of a body's peak over the lengths, in metres.
    """
    (length, rate, trust), least_length = found, LEAST_LENGTH_ERROR * width
    errors = np.stack([length, rate]) - np.stack(track.predicted(pairs))
    weight = np.stack(
        [_weights(errors[0], trust, least_length), _weights(errors[1], trust, LEAST_RATE_ERROR)]
    )
    weight /= LASTING
    # The derivatives of a length and of a rate by the state, (2, window, pair, 4).
    slope, bend = pairs.slope(track.position), pairs.bend(track.position, track.velocity)
    rows = np.stack([np.concatenate([slope, 0 * slope], -1), np.concatenate([bend, slope], -1)])
    # Echoes that the band does not resolve from the direct path move it by part of a cell. And a
    # pair with no direct path is off by any amount, so this prior has heavy tails too.
    offset_prior = _student(track.offset, np.hypot(least_length, BODY / 2))

    states, size = _states(track), len(motion)
    of_states = motion + STATE_RIDGE * np.eye(size)
    of_states[states[..., None], states[:, None]] += ((weight[..., None] * rows).mT @ rows).sum(0)
    coupling = (weight[0, ..., None] * rows[0]).swapaxes(0, 1).reshape(len(pairs.tx), size)
    of_offsets = np.diag(weight[0].sum(0) + offset_prior)
    along_states = np.einsum("kwp,kwpa->wa", weight * errors, rows).ravel()
    along_states -= motion @ track.state.ravel()
    along_offsets = (weight[0] * errors[0]).sum(0) - offset_prior * track.offset
    matrix = np.block([[of_states, coupling.T], [coupling, of_offsets]])
    return matrix, np.concatenate([along_states, along_offsets])


def _motion_prior(time: Real) -> Real:
    """Return the precision of the states, under a constant velocity with white acceleration."""
    dt, count = time[1] - time[0], len(time)
    noise = SWERVE * np.array([[dt**3 / 4 + OFF_COURSE**2 / SWERVE, dt**2 / 2], [dt**2 / 2, dt]])
    step = np.kron(np.eye(count - 1, count, 1), np.eye(2))
    step -= np.kron(np.eye(count - 1, count), [[1, dt], [0, 1]])
    return np.kron(step.T @ np.kron(np.eye(count - 1), np.linalg.inv(noise)) @ step, np.eye(2))


def _weights(error: Real, trust: Real, least: float) -> Real:
    """Return robust weights, at the scale that the more trusted errors show, or at `least`."""
    counted = np.abs(error[trust >= np.median(trust[trust > 0]) / 2]) if trust.any() else least
    return _student(error, max(MAD_TO_STD * float(np.median(counted)), least), trust)


def _student(error: Real, scale: float, trust: Real | float = 1) -> Real:
    """Return the weights that make least squares fit errors with Student's distribution."""
    return trust * (STUDENT + 1) / (STUDENT * scale**2 + error**2)
