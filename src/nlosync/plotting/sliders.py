"""Sliders for the tutorials."""

import os
from collections.abc import Callable
from functools import wraps
from importlib.util import find_spec
from typing import Any

import matplotlib.pyplot as plt


def explore(draw: Callable[..., Any], **ranges: tuple[float, float, float]) -> None:
    """Show a picture with a slider for each of its parameters.

    Where nobody can move a slider, as under papermill, the picture is drawn once.

    Args:
        draw: a function that draws the picture. Its defaults are where the sliders start.
        **ranges: the slider's (lowest, highest, step) for each parameter of `draw`.
    """
    if "JPY_SESSION_NAME" not in os.environ or not find_spec("ipywidgets"):
        draw()
        return
    from ipywidgets import interact

    @wraps(draw)
    def shown(**values: float) -> None:
        draw(**values)
        plt.show()

    interact(shown, **ranges)
