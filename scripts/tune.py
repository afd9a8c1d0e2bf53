"""Choose each method's settings by one and the same search, on seeds that no figure uses.

Prints the best few by the geometric mean of the CD, on standard scenes from 5 to 35 dB.
"""

from itertools import product

import numpy as np

import nlosync
from nlosync.evaluate import contenders as who
from nlosync.evaluate.trials import trial_seed

SEED, TRIALS = 1, 32
SEARCH = [
    dict(damping=damping, noise_share=share)
    for damping, share in product([0.3, 0.5], [0.1, 0.2, 0.35, 0.5, 1])
]

scenes = [
    nlosync.simulate(seed=trial_seed(SEED, i), snr_db=5 + 10 * (i % 4)) for i in range(TRIALS)
]
for label in who.TUNED:
    search = SEARCH
    if label == who.BACKPROJECTION:
        search = [dict(threshold=round(0.35 + 0.05 * i, 2)) for i in range(len(SEARCH))]
    ranking = []
    for options in search:
        method = {label: who.contender(label, **options)}
        cd = [who.compare(method, *scene)[label]["cd"] for scene in scenes]
        ranking.append((np.exp(np.log(cd).mean()), options))
    for cd, options in sorted(ranking, key=lambda entry: entry[0])[:3]:
        print(f"{label:35}{1e3 * cd:7.1f} mm  {options}", flush=True)
