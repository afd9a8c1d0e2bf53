"""The one call for users: a measurement in, scatterers and clock corrections out."""

from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import xarray as xr

from .datasets import Selection, region_of
from .diagnosis import alternatives, far_better
from .imaging.capture import Capture
from .imaging.detector import detection_pixel
from .imaging.joint.search import Joint
from .io.measurement import validate
from .io.provenance import stamp
from .methods import METHODS, PIXELS_PER_WAVELENGTH, SETTINGS, build
from .model.geometry import WIDE, Network, Region
from .pipeline import subcarriers
from .recording import CLOCKS, Steadied, drift_of
from .results import result_of
from .sync.band import Band

MOST_PIXELS = 2**23
MOST_LEGS = 2**26  # nodes × pixels × subcarriers that message passing may hold


def reconstruct(
    measurement: xr.Dataset,
    roi: Sequence[float],
    *,
    method: str = "joint",
    pixel: float | None = None,
    phase_std: float | None = None,
    frequency: float | Sequence[float] | None = None,
    height: float | None = None,
    background: xr.Dataset | None = None,
    conjugate: bool | None = None,
    progress: Callable[[str], None] | None = None,
    clocks: str | None = None,
    object_size: float | None = None,
    **options: Any,
) -> xr.Dataset:
    """Find the scatterers in a region and synchronize the radios.

    Args:
        measurement: from `load` or `simulate`, or a Dataset with the same variables. The
            snapshots of a recording are aligned and averaged.
        roi: (xmin, xmax, ymin, ymax[, zmin, zmax]) in metres.
        method: "joint", or one of the paper's: "ogamp", "gamp", "gamp-offgrid", "backprojection".
        pixel: grid spacing in metres; follows from the wavelength when absent.
        phase_std: prior spread of a link's phase error in radians; learned when absent.
        frequency: use only these frequencies, in hertz.
        height: z of the plane that a four-number `roi` means among nodes with three axes;
            their mean height when absent.
        background: a capture of the empty room by the same nodes, to subtract.
        conjugate: True for data in which a path contributes exp(+j k d). A poor fit is tried
            conjugated too, and the status says if that is far better. Without direct paths that
            takes a search, which is made only when this is absent.
        progress: called with the name of each stage.
        clocks: "radio", or "packet" if each pair of radios has its own phase and delay, as
            with WiFi cards. Decided from the data when absent.
        object_size: scatterers nearer than this, in metres, are one `object`; a twentieth of
            the region's diagonal when absent.
        options: the method's own, listed in docs/methods.md.

    Returns:
        A Dataset with `position`, `position_std`, `amplitude`, `image` and `link_phase`, described
        in docs/formats.md. Trust the scatterers only if its attribute `status` is "ok", and the
        clocks only if `sync_status` is.

    Raises:
        ValueError: with the cause, for input that cannot be imaged.
    """
    if method not in METHODS:
        raise ValueError(f"unknown method {method!r}; choose from {', '.join(METHODS)}")
    if pixel is not None and not 0 < pixel < np.inf:
        raise ValueError(f"pixel must be a positive length in metres, not {pixel}")
    if phase_std is not None and not phase_std >= 0:
        raise ValueError(f"phase_std must be a spread in radians, not {phase_std}")
    if clocks not in CLOCKS:
        raise ValueError(f"clocks must be 'radio' or 'packet', not {clocks!r}")
    if object_size is not None and not object_size >= 0:
        raise ValueError(f"object_size must be a length in metres, not {object_size}")
    parameters = dict(method=method, pixel=pixel, phase_std=phase_std, conjugate=conjugate)
    parameters |= dict(clocks=clocks, object_size=object_size, **options)
    measurement, history = _integrated(_prepared(measurement, frequency, conjugate), clocks)
    if method != "joint":
        # The paper's methods take reflectivity as constant, which holds over a narrow band only.
        present = measurement.frequency.values[measurement.csi.notnull().values.any((0, 1))]
        if present.max() > WIDE * present.min():
            measurement = measurement.isel(
                frequency=measurement.frequency.values <= WIDE * present.min()
            )
    room = None
    if background is not None:
        room = _matching(
            _integrated(_prepared(background, frequency, conjugate), clocks)[0], measurement
        )
    selection = Selection.of(measurement, room)
    network = selection.observation.network
    direct = "los" not in measurement or selection.observation.los.any()
    if clocks == "packet" and not (method == "joint" and direct and Band.of(network.frequency)):
        raise ValueError(
            "clocks for each packet need the joint method, direct paths, and at least 16 "
            "subcarriers on a regular lattice"
        )
    region = region_of(roi, height, network)
    _check_work(
        method,
        region,
        pixel,
        network if method == "joint" else network.at(subcarriers(selection.observation)),
    )
    if options.get("prior") is not None:
        options["prior"] = options["prior"].scaled(1 / selection.scale)
    report = progress or (lambda stage: None)

    def capture_of(selection: Selection) -> Capture:
        known, packets = "los" in measurement, CLOCKS[clocks]
        return Capture(selection.observation, region, selection.still, known, packets, phase_std)

    solve = build(method, region, pixel, network, phase_std, report, options)
    capture, verdict = solve(capture_of(selection))
    quick = Joint(detection_pixel(network, region), starts=min(options.get("starts") or 12, 12))
    for cause, mended in alternatives(selection, verdict, search=conjugate is None):
        report("trying the data in another convention")
        if far_better(quick(replace(capture_of(mended), packets=verdict.fit.packets))[1], verdict):
            verdict = replace(verdict, cause=cause)
            break

    attrs = {"method": method, "roi": [float(x) for x in roi], "conjugated": int(bool(conjugate))}
    if region.axes < len(region.lower):
        attrs["height"] = float(region.lower[-1])
    attrs |= stamp(parameters, measurement.attrs.get("seed"))
    result = result_of(selection, capture, verdict, object_size)
    if history is not None:
        result = result.merge(history, join="left").assign_attrs(history.attrs)
    return result.assign_attrs(attrs)


