"""The cache of compiled code. It is made unwritable by putting a file in its way, which stops root too."""

import logging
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
    # A processor without vector units gets its own code.
    assert compiles(2, LRX_CACHE_DIR=tmp_path, NUMBA_CPU_NAME="generic", NUMBA_CPU_FEATURES="")


def test_an_unwritable_cache_falls_back_on_a_temporary_one(tmp_path, monkeypatch):
    (tmp_path / "file").touch()
    monkeypatch.setenv("LRX_CACHE_DIR", str(tmp_path / "file" / "cache"))
    monkeypatch.setattr(tempfile, "tempdir", str(tmp_path))
    store.save("key", b"code")
    assert store.load("key") == b"code"
    assert len(list(tmp_path.glob("lrx-cache-*/*"))) == 1


def test_each_set_of_features_gets_its_own_entries(monkeypatch):
    def digest(features):
        monkeypatch.setattr(store, "processor", lambda: store.Processor("generic", features))
        return store._toolchain.__wrapped__()

    assert digest("") == digest("") != digest("+sse2")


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


@pytest.fixture
def folder(tmp_path, monkeypatch):
    """The chosen cache, with one entry. The private one is beside it."""
    monkeypatch.setenv("LRX_CACHE_DIR", str(tmp_path / "chosen"))
    monkeypatch.setattr(tempfile, "tempdir", str(tmp_path))
    store.save("key", b"code")
    return tmp_path / "chosen"


@pytest.mark.parametrize("mode", [0o777, 0o1777, 0o775])
def test_a_folder_that_others_can_write_is_left_alone(folder, mode, caplog):
    folder.chmod(mode)
    with caplog.at_level(logging.WARNING):
        assert store.load("key") is None
        store.save("other", b"more code")
        assert store.load("other") == b"more code"
    assert len(list(folder.iterdir())) == 1
    assert [str(folder) in record.getMessage() for record in caplog.records] == [True]


def test_numbas_cache_folder_is_judged_alike(folder, monkeypatch):
    monkeypatch.delenv("LRX_CACHE_DIR")
    monkeypatch.setattr(store.numba.config, "CACHE_DIR", str(folder.parent))
    folder = folder.rename(folder.with_name("lrx"))
    assert store.load("key") == b"code"
    folder.chmod(0o777)
    assert store.load("key") is None


def test_an_entry_that_others_can_write_or_a_link_is_absent(folder):
    (entry,) = folder.iterdir()
    entry.chmod(0o666)
    assert store.load("key") is None
    entry.chmod(0o644)
    assert store.load("key") == b"code"
    entry.symlink_to(entry.rename(folder / "elsewhere"))
    assert store.load("key") is None


@pytest.mark.parametrize("owned", ["folder", "entry"])
def test_what_another_user_owns_is_absent(folder, owned, monkeypatch):
    (entry,) = folder.iterdir()
    if os.geteuid() == 0:
        os.chown({"folder": folder, "entry": entry}[owned], 54321, -1)
    else:
        monkeypatch.setattr(os, "geteuid", lambda: 54321)
    assert store.load("key") is None


def test_a_generous_umask_does_not_lose_the_cache(tmp_path, monkeypatch):
    monkeypatch.setenv("LRX_CACHE_DIR", str(tmp_path / "new"))
    before = os.umask(0)
    try:
        store.save("key", b"code")
    finally:
        os.umask(before)
    assert len(list((tmp_path / "new").iterdir())) == 1
    assert store.load("key") == b"code"


def test_the_entries_used_least_recently_go_and_no_other_file(folder, monkeypatch):
    monkeypatch.setattr(store, "MOST_BYTES", 3500)
    strangers = [folder / "notes.txt", folder / ("0" * 32)]
    for stranger in strangers:
        stranger.write_bytes(bytes(100))
        os.utime(stranger, (0, 0))
    for age, key in enumerate("abc"):
        store.save(key, bytes(1000))
        os.utime(folder / store._name(key), (age + 1, age + 1))
    store.load("a")
    store.save("d", bytes(1000))
    assert [key for key in "abcd" if store.load(key)] == ["a", "c", "d"]
    assert all(stranger.exists() for stranger in strangers)
