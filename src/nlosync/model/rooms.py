"""Simulated rooms: few radios between walls, with the troubles of a testbed."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from itertools import product

import numpy as np

from .arrays import Complex, Index, Mask, Points, Real
from .clocks import Clocks, link_rotation
from .geometry import SPEED_OF_LIGHT, Network
from .propagation import distances, join_legs, path_gain, phasor, spherical_wave
from .scenes import NEPERS_PER_DB, Scene

SIZE = np.array([8.0, 7.0])  # metres, centred on the origin
REFLECTIVITY = np.sqrt(1 / (4 * np.pi))  # metres; a radar cross-section of one square metre
WALL_REFLECTION = -0.4  # a wall's reflection coefficient
FURNITURE = 10  # fixed scatterers
APART = 0.7  # metres between targets
PERSON_POINTS = 8  # points that make a person
TURN = 1.2  # radians a second, at which a walker turns away from the region's edge
ROI = -2.5, 2.5, -2.0, 2.0  # metres
MOST_TARGETS_DRAWN = 15  # the most targets, since so many fill the room
RADIO_JITTER = 0.25  # the share of the radios' spacing by which each is moved along the wall
RADIO_INSET = 0.3, 0.6  # metres from the wall
FURNITURE_INSET = 0.8  # metres from the wall
HEIGHTS = 0.1, 0.9  # the shares of a volume's height between which everything stands
PATTERN_DEPTH = 0.35  # the amplitude that an antenna loses sideways, and twice of it backwards
RESPONSE_PHASE = 0.1  # radians, by which an antenna's response varies over the band
WALKER_INSET = 0.3  # metres from the region's edge, at which a walker turns
LOOK_AHEAD = 1.5  # turning radii, by which a walker looks ahead
CURVE = 0.5  # radians a second, the most by which a walker's free path bends
LATEST_TIMING = 1 / 4  # the share of a symbol by which a clock's timing may be off
WALKING_STEP = 0.01  # seconds between two of a walker's decisions


@dataclass(frozen=True)
class Room:
    """Everything that a random room of 8 m by 7 m is drawn from.

    The defaults are the ring of radios in free space. In a room, the clocks always run freely.

    Attributes:
        n_tx: the number of transmitting radios, with one antenna each.
        n_rx: the number of receiving radios.
        antennas: the number of antennas on each receiver, in a line at half a wavelength that faces
            the middle.
        n_scatterers: the number of targets, which are points or people.
        carrier: the frequency in hertz at the middle of the band.
        bandwidth: the width of the band in hertz.
        n_subcarriers: the number of subcarriers across the band.
        snr_db: the mean power of the targets' echoes over that of the noise on each subcarrier, in
            decibels.
        survey_std: the metres along each axis between a radio's true and stated positions, as a
            standard deviation.
        link_gain_std_db: the standard deviation in decibels of a gain on each link that is drawn
            anew for each capture, as by automatic gain control.
        hardware: whether antennas have a pattern, and a smooth response over the band of 1 dB and
            0.1 rad.
        furnished: whether walls reflect, and fixed scatterers stand in the room.
        los_share: the share of the pairs of radios whose direct path is not blocked.
        wifi: whether each pair of radios has a phase and a delay of its own in each capture.
        person: whether each target is eight points within a square of four wavelengths.
        empty: whether this is another capture of the same room without the targets, its background.
        duration: the length of a recording in seconds, with new clocks in each snapshot. With 0
            there is one snapshot.
        interval: the seconds between the snapshots of a recording.
        speed: the metres a second at which the targets of a recording walk, on gentle curves.
        oscillator_ppm: the most parts per million by which a clock's rate is off. Above zero, each
            clock of a recording runs on smoothly.
        timing_jitter: the seconds by which such a clock's timing may also jump with each packet.
        lost_share: the share of the packets between two radios that never arrive.
        height: the region's height in metres. Above zero, the region is a volume, and radios and
            targets have any height in it.

    Raises:
        ValueError: if a field is outside its range, or a recording is given a height.
    """

    n_tx: int = 16
    n_rx: int = 16
    antennas: int = 1
    n_scatterers: int = 3
    carrier: float = 3.5e9
    bandwidth: float = 100e6
    n_subcarriers: int = 128
    snr_db: float = 10.0
    survey_std: float = 0.0
    link_gain_std_db: float = 0.0
    hardware: bool = False
    furnished: bool = False
    wifi: bool = False
    person: bool = False
    empty: bool = False
    duration: float = 0.0
    interval: float = 0.01
    speed: float = 1.0
    oscillator_ppm: float = 0.0
    timing_jitter: float = 0.0
    lost_share: float = 0.0
    height: float = 0.0
    los_share: float = 1.0

    def __post_init__(self) -> None:
        for name in ("n_tx", "n_rx", "antennas", "bandwidth", "n_subcarriers", "interval"):
            if not getattr(self, name) > 0:
                raise ValueError(f"{name} must be positive, not {getattr(self, name)}")
        if not self.carrier > self.bandwidth / 2:
            raise ValueError("carrier must exceed half of the bandwidth; give both in hertz")
        if self.height and self.duration:
            raise ValueError("targets walk in a plane, so a recording can have no height")
        if not 0 <= self.lost_share < 1:
            raise ValueError(f"lost_share must lie in [0, 1), not {self.lost_share}")
        if not 0 <= self.los_share <= 1:
            raise ValueError(f"los_share must lie in [0, 1], not {self.los_share}")
        if not 0 <= self.n_scatterers <= MOST_TARGETS_DRAWN:
            raise ValueError(
                f"n_scatterers must lie between 0 and {MOST_TARGETS_DRAWN}, which fill the room"
            )

    @property
    def roi(self) -> tuple[float, ...]:
        """The region in metres, as (xmin, xmax, ymin, ymax[, zmin, zmax])."""
        return (*ROI, *([0.0, self.height] if self.height else []))

    @property
    def snapshots(self) -> int:
        """The number of snapshots, which is 1 unless this is a recording."""
        return round(self.duration / self.interval) + 1

    @property
    def frequency(self) -> Real:
        """The frequencies of the subcarriers in hertz, shape (frequency,)."""
        count = self.n_subcarriers
        return self.carrier + self.bandwidth * (np.arange(count) - count // 2) / count


LAYOUTS = {"ring": Room(), "arrays": Room(n_tx=4, n_rx=4, antennas=8, n_subcarriers=64)}


def draw_network(room: Room, rng: np.random.Generator) -> Network:
    """Draw radios about evenly along the walls, with transmitters and receivers in turn."""
    count = room.n_tx + room.n_rx
    turns = np.r_[np.arange(room.n_tx) / room.n_tx, (np.arange(room.n_rx) + 0.5) / room.n_rx]
    jitter = rng.uniform(-RADIO_JITTER, RADIO_JITTER, count)
    along = (turns.argsort().argsort() + jitter) / count + rng.random()
    corners = np.array([[-1, -1], [1, -1], [1, 1], [-1, 1]])
    reached = np.r_[0, np.cumsum(np.r_[SIZE, SIZE])[:3]] / (2 * SIZE.sum())
    outline = np.stack([np.interp(along, reached, axis, period=1) for axis in corners.T], axis=1)
    tx, rx = np.split(outline * (SIZE / 2 - rng.uniform(*RADIO_INSET, (count, 1))), [room.n_tx])
    sideways = rx[:, ::-1] * [1, -1] / np.linalg.norm(rx, axis=1, keepdims=True)
    steps = (np.arange(room.antennas) - (room.antennas - 1) / 2) * SPEED_OF_LIGHT / room.carrier / 2
    rx = (rx[:, None] + steps[:, None] * sideways[:, None]).reshape(-1, 2)
    radio = np.repeat(np.arange(count), [1] * room.n_tx + [room.antennas] * room.n_rx)
    return Network(tx, rx, room.frequency, labels=radio)


def draw_targets(room: Room, rng: np.random.Generator) -> tuple[Points, Complex]:
    """Draw the points of targets that keep their distance, and their reflectivities."""
    spread = 2 * SPEED_OF_LIGHT / room.carrier * room.person
    reach = np.maximum(np.array(room.roi[1:4:2]) - spread, APART * 2)
    points = np.empty((0, 2))
    while len(points) < room.n_scatterers:
        point = rng.uniform(-reach, reach, (1, 2))
        if distances(points, point).min(initial=np.inf) >= APART:
            points = np.r_[points, point]
    parts = PERSON_POINTS if room.person else 1
    points = rng.uniform(-spread, spread, (len(points) * parts, 2)) + points.repeat(parts, axis=0)
    return points, REFLECTIVITY / np.sqrt(parts) * np.exp(2j * np.pi * rng.random(len(points)))


def _paths(
    room: Room, network: Network, ends: Points, bounces: int, los: Mask | None = None
) -> Complex:
    """Sum exp(-j k d) / d from each node to each of `ends`, over their images in the walls.

    With `los`, which says which straight paths are free, the ends are antennas too, and have their
    pattern. The result has the shape (frequency, node, end).
    """

    def pattern(facing: Points, ray: Points) -> Real:
        cosine = np.vecdot(facing, ray) / np.linalg.norm(facing, axis=-1)
        return 1 - PATTERN_DEPTH * room.hardware * (1 - cosine)

    nodes, total = network.nodes, np.zeros((len(network.frequency), len(network.nodes), len(ends)))
    for order in map(np.array, product(range(-bounces, bounces + 1), repeat=2)):
        count = np.abs(order).sum()
        if count > bounces * room.furnished:
            continue
        flip = (-1.0) ** np.r_[order, 0][: ends.shape[1]]
        images = np.r_[order * SIZE, 0][: ends.shape[1]] + flip * ends
        length = distances(nodes, images)
        ray = (images - nodes[:, None]) / length[..., None]
        gain = WALL_REFLECTION**count * pattern(-nodes[:, None], ray)
        if los is not None:
            gain *= pattern(-flip * ends, -ray)
            gain[: len(los)] *= los | (count > 0)
        total = total + gain * spherical_wave(length, network.wavenumber, np.ones(len(total)))
    return total


def _responses(room: Room, count: int, rng: np.random.Generator) -> Complex:
    """Draw the logarithms of the antennas' responses from half-cosines, (frequency, node)."""
    waves = np.cos(np.pi * np.outer(np.linspace(0, 1, room.n_subcarriers), np.arange(3)))
    gain, phase = waves @ rng.standard_normal((2, 3, count)) / np.sqrt(2)
    return room.hardware * (NEPERS_PER_DB * gain + 1j * RESPONSE_PHASE * phase)


