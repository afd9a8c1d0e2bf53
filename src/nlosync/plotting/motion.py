"""Pictures of what moves: tracks, and the truth of a recording."""

from typing import Any

import numpy as np
import xarray as xr
from matplotlib.animation import PillowWriter
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.patches import Ellipse

from ..io.atomic import PathLike, replacing
from .scene import ELLIPSE, draw_layout

MOST_FRAMES = 300
SHORTEST_FRAME = 0.04  # seconds; viewers slow down a GIF with shorter ones


def draw_paths(ax: Axes, scene: xr.Dataset, scale: float) -> None:
    """Draw lines that end in a dot, with the 95 % ellipse of a track's last position."""
    if "status" not in scene.attrs:
        bodies = scene.position.groupby(scene["object"]).mean() if scene.position.size else None
        for index, path in enumerate(
            [] if bodies is None else bodies.transpose("object", "time", ...)
        ):
            ax.plot(*path.values.T[:2], "k", lw=0.7, zorder=3, label="" if index else "truth")
        return
    for index in range(scene.sizes["track"]):
        one = scene[["position", "position_std"]].isel(track=index).dropna("time")
        if one.sizes["time"]:
            path, colour = one.position.values[:, :2], f"C{(scene.track.values[index] + 1) % 10}"
            style: Any = {"color": colour, "lw": 2.5 * scale, "ms": 6 * scale, "markevery": [-1]}
            ax.plot(*path.T, "o-", label="" if index else "track, to its end", **style)
            across = 2 * ELLIPSE * one.position_std.values[-1, :2]
            ax.add_artist(Ellipse(path[-1], *across, fill=False, color=colour, lw=0.8 * scale))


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
            recent = [scene.sel(time=slice(now - 1, now)) for scene in moving]
            draw_layout(ax, [datasets[0].drop_vars("position", errors="ignore")])
            limits = {"xlim": ax.get_xlim(), "ylim": ax.get_ylim()}
            for scene in (scene for scene in moving if "status" in scene.attrs):
                ax.plot(*scene.position.sel(time=slice(now)).values.T[:2].mT, "0.8", lw=1)
            for scene in recent:
                draw_paths(ax, scene, 1)
            ax.set(title=f"{now:.1f} s", **limits)
            writer.grab_frame()
    return figure
