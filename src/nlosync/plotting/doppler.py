"""The evidence behind a track: each pair's Doppler spectrum over time."""

from typing import Any

import numpy as np
import xarray as xr
from matplotlib.figure import Figure

from ..io.atomic import PathLike, replacing

PANELS_ACROSS = 4
PANEL = 3.6, 2.3  # a panel's width and height in inches
SHOWN_DB = 15  # decibels that are shown below each window's highest line
LEAST_LINE_DB = 12  # decibels over the noise; a window without such a line stays pale
DRAWN_WINDOWS = 2000  # the most windows that are drawn, as a panel has fewer pixels


def plot_doppler(result: xr.Dataset, path: PathLike | None = None) -> Figure:
    """Draw each pair's Doppler spectrum over time, with the shifts that the tracks predict.

    A right track runs along the dark line in every panel. If it does so in some panels only, check
    the order and the positions of the radios of the others.

    Args:
        result: a result of `track` with `doppler=True`.
        path: a file to write, such as a .png or a .pdf.

    Returns:
        The figure, with one panel for each pair of radios, titled with their places in metres.

    Raises:
        ValueError: if the result holds no spectra.
    """
    if "doppler_power" not in result:
        raise ValueError(
            "this result has no Doppler spectra; it is too short, or lacked doppler=True"
        )
    count = result.sizes["pair"]
    rows, columns = -(-count // PANELS_ACROSS), min(count, PANELS_ACROSS)
    size = max(PANEL[0] * columns, 2 * PANEL[0]), PANEL[1] * rows + 1
    figure = Figure(figsize=size, layout="constrained")
    power = result.doppler_power[:: 1 + result.sizes["window"] // DRAWN_WINDOWS]
    power = power - np.fmax(power.max("doppler"), LEAST_LINE_DB)
    # Room for nearly all peaks and their limbs, and not for the noise beyond.
    peaks = np.abs(power.doppler.values[np.nonzero(power.values == 0)[2]])
    reach = min(2 * np.quantile(peaks, 0.9) if peaks.any() else np.inf, float(power.doppler.max()))
    # A blank window at each end of a pause keeps its neighbours from being drawn across it.
    time = power.window.values
    step = np.median(np.diff(time)) if len(time) > 1 else 1.0
    pauses = np.flatnonzero(np.diff(time) > 3 * step)
    power = power.reindex(window=np.sort(np.r_[time, time[pauses] + step, time[pauses + 1] - step]))
    for pair in range(count):
        ax = figure.add_subplot(rows, columns, pair + 1)
        style: Any = {"cmap": "Greys", "vmin": -SHOWN_DB, "vmax": 0, "rasterized": True}
        mesh = ax.pcolormesh(power.window, power.doppler, power.isel(pair=pair).T, **style)
        for index, track in enumerate(result.track.values):
            shift = result.doppler_shift.isel(track=index, pair=pair)
            label = "" if pair else f"predicted by track {track + 1}"
            ax.plot(result.time, shift, color=f"C{(track + 1) % 10}", lw=1.2, label=label)
        ends = [f"({x:.1f}, {y:.1f})" for x, y in result.pair_position.values[pair, :, :2]]
        ax.set(title=" and ".join(ends), ylim=(-reach, reach))
        ax.set(
            xlabel="time (s)" * (pair >= count - columns),
            ylabel="Doppler shift (Hz)" * (not pair % columns),
        )
    figure.colorbar(mesh, ax=figure.axes, label="below the peak (dB)", shrink=min(2 / rows, 1))
    if result.sizes["track"]:
        figure.legend(loc="outside lower center", ncols=columns, frameon=False)
    if path is not None:
        with replacing(path) as temporary:
            figure.savefig(temporary, dpi=120)
    return figure
