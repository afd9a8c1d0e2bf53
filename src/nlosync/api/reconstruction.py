"""The one call for users: a measurement in, scatterers and clock corrections out."""

from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import xarray as xr

from ..io.provenance import stamp
from ..io.schema import standard
from ..joint.verdict.account import strays
from ..joint.verdict.statuses import OPPOSITE_SIGN, SAME_SIGN
from ..model.arrays import Real
from ..model.geometry import SAME_FREQUENCY
from ..model.threads import one_thread
from .choices import Choices
from .datasets import LINKS, by_name
from .diagnosis import diagnosed
from .methods import METHODS, Method, method_of
from .regions import region_of
from .results import result_of
from .solving import solved

RETRIES = 3  # the most radios that are left out, each at the cost of a further search
SAME_PLACE = 1e-3  # metres, within which a background's nodes are those of the measurement


@one_thread
def reconstruct(
    measurement: xr.Dataset,
    roi: Sequence[float],
    *,
    method: str | Method = "joint",
    pixel: float | None = None,
    phase_std: float | None = None,
    frequency: float | Sequence[float] | None = None,
    height: float | None = None,
    background: xr.Dataset | None = None,
    conjugate: bool | None = None,
    progress: Callable[[str], None] | None = None,
    clocks: str | None = None,
    object_size: float | None = None,
    walls: bool = True,
    **options: Any,
) -> xr.Dataset:
    """Find the scatterers in a region and the walls around it, and synchronize the radios.

    Args:
        measurement: a measurement from `load` or `simulate`, or a Dataset with the same variables.
            The snapshots of a recording are aligned and averaged.
        roi: the region of interest, (xmin, xmax, ymin, ymax[, zmin, zmax]) in metres.
        method: our "joint"; "ogamp-paper", which is the OG-AMP of the paper's figures; another
            name from docs/methods.md; or a `nlosync.api.methods.Method` of your own.
        pixel: grid spacing in metres; follows from the wavelength when absent. The joint method
            takes none that is coarser than its own.
        phase_std: prior spread of a link's phase error in radians; learned when absent.
        frequency: use only these frequencies, in hertz.
        height: z of the plane that a four-number `roi` means among nodes with three axes;
            their mean height when absent.
        background: a capture of the empty room by the same nodes, to subtract.
        conjugate: True for data in which a path contributes exp(+j k d). A poor fit is tried
            with the other sign too, and the status says if that is far better. Data without direct
            paths need a slow search for this, which True and False both turn off.
        progress: a function that is called with the name of each stage.
        clocks: "radio", or "packet" if each pair of radios has its own phase and delay, as
            with WiFi cards. Decided from the data when absent.
        object_size: scatterers nearer than this, in metres, are one `object`; a twentieth of
            the region's diagonal when absent, but at least half a wavelength.
        walls: False looks for none. Otherwise the joint method finds walls, floors and ceilings
            where a band has no background, and uses their reflections to synchronize.
        **options: the chosen method's own options, listed in docs/methods.md.

    Returns:
        A Dataset with `position`, `position_std`, `amplitude`, `image` and `link_phase`, described
        in docs/formats.md. Trust the scatterers only if its attribute `status` is "ok", and the
        clocks only if `sync_status` is.

    Raises:
        ValueError: with the cause, for input that cannot be imaged.

    Example:
        >>> import nlosync
        >>> measurement, _ = nlosync.simulate(position=[(0.5, -1), (-1.2, 0.3)], amplitude=[2, 1])
        >>> result = nlosync.reconstruct(measurement, roi=(-2.5, 2.5, -2.5, 2.5))
        >>> result.status, result.position.values.round(1).tolist()
        ('ok', [[0.5, -1.0], [-1.2, 0.3]])
    """
    record, report = method_of(method), progress or (lambda stage: None)
    chosen = Choices(record, pixel, phase_std, options, clocks, report, walls)
    if object_size is not None and not object_size >= 0:
        raise ValueError(f"object_size must be a length in metres, not {object_size}")

    measurement = chosen.narrowed(selected(standard(measurement), frequency, conjugate))
    if background is not None:
        background = selected(standard(background), frequency, conjugate)
    selection = chosen.selection(measurement, _background_channel(background, measurement))
    region = region_of(roi, height, selection.observation.network)
    verdict = solved(selection, region, chosen)
    for _ in range(RETRIES):
        if not (astray := strays(verdict.attempt)).any():
            break
        report("leaving out the nodes that do not fit")
        selection = selection.without(astray)
        verdict = solved(selection, region, chosen)
    verdict = diagnosed(verdict, selection, chosen, search=conjugate is None)
    if conjugate and verdict.cause == OPPOSITE_SIGN:
        verdict = replace(verdict, cause=SAME_SIGN)
    result = result_of(measurement, selection, verdict, object_size)

    if region.axes < len(region.lower):
        result.attrs["height"] = float(region.lower[-1])
    name = next((name for name in METHODS if METHODS[name] is record), "your method")
    parameters = dict(method=name, pixel=pixel, phase_std=phase_std, conjugate=conjugate)
    parameters |= dict(clocks=clocks, object_size=object_size, walls=walls, **options)
    attrs = {"method": name, "roi": [float(x) for x in roi], "conjugated": int(bool(conjugate))}
    return result.assign_attrs(attrs | stamp(parameters, measurement.attrs.get("seed")))


