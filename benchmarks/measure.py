"""Timing one contender in a process of its own, which can be stopped. Linux only."""

import ctypes
import multiprocessing
import os
import re
import resource
import tempfile
import time
import warnings
from collections.abc import Callable
from multiprocessing.connection import Connection
from pathlib import Path
from typing import NamedTuple

from families import Arrays, garnet

REPEAT_FOR_SECONDS = 3
MOST_RUNS = 15
MEMORY_LIMIT = 16 * 2**30


class Measurement(NamedTuple):
    """The best time, and the first run's peak memory beyond what the process held before it."""

    seconds: float = float("inf")
    gain: float = float("nan")
    extra_bytes: int = 0
    failure: str = ""


def measure(
    contender: Callable,
    model: Arrays,
    scale: float,
    settings: dict,
    timeout: float,
    warm_up: Arrays | None = None,
) -> Measurement:
    """Imports and compilers are warmed up first, on a smaller model."""
    context = multiprocessing.get_context("spawn")
    ours, theirs = context.Pipe()
    arguments = theirs, contender, scale, settings
    process = context.Process(target=_work, args=arguments)
    process.start()
    theirs.close()
    best = Measurement(failure=f"> {timeout:.3g}")
    try:
        ours.send((model, warm_up or garnet(0.001)))
        ours.recv()
        while ours.poll(timeout) and (run := ours.recv()) is not None:
            best = run if best.failure else best._replace(seconds=min(best.seconds, run.seconds))
    except EOFError:
        best = Measurement(failure="crashed")
    finally:
        process.kill()
        process.join()
    return best


def _memory(field: str) -> int:
    return 1024 * int(re.search(rf"{field}:\s*(\d+)", Path("/proc/self/status").read_text())[1])


def _work(pipe: Connection, contender: Callable, scale: float, settings: dict) -> None:
    warnings.simplefilter("ignore")
    resource.setrlimit(resource.RLIMIT_AS, (MEMORY_LIMIT, MEMORY_LIMIT))
    model, warm_up = pipe.recv()
    with tempfile.TemporaryFile() as chatter:
        os.dup2(chatter.fileno(), 1)
    contender(warm_up, scale, **settings)
    _release_free_memory()
    Path("/proc/self/clear_refs").write_text("5")  # resets the peak
    before, spent = _memory("VmRSS"), 0.0
    pipe.send("ready")
    for _ in range(MOST_RUNS):
        start = time.perf_counter()
        try:
            gain = contender(model, scale, **settings)
        except (MemoryError, RuntimeError) as error:
            pipe.send(Measurement(failure="out of memory" if isinstance(error, MemoryError) else "failed"))
            break
        seconds = time.perf_counter() - start
        pipe.send(Measurement(seconds, float(gain), _memory("VmHWM") - before))
        if (spent := spent + seconds) > REPEAT_FOR_SECONDS:
            break
    pipe.send(None)


def _release_free_memory() -> None:
    """Otherwise the run would reuse what the warm-up freed, and seem to need less."""
    ctypes.CDLL("libc.so.6").malloc_trim(0)
