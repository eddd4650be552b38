"""One row of a matrix for each state, read where it is stored."""

from functools import cached_property

import attrs

from smdp.numerics.arrays import Floats, Ints, Sparse, kernel_rows, unsigned


@attrs.frozen(eq=False, slots=False)
class Rows:
    """State s has the row `pairs[s]` of `matrix`, or with no `pairs`, the row s."""

    matrix: Sparse
    pairs: Ints | None = None

    @cached_property
    def bounds(self) -> tuple[Ints, Ints]:
        """Where each state's entries begin and end."""
        begin, end = self.matrix.indptr[:-1], self.matrix.indptr[1:]
        if self.pairs is not None:
            begin, end = begin.take(self.pairs), end.take(self.pairs)
        return unsigned(begin), unsigned(end)

    @cached_property
    def arrays(self) -> tuple[Ints, Ints, Ints, Floats]:
        """As kernels take them: the `bounds`, and each entry's successor and probability."""
        return *self.bounds, *kernel_rows(self.matrix)[1:]

    def take(self, states: Ints) -> Sparse:
        """A copy of these states' rows."""
        return self.matrix[states if self.pairs is None else self.pairs[states]]
