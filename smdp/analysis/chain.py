"""The gains and relative values of one policy's chain, with any number of recurrent classes."""

from functools import cached_property
from typing import Any

import attrs
import numpy as np
from numpy.typing import NDArray

from smdp.numerics.arrays import Floats, Sparse
from smdp.numerics.compensated import DoubleDouble, drifts, residuals
from smdp.numerics.elimination.reduction import StateReduction
from smdp.numerics.gauss_seidel import solve_acyclic
from smdp.numerics.graphs import classes_and_order
from smdp.numerics.linear import ACCURACY, Effort, LinearSystem
from smdp.numerics.rows import Rows
from smdp.numerics.threads import both

MOST_REFINEMENTS = 40
SETTLED = 1e-28  # a relative correction near double-double precision
GAIN_LEAD = 1e-3
SET_UP_WORK = 20  # for each state of a system, in entries of a product
TRUSTED = 1e-15
REDUCTION_ERROR = 1e-14


@attrs.frozen(eq=False)
class ChainValues:
    """A solution of g = Q g and v = c − g τ + Q v, with v = 0 at each class's first state.

    The errors are estimates for each state, and `accurate` says that they are negligible.
    """

    gains: DoubleDouble
    values: DoubleDouble
    gain_error: Floats
    value_error: Floats
    accurate: bool


