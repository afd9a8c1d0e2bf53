"""Choosing a method's options on scenes that no study reports."""

from collections.abc import Mapping, Sequence
from itertools import product
from math import ceil
from typing import Any

import numpy as np

from .bench import Bench, Curve
from .plugins import Spec
from .trials import run_grids, trial_seed

HELD_OUT = 2**63 - 1  # a seed that nobody chooses for a study
STAGES = 10, 40, 100, 250  # scenes that a candidate has had by the end of each stage
KEPT = 1 / 3  # the share of the candidates that go on to the next stage
FIGURE_6: dict[str, list[float]] = {"snr_db": [-5, 5, 15, 25, 35], "offset_range": [1.0, 0.75]}


def combinations(values: Mapping[str, Sequence[Any]]) -> list[dict[str, Any]]:
    """Return each way to give every name one of its values."""
    return [dict(zip(values, chosen, strict=True)) for chosen in product(*values.values())]


def tune(
    method: Spec,
    candidates: Mapping[str, Sequence[Any]] | Sequence[Mapping[str, Any]],
    *,
    sweep: Mapping[str, Sequence[Any]] | None = None,
    scene: Mapping[str, Any] = {},
    simulator: Spec | None = None,
    stages: Sequence[int] = STAGES,
    seed: int = HELD_OUT,
    cores: int = 1,
) -> dict[str, Any]:
    """Return the options with the lowest geometric mean of the CD, by the search that ours had.

    It is successive halving: all candidates get a few scenes, and the best third go on to more.

    Args:
        method: a function, its name or a `Method`, as `study` takes them, or one of our labels.
        candidates: the values of each option, all of whose combinations are tried; or a list of
            the combinations. Each of our methods had 32.
        sweep: the values of some fields of the scene, whose combinations the scenes take in turn.
            With None, they are the SNRs and regimes of Figure 6, unless `scene` sets those.
        scene: changes to the standard scene.
        simulator: a function in place of `simulate`.
        stages: the number of scenes that a candidate has had by the end of each stage.
        seed: the seed of the search, which must be that of no study.
        cores: the number of processes, on Linux.

    Returns:
        The best of the candidates.

    Raises:
        ValueError: for an option that the method does not take.
    """
    label = method if isinstance(method, str) and ":" not in method else "yours"
    bench = Bench(methods={} if label is method else {label: method}, simulator=simulator)
    conditions = combinations(sweep or {n: FIGURE_6[n] for n in FIGURE_6 if n not in scene})
    tried = combinations(candidates) if isinstance(candidates, Mapping) else [*candidates]

    def trial(candidate: int, index: int, _: int) -> Any:
        changes = {**scene, **conditions[index % len(conditions)]}
        return {label: bench.once(Curve(label, tried[candidate]), changes, trial_seed(seed, index))}

    total, best = np.zeros(len(tried)), np.arange(len(tried))
    for first, last in zip([0, *stages], stages, strict=False):
        best = best[: ceil(KEPT * len(best))] if first else best
        axes = {"candidate": best.tolist(), "scene": range(first, last)}
        cd = run_grids([(trial, axes)], 1, 0, cores=cores)[0].cd
        total[best] += np.log(cd).sum(["trial", "scene", "curve"]).values
        best = best[np.argsort(total[best], kind="stable")]
    return dict(tried[best[0]])
