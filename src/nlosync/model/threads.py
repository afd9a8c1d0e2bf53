"""One thread for the linear algebra, for as long as a call of ours lasts.

Our matrices are too small to share out. NumPy and SciPy also bring a pool of threads each, and the
idle pool spins while the other works, so that several threads are slower than one.
"""

from collections.abc import Callable
from functools import cache, wraps
from typing import ParamSpec, TypeVar

import scipy.linalg  # noqa: F401  (its pool can be found only once it is loaded)
from threadpoolctl import ThreadpoolController

P = ParamSpec("P")
R = TypeVar("R")


@cache
def _pools() -> ThreadpoolController:
    return ThreadpoolController().select(user_api="blas")


def one_thread(function: Callable[P, R]) -> Callable[P, R]:
    """Decorate a function, and restore the caller's own setting when that returns."""

    @wraps(function)
    def limited(*args: P.args, **keywords: P.kwargs) -> R:
        # A call within another, or beside one in another thread, would take that one's limit for
        # the caller's own setting. So it leaves the pools alone.
        if all(pool.num_threads == 1 for pool in _pools().lib_controllers):
            return function(*args, **keywords)
        with _pools().limit(limits=1):
            return function(*args, **keywords)

    return limited
