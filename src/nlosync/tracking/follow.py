"""From steady pieces of a recording to tracks."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from ..joint.calibrate import calibrated
from ..joint.capture import Capture
from ..joint.compression import compress
from ..joint.detector import Detector
from ..joint.instrument import SURVEY, Instrument
from ..joint.verdict import OK, Verdict
from ..model.arrays import Complex, Real
from ..model.observation import Observation
from .motion import MotionFilter
from .tracks import Accuracy, Tracker

FEWEST = 4  # snapshots in a window, to tell one Doppler shift from another
LONGEST_STEP = 0.09  # seconds, so that there are more than ten positions a second


@dataclass(eq=False)
class Pursuit:
    """Calibrates on the still room, and then takes what moves, piece by piece."""

    room: Capture
    start: float
    """Seconds: the time of the first snapshot."""
    max_speed: float

    def __post_init__(self) -> None:
        network = self.room.measured.network
        # Where the survey is too rough for the radios' phases to agree, each pair's will do.
        for room in (self.room, replace(self.room, packets=True)):
            capture, fit = room.on_direct_paths()
            fit = calibrated(fit).converged()
            self.calibration = Verdict(fit, Detector.pairwise(network, capture.region))
            if fit.packets or self.calibration.sync_status == OK:
                break
        errors = fit.unknowns.errors
        self.network = capture.instrument.moved(errors, network)
        response = 1 if capture.response is None else capture.response[:, None, None]
        factor = capture.instrument.factor(errors, network.frequency) * response
        self.undo = (np.sign(factor).conj() * capture.measured.seen).astype(np.complex64)
        few = self._compressed(self.undo[None])[1]
        # About one cell of a pair's resolution, or of the place over which a Doppler shift holds.
        size = (capture.region.upper - capture.region.lower).max()
        pixel = min(6 * self.calibration.detector.pixel, size / 20)
        coherent = not fit.packets
        self.filter = MotionFilter(few, capture.region, pixel, self.max_speed, coherent)
        self.step = min(max(self.filter.duration / 2, LONGEST_STEP / 2), LONGEST_STEP)
        wavelength = network.mean_wavelength
        self.tracker = Tracker(self.step, Accuracy(pixel / 4, wavelength / 20, self.max_speed / 20))
        self.time, self.held = np.zeros(0), np.zeros((0, *few.shape), np.complex64)
        self.starved = 0
        """The windows that had too few snapshots."""

    @cached_property
    def survey_std(self) -> float:
        """Metres: what all radios may be off by together, which no measurement reveals."""
        spread = self.calibration.fit.spread.get(SURVEY, 0.0)
        return spread * float(np.sqrt(2 / (self.network.radio.max() + 1)))

    def _compressed(self, moving: Complex):  # type: ignore[no-untyped-def]
        """All snapshots at once, as if each had transmitters of its own."""
        count, network = len(moving), self.network
        stacked = replace(network, tx=np.tile(network.tx, (count, 1)), labels=None)
        csi = moving.swapaxes(0, 1).reshape(stacked.shape)
        # The frequencies that come out follow from which are measured, and must stay the same.
        seen = np.tile(self.undo != 0, (1, count, 1))
        observation = Observation(stacked, csi, seen, np.zeros(stacked.shape[1:], bool))
        few = compress(
            observation, Instrument(stacked, self.room.instrument.spacing), {}, self.room.region
        )
        values = (few.csi * few.root**2).reshape(len(few.csi), count, *network.shape[1:])
        return values.swapaxes(0, 1).astype(np.complex64), replace(
            network, frequency=few.network.frequency
        )

    def moment(self, window: int | Real) -> Real:
        return self.start + self.filter.duration / 2 + self.step * np.asarray(window)

    def add(self, time: Real, moving: Complex) -> None:
        """A piece less the still room, (snapshot, frequency, tx, rx), with zeros for gaps."""
        self.time = np.r_[self.time, time]
        self.held = np.concatenate([self.held, self._compressed(moving * self.undo)[0]])
        half = self.filter.duration / 2
        while (middle := self.moment(self.tracker.windows)) + half <= time[-1]:
            inside = np.abs(self.time - middle) <= half
            enough = np.count_nonzero(inside) >= FEWEST
            self.starved += not enough
            self.tracker.add(
                self.filter(self.held[inside], self.time[inside] - middle) if enough else []
            )
        needed = self.time >= middle - half
        self.time, self.held = self.time[needed], self.held[needed]
