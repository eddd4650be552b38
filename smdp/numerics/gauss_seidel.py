"""Symmetric Gauss–Seidel on I − Q, with the states in the order in which probability flows.

A depth-first search along the `LIKELY` transitions puts each state after its likely successors. One forward
substitution then solves exactly whatever is acyclic, such as chains of zero-time choices, and nearly solves a
stiff chain, whose fast transitions all lead one way.

With its rows scaled, the matrix is A = (2 − K) − L − U, where K is diagonal and L and U are strictly
triangular. By Eisenstat's identity the preconditioned matrix costs no more to apply than A itself:

    (I − L)⁻¹ A (I − U)⁻¹ y = t + (I − L)⁻¹ (y − K t),   where t = (I − U)⁻¹ y.
"""

from __future__ import annotations

import attrs
import numpy as np
from scipy import sparse

from smdp.numerics.arrays import Floats, Ints, Sparse, kernel_rows, unsigned
from smdp.numerics.jit import large_kernel, steering_kernel
from smdp.numerics.prefetch import prefetch
from smdp.numerics.rows import Rows

LIKELY = 0.2  # as a share of the likeliest departure
ROWS_AHEAD = 12
SHORT_ROW, SAMPLED_ROWS = 3, 2_000
LEARNT_ROWS = 16_000  # processors learn the lengths of fewer by heart

Triangle = tuple[Ints, Ints, Floats]


