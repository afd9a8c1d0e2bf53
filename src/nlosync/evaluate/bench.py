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

from ..api.methods import check_names
from ..api.simulation import simulate
from ..io.atomic import write_text
from ..model.geometry import SPEED_OF_LIGHT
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


def curve_of(label: str) -> Curve:
    """Return one of our methods, which may end in ", no AO" or in ", no phase error"."""
    method = label.removesuffix(who.NO_AO).removesuffix(who.NO_PO)
    calibrated = {"phase_std": 0, "free_running": False} if label.endswith(who.NO_PO) else {}
    return Curve(method, {} if method == label else {"phase_damping": 0}, calibrated)


_FIVE = who.OGAMP, who.GAMP_OFF_GRID, who.OGAMP + who.NO_PO, who.GAMP_OFF_GRID + who.NO_PO
FIVE_CURVES = {label: curve_of(label) for label in (*_FIVE, who.OGAMP + who.NO_AO)}


def scenario_of(scene: Mapping[str, Any]) -> Scenario:
    """Return the standard scene with these changes, ignoring keywords that `Scenario` lacks."""
    return Scenario(**{name: scene[name] for name in asdict(Scenario()) if name in scene})


class Bench:
    """Draws scenes, runs methods on them and scores the results, as a notebook's parameters say.

    A function is given itself, or named as "file.py:function" or "module:function", or with options
    as {"function": "file.py:function", "options": {"name": value}}.

    Args:
        algorithm: changes to the settings of the library's methods.
        methods: the user's methods by their labels. Each maps a measurement and a `roi` to a
            result.
        metrics: further scores by their names. Each maps a truth and a result to a number.
        simulator: a function to use in place of `simulate`, which is called in the same way.
        baselines: whether the library's methods run. With False, only the user's do.
        judge: whether the paper's methods get a verdict too, as the others always do.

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
        judge: bool = False,
    ):
        self._algorithm, self._baselines, self._judge = dict(algorithm or {}), baselines, judge
        check_names(self._algorithm, who.SHARED, "algorithm has no setting")
        self.methods = who.own_methods(methods or {})
        self.own = {label: self.method(label, {}) for label in self.methods}
        self._metrics = {n: loaded(spec, f"metric {n!r}") for n, spec in (metrics or {}).items()}
        self.simulator = loaded(simulator, "simulator") if simulator else simulate
        self._plugins, self._done = repr((metrics or {}, simulator)), dict[str, dict[str, Any]]()
        self._drawn: dict[str, Drawn] = {}  # the last two, as a scene with and without phase errors

    def method(
        self, label: str, scene: Mapping[str, Any], options: Mapping[str, Any] = {}
    ) -> who.Contender:
        """Return the method of this label, ours or the user's, for a scene and with `options`."""
        scenario, method = scenario_of(scene), self.methods.get(label, label)
        shared = self._algorithm
        changed = {*shared, *options, *getattr(method, "options", ())} & {"noise_share", "explore"}
        # This baseline cannot move its pixels, so it gains by settling only where they are small.
        is_fine = scenario.pixel < SPEED_OF_LIGHT / scenario.carrier / 2
        if getattr(method, "label", method) == who.GAMP_OFF_GRID and is_fine and not changed:
            shared = {"explore": who.TUNED[who.OGAMP]["explore"]} | shared
        try:
            return who.set_up(method, scenario.pixel, shared, options, self._judge)
        except ValueError as error:
            raise ValueError(f"method {label!r}: {error}") from None

    def simulate(self, scene: Mapping[str, Any], seed: int) -> Drawn:
        """Draw a scene from the simulator's keywords, and return its measurement and its truth.

        Raises ValueError if the user's simulator returns anything else.
        """
        drawn = self.simulator(seed=seed, **scene)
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
        if twice := {*rivals} & {*self.own}:
            raise ValueError(f"{twice.pop()!r} is the label of one of our curves; choose another")
        scene = json.loads(truth.attrs.get("parameters", "{}"))
        own = {label: self.method(label, scene) for label in self.own}
        running = {**(rivals if self._baselines else {}), **own}
        return who.compare(running, measurement, truth, self.score)

    def one(self, label: str, scene: Mapping[str, Any], seed: int) -> Drawn:
        """Run a library method, such as `OGAMP`, on one scene, and return the truth and the result.

        The scene is drawn from `seed`, with `scene` as the simulator's keywords.
        """
        measurement, truth = self.simulate(scene, seed)
        method = self.method(label, scene)
        return truth, method(who.as_given(method, measurement, truth), truth.roi)

    def run(
        self,
        curves: Mapping[str, Curve],
        scene: Mapping[str, Any],
        seed: int,
        bound: bool = False,
        options: Mapping[str, Any] = {},
    ) -> who.Scores:
        """Make one trial: draw a scene, and score each curve and each of the user's methods on it.

        Several figures hold the same run. So the workflow names a folder in the environment
        variable NLOSYNC_RUNS, in which its jobs keep their scores for each other while it runs.

        Args:
            curves: the curves to score, by their labels. They run only with `baselines`.
            scene: the keywords for the simulator.
            seed: the seed from which the scene is drawn.
            bound: whether to add the paper's bound on the phases, with their prior, as the curve
                `BOUND`. It is NaN with the user's simulator, since it needs the paper's channel.
            options: settings for whichever of the methods take them.

        Returns:
            The scores of each curve and method, by its label.
        """
        if twice := {*curves} & {*self.own}:
            raise ValueError(f"{twice.pop()!r} is the label of one of our curves; choose another")
        ours = dict(curves) if self._baselines else {}
        outcome = {label: self.once(ours[label], scene, seed, options) for label in ours}
        if bound and self._baselines:
            least, scenario = np.nan, scenario_of(scene)
            if self.simulator is simulate:
                spread = np.inf if scenario.free_running else scenario.phase_std
                least = phase_bound(self.simulate(scene, seed)[1], phase_std=spread)
            outcome[who.BOUND] = {"phase_rmse": least}
        return outcome | {own: self.once(Curve(own), scene, seed, options) for own in self.own}

    def prepared(
        self, curve: Curve, scene: Mapping[str, Any], options: Mapping[str, Any]
    ) -> tuple[who.Contender, dict[str, Any]]:
        """Return a curve's method, with those of the `options` that it takes, and its scene."""
        label, settings, changes = curve
        method, scene = self.methods.get(label, label), {**scene, **changes}
        fixed = getattr(method, "keywords", {})
        taken = {*options} - {*fixed} if who.takes_any_option(method) else who.options_of(method)
        own = {name: value for name, value in options.items() if name in taken} | dict(settings)
        return self.method(label, scene, own), scene

    def once(
        self, curve: Curve, scene: Mapping[str, Any], seed: int, options: Mapping[str, Any] = {}
    ) -> dict[str, Any]:
        """Return the scores of one run, which an earlier point or another job may have made."""
        (method, scene), label = self.prepared(curve, scene, options), curve[0]
        fields = [
            (name, float(value) if isinstance(value, Real) else np.asarray(value, object).tolist())
            for name, value in sorted((asdict(Scenario()) | scene).items())
        ]
        settings = sorted(getattr(method, "keywords", {}).items())
        run = label, [item for item in settings if item[0] != "method"], self._judge, self._plugins
        key = hashlib.sha256(repr((run, fields, seed)).encode()).hexdigest()
        folder = label not in self.own and os.environ.get("NLOSYNC_RUNS")
        if folder and Path(folder, key).exists():
            return json.loads(Path(folder, key).read_bytes())
        if options and key in self._done:
            return dict(self._done[key])
        if (drawing := repr((fields, seed))) not in self._drawn:
            self._drawn = dict([*self._drawn.items()][-1:]) | {drawing: self.simulate(scene, seed)}
        measurement, truth = self._drawn[drawing]
        scores = who.compare({label: method}, measurement, truth.copy(deep=True), self.score)[label]
        self._done[key] = scores
        if folder and not scores["failed"]:  # each sweep must see an error for itself
            os.makedirs(folder, exist_ok=True)
            write_text(Path(folder, key), json.dumps(scores, default=float))
        return dict(scores)
