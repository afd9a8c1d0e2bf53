"""How much of a run is done, and how long the rest will take.

Snakemake counts jobs, of which some take a hundred times as long as others. This weighs them, and
reads from their logs how far the running ones have come.
"""

import re
import threading
import time
from pathlib import Path

INTERVAL = 20  # seconds between two reports
START = 4  # seconds that any job takes to start
# Roughly the seconds that a trial takes in the paper's configuration. Only their ratios matter,
# because the time left follows from the pace so far. Any other trial counts as one second.
SECONDS = {
    "fig05_imaging": 0.5,
    "fig06_snr": 6,
    "fig07_pixel": 6,
    "fig08_phase": 3,
    "fig09_convergence": 0.5,
    "ext_misses": 0.25,
    "ext_gradient_baseline": 9,
    "ext_ablation": 3.5,
    "ext_theory_imaging": 0.3,
    "ext_theory_phase_bound": 0.2,
    "ext_theory_sync_noise": 0.3,
    "ext_theory_off_grid": 0.05,
    "ext_additions": 10,
    "ext_transmitters": 2,
    "ext_reach": 70,
    "ext_fresnel": 22,
    "ext_coarse": 9,
    "ext_joint_snr": 3,
    "ext_cases": 4.5,
    "ext_limits": 30,
    "ext_layouts": 2,
    "ext_payoff": 4,
    "ext_rooms": 6,
    "ext_trust": 2,
    "ext_walls": 55,
    "ext_traced_room": 1.5,
    "ext_tracking": 15,
    "ext_measured": 65,
    "ext_walks": 30,
}


def weight(notebook, trials):
    """The expected seconds of a job that simulates this many trials."""
    return START + trials * SECONDS.get(notebook, 1)


def share_done(log, since):
    """The share that the last progress bar in a log shows, if it was written after `since`."""
    try:
        fresh = Path(log).stat().st_mtime >= since
        bars = re.findall(rb"\| (\d+)/(\d+) \[", Path(log).read_bytes()[-500:])
    except OSError:
        return 0
    return int(bars[-1][0]) / int(bars[-1][1]) if fresh and bars else 0


def sentence(share, elapsed):
    said = f"{100 * share:.0f} % done after {duration(elapsed)}"
    return f"{said}, about {duration(elapsed * (1 - share) / share)} left" if share else said


def duration(seconds):
    return f"{seconds:.0f} s" if seconds < 90 else f"{seconds / 60:.0f} min"


def watch(weights, is_finished, say):
    """Report from a thread of its own, until the run ends. `weights` is {job: expected seconds}."""
    began = time.time()

    def done(job):
        return (
            1 if is_finished(job) else max((share_done(log, began) for log in job.log), default=0)
        )

    def report():
        while not all(map(is_finished, weights)):
            share = sum(seconds * done(job) for job, seconds in weights.items())
            if (elapsed := time.time() - began) >= INTERVAL:
                say(sentence(share / sum(weights.values()), elapsed))
            time.sleep(INTERVAL)

    threading.Thread(target=report, daemon=True).start()
