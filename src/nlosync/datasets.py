"""Between the Datasets that users see and the arrays that the mathematics takes."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import xarray as xr

from .imaging.fit import Fit
from .imaging.verdict import Verdict
from .model.arrays import Complex, Index, Mask, Real
from .model.clocks import link_phase, link_rotation, wrap
from .model.geometry import SPEED_OF_LIGHT, Network
from .model.observation import Observation
from .model.scenes import NEPERS_PER_DB
from .sync.band import Band

SIDES = ("tx", "rx")


@dataclass(frozen=True)
class Selection:
    """The part of a measurement that holds data, with its frequencies rising and its scale 1."""

    measurement: xr.Dataset
    subcarriers: Index
    tx: Mask
    rx: Mask
    seen: Mask
    scale: float

    @classmethod
    def of(cls, measurement: xr.Dataset, usable: Mask | bool = True) -> "Selection":
        csi = measurement.csi.values
        # An exact zero is no measurement: it is how guard bands and dead nodes are often filled.
        seen = (np.isfinite(csi) & (csi != 0) & usable).transpose(2, 0, 1)
        # Antennas at one place couple in a way that no free-space path describes.
        network = network_of(measurement)
        coupled = network.baseline < network.wavelength / 2
        seen = seen & ~(coupled & measurement.los.values if "los" in measurement else coupled)
        if not seen.any():
            raise ValueError("no usable channel estimate is left at these frequencies")
        order = np.argsort(measurement.frequency.values)
        scale = float(np.abs(csi.transpose(2, 0, 1)[seen]).mean())
        return cls(
            measurement,
            order[seen.any((1, 2))[order]],
            seen.any((0, 2)),
            seen.any((0, 1)),
            seen,
            scale,
        )

    def _cut(self, values: Real) -> Real:
        return np.ascontiguousarray(values[self.subcarriers][:, self.tx][:, :, self.rx])

    def channel(self, csi: Complex) -> Complex:
        """From a Dataset's (tx, rx, frequency)."""
        return self._cut(np.where(self.seen, csi.transpose(2, 0, 1), 0)) / self.scale

    def observation(self) -> Observation:
        source, whole = self.measurement, network_of(self.measurement)
        network = replace(
            whole.at(self.subcarriers),
            tx=whole.tx[self.tx],
            rx=whole.rx[self.rx],
            labels=whole.radio[np.r_[self.tx, self.rx]],
        )
        seen = self._cut(self.seen)
        los = source.los.values[self.tx][:, self.rx] if "los" in source else False
        noise = (
            float(source.noise_variance) / self.scale / self.scale
            if "noise_variance" in source
            else None
        )
        return Observation(
            network, self.channel(source.csi.values), seen, los & np.any(seen, axis=0), noise
        )


def network_of(dataset: xr.Dataset) -> Network:
    tx, rx, frequency = (dataset[n].values for n in ("tx_position", "rx_position", "frequency"))
    given = {side: dataset[f"{side}_radio"].values for side in SIDES if f"{side}_radio" in dataset}
    # The antennas of a side without labels get labels that nothing else has.
    free = max((labels.max() for labels in given.values()), default=0) + 1
    labels = np.r_[
        given.get("tx", free + np.arange(len(tx))),
        given.get("rx", free + len(tx) + np.arange(len(rx))),
    ]
    return Network(tx, rx, frequency, float(dataset.get("wave_speed", SPEED_OF_LIGHT)), labels)


def observation_of(measurement: xr.Dataset) -> Observation:
    """The whole measurement as arrays, unscaled, for working with the algorithms directly."""
    csi = measurement.csi.values.transpose(2, 0, 1)
    seen = np.isfinite(csi)
    los = measurement.los.values if "los" in measurement else np.zeros(csi.shape[1:], bool)
    return Observation(network_of(measurement), np.where(seen, csi, 0), seen, los)


def _common_phase(fit: Fit) -> float:
    """The phase that amplitudes and links can trade, chosen so that link phases are absolute.

    A direct path fixes it. Otherwise the links' mean phase is taken as zero.
    """
    estimate = fit.estimate
    if estimate.direct_scale:
        return float(np.angle(estimate.direct_scale))
    middle = estimate.node_phase if len(fit.freedom.node) > 1 else estimate.node_phase.mean(0)
    return -float(np.angle(link_rotation(middle, fit.linear.n_tx).sum()))


