"""The dense arithmetic of a multifrontal factorisation, and of solving with it."""

from typing import Any

import numpy as np

from smdp.numerics.arrays import Floats, Ints, signed
from smdp.numerics.elimination.plan import EliminationPlan
from smdp.numerics.jit import Kernel, vectorised_kernel


def factorise(plan: EliminationPlan, *arguments: Any) -> None:
    """Fill in one part's `entries`. It takes `_factorise`'s arguments from `first_child` to `groups`."""
    front, stack = np.empty(plan.widest * (plan.widest + 1)), np.empty(plan.stack_size)
    slot, slots = np.empty(len(plan.order), np.uint32), np.empty(plan.widest + 1, np.uint64)
    everything: tuple[Any, ...] = *plan.fronts, *arguments, front, stack, slot, slots
    _factorise(*everything)


@vectorised_kernel
def _factorise(
    group_start: Ints,
    border_start: Ints,
    border: Ints,
    factor_start: Ints,
    first_child: Ints,
    children: Ints,
    kept_start: Ints,
    latest: Ints,
    links: Ints,
    probability: Floats,
    killing_rate: float,
    entries: Floats,
    kept: Floats,
    groups: Ints,
    front: Floats,
    stack: Floats,
    slot: Ints,
    slots: Ints,
) -> None:
    """Assemble, eliminate and store each front. As three functions, they would be compiled twice each.

    A front's rows hold `width` probabilities and then the killing rate. Multipliers end up below the
    diagonal, and the pivots' reciprocals on it. Schur complements wait on the `stack`, or in `kept` for
    another part.
    """
    top = 0
    for number in range(len(groups)):
        group = groups[number]
        start, pivots = group_start[group], group_start[group + 1] - group_start[group]
        length = border_start[group + 1] - border_start[group]
        width = pivots + length
        stride = width + 1
        # Assemble the front from the entries of its pivots and from what its children left.
        for cell in range(np.uint64(width * stride)):
            front[cell] = 0.0
        for index in range(width):
            slot[start + index if index < pivots else border[border_start[group] + index - pivots]] = index
        for index in range(pivots):
            front[index * stride + width], link = killing_rate, latest[start + index]
            while link:
                row, column = signed(slot[links[link, 1]]), signed(slot[links[link, 2]])
                front[row * stride + column] += probability[links[link, 3]]
                link = links[link, 0]
        for place in range(first_child[group + 1] - 1, first_child[group] - 1, -1):
            child = children[place]
            begin = border_start[child]
            left = border_start[child + 1] - begin
            store, at = kept, kept_start[child]
            if at < 0:
                top -= left * (left + 1)
                store, at = stack, top
            for index in range(left):
                slots[index] = slot[border[begin + index]]
            slots[left] = width
            for index in range(left):
                to, source = slots[index] * np.uint64(stride), np.uint64(at + index * (left + 1))
                for j in range(np.uint64(left + 1)):
                    front[to + slots[j]] += store[source + j]
        # Eliminate. Unsigned offsets let the compiler vectorise, and four pivots at a time save reading.
        for row in range(width):
            here, done, last = row * stride, 0, row if row < pivots else pivots
            while done + 4 <= last:
                at = here + done
                d0 = done * stride + done
                d1, d2, d3 = d0 + stride, d0 + 2 * stride, d0 + 3 * stride
                m0 = front[at] * front[d0]
                m1 = (front[at + 1] + m0 * front[d0 + 1]) * front[d1 + 1]
                m2 = (front[at + 2] + m0 * front[d0 + 2] + m1 * front[d1 + 2]) * front[d2 + 2]
                m3 = (front[at + 3] + m0 * front[d0 + 3] + m1 * front[d1 + 3] + m2 * front[d2 + 3]) * front[
                    d3 + 3
                ]
                front[at], front[at + 1], front[at + 2], front[at + 3] = m0, m1, m2, m3
                if m0 + m1 + m2 + m3 > 0:
                    to, u0, u1 = np.uint64(at + 4), np.uint64(d0 + 4), np.uint64(d1 + 4)
                    u2, u3 = np.uint64(d2 + 4), np.uint64(d3 + 4)
                    for j in range(np.uint64(stride - done - 4)):
                        front[to + j] += (m0 * front[u0 + j] + m1 * front[u1 + j]) + (
                            m2 * front[u2 + j] + m3 * front[u3 + j]
                        )
                done += 4
            for pivot in range(done, last):
                multiplier = front[here + pivot] * front[pivot * stride + pivot]
                front[here + pivot] = multiplier
                if multiplier > 0:
                    to, u0 = np.uint64(here + pivot + 1), np.uint64(pivot * stride + pivot + 1)
                    for j in range(np.uint64(width - pivot)):
                        front[to + j] += multiplier * front[u0 + j]
            if row < pivots:
                leaving = 0.0
                for cell in range(np.uint64(here + row + 1), np.uint64(here + stride)):
                    leaving += front[cell]
                front[here + row] = 1 / leaving
        # Store the factors and the Schur complement.
        store, at = kept, kept_start[group]
        if at < 0:
            store, at = stack, top
            top += length * (length + 1)
        out, rest = np.uint64(factor_start[group]), np.uint64(at)
        for row in range(width):
            source, count = np.uint64(row * stride), np.uint64(width if row < pivots else pivots)
            for j in range(count):
                entries[out + j] = front[source + j]
            out += count
            if row >= pivots:
                for j in range(np.uint64(length + 1)):
                    store[rest + j] = front[source + count + j]
                rest += np.uint64(length + 1)


