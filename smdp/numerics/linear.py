"""The linear equations of a Markov chain, by LU factors or a Krylov method, whichever suits the chain."""

from __future__ import annotations

import math
from enum import IntEnum
from functools import cached_property, partial
from typing import Any

import attrs
import numpy as np
from scipy import sparse

from smdp.numerics.aggregation import Preconditioned
from smdp.numerics.arrays import Floats, Ints, Sparse, spread
from smdp.numerics.bicgstab import converge
from smdp.numerics.components import breadth_first_shape
from smdp.numerics.elimination.ordering import undirected
from smdp.numerics.elimination.reduction import KILLING_RATE, StateReduction
from smdp.numerics.jit import FEW_STATES, is_large
from smdp.numerics.rows import Rows
from smdp.numerics.threads import ThreadBound

ACCURACY = 1e-11
ALWAYS_AFFORDABLE = 8_000  # unknowns whose factors fit in memory even when full
OPERATIONS_PER_PRODUCT_ENTRY = 20  # of elimination, in the time that a Krylov product takes for one entry
LARGEST_INCOMPLETE = 200_000  # unknowns; SuperLU's ordering of more can take minutes
FACTOR_KILLING, MOST_REFINEMENTS = 1e-12, 8


class Level(IntEnum):
    """The ways to solve a system, in the order in which they are tried."""

    QUICK = 0  # Gauss–Seidel, or no preconditioner if the system is too small to compile for
    THOROUGH = 1  # with relaxed pivots, and aggregation of weakly linked clusters
    INCOMPLETE = 2  # SuperLU's incomplete factors, for long lines of states among others that mix fast
    PATIENT = 3
    FACTORS = 4  # taken as soon as they are the cheaper way


PRODUCTS_PER_DIGIT = {Level.QUICK: 12, Level.THOROUGH: 80, Level.INCOMPLETE: 50, Level.PATIENT: 1_000}
# What each is expected to cost in all, in products with the matrix.
PRODUCTS = {Level.THOROUGH: 1_000, Level.INCOMPLETE: 3_000, Level.PATIENT: 10_000}


@attrs.define
class Effort:
    """The level that has proved necessary, which the systems of one policy after another can share.

    `compiled` says that they are part of a large model, however small they are. `ample` is an accuracy
    that is worth a few more products, even in a solve that asks for less.
    """

    level: Level = Level.QUICK
    compiled: bool = False
    ample: float = 1.0


def departures(transitions: Sparse, pair_state: Ints) -> tuple[Ints, Ints, Floats, Floats]:
    """Row, column and probability of each entry that leaves its state, and each row's total of them.

    That total stands for 1 − Q(s|s), which would lose the digits of a rare departure.
    """
    row = spread(np.arange(len(pair_state)), transitions)
    moves = transitions.indices != pair_state[row]
    row, probability = row[moves], transitions.data[moves]
    leaving = np.bincount(row, probability, len(pair_state)).astype(float)
    return row, transitions.indices[moves], probability, leaving


def passage_system(transitions: Sparse, states: Ints, effort: Effort | None = None) -> LinearSystem:
    """I − Q restricted to `states`, whose pairs are `transitions`."""
    pairs = np.zeros(transitions.shape[1], np.int32)
    pairs[states] = np.arange(len(states))
    return LinearSystem(Rows(transitions, pairs), states, effort=effort or Effort())


