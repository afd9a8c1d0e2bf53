"""Random scenes and their channels. The defaults are the standard scene."""

from dataclasses import dataclass

import numpy as np

from .arrays import Complex, Mask, Points, Real
from .clocks import Clocks, link_rotation
from .geometry import SPEED_OF_LIGHT, Network, Region
from .layouts import NODE_LAYOUTS
from .propagation import direct_paths, echoes

NEPERS_PER_DB = np.log(10) / 20


@dataclass(frozen=True)
class Scenario:
    """Everything that a random scene in free space is drawn from.

    The defaults are the standard scene, which is the paper's as far as its text goes.

    Attributes:
        n_tx: the number of transmitters.
        n_rx: the number of receivers.
        n_scatterers: the number of point scatterers. Each lies in a pixel of its own.
        pixel: the side of a pixel in metres.
        n_pixels: the number of pixels along x and along y.
        height: the region's height in metres. Above zero, scatterers and nodes spread in z as well.
        offset_range: the share of a pixel's side over which a scatterer may lie. With 0 it is on
            the grid.
        amplitude_spread_db: the range in decibels over which the reflectivities are uniform, with
            random phases. With 0 they are all 1.
        carrier: the frequency in hertz at the middle of the band.
        spacing: the hertz between the band's subcarriers.
        band: the width of the band, in subcarriers.
        n_subcarriers: the number of subcarriers that are measured. If they are fewer than `band`,
            they spread evenly from edge to edge.
        snr_db: the mean echo power over the noise power, in decibels. Direct paths do not count.
        noise_power: the noise variance itself. Above zero, it is given in place of `snr_db`.
        phase_std: the standard deviation in radians of a link's phase at the band's edges. It
            stands for the timing error that coarse synchronization leaves.
        free_running: whether to replace `phase_std` by timing offsets that are uniform over the
            symbol, and by uniform phases.
        los_share: the share of the links that have a direct path.
        gain_std_db: the standard deviation of the nodes' gains, in decibels.
        missing_share: the share of the links that are not measured.
        survey_std: the metres along each axis between a node's true and stated positions, as a
            standard deviation.
        node_distance: a factor on the nodes' distance from the region's centre.
        layout: where the nodes stand. In a "ring", they are 1.1 to 1.5 times half the region's
            diagonal from its centre. In a "stripe", all are at random along one wall, 0.7 sides
            from the centre and 1.6 sides long. With "two stripes", the receivers are on the
            opposite wall. With "panels", each side forms three lines in the ring, whose nodes are
            half a wavelength apart. Every node has its own clock in all of them.

    Raises:
        ValueError: if a field is outside its range.
    """

    n_tx: int = 30
    n_rx: int = 30
    n_scatterers: int = 10
    pixel: float = 0.2
    n_pixels: int = 25
    height: float = 0.0
    offset_range: float = 1.0
    amplitude_spread_db: float = 0.0
    carrier: float = 1e9
    spacing: float = 120e3
    band: int = 1024
    n_subcarriers: int = 2
    snr_db: float = 25.0
    noise_power: float = 0.0
    phase_std: float = 0.2 * np.pi
    free_running: bool = False
    los_share: float = 0.0
    gain_std_db: float = 0.0
    missing_share: float = 0.0
    survey_std: float = 0.0
    node_distance: float = 1.0
    layout: str = "ring"

    def __post_init__(self) -> None:
        positive = "n_tx n_rx pixel n_pixels carrier spacing n_subcarriers node_distance"
        for name in positive.split():
            if not getattr(self, name) > 0:
                raise ValueError(f"{name} must be positive, not {getattr(self, name)}")
        for name in ("offset_range", "los_share", "missing_share"):
            if not 0 <= getattr(self, name) <= 1:
                raise ValueError(f"{name} must lie in [0, 1], not {getattr(self, name)}")
        if not 0 <= self.n_scatterers <= self.n_pixels**2:
            raise ValueError(f"n_scatterers must lie between 0 and {self.n_pixels**2}, the pixels")
        if self.n_subcarriers > self.band:
            raise ValueError(f"n_subcarriers must not exceed band, which is {self.band}")
        for name, other in (("snr_db", "noise_power"), ("phase_std", "free_running")):
            # A standard value may come back from a stored scene, or be typed with two digits.
            is_standard = np.isclose(getattr(self, name), getattr(Scenario, name), rtol=0.01)
            if getattr(self, other) and not is_standard:
                raise ValueError(f"{name} has no effect beside {other}; give only one of them")
        if self.layout not in NODE_LAYOUTS:
            raise ValueError(f"layout must be one of {[*NODE_LAYOUTS]}, not {self.layout!r}")

    @property
    def roi(self) -> tuple[float, ...]:
        """The region in metres, as (xmin, xmax, ymin, ymax[, zmin, zmax])."""
        half = self.n_pixels * self.pixel / 2
        return (-half, half, -half, half, *([0.0, self.height] if self.height else []))

    @property
    def frequency(self) -> Real:
        """The frequencies of the measured subcarriers in hertz, shape (frequency,)."""
        if self.n_subcarriers == 1:
            return np.array([self.carrier])
        whole = self.n_subcarriers == self.band
        index = np.linspace(0, self.band, self.n_subcarriers, endpoint=not whole)
        return self.carrier + self.spacing * (index - self.band / 2)


