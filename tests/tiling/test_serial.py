import itertools
import threading
import time

import pytest
from threadpoolctl import threadpool_info, threadpool_limits

import bigsar
from tests.radars import speckle


def blas_threads():
    return {pool["num_threads"] for pool in threadpool_info() if pool["user_api"] == "blas"}


class Watching:
    """Two tasks overlap, and the one that came first leaves first."""

    reach = 0

    def __init__(self):
        self.seen, self.both, self.order = set(), threading.Barrier(2, timeout=20), itertools.count()

    def __getstate__(self):  # A job's identity comes from pickling its prior.
        return {}

    def prox(self, image, threshold):
        place = next(self.order)
        self.both.wait()
        time.sleep(0.1 * place)
        self.seen |= blas_threads()
        return image


def enhanced(prior):
    return bigsar.enhance(speckle((64, 32)), prior=prior, threshold=1.0, tile=(32, 32))["sparse"]


@pytest.fixture
def before():
    if (threads := blas_threads()) <= {1}:
        pytest.skip("BLAS has one thread anyway")
    return threads


def test_tasks_have_one_blas_thread_and_the_program_gets_its_own_back(before):
    enhanced(prior := Watching()).compute(scheduler="threads", num_workers=2)
    assert prior.seen == {1} and blas_threads() == before
    with threadpool_limits(1):
        assert blas_threads() == {1}


def test_a_task_that_fails_lifts_the_limit(before):
    (prior := Watching()).both.abort()
    with pytest.raises(threading.BrokenBarrierError):
        enhanced(prior).compute(scheduler="sync")
    assert blas_threads() == before
