"""The plan of a run, and the files that each of its targets stands for."""

import json
import os
import shlex
import shutil

from workflow import digests, progress
from workflow.job import holds, stamped
from workflow.configuration import typed, validate
from workflow.notebooks import all_notebooks, path_of
from workflow.plan import DOWNLOADS, PAGES, PLUGINS, REFERENCE, TABULATED
from workflow.plan import Plan, figure_notebooks, figure_title

config.update(typed(config), name="" if config["name"] is None else str(config["name"]))
validate(config)
plan = Plan(config)
RESULTS, PYTHON = plan.results, os.path.abspath(sys.executable)
RUNS = f"{RESULTS}/runs"  # the scores that the jobs of one run share
STAMPS = f"{RESULTS}/stamps"
JOB = f"{shlex.quote(PYTHON)} -m workflow.job"
# Only a run that adds a method takes baselines from the reference. Any other checks the reference.
BORROW = "--borrow" * any(plan.parameters(name).get("methods") for name in plan.published)
TUTORIALS = [path.stem for path in all_notebooks() if path.parent.name == "tutorials"]

# A cluster's job starts the interpreter unquoted, and in the checkout. This keeps a space out of it.
if Path(PYTHON).is_relative_to(Path.cwd()):
    sys.executable = os.path.relpath(PYTHON)


wildcard_constraints:
    name=r"\w+",
    method=r"[\w-]+",
    page="|".join(PAGES),


def stamp(name, settings=lambda w: None):
    """The input by which a job runs again after a change to its settings, or to what it loaded."""
    return lambda w: stamped(f"{STAMPS}/{name.format(**dict(w.items()))}", settings(w))


def datasets(names):
    return [f"{RESULTS}/{name}.nc" for name in names if name in plan.simulated]


# A mark says that a figure or a page shows this run's results. It is never committed, and `redraw`
# removes it, so asking for it makes a clone compute its own.
def marks(names):
    return expand(f"{RESULTS}/drawn/{{name}}", name=names)


def figures(names):
    files = expand(f"{plan.figures}/{{name}}.{{suffix}}", name=names, suffix=["png", "pdf"])
    return files + expand(f"{RESULTS}/notebooks/{{name}}.ipynb", name=names) + marks(names)


def manuscripts(names):
    return expand(f"{RESULTS}/manuscript/{{name}}", name=names)


def pages(names):
    files = expand(f"{plan.docs}/{{name}}.md", name=names)
    return files + marks(f"{name}.page" for name in names)


def everything_of(name):
    if name in plan.left_out:
        raise ValueError(f"{name} needs measurements that were not found; see docs/formats.md")
    return datasets([name]) + figures([name]) + manuscripts([name])


def notebook_of(w):
    return plan.notebook(w.name)
