"""From a verdict to the Dataset that users get, on the measurement's own nodes and scale."""

from dataclasses import replace
from typing import Any

import numpy as np
import xarray as xr
from scipy.sparse.csgraph import connected_components
from scipy.spatial.distance import cdist

from ..io.variables import SIDES, labelled
from ..joint.fit.goodness import unexplained
from ..joint.search.attempt import Attempt
from ..joint.verdict.account import usual_size
from ..joint.verdict.error_bars import located, phase_std
from ..joint.verdict.verdict import Verdict
from ..joint.walls.verdict import extent, is_ambiguous, offset_std
from ..model.arrays import Index, Points, Real
from ..model.clocks import centring, link_phase, link_rotation, wrap
from ..model.scenes import NEPERS_PER_DB
from ..radios.instrument import DIRECT_GAIN, LINK_GAIN, PATTERN, SURVEY, Errors
from ..radios.selection import Selection

NOTICEABLE = 0.01  # radians or nepers; a smaller response is not listed as `calibrated`


def result_of(
    measurement: xr.Dataset, selection: Selection, verdict: Verdict, object_size: float | None
) -> xr.Dataset:
    """Return the variables and attributes that docs/formats.md describes for a result."""
    attempt, common = verdict.attempt, _common_factor(verdict)
    image, grid = _image(attempt)
    nodes = _nodes(selection, verdict, common)
    arrays = {
        **_scatterers(selection, verdict, common, object_size),
        **{
            f"{side}_{name}": part
            for name, values in nodes.items()
            for side, part in zip(SIDES, np.split(values, [len(selection.tx)]), strict=True)
        },
        **_links(selection, attempt, nodes["phase"]),
        **_walls(verdict),
        "image": image,
        "los": _on_links(selection, attempt.before_subtraction.observation.los, False),
        "noise_variance": attempt.estimate.noise_variance * selection.scale * selection.scale,
    }
    variables = labelled(arrays)
    if "wave_speed" in measurement:
        variables["wave_speed"] = measurement.wave_speed.variable
    coords: dict[Any, Any] = {**measurement.coords.variables, **grid}
    return xr.Dataset(variables, coords, _attributes(selection, verdict, arrays))


def _attributes(selection: Selection, verdict: Verdict, arrays: dict[str, Any]) -> dict[str, Any]:
    """Return the statuses, and in words what was decided on the way."""
    capture, fit = verdict.attempt.capture, verdict.attempt.estimate
    lost = [
        f"{side} {i}" for side in SIDES for i in np.flatnonzero(~arrays[f"{side}_synchronized"])
    ]
    if capture.background is not None:
        direct_paths = "subtracted with the background"
    elif capture.los_known:
        direct_paths = "as given"
    else:
        links = np.count_nonzero(capture.measured.seen.any(0))
        direct_paths = f"decided from the data: found on {arrays['los'].sum()} of {links} links"
    return {
        "status": verdict.status,
        "sync_status": verdict.sync_status,
        "unexplained": unexplained(fit),
        "unsynchronized": ", ".join(lost) or "none",
        "direct_paths": direct_paths,
        "clocks": "packet" if fit.packets else "radio",
        "coherence": fit.echo_model.coherence,
        "calibrated": _calibrated(verdict.attempt),
        "left_out_subcarriers": ", ".join(map(str, selection.left_out)) or "none",
    }


def _calibrated(attempt: Attempt) -> str:
    """Return in words what the data called for besides the clocks."""
    errors = _all_errors(attempt)
    found = {
        "radio positions": SURVEY in errors,
        "antenna patterns": PATTERN in errors,
        "antenna responses": any(
            error.owner == "antenna" and values.std() > NOTICEABLE
            for error, values in errors.items()
        ),
        "a response common to all links": attempt.capture.response is not None,
        "a gain for each link": LINK_GAIN in errors,
        "each direct path": any(error.direct for error in errors),
    }
    return ", ".join(name for name, present in found.items() if present) or "nothing"


def _image(attempt: Attempt) -> tuple[Real, dict[str, Any]]:
    """Return the matched filter's image of the echoes over the noise, and its coordinates."""
    fit, region = attempt.estimate, attempt.capture.region
    detector = replace(attempt.detector, region=region).overview(fit)
    image = detector.image(fit, fit.linear.data - fit.linear.known) / fit.error_variance
    centres = zip("xyz"[: region.axes], detector.points.T, strict=False)
    grid = labelled({axis: np.unique(values) for axis, values in centres})
    return image.reshape(region.shape(detector.pixel)[: region.axes]).astype(np.float32), grid