def walk(room: Room, start: Points, rng: np.random.Generator) -> Iterator[tuple[Points, Points]]:
    """Yield each walker's displacement and velocity, snapshot after snapshot."""
    place, inner = start[:, 0] + 1j * start[:, 1], np.array(room.roi[1:4:2]) - WALKER_INSET
    heading = np.angle(-place) + rng.uniform(-1, 1, len(place)) * np.pi / (1 + abs(place))
    bend, steps = rng.uniform(-CURVE, CURVE, len(place)), int(np.ceil(room.interval / WALKING_STEP))
    while True:
        velocity = room.speed * np.exp(1j * heading)
        yield np.c_[place.real, place.imag] - start, np.c_[velocity.real, velocity.imag]
        for _ in range(steps):
            ahead = place + LOOK_AHEAD * room.speed / TURN * np.exp(1j * heading)
            leaving = (abs(ahead.real) > inner[0]) | (abs(ahead.imag) > inner[1])
            inward = np.sign(np.angle(-place / np.exp(1j * heading)))
            turn = np.where(leaving, TURN * inward, bend) * room.interval / steps
            place = place + room.speed * room.interval / steps * np.exp(1j * (heading + turn / 2))
            heading = heading + turn


def draw_room(
    room: Room, seed: int, scatterers: tuple[Points, Complex] | None = None
) -> Iterator[Scene]:
    """Yield each snapshot. The room and its radios follow from the seed alone."""
    streams = np.random.default_rng(seed).spawn(11)
    # Each part has its own random stream. That of the oscillators also draws the lost packets.
    layout, targets, survey, hardware, furniture, *captures, motion, quartz, heights, blocks = (
        streams
    )
    network, capture = draw_network(room, layout), captures[room.empty]
    n, radio, frequency = network.n_tx, network.radio, network.frequency
    start, amplitude = scatterers or draw_targets(room, targets)
    reach = SIZE / 2 - FURNITURE_INSET
    fixed = furniture.uniform(-reach, reach, (FURNITURE * room.furnished, 2))
    parts = PERSON_POINTS if room.person and scatterers is None else 1
    if room.height:

        def raised(points: Points, group: Index) -> Points:
            return np.c_[points, room.height * heights.uniform(*HEIGHTS, len(points))[group]]

        tx, rx = np.split(raised(network.nodes, radio), [n])
        network, fixed = replace(network, tx=tx, rx=rx), raised(fixed, np.arange(len(fixed)))
        start = start if scatterers else raised(start, np.arange(len(start)) // parts)
    axes = network.nodes.shape[1]

    def echoes(points: Points, amplitude: Complex) -> Complex:
        return join_legs(_paths(room, network, points, 1), amplitude, n)

    # An empty room has the noise that one target at its centre would give it.
    level = (
        echoes(start, amplitude)
        if len(start)
        else echoes(np.zeros((1, axes)), np.array([REFLECTIVITY]))
    )
    gain = path_gain(network)[:, None, None]
    noise_variance = float(np.mean(np.abs(gain * level) ** 2)) * 10 ** (-room.snr_db / 10)
    pairs = network.pair.max() + 1
    los = (blocks.permutation(pairs) < round(room.los_share * pairs))[network.pair]
    still = _paths(room, network, network.rx, 3, los)[:, :n]
    still += echoes(fixed, REFLECTIVITY * np.exp(2j * np.pi * furniture.random(len(fixed))))
    response = _responses(room, len(radio), hardware)
    antennas = response[:, :n, None] + response[:, None, n:]
    nodes = network.nodes + survey.normal(0, room.survey_std, (radio.max() + 1, axes))[radio]
    rate = 1e-6 * room.oscillator_ppm * quartz.uniform(-1, 1, radio.max() + 1)[radio]
    latest = LATEST_TIMING * room.n_subcarriers / room.bandwidth
    present = slice(0 if room.empty else None)  # the targets that are in the room
    normal = np.r_[np.eye(2, axes), -np.eye(2, axes)] + 0.0
    walls = normal, np.tile(SIZE / 2, 2), np.full(len(normal), complex(WALL_REFLECTION))
    steps = walk(room, start[:, :2].reshape(-1, parts, 2).mean(1), motion)

    for index, (moved, velocity) in zip(range(room.snapshots), steps, strict=False):
        position = start + np.pad(moved, ((0, 0), (0, axes - 2))).repeat(parts, axis=0)
        timing, turn = capture.random((2, radio.max() + 1))[:, radio] * (not room.wifi)
        clocks = Clocks(latest * timing, 2 * np.pi * turn, room.carrier)
        if not index:
            first = clocks
        elif room.oscillator_ppm:
            # A clock that runs fast is ahead: its delay falls, and the carrier turns with it.
            ahead = rate * index * room.interval
            phase = first.phase - 2 * np.pi * room.carrier * ahead
            clocks = Clocks(first.timing - ahead + room.timing_jitter * timing, phase, room.carrier)
        delay, angle = capture.random((2, pairs))[:, network.pair] * room.wifi
        packet = 2 * np.pi * (angle + np.multiply.outer(frequency - room.carrier, latest * delay))
        level_db = room.link_gain_std_db * capture.standard_normal(network.pair.shape)
        csi = (still + echoes(position[present], amplitude[present])) * gain
        csi *= link_rotation(clocks.at(frequency), n)
        csi *= phasor(antennas.imag - packet, np.exp(antennas.real + NEPERS_PER_DB * level_db))
        noise = capture.standard_normal((*network.shape, 2)).view(complex)[..., 0]
        csi += np.sqrt(noise_variance / 2) * noise
        csi[:, (quartz.random(pairs) < room.lost_share)[network.pair]] = np.nan
        yield Scene(
            network,
            replace(network, tx=nodes[:n], rx=nodes[n:]),
            position[present],
            amplitude[present],
            clocks,
            response.real.mean(0) / NEPERS_PER_DB,
            los,
            noise_variance,
            csi,
            packet - antennas.imag,
            fixed,
            velocity.repeat(parts, axis=0)[present],
            rate,
            walls if room.furnished else None,
        )
