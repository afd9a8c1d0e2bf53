"""Trace one moving target with Sionna RT, as an outside check of the signs and the Doppler shifts.

Sionna is no dependency of nlosync. To run this: pip install sionna-rt . (on a CPU it needs LLVM).
Each stretch of a few snapshots is traced anew, and within it Sionna's own Doppler shifts apply.
"""

from pathlib import Path

import numpy as np
import sionna.rt as rt
import xarray as xr
from sionna.rt.rcs import ConstantRCSSensingTarget, RCSSolver

import nlosync
from nlosync.io.provenance import stamp

START, VELOCITY = np.array([-0.9, 0.6, 1.5]), np.array([0.8, -0.5, 0])  # metres, and per second
CARRIER, RATE, STRETCH, STRETCHES = 3.5e9, 60, 10, 4
FREQUENCY = CARRIER + 6.25e6 * (np.arange(16) - 8)
TX, RX = [(-3.5, -3), (3.5, 3), (0.3, -3.1)], [(3.5, -3), (-3.5, 3), (-3.6, -0.4)]
OUTPUT = Path(__file__).parents[1] / "data" / "raytraced" / "walker.nc"

scene = rt.load_scene()
scene.frequency = CARRIER
scene.tx_array = rt.PlanarArray(num_rows=1, num_cols=1, pattern="iso", polarization="V")
scene.rx_array = rt.PlanarArray(num_rows=1, num_cols=4, pattern="iso", polarization="V")
for kind, places in ((rt.Transmitter, TX), (rt.Receiver, RX)):
    for index, (x, y) in enumerate(places):
        scene.add(kind(f"{kind.__name__}{index}", position=[x, y, 1.5], look_at=[0, 0, 1.5]))
steps = dict(scene=scene, sampling_frequency=RATE, num_time_steps=STRETCH)
still = nlosync.from_sionna(rt.PathSolver()(scene), FREQUENCY, CARRIER, **steps)
size = dict(length=0.1, width=0.1, height=0.1)
scene.add(target := ConstantRCSSensingTarget("walker", 1.0, position=START.tolist(), **size))
target.velocity = VELOCITY.tolist()
parts = []
for begin in np.arange(STRETCHES) * STRETCH / RATE:
    target.position = (START + begin * VELOCITY).tolist()
    echo = nlosync.from_sionna(RCSSolver()(scene), FREQUENCY, CARRIER, **steps)
    part = still.assign(csi=still.csi.copy(data=(still.csi + echo.csi).values))
    parts.append(part.assign_coords(time=part.time.copy(data=part.time.values + begin)))
recording = xr.concat(parts, "time", data_vars="minimal")
recording["csi"] = recording.csi.astype(np.complex64)
recording["start"] = "axis", START, {"units": "m"}
recording["target_velocity"] = "axis", VELOCITY, {"units": "m/s"}
recording.attrs |= stamp({"sionna_rt": rt.__version__}) | {"roi": [-2.5, 2.5, -2, 2]}
nlosync.save(recording, OUTPUT)
