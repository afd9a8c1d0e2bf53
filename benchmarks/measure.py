"""Taking time and memory."""

import time
import tracemalloc

from nlosync.evaluate.trials import trial_seed
from workflow.report.markdown import digits

SEEDS = [trial_seed(7, index) for index in range(15)]


def timed(work):
    start = time.perf_counter()
    result = work()
    return time.perf_counter() - start, result


def peak_mib(work):
    """What `work` allocates, NumPy's arrays included. Tracing is slow, so this is its own run."""
    tracemalloc.start()
    work()
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    return peak / 2**20


def ms(seconds):
    return f"{digits(1e3 * seconds, 2)} ms"
