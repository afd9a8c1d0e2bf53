"""From one start to a scene: each answer, the image and the radios, sharpens the other."""

from dataclasses import replace

import numpy as np

from ..model.band import Band
from ..model.clocks import link_phase, link_rotation, wrap
from ..model.observation import energy
from .anchoring import TOLERATED, heard, unexplained
from .calibrate import adjusted, realigned
from .capture import Capture
from .coarse import synchronize
from .detector import Detector
from .fit import Fit
from .grow import better, boldly, evenly, grow, resolve, revisited
from .instrument import TIMING
from .verdict import Verdict

HIDDEN = 15  # a residual worth fewer scatterers at the threshold may consist of scatterers
ROUNDS = 8  # of imaging, and revising the capture in its light

Attempt = tuple[Capture, Verdict]


def sharpened(capture: Capture, start: Verdict) -> Attempt:
    """The scene that grows from a start, with the choices made on the way looked at again."""
    detector = start.detector
    capture, fit = _in_rounds(capture, start.fit, detector)
    revised, coherent = fit, not fit.unknowns.pairwise
    # What is left may hide its own echoes, if it takes few of them to make it up. Where only the
    # echoes hold the radios, their errors may also have taken up the difference of a close pair.
    dense = fit.misfit < HIDDEN * detector.threshold(fit)
    if unexplained(fit) and (dense or not (fit.anchor or fit.observation.los.any())):
        revised = better(fit, boldly(fit, detector), detector)
    # A few loud links may have misled the start, unless a calibration holds the clocks.
    if coherent and dense and not fit.anchor and unexplained(revised) > TOLERATED:
        revised = better(revised, evenly(capture.refit(start.fit), detector), detector)
    # Sidelobes rival true peaks only in phase, and only among few links.
    if coherent and fit.few_links:
        revised = revisited(revised, detector)
    if revised is not fit:
        capture, fit = _in_rounds(capture, revised, detector)
    if coherent:
        fit = resolve(fit, detector)
    fit = fit.converged()
    if not fit.count:
        fit = realigned(fit, 0)  # the clocks are all there is to report, and faint radios lag
    if not fit.count and not fit.white:
        # Nothing is certain, and the highest peak is still the best guess.
        guess = fit.adding(detector.find(fit, 0, 1)).polished(1).unknowns
        # It must not bend the clocks, which may be right without it.
        fit = fit.at(
            replace(fit.unknowns, position=guess.position, reflectivity=guess.reflectivity)
        )
    return capture, replace(start, fit=fit).trimmed()


def _in_rounds(capture: Capture, fit: Fit, detector: Detector) -> tuple[Capture, Fit]:
    """Image, use the image to revise the clocks and the capture, and image again."""
    for _ in range(ROUNDS):
        fit = grow(fit, detector)
        found = _with_lost_nodes(capture, fit)
        revised = capture.revised(fit)
        if revised is capture and found is fit:
            break
        capture, fit = revised, adjusted(revised.refit(found))
    return capture, fit


def _with_lost_nodes(capture: Capture, fit: Fit) -> Fit:
    """With the clocks found again from the echoes, if that brings in nodes that were taps off."""
    observation, instrument = capture.observation, capture.instrument
    frequency = observation.network.frequency
    band = Band.of(frequency)
    if not (band and fit.count and TIMING in fit.spread) or (fit.white and heard(fit).all()):
        return fit
    # The other errors were fitted to nodes that were lost, and start again.
    clocks = {e: v for e, v in fit.unknowns.errors.items() if e.effect == "phase" and e.degree < 2}
    model = capture.predicted(fit.at(replace(fit.unknowns, errors=clocks)))
    found, _ = synchronize(observation, band, model)
    late = wrap(link_phase(found.timing, fit.linear.n_tx), 1 / band.spacing)
    if np.abs(late).max() < band.tap / 2:
        return fit
    change = found.at(frequency)
    turned = model * link_rotation(change, fit.linear.n_tx)
    gained = energy(observation.csi - model) - energy(observation.csi - turned)
    if gained < len(change.T) * np.log(band.size) * fit.error_variance:
        return fit
    phase = instrument.node_phase(clocks, frequency)
    clocks = instrument.centred(instrument.clocks(phase + change))
    return Fit(fit.problem, replace(fit.unknowns, errors=clocks), dict.fromkeys(clocks, np.inf))
