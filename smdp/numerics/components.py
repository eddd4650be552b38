"""Tarjan's search for strongly connected components, on the rows of a model as they are stored."""

from typing import NamedTuple

import numpy as np

from smdp.numerics.arrays import Bools, Floats, Ints, Sparse, kernel_rows, signed, unsigned
from smdp.numerics.jit import large_kernel


class Components(NamedTuple):
    """Components are numbered so that every edge between two leads to the lower number.

    Attributes:
        label: The component of each state, or -1 if it was left out.
        is_closed: Whether no edge leaves each component.
        order: The states by component.
        postorder: The states as the search finished them: an edge leads to a later one only to close a cycle.
    """

    label: Ints
    is_closed: Bools
    order: Ints
    postorder: Ints


def search(
    transitions: Sparse,
    begin: Ints,
    end: Ints,
    *,
    left_out: Ints | Bools | None = None,
    strength: float = 0.0,
    largest: int | None = None,
    descending: bool = False,
) -> Components:
    """The components of the graph in which state s has the entries from `begin[s]` up to `end[s]`.

    Args:
        left_out: States that belong to no component. An edge to one leaves its component.
        strength: Entries below this share of their state's likeliest departure do not count.
        largest: Stop at the first component with more states than this, and return those found so far.
        descending: Start from the last state. If edges ascend, the order is then that of memory.
    """
    size = len(begin)
    mark = np.zeros(size, np.uint32)
    if left_out is not None:
        mark[left_out] = size + 1
    order, postorder, opened = (np.empty(size + 1, np.uint32) for _ in range(3))
    is_closed, path, floors = np.empty(size, bool), np.empty((size, 3), np.uint32), np.empty(size)
    graph = unsigned(begin), unsigned(end), *kernel_rows(transitions)[1:]
    options = float(strength), largest or size, bool(descending)
    placed, count = _tarjan(*graph, *options, mark, order, postorder, is_closed, opened, path, floors)
    mark -= np.uint32(size + 2)
    return Components(mark.view(np.int32), is_closed[:count], order[:placed], postorder[:placed])


@large_kernel
def _tarjan(
    begin: Ints,
    end: Ints,
    successor: Ints,
    probability: Floats,
    strength: float,
    largest: int,
    descending: bool,
    mark: Ints,
    order: Ints,
    postorder: Ints,
    is_closed: Bools,
    opened: Ints,
    path: Ints,
    floors: Floats,
) -> tuple[int, int]:
    """A state's `mark` is 0 until seen, then its height on the stack `opened`, then size + 2 + its label."""
    size = len(begin)
    placed = finished = count = height = depth = 0
    for step in range(size):
        state = size - 1 - step if descending else step
        if mark[state]:
            continue
        # `leaky` is the greatest height of an open state with an edge out of its component.
        entry, lowest, leaky, floor = -1, 0, 0, 0.0
        while True:
            stop = signed(end[state])
            if entry < 0:
                height += 1
                opened[height], mark[state] = state, height
                entry, lowest, floor = signed(begin[state]), height, 0.0
                if strength > 0:
                    for at in range(entry, stop):
                        chance = strength * probability[at] * (successor[at] != state)
                        floor = chance if chance > floor else floor
            while entry < stop:
                # Arithmetic in place of branches, which the processor would often guess wrong.
                other = signed(mark[successor[entry]])
                if strength > 0:
                    other += (lowest - other) * (probability[entry] < floor)
                if other == 0:
                    break
                leaky += (height - leaky) * (other > size)
                lowest = other if other < lowest else lowest
                entry += 1
            if height - lowest >= largest:
                return placed, count
            if entry < stop:
                path[depth, 0], path[depth, 1], path[depth, 2], floors[depth] = state, entry, lowest, floor
                depth, state, entry = depth + 1, signed(successor[entry]), -1
                continue
            postorder[finished] = state
            finished += 1
            is_root = lowest == mark[state]
            if is_root:
                is_closed[count] = leaky < lowest
                while height >= lowest:
                    order[placed], mark[opened[height]] = opened[height], size + 2 + count
                    placed, height = placed + 1, height - 1
                count, leaky = count + 1, height
            if depth == 0:
                break
            depth -= 1
            state, entry, floor = signed(path[depth, 0]), path[depth, 1] + 1, floors[depth]
            if path[depth, 2] < lowest:
                lowest = signed(path[depth, 2])
    return placed, count


class Shape(NamedTuple):
    """The states reached, the steps that took, and the most states that one step reached."""

    reached: Ints
    depth: int
    widest: int

    @property
    def operations(self) -> float:
        """A low guess at the cost of elimination: the states of one step separate the graph, and fill in.

        George's count for a plane grid whose separators hold n states is about 10 n³.
        """
        return 10.0 * self.widest**3


def breadth_first_shape(first_edge: Ints, successor: Ints, root: int, enough: int = 2**32) -> Shape:
    """Search from `root` until `enough` states are found, or all in reach."""
    size = len(first_edge) - 1
    queue, seen = np.empty(size, np.uint32), np.zeros(size, dtype=bool)
    queue[0], seen[root] = root, True
    count, depth, widest = _breadth_first(unsigned(first_edge), unsigned(successor), enough, queue, seen)
    return Shape(queue[:count], depth, widest)


@large_kernel
def _breadth_first(
    first_edge: Ints, successor: Ints, enough: int, queue: Ints, seen: Bools
) -> tuple[int, int, int]:
    begin, end, level_end, depth, widest = 0, 1, 0, 0, 1
    while begin < end < enough:
        if begin == level_end:
            level_end, depth, widest = end, depth + 1, end - begin if end - begin > widest else widest
        for entry in range(first_edge[queue[begin]], first_edge[queue[begin] + 1]):
            if not seen[successor[entry]]:
                seen[successor[entry]], queue[end] = True, successor[entry]
                end += 1
        begin += 1
    return end, depth, widest