def substitute(plan: EliminationPlan, entries: Floats, right: Floats, *, transposed: bool) -> Floats:
    """Solve with the factors in `entries`, or with their transposes."""
    work = right.take(plan.order)
    (_substitute_transposed if transposed else _substitute)(
        *plan.fronts, entries, work, np.empty(plan.widest)
    )
    return work.take(plan.position)


@vectorised_kernel
def _substitute(
    group_start: Ints,
    border_start: Ints,
    border: Ints,
    factor_start: Ints,
    entries: Floats,
    work: Floats,
    local: Floats,
) -> None:
    for group in range(len(group_start) - 1):
        start, pivots = group_start[group], group_start[group + 1] - group_start[group]
        width, at = pivots + border_start[group + 1] - border_start[group], factor_start[group]
        for row in range(width):
            total, i, k = 0.0, np.uint64(at), np.uint64(start)
            for j in range(np.uint64(row if row < pivots else pivots)):
                total += entries[i + j] * work[k + j]
            work[start + row if row < pivots else border[border_start[group] + row - pivots]] += total
            at += width if row < pivots else pivots
    for group in range(len(group_start) - 2, -1, -1):
        start, pivots = group_start[group], group_start[group + 1] - group_start[group]
        width, at = pivots + border_start[group + 1] - border_start[group], factor_start[group]
        for row in range(pivots, width):
            local[row] = work[border[border_start[group] + row - pivots]]
        for row in range(pivots - 1, -1, -1):
            diagonal = at + row * width + row
            total, i, k = work[start + row], np.uint64(diagonal + 1), np.uint64(row + 1)
            for j in range(np.uint64(width - row - 1)):
                total += entries[i + j] * local[k + j]
            work[start + row] = local[row] = total * entries[diagonal]


@Kernel
def _substitute_transposed(
    group_start: Ints,
    border_start: Ints,
    border: Ints,
    factor_start: Ints,
    entries: Floats,
    work: Floats,
    local: Floats,
) -> None:
    """The steps of `_substitute` in reverse, each spreading a number where that one gathers it."""
    for group in range(len(group_start) - 1):
        start, pivots = group_start[group], group_start[group + 1] - group_start[group]
        width, at = pivots + border_start[group + 1] - border_start[group], factor_start[group]
        for row in range(width):
            local[row] = 0.0
        for row in range(pivots):
            work[start + row] = solved = (work[start + row] + local[row]) * entries[at + row * width + row]
            for column in range(row + 1, width):
                local[np.uint64(column)] += entries[np.uint64(at + row * width + column)] * solved
        for row in range(pivots, width):
            work[border[border_start[group] + row - pivots]] += local[row]
    for group in range(len(group_start) - 2, -1, -1):
        start, pivots = group_start[group], group_start[group + 1] - group_start[group]
        width, at = pivots + border_start[group + 1] - border_start[group], factor_start[group + 1]
        for row in range(width - 1, -1, -1):
            at -= width if row < pivots else pivots
            solved = work[start + row if row < pivots else border[border_start[group] + row - pivots]]
            for column in range(row if row < pivots else pivots):
                work[np.uint64(start + column)] += entries[np.uint64(at + column)] * solved
