"""Notebooks simulate in shards, shards join into Datasets, and figures and pages follow from those."""

import sys

sys.path.insert(0, workflow.basedir)


configfile: "config/paper.yaml"


include: "workflow/rules/common.smk"
include: "workflow/rules/experiments.smk"
include: "workflow/rules/figures.smk"
include: "workflow/rules/pages.smk"
include: "workflow/rules/messages.smk"


rule all:
    default_target: True
    localrule: True
    input:
        datasets(plan.figured),
        figures(plan.figured),
        manuscripts(plan.own),
        pages(PAGES),
        expand(f"{RESULTS}/tutorials/{{name}}.ipynb", name=TUTORIALS),
        f"{RESULTS}/drift.md",


# The nine figures and the verdicts.
rule paper:
    localrule: True
    input:
        datasets(plan.paper),
        figures(plan.paper),
        pages(["reproduction", "verdicts"]),
        f"{RESULTS}/drift-paper.md",


# The user's own studies, or else ours.
rule studies:
    localrule: True
    input:
        lambda _: [file for name in plan.own or plan.studies for file in everything_of(name)],


# The panels and tables of every figure.
rule manuscript:
    localrule: True
    input:
        manuscripts(plan.figured),


# The name of each notebook and of each study is a target.
for notebook in [*plan.config["notebooks"], *plan.studies]:

    rule:
        name:
            notebook
        localrule: True
        input:
            lambda w, name=notebook: everything_of(name),
