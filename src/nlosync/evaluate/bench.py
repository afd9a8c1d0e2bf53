"""What the sweeps share: a simulator, methods and scores, each the library's or the user's."""

import hashlib
import json
import os
from collections.abc import Mapping
from dataclasses import asdict
from numbers import Real
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import xarray as xr

from ..api.simulation import simulate
from ..io.atomic import write_text
from ..model.scenes import Scenario
from . import contenders as who
from .bounds import phase_bound
from .metrics import score
from .plugins import Spec, loaded

Drawn = tuple[xr.Dataset, xr.Dataset]
# The variables of a truth that `score` needs.
OF_A_TRUTH = "position", "link_phase", "tx_position", "rx_position", "frequency"


class Curve(NamedTuple):
    """One curve of a figure.

    Attributes:
        method: the label of one of the library's methods, such as `OGAMP`.
        settings: changes to the method's settings.
        scene: changes to the scene.
    """

    method: str
    settings: Mapping[str, Any] = {}
    scene: Mapping[str, Any] = {}


_IMAGING_ALONE, _CALIBRATED = {"phase_damping": 0}, {"phase_std": 0, "free_running": False}
FIVE_CURVES = {
    who.OGAMP: Curve(who.OGAMP),
    who.GAMP_OFF_GRID: Curve(who.GAMP_OFF_GRID),
    who.OGAMP + who.NO_PO: Curve(who.OGAMP, _IMAGING_ALONE, _CALIBRATED),
    who.GAMP_OFF_GRID + who.NO_PO: Curve(who.GAMP_OFF_GRID, _IMAGING_ALONE, _CALIBRATED),
    who.OGAMP + who.NO_AO: Curve(who.OGAMP, _IMAGING_ALONE),
}


def scenario_of(scene: Mapping[str, Any]) -> Scenario:
    """Return the standard scene with these changes, ignoring keywords that `Scenario` lacks."""
    return Scenario(**{name: scene[name] for name in asdict(Scenario()) if name in scene})


