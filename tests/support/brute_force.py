"""Optimal gains by trying every policy in exact arithmetic. It shares no code with the toolkit."""

import itertools
import math
from fractions import Fraction


class IllPosed(Exception):
    """A zero-time loop is free or pays, or time can never pass."""


def policy_gains(chosen):
    """The gain from each state when state s takes the action `chosen[s]`, by eliminating states."""
    rows = [dict(action.successors) for action in chosen]
    cost, time = [action.cost for action in chosen], [action.time for action in chosen]
    gains = {}
    for state, row in enumerate(rows):
        stay = row.pop(state, 0)
        if stay == 1:
            if time[state] == 0 and cost[state] <= 0:
                raise IllPosed
            gains[state] = cost[state] / time[state] if time[state] else math.inf
            continue
        for target in row:
            row[target] /= 1 - stay
        cost[state], time[state] = cost[state] / (1 - stay), time[state] / (1 - stay)
        for other, other_row in enumerate(rows):
            if weight := other_row.pop(state, 0):
                cost[other] += weight * cost[state]
                time[other] += weight * time[state]
                for target, probability in row.items():
                    other_row[target] = other_row.get(target, Fraction(0)) + weight * probability
    return [
        gains[s] if s in gains else sum(p * gains[t] for t, p in row.items()) for s, row in enumerate(rows)
    ]


def optimal_gains(actions):
    """The least gain from each state over all stationary policies."""
    best = [min(column) for column in zip(*map(policy_gains, itertools.product(*actions)), strict=True)]
    if math.inf in best:
        raise IllPosed
    return best
