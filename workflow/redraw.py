"""Draw every figure and page from the reference: redraw FIGURES DOCS PROCESSES

The notebooks' cells run in a few processes, since starting a kernel takes longer than drawing.
"""

import sys
from concurrent.futures import ProcessPoolExecutor, as_completed
from pathlib import Path

import matplotlib.pyplot as plt

from .configuration import paper_configuration
from .execute import drawn
from .notebooks import simulates
from .plan import PAGES, REFERENCE, Plan, figure_notebooks
from .report.pages import fill
from .report.verdicts import Datasets


def draw(plan, name, folder):
    dataset = {"dataset": str(REFERENCE / f"{name}.nc")} if simulates(plan.notebook(name)) else {}
    if dataset and not Path(dataset["dataset"]).exists():
        raise FileNotFoundError(f"{dataset['dataset']} is missing; the target `reference` makes it")
    drawn(plan.notebook(name), plan.parameters(name) | dataset | {"figure": str(folder / name)})
    plt.close("all")
    return folder / f"{name}.png"


def write_pages(folder):
    """In one process, because they share the bootstrap of the verdicts."""
    data = Datasets.read(sorted(REFERENCE.glob("*.nc")))
    for page in PAGES:
        fill(folder / f"{page}.md", data)
    return f"{len(PAGES)} pages in {folder}"


def redraw(figures, docs, processes):
    for folder in (figures, docs):
        folder.mkdir(parents=True, exist_ok=True)
    plan = Plan(paper_configuration())
    with ProcessPoolExecutor(processes) as pool:
        jobs = [pool.submit(write_pages, docs)]
        jobs += [pool.submit(draw, plan, name, figures) for name in figure_notebooks()]
        for done, job in enumerate(as_completed(jobs), 1):
            print(f"{done} of {len(jobs)}: {job.result()}", flush=True)


if __name__ == "__main__":
    redraw(Path(sys.argv[1]), Path(sys.argv[2]), int(sys.argv[3]))
