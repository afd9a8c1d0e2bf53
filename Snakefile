"""Notebooks simulate in shards, shards join into Datasets, and figures and pages follow from those."""

import json
import os
import shutil
import sys

sys.path.insert(0, workflow.basedir)
from workflow import digests, progress
from workflow.configuration import typed, validate
from workflow.notebooks import caption_of
from workflow.plan import DOWNLOADS, PAGES, PLUGINS, REFERENCE, TABULATED, Plan, captioned, sources


configfile: "config/paper.yaml"


config.update(typed(config), name="" if config["name"] is None else str(config["name"]))
validate(config)
plan = Plan(config)
RESULTS, PYTHON = plan.results, os.path.abspath(sys.executable)
RUNS = f"{RESULTS}/runs"  # the scores that the jobs of one run share
# Only a run that adds a method takes baselines from the reference. Any other checks the reference.
BORROW = "--borrow" * any(plan.parameters(name).get("methods") for name in plan.notebooks)
TUTORIALS = [path.stem for path in sorted(Path("notebooks").glob("tutorial*.ipynb"))]

# A cluster's job starts the interpreter unquoted, and in the checkout. This keeps a space out of it.
if Path(PYTHON).is_relative_to(Path.cwd()):
    sys.executable = os.path.relpath(PYTHON)


wildcard_constraints:
    name=r"\w+",
    method=r"[\w-]+",
    page="|".join(PAGES),


# These take less time than queueing for them.
localrules:
    all,
    paper,
    studies,
    manuscript,
    gather,
    redraw,
    reference,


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


def shards(w):
    """Each method's shards, filed under a digest of what they depend on."""
    count, notebook = plan.shard_count(w.name), plan.notebook(w.name)
    for method, parameters in plan.methods(w.name).items():
        files = [*sources(parameters), *plan.inputs.get(w.name, [])]
        values = {key: value for key, value in parameters.items() if key not in DOWNLOADS}
        keys = [digests.experiment(notebook, values, files)]
        if BORROW and method == "baselines":  # what is borrowed depends on the reference too
            keys.append(digests.experiment(notebook, values, [*files, REFERENCE / f"{w.name}.nc"]))
        folder = Path(RESULTS, "shards", w.name, method)
        for part in (f"{index}-of-{count}.nc" for index in range(count)):
            made = (path for key in keys for path in sorted(folder.glob(f"{key}-*/{part}")))
            new = folder / f"{keys[-1]}-{digests.library(False)}" / part
            yield str(next(filter(digests.still_holds, made), new))


def notebook_of(w):
    return plan.notebook(w.name)


def look_of(w):
    return digests.look(notebook_of(w))


def simulation_parameters(w, output):
    shard = {"shard": [int(w.index), int(w.shards)]} if "shard" in plan.defaults(w.name) else {}
    return json.dumps(plan.methods(w.name)[w.method] | shard | {"dataset": output[0]})


def drawing_parameters(w):
    dataset = {"dataset": f"{RESULTS}/{w.name}.nc"} if w.name in plan.simulated else {}
    return json.dumps(plan.parameters(w.name) | dataset | {"figure": f"{plan.figures}/{w.name}"})


rule all:
    input:
        datasets(plan.figured),
        figures(plan.figured),
        manuscripts(plan.studies),
        pages(PAGES),
        expand(f"{RESULTS}/tutorials/{{name}}.ipynb", name=TUTORIALS),
        f"{RESULTS}/drift.md",


# The nine figures and the verdicts.
rule paper:
    input:
        datasets(plan.paper),
        figures(plan.paper),
        pages(["reproduction", "verdicts"]),
        f"{RESULTS}/drift-paper.md",


rule studies:
    input:
        lambda _: [file for name in plan.studies for file in everything_of(name)],


# The panels and tables of every figure.
rule manuscript:
    input:
        manuscripts(plan.figured),


# It has no output file, so it runs whenever it is asked for, and no other rule takes it for a run.
rule redraw:
    threads: workflow.cores or 1
    shell:
        "rm -rf {RESULTS:q}/drawn; "
        "OMP_NUM_THREADS=1 OPENBLAS_NUM_THREADS=1 "
        "{PYTHON:q} -m workflow.redraw {plan.figures:q} {plan.docs:q} {threads}"


