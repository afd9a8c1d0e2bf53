"""Choose each method's settings by one and the same search, on seeds that no figure uses.

Prints the best few by the geometric mean of the CD. Takes about ten minutes.
"""

import sys
from itertools import product

import numpy as np

import nlosync
from nlosync.evaluate import contenders as who
from nlosync.evaluate.trials import trial_seed

SEED, TRIALS = 1, 12
SCENES = {"standard": {}, "small": dict(n_tx=10, n_rx=10, n_pixels=10, n_scatterers=5)}
SEARCH = [
    dict(damping=damping, noise_share=share, sparsity=sparsity)
    for damping, share, sparsity in product([0.3, 0.5], [0.1, 0.2, 0.35, 0.5, 0.7, 1], [0.02, 0.1])
]

for name in sys.argv[1:] or SCENES:
    scenes = [nlosync.simulate(seed=trial_seed(SEED, i), **SCENES[name]) for i in range(TRIALS)]
    for label in who.TUNED:
        search = SEARCH
        if label == who.BACKPROJECTION:
            search = [dict(threshold=round(0.2 + 0.03 * i, 2)) for i in range(len(SEARCH))]
        ranking = []
        for options in search:
            method = {label: who.contender(label, **options)}
            cd = [who.compare(method, *scene)[label]["cd"] for scene in scenes]
            ranking.append((np.exp(np.log(cd).mean()), options))
        for cd, options in sorted(ranking, key=lambda entry: entry[0])[:3]:
            print(f"{name:9}{label:30}{1e3 * cd:7.1f} mm  {options}", flush=True)
