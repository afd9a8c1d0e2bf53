"""What synchronization is worth: the transmitters' joint beams under their remaining errors."""

import numpy as np

from ..model.arrays import Complex, Real
from ..model.propagation import phasor


def transmitter_errors(link_error: Real) -> Real:
    """Take the receivers' part out of the links' phase errors, since no beam depends on it.

    Args:
        link_error: the links' phase errors in radians, shape (tx, rx, frequency), as
            `metrics.link_errors` gives them.

    Returns:
        Each transmitter's error against the first one in radians, shape (tx, frequency).
    """
    return np.angle(phasor(link_error - link_error[:1]).sum(1))


def beamforming_gain(error: Real) -> float:
    """Return the power that the transmitters focus on a user, as a share of the most they can.

    For N transmitters with independent Gaussian errors of the variance σ², its mean is
    1/N + (1 − 1/N) exp(−σ²).

    Args:
        error: each transmitter's phase error in radians, shape (tx, frequency).

    Returns:
        The mean over the subcarriers of `|mean of exp(j error)|²`, between 0 and 1.

    Example:
        >>> import numpy as np
        >>> from nlosync.evaluate.beamforming import beamforming_gain
        >>> round(beamforming_gain(np.array([[0], [np.pi / 2]])), 6)
        0.5
    """
    return float(np.mean(np.abs(phasor(error).mean(0)) ** 2))


def zero_forcing_powers(channel: Complex, error: Real) -> Real:
    """Return the power that each user receives of each user's beam.

    The beams are formed for the ideal channel, in which each reaches only its own user. They share
    a total power of 1 equally. The phase errors then turn what each transmitter sends.

    Args:
        channel: the ideal channel, shape (frequency, user, tx), with no more users than
            transmitters.
        error: each transmitter's phase error in radians, shape (tx, frequency).

    Returns:
        The powers, shape (frequency, user, beam).
    """
    beams = np.linalg.pinv(channel)
    beams /= np.linalg.norm(beams, axis=1, keepdims=True) * np.sqrt(channel.shape[1])
    return np.abs((channel * phasor(error.T)[:, None]) @ beams) ** 2


def sum_rate(channel: Complex, error: Real, noise: float) -> float:
    """Return the sum of the users' rates under zero-forcing, with interference taken as noise.

    Args:
        channel: the ideal channel, shape (frequency, user, tx), with no more users than
            transmitters.
        error: each transmitter's phase error in radians, shape (tx, frequency).
        noise: the power of a user's noise, over that which all transmitters send together.

    Returns:
        The mean over the subcarriers, in bit/s/Hz.
    """
    powers = zero_forcing_powers(channel, error)
    signal = np.einsum("fuu->fu", powers)
    return float(np.log2(1 + signal / (powers.sum(2) - signal + noise)).sum(1).mean())
