"""The tutorials, the generated pages, the comparison with the reference, and the site."""

SITE = "data/results/site"


def whole_notebook(w):
    return digests.file_digest(path_of(w.name))


def titles(_):
    return [(str(path_of(book)), figure_title(name)) for name, book in figure_notebooks().items()]


# The executed notebook is never committed, so asking for it makes a clone render the page again.
rule tutorial:
    input:
        stamp=stamp("tutorial/{name}", whole_notebook),
    output:
        page=update(f"{plan.docs}/tutorials/{{name}}.md"),
        executed=f"{RESULTS}/tutorials/{{name}}.ipynb",
    log:
        f"{RESULTS}/logs/{{name}}.log",
    shell:
        "{JOB} {input.stamp:q} report.tutorials {wildcards.name} {output.executed:q} {output.page:q} "
        "2> {log:q}"


rule page:
    input:
        datasets=lambda w: datasets(plan.paper if w.page in ("reproduction", "verdicts") else plan.published),
        stamp=stamp("page/{page}", titles),
    output:
        touch(f"{RESULTS}/drawn/{{page}}.page"),
        page=update(report(f"{plan.docs}/{{page}}.md", category="Pages")),
    log:
        f"{RESULTS}/logs/{{page}}.page.log",
    shell:
        "{JOB} {input.stamp:q} report.pages {output.page:q} {input.datasets:q} 2> {log:q}"


rule drift:
    input:
        datasets=datasets(plan.published),
        stamp=stamp("drift"),
    output:
        report(f"{RESULTS}/drift.md", category="Pages"),
    log:
        f"{RESULTS}/logs/drift.log",
    shell:
        "{JOB} {input.stamp:q} report.drift {output:q} {input.datasets:q} 2> {log:q}"


use rule drift as drift_of_the_paper with:
    input:
        datasets=datasets(plan.paper),
        stamp=stamp("drift-paper"),
    output:
        f"{RESULTS}/drift-paper.md",
    log:
        f"{RESULTS}/logs/drift-paper.log",


def reference_of(name):
    path = REFERENCE / f"{name}.nc"
    return {"dataset": str(path)} if path.exists() else {}


# A notebook for the site takes its sweep from the committed reference, and simulates no new one.
rule show:
    input:
        stamp=lambda w: stamped(f"{SITE}/stamps/{w.name}", [whole_notebook(w), reference_of(w.name)]),
    output:
        f"{SITE}/notebooks/{{name}}.ipynb",
    log:
        f"{SITE}/logs/{{name}}.log",
    params:
        stage=lambda w: "draw" if reference_of(w.name) else "all",
        values=lambda w: json.dumps(reference_of(w.name)),
    shell:
        "{JOB} {input.stamp:q} execute {wildcards.name} {params.stage} {params.values:q} {output:q} 2> {log:q}"


# It has no output file: the pages are the committed ones, which no rule here should make again.
rule site:
    input:
        expand(f"{SITE}/notebooks/{{name}}.ipynb", name=[path.stem for path in all_notebooks()]),
    log:
        f"{SITE}/logs/sphinx.log",
    shell:
        "{PYTHON:q} -m workflow.report.site {SITE:q} 2> {log:q}"
