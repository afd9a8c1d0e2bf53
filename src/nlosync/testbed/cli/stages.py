"""The line that shows, on a terminal, what a slow command is doing."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager

from tqdm import tqdm


@contextmanager
def shown_stages(first: str = "") -> Iterator[Callable[[str], None]]:
    """Yield a function that names the current stage, beside the time at which it began."""
    with tqdm(desc=first, bar_format="{elapsed} {desc}", leave=False, disable=None) as line:
        yield line.set_description_str
