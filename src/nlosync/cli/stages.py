"""The line that shows, on a terminal, what a slow command is doing."""

import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager

from tqdm import tqdm

QUICK = 1.0  # seconds within which a command needs to show nothing
REDRAWN = 0.5  # seconds, after which the line is drawn again


@contextmanager
def shown_stages(first: str = "") -> Iterator[Callable[[str], None]]:
    """Yield a function that names the current stage. The line keeps its time within a stage too."""
    form = "{elapsed} {desc}"
    with tqdm(
        None, first, bar_format=form, delay=QUICK, leave=False, miniters=0, disable=None
    ) as bar:
        done = threading.Event()

        def redraw() -> None:
            while not done.wait(REDRAWN):
                bar.update()

        clock = threading.Thread(target=redraw, daemon=True)
        clock.start()
        try:
            yield lambda stage: bar.set_description_str(stage, refresh=False)
        finally:
            done.set()
            clock.join()
