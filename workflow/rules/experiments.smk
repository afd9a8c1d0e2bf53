"""Simulating in shards, and joining those into Datasets."""


def shards(w):
    """Each method's shards, filed under a digest of their settings."""
    count, code = plan.shard_count(w.name), digests.cells(notebook_of(w), without="draw")
    for method, parameters in plan.methods(w.name).items():
        values = {key: value for key, value in parameters.items() if key not in DOWNLOADS}
        measured = [*map(digests.file_digest, plan.inputs.get(w.name, []))]
        folder = f"{w.name}/{method}/{digests.digest(code, values, measured)}"
        for part in (f"{index}-of-{count}" for index in range(count)):
            # A run that checks the reference must never meet a shard that was taken from it.
            own = holds(f"{STAMPS}/simulate/{folder}/{part}")
            borrowed = "-borrowed" * bool(BORROW and method == "baselines" and not own)
            yield f"{RESULTS}/shards/{folder}{borrowed}/{part}.nc"


def simulation_parameters(w, output):
    shard = {"shard": [int(w.index), int(w.shards)]} if "shard" in plan.defaults(w.name) else {}
    return json.dumps(plan.methods(w.name)[w.method] | shard | {"dataset": output[0]})


rule simulate:
    input:
        stamp=stamp("simulate/{name}/{method}/{key}/{index}-of-{shards}"),
    output:
        f"{RESULTS}/shards/{{name}}/{{method}}/{{key}}/{{index}}-of-{{shards}}.nc",
    log:
        f"{RESULTS}/logs/{{name}}.{{method}}.{{key}}.{{index}}-of-{{shards}}.log",
    params:
        notebook=notebook_of,
        values=simulation_parameters,
        borrow=lambda w: w.name * w.key.endswith("-borrowed"),
    threads: 1
    priority: 1
    shell:
        "NLOSYNC_RUNS={RUNS:q} {JOB} {input.stamp:q} simulate {params.notebook} {params.values:q} "
        "{params.borrow} 2> {log:q}"


rule gather:
    localrule: True
    input:
        shards=lambda w: list(shards(w)),
        stamp=stamp("gather/{name}", lambda w: [list(shards(w)), plan.parameters(w.name)]),
    output:
        f"{RESULTS}/{{name}}.nc",
    log:
        f"{RESULTS}/logs/{{name}}.gather.log",
    params:
        notebook=notebook_of,
        values=lambda w: json.dumps(plan.parameters(w.name)),
    shell:
        "{JOB} {input.stamp:q} gather {params.notebook} {params.values:q} {output:q} "
        "{input.shards:q} 2> {log:q}"


def to_adopt(_):
    if not plan.is_paper:
        raise WorkflowError("only the paper configuration can become the reference")
    return datasets(plan.published)


# Makes this run the committed reference, and puts its numbers into the README.
rule reference:
    localrule: True
    input:
        to_adopt,
    log:
        f"{RESULTS}/logs/reference.log",
    shell:
        "{PYTHON:q} -m workflow.report.pages --adopt {input:q} 2> {log:q}"


# It has no output file, so it draws a new sample whenever it is asked for.
rule check:
    localrule: True
    threads: workflow.cores or 1
    shell:
        "{PYTHON:q} -m workflow.check {threads}"