@attrs.frozen(eq=False)
class Splitting:
    """L, U and K of the rows multiplied by `scale`.

    `is_irregular` says that the rows' lengths vary so much that the processor cannot guess where one ends.
    """

    lower: Triangle
    upper: Triangle
    excess: Floats
    scale: Floats
    is_irregular: bool

    @staticmethod
    def of(rows: Rows, order: Ints, relaxation: float) -> Splitting:
        """For the states in `order`, which also numbers its rows and columns.

        With a `relaxation` near 1, the pivots are those of modified incomplete factors, which keep row sums
        nearly right. That about halves the products needed where probability diffuses.
        """
        (begin, end), size = rows.bounds, len(order)
        room, position = int((end - begin).take(order).sum()), np.full(len(begin), size, np.uint32)
        position[order] = np.arange(size, dtype=np.uint32)
        lower, upper = (
            (np.zeros(size + 1, np.uint32), np.empty(room, np.uint32), np.empty(room)) for _ in range(2)
        )
        excess, scale, onward = (np.empty(size) for _ in range(3))
        _split(*rows.arrays, order, position, relaxation, *lower, *upper, excess, scale, onward)
        for first, column, weight in (lower, upper):  # give back the room that the other one needed
            column.resize(first[-1], refcheck=False)
            weight.resize(first[-1], refcheck=False)
        changes = [np.diff(first[size // 2 :][:SAMPLED_ROWS], 2) != 0 for first, _, _ in (lower, upper)]
        is_irregular = size > LEARNT_ROWS and bool(np.mean(changes) > 0.5)
        return Splitting(lower, upper, excess, scale, is_irregular)

    @property
    def _arrays(self) -> tuple[Ints, Ints, Floats, Ints, Ints, Floats, Floats, bool]:
        return *self.lower, *self.upper, self.excess, self.is_irregular

    def product(self, vector: Floats, extra: Floats) -> Floats:
        """(I − L)⁻¹ (A (I − U)⁻¹ `vector` + `extra`). It overwrites `extra`."""
        result = np.empty(len(vector))
        result[0] = 0.0
        _substitute(*self._arrays, vector, extra, result, True, True)
        return result

    def forward(self, vector: Floats) -> Floats:
        """(I − L)⁻¹ `vector`. It overwrites `vector`."""
        nothing = np.zeros(len(vector))
        _substitute(*self._arrays, nothing, vector, nothing, False, True)
        return vector

    def backward(self, vector: Floats) -> Floats:
        """(I − U)⁻¹ `vector`. It overwrites `vector`."""
        _substitute(*self._arrays, vector, vector, vector, True, False)
        return vector

    def forward_transposed(self, vector: Floats) -> Floats:
        """(I − L)⁻ᵀ `vector`, in half the memory of `transposed`. It overwrites `vector`."""
        return attrs.evolve(self, upper=_transposed(self.lower)).backward(vector)

    def transposed(self) -> Splitting:
        """That of Aᵀ."""
        return attrs.evolve(self, lower=_transposed(self.upper), upper=_transposed(self.lower))


def _transposed(triangle: Triangle) -> Triangle:
    first, column, weight = triangle
    shape = (len(first) - 1,) * 2
    part = sparse.csr_array((weight, column.view(np.int32), first.view(np.int32)), shape).tocsc()
    return part.indptr.view(np.uint32), part.indices.view(np.uint32), part.data


def solve_acyclic(transitions: Sparse, order: Ints, result: Floats) -> None:
    """Replace b in `result` by the x of x = b + Q x, on states that each follow their successors among them.

    The other states keep their x, which is given.
    """
    _in_order(*kernel_rows(transitions), unsigned(order), result)


@large_kernel
def _in_order(first_entry: Ints, successor: Ints, probability: Floats, order: Ints, result: Floats) -> None:
    for index in range(len(order)):
        if index + 2 * ROWS_AHEAD < len(order):
            prefetch(first_entry, order[index + 2 * ROWS_AHEAD])
            prefetch(result, order[index + 2 * ROWS_AHEAD])
            prefetch(successor, first_entry[order[index + ROWS_AHEAD]])
            prefetch(probability, first_entry[order[index + ROWS_AHEAD]])
        state = order[index]
        total, leaving = result[state], 0.0
        for entry in range(first_entry[state], first_entry[state + 1]):
            if successor[entry] != state:
                total += probability[entry] * result[successor[entry]]
                leaving += probability[entry]
        result[state] = total / leaving


@large_kernel
def _split(
    begin: Ints,
    end: Ints,
    successor: Ints,
    probability: Floats,
    order: Ints,
    position: Ints,
    relaxation: float,
    lower_first: Ints,
    lower_column: Ints,
    lower_weight: Floats,
    upper_first: Ints,
    upper_column: Ints,
    upper_weight: Floats,
    excess: Floats,
    scale: Floats,
    onward: Floats,
) -> None:
    """`onward` holds the row sums of U."""
    below = above = 0
    for row in range(len(order)):
        if row + 2 * ROWS_AHEAD < len(order):
            prefetch(begin, order[row + 2 * ROWS_AHEAD])
            prefetch(end, order[row + 2 * ROWS_AHEAD])
            prefetch(successor, begin[order[row + ROWS_AHEAD]])
            prefetch(probability, begin[order[row + ROWS_AHEAD]])
        earlier = later = outside = returning = 0.0
        for entry in range(begin[order[row]], end[order[row]]):
            column, chance = position[successor[entry]], probability[entry]
            if column < row:
                lower_column[below], lower_weight[below] = column, chance
                below, earlier, returning = below + 1, earlier + chance, returning + chance * onward[column]
            elif column == len(order):
                outside += chance
            elif column > row:
                upper_column[above], upper_weight[above] = column, chance
                above, later = above + 1, later + chance
        leaving = earlier + later + outside
        factor = 1 / (leaving - relaxation * returning) if leaving > 0 else 1.0
        for at in range(lower_first[row], below):
            lower_weight[at] *= factor
        for at in range(upper_first[row], above):
            upper_weight[at] *= factor
        lower_first[row + 1], upper_first[row + 1] = below, above
        excess[row], scale[row], onward[row] = 2 - leaving * factor, factor, later * factor


@steering_kernel
def _substitute(
    lower_first: Ints,
    lower_column: Ints,
    lower_weight: Floats,
    upper_first: Ints,
    upper_column: Ints,
    upper_weight: Floats,
    excess: Floats,
    is_irregular: bool,
    vector: Floats,
    extra: Floats,
    result: Floats,
    backward: bool,
    forward: bool,
) -> None:
    """A short irregular row is read as if padded with zeros in column 0, so `result[0]` must be a number."""
    size = len(vector)
    for step in range(size if backward else 0):
        row = np.uint32(size - 1 - step)
        total, begin, end = vector[row], upper_first[row], upper_first[row + 1]
        if is_irregular and begin + SHORT_ROW <= len(upper_weight):
            for offset in range(SHORT_ROW):
                at = np.uint32(begin + offset)
                total += upper_weight[at] * (at < end) * result[upper_column[at] * np.uint32(at < end)]
            begin = np.uint32(begin + SHORT_ROW)
        for entry in range(begin, end):
            total += upper_weight[entry] * result[upper_column[entry]]
        result[row] = total
    for step in range(size if forward else 0):
        row = np.uint32(step)
        total = extra[row] + vector[row] - excess[row] * result[row]
        begin, end = lower_first[row], lower_first[row + 1]
        if is_irregular and begin + SHORT_ROW <= len(lower_weight):
            for offset in range(SHORT_ROW):
                at = np.uint32(begin + offset)
                total += lower_weight[at] * (at < end) * extra[lower_column[at] * np.uint32(at < end)]
            begin = np.uint32(begin + SHORT_ROW)
        for entry in range(begin, end):
            total += lower_weight[entry] * extra[lower_column[entry]]
        extra[row] = total
        result[row] += total
