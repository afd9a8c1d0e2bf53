"""Run one stage of a notebook through papermill: its simulation, its drawing, or all of it."""

import argparse
import json
import os
import sys
import tempfile
from pathlib import Path

from . import LIBRARY
from .digests import SOURCE, file_digest, library, record_of
from .notebooks import check_names, code_cells

# The tags of the cells that each stage does not run.
SKIPPED = {
    "simulate": {"draw"},
    "draw": {"simulate"},
    "redraw": {"simulate", "example", "committed"},
    "all": set(),
}
LIST_MODULES = """
import sys
print(*{m.__file__ for m in [*sys.modules.values()] if getattr(m, "__file__", None)}, sep="\\n")
"""


def write_whole(path, text):
    partial = Path(path).with_name(f".partial-{os.getpid()}-{Path(path).name}")
    partial.write_text(text, encoding="utf-8")
    partial.replace(path)


def loaded(notebook):
    """The library's files in the output of `LIST_MODULES`, by their paths within the package."""
    package = Path(LIBRARY, "nlosync")
    printed = "".join(output.get("text", "") for output in notebook.cells[-1].outputs)
    files = map(Path, printed.splitlines())
    return sorted(str(f.relative_to(package)) for f in files if f.is_relative_to(package))


def tags_of(cell):
    return {*cell.metadata.get("tags", [])}


def execute(name, stage, parameters, executed=None):
    """`executed` names a file for the notebook with its outputs."""
    # Imported here, since they take a second and `evaluate` needs neither.
    import nbformat
    from nbformat.v4 import new_code_cell, new_raw_cell

    check_names(name, parameters)
    # Upgrading gives an id to each cell of a notebook from before format 4.5.
    notebook = nbformat.v4.upgrade(nbformat.read(f"notebooks/{name}.ipynb", as_version=4))
    if stage == "draw":  # it draws the full figure itself
        notebook.cells = [cell for cell in notebook.cells if "committed" not in tags_of(cell)]
    # A skipped cell goes through as raw text, so that the executed notebook still shows it.
    skipped = {cell.id: cell for cell in notebook.cells if SKIPPED[stage] & tags_of(cell)}
    notebook.cells = [new_raw_cell(id=c.id) if c.id in skipped else c for c in notebook.cells]
    recorded = stage == "simulate" and parameters.get("dataset") and not executed
    if recorded:
        notebook.cells.append(new_code_cell(LIST_MODULES))
        # Before the run, or an edit during it would be taken for the code that ran.
        library(False)
    done = in_a_kernel(notebook, parameters)
    if recorded:
        paths = [path for path in loaded(done) if "plotting" not in path]
        modules = {path: file_digest(SOURCE / path) for path in paths}
        write_whole(record_of(parameters["dataset"]), json.dumps(modules))
    if executed:
        done.cells = [skipped.get(cell.id, cell) for cell in done.cells]
        done.metadata.kernelspec.name = "python3"
        write_whole(executed, nbformat.writes(done))


def in_a_kernel(notebook, parameters):
    """The notebook with its outputs, after papermill has run it."""
    import nbformat
    import papermill
    from traitlets.config import Config

    # The kernel's sockets go here, and a socket's path may have about a hundred characters.
    roomy = len(os.fsencode(tempfile.gettempdir())) < 60
    os.environ.pop("JPY_SESSION_NAME", None)  # nobody is there to move a slider
    os.environ.pop("MPLBACKEND", None)  # only the kernel's own puts pictures into the notebook
    with tempfile.TemporaryDirectory(dir=None if roomy else "/tmp") as scratch:
        # The installed "python3" kernel may belong to another environment.
        kernel = Path(scratch, "kernels", "nlosync")
        kernel.mkdir(parents=True)
        argv = [
            sys.executable,
            "-m",
            "ipykernel_launcher",
            "-f",
            "{connection_file}",
            "--HistoryManager.enabled=False",
            "--log-level=CRITICAL",
        ]
        env = {"PYTHONPATH": os.pathsep.join(filter(None, [LIBRARY, os.getenv("PYTHONPATH")]))}
        (kernel / "kernel.json").write_text(
            json.dumps({"argv": argv, "env": env, "language": "python", "display_name": "nlosync"})
        )
        os.environ["JUPYTER_PATH"] = scratch
        # glibc then keeps freed arrays for reuse, and does not fetch their pages anew each time.
        os.environ.update(MALLOC_MMAP_THRESHOLD_=str(2**25), MALLOC_TRIM_THRESHOLD_=str(2**29))
        nbformat.write(notebook, Path(scratch, "stage.ipynb"))
        return papermill.execute_notebook(
            Path(scratch, "stage.ipynb"),
            None,
            parameters,
            kernel_name="nlosync",
            progress_bar=False,
            # All is written by then, and a kernel that is asked to stop often takes seconds.
            shutdown_kernel="immediate",
            stderr_file=sys.stderr,
            # Kernels started together would race for TCP ports.
            config=Config(KernelManager={"transport": "ipc", "ip": f"{scratch}/ipc"}),
        )


def evaluate(name, stage, parameters):
    """The same in this process, with no kernel. Returns the notebook's variables."""
    check_names(name, parameters)
    variables = {"In": []}  # the cells that have run, as IPython keeps them
    for tags, source in code_cells(name):
        if not SKIPPED[stage] & {*tags}:
            variables["In"].append(source)
            exec(source, variables)
        if "parameters" in tags:
            variables |= parameters
    return variables


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("name")
    parser.add_argument("stage", choices=SKIPPED)
    parser.add_argument("parameters", type=json.loads, help="as JSON")
    parser.add_argument("executed", nargs="?")
    execute(**vars(parser.parse_args()))