@dataclass(frozen=True)
class Scene:
    """A drawn scene: its truth, and its channel.

    Attributes:
        network: the nodes at their true positions.
        surveyed: the nodes at their stated positions.
        position: each scatterer's position in metres, shape (scatterer, axis).
        amplitude: the scatterers' complex reflectivities in metres.
        clocks: the errors of the nodes' clocks.
        gain_db: each node's gain in decibels.
        los: which links have a direct path, shape (tx, rx).
        noise_variance: the variance of the noise in `csi`.
        csi: the measured channel, shape (frequency, tx, rx), with NaN on the missing links.
        further_phase: the radians that antennas and packets add to the clocks' link phases.
        furniture: the positions of a room's fixed scatterers, in metres.
        velocity: each scatterer's velocity in metres a second.
        clock_rate: the share by which each node's oscillator runs fast.
        walls: the walls' normals, their offsets in metres and their reflections, if there are any.
    """

    network: Network
    surveyed: Network
    position: Points
    amplitude: Complex
    clocks: Clocks
    gain_db: Real
    los: Mask
    noise_variance: float
    csi: Complex
    further_phase: Real | float = 0.0
    furniture: Points | None = None
    velocity: Points | None = None
    clock_rate: Real | float = 0.0
    walls: tuple[Points, Real, Complex] | None = None


def draw_nodes(scenario: Scenario, receives: bool, rng: np.random.Generator) -> Points:
    """Draw the nodes of one side in their layout, and up to twice the region's height."""
    uniform = rng.random((scenario.n_rx if receives else scenario.n_tx, 3))
    half_side = scenario.roi[1] * scenario.node_distance
    layout = NODE_LAYOUTS[scenario.layout]
    points = layout(uniform[:, :2], receives, half_side, SPEED_OF_LIGHT / scenario.carrier)
    return np.c_[points, 2 * uniform[:, 2] * scenario.height] if scenario.height else points


def draw_scatterers(scenario: Scenario, rng: np.random.Generator) -> tuple[Points, Complex]:
    """Draw the scatterers' positions and their reflectivities."""
    count = scenario.n_scatterers
    centres = Region.from_roi(scenario.roi[:4]).grid(scenario.pixel)
    position = centres[rng.permutation(len(centres))[:count]]
    position += scenario.offset_range * scenario.pixel * rng.uniform(-0.5, 0.5, (count, 2))
    if scenario.height:
        position = np.c_[position, rng.uniform(0, scenario.height, count)]
    if not scenario.amplitude_spread_db:
        return position, np.ones(count, complex)
    loss = NEPERS_PER_DB * rng.uniform(0, scenario.amplitude_spread_db, count)
    return position, np.exp(-loss + 2j * np.pi * rng.random(count))


