"""Write a figure's panels and tables for LaTeX: manuscript NOTEBOOK PARAMETERS FOLDER"""

import io
import json
import sys
from contextlib import redirect_stdout

import matplotlib

import nlosync
from nlosync.plotting.manuscript import export_panels, export_tables

from .execute import evaluate


def export(notebook, parameters, folder):
    matplotlib.use("agg")
    with redirect_stdout(io.StringIO()):
        figure = evaluate(notebook, "redraw", parameters | {"figure": None})["fig"]
    export_panels(figure, folder)
    if parameters.get("dataset"):
        export_tables(nlosync.load_result(parameters["dataset"]), folder)


if __name__ == "__main__":
    export(sys.argv[1], json.loads(sys.argv[2]), sys.argv[3])
