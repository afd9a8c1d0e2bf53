"""From a path on the grid to a trajectory with error bars, by robust least squares.

It fits each pair's peak near the path, under the prior that the acceleration is white noise.
"""

from dataclasses import dataclass, replace

import numpy as np
from scipy.interpolate import CubicHermiteSpline

from ..model.arrays import Index, Points, Real
from .search import MISPLACED, SWERVE, Path
from .spectra import BODY, SWAY, Maps, Pairs

ROUNDS = 3  # of finding the peaks again
STEPS = 6  # of Gauss and Newton, in a round
CENTRE = 0.04  # metres between a body's middle and that of its echo
START = 0.1  # metres by which a stated start may be off
SLACK = 0.003  # metres by which a position may leave its velocity's course in one window
GATE = 2.5  # widths of a body's peak, within which its echo is looked for
LASTING = 2.5  # windows for which an error stays about the same


@dataclass(frozen=True)
class Fixes:
    """Positions that were measured in another way, (window, 2), with NaN where there is none."""

    position: Real
    scatter: float
    offset: float
    """Metres by which each may be off on its own, and by which all may be off together."""


@dataclass(frozen=True)
class Trajectory:
    windows: Index
    time: Real
    position: Points
    velocity: Real
    """In the plane, (window, 2)."""
    offset: Real
    """Metres by which each pair's lengths are off."""
    std: Real
    """Of x, y and the two velocities, (window, 4)."""

    @classmethod
    def of(cls, path: Path, middles: Real, pairs: Pairs) -> "Trajectory":
        unknown = np.zeros(len(pairs.tx)), np.full((len(path.windows), 4), np.inf)
        return cls(path.windows, middles[path.windows], path.position, path.velocity, *unknown)

    @property
    def spline(self) -> CubicHermiteSpline:
        return CubicHermiteSpline(self.time, self.position[:, :2], self.velocity)

    def predicted(self, pairs: Pairs) -> tuple[Real, Real]:
        """Each pair's length and rate, (window, pair)."""
        rate = np.vecdot(pairs.slope(self.position), self.velocity[:, None])
        return pairs.excess(self.position) + self.offset, rate


def _peak(values: Real, axis: Real) -> Real:
    """Where the last axis peaks, by a parabola through the logarithms."""
    top = np.clip(values.argmax(-1, keepdims=True), 1, len(axis) - 2)
    low, mid, high = (np.log(np.take_along_axis(values, top + i, -1) + 1e-30) for i in (-1, 0, 1))
    between = np.clip(0.5 * (low - high) / np.minimum(low - 2 * mid + high, -1e-9), -1, 1)
    return (axis[top] + between * (axis[1] - axis[0]))[..., 0]


def peaks(maps: Maps, pairs: Pairs, track: Trajectory) -> tuple[Real, Real, Real]:
    """The length and rate of each pair's echo near a prediction, and how far to trust them."""
    length, rate = track.predicted(pairs)
    beam = track.windows[:, None], np.arange(len(pairs.tx)), pairs.gain(track.position).argmax(2)
    visible = np.broadcast_to(maps.visible, maps.power.shape)[beam]
    power = maps.power[beam] / (visible + 0.05)
    along = maps.near(length, rate, GATE)[0]
    spectrum = (power * (along + MISPLACED / 2)).sum(2).astype(float)
    # What shows at opposite rates alike, as sway and a changing gain do, tells no direction.
    spectrum *= (spectrum / (spectrum + spectrum[..., ::-1] + 1e-300)) ** 2
    for _ in range(3):  # of mean shift, which averages over a body's speckle
        weight = spectrum * maps.near(length, rate, GATE)[1][:, :, 0] + 1e-300
        rate = weight @ maps.rates / weight.sum(2)
    across = maps.near(length, rate, 1)[1]
    length = _peak((power * across).sum(3) * (along[..., 0] + 0.3), maps.lengths)
    seen = (visible * across).mean(2).sum(2) / np.maximum(across.sum((2, 3)), 1e-30)
    line = (spectrum * maps.near(length, rate, 1.5)[1][:, :, 0]).sum(2)
    return length, rate, (seen * line / (spectrum.sum(2) + 1e-300)) ** 2