# The name of each notebook and of each study is a target.
for notebook in [*config["notebooks"], *plan.studies]:

    rule:
        name:
            notebook
        localrule: True
        input:
            lambda w, name=notebook: everything_of(name),


rule simulate:
    output:
        f"{RESULTS}/shards/{{name}}/{{method}}/{{key}}/{{index}}-of-{{shards}}.nc",
    log:
        f"{RESULTS}/logs/{{name}}.{{method}}.{{key}}.{{index}}-of-{{shards}}.log",
    params:
        notebook=notebook_of,
        values=simulation_parameters,
    threads: 1
    priority: 1
    shell:
        "NLOSYNC_RUNS={RUNS:q} {PYTHON:q} -m workflow.simulate {params.notebook} {params.values:q} "
        "{BORROW} 2> {log:q}"


rule gather:
    input:
        lambda w: list(shards(w)),
    output:
        f"{RESULTS}/{{name}}.nc",
    log:
        f"{RESULTS}/logs/{{name}}.gather.log",
    params:
        notebook=notebook_of,
        values=lambda w: json.dumps(plan.parameters(w.name)),
    shell:
        "{PYTHON:q} -m workflow.gather {params.notebook} {params.values:q} {output:q} {input:q} 2> {log:q}"


rule draw:
    input:
        lambda w: datasets([w.name]),
    output:
        report(f"{plan.figures}/{{name}}.png", category="Figures", labels={"notebook": "{name}"}),
        f"{plan.figures}/{{name}}.pdf",
        touch(f"{RESULTS}/drawn/{{name}}"),
        executed=f"{RESULTS}/notebooks/{{name}}.ipynb",
    log:
        f"{RESULTS}/logs/{{name}}.draw.log",
    params:
        notebook=notebook_of,
        values=drawing_parameters,
        look=look_of,
    shell:
        "{PYTHON:q} -m workflow.execute {params.notebook} draw {params.values:q} {output.executed:q} 2> {log:q}"


use rule draw as draw_and_tabulate with:
    output:
        report(f"{plan.figures}/{{name}}.png", category="Figures", labels={"notebook": "{name}"}),
        f"{plan.figures}/{{name}}.pdf",
        f"{plan.figures}/{{name}}.csv",
        touch(f"{RESULTS}/drawn/{{name}}"),
        executed=f"{RESULTS}/notebooks/{{name}}.ipynb",
    wildcard_constraints:
        name="|".join(TABULATED),


ruleorder: draw_and_tabulate > draw


rule export:
    input:
        lambda w: datasets([w.name]),
    output:
        directory(f"{RESULTS}/manuscript/{{name}}"),
    log:
        f"{RESULTS}/logs/{{name}}.export.log",
    params:
        notebook=notebook_of,
        values=drawing_parameters,
        look=look_of,
    shell:
        "{PYTHON:q} -m workflow.manuscript {params.notebook} {params.values:q} {output:q} 2> {log:q}"


# The executed notebook is never committed, so asking for it makes a clone render the page again.
rule tutorial:
    input:
        "notebooks/{tutorial}.ipynb",
        "workflow/tutorials.py",
    output:
        page=f"{plan.docs}/tutorials/{{tutorial}}.md",
        executed=f"{RESULTS}/tutorials/{{tutorial}}.ipynb",
    log:
        f"{RESULTS}/logs/{{tutorial}}.log",
    params:
        code=[digests.library(False), digests.library(True)],
    shell:
        "{PYTHON:q} -m workflow.tutorials {wildcards.tutorial} {output.executed:q} {output.page:q} 2> {log:q}"


rule page:
    input:
        datasets=lambda w: datasets(plan.paper if w.page in ("reproduction", "verdicts") else plan.notebooks),
        code=expand("workflow/{module}.py", module=["pages", "claims", "rules", "verdicts", "tables", "markdown"]),
        template="workflow/templates/{page}.md",
    output:
        touch(f"{RESULTS}/drawn/{{page}}.page"),
        page=report(f"{plan.docs}/{{page}}.md", category="Pages"),
    log:
        f"{RESULTS}/logs/{{page}}.page.log",
    params:
        captions=lambda w: [caption_of(name) for name in captioned() if w.page == "gallery"],
    shell:
        "{PYTHON:q} -m workflow.pages {output.page:q} {input.datasets:q} 2> {log:q}"


