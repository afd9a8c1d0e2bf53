"""An animation of what moves: tracks, and the truth of a recording."""

from typing import Any

import numpy as np
from matplotlib.animation import PillowWriter
from matplotlib.figure import Figure

from ..io.atomic import PathLike, replacing
from .scene import draw_layout, draw_paths

MOST_FRAMES = 300
SHORTEST_FRAME = 0.04  # seconds; viewers slow down a GIF with shorter ones


def _interval(times: Any) -> float:
    """Return the usual seconds between these times, or 1 if there is only one."""
    return float(np.median(np.diff(times))) if len(times) > 1 else 1.0


def animate(datasets: Any, path: PathLike) -> Figure:
    """Write a GIF of each moment with its last second, and with the tracks so far."""
    moving = [d for d in datasets if "position" in d and "time" in d.position.dims]
    if not moving or not moving[-1].sizes["time"]:
        raise ValueError("an animation needs tracks, or the truth of a recording")
    times = moving[-1].time.values
    times = times[:: max(1 + len(times) // MOST_FRAMES, round(SHORTEST_FRAME / _interval(times)))]
    figure = Figure(figsize=(5, 4.6), layout="constrained")
    ax = figure.subplots()
    writer = PillowWriter(fps=max(round(1 / _interval(times)), 1))
    with replacing(path) as temporary, writer.saving(figure, str(temporary), dpi=80):
        for now in times:
            ax.clear()
            draw_layout(ax, [datasets[0].drop_vars("position", errors="ignore")])
            limits = {"xlim": ax.get_xlim(), "ylim": ax.get_ylim()}
            for scene in (scene for scene in moving if "status" in scene.attrs):
                ax.plot(*scene.position.sel(time=slice(now)).values.T[:2].mT, "0.8", lw=1)
            for scene in moving:
                draw_paths(ax, scene.sel(time=slice(now - 1, now)), 1)
            ax.set(title=f"{now:.1f} s", **limits)
            writer.grab_frame()
    return figure
