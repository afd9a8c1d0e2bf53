"""How far fresh Datasets are from the committed ones: drift OUTPUT DATASET..."""

import json
import re
import sys
from pathlib import Path

from nlosync.io.atomic import write_text

from ..check import differences
from ..plan import REFERENCE
from .markdown import table
from .verdicts import Datasets, counted


def mismatch(new, old):
    """Why two Datasets cannot be compared, if they cannot."""
    if old is None:
        return "no reference"
    if "borrowed" in new.attrs:
        return "its baselines were taken from the reference"
    if json.loads(new.parameters) != json.loads(old.parameters):
        return "other parameters"
    return ""


def report(new, old):
    apart = {name: cause for name in new if (cause := mismatch(new[name], old.get(name)))}
    faults = {name: differences(new[name], old[name]) for name in new if name not in apart}
    against, changed = [name for name in faults if faults[name]], []
    if not apart and not re.search("NaN|missing", str(faults)):  # a verdict needs all its numbers
        then, now = counted(old), counted(new)
        changed = [f"- {c}: was {then.get(c)}, is {now[c]}" for c in now if now[c] != then.get(c)]
    if against or changed:
        line = f"does not agree with the reference in {', '.join(against) or 'its verdicts'}"
    elif apart:
        line = f"cannot be compared with the reference in {len(apart)} of {len(new)} Datasets"
    else:
        line = "agrees with the reference in each Dataset, and no verdicts changed"
    rows = [[name, apart.get(name) or "; ".join(faults[name][:3]) or "agrees"] for name in new]
    parts = f"This run {line}.", "\n".join(changed), table(["Dataset", "Finding"], rows)
    return "\n\n".join(filter(None, parts)) + "\n"


if __name__ == "__main__":
    paths = [Path(path) for path in sys.argv[2:]]
    stored = [REFERENCE / path.name for path in paths if (REFERENCE / path.name).exists()]
    new, old = Datasets.read(paths), Datasets.read(stored)
    write_text(sys.argv[1], report(new, old))
