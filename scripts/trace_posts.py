"""Trace three metal posts with Sionna RT, and store the measurement and the posts' positions.

Sionna is no dependency of nlosync. To run this: pip install sionna-rt . (on a CPU it needs LLVM).
"""

import tempfile
from pathlib import Path

import numpy as np
import sionna.rt as rt

import nlosync
from nlosync.io.provenance import stamp

POSTS = np.array([[-0.62, 0.41], [0.55, 0.73], [0.18, -0.66]])  # metres
SIDE, TALL, HEIGHT = 0.01, 3.0, 1.5  # metres: a post's side and length, and the antennas' height
CARRIER = 1e9
FREQUENCY = CARRIER + 7.68e6 * (np.arange(16) - 8)
N_TX, N_RX, SEED = 28, 32, 0
OUTPUT = Path(__file__).parents[1] / "data" / "raytraced" / "posts.nc"


def post_mesh(x: float, y: float) -> str:
    corners = np.array([[-1, -1], [1, -1], [1, 1], [-1, 1]]) * SIDE / 2 + [x, y]
    lines = [f"v {a} {b} {z}" for z in (0, TALL) for a, b in corners]
    for low in range(1, 5):
        following = low % 4 + 1
        lines += [f"f {low} {following} {following + 4}", f"f {low} {following + 4} {low + 4}"]
    return "\n".join(lines)


def trace(folder: Path) -> "rt.Paths":
    scene = rt.load_scene()
    scene.frequency = CARRIER
    metal = rt.ITURadioMaterial("metal", "metal", thickness=SIDE)
    for index, post in enumerate(POSTS):
        mesh = folder / f"post{index}.obj"
        mesh.write_text(post_mesh(*post))
        scene.edit(add=rt.SceneObject(fname=str(mesh), name=mesh.stem, radio_material=metal))
    scene.tx_array = scene.rx_array = rt.PlanarArray(
        num_rows=1, num_cols=1, pattern="iso", polarization="V"
    )
    rng = np.random.default_rng(SEED)
    for kind, count in ((rt.Transmitter, N_TX), (rt.Receiver, N_RX)):
        for index, (angle, radius) in enumerate(
            rng.uniform([0, 2.3], [2 * np.pi, 3.2], (count, 2))
        ):
            position = [float(radius * np.cos(angle)), float(radius * np.sin(angle)), HEIGHT]
            scene.add(kind(f"{kind.__name__}{index}", position=position))
    return rt.PathSolver()(scene, max_depth=1, diffraction=True, refraction=False, seed=SEED)


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as folder:
        measurement = nlosync.from_sionna(trace(Path(folder)), FREQUENCY, CARRIER)
    measurement["post_position"] = (
        ("post", "axis"),
        np.c_[POSTS, np.full(len(POSTS), HEIGHT)],
        {"units": "m"},
    )
    measurement.attrs |= stamp({"side": SIDE, "sionna_rt": rt.__version__}, SEED)
    measurement.attrs["roi"] = [-1.5, 1.5, -1.5, 1.5]
    nlosync.save(measurement, OUTPUT)
