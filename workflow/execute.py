"""Run one stage of a notebook through papermill: its simulation, its drawing, or all of it."""

import argparse
import io
import json
import os
import sys
import tempfile
from contextlib import redirect_stdout
from pathlib import Path

from nlosync.io.atomic import write_text

from . import LIBRARY
from .notebooks import check_names, code_cells, path_of

# The tags of the cells that each stage does not run.
SKIPPED = {
    "simulate": {"draw"},
    "draw": {"simulate"},
    "redraw": {"simulate", "example", "committed"},
    "all": set(),
}
# What is drawn must not depend on the user's matplotlibrc.
KERNEL = """
import matplotlib; matplotlib.rcdefaults()
import workflow.job; workflow.job.watch()
import ipykernel.kernelapp; ipykernel.kernelapp.launch_new_instance()
"""


def tags_of(cell):
    return {*cell.metadata.get("tags", [])}


def execute(name, stage, parameters, executed=None):
    """`executed` names a file for the notebook with its outputs."""
    # Imported here, since they take a second and `evaluate` needs neither.
    import nbformat
    from nbformat.v4 import new_raw_cell

    check_names(name, parameters)
    # Upgrading gives an id to each cell of a notebook from before format 4.5.
    notebook = nbformat.v4.upgrade(nbformat.read(path_of(name), as_version=4))
    if stage == "draw":  # it draws the full figure itself
        notebook.cells = [cell for cell in notebook.cells if "committed" not in tags_of(cell)]
    # A skipped cell goes through as raw text, so that the executed notebook still shows it.
    skipped = {cell.id: cell for cell in notebook.cells if SKIPPED[stage] & tags_of(cell)}
    notebook.cells = [new_raw_cell(id=c.id) if c.id in skipped else c for c in notebook.cells]
    done = in_a_kernel(notebook, parameters)
    if executed:
        done.cells = [skipped.get(cell.id, cell) for cell in done.cells]
        done.metadata.kernelspec.name = "python3"
        write_text(executed, nbformat.writes(done))


def in_a_kernel(notebook, parameters):
    """The notebook with its outputs, after papermill has run it."""
    import nbformat
    import papermill
    from traitlets.config import Config

    # The kernel's sockets go here, and a socket's path may have about a hundred characters.
    roomy = len(os.fsencode(tempfile.gettempdir())) < 60
    os.environ.pop("JPY_SESSION_NAME", None)  # nobody is there to move a slider
    with tempfile.TemporaryDirectory(dir=None if roomy else "/tmp") as scratch:
        # The installed "python3" kernel may belong to another environment.
        kernel = Path(scratch, "kernels", "nlosync")
        kernel.mkdir(parents=True)
        options = "--HistoryManager.enabled=False", "--log-level=CRITICAL"
        argv = [sys.executable, "-c", KERNEL, "-f", "{connection_file}", *options]
        paths = LIBRARY, str(Path.cwd()), os.getenv("PYTHONPATH")
        env = {
            "PYTHONPATH": os.pathsep.join(filter(None, paths)),
            # The kernel gets none of the user's IPython profile, start-up file or backend.
            "IPYTHONDIR": scratch,
            "PYTHONSTARTUP": "",
            "MPLBACKEND": "module://matplotlib_inline.backend_inline",
            # glibc then keeps freed arrays for reuse, and does not fetch their pages each time.
            "MALLOC_MMAP_THRESHOLD_": str(2**25),
            "MALLOC_TRIM_THRESHOLD_": str(2**29),
        }
        (kernel / "kernel.json").write_text(
            json.dumps({"argv": argv, "env": env, "language": "python", "display_name": "nlosync"})
        )
        os.environ["JUPYTER_PATH"] = scratch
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


def drawn(name, parameters):
    """A notebook's figure from a stored Dataset, as a kernel of the workflow would draw it."""
    import matplotlib

    matplotlib.use("agg")
    matplotlib.rcdefaults()
    with redirect_stdout(io.StringIO()):
        return evaluate(name, "redraw", parameters)["fig"]


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("name")
    parser.add_argument("stage", choices=SKIPPED)
    parser.add_argument("parameters", type=json.loads, help="as JSON")
    parser.add_argument("executed", nargs="?")
    execute(**vars(parser.parse_args()))