rule drift:
    input:
        datasets(plan.notebooks),
    output:
        report(f"{RESULTS}/drift.md", category="Pages"),
    log:
        f"{RESULTS}/logs/drift.log",
    shell:
        "{PYTHON:q} -m workflow.drift {output:q} {input:q} 2> {log:q}"


use rule drift as drift_of_the_paper with:
    input:
        datasets(plan.paper),
    output:
        f"{RESULTS}/drift-paper.md",
    log:
        f"{RESULTS}/logs/drift-paper.log",


SITE = "data/results/site"
SHOWN = [path.stem for path in sorted(Path("notebooks").glob("*.ipynb"))]


def reference_of(name):
    path = REFERENCE / f"{name}.nc"
    return {"dataset": str(path)} if path.exists() else {}


# A notebook for the site takes its sweep from the committed reference, and simulates no new one.
rule show:
    input:
        "notebooks/{name}.ipynb",
        lambda w: list(reference_of(w.name).values()),
    output:
        f"{SITE}/notebooks/{{name}}.ipynb",
    log:
        f"{SITE}/logs/{{name}}.log",
    params:
        stage=lambda w: "draw" if reference_of(w.name) else "all",
        values=lambda w: json.dumps(reference_of(w.name)),
        code=[digests.library(False), digests.library(True)],
    shell:
        "{PYTHON:q} -m workflow.execute {wildcards.name} {params.stage} {params.values:q} {output:q} 2> {log:q}"


# It has no output file: the pages are the committed ones, which no rule here should make again.
rule site:
    input:
        expand(f"{SITE}/notebooks/{{name}}.ipynb", name=SHOWN),
    log:
        f"{SITE}/logs/sphinx.log",
    shell:
        "{PYTHON:q} -m workflow.site {SITE:q} 2> {log:q}"


def to_adopt(_):
    if not plan.is_paper:
        raise WorkflowError("only the paper configuration can become the reference")
    return datasets(plan.notebooks)


# Makes this run the committed reference, and puts its numbers into the README.
rule reference:
    input:
        to_adopt,
    log:
        f"{RESULTS}/logs/reference.log",
    shell:
        "{PYTHON:q} -m workflow.pages --adopt {input:q} 2> {log:q}"


def expected_seconds(job):
    if job.rule.name != "simulate":
        return progress.START
    w = job.wildcards
    trials = len(range(int(w.index), plan.trials(w.name), int(w.shards)))
    if w.method != "baselines":
        return progress.weight(w.method, trials)
    return progress.weight(w.name, trials)


onstart:
    shutil.rmtree(RUNS, ignore_errors=True)  # another run may have had other code
    jobs = [job for job in workflow.dag.needrun_jobs() if job.output]
    progress.watch({job: expected_seconds(job) for job in jobs}, workflow.dag.finished, logger.info)


onsuccess:
    shutil.rmtree(RUNS, ignore_errors=True)
    ran = {job.rule.name for job in workflow.dag.finished_jobs}
    for rule_name, page in (("drift_of_the_paper", "drift-paper.md"), ("drift", "drift.md")):
        if plan.is_paper and rule_name in ran:
            print(Path(RESULTS, page).read_text(encoding="utf-8"))
    if ran & {"draw", "draw_and_tabulate", "page"}:
        print(f"Figures are in {plan.figures}, pages in {plan.docs} and Datasets in {RESULTS}.")
    if "export" in ran:
        print(f"Single panels, and tables for LaTeX, are in {RESULTS}/manuscript.")
    gathered = sorted(job.wildcards.name for job in workflow.dag.finished_jobs if job.rule.name == "gather")
    for key in PLUGINS:
        if names := [name for name in gathered if key in plan.ignored(name)]:
            print(f"These notebooks have no parameter {key}, and ran without yours: {', '.join(names)}.")
    if BORROW and {*gathered} - {*plan.studies}:
        print(f"Where {REFERENCE} has the same scenes, it gave all curves but those of your methods.")
    if "redraw" in ran and not plan.is_paper:
        print(f"{plan.figures} now shows {REFERENCE}. Run again to draw this configuration's results.")
    for name in plan.left_out if "all" in ran else []:
        print(f"Left out: {name}, as its measurements were not found. See docs/formats.md.")
