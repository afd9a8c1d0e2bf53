"""Trace a furnished room with Sionna RT, empty and with three targets, and store both captures.

Sionna is no dependency of nlosync. To run this: pip install sionna-rt . (on a CPU it needs LLVM).
"""

import tempfile
from itertools import product
from pathlib import Path

import numpy as np
import sionna.rt as rt
from sionna.rt.rcs import ConstantRCSSensingTarget, RCSSolver

import nlosync
from nlosync.io.provenance import stamp

HEIGHT = 1.5  # metres, of the antennas and the targets
TARGETS = np.array([[-1.31, 0.62, HEIGHT], [0.47, 1.28, HEIGHT], [1.66, -0.94, HEIGHT]])
BOXES = {  # lower corner, upper corner and ITU material
    "room": ((-4, -3.5, 0), (4, 3.5, 3), "brick"),
    "table": ((-1.0, -1.6, 0.70), (0.8, -0.7, 0.75), "wood"),
    "desk": ((1.2, 1.6, 0), (2.6, 2.3, 0.8), "chipboard"),
    "cabinet": ((-3.98, 1.0, 0), (-3.75, 2.2, 2.0), "metal"),
    "shelf": ((0.5, -3.48, 0), (2.5, -3.25, 2.1), "wood"),
    "pillar": ((-2.9, -2.3, 0), (-2.7, -2.1, 3), "concrete"),
}
CARRIER, BOUNCES, SEED = 3.5e9, 3, 0
OUTPUT = Path(__file__).parents[1] / "data" / "raytraced"


def box_mesh(lower, upper) -> str:
    corners = [f"v {x} {y} {z}" for x, y, z in product(*zip(lower, upper, strict=True))]
    sides = (1, 2, 4, 3), (5, 7, 8, 6), (1, 5, 6, 2), (3, 4, 8, 7), (1, 3, 7, 5), (2, 6, 8, 4)
    return "\n".join(corners + [f"f {a} {b} {c}\nf {a} {c} {d}" for a, b, c, d in sides])


def furnished(folder: Path, layout) -> "rt.Scene":
    scene = rt.load_scene()
    scene.frequency = CARRIER
    for name, (lower, upper, kind) in BOXES.items():
        (mesh := folder / f"{name}.obj").write_text(box_mesh(lower, upper))
        material = rt.ITURadioMaterial(f"{name}-{kind}", kind, thickness=0.1)
        scene.edit(add=rt.SceneObject(fname=str(mesh), name=name, radio_material=material))
    scene.tx_array = scene.rx_array = rt.PlanarArray(
        num_rows=1, num_cols=1, pattern="dipole", polarization="V"
    )
    for kind, nodes in ((rt.Transmitter, layout.tx_position), (rt.Receiver, layout.rx_position)):
        for index, (x, y) in enumerate(nodes.values.tolist()):
            scene.add(kind(f"{kind.__name__}{index}", position=[x, y, HEIGHT]))
    return scene


if __name__ == "__main__":
    # Only the radios' places and the frequencies are taken from our own simulator.
    _, ring = nlosync.simulate(room="ring", n_subcarriers=32, seed=SEED)
    options = dict(max_depth=BOUNCES, refraction=False, seed=SEED)

    def measured(solver, scene):
        return nlosync.from_sionna(solver(scene, **options), ring.frequency.values, CARRIER)

    with tempfile.TemporaryDirectory() as folder:
        scene = furnished(Path(folder), ring)
        empty = measured(rt.PathSolver(), scene)
        for index, position in enumerate(TARGETS.tolist()):
            size = dict(length=0.1, width=0.1, height=0.1)
            scene.add(ConstantRCSSensingTarget(f"target{index}", 1.0, position=position, **size))
        # The targets also shadow some of the room's own paths.
        full = measured(rt.PathSolver(), scene)
        full["csi"] += measured(RCSSolver(), scene).csi
    full["target_position"] = ("target", "axis"), TARGETS, {"units": "m"}
    for name, capture in (("room_empty", empty), ("room", full)):
        capture.attrs |= stamp({"bounces": BOUNCES, "sionna_rt": rt.__version__}, SEED)
        nlosync.save(capture.assign_attrs(roi=ring.roi), OUTPUT / f"{name}.nc")
