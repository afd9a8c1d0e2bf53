"""Drawing from Datasets. With `update`, a job that fails leaves the committed figure as it was."""


def drawing_parameters(w):
    dataset = {"dataset": f"{RESULTS}/{w.name}.nc"} if w.name in plan.simulated else {}
    return json.dumps(plan.parameters(w.name) | dataset | {"figure": f"{plan.figures}/{w.name}"})


def look(w):
    return digests.cells(notebook_of(w)), drawing_parameters(w)


PICTURES = [
    update(report(f"{plan.figures}/{{name}}.png", category="Figures", labels={"notebook": "{name}"})),
    update(f"{plan.figures}/{{name}}.pdf"),
]


rule draw:
    input:
        lambda w: datasets([w.name]),
        stamp=stamp("draw/{name}", look),
    output:
        *PICTURES,
        touch(f"{RESULTS}/drawn/{{name}}"),
        executed=f"{RESULTS}/notebooks/{{name}}.ipynb",
    log:
        f"{RESULTS}/logs/{{name}}.draw.log",
    params:
        notebook=notebook_of,
        values=drawing_parameters,
    shell:
        "{JOB} {input.stamp:q} execute {params.notebook} draw {params.values:q} {output.executed:q} "
        "2> {log:q}"


use rule draw as draw_and_tabulate with:
    output:
        *PICTURES,
        update(f"{plan.figures}/{{name}}.csv"),
        touch(f"{RESULTS}/drawn/{{name}}"),
        executed=f"{RESULTS}/notebooks/{{name}}.ipynb",
    wildcard_constraints:
        name="|".join(TABULATED),


ruleorder: draw_and_tabulate > draw


rule export:
    input:
        lambda w: datasets([w.name]),
        stamp=stamp("export/{name}", look),
    output:
        directory(f"{RESULTS}/manuscript/{{name}}"),
    log:
        f"{RESULTS}/logs/{{name}}.export.log",
    params:
        notebook=notebook_of,
        values=drawing_parameters,
    shell:
        "{JOB} {input.stamp:q} manuscript {params.notebook} {params.values:q} {output:q} 2> {log:q}"


# It has no output file, so it runs whenever it is asked for, and no other rule takes it for a run.
rule redraw:
    localrule: True
    threads: workflow.cores or 1
    shell:
        "rm -rf {RESULTS:q}/drawn; "
        "{PYTHON:q} -m workflow.redraw {plan.figures:q} {plan.docs:q} {threads}"
