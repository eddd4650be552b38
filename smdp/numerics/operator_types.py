"""A memory for numba's typing of operators, which shortens the wait for a first solve.

For each `a[i]` or `x + y`, numba tries every overload that it has, those of strings and lists too, and does
so again in each round of its inference. The answer depends only on the operands' types.
"""

import operator
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

_OPERATORS = frozenset(filter(callable, map(vars(operator).get, operator.__all__)))
_signatures: dict[object, object] = {}


@contextmanager
def remembering_operator_types() -> Iterator[None]:
    """It holds numba's compiler lock, so no other thread's compilation sees the change."""
    from numba.core.compiler_lock import global_compiler_lock
    from numba.core.types.functions import BaseFunction

    def remembered(function: Any, context: Any, operands: Any, keywords: Any) -> object:
        if keywords or function.typing_key not in _OPERATORS:
            return original(function, context, operands, keywords)
        if (key := (function, *operands)) not in _signatures:
            _signatures[key] = original(function, context, operands, keywords)
        return _signatures[key]

    functions: Any = BaseFunction
    with global_compiler_lock:
        original, functions.get_call_type = functions.get_call_type, remembered
        try:
            yield
        finally:
            functions.get_call_type = original
