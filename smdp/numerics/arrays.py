"""Array types, and small operations on sparse rows."""

import numbers
from collections.abc import Iterator
from typing import Any, TypeAlias

import numpy as np
from numpy.typing import NDArray
from scipy import sparse

Floats: TypeAlias = NDArray[np.float64]
Ints: TypeAlias = NDArray[np.integer[Any]]
Bools: TypeAlias = NDArray[np.bool_]
Sparse: TypeAlias = Any  # scipy.sparse.csr_array; scipy ships no types

signed: Any = np.int64  # in a kernel, `int` would leave an unsigned index unsigned

EPSILON = float(np.finfo(np.float64).eps)
CHUNK_ENTRIES = 16_384  # temporaries of this length stay in the cache


def is_real(value: object) -> bool:
    """Whether it is a real number. Booleans and numpy's durations also pass as `numbers.Real`."""
    return isinstance(value, numbers.Real) and not isinstance(value, bool | np.timedelta64)


def pair_states(first_pair: Ints) -> Ints:
    """The state of each pair."""
    return np.repeat(np.arange(len(first_pair) - 1, dtype=np.int32), np.diff(first_pair))


def entry_rows(matrix: Sparse) -> Ints:
    """The row of each stored entry."""
    return pair_states(matrix.indptr)


def row_chunks(matrix: Sparse) -> Iterator[tuple[slice, slice, Ints]]:
    """A few rows at a time, their entries, and the `indptr` of those rows alone."""
    count = matrix.shape[0]
    step = max(1, CHUNK_ENTRIES * count // max(1, matrix.nnz))
    for start in range(0, count, step):
        first = matrix.indptr[start : start + step + 1]
        yield slice(start, start + step), slice(first[0], first[-1]), first - first[0]


def first_minima(scores: Floats, starts: Ints) -> Ints:
    """For non-empty groups that start at `starts`, the position of each group's first minimum."""
    lengths = np.diff(starts)
    if len(lengths) and (lengths == lengths[0]).all():
        return np.asarray(starts[:-1] + scores.reshape(len(lengths), -1).argmin(axis=1))
    least = np.repeat(np.minimum.reduceat(scores, starts[:-1]), lengths)
    positions = np.flatnonzero(~(scores > least))
    if len(positions) == len(lengths):  # no ties
        return positions
    return positions[np.searchsorted(positions, starts[:-1])]


def row_sums(terms: Floats, transitions: Sparse) -> Floats:
    """Sum one term for each stored entry of `transitions`, none of which is empty."""
    return np.add.reduceat(terms, transitions.indptr[:-1])


def spread(per_row: NDArray[Any], transitions: Sparse) -> NDArray[Any]:
    """Repeat one value a row for each of the row's stored entries."""
    return np.repeat(per_row, np.diff(transitions.indptr))


def with_entries(transitions: Sparse, data: Floats) -> Sparse:
    """The pattern of `transitions` with other values, less those that are zero."""
    result = sparse.csr_array(
        (data, transitions.indices.copy(), transitions.indptr.copy()), shape=transitions.shape
    )
    result.eliminate_zeros()
    return result


def with_column(transitions: Sparse, column: int, entries: Floats, row_factors: Floats | float) -> Sparse:
    """The rows times their factors, each ending in one more entry, in `column`. No zero is stored."""
    ends = transitions.indptr + np.arange(len(transitions.indptr), dtype=np.int32)
    is_old = np.ones(ends[-1], dtype=bool)
    is_old[ends[1:] - 1] = False
    data, indices = np.empty(ends[-1]), np.full(ends[-1], column, dtype=np.int32)
    data[is_old], indices[is_old] = transitions.data, transitions.indices
    data[ends[1:] - 1] = 0
    data *= np.repeat(row_factors, np.diff(ends)) if np.ndim(row_factors) else row_factors
    data[ends[1:] - 1] = entries
    result = sparse.csr_array((data, indices, ends), shape=transitions.shape)
    if not data.all():
        result.eliminate_zeros()
    return result


def read_only(array: NDArray[Any]) -> NDArray[Any]:
    """A contiguous view that cannot be written, so that a kernel sees one type whatever the source."""
    view = np.ascontiguousarray(array).view()
    view.flags.writeable = False
    return view


def unsigned(indices: Ints) -> Ints:
    """Indices as kernels take them: read-only, and unsigned, which spares numba a sign test on each."""
    return read_only(indices if indices.itemsize == 4 else indices.astype(np.uint32)).view(np.uint32)


def kernel_rows(transitions: Sparse) -> tuple[Ints, Ints, Floats]:
    """The first entry of each row, and the successor and probability of each entry, as kernels take them."""
    return unsigned(transitions.indptr), unsigned(transitions.indices), read_only(transitions.data)


def freeze(*arrays: NDArray[Any]) -> None:
    """Make the arrays read-only."""
    for array in arrays:
        array.flags.writeable = False
