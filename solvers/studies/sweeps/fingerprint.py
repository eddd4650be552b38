"""A digest of everything that a function's results can depend on, the same in every process."""

from __future__ import annotations

import functools
import hashlib
import sys
import types
from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path
from typing import Any

import numpy as np

_PLAIN = (types.NoneType, bool, int, float, complex, str, bytes, range, types.EllipsisType)


def fingerprint(value: object) -> str:
    """A digest of data, and of the user's own code with the globals and closures that it reads.

    Installed packages count by name and version. Files that the code opens are not seen.
    """
    digest = hashlib.sha256()
    seen: dict[int, tuple[int, object]] = {}  # holding each object keeps its id from being reused
    pending = [value]
    while pending:
        item = pending.pop()
        if type(item) in _PLAIN:
            digest.update(repr(item).encode(errors="backslashreplace") + b"\0")
        elif isinstance(item, np.ndarray) and not item.dtype.hasobject:
            digest.update(f"{item.dtype}{item.shape}".encode() + item.tobytes())
        elif id(item) in seen:
            pending += [seen[id(item)][0], "again"]
        else:
            if type(item) not in (tuple, frozenset):  # whether equal ones are shared is up to the compiler
                seen[id(item)] = len(seen), item
            parts = list(_parts(item))
            pending += [*parts, len(parts), type(item).__name__]
    return digest.hexdigest()[:32]


def _parts(item: Any) -> Iterator[object]:
    if type(item) in (tuple, list):
        yield from item
    elif type(item) in (set, frozenset):
        yield from sorted(map(fingerprint, item))
    elif type(item) in (dict, types.MappingProxyType):
        yield from item.items()
    elif isinstance(item, types.CodeType):
        yield from (item.co_code, item.co_consts, item.co_names, item.co_varnames)
    elif isinstance(item, types.ModuleType):
        yield from _module_parts(item)
    elif isinstance(item, types.FunctionType):
        yield from _function_parts(item)
    elif isinstance(item, type):
        yield from _class_parts(item)
    elif isinstance(item, staticmethod | classmethod):
        yield item.__func__
    elif isinstance(item, property):
        yield item.fget
    elif isinstance(item, functools.cached_property):
        yield item.func
    elif callable(item) and hasattr(item, "__wrapped__"):
        yield item.__wrapped__
    elif item is not np.random.mtrand._rand:  # every scipy.stats distribution holds it, seeded afresh
        yield from _pickled_parts(item)


def _is_installed(module_name: str | None) -> bool:
    package = (module_name or "").partition(".")[0]
    folders = Path(getattr(sys.modules.get(package), "__file__", None) or "").parts
    installed = "site-packages" in folders or "dist-packages" in folders
    return package != "__main__" and (installed or package == "smdp" or package in sys.stdlib_module_names)


def _module_parts(module: types.ModuleType) -> Iterator[object]:
    yield module.__name__
    if _is_installed(module.__name__):
        yield str(getattr(sys.modules[module.__name__.partition(".")[0]], "__version__", ""))
    else:
        yield {name: value for name, value in vars(module).items() if not name.startswith("__")}


def _function_parts(function: types.FunctionType) -> Iterator[object]:
    yield function.__qualname__
    for cell in function.__closure__ or ():
        with suppress(ValueError):  # a variable that has no value yet
            yield cell.cell_contents
    if _is_installed(function.__module__) and not hasattr(function, "__wrapped__"):
        yield sys.modules.get(function.__module__)
        return
    yield from (function.__code__, function.__defaults__, function.__kwdefaults__)
    codes, names = [function.__code__], set[str]()
    for code in codes:
        names.update(code.co_names)
        codes += [constant for constant in code.co_consts if isinstance(constant, types.CodeType)]
    yield {name: function.__globals__[name] for name in sorted(names) if name in function.__globals__}


def _class_parts(cls: type) -> Iterator[object]:
    yield cls.__qualname__
    if _is_installed(cls.__module__):
        yield sys.modules.get(cls.__module__)
        return
    yield cls.__bases__
    for name, member in vars(cls).items():
        if isinstance(member, types.FunctionType) or not name.startswith(("__", "_abc_")):
            yield name, member


def _pickled_parts(item: object) -> Iterator[object]:
    try:
        recipe = item.__reduce_ex__(4)
    except Exception:  # a lock or an open file, say, which holds no data of its own
        return
    for part in [recipe] if isinstance(recipe, str) else recipe:
        yield list(part) if isinstance(part, Iterator) else part
