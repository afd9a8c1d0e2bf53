"""What a job takes from the reference, and what a run says of its progress."""

import json
import time

import pytest
import xarray as xr

import nlosync
from nlosync.evaluate.metrics import untimed
from workflow import borrow, progress
from workflow.digests import file_digest
from workflow.execute import evaluate
from workflow.gather import code_of, gather, joined

STORED = {"scene": dict(n_tx=8, n_rx=9, n_pixels=5, n_scatterers=2), "trials": 4}
STORED |= {"rivals": ["NOMP"], "algorithm": {"rounds": 2}, "sweep": {"offset_range": [0.3, 0.6]}}


@pytest.fixture(scope="module")
def simulated():
    return evaluate("study", "simulate", STORED)["data"]


@pytest.fixture
def borrowed(simulated, tmp_path, monkeypatch):
    """A function that makes a shard from a tiny reference, whose code is the file `code.py`."""
    (code := tmp_path / "code.py").write_text("x = 1")
    made = {"code": json.dumps(code_of("study", [str(code)]))}
    nlosync.save(simulated.assign_attrs(made), stored := tmp_path / "mine.nc")
    gather("study", json.dumps(STORED), stored, stored)
    monkeypatch.setattr(borrow, "REFERENCE", tmp_path)
    shard = {"shard": [1, 2], "dataset": str(tmp_path / "shard.nc")}
    return lambda **changes: borrow.borrow("mine", "study", STORED | changes | shard)


def test_the_same_scenes_give_what_simulating_would(borrowed, tmp_path):
    fewer = {"sweep": {"offset_range": [0.6]}, "trials": 3}
    assert borrowed(**fewer)
    shard = nlosync.load_result(tmp_path / "shard.nc")
    fresh = evaluate("study", "simulate", STORED | fewer | {"shard": [1, 2]})["data"]
    xr.testing.assert_equal(untimed(shard), untimed(fresh))
    assert shard.borrowed and shard.run_time.isnull().all() and (fresh.run_time > 0).all()


@pytest.mark.parametrize(
    "changes", [{"seed": 1}, {"trials": 6}, {"sweep": {"offset_range": [0.4]}}, {"algorithm": {}}]
)
def test_other_scenes_are_not_borrowed(borrowed, changes):
    assert not borrowed(**changes)


@pytest.mark.parametrize("code, holds", [("x = 1  # a remark", True), ("x = 2", False)])
def test_nothing_is_borrowed_after_any_edit_to_the_code_behind_it(borrowed, tmp_path, code, holds):
    (tmp_path / "code.py").write_text(code)
    file_digest.cache_clear()
    assert borrowed() == holds == (tmp_path / "shard.nc").exists()


def test_shards_whose_methods_ended_in_different_rounds_are_joined():
    def shard(trial, cd):
        coords = {"trial": [trial], "round": range(1, 1 + len(cd))}
        return xr.Dataset({"cd_by_round": (("trial", "round"), [cd])}, coords)

    both = joined([shard(0, [3, 2]), shard(1, [5, 4, 1])], "trial")
    assert both.cd_by_round.values.tolist() == [[3, 2, 2], [5, 4, 1]]


def test_the_time_left_follows_from_the_logs(tmp_path):
    (log := tmp_path / "log").write_text("\rsweep:  10%|█ | 2/20 [00:01<00:09]\r| 5/20 [00:02<")
    assert progress.share_done(log, since=0) == 0.25
    assert progress.share_done(log, time.time() + 9) == progress.share_done(tmp_path / "no", 0) == 0
    assert progress.sentence(0.25, 60) == "25 % done after 60 s, about 3 min left"
