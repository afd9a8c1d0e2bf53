"""Drawing nodes, images, scatterers and tracks into a panel."""

from functools import partial
from typing import Any

import numpy as np
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.patches import Ellipse, Rectangle

from ..model.arrays import TINY_DOUBLE

ELLIPSE = 2.45  # standard deviations, within which 95 % of a Gaussian in a plane lies


def is_truth(scene: xr.Dataset) -> bool:
    """Return whether this is a truth, which knows its nodes and has no status."""
    return "status" not in scene.attrs and "tx_position" in scene


def draw_layout(ax: Axes, datasets: Any) -> None:
    """Draw the nodes, the region, and any walls and scatterers from above, into the panel `ax`.

    `datasets` is a list of measurements, truths or results. The first that has nodes gives them.
    """
    if known := [dataset for dataset in datasets if "tx_position" in dataset]:
        tx, rx = known[0].tx_position.values.T[:2], known[0].rx_position.values.T[:2]
        mark = partial(ax.scatter, s=14, linewidths=0.7)
        mark(*tx, marker="^", facecolors="#0072B2", edgecolors="#0072B2", label="transmitter")
        mark(*rx, marker="v", facecolors="none", edgecolors="#009E73", label="receiver")
    for dataset in datasets:
        if "position" in dataset:
            _draw_scatterers(ax, dataset, 1, 0.4)
        if "wall_extent" in dataset:
            _draw_walls(ax, dataset)
        if "roi" in dataset.attrs:
            x0, x1, y0, y1 = dataset.roi[:4]
            ax.add_patch(
                Rectangle((x0, y0), x1 - x0, y1 - y0, fill=False, edgecolor="0.6", linewidth=0.6)
            )
    ax.set(xlabel="x (m)", ylabel="y (m)", aspect="equal")


def _draw_walls(ax: Axes, result: xr.Dataset) -> None:
    """Draw the stretch of each upright wall that reflects. Floors and ceilings are left out."""
    upright = np.hypot(*result.wall_normal.values.T[:2]) > 0.5
    for index, ends in enumerate(result.wall_extent.values[upright]):
        ax.plot(*ends.T[:2], color="0.2", linewidth=2, label="" if index else "wall found")


def draw_region(ax: Axes, scenes: Any, axis: int = 1) -> None:
    """Draw the image and the scatterers in the plane of x and `axis`."""
    for scene in scenes:
        if "image" in scene:
            _draw_image(ax, scene["image"], "xyz"[axis])
        _draw_scatterers(ax, scene, axis, 1)
        if len(roi := scene.attrs.get("roi", ())) > 2 * axis and roi[2 * axis + 1] > roi[2 * axis]:
            margin = 0.03 * (roi[1] - roi[0]) * np.array([-1, 1])
            ax.set(xlim=roi[:2] + margin, ylim=roi[2 * axis : 2 * axis + 2] + margin)
        if "height" in scene.attrs:
            ax.set_title(f"z = {scene.attrs['height']:.3g} m", fontsize="medium")
    ax.set(xlabel="x (m)", ylabel=f"{'xyz'[axis]} (m)", aspect="equal")
    ax.locator_params(nbins=6)


def _draw_image(ax: Axes, image: xr.DataArray, upward: str) -> None:
    """Draw an image in decibels. A volume shows its highest value along the line of sight."""
    if upward in image.dims:
        flat = image.max([dim for dim in image.dims if dim not in ("x", upward)])
        decibels = 10 * np.log10(np.maximum(flat.values.T / (float(flat.max()) or 1), 1e-3))
        shade = ax.pcolormesh(
            flat.x, flat[upward], decibels, cmap="Blues", vmin=-15, vmax=0, rasterized=True
        )
        ax.figure.colorbar(shade, ax=ax, shrink=0.6, label="image (dB)")


def _draw_scatterers(ax: Axes, scene: xr.Dataset, axis: int, scale: float) -> None:
    """Draw a truth's scatterers as crosses, and a result's as circles with their error bars."""
    if "time" in scene.position.dims:
        return draw_paths(ax, scene, scale)
    scene = scene.transpose(..., "axis", missing_dims="ignore")
    points = scene.position.values[:, [0, axis]]
    x, y = points.T
    if is_truth(scene):
        ax.scatter(
            x, y, s=22 * scale, marker="x", color="#D55E00", linewidths=0.9, label="truth", zorder=3
        )
        return
    size = np.abs(np.asarray(scene.get("amplitude", np.ones(len(x)))))
    area = scale * (6 + 70 * size / size.max(initial=TINY_DOUBLE))
    ax.scatter(x, y, s=area, facecolors="none", edgecolors="k", linewidths=0.8, label="found")
    outline = partial(Ellipse, fill=False, linewidth=0.8)
    if "object_radius" in scene and scale == 1:
        for first in np.unique(scene["object"], return_index=True)[1]:
            centre = scene.object_centre.values[first, [0, axis]]
            across = 2 * float(scene.object_radius[first])
            ax.add_artist(outline(centre, across, across, linestyle=":"))
    if "position_std" in scene and scale == 1:
        for centre, std in zip(points, scene.position_std.values[:, [0, axis]], strict=True):
            ax.add_artist(outline(centre, *(2 * ELLIPSE * std), color="#CC3311"))


def draw_paths(ax: Axes, scene: xr.Dataset, scale: float) -> None:
    """Draw lines that end in a dot, with the 95 % ellipse of a track's last position."""
    if is_truth(scene):
        if scene.position.size:
            bodies = scene.position.groupby(scene["object"]).mean()
            for index, path in enumerate(bodies.transpose("object", "time", ...)):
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