def _all_errors(attempt: Attempt) -> Errors:
    """Return the estimate's errors, and those of direct paths that a background has taken out."""
    fit = attempt.estimate
    if attempt.calibration and fit.anchor:
        return attempt.calibration.fit.unknowns.errors | fit.unknowns.errors
    return fit.unknowns.errors


def _mean_gain(verdict: Verdict) -> Real:
    """Return for each node the mean gain in nepers of the synchronized nodes of its side."""
    fit, synchronized = verdict.attempt.estimate, verdict.synchronized
    instrument = fit.problem.instrument
    gain = instrument.total(fit.unknowns.errors, "gain", instrument.network.frequency).mean(0)
    return gain - gain @ centring(fit.linear.n_tx, len(synchronized), synchronized)


def _common_factor(verdict: Verdict) -> complex:
    """Return the factor that is moved from all amplitudes to all links.

    No measurement can tell to which of the two a common factor belongs. This one makes the mean
    gain of each side 0 dB, and gives a direct path the phase that it has in free space. Without
    direct paths, it makes the links' mean phase zero.
    """
    fit = verdict.attempt.estimate
    size, instrument = np.exp(-_mean_gain(verdict)[[0, -1]].sum()), fit.problem.instrument
    if verdict.attempt.direct:
        return size * np.exp(1j * np.angle(fit.unknowns.direct_scale))
    phase = instrument.total(fit.unknowns.errors, "phase", instrument.network.frequency)
    middle = phase.mean(0) if instrument.spacing else phase
    return size * np.exp(-1j * np.angle(link_rotation(middle, fit.linear.n_tx).sum()))


