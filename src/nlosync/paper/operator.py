"""The first-order model of equations (11) to (18), as products that never form its matrix."""

import numpy as np
from numpy.typing import DTypeLike

from ..model.arrays import Complex, Index, Points, Real
from ..model.geometry import Network
from ..model.propagation import directions, distances, join_legs, legs, path_gain


class OffGridOperator:
    """Maps coefficients (1 + axes, pixel), x then each s, to a channel (frequency, tx, rx).

    On one subcarrier A x = T diag(x) Rᵀ, and the gradient along an axis multiplies each entry
    of A by -j k (u_tx + u_rx), with u a direction cosine. So every product, those with ``|A|²``
    included, is one of (node, pixel) matrices. With `axes` = 0 this is the plain grid model.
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
        self.moments = np.empty((n_nodes, axes, 3, n_points), dtype)
        self.move(slice(None), points)

    def move(self, pixels: Index | slice, points: Points) -> None:
        """Expand these pixels about new points."""
        nodes, n_tx = self.network.nodes, self.n_tx
        u = directions(nodes, points, self.axes)
        power = 1 / distances(nodes, points) ** 2
        self.points[pixels] = points
        self.leg[..., pixels] = legs(self.network, points, self.real)
        self.cosine[..., pixels] = u
        self.power[..., pixels] = power
        # (u + v)² = u²·1 + 2u·v + 1·v², and k² cancels against (λ/4π)² to leave a quarter.
        terms = np.stack([power * u**2, power * u * np.sqrt(2), power + 0 * u]) / 2
        terms[:, :, n_tx:] = terms[::-1, :, n_tx:]
        self.moments[..., pixels] = terms.transpose(2, 1, 0, 3)

    def forward(self, coefficients: Complex, pixels: Index | slice = slice(None)) -> Complex:
        """Only `pixels` are summed: name them if the others are zero."""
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

    def adjoint(self, channel: Complex) -> Complex:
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
        """``|Ã|²`` applied to the variances of the coefficients."""
        v, n = variance[:, pixels].astype(self.real), self.n_tx
        power, moments = self.power[:, pixels], self.moments[..., pixels]
        out = self.gain * ((power[:n] * v[0]) @ power[n:].T)
        if self.axes:
            left = (moments[:n] * v[1:, None]).reshape(n, -1)
            out += left @ moments[n:].reshape(len(power) - n, -1).T
        return out

    def adjoint_variance(self, precision: Real, pixels: Index | slice = slice(None)) -> Real:
        """The transpose of `forward_variance`, for `pixels`."""
        w, n = precision.astype(self.real), self.n_tx
        power = self.power[:, pixels]
        value = np.einsum("ip,ip->p", (self.gain * w).sum(0) @ power[n:], power[:n])
        if not self.axes:
            return value[None]
        flat = self.moments[..., pixels].reshape(len(power), -1)
        slope = np.einsum("ip,ip->p", w.sum(0) @ flat[n:], flat[:n])
        return np.concatenate([value[None], slope.reshape(self.axes, 3, len(value)).sum(1)])
