"""Write a figure's panels and tables for LaTeX: manuscript NOTEBOOK PARAMETERS FOLDER"""

import json
import sys

import nlosync
from nlosync.io.atomic import replacing
from nlosync.plotting.manuscript import export_panels, export_tables

from .execute import drawn


def export(notebook, parameters, folder):
    figure = drawn(notebook, parameters | {"figure": None})
    with replacing(folder) as new:
        export_panels(figure, new)
        if parameters.get("dataset"):
            export_tables(nlosync.load_result(parameters["dataset"]), new)


if __name__ == "__main__":
    export(sys.argv[1], json.loads(sys.argv[2]), sys.argv[3])