class Bench:
    """Draws scenes, runs methods on them and scores the results, as a notebook's parameters say.

    A function is named as "file.py:function" or "module:function", or with options as
    {"function": "file.py:function", "options": {"name": value}}.

    Args:
        algorithm: changes to the settings of the library's methods.
        methods: the user's methods by their labels. Each maps a measurement and a `roi` to a
            result.
        metrics: further scores by their names. Each maps a truth and a result to a number.
        simulator: a function to use in place of `simulate`, which is called in the same way.
        baselines: whether the library's methods run. With False, only the user's do.

    Attributes:
        own: the user's methods, as functions by their labels.

    Raises:
        ValueError: if a function is not found.

    Example:
        >>> import nlosync
        >>> from nlosync.evaluate.bench import Bench
        >>> bench = Bench(methods={"mine": "nlosync:reconstruct"})
        >>> bench.run({}, {"layout": "stripe"}, seed=0)["mine"]["count"]
        10
    """

    def __init__(
        self,
        algorithm: Mapping[str, Any] | None = None,
        methods: Mapping[str, Spec] | None = None,
        metrics: Mapping[str, Spec] | None = None,
        simulator: Spec | None = None,
        baselines: bool = True,
    ):
        self._algorithm, self._baselines = dict(algorithm or {}), baselines
        self._specs = metrics or {}, simulator
        self.own = who.own_methods(methods or {})
        self._metrics = {n: loaded(spec, f"metric {n!r}") for n, spec in self._specs[0].items()}
        self._simulator = loaded(simulator, "simulator") if simulator else None

    def simulate(self, scene: Mapping[str, Any], seed: int) -> Drawn:
        """Draw a scene from the simulator's keywords, and return its measurement and its truth.

        Raises ValueError if the user's simulator returns anything else.
        """
        drawn = (self._simulator or simulate)(seed=seed, **scene)
        if not isinstance(drawn, tuple | list) or [*map(type, drawn)] != [xr.Dataset] * 2:
            raise ValueError("the simulator must return two Datasets: a measurement and its truth")
        measurement, truth = drawn
        lacking = [name for name in OF_A_TRUTH if name not in truth]
        if lacking := lacking + ["the attribute roi"] * ("roi" not in truth.attrs):
            raise ValueError(f"the simulator's truth lacks {', '.join(lacking)}")
        return measurement, truth

    def score(self, truth: xr.Dataset, result: xr.Dataset | None) -> dict[str, float]:
        """Return the scores of `score` and of the user's metrics, by their names.

        `result` is None for a method that failed, and the user's metrics are then NaN. Raises
        ValueError if a metric does not return one real number.
        """
        scores = score(truth, result)
        for name, metric in self._metrics.items():
            try:
                value = np.asarray(np.nan if result is None else metric(truth, result))
            except Exception as error:
                error.add_note(f"The metric {name!r} raised this.")
                raise
            if value.size != 1 or value.dtype.kind not in "biuf":
                raise ValueError(f"metric {name!r} must return one real number, not {value!r}")
            scores[name] = float(value.item())
        return scores

    def compare(
        self, rivals: Mapping[str, who.Contender], measurement: xr.Dataset, truth: xr.Dataset
    ) -> who.Scores:
        """Run `rivals` and the user's own methods on a measurement, and return each label's scores.

        `rivals` holds methods of the library by their labels, which run only with `baselines`. No
        method sees the truth.
        """
        running = {**(rivals if self._baselines else {}), **self.own}
        return who.compare(running, measurement, truth, self.score)

    def one(self, label: str, scene: Mapping[str, Any], seed: int) -> Drawn:
        """Run a library method, such as `OGAMP`, on one scene, and return the truth and the result.

        The scene is drawn from `seed`, with `scene` as the simulator's keywords.
        """
        measurement, truth = self.simulate(scene, seed)
        method = who.paper_method(label, scenario_of(scene).pixel, **self._algorithm)
        return truth, method(who.as_given(method, measurement, truth), truth.roi)

    def run(
        self, curves: Mapping[str, Curve], scene: Mapping[str, Any], seed: int, bound: bool = False
    ) -> who.Scores:
        """Make one trial: draw a scene, and score each curve and each of the user's methods on it.

        Several figures hold the same run. So the workflow names a folder in the environment
        variable NLOSYNC_RUNS, in which its jobs keep their scores for each other while it runs.

        Args:
            curves: the curves to score, by their labels. They run only with `baselines`.
            scene: the keywords for the simulator.
            seed: the seed from which the scene is drawn.
            bound: whether to add the paper's bound on the phases, as the curve `BOUND`. It is NaN
                with the user's simulator, since it holds only for the paper's channel.

        Returns:
            The scores of each curve and method, by its label.
        """
        measurement, truth = drawn = self.simulate(scene, seed)
        outcome: who.Scores = {}
        for label, (name, settings, changes) in curves.items() if self._baselines else ():
            options, setting = {**self._algorithm, **settings}, {**scene, **changes}
            outcome[label] = self._shared(name, options, setting, seed, None if changes else drawn)
        if bound and self._baselines:
            outcome[who.BOUND] = {"phase_rmse": np.nan if self._simulator else phase_bound(truth)}
        return outcome | self.compare({}, measurement, truth)

    def _shared(
        self, label: str, options: dict, scene: dict, seed: int, drawn: Drawn | None
    ) -> dict[str, Any]:
        """Return the scores of one run, from another job of the workflow if that has made it."""
        method = who.paper_method(label, scenario_of(scene).pixel, **options)
        # A notebook may have changed the tuned settings for itself.
        run = label, who.TUNED.get(label), sorted(options.items()), self._specs, seed
        path = _file_of(run, scene)
        if path and path.exists():
            return json.loads(path.read_bytes())
        measurement, truth = drawn or self.simulate(scene, seed)
        scores = who.compare({label: method}, measurement, truth, self.score)[label]
        if path and not scores["failed"]:  # each sweep must see an error for itself
            write_text(path, json.dumps(scores, default=float))
        return scores


def _file_of(run: tuple[Any, ...], scene: dict[str, Any]) -> Path | None:
    """Return where the workflow's jobs keep the scores of a run, or None outside the workflow."""
    if not (folder := os.environ.get("NLOSYNC_RUNS")):
        return None
    os.makedirs(folder, exist_ok=True)
    fields = [
        (name, float(value) if isinstance(value, Real) else np.asarray(value, object).tolist())
        for name, value in sorted((asdict(Scenario()) | scene).items())
    ]
    return Path(folder, hashlib.sha256(repr((run, fields)).encode()).hexdigest())
