"""From a judged fit to the Dataset that users get, on the measurement's own nodes and scale."""

from dataclasses import replace
from typing import Any

import numpy as np
import xarray as xr
from scipy.sparse.csgraph import connected_components
from scipy.spatial.distance import cdist

from ..joint.fit.anchoring import unexplained
from ..joint.fit.capture import Capture
from ..joint.verdict.error_bars import located, phase_std
from ..joint.verdict.verdict import Verdict
from ..model.arrays import Index, Points, Real
from ..model.clocks import centring, link_phase, link_rotation, wrap
from ..model.scenes import NEPERS_PER_DB
from ..radios.instrument import DIRECT_GAIN, LINK_GAIN, SURVEY, Errors
from .datasets import SIDES, network_of
from .selection import Selection

NOTICEABLE = 0.01  # radians or nepers; a smaller response is not worth a word

Variables = dict[str, tuple[Any, Any, str]]
"""Dimensions, values and units by name."""


def result_of(
    selection: Selection, capture: Capture, verdict: Verdict, object_size: float | None
) -> xr.Dataset:
    source, fit = selection.measurement, verdict.claim or verdict.fit
    common = _common_factor(verdict)
    los = _on_links(selection, (verdict.calibration or verdict).fit.observation.los, False)
    noise = fit.noise_variance * selection.scale * selection.scale
    detector = replace(verdict.detector, region=capture.region).overview(fit)
    image = detector.image(fit, fit.linear.data - fit.linear.still) / fit.error_variance
    region, pixel = capture.region, detector.pixel
    shape, axes = region.shape(pixel)[: region.axes], tuple("xyz"[: region.axes])
    variables: Variables = {
        **_scatterers(selection, verdict, common, object_size),
        **_radios(selection, capture, verdict, common),
        "image": (axes, image.reshape(shape).astype(np.float32), "1"),
        "los": (SIDES, los, "1"),
        "noise_variance": ((), noise, "1"),
    }
    grid = {
        axis: (axis, np.unique(centres), {"units": "m"})
        for axis, centres in zip(axes, detector.points.T, strict=False)
    }
    lost = [f"{s} {i}" for s in SIDES for i in np.flatnonzero(~variables[f"{s}_synchronized"][1])]
    links = np.count_nonzero(capture.measured.seen.any(0))
    told = f"decided from the data: found on {los.sum()} of {links} links"
    if capture.background is not None:
        told = "subtracted with the background"
    attrs = {
        "status": verdict.status,
        "sync_status": verdict.sync_status,
        "unexplained": unexplained(fit),
        "unsynchronized": ", ".join(lost) or "none",
        "direct_paths": "as given" if capture.los_known and capture.background is None else told,
        "clocks": "packet" if fit.packets else "radio",
        "coherence": "within each pair of radios" if fit.unknowns.pairwise else "all links",
        "calibrated": _calibrated(capture, _all_errors(verdict)),
        "left_out_subcarriers": ", ".join(map(str, selection.left_out)) or "none",
    }
    stored = {name: (dims, values, {"units": u}) for name, (dims, values, u) in variables.items()}
    if "wave_speed" in source:
        stored["wave_speed"] = (), source.wave_speed.values, source.wave_speed.attrs
    return xr.Dataset(stored, {**source.coords.variables, **grid}, attrs)


def _all_errors(verdict: Verdict) -> Errors:
    """Those of the fit, and of the direct paths that a background has taken out of it."""
    fit, direct = verdict.claim or verdict.fit, verdict.calibration
    return (direct.fit.unknowns.errors if direct and fit.anchor else {}) | fit.unknowns.errors


def _mean_gain(verdict: Verdict) -> Real:
    """For each node, the mean gain in nepers of the synchronized nodes of its side."""
    fit = verdict.claim or verdict.fit
    instrument, nodes = fit.problem.instrument, len(verdict.synchronized)
    gain = instrument.total(fit.unknowns.errors, "gain", instrument.network.frequency).mean(0)
    return gain - gain @ centring(fit.linear.n_tx, nodes, verdict.synchronized)


