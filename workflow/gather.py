"""Join a notebook's shards into its Dataset: gather NAME PARAMETERS OUTPUT SHARD..."""

import json
import sys
from importlib.metadata import version
from itertools import groupby
from pathlib import Path

import xarray as xr

from nlosync.io import netcdf
from nlosync.io.provenance import stamp

from .digests import cells, file_digest
from .job import RECORD
from .notebooks import SET_BY_WORKFLOW, defaults
from .plan import DOWNLOADS


def stored_parameters(name, parameters):
    """A notebook's parameters as its Dataset records them: without those that name files."""
    left_out = {*SET_BY_WORKFLOW, *DOWNLOADS}
    used = {k: v for k, v in (defaults(name) | parameters).items() if k not in left_out}
    return json.loads(stamp(used)["parameters"])


def code_of(notebook, files):
    """What made a Dataset: the notebook's cells, these files, and the numerical libraries."""
    libraries = {name: version(name) for name in ("numpy", "scipy")}
    digests = {file: file_digest(file) for file in sorted(files)}
    return {"cells": cells(notebook, without="draw"), "files": digests} | libraries


def files_behind(shards):
    """The checkout's library and data that the jobs of these shards have loaded."""
    records = (
        Path(str(s).replace("/shards/", "/stamps/simulate/")).with_suffix("") for s in shards
    )
    loaded = [json.loads((folder / RECORD).read_bytes())["files"] for folder in records]
    return {file for files in loaded for file in files if file.startswith(("src/", "data/"))}


def joined(parts, dim):
    """A method that has ended in fewer rounds stays as it is."""
    rounds = range(1, 1 + max(part.sizes.get("round", 0) for part in parts))
    parts = [p.reindex(round=rounds, method="ffill") if "round" in p.dims else p for p in parts]
    return xr.concat(parts, dim, join="exact") if len(parts) > 1 else parts[0]


def gather(name, parameters, output, *shards):
    """The shards of one method share a folder's parent, and those of the baselines come first."""
    groups = [[*group] for _, group in groupby(shards, lambda shard: Path(shard).parents[1])]
    read = [[*map(netcdf.read, group)] for group in groups]
    data = joined([joined(parts, "trial") for parts in read], "curve")
    if "curve" in data.indexes and data.indexes["curve"].has_duplicates:
        raise ValueError("one of your methods has the label of one of our curves; choose another")
    data = data.sortby("trial") if "trial" in data.indexes else data
    used = stored_parameters(name, json.loads(parameters))
    data.attrs |= stamp(used, used.get("seed"))
    if any("borrowed" in part.attrs for part in read[0]):
        data.attrs["borrowed"] = 1
    elif "/shards/" in str(shards[0]):
        data.attrs["code"] = json.dumps(code_of(name, files_behind(shards)))
    netcdf.write(data, output, compress=True)


if __name__ == "__main__":
    gather(*sys.argv[1:])
