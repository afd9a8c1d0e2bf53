"""How far fresh Datasets are from the committed ones: drift OUTPUT DATASET..."""

import json
import sys
from pathlib import Path

import numpy as np

import nlosync
from nlosync.io.atomic import replacing

from .markdown import table

REFERENCE = Path("data/reference")


def distance(new, old):
    """The share of the values that agree to 0.1 %, and the largest relative change of a median."""
    agree, total, worst = 0, 0, 0.0
    for name in old.data_vars:
        a, b = new[name].astype(complex), old[name].astype(complex)
        agree += np.isclose(a, b, rtol=1e-3, atol=0, equal_nan=True).sum()
        total += a.size
        if "trial" in b.dims and name not in ("position", "true_position", "size", "image"):
            a, b = (np.median(abs(v).fillna(0), axis=v.get_axis_num("trial")) for v in (a, b))
            worst = max(worst, np.max(abs(a - b) / np.maximum(np.maximum(a, b), 1e-12)))
    return agree / total, worst


def row(path):
    reference = REFERENCE / path.name
    if not reference.exists():
        return path.stem, "no reference", ""
    new, old = nlosync.load_result(path), nlosync.load_result(reference)
    if json.loads(new.parameters) != json.loads(old.parameters):
        return path.stem, "other parameters", ""
    if any(name not in new or new[name].shape != old[name].shape for name in old.data_vars):
        return path.stem, "other variables", ""
    agree, worst = distance(new, old)
    return path.stem, f"{agree:.2%}", f"{worst:.2%}"


if __name__ == "__main__":
    header = "Dataset", "Values within 0.1 % of the reference", "Largest change of a median"
    with replacing(sys.argv[1]) as temporary:
        temporary.write_text(table(header, [row(Path(path)) for path in sys.argv[2:]]) + "\n")
