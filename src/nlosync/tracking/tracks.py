"""From detections to tracks: a Kalman filter for each, and the best assignment between them."""

from dataclasses import dataclass, field

import numpy as np
from scipy.optimize import linear_sum_assignment
from scipy.special import chdtri

from ..model.arrays import Real
from .motion import Detection

SWERVE = 0.25  # m²/s³: a walker's velocity changes by about 0.5 m/s in a second
GATE = 1e-4  # the chance that a detection of a target is not given to its track
FEWEST = 4  # detections that make a track; neighbouring windows share half of their snapshots
PATIENCE = 0.6  # seconds without a detection, after which a track has ended


@dataclass(frozen=True)
class Accuracy:
    """Standard deviations of a detection, on each axis."""

    rough: float
    fine: float
    """Metres, like `rough`, for a detection on which all links agree in phase."""
    velocity: float

    def of(self, detection: Detection) -> Real:
        return np.diag([self.fine if detection.coherent else self.rough, self.velocity]) ** 2


@dataclass
class Track:
    """A state is (position and velocity, axis). The axes share one covariance."""

    first: int
    states: list[Real]
    covariances: list[Real]
    detections: list[Detection | None] = field(default_factory=list)

    @property
    def hits(self) -> list[int]:
        return [i for i, detection in enumerate(self.detections) if detection is not None]


@dataclass
class Tracker:
    step: float
    """Seconds from one window to the next."""
    accuracy: Accuracy
    live: list[Track] = field(default_factory=list)
    ended: list[Track] = field(default_factory=list)
    windows: int = 0

    def _predicted(self, state: Real, covariance: Real) -> tuple[Real, Real]:
        dt, forward = self.step, np.array([[1, self.step], [0, 1]])
        noise = SWERVE * np.array([[dt**3 / 3, dt**2 / 2], [dt**2 / 2, dt]])
        return forward @ state, forward @ covariance @ forward.T + noise

    def add(self, detections: list[Detection]) -> None:
        """The next window's detections."""
        measured = [np.array([d.position, d.velocity]) for d in detections]
        predicted = [self._predicted(t.states[-1], t.covariances[-1]) for t in self.live]
        gate, cost = chdtri(4, GATE), np.zeros((len(self.live), len(detections)))
        for i, j in np.ndindex(cost.shape):
            surprise, (state, covariance) = measured[j] - predicted[i][0], predicted[i]
            # A peak in phase may be another point of the same body, so the gate is the rough one.
            spread = covariance + np.diag([self.accuracy.rough, self.accuracy.velocity]) ** 2
            cost[i, j] = min(np.vdot(surprise, np.linalg.solve(spread, surprise)), gate)
        # A proven track goes before a new one that would take its detections.
        proven = np.array([len(track.hits) >= FEWEST for track in self.live])[:, None]
        pairs = zip(*linear_sum_assignment((cost - gate) * (1 + 9 * proven)), strict=True)
        assigned = {i: j for i, j in pairs if cost[i, j] < gate}
        for i, (track, (state, covariance)) in enumerate(zip(self.live, predicted, strict=True)):
            track.detections.append(detections[assigned[i]] if i in assigned else None)
            if i in assigned:
                gain = covariance @ np.linalg.inv(
                    covariance + self.accuracy.of(detections[assigned[i]])
                )
                state = state + gain @ (measured[assigned[i]] - state)
                covariance = covariance - gain @ covariance
            track.states.append(state)
            track.covariances.append(covariance)
        for j, detection in enumerate(detections):
            if j not in assigned.values() and (cost[:, j] >= gate).all():
                self.live.append(
                    Track(self.windows, [measured[j]], [self.accuracy.of(detection)], [detection])
                )
        self.windows += 1
        for track in [*self.live]:
            missed = len(track.detections) - 1 - track.hits[-1]
            if missed * self.step > PATIENCE or (missed > 1 and len(track.hits) < FEWEST):
                self._end(track)

    def _end(self, track: Track) -> None:
        self.live = [other for other in self.live if other is not track]
        if len(track.hits) < FEWEST:
            return
        last = track.hits[-1] + 1
        states, covariances = track.states[:last], track.covariances[:last]
        # Rauch, Tung and Striebel's smoother lets each state learn from those after it.
        for k in range(last - 2, -1, -1):
            state, covariance = self._predicted(states[k], covariances[k])
            gain = covariances[k] @ [[1, 0], [self.step, 1]] @ np.linalg.inv(covariance)
            states[k] = states[k] + gain @ (states[k + 1] - state)
            covariances[k] = covariances[k] + gain @ (covariances[k + 1] - covariance) @ gain.T
        self.ended.append(Track(track.first, states, covariances, track.detections[:last]))

    def finished(self) -> list[Track]:
        """All tracks, smoothed, in the order in which they began."""
        for track in [*self.live]:
            self._end(track)
        return sorted(self.ended, key=lambda track: track.first)
