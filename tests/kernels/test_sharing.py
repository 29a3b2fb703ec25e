"""Kernels on lrx's own threads and on `prange`, and what is left when Numba's private parts change."""

import os
import subprocess
import sys
from typing import NamedTuple

import numpy as np
import pytest

from lrx.errors import ComputationError
from lrx.kernels import internals, prange
from lrx.kernels.jit import aligned, kernel, next_ticket, share
from lrx.threads import thread_count, using_threads

several_cores = pytest.mark.skipif(thread_count() < 2, reason="one core")


class Rows(NamedTuple):
    matrix: np.ndarray
    squared: bool


@pytest.fixture(scope="module", autouse=True)
def own_cache(tmp_path_factory):
    """The cache does not notice changes in this file."""
    with pytest.MonkeyPatch.context() as patch:
        patch.setenv("LRX_CACHE_DIR", str(tmp_path_factory.mktemp("cache")))
        yield


@kernel("the row sums", reorder=True)
def row_sums(tickets, scratch, rows, out):
    row = next_ticket(tickets)
    while row < len(out):
        if len(scratch) != 3:
            raise ValueError("the wrong scratch")
        total = 0.0
        for value in rows.matrix[row]:
            total += value * value if rows.squared else value
        out[row] = total
        row = next_ticket(tickets)


def summed(matrix, scratch=3):
    out = np.empty(len(matrix))
    share(row_sums, Rows(matrix, True), out, items=len(out), work=1e9, scratch=scratch)
    return out


MATRIX = np.random.default_rng(0).normal(size=(300, 2001))


def test_every_way_to_run_gives_the_same_bits():
    with using_threads(1):
        alone = summed(MATRIX)
    np.testing.assert_allclose(alone, np.square(MATRIX).sum(axis=1), rtol=1e-13)
    assert (summed(MATRIX) == alone).all()
    with prange.owning_the_process(after_seconds=-1):
        assert (summed(MATRIX) == alone).all()


@several_cores
def test_the_command_runs_long_work_on_prange_and_short_work_without(monkeypatch):
    calls = []
    loop = prange._loop
    monkeypatch.setattr(prange, "_loop", lambda *args: calls.append(loop(*args)))
    with prange.owning_the_process(after_seconds=3600):
        summed(MATRIX)
        assert not calls
        prange.note_use(row_sums, 3600)
        summed(MATRIX)
        assert len(calls) == 1
    summed(MATRIX)
    assert len(calls) == 1


@several_cores
def test_a_kernels_failure_is_not_lost():
    with pytest.raises(ValueError, match="the wrong scratch"):
        summed(MATRIX, scratch=4)
    with prange.owning_the_process(after_seconds=-1), pytest.raises(ComputationError):
        summed(MATRIX, scratch=4)


def test_without_an_entry_point_the_command_uses_lrxs_threads(monkeypatch):
    expected = summed(MATRIX)
    monkeypatch.setattr(internals, "entry_point", lambda dispatcher, _: dispatcher.renamed)
    with prange.owning_the_process(after_seconds=-1):
        assert (summed(MATRIX) == expected).all()


def doubled(x):
    return 2 * x


@pytest.mark.parametrize("part", ["_rebuild", "_reduce"])
def test_a_changed_compile_result_costs_only_the_cache(part, monkeypatch):
    from numba.core.compiler import CompileResult

    assert kernel("a test")(doubled)(2) == 4
    monkeypatch.delattr(CompileResult, part)
    assert kernel("a test")(doubled)(3) == 6
    assert kernel("a test")(doubled)(0.5) == 1


def test_a_dispatcher_without_private_parts_is_left_as_it_is():
    class Later:
        py_func = staticmethod(doubled)

    internals.cache_on_disk(dispatcher := Later(), "a test")
    assert not vars(dispatcher)
    assert internals.known_options(nogil=True, _gone=True) == {"nogil": True}


def test_a_disabled_compiler_is_named():
    code = "import lrx; lrx.fit({'domain': {'x': [0, 1]}, 'target': 'x', 'profiles': ['sin']})"
    environment = os.environ | {"NUMBA_DISABLE_JIT": "1"}
    done = subprocess.run([sys.executable, "-c", code], env=environment, capture_output=True, text=True, timeout=120)
    assert "ComputationError: lrx's kernels have to be compiled" in done.stderr


def test_aligned_arrays_start_on_a_cache_line():
    assert {aligned(2, length).ctypes.data % 64 for length in range(1, 40)} == {0}
