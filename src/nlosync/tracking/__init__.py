"""Beyond the paper: what moves in a recording, found in position and velocity together."""

from functools import partial

from ..old_paths import submodule

__getattr__ = partial(submodule, __name__)
