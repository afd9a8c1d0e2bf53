"""What a job takes from the reference, and what a run says of its progress."""

import json
import time

import pytest
import xarray as xr

import nlosync
from nlosync.evaluate.contenders import OGAMP, TUNED
from nlosync.evaluate.metrics import untimed
from workflow import borrow, progress
from workflow.execute import evaluate
from workflow.gather import gather

STORED = {"scene": dict(n_tx=8, n_rx=9, n_pixels=5, n_scatterers=2), "trials": 4}
STORED |= {"algorithm": {"rounds": 2}, "offset_range_values": [0.3, 0.6]}


@pytest.fixture(scope="module")
def reference(tmp_path_factory):
    return tmp_path_factory.mktemp("reference")


@pytest.fixture
def borrowed(reference, tmp_path, monkeypatch):
    """A function that makes a shard with a tiny reference. It gives the trials that were run."""
    if not (stored := reference / "ext_offsets.nc").exists():
        evaluate("ext_offsets", "simulate", STORED | {"dataset": str(stored)})
        gather("ext_offsets", json.dumps(STORED), stored, stored)
    simulated = []

    def execute(name, stage, parameters):
        simulated.extend(evaluate(name, stage, parameters)["data"].trial.values)

    def make(**changes):
        shard = {"shard": [1, 2], "dataset": str(tmp_path / "shard.nc")}
        return borrow.borrow("ext_offsets", STORED | changes | shard), simulated

    monkeypatch.setattr(borrow, "REFERENCE", reference)
    monkeypatch.setattr(borrow, "execute", execute)
    return make


def test_the_same_scenes_cost_one_trial_and_give_what_simulating_would(borrowed, tmp_path):
    fewer = {"offset_range_values": [0.6]}
    assert borrowed(**fewer) == (True, [1])
    shard = nlosync.load_result(tmp_path / "shard.nc")
    simulated = evaluate("ext_offsets", "simulate", STORED | fewer | {"shard": [1, 2]})["data"]
    xr.testing.assert_equal(untimed(shard), untimed(simulated))
    assert shard.run_time.isnull().all() and (simulated.run_time > 0).all()
    assert json.loads(shard.parameters) == json.loads(simulated.parameters)
    assert shard.borrowed and shard.trial.values.tolist() == [1, 3]


@pytest.mark.parametrize(
    "changes", [{"seed": 1}, {"trials": 5}, {"offset_range_values": [0.4]}, {"algorithm": {}}]
)
def test_other_scenes_are_not_borrowed(borrowed, changes):
    assert borrowed(**changes) == (False, [])


def test_nothing_is_borrowed_after_an_edit_to_the_mathematics(borrowed, tmp_path, monkeypatch):
    monkeypatch.setitem(TUNED[OGAMP], "damping", 0.4)
    assert borrowed() == (False, [1]) and not (tmp_path / "shard.nc").exists()


def test_the_time_left_follows_from_the_logs(tmp_path):
    (log := tmp_path / "log").write_text("\rsweep:  10%|█ | 2/20 [00:01<00:09]\r| 5/20 [00:02<")
    assert progress.share_done(log, since=0) == 0.25
    assert progress.share_done(log, time.time() + 9) == progress.share_done(tmp_path / "no", 0) == 0
    assert progress.sentence(0.25, 60) == "25 % done after 60 s, about 3 min left"
