"""Models held as one matrix for each action."""

from collections.abc import Hashable, Iterable
from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from scipy import sparse

from smdp.errors import ModelError
from smdp.model.builders.outcomes import at_transitions, expected, real_array
from smdp.model.labels import States
from smdp.numerics.arrays import Floats, Sparse


def array_pairs(
    transitions: Any,
    cost: Any,
    time: Any,
    available: ArrayLike | None,
    maximize: bool,
    labels: Iterable[Hashable] | None,
    action_labels: Iterable[Hashable] | None,
) -> dict[str, Any]:
    """The pairs that are available, by state and then by action."""
    kernels = _kernels(transitions)
    size, count = kernels[0].shape[0], len(kernels)
    costs, times = _per_pair(cost, "cost", kernels), _per_pair(time, "time", kernels)
    offered = costs != (-np.inf if maximize else np.inf)
    if available is not None:
        mask = real_array(available, "available")
        if sparse.issparse(mask) or mask.shape != (size, count) or not np.isin(mask, (0, 1)).all():
            raise ModelError(f"`available` must be a {size} × {count} array of booleans: states × actions.")
        offered &= mask == 1
    names = list(range(count) if action_labels is None else action_labels)
    if len(names) != count:
        raise ModelError(f"There are {len(names)} action labels for {count} actions. Give one a matrix.")
    state, action = np.nonzero(offered)
    if len(state) == 0:
        raise ModelError("No action is available in any state. Give every state one.")
    rows = sparse.vstack(kernels, format="csr")[action * size + state]
    labels = None if labels is None else list(States(size, labels))
    for pair in np.flatnonzero(np.diff(rows.indptr) == 0)[:1]:
        raise ModelError(
            f"State {States(size, labels)[int(state[pair])]!r}, action {names[action[pair]]!r}: the "
            "probabilities sum to 0. If the action is not offered there, say so with `available`."
        )
    return {
        "state": state,
        "transitions": rows,
        "cost": costs[offered],
        "time": times[offered],
        "labels": labels,
        "action_labels": action if action_labels is None else [names[number] for number in action.tolist()],
    }


def _is_one_matrix_an_action(values: Any) -> bool:
    listed = isinstance(values, list | tuple) or (isinstance(values, np.ndarray) and values.ndim > 0)
    return listed and len(values) > 0 and real_array(values[0], "Each matrix").ndim == 2


def _kernels(transitions: Any) -> list[Sparse]:
    if not _is_one_matrix_an_action(transitions):
        raise ModelError(
            "`transitions` must hold a states × states matrix for each action: a list of them, or an array "
            "of shape (actions, states, states). For a pairs × states matrix, use `SMDP.from_pairs`."
        )
    matrices = [real_array(matrix, "transitions") for matrix in transitions]
    size = matrices[0].shape[1]
    for action, matrix in enumerate(matrices):
        if matrix.shape != (size, size):
            raise ModelError(
                f"The matrix of action number {action} has shape {matrix.shape}, not {(size, size)}. "
                "`transitions` is indexed [action][state, next state]."
            )
    return [sparse.csr_array(matrix) for matrix in matrices]


def _per_pair(values: Any, name: str, kernels: list[Sparse]) -> Floats:
    """A states × actions array from one number, one a state, one a pair or one a transition."""
    size, count = kernels[0].shape[0], len(kernels)
    if _is_one_matrix_an_action(values):
        matrices = [real_array(matrix, name) for matrix in values]
        shape = (len(matrices), *next((m.shape for m in matrices if m.shape != (size, size)), (size, size)))
        if shape == (count, size, size):
            means = [
                expected(at_transitions(matrix, rows), rows, is_time=name == "time")
                for matrix, rows in zip(matrices, kernels, strict=True)
            ]
            return np.column_stack(means)
    else:
        array = real_array(values, name)
        shape = array.shape
        if shape in ((), (size,), (size, 1), (size, count)):
            array = array.toarray() if sparse.issparse(array) else array
            return np.broadcast_to(array.reshape(size, -1) if shape else array, (size, count))
    raise ModelError(
        f"`{name}` has shape {shape}. With {size} states and {count} actions, give one number, or the shape "
        f"{(size,)}, {(size, count)} or {(count, size, size)}."
    )
