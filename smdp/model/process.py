"""The semi-Markov decision process."""

from __future__ import annotations

from collections.abc import Callable, Hashable, Iterable
from functools import cached_property
from typing import Any, Literal, TypeAlias

import attrs
import numpy as np
from numpy.typing import ArrayLike

from smdp.errors import InputError, ModelError
from smdp.model.assembly import Pairs, given_pairs, interval_ends, interval_points, stored_fields
from smdp.model.intervals import ActionIntervals
from smdp.model.labels import Actions, States
from smdp.model.zero_time import check_zero_time_loops
from smdp.numerics.arrays import Floats, Ints, Sparse, freeze, owners
from smdp.text import some

Sojourn: TypeAlias = Literal["fixed", "exponential"] | Callable[[Any, Any], Any]


@attrs.frozen(eq=False, repr=False, slots=False, kw_only=True)
class SMDP:
    """A semi-Markov decision process, stored as immutable state-action pairs sorted by state.

    Build one with a `from_…` method.

    Attributes:
        states: The state labels. `states.index(label)` is a state's number.
        actions: The action label of each pair.
        transitions: The kernel Q, a pairs × states CSR array.
        cost: The expected cost of each pair, or its reward if `maximize`.
        time: The mean sojourn time τ of each pair.
        maximize: Whether `cost` holds rewards.
        initial: The number of the initial state.
        intervals: The continuum of actions, if there is one. Some of its points stand among the pairs.
        sojourn: How sojourn times are distributed, which only simulation needs.
        given_order: For each stored pair, its position in the input; None if sorting moved nothing.
    """

    states: States
    actions: Actions
    transitions: Sparse
    cost: Floats
    time: Floats
    maximize: bool = False
    initial: int = 0
    intervals: ActionIntervals | None = None
    sojourn: Sojourn = "fixed"
    given_order: Ints | None = None

    def __attrs_post_init__(self) -> None:
        self._freeze()
        check_zero_time_loops(self)

    def __setstate__(self, state: dict[str, Any]) -> None:
        self.__dict__.update(state)
        self._freeze()

    def _freeze(self) -> None:
        kernel = self.transitions
        freeze(self.cost, self.time, self.first_pair, kernel.data, kernel.indices, kernel.indptr)

    @classmethod
    def from_pairs(
        cls,
        state: ArrayLike,
        transitions: Any,
        cost: ArrayLike,
        time: ArrayLike = 1.0,
        *,
        maximize: bool = False,
        labels: Iterable[Hashable] | None = None,
        action_labels: Iterable[Hashable] | None = None,
        initial: Hashable | None = None,
        intervals: ActionIntervals | None = None,
        sojourn: Sojourn = "fixed",
    ) -> SMDP:
        """Build a model from one entry for each state-action pair, in any order. The input is copied.

        Args:
            state: The state number of each pair.
            transitions: A pairs × states matrix, sparse or dense. Rows within 1e-6 of 1 are renormalised.
            cost: The expected cost of each pair, or its reward if `maximize`.
            time: The mean sojourn time of each pair. It may be zero.
            maximize: Whether to maximise rewards.
            labels: A hashable label for each state; 0, 1, … by default.
            action_labels: A label for each pair; by default each state's actions are 0, 1, … as given.
            initial: The label of the initial state; the first by default.
            intervals: A continuum of actions. A state that has one needs no other action.
            sojourn: For simulation: `"fixed"`, `"exponential"`, or a function of a state label and an
                action label that returns a frozen scipy.stats distribution, or None for a fixed time.

        Raises:
            ModelError: If the numbers describe no process. The message names the state and action.
        """
        if not callable(sojourn) and sojourn not in ("fixed", "exponential"):
            raise ModelError(f"`sojourn` is {sojourn!r}; give 'fixed', 'exponential' or a function.")
        if intervals is not None and np.size(state) == 0 and len(np.shape(transitions)) == 2:
            states = States(np.shape(transitions)[1], labels)
            pairs = interval_ends(intervals, states, maximize)
        else:
            states, pairs = given_pairs(state, transitions, cost, time, labels, action_labels, maximize)
            if intervals is not None:
                pairs = pairs.joined(interval_ends(intervals, states, maximize))
        return cls(
            **stored_fields(states, pairs),
            maximize=bool(maximize),
            initial=0 if initial is None else states.index(initial),
            intervals=intervals,
            sojourn=sojourn,
        )

    @property
    def n_states(self) -> int:
        """The number of states."""
        return len(self.states)

    @property
    def n_pairs(self) -> int:
        """The number of state-action pairs."""
        return len(self.cost)

    @property
    def first_pair(self) -> Ints:
        """The pairs of state number `s` are `first_pair[s]` up to `first_pair[s + 1]`."""
        return self.actions.first_pair

    @cached_property
    def pair_state(self) -> Ints:
        """The state number of each pair."""
        numbers = owners(self.first_pair)
        freeze(numbers)
        return numbers

    @property
    def sign(self) -> float:
        """1 for costs and -1 for rewards, so that `sign * cost` is always minimised."""
        return -1.0 if self.maximize else 1.0

    def actions_in(self, state: Hashable) -> list[Hashable]:
        """The labels of a state's actions."""
        number = self.states.index(state)
        return [self.actions[pair] for pair in range(self.first_pair[number], self.first_pair[number + 1])]

    def pair(self, state: Hashable, action: Hashable) -> int:
        """The number of the pair with these labels."""
        offered = self.actions_in(state)
        if action not in offered:
            raise InputError(f"State {state!r} has no action {action!r}. It offers {some(offered)}.")
        return int(self.first_pair[self.states.index(state)]) + offered.index(action)

    def with_amounts(self, states: ArrayLike, amounts: ArrayLike) -> SMDP:
        """The model with more points of its intervals among the pairs, one for each state number given."""
        if self.intervals is None:
            raise InputError("The model has no continuum of actions.")
        numbers, points = np.array(states, dtype=np.int64, ndmin=1), np.array(amounts, dtype=float, ndmin=1)
        lower, upper = np.full((2, self.n_states), np.nan)
        lower[self.intervals.states], upper[self.intervals.states] = (
            self.intervals.lower,
            self.intervals.upper,
        )
        if numbers.shape != points.shape or ((numbers < 0) | (numbers >= self.n_states)).any():
            raise InputError(f"Give one amount for each state number, from 0 to {self.n_states - 1}.")
        below = np.less_equal if self.intervals.includes_upper else np.less
        outside = np.flatnonzero(~((points >= lower[numbers]) & below(points, upper[numbers])))
        if len(outside):
            label, amount = self.states[int(numbers[outside[0]])], points[outside[0]]
            raise InputError(f"State {label!r} does not offer '{self.intervals.name} {amount:.10g}'.")
        if len(numbers) == 0:
            return self
        pairs = Pairs.of(self).joined(
            interval_points(self.intervals, self.states, self.maximize, numbers, points)
        )
        assert pairs.amounts is not None
        order = np.lexsort((np.nan_to_num(pairs.amounts, nan=-np.inf), pairs.state))
        repeated = (np.diff(pairs.state[order]) == 0) & (np.diff(pairs.amounts[order]) == 0)
        kept = order[np.r_[True, ~repeated]]
        fields = stored_fields(self.states, pairs.take(kept))
        fields["given_order"] = kept
        return attrs.evolve(self, **fields)

    def __repr__(self) -> str:
        aim = "maximising reward" if self.maximize else "minimising cost"
        continuum = "" if self.intervals is None else f", intervals in {len(self.intervals.states):,} states"
        return (
            f"<SMDP {aim}: {self.n_states:,} states, {self.n_pairs:,} state-action pairs, "
            f"{self.transitions.nnz:,} transitions{continuum}>"
        )
