"""The long-run average of a process that ends, which cannot tell one way to the end from another."""

import numpy as np

from smdp.criteria.base import noun
from smdp.model.pairs import TERMINAL
from smdp.numerics.arrays import Bools
from smdp.numerics.graphs import pairs_towards
from smdp.solution import Result, Solution


def ending_hint(result: Result) -> str | None:
    """A pointer to the total, if the optimal rate is simply that of the states where the process ends."""
    if not isinstance(result, Solution):
        return None
    model, (lower, upper) = result.model, result.bounds
    absorbing, is_zero = _absorbing(result), lower <= 0 <= upper
    if not (absorbing.any() or (is_zero and not model.is_two_stage)):
        return None
    at_rate = (model.cost >= lower * model.time) & (model.cost <= upper * model.time)
    eventful = ~np.logical_and.reduceat(at_rate, model.first_pair[:-1])
    if eventful.all() or not eventful.any():
        return None
    if model.is_two_stage:
        ends = absorbing & ~eventful
    else:
        ends = ~eventful & (pairs_towards(model.transitions, model.pair_state, eventful) < 0)
        can_end = pairs_towards(model.transitions, model.pair_state, ends) >= 0
        if not (can_end[model.initial] or (ends[model.initial] and can_end.any())):
            return None
    if not ends.any() or (absorbing & ~ends).any():  # the rate then tells how the process ends
        return None
    shown = np.flatnonzero(absorbing if absorbing.any() else ends)
    return (
        f"The process can end, in state {model.states.named(shown)}. Every policy that ends it has the same "
        f"long-run rate, {0.0 if is_zero else result.gain:.8g}, whatever its {noun(model)} on the way, so "
        f"this policy may be a poor one. For the total {noun(model)}, use criterion=Total() or "
        "Total(goal=[...]); on the command line, --total or --goal STATE."
    )


def _absorbing(result: Solution) -> Bools:
    """The states that no action leaves."""
    model = result.model
    if model.is_two_stage:
        return model.state_sets.get(TERMINAL, np.zeros(model.n_states, dtype=bool))
    rows = model.transitions
    first_entry = rows.indptr[model.first_pair]
    absorbing: Bools = np.diff(first_entry) == np.diff(model.first_pair)  # one transition for each pair
    absorbing &= rows.indices.take(first_entry[:-1]) == np.arange(model.n_states)
    if absorbing.any():
        stays = rows.indices.take(rows.indptr[:-1]) == model.pair_state
        absorbing &= np.logical_and.reduceat(stays, model.first_pair[:-1])
    return absorbing
