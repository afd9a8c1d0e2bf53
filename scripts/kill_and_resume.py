"""Kill the workflow at random moments, finish it, and check that nothing was lost or redone.

    ./run python scripts/kill_and_resume.py [KILLS]

It runs the tiny configuration: on one core undisturbed, then on two with the kills.
"""

import contextlib
import random
import shutil
import subprocess
import sys
import time
from pathlib import Path

import psutil
import xarray as xr

import nlosync

RESULTS = Path("data/results")
CONFIG = ["--configfile", "config/quick.yaml", "tests/workflow/tiny.yaml"]


def start(name, cores):
    command = [
        sys.executable,
        "-m",
        "snakemake",
        "-c",
        str(cores),
        *CONFIG,
        "--config",
        f"name={name}",
    ]
    return psutil.Popen(command, stdout=subprocess.DEVNULL, stderr=subprocess.DEVNULL)


def shards():
    return {path: path.stat().st_mtime_ns for path in RESULTS.glob("killed/shards/*/*/*/[0-9]*.nc")}


for name in ("calm", "killed"):
    shutil.rmtree(RESULTS / name, ignore_errors=True)
began = time.monotonic()
assert start("calm", 1).wait() == 0, "the undisturbed run failed"
longest = (time.monotonic() - began) / 30  # so that work is left after twenty kills

finished, kills, moments = {}, 0, random.Random(0)
while kills < int(sys.argv[1] if sys.argv[1:] else 20):
    run = start("killed", 2)
    with contextlib.suppress(psutil.TimeoutExpired):
        code = run.wait(moments.uniform(0, longest))
        sys.exit(f"the run ended by itself after {kills} kills, with exit code {code}")
    for process in [run, *run.children(recursive=True)]:
        with contextlib.suppress(psutil.NoSuchProcess):
            process.kill()
    run.wait()
    kills, finished = kills + 1, shards() | finished

assert start("killed", 2).wait() == 0, "the last run failed"
assert finished.items() <= shards().items(), "a finished shard was redone"
for path in RESULTS.glob("calm/*.nc"):
    xr.testing.assert_identical(
        nlosync.load_result(path), nlosync.load_result(RESULTS / "killed" / path.name)
    )
for path in [*RESULTS.glob("calm/figures/*.png"), *RESULTS.glob("calm/docs/*.md")]:
    assert (
        path.read_bytes() == (RESULTS / "killed" / path.relative_to(RESULTS / "calm")).read_bytes()
    ), path
print(
    f"{kills} kills: the same Datasets, figures and pages, and none of {len(finished)} finished "
    "shards redone"
)
