"""Bounds on the gain that follow from the optimality equations for any (g, v), rounding included.

If c − L τ + Q v − v ≥ 0 for every pair of an end component, no policy that stays there costs less than L.
If ℓ is at most L on each such component and ℓ ≤ Q ℓ for every pair, no policy costs less than ℓ(s) from s.
The same argument on one policy's pairs, with signs reversed, bounds that policy's cost from above.
"""

from __future__ import annotations

import attrs
import numpy as np
from scipy import sparse

from smdp.numerics.arrays import (
    EPSILON,
    Bools,
    Floats,
    Ints,
    Sparse,
    first_minima,
    kernel_rows,
    read_only,
    row_sums,
    spread,
    unsigned,
)
from smdp.numerics.compensated import DoubleDouble, drifts, residuals
from smdp.numerics.components import search
from smdp.numerics.gauss_seidel import LIKELY
from smdp.numerics.graphs import end_components
from smdp.numerics.jit import is_large, large_kernel
from smdp.numerics.linear import Effort, departures, passage_system
from smdp.numerics.threads import both

from .problem import Problem

# The share of the long-run rate of |cost| added to each bound, for the rounding of the model's own numbers.
DATA_ROUNDING = 64 * EPSILON
UNDERFLOW = float(np.finfo(float).tiny)  # covers the absolute errors of arithmetic on smaller numbers
MOST_REPAIRS = 200
UNORDERED_PASSES, MOST_PASSES = 30, 220  # putting the pairs in order costs about 30 passes
AIMING_PASSES = range(2, 6)
BRIEF = 1e-12  # as a share of the longest time


@attrs.frozen(eq=False)
class _Inequalities:
    """Pairs, each with `slack` at most its c − g(s) τ + Q v − v."""

    transitions: Sparse
    pair_state: Ints
    time: Floats
    slack: Floats
    compiled: bool

    def take(self, which: Ints) -> _Inequalities:
        return _Inequalities(
            self.transitions[which],
            self.pair_state[which],
            self.time[which],
            self.slack[which],
            self.compiled,
        )


def residual_range(policy: Ints, residual: Floats, error: Floats) -> tuple[Floats, Floats]:
    """From the result of `compensated.residuals`, the `least` and `most` of `gain_bounds`."""
    return residual - error, residual[policy] + error[policy]


def gain_bounds(
    problem: Problem, policy: Ints, gains: DoubleDouble, least: Floats, most: Floats, *, by_state: bool
) -> tuple[Floats, Floats]:
    """For each state, a lower bound on the optimal gain and an upper bound on the policy's.

    c − g τ + Q v − v is at least `least` for each pair, and at most `most` for the policy's. Unless
    `by_state`, one pair of bounds serves all states, which is cheaper and is as narrow if they share a gain.
    """
    bound = _least_gains if by_state else _least_common_gain
    every = _Inequalities(
        problem.transitions, problem.pair_state, problem.time, least, is_large(problem.transitions)
    )
    chosen = attrs.evolve(every.take(policy), slack=-most)
    if not problem.proves:
        every, chosen = (
            attrs.evolve(each, slack=np.where(each.time > 0, each.slack, 0)) for each in (every, chosen)
        )
    lower, upper = both(
        lambda: bound(every, gains), lambda: -bound(chosen, gains.negated()), problem.transitions.nnz
    )
    return np.where(np.isfinite(lower), lower, -np.inf), np.where(np.isfinite(upper), upper, np.inf)


def _rounded_down(gains: DoubleDouble, change: Floats) -> Floats:
    total = gains.high + (gains.low + change)
    return np.asarray(total - 2 * EPSILON * (np.abs(total) + np.abs(change)))


def _least_common_gain(pairs: _Inequalities, gains: DoubleDouble) -> Floats:
    state, excess = _rate_excess(pairs, np.True_)
    if len(state) and np.ptp(gains.high) == np.ptp(gains.low) == 0:  # only the least excess matters
        state, excess = state[:1], excess.min(keepdims=True)
    return np.full(len(gains.high), _rounded_down(gains.take(state), excess).min(initial=np.inf))


