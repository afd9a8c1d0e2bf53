"""`reconstruct` without its verdict, so that the paper's figures need no joint method."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import xarray as xr

from ..imagers.pipeline import ENOUGH_NODES
from ..io.schema import standard
from ..io.variables import labelled
from ..model.arrays import Real
from ..model.clocks import link_phase
from ..model.threads import one_thread
from .choices import Choices
from .methods import Method
from .regions import region_of


def judged(measurement: xr.Dataset, roi: Sequence[float], **choices: Any) -> xr.Dataset:
    """Call `reconstruct`, which loads the joint method, on data whose sign is known to be right."""
    from .reconstruction import reconstruct

    choices.setdefault("conjugate", False)
    return reconstruct(measurement, roi, **choices)


@one_thread
def unjudged(
    measurement: xr.Dataset,
    roi: Sequence[float],
    *,
    method: Method,
    pixel: float | None = None,
    phase_std: float | None = None,
    start: Real | None = None,
    **options: Any,
) -> xr.Dataset:
    """Return the estimate that `reconstruct` would judge, or its result if the data need more.

    `start` has node phases in radians, shape (frequency, node), in place of the coarse stage.
    """
    choices = Choices(method, pixel, phase_std, options)
    snapshot = choices.narrowed(standard(measurement))
    selection = choices.selection(snapshot)
    data, region = selection.observation, region_of(roi, None, selection.observation.network)
    pipeline = choices.pipeline(selection, region)
    is_whole = selection.tx.all() and selection.rx.all()
    is_whole &= np.array_equal(data.network.frequency, measurement.frequency)
    if start is not None:
        if not is_whole:
            raise ValueError("start needs data at every node, on rising frequencies in one band")
        estimate = pipeline.image(data, start)
    else:
        start, reached = pipeline.coarse(data)
        if not is_whole or "los" not in snapshot or reached.mean() < ENOUGH_NODES:
            given = dict(method=method, pixel=pixel, phase_std=phase_std)
            return judged(measurement, roi, **given, **options)
        estimate = pipeline.estimate(data, start, reached)
    strongest = np.argsort(-np.abs(estimate.amplitude))
    arrays = {
        "position": estimate.position[strongest],
        "amplitude": selection.scale * estimate.amplitude[strongest],
        "link_phase": link_phase(estimate.node_phase, data.network.n_tx).transpose(1, 2, 0),
    }
    return xr.Dataset(labelled(arrays), attrs={"method": method.label, "status": "not judged"})
