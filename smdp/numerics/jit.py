"""Hot loops that run as plain Python until compiling them pays.

A first solve waits for every kernel on its route, so kernels are kept quick to compile: the caller
allocates, and the loop uses only indexing and arithmetic. Each mix of argument types is compiled anew, and a
read-only array is a type of its own.
"""

import gc
import os
import threading
import time
from collections.abc import Callable, Iterator, Set
from contextlib import contextmanager, nullcontext, suppress
from contextvars import ContextVar
from functools import cache
from typing import Any, Generic, ParamSpec, TypeVar

import numpy as np

from smdp.numerics.arrays import Sparse
from smdp.numerics.operator_types import remembering_operator_types
from smdp.numerics.prefetch import teach_compiler
from smdp.numerics.threads import interruptibly, uninterrupted
from smdp.numerics.waiting import announce

P = ParamSpec("P")
R = TypeVar("R")

LARGE_ARRAY = 20_000  # an argument this long is worth the compiler at once
FEW_STATES, MANY_TRANSITIONS = 600, 300_000
PATIENCE_SECONDS = 1.5  # about what it costs to import numba and compile a kernel
LAYOUT_FLAGS = 0x403  # numpy's for writable, and contiguous either way
REORDERED = frozenset({"reassoc", "contract"})
COMPILING = "Compiling the solver's loops, which later runs will find on disk"

_may_be_large = ContextVar("may_be_large", default=True)
_lock = threading.RLock()
_inlined: list[Callable[..., Any]] = []

if hasattr(os, "register_at_fork"):
    # A child forked in mid-compile would inherit numba's locks with no thread to release them.
    os.register_at_fork(before=_lock.acquire, after_in_parent=_lock.release, after_in_child=_lock.release)


def is_large(transitions: Sparse) -> bool:
    """Whether compiled loops serve this matrix better than numpy and SuperLU."""
    return bool(transitions.nnz >= (LARGE_ARRAY if transitions.shape[1] > FEW_STATES else MANY_TRANSITIONS))


@contextmanager
def working_on(transitions: Sparse) -> Iterator[None]:
    """If this matrix is small, long work arrays are no reason to compile."""
    token = _may_be_large.set(is_large(transitions))
    try:
        yield
    finally:
        _may_be_large.reset(token)


def inlined(function: Callable[P, R]) -> Callable[P, R]:
    """Mark a function that kernels call. Keep it in their file: numba's cache watches only that."""
    _inlined.append(function)
    return function


class Kernel(Generic[P, R]):
    """A loop over arrays, compiled by numba once its input is large or it has been slow for long.

    The environment variable SMDP_COMPILE may be `always` or `never` to decide otherwise.
    """

    def __init__(
        self, function: Callable[P, R], *, liberties: Set[str] = frozenset(), eager: bool = False
    ) -> None:
        self._function, self._liberties, self._eager = function, set(liberties) or False, eager
        self._compiled: dict[object, Callable[P, R]] = {}
        self._seconds_interpreted = 0.0
        self.__doc__ = function.__doc__

    def __call__(self, *args: P.args, **kwargs: P.kwargs) -> R:
        if not self._should_compile(args):
            start = time.thread_time()
            with np.errstate(all="ignore"):
                result = self._function(*args, **kwargs)
            self._seconds_interpreted += time.thread_time() - start
            return result
        # numba can crash if Ctrl-C strikes while it loads a kernel or hands back arrays.
        on_main_thread, types = threading.current_thread() is threading.main_thread(), _types(args)
        if (compiled := self._compiled.get(types)) is None:
            interruptibly(lambda: self._compile(types, args), np.inf if on_main_thread else 0)
            compiled = self._compiled[types]
        if self._eager or not on_main_thread:
            return compiled(*args, **kwargs)
        return uninterrupted(lambda: compiled(*args, **kwargs))

    def _should_compile(self, args: tuple[object, ...]) -> bool:
        choice = os.environ.get("SMDP_COMPILE")
        if choice in ("always", "never"):
            return choice == "always"
        if self._eager or self._compiled or self._seconds_interpreted > PATIENCE_SECONDS:
            return True
        enough = LARGE_ARRAY // 20 if _numba.cache_info().currsize else LARGE_ARRAY
        return _may_be_large.get() and _longest(args) >= enough

    def _compile(self, types: object, args: tuple[object, ...]) -> None:
        with _lock:
            if types in self._compiled:
                return
            collecting = gc.isenabled()
            gc.disable()  # the collector would take a sixth of the time
            try:
                numba = _numba()
                while _inlined:
                    numba.extending.register_jitable(error_model="numpy")(_inlined.pop())
                with numba.core.event.install_listener("numba:compile", _announcer()):
                    self._compiled[types] = self._dispatcher(tuple(map(numba.typeof, args)))
            finally:
                if collecting:
                    gc.enable()

    def _dispatcher(self, signature: tuple[object, ...]) -> Any:
        """From the cache if possible. Whatever is wrong with that, the kernel is compiled afresh."""
        options = {"nogil": True, "error_model": "numpy", "fastmath": self._liberties}
        # These shorten the compilation. A kernel allocates nothing, so it needs no reference counts.
        options |= {"_nrt": False, "no_rewrites": True, "no_cfunc_wrapper": True}
        with suppress(RuntimeError, OSError):  # no folder is writable
            cached = _numba().njit(cache=True, **options)(self._function)
            for is_first in (True, False):
                with suppress(Exception), remembering_operator_types() if is_first else nullcontext():
                    if not is_first:
                        cached.recompile()  # which empties the cache's index
                    cached.compile(signature)
                if cached.signatures:  # even if a full disk kept it from being saved
                    return cached
        return _numba().njit(signature, **options)(self._function)


def large_kernel(function: Callable[P, R]) -> Kernel[P, R]:
    """A kernel that only large models call, so it is never interpreted."""
    return Kernel(function, eager=True)


def vectorised_kernel(function: Callable[P, R]) -> Kernel[P, R]:
    """A kernel whose sums the compiler may reorder. No bound may rest on how it rounds."""
    return Kernel(function, liberties=REORDERED)


def steering_kernel(function: Callable[P, R]) -> Kernel[P, R]:
    """A `large_kernel` that may fuse each product with its sum. No bound may rest on how it rounds."""
    return Kernel(function, liberties={"contract"}, eager=True)


def _longest(item: object) -> int:
    if isinstance(item, tuple):
        return max(map(_longest, item), default=0)
    return item.size if isinstance(item, np.ndarray) else 0


def _types(items: tuple[Any, ...]) -> object:
    """Tells apart whatever numba does, in a small part of the time of `numba.typeof`."""
    return type(items), *[
        (item.dtype, item.ndim, item.flags.num & LAYOUT_FLAGS)
        if isinstance(item, np.ndarray)
        else _types(item)
        if isinstance(item, tuple)
        else type(item)
        for item in items
    ]


@cache
def _numba() -> Any:
    import numba.core.event
    import numba.extending

    teach_compiler()
    return numba


def _announcer() -> Any:
    """numba reports a compilation only if its cache has failed to supply the kernel."""

    class Announcer(_numba().core.event.Listener):  # type: ignore[misc]
        depth = 0

        def on_start(self, event: object) -> None:
            self.depth += 1
            if self.depth == 1:
                announce(COMPILING)

        def on_end(self, event: object) -> None:
            self.depth -= 1
            if self.depth == 0:
                announce(None)

    return Announcer()
