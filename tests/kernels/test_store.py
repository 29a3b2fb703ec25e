"""The cache of compiled code. It is made unwritable by putting a file in its way, which stops root too."""

import os
import subprocess
import sys
import tempfile

import pytest

from lrx.kernels import store

SCRIPT = """
import logging, numpy as np
from lrx.formula import parse
from lrx.kernels.columns import compile_columns
logging.basicConfig(level=logging.INFO)
x, out = np.linspace(0, 9, 32)[None], np.empty((1, 32))
compile_columns([parse("sin({0}*x)", ["x"])], ["x"], []).fill(x, np.zeros(1), out)
assert np.abs(out - np.sin({0}*x)).max() < 1e-15
"""


def compiles(number, **environment):
    environment = os.environ | {name: str(value) for name, value in environment.items()}
    command = [sys.executable, "-c", SCRIPT.format(number)]
    done = subprocess.run(command, env=environment, capture_output=True, text=True, timeout=120)
    assert done.returncode == 0, done.stderr
    return "Compiling a formula" in done.stderr


def test_a_new_process_uses_the_cache_and_mends_it(tmp_path):
    assert compiles(2, LRX_CACHE_DIR=tmp_path)
    (entry,) = tmp_path.iterdir()
    entry.write_bytes(entry.read_bytes()[:-100] + bytes(100))
    assert compiles(2, LRX_CACHE_DIR=tmp_path)
    assert not compiles(3, LRX_CACHE_DIR=tmp_path)


def test_an_unwritable_cache_falls_back_on_a_temporary_one(tmp_path):
    (tmp_path / "file").touch()
    environment = {"LRX_CACHE_DIR": tmp_path / "file" / "cache", "TMPDIR": tmp_path}
    assert compiles(2, **environment)
    assert not compiles(2, **environment)


def test_a_processor_without_vector_units_gets_its_own_code(tmp_path):
    assert compiles(2, LRX_CACHE_DIR=tmp_path, NUMBA_CPU_NAME="generic", NUMBA_CPU_FEATURES="")
    assert compiles(2, LRX_CACHE_DIR=tmp_path, NUMBA_CPU_NAME="generic", NUMBA_CPU_FEATURES="+sse2")


@pytest.mark.parametrize("damage", [lambda _: b"", lambda entry: entry[:-1], lambda entry: entry[:-1] + b"?"])
def test_a_damaged_entry_is_absent(damage, tmp_path, monkeypatch):
    monkeypatch.setenv("LRX_CACHE_DIR", str(tmp_path))
    store.save("key", b"code")
    assert (store.load("key"), store.load("other")) == (b"code", None)
    (entry,) = tmp_path.iterdir()
    entry.write_bytes(damage(entry.read_bytes()))
    assert store.load("key") is None


def test_nowhere_to_write_is_no_error(tmp_path, monkeypatch):
    (tmp_path / "file").touch()
    monkeypatch.setenv("LRX_CACHE_DIR", str(tmp_path / "file"))
    monkeypatch.setattr(tempfile, "tempdir", str(tmp_path / "file"))
    store.save("key", b"code")
    assert store.load("key") is None
