"""Join a notebook's shards into its Dataset: gather NAME PARAMETERS OUTPUT SHARD..."""

import json
import sys

import xarray as xr

from nlosync.io import netcdf
from nlosync.io.provenance import stamp

from .plan import DOWNLOADS, SET_BY_WORKFLOW, defaults


def gather(name, parameters, output, *shards):
    parts = [netcdf.read(shard) for shard in shards]
    data = xr.concat(parts, "trial", join="exact").sortby("trial") if len(parts) > 1 else parts[0]
    # A folder's name says nothing on another machine.
    used = {
        k: v
        for k, v in (defaults(name) | json.loads(parameters)).items()
        if k not in {*SET_BY_WORKFLOW, *DOWNLOADS}
    }
    data.attrs |= stamp(used, used.get("seed"))
    netcdf.write(data, output, compress=True)


if __name__ == "__main__":
    gather(*sys.argv[1:])
