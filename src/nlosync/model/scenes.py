"""Random scenes and their channels. The defaults are the standard scene."""

from dataclasses import dataclass

import numpy as np

from .arrays import Complex, Mask, Points, Real
from .clocks import Clocks, link_rotation
from .geometry import Network, Region
from .propagation import direct_paths, echoes

NEPERS_PER_DB = np.log(10) / 20


@dataclass(frozen=True)
class Scenario:
    """Everything that a random scene is drawn from."""

    n_tx: int = 30
    n_rx: int = 30
    n_scatterers: int = 10
    pixel: float = 0.2
    """Metres. Scatterers lie in distinct pixels."""
    n_pixels: int = 25
    """Along x and along y."""
    height: float = 0.0
    """Metres. Above zero, scatterers and nodes spread in z as well."""
    offset_range: float = 1.0
    """The share of a pixel's side over which a scatterer may lie; 0 puts it on the grid."""
    amplitude_spread_db: float = 0.0
    """Above zero, reflectivities are uniform in dB over this range, with random phases."""
    carrier: float = 1e9
    spacing: float = 120e3
    band: int = 1024
    """The width of the band, in subcarriers."""
    n_subcarriers: int = 2
    """The number measured: all of the band, or fewer spread evenly from edge to edge."""
    snr_db: float = 25.0
    """Mean echo power over noise power. Direct paths do not count."""
    noise_power: float = 0.0
    """Above zero, the noise variance itself, in place of `snr_db`."""
    phase_std: float = 0.2 * np.pi
    """Radians per link at the band's edges: the timing error left by coarse synchronization."""
    free_running: bool = False
    """Timing offsets uniform over the symbol and uniform phases, in place of `phase_std`."""
    los_share: float = 0.0
    gain_std_db: float = 0.0
    missing_share: float = 0.0
    survey_std: float = 0.0
    """Metres per axis between a node's true and reported positions."""
    node_distance: float = 1.0
    """The nodes stand 1.1 to 1.5 half-diagonals from the region's centre, times this."""

    def __post_init__(self) -> None:
        for name in (
            "n_tx",
            "n_rx",
            "pixel",
            "n_pixels",
            "carrier",
            "spacing",
            "n_subcarriers",
            "node_distance",
        ):
            if not getattr(self, name) > 0:
                raise ValueError(f"{name} must be positive, not {getattr(self, name)}")
        for name in ("offset_range", "los_share", "missing_share"):
            if not 0 <= getattr(self, name) <= 1:
                raise ValueError(f"{name} must lie in [0, 1], not {getattr(self, name)}")
        if not 0 <= self.n_scatterers <= self.n_pixels**2:
            raise ValueError(f"n_scatterers must lie between 0 and {self.n_pixels**2}, the pixels")
        if self.n_subcarriers > self.band:
            raise ValueError(f"n_subcarriers must not exceed band, which is {self.band}")

    @property
    def roi(self) -> tuple[float, ...]:
        half = self.n_pixels * self.pixel / 2
        return (-half, half, -half, half, *([0.0, self.height] if self.height else []))

    @property
    def frequency(self) -> Real:
        if self.n_subcarriers == 1:
            return np.array([self.carrier])
        whole = self.n_subcarriers == self.band
        index = np.linspace(0, self.band, self.n_subcarriers, endpoint=not whole)
        return self.carrier + self.spacing * (index - self.band / 2)


@dataclass(frozen=True)
class Scene:
    """A drawn scene: the truth, and `csi` with NaN on the missing links."""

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
    """What antennas and packets add to the clocks' link phases, (frequency, tx, rx)."""
    furniture: Points | None = None
    velocity: Points | None = None
    clock_rate: Real | float = 0.0
    """The share by which each node's oscillator runs fast."""


def draw_nodes(scenario: Scenario, count: int, rng: np.random.Generator) -> Points:
    """Uniform in angle and in distance from the centre, and up to twice the height."""
    angle, radius, z = rng.uniform([0, 1.1, 0], [2 * np.pi, 1.5, 2], (count, 3)).T
    radius = radius * scenario.roi[1] * np.sqrt(2) * scenario.node_distance
    points = np.c_[radius * np.cos(angle), radius * np.sin(angle), z * scenario.height]
    return points[:, : len(scenario.roi) // 2]


def draw_scatterers(scenario: Scenario, rng: np.random.Generator) -> tuple[Points, Complex]:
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
    rank = rng.permutation(scenario.n_tx * scenario.n_rx).reshape(scenario.n_tx, -1)
    return rank < round(share * rank.size)


def draw_scene(
    scenario: Scenario, seed: int, scatterers: tuple[Points, Complex] | None = None
) -> Scene:
    """Each part has its own random stream, so a sweep changes only what it sweeps."""
    streams = iter(np.random.default_rng(seed).spawn(9))
    tx = draw_nodes(scenario, scenario.n_tx, next(streams))
    rx = draw_nodes(scenario, scenario.n_rx, next(streams))
    network = Network(tx, rx, scenario.frequency)
    drawn = draw_scatterers(scenario, next(streams))
    position, amplitude = scatterers or drawn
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
