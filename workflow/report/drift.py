"""How far fresh Datasets are from the committed ones: drift OUTPUT DATASET..."""

import json
import re
import sys
from pathlib import Path

import numpy as np

from nlosync.evaluate.metrics import FEWEST, median_interval, untimed
from nlosync.io.atomic import write_text

from ..plan import REFERENCE
from .markdown import table
from .verdicts import Datasets, counted


def distance(new, old):
    """The share of the values that agree to 0.1 %, and the largest relative change of a median."""
    agree, total, worst = 0, 0, 0.0
    for name in untimed(old):
        a, b = new[name].astype(complex), old[name].astype(complex)
        agree += np.isclose(a, b, rtol=1e-3, atol=0, equal_nan=True).sum()
        total += a.size
        if "trial" in b.dims and name not in ("position", "true_position", "size", "image"):
            a, b = (np.median(abs(v).fillna(0), axis=v.get_axis_num("trial")) for v in (a, b))
            differ = ~np.isclose(a, b, rtol=0, atol=1e-12)  # two infinite medians do not
            ratio = np.minimum(a, b)[differ] / np.maximum(a, b)[differ]
            worst = max(worst, 1 - ratio.min(initial=1))
    return agree / total, worst


def strays(new, old):
    """How many medians of an error lie outside the reference's 95 % interval, and of how many."""
    outside, total = 0, 0
    for name in old.data_vars:
        if "trial" in old[name].dims and re.match(r"(cd|phase_rmse|\w*error|by_)", name):
            ours, theirs = (data[name].transpose("trial", ...).values for data in (new, old))
            (low, _, high), median = median_interval(theirs), np.median(ours, axis=0)
            if len(theirs) < FEWEST:  # they have no interval, and their range must do
                low, high = theirs.min(axis=0), theirs.max(axis=0)
            rounding = 1e-3 * np.abs(np.nan_to_num(median, posinf=0)) + 1e-12
            outside += np.count_nonzero((median + rounding < low) | (median - rounding > high))
            total += np.count_nonzero(~np.isnan(median))
    return outside, total


def mismatch(new, old):
    """Why two Datasets cannot be compared, if they cannot."""
    if old is None:
        return "no reference"
    if "borrowed" in new.attrs:
        return "its baselines were taken from the reference"
    if json.loads(new.parameters) != json.loads(old.parameters):
        return "other parameters"
    if any(name not in new or new[name].shape != old[name].shape for name in old.data_vars):
        return "other variables"
    return ""


def report(new, old):
    rows, outside, total = [], 0, 0
    for name, data in new.items():
        if cause := mismatch(data, old.get(name)):
            rows.append([name, cause, "", ""])
            continue
        (agree, worst), (strayed, medians) = distance(data, old[name]), strays(data, old[name])
        rows.append([name, f"{agree:.2%}", f"{worst:.2%}", f"{strayed} of {medians}"])
        outside, total = outside + strayed, total + medians
    changed = []
    if apart := [row[0] for row in rows if not row[2]]:
        line = f"{len(apart)} of {len(rows)} Datasets cannot be compared with the reference."
    else:
        then, now = counted(old), counted(new)
        changed = [f"- {c}: was {then.get(c)}, is {now[c]}" for c in now if now[c] != then.get(c)]
        line = (
            f"This run {'does not agree' if outside > 0.05 * total else 'agrees'} with the "
            f"reference within the scatter over scenes: {outside} of {total} medians lie outside "
            f"its 95 % intervals, and {len(changed) or 'no'} verdicts changed."
        )
    header = "Dataset", "Values within 0.1 % of the reference", "Largest change of a median"
    parts = line, "\n".join(changed), table([*header, "Medians outside its intervals"], rows)
    return "\n\n".join(filter(None, parts)) + "\n"


if __name__ == "__main__":
    paths = [Path(path) for path in sys.argv[2:]]
    stored = [REFERENCE / path.name for path in paths if (REFERENCE / path.name).exists()]
    new, old = Datasets.read(paths), Datasets.read(stored)
    write_text(sys.argv[1], report(new, old))
