"""Threads for native code that releases the interpreter's lock."""

import contextvars
import math
import os
import threading
from collections.abc import Callable
from concurrent.futures import Future, ThreadPoolExecutor, wait
from functools import cache
from typing import TypeVar

R = TypeVar("R")

WORK_PER_PART = 200_000  # fewer entries than this take less time than waking a thread
BRIEF_WORK = 2_000_000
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
    """Run `task(start, stop)` over parts of `range(count)`, on threads if `work` is large.

    Threads take parts as they become free, so that one which a busy machine holds up delays little.
    """
    parts = min(work // WORK_PER_PART, count)
    if parts < 2 or (threads := min(parts, thread_count())) < 2:
        return [task(0, count)]
    parts = min(parts, 4 * threads)
    waiting = iter(range(parts))

    def take_parts() -> list[R]:
        return [task(count * part // parts, count * (part + 1) // parts) for part in waiting]

    helpers = [_pool(os.getpid()).submit(take_parts) for _ in range(threads - 1)]
    results = take_parts()
    return results + [result for helper in helpers if not helper.cancel() for result in helper.result()]


def interruptibly(task: Callable[[], R], work: float = math.inf) -> R:
    """Run a native call on `work` entries so that Ctrl-C need not wait. It then ends in the background."""
    if work < BRIEF_WORK:
        return task()
    outcome: Future[R] = Future()
    context = contextvars.copy_context()  # holds numpy's error state

    def run() -> None:
        try:
            outcome.set_result(context.run(task))
        except BaseException as error:
            outcome.set_exception(error)

    threading.Thread(target=run, daemon=True).start()
    while not wait([outcome], timeout=0.1).done:
        pass
    return outcome.result()
