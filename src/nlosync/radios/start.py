"""First clocks from a known channel: of each radio, or of each packet where no radio's fit."""

from dataclasses import replace

import numpy as np

from ..model.arrays import Real
from ..model.band import Band
from ..model.clocks import link_phase
from ..model.observation import Observation, per_link
from ..model.propagation import phasor
from ..paper.phases import align, direct_phases
from .coarse import fitted_delays, link_delays
from .instrument import PACKET, PACKET_TIMING, Errors, Instrument
from .normal import summing

MATCHED = 0.75  # of what the packets' clocks explain, which the radios' keep if they are right
STRAY = 1 / 8  # of the links' weight, which may be on delays that fit no clock


def instrument_of(observation: Observation) -> Instrument:
    band = Band.of(observation.network.frequency)
    return Instrument(observation.network, band.spacing if band else None)


def first_clocks(
    observation: Observation, instrument: Instrument, packets: bool | None = None
) -> Errors:
    """The clocks that turn the direct paths into the data. None for `packets` lets those decide."""
    frequency = observation.network.frequency
    if (band := Band.of(frequency)) is None:
        return instrument.clocks(direct_phases(observation))
    if packets:
        return _packet_clocks(observation, instrument, band)
    clocks, _, stray = fitted_delays(observation, band, observation.direct)
    errors = instrument.clocks(clocks.at(frequency))
    if packets is None and observation.template is not None:
        # The right clocks match a background as well as a packet's own do, but for chance.
        other = _packet_clocks(observation, instrument, band)
        ours, theirs = (_agreement(observation, instrument, e) ** 2 for e in (errors, other))
        if ours < MATCHED * theirs - 2 * np.log(len(frequency)) / len(frequency):
            return other
    elif packets is None and stray > STRAY:
        # The opposite sign convention scatters the delays too.
        mirrored = replace(observation, csi=observation.csi.conj())
        if fitted_delays(mirrored, band, observation.direct)[2] > STRAY:
            return _packet_clocks(observation, instrument, band)
    return errors


def _packet_clocks(observation: Observation, instrument: Instrument, band: Band) -> Errors:
    product = observation.csi * observation.direct.conj()
    network, pair = observation.network, observation.network.pair
    delay, _ = link_delays(product, band, pair)
    slope = np.zeros(pair.max() + 1)
    heard = product.any(0)
    slope[pair[heard]] = np.pi * np.ptp(network.frequency) * delay[heard]
    line = instrument.basis(network.frequency, 2)[:, 1]
    focus = (product * phasor(np.multiply.outer(line, slope[pair]))).sum(0)
    antenna: Real = np.zeros(len(network.nodes))
    for _ in range(5 if instrument.arrays else 1):
        phase = -np.angle(
            summing(pair) @ (focus * phasor(link_phase(antenna, network.n_tx))).ravel()
        )
        if instrument.arrays:
            antenna = align(focus * phasor(phase[pair]), antenna)
    cables = {e: v for e, v in instrument.clocks(antenna[None]).items() if e.owner == "antenna"}
    focus /= instrument.factor(cables, network.frequency[:1])[0]
    phase = -np.angle(summing(pair) @ focus.ravel())
    return {PACKET: phase[None, :, None], PACKET_TIMING: slope[None, :, None]} | cables


def direct_agreement(observation: Observation, packets: bool) -> float:
    """The mean correlation of a link with its direct path, once the clocks are fitted to those."""
    instrument = instrument_of(observation)
    return _agreement(observation, instrument, first_clocks(observation, instrument, packets))


def _agreement(observation: Observation, instrument: Instrument, clocks: Errors) -> float:
    path = observation.direct * instrument.factor(clocks, observation.network.frequency)
    norm = np.linalg.norm(path, axis=0) * np.linalg.norm(observation.csi, axis=0)
    return float(np.mean(per_link(path, observation.csi).real[norm > 0] / norm[norm > 0]))