def draw_clocks(scenario: Scenario, rng: np.random.Generator) -> Clocks:
    """Draw the errors of a scenario's clocks, with the carrier as their reference frequency."""
    count = scenario.n_tx + scenario.n_rx
    if scenario.free_running:
        timing, phase = rng.random((2, count))
        return Clocks(timing / scenario.spacing, 2 * np.pi * phase, scenario.carrier)
    error = scenario.phase_std / np.sqrt(2) * rng.standard_normal(count)
    if scenario.n_subcarriers == 1:
        return Clocks(np.zeros(count), error, scenario.carrier)
    to_edge = np.pi * scenario.band * scenario.spacing
    return Clocks(error / to_edge, np.zeros(count), scenario.carrier)


def draw_links(scenario: Scenario, share: float, rng: np.random.Generator) -> Mask:
    """Choose this share of the links at random."""
    rank = rng.permutation(scenario.n_tx * scenario.n_rx).reshape(scenario.n_tx, -1)
    return rank < round(share * rank.size)


def _with_common_axes(*sets: Points) -> list[Points]:
    """Put the sets of points that have two axes at z = 0, if another has three."""
    axes = max(points.shape[1] for points in sets)
    return [np.pad(points, [(0, 0), (0, axes - points.shape[1])]) for points in sets]


def draw_scene(
    scenario: Scenario,
    seed: int,
    scatterers: tuple[Points, Complex] | None = None,
    tx: Points | None = None,
    rx: Points | None = None,
) -> Scene:
    """Draw a scene as arrays, which `simulate` would turn into Datasets.

    Each part has its own random stream, so a sweep changes only what it sweeps.

    Args:
        scenario: the settings of the random scene.
        seed: the seed from which the scene is drawn. The same seed gives the same scene.
        scatterers: positions in metres, shape (scatterer, axis), and complex reflectivities, in
            place of the random ones.
        tx: the `n_tx` transmitters in metres, shape (tx, axis), in place of the layout's. If any
            given points have three axes, then those with two lie at z = 0.
        rx: the `n_rx` receivers in metres, shape (rx, axis), treated like `tx`.

    Returns:
        The scene. Its `network`, `position`, `amplitude`, `clocks`, `los` and `noise_variance` are
        the truth, and `csi` is the channel, shape (frequency, tx, rx).
    """
    streams = iter(np.random.default_rng(seed).spawn(9))
    drawn_tx, drawn_rx = (draw_nodes(scenario, side, next(streams)) for side in (False, True))
    drawn = draw_scatterers(scenario, next(streams))
    position, amplitude = scatterers or drawn
    tx, rx, position = _with_common_axes(
        drawn_tx if tx is None else tx, drawn_rx if rx is None else rx, position
    )
    network = Network(tx, rx, scenario.frequency)
    clocks = draw_clocks(scenario, next(streams))
    los = draw_links(scenario, scenario.los_share, next(streams))
    missing = draw_links(scenario, scenario.missing_share, next(streams))
    gain_db = scenario.gain_std_db * next(streams).standard_normal(len(network.nodes))
    nodes = next(streams).normal(network.nodes, scenario.survey_std)

    gain = np.exp(NEPERS_PER_DB * gain_db)
    link_gain = np.outer(gain[: len(tx)], gain[len(tx) :])
    echo = echoes(network, position, amplitude)
    # An empty room has no echo power: its noise is that of one scatterer at the centre.
    level = echo if len(position) else echoes(network, np.zeros_like(tx[:1]), np.ones(1))
    noise_variance = float(np.mean(np.abs(link_gain * level) ** 2)) * 10 ** (-scenario.snr_db / 10)
    noise_variance = scenario.noise_power or noise_variance
    noise = next(streams).standard_normal((*network.shape, 2)).view(complex)[..., 0]
    rotation = link_rotation(clocks.at(network.frequency), len(tx))
    csi = (echo + direct_paths(network, los)) * link_gain * rotation
    csi += np.sqrt(noise_variance / 2) * noise
    csi[:, missing] = np.nan
    surveyed = Network(nodes[: len(tx)], nodes[len(tx) :], network.frequency)
    return Scene(network, surveyed, position, amplitude, clocks, gain_db, los, noise_variance, csi)
