"""Join a notebook's shards into its Dataset: gather NAME PARAMETERS OUTPUT SHARD..."""

import json
import sys
from itertools import groupby
from pathlib import Path

import xarray as xr

from nlosync.io import netcdf
from nlosync.io.provenance import stamp

from .notebooks import SET_BY_WORKFLOW, defaults
from .plan import DOWNLOADS


def stored_parameters(name, parameters):
    """A notebook's parameters as its Dataset records them: without those that name files."""
    left_out = {*SET_BY_WORKFLOW, *DOWNLOADS}
    used = {k: v for k, v in (defaults(name) | parameters).items() if k not in left_out}
    return json.loads(stamp(used)["parameters"])


def of_one_method(shards):
    parts = [netcdf.read(shard) for shard in shards]
    data = xr.concat(parts, "trial", join="exact").sortby("trial") if len(parts) > 1 else parts[0]
    borrowed = any("borrowed" in part.attrs for part in parts)
    return data.assign_attrs(borrowed=1) if borrowed else data


def gather(name, parameters, output, *shards):
    """The shards of one method share a folder's parent, and those of the baselines come first."""
    by_method = groupby(shards, lambda shard: Path(shard).parents[1])
    data, *own = (of_one_method(group) for _, group in by_method)
    for part in own:
        # A method that has a baseline's label takes its place, as it does within a notebook.
        data = data.drop_sel(curve=part.curve.values, errors="ignore")
        data = xr.concat([data, part], "curve", join="exact")
    used = stored_parameters(name, json.loads(parameters))
    data.attrs |= stamp(used, used.get("seed"))
    netcdf.write(data, output, compress=True)


if __name__ == "__main__":
    gather(*sys.argv[1:])
