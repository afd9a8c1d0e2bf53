"""First clocks from a known channel: one for each radio, or for each packet if those do not fit."""

from dataclasses import replace

import numpy as np

from ..model.arrays import Complex, Real
from ..model.band import Band
from ..model.clocks import link_phase
from ..model.observation import Observation, per_link
from ..model.propagation import phasor
from ..paper.phases import align, direct_phases
from .coarse import fitted_delays, link_delays
from .instrument import PACKET, PACKET_TIMING, Errors, Instrument
from .normal import summing

MATCHED = 0.75  # the share of the packet clocks' fit that the radios' clocks keep if they are right
STRAY = 1 / 8  # the share of the links' weight that may be on delays that fit no clock
CABLE_SWEEPS = 5  # turns between the packets' phases and those of the antennas


def by_packet(clocks: str | None) -> bool | None:
    """Return whether the user's `clocks` belong to packets, or None if the data are to decide."""
    if clocks not in (None, "radio", "packet"):
        raise ValueError(f"clocks must be 'radio' or 'packet', not {clocks!r}")
    return None if clocks is None else clocks == "packet"


def instrument_of(observation: Observation) -> Instrument:
    """Return the radios that made an observation."""
    band = Band.of(observation.network.frequency)
    return Instrument(observation.network, band.spacing if band else None)


def first_clocks(
    observation: Observation, instrument: Instrument, packets: bool | None = None
) -> Errors:
    """Return the clocks that turn the direct paths into the data.

    `packets` says whether each pair of radios has clocks of its own. None lets the data decide.
    """
    frequency = observation.network.frequency
    band = Band.of(frequency)
    if band is None:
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
    """Return a phase and a delay for each pair of radios, and a phase for each antenna's cable."""
    product = observation.csi * observation.direct.conj()
    network, pair = observation.network, observation.network.pair
    delay, _ = link_delays(product, band, pair)
    slope = np.zeros(pair.max() + 1)
    heard = product.any(0)
    slope[pair[heard]] = np.pi * np.ptp(network.frequency) * delay[heard]
    line = instrument.basis(network.frequency, 2)[:, 1]
    focus = (product * phasor(np.multiply.outer(line, slope[pair]))).sum(0)
    antenna: Real = np.zeros(len(network.nodes))

    def packet_phase(links: Complex) -> Real:
        return -np.angle(summing(pair) @ links.ravel())

    for _ in range(CABLE_SWEEPS if instrument.arrays else 0):
        phase = packet_phase(focus * phasor(link_phase(antenna, network.n_tx)))
        antenna = align(focus * phasor(phase[pair]), antenna)
    cables = {e: v for e, v in instrument.clocks(antenna[None]).items() if e.owner == "antenna"}
    focus /= instrument.factor(cables, network.frequency[:1])[0]
    phase = packet_phase(focus)
    return {PACKET: phase[None, :, None], PACKET_TIMING: slope[None, :, None]} | cables


def direct_agreement(observation: Observation, packets: bool) -> float:
    """Fit the clocks to the direct paths, and return how well the links then match those."""
    instrument = instrument_of(observation)
    return _agreement(observation, instrument, first_clocks(observation, instrument, packets))


def _agreement(observation: Observation, instrument: Instrument, clocks: Errors) -> float:
    """Return the mean correlation of a link with its direct path under these clocks."""
    path = observation.direct * instrument.factor(clocks, observation.network.frequency)
    norm = np.linalg.norm(path, axis=0) * np.linalg.norm(observation.csi, axis=0)
    return float(np.mean(per_link(path, observation.csi).real[norm > 0] / norm[norm > 0]))