def _scatterers(
    selection: Selection, verdict: Verdict, common: complex, object_size: float | None
) -> dict[str, Any]:
    """Return the variables of the scatterers in the region, the strongest first."""
    fit = verdict.attempt.estimate
    network = fit.problem.instrument.network
    power, spectrum = fit.echo_model.reflectivity(fit, common)
    order = np.argsort(-power)
    order = order if verdict.attempt.claim else order[verdict.reported[order]]
    magnitude = selection.scale * np.sqrt(power[order]) / abs(common)
    spectrum = spectrum[:, order]
    position, deviation = (values[order] for values in located(verdict))
    object_size = usual_size(fit) if object_size is None else object_size
    arrays = {
        "position": position,
        "position_std": deviation,
        "amplitude": magnitude * np.sign(spectrum[len(spectrum) // 2]),
        **_objects(position, fit.linear.radius[order], object_size),
    }
    if len(fit.unknowns.reflectivity) > 1:
        nearest = _nearest(network.frequency, selection.snapshot.network.frequency)
        arrays["reflectivity"] = selection.scale * spectrum[nearest].T
    return arrays


def _walls(verdict: Verdict) -> dict[str, Any]:
    """Return the variables of the walls, which are absent if none was found."""
    fit = verdict.attempt.estimate
    if not (walls := fit.unknowns.walls):
        return {}
    return {
        "wall_normal": walls.normal,
        "wall_offset": walls.offset,
        "wall_offset_std": offset_std(verdict.validation),
        "wall_reflection": walls.reflection,
        "wall_extent": extent(fit),
        "wall_ambiguous": is_ambiguous(fit),
    }


def _nearest(rising: Real, values: Real) -> Index:
    """Return for each of the values the index of the nearest entry of `rising`."""
    return np.searchsorted((rising[1:] + rising[:-1]) / 2, values)


def _objects(position: Points, radius: Real, size: float) -> dict[str, Any]:
    """Group scatterers that touch, or are joined by steps under `size`, and put a disc on each."""
    near = cdist(position, position) < np.maximum(radius + radius[:, None], size)
    label = connected_components(near, directed=False)[1].astype(int)
    together = label[:, None] == label
    lower, upper = position - radius[:, None], position + radius[:, None]
    middles = [(lower[row].min(0) + upper[row].max(0)) / 2 for row in together]
    centre = np.reshape(middles, position.shape)
    reach = (together * (cdist(centre, position) + radius)).max(1, initial=0)
    return {"object": label, "object_centre": centre, "object_radius": reach}


def _on_links(selection: Selection, values: Real, fill: Any) -> Real:
    """Spread values of the shape (tx, rx, ...) from the links that were used to all links."""
    full = np.full((len(selection.tx), len(selection.rx), *values.shape[2:]), fill)
    full[np.ix_(selection.tx, selection.rx)] = values
    return full


def _on_nodes(selection: Selection, values: Real, fill: Any) -> Real:
    """Spread values of the shape (node, ...) from the nodes that were used to all nodes."""
    used = np.r_[selection.tx, selection.rx]
    full = np.full((len(used), *values.shape[1:]), fill)
    full[used] = values
    return full


def _nodes(selection: Selection, verdict: Verdict, common: complex) -> dict[str, Real]:
    """Return the variables of the nodes, with the transmitters first and then the receivers."""
    attempt, whole = verdict.attempt, selection.snapshot.network
    fit, instrument = attempt.estimate, attempt.capture.instrument
    errors, used = fit.unknowns.errors, instrument.network.frequency
    response = np.ones(len(used)) if attempt.capture.response is None else attempt.capture.response

    phase = instrument.total(errors, "phase", used)
    phase[:, : fit.linear.n_tx] -= np.angle(common) + np.angle(response)[:, None]
    deviation, nodes = phase_std(verdict, whole.frequency), {}
    if instrument.spacing:
        phase, timing = _over_the_band(verdict, phase, whole.frequency)
        nodes["timing_offset"] = _on_nodes(selection, wrap(timing, 1 / instrument.spacing), 0.0)
    else:
        # Lone subcarriers say nothing of each other, so those that were not used stay unknown.
        was_used = np.isin(whole.frequency, used)
        phase -= np.angle(np.exp(1j * phase[:, fit.linear.n_tx :]).sum(1, keepdims=True))
        phase = phase[_nearest(used, whole.frequency)] * was_used[:, None]
        deviation[:, ~was_used] = np.inf
    nodes["phase"] = _on_nodes(selection, wrap(phase).T, 0.0)
    nodes["phase_std"] = _on_nodes(selection, deviation, np.inf)
    nodes["synchronized"] = _on_nodes(selection, verdict.synchronized, False)

    antenna_gains = any((error.effect, error.owner) == ("gain", "antenna") for error in errors)
    if antenna_gains or attempt.capture.response is not None:
        gain = instrument.total(errors, "gain", used) - _mean_gain(verdict)
        gain = (gain + np.log(np.abs(response))[:, None] / 2) / NEPERS_PER_DB
        nodes["gain"] = _on_nodes(selection, gain.mean(0), -np.inf)
        nodes["response"] = _on_nodes(selection, gain[_nearest(used, whole.frequency)].T, -np.inf)

    # An antenna that was not used moves with its radio all the same.
    shift = np.zeros((whole.radio.max() + 1, whole.nodes.shape[1]))
    live = np.r_[selection.tx, selection.rx]
    shift[whole.radio[live]] = fit.linear.network.nodes - instrument.network.nodes
    nodes["position"] = whole.nodes + shift[whole.radio]
    return nodes


def _over_the_band(verdict: Verdict, phase: Real, frequency: Real) -> tuple[Real, Real]:
    """Carry node phases from the subcarriers that were used to these frequencies.

    Returns:
        The phases in radians, shape (frequency, node), and the timing offsets in seconds. Both are
        relative to the first synchronized receiver.
    """
    fit, instrument = verdict.attempt.estimate, verdict.attempt.capture.instrument
    used, n_tx = instrument.network.frequency, fit.linear.n_tx
    reference = n_tx + int(verdict.synchronized[n_tx:].argmax())
    slopes = {error: values for error, values in fit.unknowns.errors.items() if error.degree == 1}
    at_the_edge = instrument.total(slopes, "phase", used[-1:])[0]
    timing = (at_the_edge - at_the_edge[reference]) / (np.pi * np.ptp(used))
    # Beyond and between the subcarriers that were used, the phase goes on with the timing's slope.
    nearest = _nearest(used, frequency)
    phase = (phase - phase[:, reference, None])[nearest]
    return phase + 2 * np.pi * np.outer(frequency - used[nearest], timing), timing


def _links(selection: Selection, attempt: Attempt, node_phase: Real) -> dict[str, Real]:
    """Return the variables of the links, given the phases of all nodes, (node, frequency)."""
    instrument, errors = attempt.capture.instrument, attempt.estimate.unknowns.errors
    shape = instrument.network.pair.shape
    phase = link_phase(node_phase.T, len(selection.tx)).transpose(1, 2, 0)
    packets = {error: values for error, values in errors.items() if error.owner == "pair"}
    if packets:
        own = instrument.total(packets, "phase", selection.snapshot.network.frequency, links=True)
        phase += _on_links(selection, wrap(own).transpose(1, 2, 0), 0.0)
    links = {"link_phase": phase}
    if LINK_GAIN in errors:
        gain = errors[LINK_GAIN].reshape(shape) / NEPERS_PER_DB
        links["link_gain"] = _on_links(selection, gain, 0.0)
    direct_gain = _all_errors(attempt).get(DIRECT_GAIN)
    if direct_gain is not None:
        links["direct_gain"] = _on_links(selection, 1 + direct_gain.reshape(shape), 1.0)
    return links