def _common_factor(verdict: Verdict) -> complex:
    """The factor that amplitudes and links can trade, chosen so that link phases are absolute.

    A direct path fixes its phase. Otherwise the links' mean phase is taken as zero.
    """
    fit = verdict.claim or verdict.fit
    size, instrument = np.exp(-_mean_gain(verdict)[[0, -1]].sum()), fit.problem.instrument
    if verdict.direct:
        return size * np.exp(1j * np.angle(fit.unknowns.direct_scale))
    phase = instrument.total(fit.unknowns.errors, "phase", instrument.network.frequency)
    middle = phase.mean(0) if instrument.spacing else phase
    return size * np.exp(-1j * np.angle(link_rotation(middle, fit.linear.n_tx).sum()))


def _scatterers(
    selection: Selection, verdict: Verdict, common: complex, object_size: float | None
) -> Variables:
    fit = verdict.claim or verdict.fit
    region, instrument = fit.problem.region, fit.problem.instrument
    used, frequency = instrument.network.frequency, selection.measurement.frequency.values
    spectrum = instrument.basis(used, len(fit.unknowns.reflectivity)) @ fit.unknowns.reflectivity
    spectrum = spectrum[:, np.cumsum(fit.unknowns.order + 1) - fit.unknowns.order - 1]
    power = np.mean(np.abs(spectrum) ** 2, axis=0)
    if fit.unknowns.pairwise or fit.unknowns.order.any():
        # The median link's, which neither a forward lobe nor a confused pair of radios can sway.
        echo, unit = ((np.abs(part) ** 2).sum(0) for part in (fit.linear.echoes, fit.linear.atoms))
        seen = fit.observation.seen.any(0)
        power = np.median(echo[seen] / unit[seen], axis=0)
    if fit.unknowns.pairwise:
        spectrum = np.sign(common) + 0 * spectrum
    order = np.argsort(-power)
    order = order[verdict.reported[order]]
    spectrum = spectrum[:, order] / common
    position, deviation = (values[order] for values in located(verdict))
    if object_size is None:
        wavelength = instrument.network.mean_wavelength
        object_size = max(float(np.linalg.norm(region.upper - region.lower)) / 20, wavelength / 2)
    amplitude = (
        selection.scale
        * np.sqrt(power[order])
        / abs(common)
        * np.sign(spectrum[len(spectrum) // 2])
    )
    variables: Variables = {
        "position": (("scatterer", "axis"), position, "m"),
        "position_std": (("scatterer", "axis"), deviation, "m"),
        "amplitude": ("scatterer", amplitude, "m"),
        **_objects(position, fit.linear.radius[order], object_size),
    }
    if len(fit.unknowns.reflectivity) > 1:
        values = selection.scale * spectrum[_nearest(used, frequency)].T
        variables["reflectivity"] = ("scatterer", "frequency"), values, "m"
    return variables


def _nearest(rising: Real, values: Real) -> Index:
    return np.searchsorted((rising[1:] + rising[:-1]) / 2, values)


def _objects(position: Points, radius: Real, size: float) -> Variables:
    """Scatterers that touch, or are joined by steps under `size`, and the disc that holds them."""
    near = cdist(position, position) < np.maximum(radius + radius[:, None], size)
    label = connected_components(near, directed=False)[1].astype(int)
    own = label[:, None] == label
    lower, upper = position - radius[:, None], position + radius[:, None]
    middles = [(lower[row].min(0) + upper[row].max(0)) / 2 for row in own]
    centre = np.reshape(middles, position.shape)
    reach = (own * (cdist(centre, position) + radius)).max(1, initial=0)
    return {
        "object": ("scatterer", label, "1"),
        "object_centre": (("scatterer", "axis"), centre, "m"),
        "object_radius": ("scatterer", reach, "m"),
    }


def _on_links(selection: Selection, values: Real, fill: Any) -> Real:
    """From the live nodes' (tx, rx, ...) to those of the measurement."""
    full = np.full((len(selection.tx), len(selection.rx), *values.shape[2:]), fill)
    full[np.ix_(selection.tx, selection.rx)] = values
    return full


def _radios(selection: Selection, capture: Capture, verdict: Verdict, common: complex) -> Variables:
    source, fit, instrument = (
        selection.measurement,
        verdict.claim or verdict.fit,
        capture.instrument,
    )
    errors, n, live = fit.unknowns.errors, fit.linear.n_tx, np.r_[selection.tx, selection.rx]
    frequency, used = source.frequency.values, instrument.network.frequency
    nearest = _nearest(used, frequency)
    response = np.ones(len(used)) if capture.response is None else capture.response

    def on_nodes(values: Real, fill: Any) -> Real:
        full = np.full((len(live), *values.shape[1:]), fill)
        full[live] = values
        return full

    phase = instrument.total(errors, "phase", used)
    phase[:, :n] -= np.angle(common) + np.angle(response)[:, None]
    deviation = phase_std(verdict, frequency)
    nodes: dict[str, tuple[Real, str]] = {}
    if instrument.spacing:
        reference = n + int(verdict.synchronized[n:].argmax())
        slopes = instrument.total(
            {e: v for e, v in errors.items() if e.degree == 1}, "phase", used[-1:]
        )
        timing = (slopes[0] - slopes[0, reference]) / (np.pi * np.ptp(used))
        # Beyond and between the subcarriers that were used, only the clocks carry on.
        phase = (phase - phase[:, reference, None])[nearest]
        phase += 2 * np.pi * np.outer(frequency - used[nearest], timing)
        nodes["timing_offset"] = on_nodes(wrap(timing, 1 / instrument.spacing), 0.0), "s"
    else:
        phase -= np.angle(np.exp(1j * phase[:, n:]).sum(1, keepdims=True))
        phase = phase[nearest] * np.isin(frequency, used)[:, None]
        deviation[:, ~np.isin(frequency, used)] = np.inf
    nodes["phase"] = on_nodes(wrap(phase).T, 0.0), "rad"
    nodes["phase_std"] = on_nodes(deviation, np.inf), "rad"
    nodes["synchronized"] = on_nodes(verdict.synchronized, False), "1"
    if capture.response is not None or any(e[:2] == ("gain", "antenna") for e in errors):
        gain = instrument.total(errors, "gain", used)
        gain = (gain - _mean_gain(verdict) + np.log(np.abs(response))[:, None] / 2) / NEPERS_PER_DB
        nodes["gain"] = on_nodes(gain.mean(0), -np.inf), "dB"
        nodes["response"] = on_nodes(gain[nearest].T, -np.inf), "dB"
    sides = {"tx": slice(len(selection.tx)), "rx": slice(len(selection.tx), None)}
    variables: Variables = {
        f"{side}_{name}": ((side, "frequency")[: values.ndim], values[part], units)
        for name, (values, units) in nodes.items()
        for side, part in sides.items()
    }
    radio = network_of(source).radio
    moved = np.zeros((radio.max() + 1, source.sizes["axis"]))
    moved[radio[live]] = fit.linear.network.nodes - instrument.network.nodes
    shift = moved[radio]
    for side, part in sides.items():
        stated = source[f"{side}_position"].values
        variables[f"{side}_position"] = (side, "axis"), stated + shift[part], "m"
    links = link_phase(nodes["phase"][0].T, len(selection.tx)).transpose(1, 2, 0)
    if packets := {error: values for error, values in errors.items() if error.owner == "pair"}:
        packet = instrument.total(packets, "phase", frequency, links=True)
        links += _on_links(selection, wrap(packet).transpose(1, 2, 0), 0.0)
    variables["link_phase"] = (*SIDES, "frequency"), links, "rad"
    if LINK_GAIN in errors:
        gain = errors[LINK_GAIN].reshape(instrument.network.pair.shape) / NEPERS_PER_DB
        variables["link_gain"] = SIDES, _on_links(selection, gain, 0.0), "dB"
    if (direct := _all_errors(verdict).get(DIRECT_GAIN)) is not None:
        factor = 1 + direct.reshape(instrument.network.pair.shape)
        variables["direct_gain"] = SIDES, _on_links(selection, factor, 1.0), "1"
    return variables


def _calibrated(capture: Capture, errors: Errors) -> str:
    """In words, what the data called for besides the clocks."""
    found = {
        "radio positions": SURVEY in errors,
        "antenna responses": any(
            e.owner == "antenna" and v.std() > NOTICEABLE for e, v in errors.items()
        ),
        "a response common to all links": capture.response is not None,
        "a gain for each link": LINK_GAIN in errors,
        "each direct path": any(error.direct for error in errors),
    }
    return ", ".join(name for name, present in found.items() if present) or "nothing"
