"""What the benchmark measures against: a peer, the dense operator, and the bare products."""

import numpy as np
import xarray as xr

from nlosync.datasets import observation_of
from nlosync.imaging.per_edge import dense_model
from nlosync.model.geometry import Region
from nlosync.model.propagation import distances, legs


def pylops_omp(measurement, roi, count, factored, pixel=0.05):
    """PyLops OMP with normalised columns and the true count. Building the dictionary is timed too.

    It is built from the channel formula, or if `factored` by our own trick, as products of legs.
    """
    import pylops

    observation, points = observation_of(measurement), Region.from_roi(roi).grid(pixel)
    network = observation.network
    if factored:
        tx, rx = np.split(legs(network, points), [network.n_tx], axis=1)
        norm = np.sqrt(((abs(tx) ** 2).sum(1) * (abs(rx) ** 2).sum(1)).sum(0))
        dictionary = ((tx / norm)[:, :, None] * rx[:, None]).reshape(-1, len(points))
    else:
        there, back = distances(network.tx, points)[:, None], distances(network.rx, points)
        k = network.wavenumber[:, None, None, None]
        dictionary = (np.exp(-1j * k * (there + back)) / (k * there * back)).reshape(
            -1, len(points)
        )
        dictionary /= np.linalg.norm(dictionary, axis=0)
    operator = pylops.MatrixMult(dictionary, dtype=complex)
    x = pylops.optimization.sparsity.omp(
        operator, observation.csi.ravel(), niter_outer=count, sigma=0
    )[0]
    return xr.Dataset({"position": (("scatterer", "axis"), points[x != 0])})


class DenseOperator:
    """`OffGridOperator` with its (links × pixels) matrices formed, as GAMP usually has them."""

    def __init__(self, network, points):
        self.points, self.axes, self.shape = points, points.shape[1], network.shape
        self.matrix = dense_model(network, points).reshape(np.prod(self.shape), -1)
        self.power = np.abs(self.matrix) ** 2

    def forward(self, coefficients, pixels=None):
        return (self.matrix @ coefficients.ravel()).reshape(self.shape)

    def adjoint(self, channel):
        return (channel.ravel().conj() @ self.matrix).conj().reshape(1 + self.axes, -1)

    def forward_variance(self, variance, pixels=None):
        return (self.power @ variance.ravel()).reshape(self.shape)

    def adjoint_variance(self, precision, pixels=slice(None)):
        return (precision.ravel() @ self.power).reshape(1 + self.axes, -1)[:, pixels]


def bare_products(operator):
    """The matrix products of one iteration on all pixels, in its precision, and nothing else."""
    n = operator.n_tx
    tx, rx = operator.leg[:, :n], operator.leg[:, n:]
    moments = operator.moments.reshape(len(operator.moments), -1)

    def run():
        for _ in range(2):
            channel = tx @ rx.mT
        channel @ rx, channel.mT @ tx
        for values in (operator.power, moments):
            (values[:n] @ values[n:].T) @ values[n:]

    return run
