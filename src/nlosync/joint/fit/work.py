"""A count of the work on a capture, which bounds a search or a second look at the data.

It counts products of numbers and not seconds, so that a result never depends on the machine.
"""

from collections.abc import Iterator
from contextlib import AbstractContextManager, contextmanager
from dataclasses import dataclass
from math import inf

SECOND_LOOK = 3  # times the work of the first answer, which a second look may add
LEAST_WORK = 5e8  # products that count as done, about a second's worth; a failure can come early


class Exhausted(Exception):
    """Ends a block whose work is limited."""


@dataclass(eq=False)
class Work:
    """The products that fits and images have taken so far, and the most that they may take.

    `first` is what they had taken before any second look.
    """

    done: float = 0.0
    limit: float = inf
    first: float = 0.0

    def spend(self, products: float) -> None:
        """Count work that is about to be done."""
        self.done += products
        if self.done > self.limit:
            raise Exhausted

    @contextmanager
    def until(self, limit: float) -> Iterator[None]:
        """Give up the enclosed block once the work exceeds `limit`, or an outer block's."""
        outer, self.limit = self.limit, min(self.limit, limit)
        try:
            yield
        except Exhausted:
            if self.done > outer:
                raise
        finally:
            self.limit = outer

    def second_look(self) -> AbstractContextManager[None]:
        """Give up the enclosed block once it has cost a few times as much as the first answer."""
        self.first = self.first or max(self.done, LEAST_WORK)
        return self.until(self.done + SECOND_LOOK * self.first)
