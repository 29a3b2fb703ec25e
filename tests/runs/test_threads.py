import threading
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
from threadpoolctl import threadpool_info

from lrx import threads
from lrx.threads import one_blas_thread, thread_count, thread_map, using_threads

several_cores = pytest.mark.skipif(thread_count() < 2, reason="one core")


def limits():
    return {info["num_threads"] for info in threadpool_info() if info["user_api"] == "blas"}


def limited():
    with one_blas_thread():
        return limits()


def test_any_thread_can_limit_blas_and_leaves_it_as_it_was():
    before = limits()
    with ThreadPoolExecutor(1) as pool:
        assert limited() == pool.submit(limited).result() == limited() <= {1}
        assert limits() == before


class Blas:
    """A library whose limit is kept in `scope`."""

    def __init__(self, scope):
        self.scope = scope

    def get_num_threads(self):
        return getattr(self.scope, "count", 4)

    def set_num_threads(self, count):
        self.scope.count = count


@pytest.mark.parametrize("scope", [threading.local, threading.Event], ids=["per thread", "per process"])
def test_overlapping_callers_keep_and_restore_either_kind_of_limit(scope):
    blas = Blas(scope())
    limit = threads._BlasLimit(blas)
    with ThreadPoolExecutor(1) as other:
        found_here = limit.hold()
        found_there = other.submit(limit.hold).result()
        limit.release(found_here)
        assert other.submit(blas.get_num_threads).result() == 1
        other.submit(limit.release, found_there).result()
        assert blas.get_num_threads() == other.submit(blas.get_num_threads).result() == 4


@pytest.mark.parametrize("count", [0, 1, 2, 50])
def test_a_map_keeps_the_order(count):
    assert thread_map(lambda item: item * item, iter(range(count))) == [item * item for item in range(count)]


@several_cores
def test_items_run_side_by_side_each_on_one_thread_in_the_callers_context():
    both = threading.Barrier(2, timeout=60)

    def look(_):
        both.wait()
        nested = thread_map(lambda _: threading.get_ident(), range(3))
        return thread_count(), set(nested) == {threading.get_ident()}, np.geterr()["divide"], limits() <= {1}

    with np.errstate(divide="raise"):
        assert thread_map(look, range(2)) == [(1, True, "raise", True)] * 2
    assert thread_map(lambda _: thread_count(), [0]) == [thread_count()]


def test_one_allowed_thread_is_the_callers():
    with using_threads(1):
        assert set(thread_map(lambda _: threading.get_ident(), range(20))) == {threading.get_ident()}


def test_the_first_failure_is_raised():
    def fail(item):
        if item >= 3:
            raise ValueError(item)

    with pytest.raises(ValueError, match=r"^3$"):
        thread_map(fail, range(100))
