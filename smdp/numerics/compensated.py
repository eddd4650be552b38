"""Residuals of the optimality equation in about twice the working precision.

Relative values can be many orders of magnitude larger than the gain, and sojourn times many orders
smaller, so that residuals in plain doubles are mostly rounding. The error-free sum is Knuth's, the
product Dekker's, and the exact row sums follow Rump, Ogita and Oishi.

The error bound, with u = ε/2. A residual is split, with no error, into large parts whose sum is exact and
small parts that are added in plain doubles. A row of n entries has four small parts an entry and four of its
own. One of them meets at most 2 roundings as it is formed (a difference and a product), 3 as it joins its
entry's other parts, n − 1 in the sum over the row and 1 as the row's own parts are added. That is n + 5, so
the sum errs by at most (n + 5) u times the sum of their sizes, to first order. The last addition errs by u
times the result. The bound used, 2u ((n + 10) sizes + 2 |result|), is more than twice that, which covers
the terms of higher order, the rounding of the bound itself, and that of adding it to the result.
"""

from __future__ import annotations

from typing import Any, NamedTuple

import numpy as np

from smdp.numerics.arrays import EPSILON, Floats, Ints, Sparse, kernel_rows, read_only, row_chunks, unsigned
from smdp.numerics.jit import inlined, is_large, large_kernel
from smdp.numerics.prefetch import ENTRIES_AHEAD, prefetch
from smdp.numerics.threads import in_parts

SPLITTER = 2.0**27 + 1  # cuts a double into two halves whose products are exact


class DoubleDouble(NamedTuple):
    """Numbers held as unevaluated sums `high + low`."""

    high: Floats
    low: Floats

    @staticmethod
    def of(numbers: Floats) -> DoubleDouble:
        return DoubleDouble(numbers, np.zeros(len(numbers)))

    def plus(self, change: Floats | float) -> DoubleDouble:
        high, low = _exact_sum(self.high, change)
        return DoubleDouble(*_exact_sum(high, low + self.low))

    def negated(self) -> DoubleDouble:
        return DoubleDouble(-self.high, -self.low)

    def take(self, which: Ints) -> DoubleDouble:
        return DoubleDouble(self.high.take(which), self.low.take(which))

    def minus(self, other: DoubleDouble) -> Floats:
        return (self.high - other.high) + (self.low - other.low)


@inlined
def _exact_sum(a: Any, b: Any) -> tuple[Any, Any]:
    total = a + b
    part = total - a
    return total, (a - (total - part)) + (b - part)


@inlined
def _exact_product(a: Any, b: Any) -> tuple[Any, Any]:
    product, a_scaled, b_scaled = a * b, SPLITTER * a, SPLITTER * b
    a_high, b_high = a_scaled - (a_scaled - a), b_scaled - (b_scaled - b)
    a_low, b_low = a - a_high, b - b_high
    return product, a_low * b_low - (((product - a_high * b_high) - a_low * b_high) - a_high * b_low)


def drifts(transitions: Sparse, pair_state: Ints, values: DoubleDouble) -> tuple[Floats, Floats]:
    """Σ Q(s'|pair) (v(s') − v(s)) for each pair, and a bound on its rounding error."""
    nothing = np.zeros(len(pair_state))
    return residuals(transitions, pair_state, nothing, nothing, values, values)


def residuals(
    transitions: Sparse,
    pair_state: Ints,
    cost: Floats,
    time: Floats,
    gains: DoubleDouble,
    values: DoubleDouble,
) -> tuple[Floats, Floats]:
    """c − g(s) τ + Σ Q(s'|pair) (v(s') − v(s)) for each pair, and a bound on its rounding error."""
    result, error = np.empty(len(pair_state)), np.empty(len(pair_state))
    if is_large(transitions):
        numbers = map(read_only, (cost, time, *gains, *values))
        arguments = *kernel_rows(transitions), unsigned(pair_state), *numbers, result, error
        in_parts(lambda start, stop: _residuals(start, stop, *arguments), len(result), 4 * transitions.nnz)
        return result, error
    for chunk, entries, first in row_chunks(transitions):
        starts, lengths = first[:-1], np.diff(first)
        state, successor, probability = (
            pair_state[chunk],
            transitions.indices[entries],
            transitions.data[entries],
        )

        rise, rise_rest = _exact_sum(values.high.take(successor), -values.high.take(state).repeat(lengths))
        low_rise = values.low.take(successor) - values.low.take(state).repeat(lengths)
        term, term_rest = _exact_product(probability, rise)
        charge, charge_rest = _exact_product(-gains.high.take(state), time[chunk])
        low_charge = -gains.low.take(state) * time[chunk]

        # Rounded to one grid a row, the large parts add up without any error.
        size = np.add.reduceat(np.abs(term), starts) + np.abs(cost[chunk]) + np.abs(charge)
        anchor = np.ldexp(4.0, np.frexp(size)[1])
        anchors = anchor.repeat(lengths)
        coarse_term = (anchors + term) - anchors
        coarse_cost, coarse_charge = (anchor + cost[chunk]) - anchor, (anchor + charge) - anchor
        coarse = np.add.reduceat(coarse_term, starts) + coarse_cost + coarse_charge

        by_entry = term - coarse_term, term_rest, probability * rise_rest, probability * low_rise
        by_pair = cost[chunk] - coarse_cost, charge - coarse_charge, charge_rest, low_charge
        fine = np.add.reduceat(sum(by_entry), starts) + sum(by_pair)
        fine_size = np.add.reduceat(sum(map(np.abs, by_entry)), starts) + sum(map(np.abs, by_pair))
        result[chunk] = coarse + fine
        error[chunk] = EPSILON * ((lengths + 10) * fine_size + 2 * np.abs(result[chunk]))
    return result, error


@large_kernel
def _residuals(
    start: int,
    stop: int,
    first_entry: Ints,
    successor: Ints,
    probability: Floats,
    pair_state: Ints,
    cost: Floats,
    time: Floats,
    gain_high: Floats,
    gain_low: Floats,
    high: Floats,
    low: Floats,
    result: Floats,
    error: Floats,
) -> None:
    """The same parts and the same bound, but the large parts are added by error-free sums."""
    last = len(successor) - 1
    for pair in range(start, stop):
        state, begin, end = pair_state[pair], first_entry[pair], first_entry[pair + 1]
        charge, charge_rest = _exact_product(-gain_high[state], time[pair])
        low_charge = -gain_low[state] * time[pair]
        coarse, lost = _exact_sum(cost[pair], charge)
        fine, size = lost + charge_rest + low_charge, abs(lost) + abs(charge_rest) + abs(low_charge)
        for entry in range(begin, end):
            soon = successor[entry + ENTRIES_AHEAD if entry + ENTRIES_AHEAD < last else last]
            prefetch(high, soon)
            prefetch(low, soon)
            other, chance = successor[entry], probability[entry]
            rise, rise_rest = _exact_sum(high[other], -high[state])
            term, term_rest = _exact_product(chance, rise)
            coarse, lost = _exact_sum(coarse, term)
            rest, low_term = chance * rise_rest, chance * (low[other] - low[state])
            fine += (lost + term_rest) + (rest + low_term)
            size += (abs(lost) + abs(term_rest)) + (abs(rest) + abs(low_term))
        result[pair] = coarse + fine
        error[pair] = EPSILON * ((end - begin + 10) * size + 2 * abs(coarse + fine))
