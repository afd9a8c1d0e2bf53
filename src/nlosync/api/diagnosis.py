"""Two common mix-ups in a file, found by trying the data the other way."""

from collections.abc import Callable, Iterator
from dataclasses import replace

import numpy as np

from ..joint.fit.anchoring import unexplained
from ..joint.method import Joint
from ..joint.search.detector import detection_pixel
from ..joint.verdict.verdict import NOTHING, OK, Verdict
from ..model.arrays import Complex
from ..radios.start import direct_agreement
from .methods import Method
from .selection import Selection

STARTS = 12  # of a blind search on data that are only a guess
MARGIN = 0.1  # relative difference within which two fits of the same data count as alike
OPPOSITE_SIGN = (
    "no lock: the data fit far better conjugated, so the sign convention is probably the "
    "opposite one, or I and Q are swapped; pass --conjugate or conjugate=True"
)
SAME_SIGN = (
    "no lock: the data fit far better as they are stored, so the sign convention is probably ours; "
    "leave out --conjugate or conjugate=True"
)
FFT_ORDER = (
    "no lock: the data fit far better with the halves of the band swapped, so the subcarriers are "
    "probably in FFT order; give each its own frequency, or apply fftshift to csi"
)


def diagnosed(verdict: Verdict, selection: Selection, method: Method, search: bool) -> Verdict:
    """The same verdict, or one that names a mix-up without which the data fit far better."""
    region = verdict.fit.problem.region
    pixel = detection_pixel(selection.observation.network, region)
    starts = 0 if verdict.calibration else min(method.options.get("starts") or STARTS, STARTS)
    quick = Joint(pixel, starts=starts)
    for cause, mended in _alternatives(selection, verdict, search):
        method.report("trying the data in another convention")
        other = quick(replace(method.capture(mended, region), packets=verdict.fit.packets))[1]
        if _far_better(other, verdict):
            return replace(verdict, cause=cause)
    return verdict


def _alternatives(
    selection: Selection, verdict: Verdict, search: bool
) -> Iterator[tuple[str, Selection]]:
    """Each mix-up that is worth a try, and the data with it undone.

    Direct paths tell at once whether one is. Without them it takes a `search`.
    """
    fit = (verdict.calibration or verdict).fit
    if (
        verdict.cause
        or verdict.status == NOTHING
        or (verdict.status == OK and not unexplained(fit))
    ):
        return
    mends: dict[str, Callable[[Complex], Complex]] = {OPPOSITE_SIGN: np.conj}
    if fit.problem.instrument.spacing:
        mends[FFT_ORDER] = lambda csi: np.fft.fftshift(csi, axes=-1)
    source, background = selection.measurement, selection.background
    direct = "los" not in source or selection.observation.los.any()
    ours = _by_direct_paths(selection, fit.packets) if direct else 0
    in_phase = verdict.status == OK and not (verdict.fit.unknowns.pairwise or fit.packets)
    for cause, mend in mends.items():
        other = source.assign(csi=source.csi.copy(data=mend(source.csi.values)))
        mended = Selection.of(other, None if background is None else mend(background))
        # A packet's own clocks fit its direct path equally well with either sign.
        par = 1 - MARGIN if cause == OPPOSITE_SIGN and not in_phase else 1 + MARGIN / 2
        promising = direct and _by_direct_paths(mended, fit.packets) > par * ours
        if promising or (search and not fit.observation.los.any() and not verdict.anchored):
            yield cause, mended


def in_fft_order(selection: Selection) -> bool:
    """Whether the strongest paths are clearly sharper with the halves of the band swapped."""
    source = selection.measurement
    other = Selection.of(source.assign(csi=source.csi.copy(data=np.fft.fftshift(source.csi, -1))))
    return _by_direct_paths(other, True) > (1 + MARGIN / 2) * _by_direct_paths(selection, True)


def _by_direct_paths(selection: Selection, packets: bool) -> float:
    observation = selection.observation
    los = observation.los if observation.los.any() else np.any(observation.seen, axis=0)
    return direct_agreement(replace(observation, los=los), packets)


def _far_better(other: Verdict, ours: Verdict) -> bool:
    """Whether `other` locks, and leaves clearly less of the held-out links unpredicted."""
    found = [
        (v.status == OK and v.reported.any()) * (2 - v.fit.unknowns.pairwise) for v in (other, ours)
    ]
    left = np.array([1 - (v.calibration or v).agreement for v in (other, ours)])
    if found[0] == found[1] > 0 and other.calibration and ours.calibration:
        left *= [1 - v.agreement for v in (other, ours)]
    return (
        other.sync_status == OK
        and left[0] < (1 + MARGIN * (1 if found[0] > found[1] else -1)) * left[1]
    )
