"""Make one shard of a figure's trials: simulate NOTEBOOK PARAMETERS [REFERENCE'S NAME]"""

import json
import sys

from .execute import execute


def simulate(notebook, parameters, borrowed_from=None):
    if borrowed_from:
        from .borrow import borrow  # it loads the library, which other jobs leave to the kernel

        if borrow(borrowed_from, notebook, parameters):
            return
        print("The reference has other scenes or other code.", file=sys.stderr)
    execute(notebook, "simulate", parameters)


if __name__ == "__main__":
    simulate(sys.argv[1], json.loads(sys.argv[2]), *sys.argv[3:])