def _least_gains(pairs: _Inequalities, gains: DoubleDouble) -> Floats:
    size = len(gains.high)
    component, inside = end_components(pairs.transitions, pairs.pair_state)
    # Merge each end component into its first state, as all its states have one optimal gain.
    members = np.flatnonzero(component >= 0)
    head = np.arange(size, dtype=np.int32)
    first = np.full(component.max() + 1, size)
    np.minimum.at(first, component[members], members)
    head[members] = first[component[members]]
    state, excess = _rate_excess(pairs, inside)
    offset = gains.take(state).minus(gains.take(head[state]))
    ceiling = np.zeros(size)
    np.minimum.at(ceiling, head[state], offset + excess - 4 * EPSILON * (np.abs(offset) + np.abs(excess)))
    del component, state, excess, offset

    merged = pairs.transitions[~inside]
    merged = sparse.csr_array((merged.data, head[merged.indices], merged.indptr), shape=merged.shape)
    pair_state = head[pairs.pair_state[~inside]]
    slack, error = drifts(merged, pair_state, gains)
    slack -= error
    shift = repair(merged, pair_state, slack, ceiling, compiled=pairs.compiled)
    del merged, pair_state, slack, error
    repaired = _rounded_down(gains.take(head), shift[head])
    # However slowly a state reaches the components, it cannot do better than the best of them.
    return np.asarray(np.fmax(repaired, _rounded_down(gains, ceiling)[head[members]].min()))


def _rate_excess(pairs: _Inequalities, among: Bools | np.bool_) -> tuple[Ints, Floats]:
    """For the pairs `among` these that take time: their states, and how far above g(s) their rates are.

    A zero-time pair has no rate; its inequality must simply hold. Lowering v a little makes it so. The
    same serves pairs so brief that their rate would be all rounding, unless they form a loop.
    """
    timed, longest = among & (pairs.time > 0), pairs.time.max(where=among, initial=0)
    for brief in (among & (pairs.time <= BRIEF * longest), among & ~timed):
        if (pairs.slack[brief] >= 0).all():
            slack = pairs.slack
            break
        instant = pairs.take(np.flatnonzero(brief))
        shift = repair(
            instant.transitions,
            instant.pair_state,
            instant.slack,
            np.zeros(pairs.transitions.shape[1]),
            compiled=pairs.compiled,
        )
        slack = _shifted(pairs.transitions, pairs.pair_state, pairs.slack, shift)
        if not np.isnan(shift[0]) or not (brief & timed).any():
            break
    kept = slice(None) if timed.all() else timed
    return pairs.pair_state[kept], slack[kept] / pairs.time[kept]


def _shifted(transitions: Sparse, pair_state: Ints, slack: Floats, shift: Floats) -> Floats:
    """A lower bound on slack + Σ Q (shift(s') − shift(s)).

    In a row of n entries, a term meets at most n + 3 roundings of ε/2 each: its difference, its product, n
    additions, and the subtraction of the allowance. (n + 4) ε is over twice that, for terms of higher order.
    """
    if is_large(transitions):  # the compiled loop is quicker, and has no array with a number for each entry
        exact = DoubleDouble.of(shift)
        total, error = residuals(transitions, pair_state, slack, np.zeros(len(slack)), exact, exact)
        return total - error
    terms = transitions.data * (shift[transitions.indices] - spread(shift[pair_state], transitions))
    rounding = (
        (np.diff(transitions.indptr) + 4) * EPSILON * (row_sums(np.abs(terms), transitions) + np.abs(slack))
    )
    return np.asarray(slack + row_sums(terms, transitions) - rounding)


