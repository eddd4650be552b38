"""Array types, and small operations on sparse rows."""

from typing import Any, TypeAlias

import numpy as np
from numpy.typing import NDArray
from scipy import sparse

Floats: TypeAlias = NDArray[np.float64]
Ints: TypeAlias = NDArray[np.integer[Any]]
Bools: TypeAlias = NDArray[np.bool_]
Sparse: TypeAlias = Any  # scipy.sparse.csr_array; scipy ships no types

EPSILON = float(np.finfo(np.float64).eps)


def owners(first: Ints) -> Ints:
    """For groups that start at `first`, the group of each member."""
    return np.repeat(np.arange(len(first) - 1, dtype=np.int32), np.diff(first))


def first_minima(scores: Floats, first: Ints) -> Ints:
    """For non-empty groups that start at `first`, the position of each group's first minimum."""
    least = np.repeat(np.minimum.reduceat(scores, first[:-1]), np.diff(first))
    positions = np.flatnonzero(~(scores > least))
    return positions[np.searchsorted(positions, first[:-1])]


def row_sums(terms: Floats, rows: Sparse) -> Floats:
    """Sum one term for each stored entry of `rows`, none of which is empty."""
    return np.add.reduceat(terms, rows.indptr[:-1])


def spread(per_row: NDArray[Any], rows: Sparse) -> NDArray[Any]:
    """Repeat one value a row for each of the row's stored entries."""
    return np.repeat(per_row, np.diff(rows.indptr))


def with_entries(rows: Sparse, data: Floats) -> Sparse:
    """The pattern of `rows` with other values, less those that are zero."""
    result = sparse.csr_array((data, rows.indices.copy(), rows.indptr.copy()), shape=rows.shape)
    result.eliminate_zeros()
    return result


def freeze(*arrays: NDArray[Any]) -> None:
    """Make the arrays read-only."""
    for array in arrays:
        array.flags.writeable = False
