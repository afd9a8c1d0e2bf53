"""A picture of a measurement, a truth or a result."""

import textwrap
from functools import partial
from pathlib import Path
from typing import Any

import matplotlib.pyplot as plt
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.lines import Line2D

from ..io.atomic import PathLike, replacing
from .motion import animate
from .scene import draw_layout, draw_region


def plot(*datasets: xr.Dataset, ax: Axes | None = None, path: PathLike | None = None) -> Figure:
    """Draw any of a measurement, its truth and a result together.

    The layout comes first, and then the region close up: from above, and for a volume from the side
    too. What moves is drawn as lines.

    Args:
        *datasets: one or more Datasets from any of our calls or from your own method.
        ax: a panel to draw into. It gets only the close-up from above, or the layout if there is no
            scene.
        path: a file to save the picture in. One that ends in .gif gets an animation.

    Returns:
        The Matplotlib figure, which is the one that holds `ax` if that is given.

    Raises:
        ValueError: if there is nothing to draw, or nothing moves in an animation.

    Example:
        >>> import nlosync
        >>> measurement, truth = nlosync.simulate()
        >>> figure = nlosync.plot(truth, nlosync.reconstruct(measurement, truth.roi), path="a.png")
        >>> figure.get_suptitle()
        'joint: ok'
    """
    if not datasets:
        raise ValueError("plot needs a measurement, a truth or a result")
    if path is not None and Path(path).suffix.lower() == ".gif":
        return animate(datasets, path)
    scenes = [dataset for dataset in datasets if "position" in dataset]
    views = [1, 2][: 1 + any(len(s.attrs.get("roi", ())) == 6 for s in scenes)] if scenes else []
    if ax is not None:
        figure = ax.get_figure(root=True)
        assert figure is not None
        draw_region(ax, scenes) if scenes else draw_layout(ax, datasets)
    else:
        size = 3.6 + 4.2 * len(views), 4.1
        # A figure that is only saved stays out of pyplot, and so needs no screen.
        figure = (plt.figure if path is None else Figure)(figsize=size, layout="constrained")
        first, *others = figure.subplots(1, 1 + len(views), squeeze=False)[0]
        draw_layout(first, datasets)
        for close_up, axis in zip(others, views, strict=True):
            draw_region(close_up, scenes, axis)
        handles = first.get_legend_handles_labels()[0]
        if any("position_std" in scene and "track" not in scene.dims for scene in scenes):
            handles.append(Line2D([], [], color="#CC3311", linewidth=0.8, label="95 % ellipse"))
        figure.legend(handles=handles, loc="outside lower center", ncols=6, frameon=False)
        for result in (s for s in scenes if "status" in s.attrs):
            title = f"{result.attrs.get('method', 'status')}: {result.status}"
            figure.suptitle(textwrap.fill(title, 90), fontsize="medium", parse_math=False)
    if path is not None:
        with replacing(path) as temporary:
            figure.savefig(temporary, dpi=200, format=Path(path).suffix[1:].lower() or "png")
    if figure.canvas.manager and "inline" in plt.get_backend():
        vars(figure)["_repr_mimebundle_"] = partial(_shown, figure)
    return figure


def _shown(figure: Figure, **_: Any) -> dict[str, Any]:
    """Tell pyplot that a notebook shows this as a cell's value, or it would draw it again."""
    plt.close(figure)
    return {}
