"""Compiling must hold up in ordinary surroundings, and small models must never wait for it."""

import operator
import os
import signal
import subprocess
import sys
import threading
from typing import NamedTuple

import numpy as np
import pytest

from smdp.numerics import jit, operator_types, waiting

KERNEL = "from smdp.numerics.jit import Kernel\n@Kernel\ndef double(x):\n    return 2 * x\n"


def run(script, folder=None, **variables):
    environment = {name: value for name, value in os.environ.items() if name != "SMDP_COMPILE"} | variables
    prelude = f"import sys; sys.path.append({str(folder)!r})\n"
    command = [sys.executable, "-W", "ignore::UserWarning", "-c", prelude + script]
    done = subprocess.run(command, capture_output=True, text=True, env=environment, timeout=120)
    assert done.returncode == 0 and not done.stderr, done.stderr
    return done.stdout.split()


@pytest.fixture
def load(tmp_path, monkeypatch):
    """Gives the kernel of one file afresh, as a new process would, and says whether it had to be compiled."""
    monkeypatch.setenv("SMDP_COMPILE", "always")
    monkeypatch.setattr("numba.config.CACHE_DIR", str(tmp_path / "cache"))
    (source := tmp_path / "kernel.py").write_text(KERNEL)

    def compiles(attempts=1):
        namespace, reasons = {"__name__": "os"}, []
        exec(compile(KERNEL, source, "exec"), namespace)
        with waiting.listening(reasons.append):
            assert namespace["double"](21) == 42
        assert reasons in ([], [jit.COMPILING, None] * attempts)
        return bool(reasons)

    return compiles


@pytest.mark.parametrize("damaged", ["*.nbi", "*.nbc"])
@pytest.mark.parametrize("damage", [lambda data: b"", lambda data: data[:40], lambda data: bytes(len(data))])
def test_a_damaged_cache_is_replaced(load, tmp_path, damaged, damage):
    assert load()
    (file,) = tmp_path.rglob(damaged)
    file.write_bytes(damage(file.read_bytes()))
    assert load()
    assert not load()


def test_a_full_cache_costs_only_time(load, monkeypatch):
    def full(*arguments):
        raise OSError(28, "No space left on device")

    monkeypatch.setattr("numba.core.caching.IndexDataCacheFile._open_for_write", full)
    assert load() and load()


def test_numba_is_left_as_it_was_found(load):
    from numba.core.types.functions import BaseFunction

    before = BaseFunction.get_call_type
    assert load()
    assert BaseFunction.get_call_type is before
    assert any(function.typing_key is operator.mul for function, *_ in operator_types._signatures)


def test_a_numba_that_types_operators_otherwise_costs_only_time(load, monkeypatch):
    monkeypatch.setattr(operator_types, "_signatures", None)
    assert load(attempts=2)
    assert not load()


def test_a_kernel_compiles_where_no_cache_can_be_written(monkeypatch):
    monkeypatch.setenv("SMDP_COMPILE", "always")
    namespace = {}
    exec("def double(x): return 2 * x", namespace)  # it has no file, so numba finds no folder for it
    assert jit.Kernel(namespace["double"])(21) == 42


def test_large_arrays_are_seen_inside_a_tuple(monkeypatch):
    class Arrays(NamedTuple):
        items: np.ndarray

    monkeypatch.delenv("SMDP_COMPILE", raising=False)
    kernel = jit.Kernel(lambda arrays: None)
    assert kernel._should_compile((Arrays(np.zeros(jit.LARGE_ARRAY)),))
    assert not kernel._should_compile((Arrays(np.zeros(10)),))


def test_ctrl_c_never_strikes_inside_a_compiled_call(monkeypatch):
    monkeypatch.setenv("SMDP_COMPILE", "always")
    kernel, ended, compiled_on = jit.Kernel(lambda press: None), [], []

    def compiled(press):
        if press:
            signal.raise_signal(signal.SIGINT)
        ended.append(press)

    monkeypatch.setattr(
        kernel, "_dispatcher", lambda _: compiled_on.append(threading.current_thread()) or compiled
    )
    before = signal.signal(signal.SIGINT, signal.default_int_handler)
    try:
        kernel(False)
        with pytest.raises(KeyboardInterrupt):
            kernel(True)
    finally:
        restored = signal.signal(signal.SIGINT, before)
    assert ended == [False, True]
    assert threading.main_thread() not in compiled_on
    assert restored is signal.default_int_handler


@pytest.mark.skipif(not hasattr(os, "fork"), reason="needs fork")
def test_a_fork_during_a_compile_and_threads_after_the_main_script(tmp_path):
    (tmp_path / "kernel.py").write_text(KERNEL)
    script = """
import os, signal, threading, time, warnings
from kernel import double
from smdp.numerics import threads, waiting
warnings.simplefilter("ignore", DeprecationWarning)
begun = threading.Event()
with waiting.listening(lambda reason: (begun.set(), time.sleep(0.1))):
    threading.Thread(target=double, args=[1]).start()
    begun.wait()
    if (child := os.fork()) == 0:
        signal.alarm(60)
        os._exit(int(double(3.5)))
print(os.waitstatus_to_exitcode(os.waitpid(child, 0)[1]))

def late():
    threading.main_thread().join()
    print(sum(threads.in_parts(lambda start, stop: stop - start, 100, 10**9)))
    print(threads.interruptibly(lambda: 5))
threading.Thread(target=late).start()
"""
    assert run(script, tmp_path, SMDP_COMPILE="always", SMDP_THREADS="2") == ["7", "100", "5"]


def test_small_models_do_not_import_numba():
    script = """
import numpy as np
from smdp import SMDP, evaluate, solve
from smdp.solvers import METHODS
tiny = SMDP.from_pairs([0, 0, 1], [[0, 1], [1, 0], [1, 0]], [1, 5, 2], [1, 0, 1])
print(*{round(solve(tiny, method).gain, 6) for method in METHODS})
rng, state = np.random.default_rng(0), np.arange(202).repeat(2)
dense = SMDP.from_pairs(state, rng.dirichlet(np.ones(202), 404), rng.random(404))
# A queue that drifts away from its only exit, which takes some 1e190 steps to reach.
rows = 0.1 * np.eye(202, k=-1) + 0.9 * np.eye(202, k=1)
rows[0], rows[-1, -1] = np.eye(202)[0], 0.9
trapped = SMDP.from_pairs(np.arange(202), rows, np.arange(1.0, 203))
for model in (dense, trapped):
    evaluate(model, solve(model).policy).time_shares
    solve(model, "value_iteration")
print("numba" in sys.modules)
"""
    assert run(script) == ["1.5", "False"]
