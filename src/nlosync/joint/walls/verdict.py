"""The test of a wall, and what is known of it besides its plane."""

from dataclasses import replace

import numpy as np

from ...model.arrays import TINY, Complex, Mask, Points, Real
from ...model.observation import per_link
from ..fit.cross_validation import CrossValidation, jackknife
from ..fit.fit import Fit
from ..fit.in_phase import WALD_RIDGE
from ..search.objective import WALL, variance
from .planes import SAME_SIDE, Walls

DECISIVE = 3  # prices from which interference cannot lift a neighbouring peak over a wall's own
LEVEL = 0.5**0.5  # the part of a normal along z from which a plane is a floor or a ceiling


def significance(fit: Fit) -> Real:
    """Return the energy that is lost with each wall, or 0 if no link sees it from the front."""
    walls, linear = fit.unknowns.walls, fit.linear
    gram = linear.gram[linear.complex_columns, linear.complex_columns]
    inverse = np.linalg.inv(gram + np.diag(WALD_RIDGE * np.diag(gram) + TINY))
    assert linear.mirrored
    is_seen = (walls.depth(linear.network.nodes) > 0).all(0) & linear.mirrored.is_single.any(0)
    return is_seen * np.abs(walls.reflection) ** 2 / np.diag(inverse).real[-len(walls) :]


def _paths(fit: Fit, single: bool = False) -> Complex:
    """Return the paths between the radios that meet each wall, shape (frequency, tx, rx, wall).

    With `single`, they meet nothing else.
    """
    linear = fit.linear
    assert linear.mirrored
    meets = linear.mirrored.is_single if single else linear.mirrored.paths.bounces > 0
    return linear.mirrored.part(meets) * (fit.unknowns.direct_scale * linear.factor)[..., None]


def confirmed_walls(validation: CrossValidation) -> Mask:
    """Return which walls pay their price on the links that were held out of the fit."""
    fit = validation.fit
    if not fit.unknowns.walls:
        return np.zeros(0, bool)
    paths = _paths(fit)
    for held_out, other in validation.refits:
        paths[:, held_out] = _paths(other.at(other.unknowns))[:, held_out]
    expected = per_link(paths, paths).real.sum((0, 1))
    found = expected + per_link(paths, validation.residual[..., None]).real.sum((0, 1))
    return (found > np.sqrt(WALL * variance(fit) * expected)) & (significance(fit) > 0)


def offset_std(validation: CrossValidation) -> Real:
    """Return the offsets' standard deviations in metres: the bound, or else the refits' scatter."""
    fit, network = validation.fit, validation.fit.linear.network
    walls = fit.unknowns.walls
    # A wall tilts about the middle of the nodes, which moves it at the origin.
    lever = np.insert(walls.tilts(network) @ network.nodes.mean(0), 0, 1, axis=1)
    bound = (np.vecmat(lever, fit.bound.walls) ** 2).sum(1) * fit.error_variance / 2
    if fit.white:
        return np.sqrt(bound)
    scatter = jackknife([other.unknowns.walls.offset for _, other in validation.refits])
    may_hop = significance(fit) < DECISIVE * WALL * variance(fit)
    return np.maximum(np.sqrt(np.maximum(bound, scatter)), may_hop * network.mean_wavelength)


def extent(fit: Fit) -> Points:
    """Return opposite corners of the part of each wall that reflects, shape (wall, 2, axis).

    Along each of the wall's directions, that is the run of reflection points whose paths explain
    most of the data. A path that is not there makes the fit worse.
    """
    walls, mirrored, paths = fit.unknowns.walls, fit.linear.mirrored, _paths(fit, single=True)
    assert mirrored
    gained = per_link(paths, paths + 2 * fit.linear.residual[..., None]).real
    corners = []
    for index, is_own in enumerate(mirrored.is_single.T):
        points = mirrored.paths.first[is_own]
        gain = gained[..., index].ravel()[mirrored.paths.link[is_own]]
        normal, along = walls.normal[index], _directions(walls.normal[index])
        ends = np.transpose([_best_run(points @ direction, gain) for direction in along])
        corners.append(walls.offset[index] * normal + ends @ along)
    return np.array(corners)


def _directions(normal: Real) -> Points:
    """Return a level unit vector along a plane, and with three axes a second one across that."""
    if len(normal) == 2:
        return np.array([[-normal[1], normal[0]]])
    first = np.cross(np.eye(3)[1 if abs(normal[2]) > LEVEL else 2], normal)
    first /= np.linalg.norm(first)
    return np.array([first, np.cross(normal, first)])


def _best_run(place: Real, gain: Real) -> Real:
    """Return the first and the last place of the run whose gains have the highest sum."""
    order = np.argsort(place)
    total = np.r_[0, np.cumsum(gain[order])]
    end = int((total - np.minimum.accumulate(total))[1:].argmax())
    return place[order[[total[: end + 1].argmin(), end]]]


def is_ambiguous(fit: Fit) -> Mask:
    """Return which walls would fit as well at their mirror image in the plane of the nodes.

    Nodes at one height cannot tell above from below, nor can those on a line tell its two sides.
    """
    walls, nodes = fit.unknowns.walls, fit.linear.network.nodes
    flattest, middle = np.linalg.eigh(np.cov(nodes.T))[1][:, 0], nodes.mean(0)
    normal = walls.normal - 2 * np.outer(walls.normal @ flattest, flattest)
    images = Walls(normal, normal @ middle + walls.depth(middle), walls.reflection)
    paths = _paths(fit, single=True)
    others = _paths(fit.at(replace(fit.unknowns, walls=images)), single=True)
    apart = per_link(paths - others, paths - others).real.sum((0, 1))
    return (np.vecdot(normal, walls.normal) < SAME_SIDE) & (apart < WALL * variance(fit))