def _node_variables(
    selection: Selection, fit: Fit, verdict: Verdict, common: float
) -> dict[str, Any]:
    """Per-node results on the measurement's own nodes and frequencies."""
    frequency, n_tx = selection.measurement.frequency.values, fit.linear.n_tx
    used, live = fit.observation.network.frequency, np.r_[selection.tx, selection.rx]
    phase = fit.estimate.node_phase - common * (fit.linear.sign > 0)
    reference = n_tx + int(verdict.synchronized[n_tx:].argmax())

    def spread(values: Real, fill: float) -> Real:
        full = np.full((len(live), len(frequency)), fill)
        full[np.ix_(live, selection.subcarriers)] = values.T
        return full

    per_node: dict[str, tuple[Real, str]] = {}
    phase_std = spread(np.where(verdict.synchronized, verdict.phase_std, np.inf), np.inf)
    if band := Band.of(used):
        phase -= phase[:, reference, None]
        timing, first = np.zeros((2, len(live)))
        timing[live] = (phase[-1] - phase[0]) / (2 * np.pi * np.ptp(used))
        first[live] = phase[0]
        node_phase = first[:, None] + 2 * np.pi * np.outer(timing, frequency - used[0])
        per_node["timing_offset"] = wrap(timing, 1 / band.spacing), "s"
        phase_std = phase_std[:, selection.subcarriers[np.abs(frequency[:, None] - used).argmin(1)]]
    else:
        mean = np.angle(np.exp(1j * phase[:, n_tx:]).sum(1, keepdims=True))
        node_phase = spread(phase - mean, 0.0)
    synchronized = live.copy()
    synchronized[live] = verdict.synchronized
    per_node |= {
        "phase": (wrap(node_phase), "rad"),
        "phase_std": (phase_std, "rad"),
        "synchronized": (synchronized, "1"),
    }
    if fit.estimate.node_gain is not None:
        gain = np.full(len(live), -np.inf)
        gain[live] = fit.estimate.node_gain.mean(0) / NEPERS_PER_DB
        per_node["gain"] = gain, "dB"
    sides = {"tx": slice(len(selection.tx)), "rx": slice(len(selection.tx), None)}
    links = link_phase(per_node["phase"][0].T, len(selection.tx)).transpose(1, 2, 0)
    return {"link_phase": (("tx", "rx", "frequency"), links, {"units": "rad"})} | {
        f"{side}_{name}": ((side, "frequency")[: values.ndim], values[nodes], {"units": units})
        for name, (values, units) in per_node.items()
        for side, nodes in sides.items()
    }


def result_of(
    selection: Selection, fit: Fit, verdict: Verdict, attrs: dict[str, Any]
) -> xr.Dataset:
    source, estimate, common = selection.measurement, fit.estimate, _common_phase(fit)
    spectrum = estimate.amplitude * selection.scale * np.exp(-1j * common)
    size = selection.scale * np.sqrt(np.mean(np.abs(estimate.amplitude) ** 2, axis=0))
    order = np.argsort(-size)
    amplitude = size * np.sign(spectrum[len(spectrum) // 2])
    los = np.zeros((len(selection.tx), len(selection.rx)), bool)
    los[np.ix_(selection.tx, selection.rx)] = fit.observation.los
    variables = {
        "position": (("scatterer", "axis"), estimate.position[order], {"units": "m"}),
        "position_std": (("scatterer", "axis"), verdict.position_std[order], {"units": "m"}),
        "amplitude": ("scatterer", amplitude[order], {"units": "m"}),
        **_node_variables(selection, fit, verdict, common),
        "los": (("tx", "rx"), los, {"units": "1"}),
        "noise_variance": (
            (),
            fit.noise_variance * selection.scale * selection.scale,
            {"units": "1"},
        ),
        "tx_position": source.tx_position.variable,
        "rx_position": source.rx_position.variable,
    }
    if fit.freedom.spectrum.shape[1] > 1:
        used = fit.observation.network.frequency
        nearest = np.abs(source.frequency.values[:, None] - used).argmin(1)
        variables["reflectivity"] = (
            ("scatterer", "frequency"),
            spectrum[nearest].T[order],
            {"units": "m"},
        )
    left_out = [
        f"{side} {index}"
        for side in ("tx", "rx")
        for index in np.flatnonzero(~variables[f"{side}_synchronized"][1])
    ]
    said = {
        "status": verdict.status,
        "unexplained": verdict.unexplained,
        "unsynchronized": ", ".join(left_out) or "none",
    }
    return xr.Dataset(variables, source.coords, said | attrs)
