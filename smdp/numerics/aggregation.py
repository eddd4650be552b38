"""Gauss–Seidel for what varies from state to state, and a small system for what does not.

Gauss–Seidel cannot find the gain of a class, nor the common level of a cluster that is seldom left. So
the solution is sought as (I − U)⁻¹ y + Z z. Z marks the clusters, each class being one or several, and z
solves the equations summed over the core Y of each cluster, for the right-hand side Yᵀ y.
"""

from __future__ import annotations

from functools import cached_property
from typing import TYPE_CHECKING

import numpy as np

from smdp.numerics.arrays import Floats, Ints
from smdp.numerics.bicgstab import converge
from smdp.numerics.clusters import Clusters, find_clusters, flows
from smdp.numerics.components import search
from smdp.numerics.gauss_seidel import LIKELY, Splitting

if TYPE_CHECKING:
    from smdp.numerics.linear import LinearSystem

RELAXATION = 0.85
FAINT = 1e-14  # a weight that keeps the clusters of a class connected


class _Groups:
    """The group of each row. A single group needs no array."""

    def __init__(self, numbers: Ints) -> None:
        self._numbers = numbers.astype(np.intp) if numbers.any() else None

    def sums(self, terms: Floats) -> Floats:
        if self._numbers is None:
            return np.add.reduce(terms, keepdims=True)
        return np.asarray(np.bincount(self._numbers, terms), dtype=float)

    def spread(self, by_group: Floats) -> Floats:
        """Each row's number, or one that broadcasts to them."""
        return by_group[:1] if self._numbers is None else by_group.take(self._numbers)


class Preconditioned:
    """The Krylov solves of a `LinearSystem`. `thorough` adds relaxed pivots and clusters."""

    def __init__(self, system: LinearSystem, thorough: bool) -> None:
        rows, states, size = system.rows, system.states, system.rows.matrix.shape[1]
        position = np.full(size, -1, np.int32)
        position[states] = np.arange(len(states), dtype=np.int32)
        outside = position < 0
        order = search(rows.matrix, *rows.bounds, left_out=outside, strength=LIKELY).postorder
        self._order, self._first, self._classes = position.take(order), system.first, system.classes
        del position
        clusters = find_clusters(rows, order, outside, len(self._first)) if thorough else None
        self._splitting = split = Splitting.of(rows, order, RELAXATION * thorough)
        self._ample = system.effort.ample
        self._coarse: LinearSystem | None = None
        if system.classes is not None and system.time is not None:
            self._class = _Groups(system.classes.take(self._order))
            self._time = system.time.take(self._order) * split.scale
            self._class_time = self._class.sums(split.forward(self._time.copy()))
        if clusters is not None:
            self._aggregate(system, order, clusters)

    @cached_property
    def _transposed(self) -> Splitting:
        return self._splitting.transposed()

    def _aggregate(self, system: LinearSystem, order: Ints, clusters: Clusters) -> None:
        split, cluster = self._splitting, clusters.number.take(order)
        self._cluster, self._core = _Groups(cluster), clusters.is_core
        counted = split.forward_transposed(self._core.astype(float))  # how much, in Yᵀ (I − L)⁻¹
        rates, self._outflow = flows(system.rows, order, clusters, split.scale, counted * self._core + FAINT)
        classes, time = None, None
        if self._classes is not None:
            classes, time = (
                np.empty(clusters.count, dtype=int),
                self._cluster.sums((counted + FAINT) * self._time),
            )
            classes[cluster] = self._classes.take(self._order)
        self._coarse = system.coarser(rates, classes, time)

    def _levels(self, vector: Floats) -> tuple[Floats | None, Floats | None]:
        """The level of each cluster, and the gain of each class, where there are any."""
        if self._coarse is None:
            return None, None if self._classes is None else self._class.sums(vector) / self._class_time
        levels = self._coarse.solve(self._cluster.sums(vector * self._core)[: len(self._coarse.states)])
        gains = levels[self._coarse.first]
        levels[self._coarse.first] = 0
        return levels, gains if len(gains) else None

    def _product(self, vector: Floats) -> Floats:
        levels, gains = self._levels(vector)
        extra = np.zeros(len(vector)) if gains is None else self._time * self._class.spread(gains)
        if levels is not None:
            extra += self._outflow @ levels
        return self._splitting.product(vector, extra)

    def solve(self, right: Floats, accuracy: float, products: int) -> tuple[Floats, bool]:
        split = self._splitting
        right = split.forward(right.take(self._order) * split.scale)
        found, reached = converge(self._product, right, accuracy, products, ample=self._ample)
        levels, gains = self._levels(found)
        values, result = split.backward(found), right
        if levels is not None:
            values += self._cluster.spread(np.append(levels, 0))
        result[self._order] = values
        if gains is not None:
            result[self._order] = values - self._class.spread(result[self._first])
            result[self._first] = gains
        return result, reached

    def _spread(self, outflows: Floats | None, times: Floats | None) -> Floats:
        """The transpose of `_levels`."""
        if self._coarse is not None and outflows is not None:
            if times is not None:
                outflows[self._coarse.first] = times
            return self._cluster.spread(np.append(self._coarse.solve_transposed(outflows), 0)) * self._core
        return np.zeros(1) if times is None else self._class.spread(times / self._class_time)

    def _transposed_product(self, vector: Floats) -> Floats:
        result = self._transposed.product(vector, np.zeros(len(vector)))
        if self._coarse is None and self._classes is None:
            return result
        weights = self._transposed.backward(vector.copy())
        outflows = None if self._coarse is None else weights @ self._outflow
        times = None if self._classes is None else self._class.sums(weights * self._time)
        return result + self._spread(outflows, times)

    def solve_transposed(self, right: Floats, accuracy: float, products: int) -> tuple[Floats, bool]:
        right, times, outflows = right.copy(), None, None
        if self._classes is not None:  # the equation that was replaced is minus the sum of the others
            times, right[self._first] = right[self._first], 0
            right[self._first] = -np.bincount(self._classes, right)
        right = right[self._order]
        if self._coarse is not None:
            outflows = self._cluster.sums(right)[: len(self._coarse.states)]
        right = self._transposed.forward(right) + self._spread(outflows, times)
        found, reached = converge(self._transposed_product, right, accuracy, products)
        result = np.empty(len(right))
        result[self._order] = self._transposed.backward(found) * self._splitting.scale
        return result, reached
