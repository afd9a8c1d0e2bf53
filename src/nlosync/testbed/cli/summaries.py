"""What the commands print about their results."""

from itertools import groupby

import numpy as np
import xarray as xr
from numpy.typing import ArrayLike

TABLE_ROWS = 15
LONG_GAP = 1  # seconds outside the region that are worth a line


def summary(result: xr.Dataset) -> str:
    """Return a table of the strongest scatterers, what was decided on the way, and the status."""
    axes = "".join(f"{f'{axis} (m)':>10}" for axis in result["axis"].values)
    lines = [f"  #{axes}{'std (mm)':>10}{'|amplitude|':>13}{'object':>8}"]
    labels = result["object"].values
    for i, position in enumerate(result.position.values[:TABLE_ROWS]):
        std, size = 1e3 * np.linalg.norm(result.position_std[i]), abs(result.amplitude.values[i])
        place, label = "".join(f"{x:10.4f}" for x in position), labels[i]
        lines.append(f"{i + 1:3}{place}{std:10.3g}{size:13.3g}{label:8}")
    if (more := result.sizes["scatterer"] - TABLE_ROWS) > 0:
        lines.append(f"    and {more} weaker ones; -o writes them all")
    for first in np.unique(labels[:TABLE_ROWS], return_index=True)[1]:
        if radius := float(result.object_radius[first]):
            centre = ", ".join(f"{x:.4f}" for x in result.object_centre.values[first])
            lines.append(
                f"object {labels[first]} is about {2 * radius:.2g} m across, at ({centre})"
            )
    lines += [_wall(result.isel(wall=index)) for index in range(result.sizes.get("wall", 0))]
    if "height" in result.attrs:
        lines.append(f"imaged plane: z = {result.attrs['height']:.4g} m")
    said = result.attrs
    if said["direct_paths"] != "as given":
        lines.append(f"direct paths: {said['direct_paths']}")
    if (left_out := said["left_out_subcarriers"]) != "none":
        lines.append(f"subcarriers left out, from 0: {_runs(left_out.split(', '))}")
    if said["calibrated"] != "nothing":
        lines.append(f"calibrated: {said['calibrated']}")
    if said["clocks"] == "packet":
        lines.append("clocks: each pair of radios has its own phase and delay")
    if said["coherence"] != "all links":
        lines.append("coherence: only within each pair of radios, so their powers were added")
    lost = {side: np.flatnonzero(~result[f"{side}_synchronized"].values) for side in ("tx", "rx")}
    nodes = "; ".join(f"{side} {_runs(indices)}" for side, indices in lost.items() if len(indices))
    lines.append(f"not synchronized: {nodes or 'none'}")
    same = result.sync_status == result.status != "ok"
    lines.append(f"sync status: {'the same as the status' if same else result.sync_status}")
    return "\n".join([*lines, f"status: {result.status}"])


def _wall(wall: xr.Dataset) -> str:
    """Return one wall's plane, its reflection, and the stretch that the radios saw."""
    normal, first, last = (
        ", ".join(f"{x:z.2f}" for x in point)
        for point in (wall.wall_normal.values, *wall.wall_extent.values)
    )
    offset = f"{wall.wall_offset:z.4f} m ± {1e3 * wall.wall_offset_std:.2g} mm"
    line = f"wall towards ({normal}) at {offset}, reflects {abs(wall.wall_reflection):.2f}"
    line += f", seen from ({first}) to ({last})"
    return line + "; it may as well lie on the other side of the nodes" * bool(wall.wall_ambiguous)


def _runs(indices: ArrayLike) -> str:
    """Return rising whole numbers in short, as in 0-3, 7."""
    numbers = np.asarray(indices).astype(int)
    runs = np.split(numbers, np.flatnonzero(np.diff(numbers) > 1) + 1)
    return ", ".join(f"{run[0]}-{run[-1]}" if len(run) > 1 else f"{run[0]}" for run in runs)


def track_summary(result: xr.Dataset) -> str:
    """Return a table of each track's two ends and its median error bar, and the status."""
    ends = f"{'from (s)':>12}{'at (m)':>16}{'to (s)':>12}{'at (m)':>16}"
    lines = [f"  #{ends}{'speed (m/s)':>13}{'std (m)':>9}"]
    for index in range(min(result.sizes["track"], TABLE_ROWS)):
        one = result[["position", "velocity", "position_std"]].isel(track=index).dropna("time")
        std = np.median(np.linalg.norm(one.position_std, axis=1))
        both = [(one.time.values[k], *one.position.values[k, :2]) for k in (0, -1)]
        speed = np.linalg.norm(one.velocity, axis=1).mean()
        places = "".join(f" {time:11.2f}{f'{x:.2f}, {y:.2f}':>16}" for time, x, y in both)
        lines.append(f"{index + 1:3}{places}{speed:13.2f}{std:9.2g}")
        gap = np.diff(one.time).max(initial=0)
        if gap > LONG_GAP:
            lines.append(f"    it leaves the region for {gap:.1f} s")
    if (more := result.sizes["track"] - TABLE_ROWS) > 0:
        lines.append(f"    and {more} later ones; -o writes them all")
    stationary = result.stationary_position.values
    if not result.sizes["track"]:
        nothing = "nobody was seen to walk" if len(stationary) else "nothing was seen to move"
        lines = [f"{nothing} in the region" if result.status == "ok" else "no track"]
    for x, y, *_ in stationary:
        lines.append(f"something at {x:.2f}, {y:.2f} moves but stays there, as a fan does")
    return "\n".join([*lines, f"status: {result.status}"])


def clock_summary(result: xr.Dataset) -> str:
    """Return whose the clocks are, and each radio's offsets against the first receiver."""
    lines = [f"{result.sizes['snapshot']} snapshots; the clocks belong to each {result.drift}"]
    for side in ("tx", "rx") if result.drift == "radio" else ():
        offsets = (result[f"{side}_{name}_offset"].values for name in ("carrier", "sampling"))
        rates = []
        for carrier, sampling in zip(*offsets, strict=True):
            said = [f"carrier {carrier:+.2f} Hz"] * int(np.isfinite(carrier))
            said += [f"sampling {1e6 * sampling:+.3f} ppm"] * int(np.isfinite(sampling))
            rates.append("the reference" if carrier == 0 else ", ".join(said) or "no steady rate")
        for rate, antennas in groupby(range(len(rates)), rates.__getitem__):
            lines.append(f"{side} antennas {_runs([*antennas])}: {rate}")
    return "\n".join(lines)
