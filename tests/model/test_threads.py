import pickle
from concurrent.futures import ThreadPoolExecutor
from threading import Event

import pytest
from threadpoolctl import threadpool_info, threadpool_limits

import nlosync
from helpers import SMALL
from nlosync.model.threads import one_thread


def threads():
    return {pool["num_threads"] for pool in threadpool_info() if pool["user_api"] == "blas"}


def test_a_call_runs_on_one_thread_and_restores_the_callers_setting():
    (measurement, truth), seen = nlosync.simulate(**SMALL), set()
    with threadpool_limits(3):
        nlosync.reconstruct(measurement, truth.roi, progress=lambda _: seen.update(threads()))
        with pytest.raises(ValueError, match="roi must be"):
            nlosync.reconstruct(measurement, (0, 1))
        assert seen == {1} and threads() == {3}


def test_calls_that_overlap_in_two_threads_restore_it_too():
    began, may_end = Event(), Event()

    @one_thread
    def first(pool):
        pool.submit(second)
        began.wait()

    @one_thread
    def second():
        began.set()
        may_end.wait()

    with threadpool_limits(3):
        with ThreadPoolExecutor() as pool:
            first(pool)
            may_end.set()
        assert threads() == {3}


@pytest.mark.parametrize("name", nlosync.__all__)
def test_every_call_can_be_sent_to_another_process(name):
    assert pickle.loads(pickle.dumps(getattr(nlosync, name))) is getattr(nlosync, name)
