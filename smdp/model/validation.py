"""Checks of a model's numbers. `place(row)` names a row's state and action in their messages."""

from collections.abc import Callable
from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from scipy import sparse

from smdp.errors import ModelError
from smdp.limits import MAX_STATES, MAX_TRANSITIONS, require_within
from smdp.numerics.arrays import EPSILON, Floats, Ints, Sparse, spread

ROW_SUM_TOLERANCE = 1e-6

Place = Callable[[int], str]


def as_numbers(values: ArrayLike, name: str, count: int) -> Floats:
    """A private copy of one number for each of `count` pairs. A single number serves them all."""
    try:
        if np.iscomplexobj(values):
            raise TypeError("they are complex")
        numbers = np.array(values, dtype=np.float64)
    except (TypeError, ValueError, OverflowError) as error:
        raise ModelError(f"`{name}` must hold real numbers: {error}.") from error
    if numbers.ndim == 0:
        return np.full(count, numbers)
    if numbers.shape != (count,):
        raise ModelError(f"`{name}` has shape {numbers.shape}; give one number for each of {count} pairs.")
    return numbers


def as_rows(transitions: Any) -> Sparse:
    """A private CSR copy of a pairs × states matrix, with 32-bit indices."""
    try:
        matrix = transitions if sparse.issparse(transitions) else np.asarray(transitions)
        if np.iscomplexobj(matrix):
            raise TypeError("they are complex")
        if not sparse.issparse(matrix):
            matrix = matrix.astype(np.float64, copy=False)
    except (TypeError, ValueError) as error:
        raise ModelError(f"`transitions` must be a pairs × states matrix of numbers: {error}") from error
    if matrix.ndim != 2 or 0 in matrix.shape:
        raise ModelError(
            f"`transitions` has shape {matrix.shape}; it needs a row a pair and a column a state."
        )
    require_within(matrix.shape[1], MAX_STATES, "states", "Use a coarser state space.")
    require_within(matrix.shape[0], MAX_TRANSITIONS, "pairs", "Use fewer states or actions.")
    rows = sparse.csr_array(matrix)
    require_within(rows.nnz, MAX_TRANSITIONS, "transitions", "Drop the negligible ones.")
    # Kernels do not check their indices. Seen as unsigned, a negative index is a large one.
    largest = rows.indices.view(f"u{rows.indices.itemsize}").max(initial=0)
    if largest >= rows.shape[1] or (rows.indptr[1:] < rows.indptr[:-1]).any():
        raise ModelError("`transitions` is a damaged sparse matrix: its indices lie outside its shape.")
    parts = rows.data.astype(np.float64), rows.indices.astype(np.int32), rows.indptr.astype(np.int32)
    return sparse.csr_array(parts, shape=rows.shape)


def as_state_numbers(state: ArrayLike, pairs: int, states: int) -> Ints:
    """The state number of each pair."""
    numbers = np.asarray(state)
    if numbers.shape != (pairs,):
        raise ModelError(f"`state` has shape {numbers.shape}, but `transitions` has {pairs} rows.")
    if numbers.dtype.kind not in "iu":
        raise ModelError(f"`state` must hold integers, not {numbers.dtype}. Pass names as `labels`.")
    if numbers.min() < 0 or numbers.max() >= states:
        pair = np.flatnonzero((numbers < 0) | (numbers >= states))[0]
        raise ModelError(
            f"Pair {pair} has state number {numbers[pair]}, but the columns of `transitions` "
            f"number the states from 0 to {states - 1}."
        )
    return numbers


def check_and_normalise(rows: Sparse, cost: Floats, time: Floats, place: Place, maximize: bool) -> None:
    """Refuse impossible numbers, and bring `rows` to canonical form with sums of 1, in place."""
    for name, numbers in (("reward" if maximize else "cost", cost), ("time", time)):
        if not np.isfinite(numbers).all():
            row = int(np.flatnonzero(~np.isfinite(numbers))[0])
            raise ModelError(f"{place(row)}: the {name} is {numbers[row]}. It must be a finite number.")
    if time.min() < 0:
        row = int(time.argmin())
        raise ModelError(f"{place(row)}: the time is {time[row]}. It cannot be negative.")
    least = rows.data.min(initial=1.0)
    if not least >= 0:
        entry = np.flatnonzero(~(rows.data >= 0))[0]
        row = int(np.searchsorted(rows.indptr, entry, side="right") - 1)
        raise ModelError(f"{place(row)}: a probability is {rows.data[entry]}. It must lie between 0 and 1.")
    rows.sum_duplicates()
    if least == 0:
        rows.eliminate_zeros()
    sums = rows @ np.ones(rows.shape[1])
    error = max(sums.max() - 1, 1 - sums.min())
    if error > ROW_SUM_TOLERANCE + 64 * EPSILON:
        row = int(np.abs(sums - 1).argmax())
        raise ModelError(
            f"{place(row)}: the probabilities sum to {sums[row]:.9g}. "
            f"They must sum to 1, within {ROW_SUM_TOLERANCE:g}."
        )
    if error > 8 * EPSILON:
        rows.data /= spread(np.where(np.abs(sums - 1) > 8 * EPSILON, sums, 1.0), rows)