class Chain:
    """A semi-Markov chain, with a states × states kernel, prepared for solving."""

    def __init__(
        self, transitions: Sparse, time: Floats, efforts: tuple[Effort, Effort] | None = None
    ) -> None:
        """`efforts`, for the recurrent and the transient states, may be shared with similar chains."""
        self.transitions, self.time, rows = transitions, time, Rows(transitions)
        self.classes, self._order = classes_and_order(transitions)
        self.recurrent, self.transient = (
            np.flatnonzero(which).astype(np.int32) for which in (self.classes >= 0, self.classes < 0)
        )
        self._class, border = self._where_recurrent(self.classes), self._where_recurrent(time)
        self.class_time = np.bincount(self._class, border) / np.bincount(self._class)
        border = border / self.class_time.take(self._class)
        on_classes, on_passage = efforts or (Effort(), Effort())
        self._bordered = LinearSystem(rows, self.recurrent, self._class, border, on_classes)
        self._passage = LinearSystem(rows, self.transient, effort=on_passage)
        self._first = self._bordered.first
        self.first_states = self.recurrent[self._first]

    @cached_property
    def _transient_rows(self) -> Sparse:
        return self.transitions[self.transient]

    def _where_recurrent(self, numbers: NDArray[Any]) -> NDArray[Any]:
        return numbers.take(self.recurrent) if len(self.transient) else numbers

    def _extend(self, numbers: Floats, right: Floats | float, accuracy: float) -> None:
        """Fill in the x of x = `right` + Q x in the transient states, where `numbers` holds 0."""
        if self._order is None:
            arriving = (self.transitions @ numbers + right).take(self.transient)
            numbers[self.transient] = self._passage.solve(arriving, accuracy)
        else:
            np.copyto(numbers, right, where=self.classes < 0)
            solve_acyclic(self.transitions, self._order, numbers)

    def release(self) -> None:
        """Free the memory of the preconditioners. A later solve makes them again."""
        self._bordered.release()
        self._passage.release()

    def correction(
        self, residual: Floats, drift: Floats | float, accuracy: float = ACCURACY
    ) -> tuple[Floats, Floats]:
        """The changes in g and v that remove c − g τ + Q v − v, and in the transient states Q g − g."""
        recurrent, transient = self.recurrent, self.transient
        solved, _ = both(
            lambda: self._bordered.solve(self._where_recurrent(residual), accuracy),
            self._passage.prepare if self._order is None else lambda: None,
            SET_UP_WORK * min(len(recurrent), len(transient)),
        )
        class_gains, solved[self._first] = solved[self._first] / self.class_time, 0
        if not len(transient):
            return class_gains.take(self._class), solved
        if len(class_gains) == 1:
            gains = np.full(len(self.time), class_gains[0])
        else:  # actions are compared by gain first, so that needs more digits
            gains = np.append(class_gains, 0.0).take(self.classes)
            self._extend(gains, drift, max(accuracy * GAIN_LEAD, ACCURACY))
        values = np.zeros(len(self.time))
        values[recurrent] = solved
        del solved
        self._extend(values, residual - gains * self.time, accuracy)
        return gains, values

    def evaluate(self, cost: Floats) -> ChainValues:
        """The gains and values."""
        solved = self._refined(cost)
        if not solved.accurate and self._bordered.insist() | self._passage.insist():
            solved = self._refined(cost)
        return solved if solved.accurate or not len(self.transient) else self._with_slow_passage(cost)

    def _with_slow_passage(self, cost: Floats) -> ChainValues:
        """For transient states that hold the chain for over 1e15 steps. Their values are plain doubles."""
        recurrent, transient, onward = self.recurrent, self.transient, self._transient_rows
        closed = Chain(self.transitions[recurrent][:, recurrent], self.time[recurrent])._refined(
            cost[recurrent]
        )
        # Each transient state starts as a copy of the first recurrent one.
        source = (np.cumsum(self.classes >= 0) - 1) * (self.classes >= 0)
        gains, values = closed.gains.take(source), closed.values.take(source)
        gain_error, value_error = closed.gain_error[source], closed.value_error[source]
        passage = StateReduction(onward, transient)
        offsets = gains.high - gains.high[recurrent[0]]
        gains.high[transient] += passage.solve(onward @ offsets)
        gain_error[transient] += REDUCTION_ERROR * passage.solve(onward @ np.abs(offsets))
        charge = (gains.high * self.time)[transient]
        sizes = passage.solve(np.abs(cost[transient]) + np.abs(charge) + onward @ np.abs(values.high))
        values.high[transient] = passage.solve(cost[transient] - charge + onward @ values.high)
        value_error[transient] += REDUCTION_ERROR * sizes
        leaves = np.abs(passage.solve(onward @ (self.classes >= 0)) - 1).max() < 1e-10
        accurate = closed.accurate and bool(leaves and np.isfinite(sizes).all())
        return ChainValues(gains, values, gain_error, value_error, accurate)

    def _refined(self, cost: Floats) -> ChainValues:
        """Iterative refinement, until rounding stops it."""
        states = np.arange(len(cost))
        gains, values = map(DoubleDouble.of, self.correction(cost, 0.0))
        typical_rate = np.abs(cost[self.recurrent]).sum() / self.time[self.recurrent].sum()
        previous = np.inf
        for _ in range(MOST_REFINEMENTS):
            splits = len(self._first) > 1 and len(self.transient) > 0
            drift = drifts(self.transitions, states, gains)[0] if splits else 0.0
            residual = residuals(self.transitions, states, cost, self.time, gains, values)[0]
            gain_change, value_change = self.correction(residual, drift)
            gains, values = gains.plus(gain_change), values.plus(value_change)
            gain_error, value_error = float(np.abs(gain_change).max()), float(np.abs(value_change).max())
            gain_size = np.abs(gains.high).max() + typical_rate
            value_size = np.abs(values.high).max() + np.abs(cost).max()
            change = gain_error / (gain_size or 1.0) + value_error / (value_size or 1.0)
            if not SETTLED < change < 0.7 * previous:
                break
            previous = change
        errors = np.full(len(cost), gain_error), np.full(len(cost), value_error)
        return ChainValues(gains, values, *errors, bool(change <= TRUSTED))

    def _arrivals(self, start: int) -> Floats:
        """From a transient state, weights on the recurrent states that sum to the chance of each class."""
        visits = self._passage.solve_transposed((self.transient == start).astype(float))
        arrivals = (visits @ self._transient_rows) * (self.classes >= 0)
        if not abs(arrivals.sum() - 1) <= 1e-12:
            passage, arrivals = StateReduction(self._transient_rows, self.transient), np.zeros(len(self.time))
            for number, first in enumerate(self.first_states):
                chances = passage.solve(self._transient_rows @ (self.classes == number))
                arrivals[first] = chances[np.searchsorted(self.transient, start)]
        return np.asarray(arrivals)

    def time_shares(self, start: int) -> Floats:
        """The expected long-run share of time in each state, from the state numbered `start`."""
        reached = np.zeros(len(self.time))
        reached[start if len(self._first) > 1 else self.first_states[0]] = 1
        if self.classes[start] < 0 and len(self._first) > 1:
            reached = self._arrivals(start)
        weights = np.zeros(len(self.recurrent))
        weights[self._first] = np.bincount(self._class, reached[self.recurrent]) / self.class_time
        shares = np.zeros(len(self.time))
        shares[self.recurrent] = self._bordered.solve_transposed(weights) * self.time[self.recurrent]
        return np.maximum(shares, 0)