def repair(
    transitions: Sparse, pair_state: Ints, slack: Floats, ceiling: Floats, *, compiled: bool | None = None
) -> Floats:
    """A shift just under `ceiling` that leaves no pair a negative slack, or NaN if none is found.

    Finding it is an optimal stopping problem. A few Gauss–Seidel passes mostly settle a large one, and policy
    iteration any other. Only the final test is trusted.
    """
    if len(pair_state) == 0:
        return ceiling
    effort = Effort(compiled=is_large(transitions) if compiled is None else compiled)
    if effort.compiled and (found := _repair_by_passes(transitions, pair_state, slack, ceiling)) is not None:
        return found
    leaving = departures(transitions, pair_state)[3]
    shift, chosen, spare = ceiling, np.full(len(ceiling), -1), 0.0
    for _ in range(MOST_REPAIRS):
        left = _shifted(transitions, pair_state, slack, shift)
        if (left >= 0).all():
            return shift
        left = np.where(leaving > 0, left / leaving, np.where(left >= 0, np.inf, np.nan))
        if np.isnan(left).any():
            break
        # Aim a little above zero, so that rounding cannot undo the repair.
        spare = max(spare, 2.0**-20 * -left.min(), 2.0**-40 * -shift.min())
        tight = np.flatnonzero(left < spare / 2)
        tight = tight[np.argsort(pair_state[tight], kind="stable")]
        states, first = np.unique(pair_state[tight], return_index=True)
        tightest = tight[first_minima(left[tight], np.append(first, len(tight)))]
        if (chosen[states] == tightest).all():
            spare *= 16
        chosen[states] = tightest
        states = np.flatnonzero(chosen >= 0)
        active, shift = transitions[chosen[states]], np.where(chosen >= 0, 0.0, ceiling)
        right = slack[chosen[states]] - spare * leaving[chosen[states]] + active @ shift
        shift[states] = np.minimum(passage_system(active, states, effort).solve(right), ceiling[states])
    return np.full(len(ceiling), np.nan)


def _repair_by_passes(transitions: Sparse, pair_state: Ints, slack: Floats, ceiling: Floats) -> Floats | None:
    shift, spare = ceiling.copy(), 0.0
    for number in range(MOST_PASSES):
        if number == UNORDERED_PASSES:  # put each state after the likely successors of its tightest pair
            tightest = np.argsort(-slack)
            begin, end, position = np.zeros((3, len(ceiling)), np.int32)
            begin[pair_state[tightest]] = transitions.indptr[tightest]
            end[pair_state[tightest]] = transitions.indptr[tightest + 1]
            position[search(transitions, begin, end, strength=LIKELY).postorder] = np.arange(len(ceiling))
            order = np.argsort(position[pair_state])
            transitions, pair_state, slack = transitions[order], pair_state[order], slack[order]
        rows = *kernel_rows(transitions), unsigned(pair_state), read_only(slack)
        deepest = _lower_shift(*rows, spare * (number in AIMING_PASSES), spare, number % 2 == 1, shift)
        if not 0 < deepest < np.inf:
            return shift if deepest == 0 else None
        # Two passes settle what is acyclic and in order. Cycles settle once each step overshoots a little,
        # and sooner if a few passes give that margin to every pair, not only to those that fail.
        spare = max(spare, deepest * (number > 0) / 2)
    return None


@large_kernel
def _lower_shift(
    first_entry: Ints,
    successor: Ints,
    probability: Floats,
    pair_state: Ints,
    slack: Floats,
    margin: float,
    spare: float,
    backward: bool,
    shift: Floats,
) -> float:
    """Lower each state until its pairs pass the test of `_shifted` by `margin`. Returns the deepest step."""
    deepest = 0.0
    for step in range(len(slack)):
        pair = len(slack) - 1 - step if backward else step
        state, begin, end = pair_state[pair], first_entry[pair], first_entry[pair + 1]
        total, size, leaving = slack[pair], abs(slack[pair]), 0.0
        for entry in range(begin, end):
            if successor[entry] != state:
                term = probability[entry] * (shift[successor[entry]] - shift[state])
                total, size, leaving = total + term, size + abs(term), leaving + probability[entry]
        total -= (end - begin + 4) * EPSILON * size + margin * leaving
        if not total >= 0:
            if not (total < 0 < leaving):
                return np.inf
            shift[state] += total / leaving + margin - spare - 2.0**-40 * (size + abs(shift[state]))
            if -total / leaving > deepest:
                deepest = -total / leaving
    return deepest
