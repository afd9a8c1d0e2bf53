"""Take a shard of baselines from the reference, in place of simulating it.

The reference must have the same scenes, and the code that made it must be unchanged.
"""

import json
from pathlib import Path

import numpy as np

from nlosync.evaluate.metrics import untimed
from nlosync.io import netcdf

from .configuration import grids_of
from .gather import code_of, stored_parameters
from .plan import DOWNLOADS, REFERENCE


def apart(parameters, dims):
    """The values of a notebook's sweeps by their dimensions, and its other parameters."""
    swept = {dim: parameters[f"{dim}_values"] for dim in dims if f"{dim}_values" in parameters}
    rest = {k: v for k, v in parameters.items() if k.removesuffix("_values") not in swept}
    grids = grids_of(parameters)
    swept |= {dim: values for grid in grids for dim, values in grid.items()}
    return swept, rest | {"trials": None, "sweep": [[*grid] for grid in grids]}


def borrow(name, notebook, parameters):
    """Write the shard, and return whether the reference could serve."""
    path, is_real = REFERENCE / f"{name}.nc", {*DOWNLOADS} & {*parameters}
    if "shard" not in parameters or is_real or not path.exists():
        return False
    reference, wanted = netcdf.read(path), stored_parameters(notebook, parameters)
    code, (first, step) = json.loads(reference.attrs.get("code", "{}")), parameters["shard"]
    swept, rest = apart(wanted, reference.indexes)
    stored = apart(json.loads(reference.parameters), reference.indexes)[1]
    if rest != stored or code != code_of(notebook, code.get("files", [])):
        return False
    swept["trial"] = [*range(first, wanted["trials"], step)]
    if not all(np.isin(values, reference[dim]).all() for dim, values in swept.items()):
        return False
    part = reference.sel(swept)
    # Times from another machine cannot be compared with those of the user's methods.
    unknown = {score: np.nan * part[score] for score in part if score not in untimed(part)}
    netcdf.write(part.assign(unknown).assign_attrs(borrowed=1), Path(parameters["dataset"]))
    return True
