"""One policy's rows, packed together so that repeated products read as little memory as possible."""

from functools import partial

import numpy as np
from numpy.typing import NDArray

from smdp.numerics.arrays import Floats, Ints
from smdp.numerics.jit import REORDERED, Kernel, large_kernel, steering_kernel
from smdp.numerics.prefetch import lookahead, prefetch
from smdp.numerics.threads import in_parts

from ...engine.estimate import Estimate

LONG_ROW = 64  # entries; vector instructions halve the time of such rows, and slow short ones


class PolicyKernel:
    """Probabilities are in single precision: products only steer corrections, which passes then check."""

    def __init__(self, estimate: Estimate) -> None:
        self._estimate, self._size = estimate, estimate.problem.size
        self._begin = np.zeros(self._size + 1, np.uint32)
        _make_room_for_any_action(*estimate.arrays[:2], self._begin)
        self._room = int(self._begin[-1])
        rows = (
            np.empty(self._size, np.uint32),
            np.empty(self._room, np.uint32),
            np.empty(self._room, np.float32),
        )
        self.packed = self._begin, *rows
        self._loaded = np.full(self._size, np.iinfo(np.uint32).max, np.uint32)
        self.time = np.empty(self._size)

    def update(self) -> None:
        """Take up the estimate's current policy."""
        arrays = self._estimate.arrays
        source = *arrays[1:4], arrays[5], self._estimate.policy
        arguments = *source, *self.packed, self.time, self._loaded
        in_parts(lambda start, stop: _pack(start, stop, *arguments), self._size, self._room)

    def product(self, values: Floats, weight: float = 1.0, killing_rate: float = 0.0) -> Floats:
        """`weight` τ + Q `values` − (1 + `killing_rate`) `values`, less τ `values` with restarts."""
        result, restarts = np.empty(self._size), float(self._estimate.problem.restarts)
        if self._room > LONG_ROW * self._size:
            rows = *self.packed, values, result
            in_parts(lambda start, stop: _rises_of_long_rows(start, stop, *rows), self._size, self._room)
            return result + (weight - restarts * values) * self.time - killing_rate * values
        arguments = (
            *self.packed,
            self.time,
            float(weight),
            float(killing_rate),
            restarts,
            values,
            result,
            lookahead(self._size),
        )
        in_parts(lambda start, stop: _product(start, stop, *arguments), self._size, self._room)
        return result


@large_kernel
def _make_room_for_any_action(first_pair: Ints, first_entry: Ints, begin: Ints) -> None:
    for state in range(len(first_pair) - 1):
        begin[state + 1] = begin[state]
        for pair in range(first_pair[state], first_pair[state + 1]):
            if begin[state] + first_entry[pair + 1] > begin[state + 1] + first_entry[pair]:
                begin[state + 1] = begin[state] + first_entry[pair + 1] - first_entry[pair]


@large_kernel
def _pack(
    start: int,
    stop: int,
    first_entry: Ints,
    successor: Ints,
    probability: Floats,
    time: Floats,
    policy: Ints,
    begin: Ints,
    end: Ints,
    packed_successor: Ints,
    packed_probability: NDArray[np.float32],
    packed_time: Floats,
    loaded: Ints,
) -> None:
    for state in range(np.uint64(start), np.uint64(stop)):
        pair = policy[state]
        if pair != loaded[state]:
            to = np.uint64(begin[state])
            for entry in range(first_entry[pair], first_entry[pair + 1]):
                packed_successor[to], packed_probability[to] = successor[entry], probability[entry]
                to += np.uint64(1)
            loaded[state], end[state], packed_time[state] = pair, to, time[pair]


@steering_kernel
def _product(
    start: int,
    stop: int,
    begin: Ints,
    end: Ints,
    successor: Ints,
    probability: NDArray[np.float32],
    time: Floats,
    weight: float,
    killing_rate: float,
    restarts: float,
    values: Floats,
    result: Floats,
    ahead: int,
) -> None:
    last = len(successor) - 1
    for state in range(np.uint64(start), np.uint64(stop)):
        own = values[state]
        total = (weight - restarts * own) * time[state] - killing_rate * own
        for entry in range(begin[state], end[state]):
            if ahead:
                prefetch(values, successor[entry + ahead if entry + ahead < last else last])
            total += probability[entry] * (values[successor[entry]] - own)
        result[state] = total


@partial(Kernel, liberties=REORDERED, eager=True)
def _rises_of_long_rows(
    start: int,
    stop: int,
    begin: Ints,
    end: Ints,
    successor: Ints,
    probability: NDArray[np.float32],
    values: Floats,
    result: Floats,
) -> None:
    """The sums of `_product`, reordered. numba's cache would confuse two compilations of one function."""
    for state in range(np.uint64(start), np.uint64(stop)):
        own, total = values[state], 0.0
        for entry in range(begin[state], end[state]):
            total += probability[entry] * (values[successor[entry]] - own)
        result[state] = total
