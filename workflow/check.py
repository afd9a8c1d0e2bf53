"""Simulate a random sample of the paper's stored trials again: check PROCESSES [SEED]"""

import sys
from concurrent.futures import ProcessPoolExecutor

import numpy as np
import xarray as xr

from nlosync.evaluate.metrics import untimed
from nlosync.io import netcdf

from .configuration import paper_configuration
from .execute import evaluate
from .plan import REFERENCE, Plan
from .progress import SECONDS

SAMPLED = 3  # trials of a Dataset, each with all of its values and curves; a cheap one gets thrice
SAME = 0.02  # the share by which rounding may change a score, unless a failing method goes astray
FEW = 0.1  # the share of a Dataset's scores in which it may do that
SHIFT = 0.1  # the share by which one point of a curve may then change, in the median of its trials
CHANCE = 5.6  # three standard errors of a median, over the median absolute deviation and √trials


def simulated(name, parameters, trial):
    return evaluate(name, "simulate", parameters | trial)["data"]


def differences(new, old):
    """In words, where fresh trials differ from the stored ones by more than rounding explains."""
    found, differing, total = [], 0, 0
    for name, stored in untimed(old).items():
        if name not in new or new[name].shape != stored.shape:
            return [f"{name} is missing, or has another shape"]
        now, then = new[name].values, stored.values
        same = np.isclose(now, then, SAME, 1e-12, equal_nan=True)
        differing, total = differing + np.sum(~same), total + same.size
        with np.errstate(all="ignore"):
            change = np.where(same, 0, np.nan_to_num(np.real(now / then) - 1, nan=1).clip(-1, 1))
        # Along a dimension without labels, such as `scatterer`, NaN only fills the rows up.
        rows = [dim for dim in stored.dims if dim not in old.indexes]
        is_there = new[name].notnull() | stored.notnull()
        change = stored.copy(data=change).where(is_there)
        shift = change.median(over := [*{"trial", *rows} & {*change.dims}])
        chance = CHANCE * abs(change - shift).median(over) / np.sqrt(old.sizes.get("trial", 1))
        for place in np.argwhere((abs(shift) > np.maximum(chance, SHIFT)).values):
            at = [f"{d} = {shift[d].values[i]}" for d, i in zip(shift.dims, place, strict=True)]
            found.append(f"{name} has changed by {shift.values[*place]:+.0%} at {', '.join(at)}")
        if lost := int((new[name].isnull().all(rows) & stored.notnull().any(rows)).sum()):
            found.append(f"{lost} values of {name} have become NaN")
    return found + [f"{differing} of {total} values differ"] * int(differing > FEW * total)


def check(processes, seed=None):
    """Print a line for each Dataset, and return whether all of them agree."""
    seed = np.random.SeedSequence().entropy % 10**6 if seed is None else seed
    plan, rng, agrees = Plan(paper_configuration()), np.random.default_rng(seed), True
    print(f"Simulating sample {seed} of the paper's stored trials again.", flush=True)
    with ProcessPoolExecutor(processes) as pool:
        jobs = {}
        for name in (name for name in plan.paper if name in plan.simulated):
            count, sample = plan.trials(name), [{}]
            if "shard" in plan.defaults(name):
                chosen = rng.permutation(count)[: SAMPLED * (3 if SECONDS[name] < 1 else 1)]
                sample = [{"shard": (int(trial), count)} for trial in chosen]
            jobs[name] = [pool.submit(simulated, name, plan.parameters(name), t) for t in sample]
        for name, parts in jobs.items():
            new, old = [job.result() for job in parts], netcdf.read(REFERENCE / f"{name}.nc")
            new = xr.concat(new, "trial") if len(new) > 1 else new[0]
            found = differences(new, old.sel(trial=new.trial) if "trial" in old.indexes else old)
            print(f"{name}: {'; '.join(found[:3]) or 'agrees'}", flush=True)
            agrees &= not found
    return agrees


if __name__ == "__main__":
    sys.exit(0 if check(*map(int, sys.argv[1:])) else "The code does not give the stored results.")
