"""The benchmark's tables on whole bands, rooms and recordings."""

import os
import tempfile
from functools import partial
from pathlib import Path

import numpy as np
from scipy import fft

import nlosync
from nlosync.evaluate.metrics import score
from workflow.report.markdown import digits, mm, table

from .measure import SEEDS, ms, peak_mib, timed
from .rivals import delay_and_sum

LARGE = dict(n_tx=128, n_rx=128, n_pixels=100, n_scatterers=50)
RING = dict(room="ring", survey_std=0.01, hardware=True)
FURNISHED = RING | dict(furnished=True)
PEOPLE = FURNISHED | dict(room="arrays", survey_std=0.02, wifi=True, person=True)


def free_space():
    scenes = {
        "no synchronization": ({"free_running": True}, 15),
        "whole band": (dict(n_subcarriers=1024, free_running=True, los_share=1), 7),
        "128 × 128 nodes, 20 m × 20 m, 50 scatterers": (LARGE, 3),
    }
    rows = []
    for name, (scene, count) in scenes.items():
        runs = []
        for seed in SEEDS[:count]:
            measurement, truth = nlosync.simulate(seed=seed, **scene)
            seconds, result = timed(work := partial(nlosync.reconstruct, measurement, truth.roi))
            transform = timed(partial(fft.fft, measurement.csi.values))[0]
            runs.append([seconds, seconds / transform, score(truth, result)["cd"]])
        seconds, ffts, cd = np.median(runs, axis=0)
        ffts = digits(ffts, 2) if name == "whole band" else ""
        rows.append([name, count, ms(seconds), ffts, f"{peak_mib(work):.0f} MiB", mm(cd)])
    header = "Case", "Scenes", "Time", "As long as this many FFTs", "Peak memory", "CD"
    return table(header, rows)


def still():
    scenes = {
        "ring": RING,
        "ring at 28 GHz, 400 MHz": RING | dict(carrier=28e9, bandwidth=400e6, survey_std=0.001),
        "ring as a volume 2.5 m high": RING | dict(height=2.5),
        "furnished ring": FURNISHED,
        "the same, by delay-and-sum": FURNISHED,
        "the same, with no background": FURNISHED,
        "the same, with WiFi cards": FURNISHED | dict(wifi=True),
        "4 × 4 radios": RING | dict(n_tx=4, n_rx=4),
        "arrays with no background": RING | dict(room="arrays"),
    }
    runs, memory = {name: [] for name in scenes}, {}
    for seed in SEEDS[:3]:
        for name, scene in scenes.items():
            measurement, truth = nlosync.simulate(seed=seed, **scene)
            work = partial(nlosync.reconstruct, measurement, truth.roi)
            if "sum" in name:
                work = partial(delay_and_sum, measurement, truth.roi)
            elif scene.get("furnished") and "no background" not in name:
                work = partial(work, background=nlosync.simulate(seed=seed, empty=True, **scene)[0])
            memory[name] = memory.get(name) or peak_mib(work)
            seconds, result = timed(work)
            if "no background" in name and scene.get("furnished"):  # the furniture is found too
                real = np.r_[truth.position, truth.furniture_position]
                real = real[(abs(real) < truth.roi[1::2]).all(1)]
                truth = truth.drop_dims("scatterer").assign(position=(truth.position.dims, real))
            scores = {"cd": np.nan, "ok": 0} if "sum" in name else score(truth, result)
            runs[name].append((seconds, scores["cd"], scores["ok"]))
    rows = []
    for name, values in runs.items():
        seconds, cd, _ = np.median(values, axis=0)
        judged = ("", "") if np.isnan(cd) else (mm(cd), int(np.sum(values, axis=0)[2]))
        rows.append([name, ms(seconds), f"{memory[name]:.0f} MiB", *judged])
    return table(["Case", "Time", "Peak memory", "CD", 'Scenes of 3 that are "ok"'], rows)


def moving():
    scenes = {
        "arrays, two people": PEOPLE | dict(duration=6),
        "the same, ten times as long": PEOPLE | dict(duration=60),
        "ring, two points": FURNISHED | dict(duration=3),
    }
    rows = []
    for name, scene in scenes.items():
        recording, truth = nlosync.simulate(seed=SEEDS[0], n_scatterers=2, **scene)
        rows.append([name, *_followed(recording, truth.roi)])
    folder = Path(os.environ.get("NLOSYNC_WALKS", "data/raw"))
    if logs := sorted(folder.glob("witraj/los4m_circle_counterclockwise_t1-?")):
        recording = nlosync.load(logs, nodes=folder / "witraj" / "radios.csv", carrier=5.24e9)
        rows.append(["WiTraj, a real walk", *_followed(recording, (0, 5, 0, 5))])
    if (radars := folder / "delft_uwb.npz").exists():
        rows.append(["Delft, a real walk", *_followed(nlosync.load(radars), (-1.9, 1.9) * 2)])
    return table(["Recording", "Length", "Time", "Times faster than it plays", "Peak memory"], rows)


def _followed(recording, roi):
    with tempfile.TemporaryDirectory() as folder:
        nlosync.save(recording, path := Path(folder, "recording.nc"))
        work = partial(nlosync.track, path, roi)
        memory, seconds = peak_mib(work), timed(work)[0]
    length = float(np.ptp(recording.time.values))
    return f"{length:.0f} s", ms(seconds), digits(length / seconds, 2), f"{memory:.0f} MiB"
