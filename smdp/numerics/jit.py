"""Hot loops that run as plain Python until compiling them pays."""

import os
import threading
import time
from collections.abc import Callable
from typing import Any, Generic, ParamSpec, TypeVar

import numpy as np

from smdp.numerics.prefetch import teach_compiler
from smdp.numerics.threads import interruptibly, uninterrupted

P = ParamSpec("P")
R = TypeVar("R")

LARGE_ARRAY = 30_000  # an argument this long is worth the compiler at once
PATIENCE_SECONDS = 0.4  # about what importing numba and loading a kernel from its cache costs

_lock = threading.RLock()
_inlined: list[Callable[..., Any]] = []


def inlined(function: Callable[P, R]) -> Callable[P, R]:
    """Mark a function that kernels call. Keep it in their file: numba's cache watches only that."""
    _inlined.append(function)
    return function


class Kernel(Generic[P, R]):
    """A loop over arrays, compiled by numba once its input is large or it has been slow for long.

    The environment variable SMDP_COMPILE may be `always` or `never` to decide otherwise.
    """

    def __init__(self, function: Callable[P, R], *, reorders_sums: bool = False) -> None:
        self._function, self._reorders_sums = function, reorders_sums
        self._compiled: Callable[P, R] | None = None
        self._seconds_interpreted, self._has_run = 0.0, False
        self.__doc__ = function.__doc__

    def __call__(self, *args: P.args, **kwargs: P.kwargs) -> R:
        if self._should_compile(args):
            return self._run_compiled(lambda: self._compile()(*args, **kwargs))
        start = time.perf_counter()
        with np.errstate(all="ignore"):
            result = self._function(*args, **kwargs)
        self._seconds_interpreted += time.perf_counter() - start
        return result

    def _run_compiled(self, call: Callable[[], R]) -> R:
        """numba can crash if Ctrl-C strikes while it loads a kernel or hands back arrays."""
        if threading.current_thread() is not threading.main_thread():
            return call()
        if self._has_run:
            return uninterrupted(call)
        result, self._has_run = interruptibly(call), True  # compiling takes seconds
        return result

    def _should_compile(self, args: tuple[object, ...]) -> bool:
        choice = os.environ.get("SMDP_COMPILE")
        if choice in ("always", "never"):
            return choice == "always"
        return (
            self._compiled is not None
            or self._seconds_interpreted > PATIENCE_SECONDS
            or any(isinstance(arg, np.ndarray) and arg.size >= LARGE_ARRAY for arg in args)
        )

    def _compile(self) -> Callable[P, R]:
        with _lock:
            if self._compiled is None:
                import numba
                from numba.extending import register_jitable

                teach_compiler()
                while _inlined:
                    register_jitable(error_model="numpy")(_inlined.pop())
                liberties = {"reassoc", "contract"} if self._reorders_sums else False
                options = {"nogil": True, "error_model": "numpy", "fastmath": liberties}
                try:
                    self._compiled = numba.njit(cache=True, **options)(self._function)
                except RuntimeError:  # no folder for the cache is writable
                    self._compiled = numba.njit(**options)(self._function)
            return self._compiled


def vectorised_kernel(function: Callable[P, R]) -> Kernel[P, R]:
    """A kernel whose sums the compiler may reorder. No bound may rest on how it rounds."""
    return Kernel(function, reorders_sums=True)
