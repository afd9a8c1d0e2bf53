"""Make one shard of a notebook's trials: simulate NAME PARAMETERS [--borrow]"""

import json
import sys

from .execute import execute


def simulate(name, parameters, may_borrow):
    if may_borrow:
        from .borrow import borrow  # it loads the library, which other jobs leave to the kernel

        if borrow(name, parameters):
            return
    execute(name, "simulate", parameters)


if __name__ == "__main__":
    simulate(sys.argv[1], json.loads(sys.argv[2]), "--borrow" in sys.argv[3:])
