"""Continuous-time models, given by their transition rates."""

from collections.abc import Hashable, Iterable
from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from scipy import sparse

from smdp.errors import ModelError
from smdp.model.assembly import Pairs
from smdp.model.builders.outcomes import at_transitions, expected, real_array
from smdp.model.labels import Actions, States
from smdp.model.validation import ROW_SUM_TOLERANCE, as_numbers, as_rows, as_state_numbers
from smdp.numerics.arrays import Bools, Floats, owners, with_entries


def rate_pairs(
    state: ArrayLike,
    rates: Any,
    cost_rate: ArrayLike,
    lump_cost: ArrayLike,
    jump_cost: Any,
    instantaneous: ArrayLike,
    labels: Iterable[Hashable] | None,
    action_labels: Iterable[Hashable] | None,
) -> tuple[dict[str, Any], Floats]:
    """The pairs of the process watched at its jumps, and the cost rate of each."""
    rows = as_rows(real_array(rates, "rates"))
    count, size = rows.shape
    owner, states = as_state_numbers(state, count, size), States(size, labels)
    codes, names = (None, ()) if action_labels is None else Actions.encode(action_labels)
    if codes is not None and len(codes) != count:
        raise ModelError(f"There are {len(codes)} action labels for {count} pairs. Give one a pair.")
    running, lump = as_numbers(cost_rate, "cost_rate", count), as_numbers(lump_cost, "lump_cost", count)
    instant = as_numbers(instantaneous, "instantaneous", count)
    if not np.isin(instant, (0, 1)).all():
        raise ModelError("`instantaneous` must hold True or False for each pair.")
    timed = instant == 0
    codes, names = Pairs(owner, rows, running, lump, codes, names).action_codes()

    def refuse(wrong: Bools, problem: str) -> None:
        for pair in np.flatnonzero(wrong)[:1]:
            raise ModelError(f"State {states[int(owner[pair])]!r}, action {names[codes[pair]]!r}: {problem}")

    pair = owners(rows.indptr)
    diagonal = (rows.indices == owner[pair]) & (rows.data < 0) & timed[pair]
    refuse(
        np.bincount(pair, ~(np.isfinite(rows.data) & (diagonal | (rows.data >= 0))), count) > 0,
        "a rate is negative, infinite or NaN. For an action that takes no time, use `instantaneous`.",
    )
    refuse(~(np.isfinite(running) & np.isfinite(lump)), "its cost rate and lump cost must be finite.")
    total = np.bincount(pair, rows.data * ~diagonal, count)
    declared = -np.bincount(pair, rows.data * diagonal, count)
    refuse(
        (declared > 0) & (np.abs(declared - total) > ROW_SUM_TOLERANCE * declared),
        "a negative rate to the state itself must be minus the sum of the others. Correct it, or put 0.",
    )
    moving, resting = timed & (total > 0), timed & (total == 0)
    time = np.divide(1.0, total, out=np.zeros(count), where=moving)
    # A state that is never left is looked at again after a typical time, which leaves its rate as it is.
    time[resting] = np.median(time[moving]) if moving.any() else 1.0
    jumps = with_entries(rows, rows.data * ~diagonal / np.where(moving, total, 1.0)[pair])
    cost = running * time + np.where(resting, 0.0, lump)
    if jump_cost is not None:
        matrix = real_array(jump_cost, "jump_cost")
        if matrix.shape != rows.shape:
            raise ModelError(f"`jump_cost` has shape {matrix.shape}; give it that of `rates`, {rows.shape}.")
        cost += expected(at_transitions(matrix, jumps), jumps)
    stays = sparse.csr_array((np.ones(resting.sum()), (np.flatnonzero(resting), owner[resting])), rows.shape)
    arguments = {
        "state": owner,
        "transitions": jumps + stays,
        "cost": cost,
        "time": time,
        "labels": None if labels is None else states,
        "action_labels": None if action_labels is None else [names[code] for code in codes.tolist()],
    }
    return arguments, running
