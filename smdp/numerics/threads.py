"""Threads for native code that releases the interpreter's lock."""

import os
import threading
from collections.abc import Callable
from concurrent.futures import Future, ThreadPoolExecutor, wait
from functools import cache
from typing import TypeVar

R = TypeVar("R")

WORK_PER_THREAD = 150_000  # fewer entries than this take less time than waking a thread
MOST_THREADS = 8  # sweeps are bound by memory bandwidth well before this


def thread_count() -> int:
    """How many threads a sweep may use: SMDP_THREADS, or else the processors available."""
    chosen = os.environ.get("SMDP_THREADS", "")
    if chosen.isdecimal():
        return max(1, int(chosen))
    available = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count()
    return min(available or 1, MOST_THREADS)


@cache
def _pool(process: int) -> ThreadPoolExecutor:
    """One pool for each process, as a forked child inherits no threads."""
    return ThreadPoolExecutor(thread_name_prefix="smdp")


def in_parts(task: Callable[[int, int], R], count: int, work: int) -> list[R]:
    """Run `task(start, stop)` over consecutive parts of `range(count)`, on threads if `work` is large."""
    parts = min(work // WORK_PER_THREAD, count)
    if parts < 2 or (parts := min(parts, thread_count())) < 2:
        return [task(0, count)]
    cuts = [count * part // parts for part in range(parts + 1)]
    others = [_pool(os.getpid()).submit(task, cuts[part], cuts[part + 1]) for part in range(1, parts)]
    return [task(0, cuts[1]), *(other.result() for other in others)]


def interruptibly(task: Callable[[], R]) -> R:
    """Run one long native call so that Ctrl-C need not wait for it. It then ends in the background."""
    outcome: Future[R] = Future()

    def work() -> None:
        try:
            outcome.set_result(task())
        except BaseException as error:
            outcome.set_exception(error)

    threading.Thread(target=work, daemon=True).start()
    while not wait([outcome], timeout=0.1).done:
        pass
    return outcome.result()
