"""Choose each method's settings by one and the same search, on a seed that no figure uses.

Run it as `python scripts/tune.py`, or name the methods to tune.
"""

import os
import sys

import numpy as np

from nlosync.evaluate.contenders import BACKPROJECTION, NOMP, TUNED
from nlosync.evaluate.tuning import combinations, tune

# Every method gets 32 settings. An `explore` of None never settles.
EXPLORING = dict(damping=[0.3, 0.5], noise_share=[0.01, 0.02, 0.05, 0.1, 0.2], explore=[6, 9])
STEADY = dict(damping=[0.3, 0.5], noise_share=[0.05, 0.1, 0.2, 0.35, 0.5, 1], explore=[None])
CANDIDATES = {
    BACKPROJECTION: dict(threshold=np.linspace(0.28, 0.9, 32).round(2).tolist()),
    NOMP: dict(
        false_alarm=[1e-1, 1e-2, 1e-4, 1e-6],
        single_steps=[1, 3],
        cycles=[1, 2],
        phase_damping=[0.3, 1.0],
    ),
}

for label in sys.argv[1:] or TUNED:
    candidates = CANDIDATES.get(label, combinations(EXPLORING) + combinations(STEADY))
    print(label, tune(label, candidates, seed=1, cores=os.cpu_count()), flush=True)
