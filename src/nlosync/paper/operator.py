"""The first-order model of equations (11) to (18), as products that never form its matrix."""

import numpy as np
from numpy.typing import DTypeLike

from ..model.arrays import Complex, Index, Points, Real
from ..model.geometry import Network
from ..model.propagation import directions, distances, join_legs, legs, path_gain
from ..model.threads import one_thread


class OffGridOperator:
    """The linear map from the pixels' coefficients to a channel.

    A pixel's coefficients are its amplitude x, and then a term s = x · offset for each axis. On one
    subcarrier A x = T diag(x) Rᵀ, and the gradient along an axis multiplies each entry of A by -j k
    (u_tx + u_rx), with u a direction cosine. So every product, those with ``|A|²`` included, is one
    of (node, pixel) matrices.

    Args:
        network: the nodes and frequencies.
        points: where each pixel is expanded, in metres, shape (pixel, axis).
        axes: the number of axes with an offset term. With 0 this is the plain grid model.
        dtype: the real type whose precision is used.

    Attributes:
        power: one over the squared length of each leg, shape (node, pixel).
        moments: `power` times the leg's direction cosine, and times the square of the cosine.
    """

    def __init__(self, network: Network, points: Points, axes: int, dtype: DTypeLike = np.float32):
        self.network, self.axes, self.n_tx = network, axes, network.n_tx
        self.points = points.copy()
        self.real, self.complex = np.dtype(dtype), np.result_type(dtype, np.complex64)
        self.k = network.wavenumber.astype(dtype)[:, None, None]
        self.gain = (path_gain(network) ** 2).astype(dtype)[:, None, None]
        n_nodes, n_points = len(network.nodes), len(points)
        self.leg = np.empty((len(self.k), n_nodes, n_points), self.complex)
        self.cosine = np.empty((axes, n_nodes, n_points), self.complex)
        self.power = np.empty((n_nodes, n_points), dtype)
        self.moments = np.empty((2, axes, n_nodes, n_points), dtype)
        self.move(slice(None), points)

    def move(self, pixels: Index | slice, points: Points) -> None:
        """Expand the pixels with these indices about new points in metres, shape (pixel, axis)."""
        nodes = self.network.nodes
        u = directions(nodes, points, self.axes)
        power = 1 / distances(nodes, points) ** 2
        self.points[pixels] = points
        self.leg[..., pixels] = legs(self.network, points, self.real)
        self.cosine[..., pixels] = u
        self.power[..., pixels] = power
        self.moments[0][..., pixels] = power * u
        self.moments[1][..., pixels] = power * u * u

    @one_thread
    def forward(self, coefficients: Complex, pixels: Index | slice = slice(None)) -> Complex:
        """Predict the channel.

        Args:
            coefficients: each pixel's amplitude and offset terms, shape (1 + axes, pixel).
            pixels: the indices of the pixels to sum. Name them if the others are zero.

        Returns:
            The channel, shape (frequency, tx, rx).
        """
        x = coefficients[:, pixels].astype(self.complex)
        leg, cosine, n = self.leg[..., pixels], self.cosine[..., pixels], self.n_tx
        if not self.axes:
            return join_legs(leg, x[0], n)
        along = cosine[0] * x[1]
        for axis in range(1, self.axes):
            along += cosine[axis] * x[1 + axis]
        # Each side takes half of x; -j k is drawn out to the small result.
        bent = along + (0.5j / self.k) * x[0]
        bent *= leg
        return -1j * self.k * (bent[:, :n] @ leg[:, n:].mT + leg[:, :n] @ bent[:, n:].mT)

    @one_thread
    def adjoint(self, channel: Complex) -> Complex:
        """Apply the conjugate transpose of `forward` to a channel, shape (frequency, tx, rx).

        Returns a value for each coefficient, shape (1 + axes, pixel).
        """
        # Conjugating the small channel and result spares conjugating the legs.
        y = channel.conj().astype(self.complex)
        leg, n = self.leg, self.n_tx
        if not self.axes:
            return ((y @ leg[:, n:]) * leg[:, :n]).sum((0, 1)).conj()[None]
        y *= self.k
        back = np.empty_like(leg)
        np.matmul(y, leg[:, n:], out=back[:, :n])
        np.matmul(y.mT, leg[:, :n], out=back[:, n:])
        back *= leg
        ones = np.ones(leg.shape[1], self.complex)
        value = (ones[:n] @ back[:, :n] / self.k[:, 0]).sum(0)
        slope = ones @ (self.cosine * sum(back[1:], back[0]))
        return np.concatenate([value[None], -1j * slope]).conj()

    def forward_variance(self, variance: Real, pixels: Index | slice = slice(None)) -> Real:
        """Apply the matrix with every entry replaced by its squared size.

        Args:
            variance: the variance of each coefficient, shape (1 + axes, pixel).
            pixels: the indices of the pixels to sum.

        Returns:
            The variance of the predicted channel, shape (frequency, tx, rx).
        """
        v, n = variance[:, pixels].astype(self.real), self.n_tx
        power, (first, second) = self.power[:, pixels], self.moments[..., pixels]
        out = self.gain * ((power[:n] * v[0]) @ power[n:].T)
        if self.axes:
            # (u_tx + u_rx)² has two squares and a product. k² times (λ/4π)² leaves a quarter.
            square = np.einsum("anp,ap->np", second, v[1:])
            product = ((first[:, :n] * v[1:, None]) @ first[:, n:].mT).sum(0)
            out += (square[:n] @ power[n:].T + power[:n] @ square[n:].T + 2 * product) / 4
        return out

    def adjoint_variance(self, precision: Real, pixels: Index | slice = slice(None)) -> Real:
        """Apply the transpose of `forward_variance`.

        Args:
            precision: the inverse variance of each measurement, shape (frequency, tx, rx).
            pixels: the indices of the pixels whose precision is wanted.

        Returns:
            The precision that the measurements give each coefficient, shape (1 + axes, pixel).
        """
        w, n = precision.astype(self.real), self.n_tx
        power, (first, second) = self.power[:, pixels], self.moments[..., pixels]
        value = np.einsum("ip,ip->p", (self.gain * w).sum(0) @ power[n:], power[:n])
        if not self.axes:
            return value[None]
        w = w.sum(0)
        far_side = np.concatenate([w @ power[n:], w.T @ power[:n]])
        squares = np.einsum("anp,np->ap", second, far_side)
        product = np.einsum("anp,anp->ap", first[:, :n], w @ first[:, n:])
        return np.concatenate([value[None], (squares + 2 * product) / 4])
