"""One thread for the linear algebra, for as long as a call of ours lasts.

Our matrices are too small to share out. NumPy and SciPy also bring a pool of threads each, and the
idle pool spins while the other works, so that several threads are slower than one.
"""

from collections.abc import Iterator
from contextlib import contextmanager, nullcontext
from functools import cache

import scipy.linalg  # noqa: F401  (its pool can be found only once it is loaded)
from threadpoolctl import ThreadpoolController


@cache
def _pools() -> ThreadpoolController:
    return ThreadpoolController().select(user_api="blas")


@contextmanager
def _limited() -> Iterator[None]:
    # A call within another, or beside one in another thread, would take that one's limit for the
    # caller's own setting. So it leaves the pools alone.
    is_limited = all(pool.num_threads == 1 for pool in _pools().lib_controllers)
    with nullcontext() if is_limited else _pools().limit(limits=1):
        yield


one_thread = _limited()
"""Decorates a function, and restores the caller's own setting when that returns."""