def correct(measurement: xr.Dataset, result: xr.Dataset) -> xr.Dataset:
    """Take the clocks' errors out of a measurement.

    A recording comes back with steady clocks. The result of `reconstruct` also makes those equal
    for all radios, which the results of `synchronize` and `track` do not.

    Args:
        measurement: one snapshot or a recording, by the nodes that the result is for.
        result: a result of `reconstruct`, `synchronize` or `track`,
            or from a method of your own. One without `link_phase` corrects nothing.

    Returns:
        The measurement at the result's frequencies, as synchronized radios would have made it. It
        is conjugated if the result was made with `conjugate=True`.

    Raises:
        ValueError: if the result is for other nodes, frequencies or snapshots.

    Example:
        >>> import nlosync
        >>> measurement, truth = nlosync.simulate(free_running=True, los_share=1)
        >>> steady = nlosync.correct(measurement, nlosync.reconstruct(measurement, truth.roi))
        >>> bool(abs(nlosync.reconstruct(steady, truth.roi).link_phase).max() < 0.01)
        True
    """
    measurement = matched(standard(measurement), result)
    if "link_phase" not in result and "snapshot" in result.coords:
        raise ValueError("the result holds the clocks of a recording; give that recording")
    return turned_back(measurement, result)


def matched(measurement: xr.Dataset, result: xr.Dataset) -> xr.Dataset:
    """Return a measurement at a result's frequencies, and in its sign convention."""
    counts = {side: measurement.sizes[side] for side in ("tx", "rx")}
    if any(result.sizes.get(side, count) != count for side, count in counts.items()):
        raise ValueError("the result is for other nodes; select the same ones in both")
    frequency = result.frequency.values if "frequency" in result.coords else None
    return selected(measurement, frequency, bool(result.attrs.get("conjugated")))


def turned_back(
    measurement: xr.Dataset, result: xr.Dataset, drift: Real | float = 0.0
) -> xr.Dataset:
    """Take a result's link phases out of a measurement, and a further `drift` in radians."""
    phase = drift
    if "link_phase" in result:
        links = result.link_phase
        links = links.sel(frequency=measurement.frequency) if "frequency" in links.coords else links
        phase = drift + by_name(links, LINKS)
    with np.errstate(invalid="ignore"):
        csi = measurement.csi.values * np.exp(1j * phase)
    return measurement.assign(csi=measurement.csi.copy(data=csi))


def selected(measurement: xr.Dataset, frequency: Any, conjugate: bool | None) -> xr.Dataset:
    """Return a measurement at the user's frequencies, and conjugated if the user says so."""
    if frequency is not None:
        have, wanted = measurement.frequency.values, np.atleast_1d(frequency).astype(float)
        nearest = np.abs(have - wanted[:, None]).argmin(1)
        if not wanted.size or not np.allclose(have[nearest], wanted, rtol=SAME_FREQUENCY, atol=0):
            named = ", ".join(f"{one:g}" for one in wanted[:4])
            raise ValueError(
                f"frequency {named} Hz is not in the measurement, which "
                f"has {len(have)} from {have.min():g} to {have.max():g} Hz; give hertz, as in 2e9"
            )
        measurement = measurement.isel(frequency=np.unique(nearest))
    return measurement.assign(csi=measurement.csi.conj()) if conjugate else measurement


def _background_channel(background: xr.Dataset | None, measurement: xr.Dataset) -> Any:
    """Return the background's channel at the measurement's frequencies, NaN where it has none."""
    if background is None:
        return None
    for name in ("tx_position", "rx_position"):
        ours, theirs = measurement[name].values, background[name].values
        if ours.shape != theirs.shape or not np.allclose(ours, theirs, atol=SAME_PLACE):
            raise ValueError(f"the background's {name} differs; capture it with the same nodes")
    csi = selected(background, measurement.frequency.values, False).csi
    values = csi.sortby("frequency").sel(frequency=measurement.frequency, method="nearest").values
    return np.where(values == 0, np.nan, values)
