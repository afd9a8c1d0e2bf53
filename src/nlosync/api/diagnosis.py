"""Three common mix-ups in a file, found by trying the data the other way."""

from collections.abc import Callable, Iterator
from dataclasses import replace

import numpy as np

from ..joint.fit.goodness import unexplained
from ..joint.method import Joint
from ..joint.search.detector import detection_pixel
from ..joint.verdict.statuses import FFT_ORDER, NOTHING, OK, OPPOSITE_SIGN, SWAPPED_SIDES
from ..joint.verdict.verdict import Verdict
from ..model.arrays import Complex, Mask
from ..radios.conventions import CLEARLY_BETTER, SAME_FIT, halves_swapped, path_agreement
from ..radios.selection import Selection
from .choices import Choices
from .solving import capture_of

QUICK_STARTS = 24  # the most blind starts on data whose convention is only a guess


def diagnosed(verdict: Verdict, selection: Selection, choices: Choices, search: bool) -> Verdict:
    """Return the same verdict, or one that names a mix-up without which the data fit far better.

    Args:
        verdict: the verdict on the data as they were given.
        selection: the nodes and subcarriers that hold data.
        choices: the method and the options that the user chose.
        search: whether to try data without direct paths too, which takes a blind search.
    """
    attempt, region = verdict.attempt, verdict.attempt.fit.problem.region
    starts = min(choices.options.get("starts") or QUICK_STARTS, QUICK_STARTS)
    pixel = detection_pixel(selection.observation.network, region)
    quick = Joint(pixel, starts=0 if attempt.calibration else starts)
    work, suspected = attempt.capture.work, ""
    with work.second_look():
        for cause, mended in _alternatives(selection, verdict, search):
            choices.report("trying the data in another convention")
            # An empty room is searched at once, so a search that runs out of work has met echoes.
            suspected = cause if _is_empty(verdict) else ""
            capture = capture_of(mended, region, choices)
            other = quick(replace(capture, packets=attempt.fit.packets, work=work))
            if _far_better(other, verdict):
                return replace(verdict, cause=cause)
            suspected = ""
    return replace(verdict, cause=suspected) if suspected else verdict


def _is_empty(verdict: Verdict) -> bool:
    fit = verdict.attempt.fit
    return verdict.lock == OK and not (fit.count or fit.unknowns.walls)


def _alternatives(
    selection: Selection, verdict: Verdict, search: bool
) -> Iterator[tuple[str, Selection]]:
    """Yield each mix-up that is worth a try, and the data with it undone.

    Direct paths tell at once whether one is. Without them, any is if a `search` is allowed.
    """
    if verdict.cause or verdict.lock == NOTHING:
        return
    scene, fit = verdict.attempt.fit, verdict.attempt.before_subtraction
    sign_is_known = verdict.lock == OK and scene.echo_model.fixes_the_sign(fit)
    # With the other sign, an echo can be so far out of focus that the room seems empty.
    if verdict.lock == OK and not unexplained(fit) and (sign_is_known or verdict.reported.any()):
        return
    snapshot, background = selection.snapshot, selection.background
    mends: list[tuple[str, Callable[[Complex], Complex], Mask | None]]
    mends = [(OPPOSITE_SIGN, np.conj, snapshot.los)]
    if fit.problem.instrument.spacing:
        mends.append((FFT_ORDER, halves_swapped, snapshot.los))
    if len(selection.tx) == len(selection.rx):
        mends.append((SWAPPED_SIDES, _transposed, snapshot.los))
        if snapshot.los is not None and (snapshot.los != snapshot.los.T).any():
            mends.append((SWAPPED_SIDES, _transposed, snapshot.los.T))
    direct = snapshot.los is None or selection.observation.los.any()
    ours = path_agreement(selection, fit.packets) if direct else 0
    for cause, mend, los in mends:
        other = replace(snapshot, csi=mend(snapshot.csi), los=los)
        mended = Selection.of(other, None if background is None else mend(background))
        # Direct paths may fit equally well with either sign, and only the echoes can then tell.
        needed = 1 - SAME_FIT if cause == OPPOSITE_SIGN and not sign_is_known else CLEARLY_BETTER
        promising = direct and path_agreement(mended, fit.packets) > needed * ours
        if promising or (search and not fit.observation.los.any() and not verdict.clocks_held):
            yield cause, mended


def _transposed(csi: Complex) -> Complex:
    return csi.swapaxes(0, 1)


def _far_better(other: Verdict, ours: Verdict) -> bool:
    """Return whether `other` locks, and predicts the held-out links clearly better.

    If its scene has the higher rank, it need only predict them about as well. Against an empty
    room, any echo is enough.
    """
    both, (fit, detector) = (other, ours), (other.attempt.fit, other.attempt.detector)
    if _is_empty(ours):
        # Whatever pays there arrives here before the direct path, which no echo can.
        return bool(fit.count and fit.strength.max() > detector.price(fit))
    other_rank, our_rank = map(_rank, both)
    left = np.array([1 - verdict.clock_validation.agreement for verdict in both])
    if other_rank == our_rank > 0 and all(verdict.attempt.calibration for verdict in both):
        left *= [1 - verdict.validation.agreement for verdict in both]
    allowed = 1 + SAME_FIT if other_rank > our_rank else 1 - SAME_FIT
    return other.sync_status == OK and left[0] < allowed * left[1]


def _rank(verdict: Verdict) -> int:
    """Return the rank of the echo model under which scatterers were confirmed, or 0 if none was."""
    found = verdict.lock == OK and verdict.reported.any()
    return verdict.attempt.fit.echo_model.rank if found else 0