@attrs.define(eq=False, slots=False)
class LinearSystem:
    """I − Q on `states`, where Q has these `rows`. Callers check a solution: it may be NaN.

    If the states are closed `classes`, that matrix is singular. The column of each class's first state is
    then replaced by the class's `time`, so that the solution holds the gain there, in place of a value of 0.
    """

    rows: Rows
    states: Ints
    classes: Ints | None = None
    time: Floats | None = None
    effort: Effort = attrs.field(factory=Effort)
    _krylov: dict[bool, Preconditioned] = attrs.field(factory=dict, init=False)

    def solve(self, right: Floats, accuracy: float = ACCURACY) -> Floats:
        """x with A x = `right`. `accuracy` is the share of the residual that may be left."""
        return self._solve(right, accuracy, transposed=False)

    def solve_transposed(self, right: Floats) -> Floats:
        """x with Aᵀ x = `right`, refined once if it was found by iteration."""
        result = self._solve(right, ACCURACY, transposed=True)
        if len(self.states) <= FEW_STATES or self.effort.level is Level.FACTORS:
            return result
        matrix, scale = self._scaled
        return result + self._solve(right - (result * scale) @ matrix, 1e-6, transposed=True)

    @cached_property
    def first(self) -> Ints:
        """The position of each class's first state."""
        if self.classes is None:
            return np.zeros(0, dtype=int)
        if not self.classes.any():
            return np.zeros(1, dtype=int)
        first = np.full(self.classes.max() + 1, len(self.states))
        np.minimum.at(first, self.classes, np.arange(len(self.states)))
        return first

    @property
    def _compiled(self) -> bool:
        return self.effort.compiled or is_large(self.rows.matrix)

    def coarser(self, rates: Sparse, classes: Ints | None, time: Floats | None) -> LinearSystem:
        """The system of a chain on clusters, whose last state stands for all those outside."""
        clusters = np.arange(rates.shape[0] - 1)
        return LinearSystem(Rows(rates), clusters, classes, time, Effort(compiled=True))

    def insist(self) -> bool:
        """Turn to factors, if it has not and they fit: a small residual can hide a large error."""
        if len(self.states) <= FEW_STATES or self.effort.level is Level.FACTORS:
            return False
        self.effort.level = self._next(Level.PATIENT)
        return self.effort.level is Level.FACTORS

    def _solve(self, right: Floats, accuracy: float, *, transposed: bool) -> Floats:
        if not right.any():
            return np.zeros(len(right))
        while len(self.states) > FEW_STATES and (level := self.effort.level) < Level.FACTORS:
            products = int(PRODUCTS_PER_DIGIT[level] * (1.5 - math.log10(accuracy)))
            result, reached = self._iterate(right, accuracy, products, transposed)
            if reached or level is Level.PATIENT or not np.isfinite(right).all():
                return result
            self.effort.level = self._next(Level(level + 1))
        if self._compiled and len(self.states) > FEW_STATES:
            result, reached = self._eliminate(right, accuracy, transposed)
            if reached:
                return result
        if self._factors is None:
            return np.full(len(right), np.nan)
        factors, scale = self._factors.value, self._scaled[1]
        return np.asarray(factors.solve(right, "T") / scale if transposed else factors.solve(right / scale))

    def _next(self, level: Level) -> Level:
        """This level, unless factors cost less than it would."""
        size = len(self.states)
        if level is Level.INCOMPLETE and size > LARGEST_INCOMPLETE:
            level = Level.PATIENT
        if not self._compiled or (level is Level.PATIENT and size <= ALWAYS_AFFORDABLE):
            return Level.FACTORS
        self.release()  # so that two preconditioners are never held at once
        rows = self._reduction.graph
        budget = OPERATIONS_PER_PRODUCT_ENTRY * PRODUCTS[level] * (len(rows[1]) + size)
        if level is Level.THOROUGH and breadth_first_shape(*undirected(*rows), 0).operations > budget:
            del self._reduction  # it holds a copy of the rows
            return level
        return Level.FACTORS if self._reduction.operations <= budget else level

    def prepare(self) -> None:
        """Do now what the next solve would begin with, so that another thread may."""
        iterates = len(self.states) > FEW_STATES and self._compiled
        if iterates and self.effort.level < Level.INCOMPLETE:
            self._preconditioned()

    def release(self) -> None:
        """Undo `prepare`."""
        self._krylov = {}

    def _preconditioned(self) -> Preconditioned:
        if (thorough := self.effort.level > Level.QUICK) not in self._krylov:
            self._krylov = {thorough: Preconditioned(self, thorough)}
        return self._krylov[thorough]

    def _iterate(
        self, right: Floats, accuracy: float, products: int, transposed: bool
    ) -> tuple[Floats, bool]:
        level = self.effort.level
        if self._compiled and level is not Level.INCOMPLETE:
            krylov = self._preconditioned()
            return (krylov.solve_transposed if transposed else krylov.solve)(right, accuracy, products)
        incomplete = self._incomplete_factors if self._compiled else None
        matrix, scale = self._scaled
        matrix, right = (matrix.T, right) if transposed else (matrix, right / scale)

        def rough(vector: Floats) -> Floats:
            return incomplete.value.solve(vector, "T" if transposed else "N") if incomplete else vector

        found, reached = converge(
            lambda y: matrix @ rough(y), right, accuracy, products, compiled=self._compiled
        )
        return rough(found) / (scale if transposed else 1), reached

    def _eliminate(self, right: Floats, accuracy: float, transposed: bool) -> tuple[Floats, bool]:
        """By state reduction, which is faster than SuperLU and subtracts nothing.

        A little killing makes closed classes regular, and refinement takes its effect away again.
        """
        if self.classes is None:
            result = self._reduction.solve(right, transposed=transposed)
            return result, bool(np.isfinite(result).all())
        (matrix, scale), first, duration = self._scaled, self.first, self._duration
        result, left = np.zeros(len(right)), right.copy()
        for _ in range(MOST_REFINEMENTS):
            if transposed:
                times, left[first] = left[first], 0
                left[first] = (times - np.bincount(self.classes, left * duration)) / duration[first]
                change = self._reduction.solve(left, transposed=True)
            else:
                change = self._reduction.solve(left)
                gains = change[first] / duration[first]
                change -= gains[self.classes] * duration
                change[first] = gains
            result += change
            if np.abs(change).max() <= accuracy * np.abs(result).max():
                return result, True
            left = right - ((result * scale) @ matrix if transposed else scale * (matrix @ result))
        return result, bool(np.abs(change).max() <= 1e-8 * np.abs(result).max())

    @cached_property
    def _reduction(self) -> StateReduction:
        killing_rate = KILLING_RATE if self.classes is None else FACTOR_KILLING
        return StateReduction(self.rows.take(self.states), self.states, killing_rate)

    @cached_property
    def _duration(self) -> Floats:
        assert self.time is not None
        return self._reduction.solve(self.time)

    @cached_property
    def _scaled(self) -> tuple[Sparse, Floats]:
        """The matrix with each row divided by its chance of leaving, and those divisors."""
        row, column, probability, leaving = departures(self.rows.take(self.states), self.states)
        position = np.full(self.rows.matrix.shape[1], -1)
        position[self.states] = diagonal = np.arange(len(self.states))
        row, column = np.concatenate([diagonal, row]), np.concatenate([diagonal, position[column]])
        entry, kept = np.concatenate([leaving, -probability]), column >= 0
        if self.classes is not None and self.time is not None:
            heads = self.first[self.classes]
            kept = np.concatenate([heads[column] != column, np.ones(len(heads), dtype=bool)])
            row, column, entry = np.r_[row, diagonal], np.r_[column, heads], np.r_[entry, self.time]
        scale = np.where(leaving > 0, np.maximum(leaving, 1e-100), 1.0)  # so that nothing overflows
        coordinates = row[kept].astype(np.int32), column[kept].astype(np.int32)
        return sparse.csc_array(((entry / scale[row])[kept], coordinates), shape=(len(scale),) * 2), scale

    @cached_property
    def _factors(self) -> ThreadBound[Any] | None:
        return self._by_superlu("splu")

    @cached_property
    def _incomplete_factors(self) -> ThreadBound[Any] | None:
        return self._by_superlu("spilu", drop_tol=0.01, fill_factor=5, diag_pivot_thresh=0)

    def _by_superlu(self, name: str, **options: float) -> ThreadBound[Any] | None:
        from scipy.sparse import linalg

        try:
            return ThreadBound(
                partial(getattr(linalg, name), self._scaled[0], **options), len(self.states) ** 2
            )
        except RuntimeError:  # singular to working precision
            return None
