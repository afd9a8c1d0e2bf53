"""Beyond the paper: positions, amplitudes and node errors fitted together, off any grid."""

from functools import partial

from ..old_paths import submodule

__getattr__ = partial(submodule, __name__)
