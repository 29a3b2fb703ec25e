"""lrx as a guest in the user's process, and in a terminal that may close."""

import gc
import logging
import os
import signal
import subprocess
import sys
import threading
import time
import warnings
from concurrent.futures import ThreadPoolExecutor

import pytest
from support import RUNS, WAVE, lrx_cli, written

import lrx
from lrx.cli.signals import Interruption, ending_at_once
from lrx.quiet import ignoring_warnings

HOST = """
import gc, logging, os, random, signal, sys, warnings
import matplotlib, numba, numpy as np, scipy.interpolate, scipy.linalg, scipy.optimize, scipy.special, scipy.stats
from threadpoolctl import threadpool_info

def settings():
    return dict(
        numba={name: value for name, value in vars(numba.config).items() if name.isupper()},
        logging=(logging.root.level, logging.root.handlers[:], logging.getLogger("lrx").level),
        warnings=(warnings.filters[:], warnings.showwarning),
        numpy=(np.geterr(), np.get_printoptions(), np.random.get_state()[1].tolist()),
        matplotlib=dict(dict.items(matplotlib.rcParams)),
        signals=[signal.getsignal(number) for number in signal.valid_signals()],
        blas=[library["num_threads"] for library in threadpool_info()],
        garbage=(gc.get_threshold(), gc.isenabled()),
        python=(dict(os.environ), os.getcwd(), os.listdir(), random.getstate(), sys.getrecursionlimit()),
    )

np.seterr(over="raise")
before = settings()
import lrx
for command, config in RUNS:
    getattr(lrx, command)(config)
print([name for name, value in settings().items() if value != before[name]])
try:
    print(numba.threading_layer())
except ValueError:
    print("the layer is still the user's to choose")
"""


def test_the_library_leaves_every_setting_as_it_found_it(tmp_path):
    (tmp_path / "d.csv").write_text("x,u\n0,1\n1,3\n2,7\n3,20\n")
    from_file = {"target": {"file": "d.csv", "value": "u", "variables": ["x"]}, "profiles": ["exp"]}
    runs = [*RUNS.values(), ("fit", from_file)]
    command = [sys.executable, "-c", f"RUNS = {runs!r}{HOST}"]
    done = subprocess.run(command, cwd=tmp_path, capture_output=True, text=True, timeout=240)
    assert done.stdout == "[]\nthe layer is still the user's to choose\n", done.stderr
    assert not done.stderr


def test_the_command_puts_back_what_it_changes(tmp_path):
    import matplotlib

    def settings():
        log = logging.getLogger("lrx")
        handlers = [signal.getsignal(number) for number in (signal.SIGINT, signal.SIGTERM, signal.SIGHUP)]
        return log.level, log.handlers[:], handlers, gc.get_threshold(), dict(dict.items(matplotlib.rcParams))

    before = settings()
    arguments = "fit", written(tmp_path, WAVE), "--quiet", "--out", tmp_path
    lrx_cli(*arguments)
    assert settings() == before
    with ThreadPoolExecutor(1) as pool:  # where no signal can be handled
        pool.submit(lrx_cli, *arguments, "--no-plots").result()


def test_silence_is_one_threads_and_overlaps_leave_no_filter():
    inside, leave = threading.Event(), threading.Event()

    def quiet():
        with ignoring_warnings():
            warnings.warn("a reader's remark", stacklevel=1)
            inside.set()
            leave.wait(60)

    with warnings.catch_warnings(record=True, action="always") as caught, ThreadPoolExecutor(1) as pool:
        before = warnings.filters[:]
        other = pool.submit(quiet)
        inside.wait(60)
        warnings.warn("the user's own", stacklevel=1)
        with ignoring_warnings():
            leave.set()
            other.result()
            warnings.warn("another remark", DeprecationWarning, stacklevel=1)
        assert warnings.filters == before
    assert [str(warning.message) for warning in caught] == ["the user's own"]


@pytest.mark.parametrize("ignored", [False, True])
def test_a_hangup_counts_unless_it_is_ignored(ignored):
    before = signal.signal(signal.SIGHUP, signal.SIG_IGN if ignored else signal.SIG_DFL)
    try:
        with ending_at_once(), (interruption := Interruption()).listening():
            signal.raise_signal(signal.SIGHUP)
            signal.raise_signal(signal.SIGHUP)
    finally:
        signal.signal(signal.SIGHUP, before)
    assert interruption.requested != ignored


def test_a_closed_terminal_keeps_the_best_so_far(tmp_path):
    config = RUNS["grid"][1] | {
        "quadrature": {"points": 257},
        "algorithm": {"method": "grid", "particles_per_axis": 300},
    }
    window, terminal = os.openpty()
    in_terminal = (
        f"import os, signal; signal.signal(signal.SIGHUP, signal.SIG_DFL); os.login_tty({terminal}); "
        "from lrx.cli import main; main()"
    )
    command = [sys.executable, "-c", in_terminal, "fit", written(tmp_path, config), "--out", tmp_path, "--no-plots"]
    with subprocess.Popen(command, pass_fds=[terminal], env=os.environ | {"TERM": "xterm"}) as process:
        try:
            os.close(terminal)
            deadline = time.monotonic() + 180
            while not (tmp_path / "checkpoint.npz").exists():
                assert os.read(window, 65536) and time.monotonic() < deadline
            os.close(window)
            assert process.wait(120) == 130
        finally:
            process.kill()
    result = lrx.load(tmp_path)
    assert result.status == "interrupted"
    assert result.relative_error < 1