def _motion_prior(time: Real) -> Real:
    """The precision of the states (x, y, u, v), one window after another."""
    dt, count = time[1] - time[0], len(time)
    noise = SWERVE * np.array([[dt**3 / 4 + SLACK**2 / SWERVE, dt**2 / 2], [dt**2 / 2, dt]])
    step = np.kron(np.eye(count - 1, count, 1), np.eye(2))
    step -= np.kron(np.eye(count - 1, count), [[1, dt], [0, 1]])
    return np.kron(step.T @ np.kron(np.eye(count - 1), np.linalg.inv(noise)) @ step, np.eye(2))


def _weights(error: Real, trust: Real, least: float) -> Real:
    """Those of Student's t with three degrees of freedom, at the scale that the errors show."""
    counted = np.abs(error[trust >= np.median(trust[trust > 0]) / 2]) if trust.any() else least
    scale = max(1.48 * float(np.median(counted)), least)
    return trust * 4 / (3 * scale**2 + error**2)


def smoothed(
    track: Trajectory, maps: Maps, pairs: Pairs, start: Real | None, fixes: Fixes | None = None
) -> Trajectory:
    count, n = len(track.time), len(pairs.tx)
    motion, size = _motion_prior(track.time), 4 * len(track.time)
    states = np.arange(size).reshape(count, 4)
    # Echoes that the band does not resolve from the direct path move it by part of a cell.
    doubt = np.hypot(maps.widths[0] / 4, BODY / 2)
    for step in range(ROUNDS * STEPS):
        length, rate = track.predicted(pairs)
        if step % STEPS == 0:
            *found, trust = peaks(maps, pairs, track)
        errors = np.stack([found[0] - length, found[1] - rate])
        least = maps.widths[0] / 4, SWAY / 3
        weight = np.stack([_weights(e, trust, s) for e, s in zip(errors, least, strict=True)])
        weight /= LASTING
        slope = pairs.slope(track.position)
        bend = pairs.bend(track.position, track.velocity)
        rows = np.stack([np.concatenate(r, -1) for r in ((slope, 0 * slope), (bend, slope))])

        matrix, pull = np.zeros((size + n, size + n)), np.zeros(size + n)
        matrix[:size, :size] = motion + 1e-2 * np.eye(size)
        matrix[states[..., None], states[:, None]] += np.einsum(
            "kwp,kwpa,kwpb->wab", weight, rows, rows, optimize=True
        )
        matrix[size:, :size] = (weight[0, ..., None] * rows[0]).swapaxes(0, 1).reshape(n, size)
        matrix[:size, size:] = matrix[size:, :size].T
        # A pair with no direct path is off by any amount, so this prior has heavy tails too.
        prior = 4 / (3 * doubt**2 + track.offset**2)
        matrix[size:, size:] = np.diag(weight[0].sum(0) + prior)
        state = np.c_[track.position[:, :2], track.velocity]
        pull[:size] = (
            np.einsum("kwp,kwpa->wa", weight * errors, rows).ravel() - motion @ state.ravel()
        )
        pull[size:] = (weight[0] * errors[0]).sum(0) - prior * track.offset
        if start is not None:
            matrix[:2, :2] += np.eye(2) / START**2
            pull[:2] += (start - state[0, :2]) / START**2
        if fixes is not None:
            error = fixes.position - state[:, :2]
            own = _weights(
                np.nan_to_num(error), 1.0 * np.isfinite(error), fixes.scatter if step else BODY
            )
            matrix[states[:, :2], states[:, :2]] += own
            pull[states[:, :2]] += own * np.nan_to_num(error)
        change = np.linalg.solve(matrix, pull)
        state += change[:size].reshape(count, 4)
        track = replace(
            track,
            position=np.c_[state[:, :2], track.position[:, 2:]],
            velocity=state[:, 2:],
            offset=track.offset + change[size:],
        )
    variance = np.diag(np.linalg.inv(matrix))[:size].reshape(count, 4).copy()
    variance[:, :2] += (CENTRE if fixes is None else fixes.offset) ** 2
    return replace(track, std=np.sqrt(variance))
