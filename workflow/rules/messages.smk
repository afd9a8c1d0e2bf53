"""What a run says while it lasts, and when it ends."""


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
    if BORROW and {*gathered} - {*plan.own}:
        print(f"Where {REFERENCE} has the same scenes and code, it gave all curves but those of your methods.")
    if "redraw" in ran and not plan.is_paper:
        print(f"{plan.figures} now shows {REFERENCE}. Run again to draw this configuration's results.")
    for name in plan.left_out if "all" in ran else []:
        print(f"Left out: {name}, as its measurements were not found. See docs/formats.md.")
