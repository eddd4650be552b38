"""The Bellman pass, which also bounds its own rounding and the gain.

The rounding error, with u = ε/2. For a pair with n entries the pass adds up n + 2 terms: c, −g τ, and each
Q (v' − v). None meets more than n + 2 roundings: −g τ has a product and n + 1 additions, and the first
entry a difference, a product and n additions. So the total errs by at most (n + 2) u times the sum of the
terms' sizes, to first order. Taking that error from the total and dividing by τ are 2 more roundings, and 2 u
is spare for the terms of higher order: (n + 6) u in all.
"""

import numpy as np

from smdp.numerics.arrays import EPSILON, Floats, Ints, first_minima, row_sums, signed, spread
from smdp.numerics.jit import large_kernel
from smdp.numerics.prefetch import prefetch

from .problem import Problem


def small_bellman_pass(
    problem: Problem, cost: Floats, gain: float, values: Floats, policy: Ints, residual: Floats
) -> tuple[float, float, float, int]:
    """`bellman_pass` in numpy, for a model that is too small to compile for."""
    transitions, time = problem.transitions, problem.time
    terms = transitions.data * (values[transitions.indices] - spread(values[problem.pair_state], transitions))
    total = cost - gain * time + row_sums(terms, transitions)
    size = np.abs(cost) + np.abs(gain * time) + row_sums(np.abs(terms), transitions)
    error = (np.diff(transitions.indptr) + 6) * (EPSILON / 2) * size
    score = total.copy()
    score[policy] -= 2 * error[policy]
    best = first_minima(score, problem.first_pair)
    changes, policy[:], residual[:] = int(np.count_nonzero(best != policy)), best, total[best]
    lower = np.min((total - error) / time, where=time > 0, initial=np.inf)
    upper = np.max(((total + error) / time)[best], where=time[best] > 0, initial=-np.inf)
    return lower, upper, float(np.abs(residual).max()) if np.isfinite(total).all() else np.inf, changes


@large_kernel
def bellman_pass(
    start: int,
    stop: int,
    first_pair: Ints,
    first_entry: Ints,
    successor: Ints,
    probability: Floats,
    cost: Floats,
    time: Floats,
    restarts: float,
    accuracy: float,
    gain: float,
    values: Floats,
    is_flat: bool,
    policy: Ints,
    residual: Floats,
    ahead: int,
) -> tuple[float, float, float, int]:
    """Make `policy` greedy for c − g τ + Q v − v, and store that minimum in `residual`.

    Returns a lower bound on residual/τ over all timed pairs, an upper bound over those chosen, the
    largest |residual|, and how many states changed their action. A tie keeps the action. `is_flat` says
    that v is constant, so that the kernel need not be read. `ahead` comes from `lookahead`. With
    `restarts` at 1, the charge is (g + v) τ, and `accuracy` must cover the rounding of that sum.
    """
    lower, upper, largest, changes = np.inf, -np.inf, 0.0, 0
    last = len(successor) - 1
    for state in range(np.uint64(start), np.uint64(stop)):
        own, current = values[state], policy[state]
        rate, rate_size = gain + restarts * own, abs(gain) + restarts * abs(own)
        best, best_score, current_total, best_error = signed(current), np.inf, np.nan, 0.0
        for pair in range(first_pair[state], first_pair[state + 1]):
            total, size = cost[pair] - rate * time[pair], abs(cost[pair]) + rate_size * time[pair]
            begin, end = first_entry[pair], first_entry[pair + 1]
            for entry in range(begin, begin if is_flat else end):
                if ahead:
                    prefetch(values, successor[entry + ahead if entry + ahead < last else last])
                term = probability[entry] * (values[successor[entry]] - own)
                total += term
                size += abs(term)
            error = ((end - begin + 6) * (EPSILON / 2) + accuracy) * size
            if total - error < lower * time[pair] and time[pair] > 0:
                lower = (total - error) / time[pair]
            score = total - 2 * error if pair == current else total
            current_total = total if pair == current else current_total
            # No branch here: a wrong guess would discard the reads under way.
            best += (signed(pair) - best) * (score < best_score)
            best_error = error if score < best_score else best_error
            best_score = score if score < best_score else best_score
        best_total = current_total if best == current and best_score < np.inf else best_score
        changes += best != current
        policy[state], residual[state] = best, best_total
        if not abs(best_total) <= largest:
            largest = abs(best_total) if abs(best_total) < np.inf else np.inf
        if best_total + best_error > upper * time[best] and time[best] > 0:
            upper = (best_total + best_error) / time[best]
    return lower, upper, largest, changes
