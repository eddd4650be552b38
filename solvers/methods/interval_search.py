"""A global search for the best point of each state's interval of actions."""

from collections.abc import Callable, Iterator

import numpy as np

from smdp import SMDP
from smdp.model.assembly import Pairs, interval_points
from smdp.numerics.arrays import EPSILON, Floats, Ints

# An objective gives each pair a score, and the size of the terms that were added up to make it.
Objective = Callable[[Pairs], tuple[Floats, Floats]]

NOISE = 8 * EPSILON
FINEST_SHARE = 2.0**-44
POINTS_PER_CALL = 200_000
ENTRIES_PER_CALL = 4_000_000
CACHED_ENTRIES = 40_000_000


class IntervalSearch:
    """Scans each interval, then refines every local minimum of the scan by Chandrupatla's method."""

    def __init__(self, model: SMDP) -> None:
        assert model.intervals is not None
        self._model, self._intervals = model, model.intervals
        cell = 1 / self._intervals.resolution
        near_lower = np.geomspace(FINEST_SHARE, cell, 14)[:-1]
        near_upper = 1 - np.geomspace(cell, FINEST_SHARE, 7)[1:]
        even = np.linspace(0, 1, self._intervals.resolution + 1)[1:-1]
        end = [1.0] if self._intervals.includes_upper else []
        self._shares = np.concatenate([[0.0], near_lower, even, near_upper, end])
        self._near_lower, self._near_upper = self._shares < cell / 2, self._shares > 1 - cell / 2
        self._scans: list[tuple[Ints, Floats, Pairs]] = []

    def best(self, objective: Objective) -> tuple[Floats, Floats]:
        """For each interval, its best point and a score that this point is sure to reach."""
        count = len(self._intervals.states)
        amounts, scores, brackets = np.empty(count), np.empty(count), []
        for which, grid, pairs in self._scan():
            score, size = (array.reshape(grid.shape) for array in objective(pairs))
            at = np.arange(len(which)), (score + NOISE * size).argmin(axis=1)
            amounts[which], scores[which] = grid[at], score[at] + NOISE * size[at]
            row, column = self._dips(score, NOISE * size)
            brackets.append((which[row], *(grid[row, column + side] for side in (-1, 0, 1))))
        which, left, middle, right = map(np.concatenate, zip(*brackets, strict=True))
        distinct = (left < middle) & (middle < right)
        if distinct.any():
            which, bracket = which[distinct], (left[distinct], middle[distinct], right[distinct])
            found, score = self._refine(objective, self._intervals.states[which], bracket)
            order = np.lexsort((score, which))
            order = order[np.r_[True, np.diff(which[order]) > 0]]
            order = order[score[order] < scores[which[order]]]
            amounts[which[order]], scores[which[order]] = found[order], score[order]
        return amounts, scores

    def _points(self, states: Ints, amounts: Floats) -> Pairs:
        return interval_points(self._intervals, self._model.states, self._model.maximize, states, amounts)

    def _scan(self) -> Iterator[tuple[Ints, Floats, Pairs]]:
        """The outcomes on the grid. They are the same in every round, so as many as fit are kept."""
        intervals, width = self._intervals, len(self._shares)
        yield from self._scans
        done = sum(len(which) for which, _, _ in self._scans)
        entries = sum(pairs.rows.nnz for _, _, pairs in self._scans)
        row_length = self._model.transitions.nnz / self._model.n_pairs
        step = max(1, int(min(POINTS_PER_CALL, ENTRIES_PER_CALL / row_length) / width))
        for start in range(done, len(intervals.states), step):
            which = np.arange(start, min(start + step, len(intervals.states)))
            lower, upper = intervals.lower[which, None], intervals.upper[which, None]
            last = upper if intervals.includes_upper else np.nextafter(upper, lower)
            grid = np.minimum(lower + self._shares * (upper - lower), last)
            grid[:, -1:] = last
            scan = which, grid, self._points(intervals.states[which].repeat(width), grid.ravel())
            entries += scan[2].rows.nnz
            if entries <= CACHED_ENTRIES:
                self._scans.append(scan)
            yield scan

    def _dips(self, score: Floats, noise: Floats) -> tuple[Ints, Ints]:
        """Row and column of each local minimum that is more than rounding on a level stretch."""
        before, here, after = score[:, :-2], score[:, 1:-1], score[:, 2:]
        dips = (here < before) & (here <= after) & (np.maximum(before, after) > here + noise[:, 1:-1])
        for near, end in ((self._near_lower, score[:, :1]), (self._near_upper, score[:, -1:])):
            dips &= ~(near[1:-1] & (np.abs(here - end) <= noise[:, 1:-1]))
        row, column = np.nonzero(dips)
        return row, column + 1

    def _refine(
        self, objective: Objective, states: Ints, bracket: tuple[Floats, Floats, Floats]
    ) -> tuple[Floats, Floats]:
        from scipy.optimize.elementwise import find_minimum

        left, middle, right = bracket

        def score_at(position: Floats, which: Ints) -> Floats:
            return objective(self._points(states[which], amounts_at(position, which)))[0]

        def amounts_at(position: Floats, which: Ints) -> Floats:
            return np.clip(middle[which] + position * (right - left)[which], left[which], right[which])

        every = np.arange(len(states))
        start = tuple((point - middle) / (right - left) for point in bracket)
        tolerances = {"xatol": 1e-13, "xrtol": 0.0, "fatol": 0.0, "frtol": 0.0}
        result = find_minimum(score_at, start, args=(every,), tolerances=tolerances)
        position = np.nan_to_num(result.x)
        score, size = objective(self._points(states, amounts_at(position, every)))
        # Comparing scores places a smooth minimum to only half the digits; a wider parabola does better.
        reach = 1e-4
        before, after = score_at(position - reach, every), score_at(position + reach, every)
        move = np.nan_to_num(reach * (before - after) / (2 * (before - 2 * score + after)))
        vertex = position + np.clip(move, -reach, reach)
        position = np.where(score_at(vertex, every) <= score + NOISE * size / 2, vertex, position)
        return amounts_at(position, every), score + NOISE * size
