"""What the still room says of the radios' phases and places."""

from dataclasses import dataclass

import numpy as np

from ...joint.fit.calibrate import calibrated
from ...joint.fit.capture import Capture
from ...joint.fit.levenberg_marquardt import converged
from ...joint.search.attempt import Attempt
from ...joint.search.detector import Detector, pair_pixel
from ...joint.verdict.statuses import NO_CLOCKS, OK
from ...joint.verdict.verdict import Verdict
from ...model.arrays import Complex, Index, Mask, Points
from ...model.geometry import Network, Region
from ...model.observation import Observation, Snapshot
from ...model.propagation import distances, rough_phasor
from ...radios.instrument import SURVEY
from ...radios.selection import Selection
from ..recordings.drift import Follower


@dataclass(frozen=True)
class Calibration:
    """The radios as their direct paths show them. Only a moving echo can tell whether it is right.

    Attributes:
        network: the radios at their corrected places.
        status: whether the direct paths agree on the clocks, as in a result's `sync_status`.
        undo: what takes each link's own phase out, shape (tx, rx).
        survey_std: the metres by which all radios may be off together, which no measurement shows.
    """

    network: Network
    status: str = NO_CLOCKS
    undo: Complex | float = 1.0
    survey_std: float = 0.0

    @classmethod
    def of(cls, follower: Follower, los: Mask | None, region: Region) -> "Calibration":
        """Calibrate on the room that a follower has averaged so far.

        `los` marks the links with a direct path. With None, every link is taken to have one.
        """
        network = follower.network
        if not follower.count[:, ~follower.own].any():
            return cls(network)
        room = _still_room(follower, los)
        if not room.los.any():
            return cls(network)
        detector = Detector(region, pair_pixel(network, region))
        # Where the survey is too rough for the radios' phases to agree, each pair's will do.
        for packets in (follower.packets or None, True):
            capture, fit = Capture(room, region, packets=packets).on_direct_paths()
            fit = converged(calibrated(fit))
            status = Verdict(Attempt(capture, fit, detector)).sync_status
            if fit.packets or status == OK:
                break
        if status != OK:
            return cls(network, status)
        errors, instrument = fit.unknowns.errors, capture.instrument
        undo = np.sign(instrument.factor(errors, np.array([follower.middle]))[0]).conj()
        shared = fit.priors.spread.get(SURVEY, 0.0) * np.sqrt(2 / (network.radio.max() + 1))
        return cls(instrument.moved(errors, network), status, undo, float(shared))

    def steering(self, links: Index, wavelength: float, points: Points) -> Complex:
        """Return the factor that undoes the phase of each point's echo, shape (point, link)."""
        network = self.network
        tx, rx = np.divmod(links, len(network.rx))
        leg = rough_phasor(2 * np.pi / wavelength * distances(points, network.nodes))
        undo = np.broadcast_to(self.undo, network.pair.shape)[tx, rx].astype(np.complex64)
        return leg[:, tx] * leg[:, network.n_tx + rx] * undo


def _still_room(follower: Follower, los: Mask | None) -> Observation:
    """Return the follower's mean on all of its nodes, without the entries that hold no channel."""
    mean = np.ascontiguousarray(follower.mean())
    usable = Selection.of(Snapshot(follower.network, mean, los))
    csi = np.nan_to_num(mean.transpose(2, 0, 1)) / usable.scale
    heard = np.any(usable.seen, axis=0)
    room = Observation(follower.network, csi, usable.seen, heard if los is None else los & heard)
    return room.only(usable.seen)
