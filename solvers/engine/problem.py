"""A finite model as the algorithms see it, and what they return."""

from __future__ import annotations

from enum import Enum, auto
from functools import cached_property

import attrs
import numpy as np

from smdp.numerics.arrays import (
    Floats,
    Ints,
    Sparse,
    first_minima,
    pair_states,
    read_only,
    unsigned,
    with_column,
)
from smdp.numerics.compensated import DoubleDouble, residuals
from smdp.numerics.graphs import pairs_towards
from smdp.numerics.jit import is_large
from smdp.numerics.linear import Effort
from smdp.process import SMDP


@attrs.frozen(eq=False, slots=False)
class Problem:
    """Bare arrays of a model whose cost is to be minimised. A policy is an array of pair numbers.

    Attributes:
        restarts: Whether each pair also leads to the initial state, with its time as the weight. That is
            discounting, with no entry stored for it. Only `auto` takes such a problem.
        accuracy: With `restarts`, the relative error of each number, which the bounds allow for.
        proves: False if the caller proves bounds of its own from the values. The engine's then leave the
            zero-time pairs out, which saves most of their cost, and serve only to stop it.
    """

    transitions: Sparse
    first_pair: Ints
    cost: Floats
    time: Floats
    initial: int
    restarts: bool = False
    accuracy: float = 0.0
    proves: bool = True

    @staticmethod
    def of(model: SMDP) -> Problem:
        cost = -model.cost if model.maximize else model.cost
        return Problem(model.transitions, model.first_pair, cost, model.time, model.initial)

    def stored(self) -> Problem:
        """The same problem with its restarts among the transitions."""
        if not self.restarts:
            return self
        rows = with_column(self.transitions, self.initial, self.time, 1.0)
        return Problem(rows, self.first_pair, self.cost, self.time, self.initial)

    @property
    def size(self) -> int:
        return len(self.first_pair) - 1

    @property
    def has_choices(self) -> bool:
        return len(self.cost) > self.size

    @cached_property
    def pair_state(self) -> Ints:
        return pair_states(self.first_pair)

    @cached_property
    def graph(self) -> tuple[Ints, Ints]:
        """The successors of each state under any action, with repeats, as unsigned CSR indices."""
        rows = self.transitions
        first_edge = rows.indptr.take(self.first_pair) if self.has_choices else rows.indptr
        return unsigned(first_edge), unsigned(rows.indices)

    @property
    def costs_and_times(self) -> tuple[Floats, Floats]:
        """As kernels take them."""
        return read_only(self.cost), read_only(self.time)

    @cached_property
    def has_zero_time(self) -> bool:
        return bool(self.time.min() == 0)

    @cached_property
    def shortest_time(self) -> float:
        """The least time that is not zero."""
        return float(self.time[self.time > 0].min() if self.has_zero_time else self.time.min())

    def residuals(self, gains: DoubleDouble, values: DoubleDouble) -> tuple[Floats, Floats]:
        """c − g τ + Q v − v for each pair, and a bound on its rounding error."""
        return residuals(self.transitions, self.pair_state, self.cost, self.time, gains, values)

    def efforts(self) -> tuple[Effort, Effort]:
        """For the chains of its policies to share."""
        return Effort(compiled=is_large(self.transitions)), Effort(compiled=is_large(self.transitions))

    def highest_rate(self) -> float:
        """A trial gain from above. Newton's steps from there never meet a loop of zero-time actions."""
        return float(np.max(self.cost / self.time, where=self.time > 0, initial=-np.inf))

    def myopic_policy(self) -> Ints:
        """The lowest cost rate in each state, among the actions that take time if there are any."""
        rates = self.cost / self.time
        rates[self.time == 0] = np.inf
        return first_minima(rates, self.first_pair)

    def without_zero_time_loops(self, policy: Ints) -> Ints:
        """The policy, changed in those states from which it never lets time pass."""
        timed = self.time[policy] > 0
        if timed.all():
            return policy
        stuck = ~timed & (pairs_towards(self.transitions[policy], np.arange(self.size), timed) < 0)
        if not stuck.any():
            return policy
        myopic = self.myopic_policy()
        towards_time = pairs_towards(self.transitions, self.pair_state, ~stuck | (self.time[myopic] > 0))
        return np.where(stuck, np.where(towards_time >= 0, towards_time, myopic), policy)


class Ending(Enum):
    """Why an algorithm stopped."""

    CONVERGED = auto()
    ROUNDING = auto()  # nothing is left to improve, yet the bounds are wider than asked
    UNFINISHED = auto()


@attrs.frozen(eq=False)
class Answer:
    """A policy with its gains, values and bounds. `magnitude` is what the bounds' width is relative to.

    With `bounds_values`, the problem had `restarts`, and `values + lower` and `values + upper` enclose its
    discounted values in every state.
    """

    policy: Ints
    gains: DoubleDouble
    values: DoubleDouble
    lower: Floats
    upper: Floats
    magnitude: Floats | float
    ending: Ending = Ending.UNFINISHED
    bounds_values: bool = False

    def within(self, tol: float) -> bool:
        return bool((self.upper - self.lower <= tol * self.magnitude).all())

    def ended(self, ending: Ending) -> Answer:
        return attrs.evolve(self, ending=ending)
