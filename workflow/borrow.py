"""Take a shard of baselines from the reference, in place of simulating it.

The reference must have the same scenes, and today's code must repeat its scores on the shard's
first trial.
"""

import json
import sys
from pathlib import Path

import numpy as np

from nlosync.evaluate.metrics import untimed
from nlosync.io import netcdf

from .execute import execute
from .gather import stored_parameters
from .plan import REFERENCE


def same_scenes(wanted, stored):
    """Whether the stored parameters are the wanted ones, but for more trials or values."""

    def covered(key, value):
        if key.endswith("_values"):
            return {*value} <= {*stored[key]}
        return value <= stored[key] if key == "trials" else value == stored[key]

    return wanted.keys() == stored.keys() and all(covered(*item) for item in wanted.items())


def repeated(probe, reference):
    """The reference at the values and curves of `probe`, if it holds the same scores, or None."""
    places = {axis: probe[axis].values for axis in probe.indexes if axis != "trial"}
    try:
        part = reference[list(probe)].sel(places)
    except KeyError:  # a curve or a score that the reference does not have
        return None
    for name, then in untimed(part).sel(trial=probe.trial).items():
        now = probe[name]
        if now.shape != then.shape or not np.allclose(now, then, 1e-3, 0, equal_nan=True):
            return None
    # Times from another machine cannot be compared with those of the user's methods.
    unknown = {name: np.nan * part[name] for name in part if name not in untimed(part)}
    return part.assign(unknown).assign_attrs(probe.attrs)  # these list the values asked for


def borrow(name, parameters):
    """Write the shard, and return whether the reference could serve."""
    if "shard" not in parameters or not (path := REFERENCE / f"{name}.nc").exists():
        return False
    reference, wanted = netcdf.read(path), stored_parameters(name, parameters)
    if not same_scenes(wanted, json.loads(reference.parameters)):
        return False
    (first, step), shard = parameters["shard"], Path(parameters["dataset"])
    probe = shard.with_name(f".probe-{shard.name}")
    probe.unlink(missing_ok=True)
    alone = {"shard": [first, wanted["trials"]], "dataset": str(probe)}
    execute(name, "simulate", parameters | alone)
    part = repeated(netcdf.read(probe), reference)
    probe.unlink()
    if part is None:
        print(f"The first trial differs from {path}, so all are simulated.", file=sys.stderr)
        return False
    part = part.sel(trial=range(first, wanted["trials"], step))
    netcdf.write(part.assign_attrs(borrowed=1), shard)
    print(f"The first trial agrees with {path}, which gives the others.", file=sys.stderr)
    return True