def correct(measurement: xr.Dataset, result: xr.Dataset) -> xr.Dataset:
    """The measurement, at the result's frequencies, as synchronized radios would have made it.

    A recording comes back with steady clocks. The result of `reconstruct` also makes those equal
    for all radios, which the results of `synchronize` and `track` do not.
    """
    measurement = _prepared(
        measurement, result.frequency.values, bool(result.attrs.get("conjugated"))
    )
    phase = drift_of(result, measurement) if "time" in measurement.dims else 0.0
    if "link_phase" in result:
        phase = phase + result.link_phase.sel(frequency=measurement.frequency).values
    elif "time" not in measurement.dims:
        raise ValueError("the result holds the clocks of a recording; give that recording")
    with np.errstate(invalid="ignore"):
        csi = measurement.csi.values * np.exp(1j * phase)
    return measurement.assign(csi=measurement.csi.copy(data=csi))


def _integrated(
    measurement: xr.Dataset, clocks: str | None
) -> tuple[xr.Dataset, xr.Dataset | None]:
    """One snapshot: of a recording its mean, with the clocks that were taken out for that."""
    if "time" not in measurement.dims:
        return measurement, None
    steadied = Steadied(measurement, clocks=clocks)
    for _ in steadied:
        pass
    return steadied.room().sel(frequency=measurement.frequency), steadied.history()


def _prepared(measurement: xr.Dataset, frequency: Any, conjugate: bool | None) -> xr.Dataset:
    measurement = validate(measurement)
    if frequency is not None:
        have, wanted = measurement.frequency.values, np.atleast_1d(frequency).astype(float)
        nearest = np.abs(have - wanted[:, None]).argmin(1)
        if not wanted.size or not np.allclose(have[nearest], wanted, rtol=1e-6, atol=0):
            raise ValueError(
                f"frequency {', '.join(f'{f:g}' for f in wanted[:4])} Hz is not in the "
                "measurement, which "
                f"has {len(have)} from {have.min():g} to {have.max():g} Hz; give hertz, as in 2e9"
            )
        measurement = measurement.isel(frequency=np.unique(nearest))
    return measurement.assign(csi=measurement.csi.conj()) if conjugate else measurement


def _matching(background: xr.Dataset, measurement: xr.Dataset) -> Any:
    """The background's channel at the measurement's frequencies, NaN where it has none."""
    for name in ("tx_position", "rx_position"):
        ours, theirs = measurement[name].values, background[name].values
        if ours.shape != theirs.shape or not np.allclose(ours, theirs, atol=1e-3):
            raise ValueError(f"the background's {name} differs; capture it with the same nodes")
    csi = _prepared(background, measurement.frequency.values, False).csi
    values = csi.sortby("frequency").sel(frequency=measurement.frequency, method="nearest").values
    return np.where(values == 0, np.nan, values)


def _check_work(method: str, region: Region, pixel: float | None, network: Network) -> None:
    if method == "joint":
        pixel = min(pixel or np.inf, detection_pixel(network, region))
    pixel = pixel or network.wavelength / PIXELS_PER_WAVELENGTH[method]
    pixels = np.prod(np.maximum((region.upper - region.lower) / pixel, 1))
    limit = MOST_PIXELS
    if method in SETTINGS:
        limit = min(limit, MOST_LEGS // (len(network.nodes) * len(network.frequency)))
    if pixels > limit:
        raise ValueError(
            f"the region holds {pixels:.3g} pixels of {pixel:.3g} m, beyond the limit of "
            f"{limit:,}; "
            "check that roi and pixel are in metres, not millimetres, or image a smaller region"
        )
