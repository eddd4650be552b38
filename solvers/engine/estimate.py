"""One gain and its relative values, improved in place by the algorithms that work by passes."""

import numpy as np

from smdp.numerics.arrays import EPSILON, Floats, Ints, kernel_rows, read_only, unsigned
from smdp.numerics.compensated import DoubleDouble, residuals
from smdp.numerics.jit import is_large
from smdp.numerics.prefetch import lookahead
from smdp.numerics.threads import in_parts

from .bellman import bellman_pass, small_bellman_pass
from .certificate import DATA_ROUNDING, UNDERFLOW, gain_bounds, residual_range
from .problem import Answer, Ending, Problem
from .run import Run

MOST_RECENTRINGS = 3
# A gain of zero is approached for ever, and never to relative accuracy.
VANISHED = 1e-40  # of the first residual


class Estimate:
    """An algorithm moves `gain` and `values`, then calls `check`, until it is `finished` or gives up.

    The bounds min r ≤ g* ≤ max r, with r = (c + Q v − v) / τ, hold for every model; they meet only if all
    states share one optimal gain. When rounding in large values hides the residual, the estimate so far is
    moved into `cost`, in higher precision, and the algorithm goes on with what is left.
    """

    def __init__(self, problem: Problem, run: Run) -> None:
        self.problem, self.run = problem, run
        self.cost, self.gain, self.values = problem.cost, 0.0, np.zeros(problem.size)
        self.policy, self.residual = problem.first_pair[:-1].astype(np.uint32), np.empty(problem.size)
        self.lower, self.upper = -np.inf, np.inf
        self.largest_residual, self.changes = np.inf, problem.size
        self.converged = False
        self._centre_gain, self._centre_values = 0.0, DoubleDouble.of(np.zeros(1))
        self._centre_error, self._recentrings = 0.0, 0
        self._certified_residual = np.inf
        self._excess = -np.inf, np.inf
        self._first_residual = 0.0

    @property
    def arrays(self) -> tuple[Ints, Ints, Ints, Floats, Floats, Floats]:
        """The problem with the present costs, as kernels take it."""
        problem = self.problem
        rows = kernel_rows(problem.transitions)
        return unsigned(problem.first_pair), *rows, read_only(self.cost), read_only(problem.time)

    @property
    def finished(self) -> bool:
        return self.converged or self.run.exhausted

    @property
    def is_spent(self) -> bool:
        """Whether more passes are of no use: the numbers overflowed, or rounding is all that is left."""
        least = VANISHED * self._first_residual
        return not least < self.largest_residual < np.inf or self._recentrings > MOST_RECENTRINGS

    @property
    def allowed_width(self) -> float:
        return self.run.tol * abs(self._centre_gain + self.gain)

    @property
    def width(self) -> float:
        """The spread of the last pass's rates, over the pairs that take time."""
        return self._excess[1] - self._excess[0]

    def improve(self) -> None:
        """Make the policy greedy, and find its residual."""
        if self.problem.restarts and (level := self.values[self.problem.initial]):
            self.gain += level
            self.values -= level
        problem, gain, values = self.problem, float(self.gain), self.values
        if problem.restarts or is_large(problem.transitions):
            is_flat = bool(values[-1] == 0 and not values.any())
            arguments = (
                *self.arrays,
                float(problem.restarts),
                float(problem.accuracy + EPSILON * problem.restarts),
                gain,
                values,
                is_flat,
                self.policy,
                self.residual,
                lookahead(problem.size),
            )
            work = problem.transitions.nnz
            parts = in_parts(lambda start, stop: bellman_pass(start, stop, *arguments), problem.size, work)
        else:
            parts = [small_bellman_pass(problem, self.cost, gain, values, self.policy, self.residual)]
        lowers, uppers, largest, changes = zip(*parts, strict=True)
        self._excess = float(min(lowers)), float(max(uppers))
        self.largest_residual, self.changes = float(max(largest)), int(sum(changes))

    def check(self, stage: str) -> None:
        """Make a pass, bound the gain and count a step."""
        self.improve()
        self._first_residual = self._first_residual or self.largest_residual
        self._bound()
        if not self.converged and self._residual_is_rounding():
            if self.problem.restarts:
                self._first_residual = np.inf  # it is spent: higher precision needs the restarts stored
                return self.run.record(stage, self.lower, self.upper)
            self._recentre()
            self.improve()
            self._bound()
        self.run.record(stage, self.lower, self.upper)

    def answer(self) -> Answer:
        """The estimate as it stood at the last `check`."""
        size, gain = self.problem.size, min(max(self._centre_gain + self.gain, self.lower), self.upper)
        gains, lower, upper = (np.full(size, number) for number in (gain, self.lower, self.upper))
        ending = Ending.CONVERGED if self.converged else Ending.UNFINISHED
        policy = self.policy.view(np.int32)
        values, restarts = self._whole_values(), self.problem.restarts
        return Answer(policy, DoubleDouble.of(gains), values, lower, upper, abs(gain), ending, restarts)

    def _whole_values(self) -> DoubleDouble:
        return self._centre_values.plus(self.values) if self._recentrings else DoubleDouble.of(self.values)

    def _bound(self) -> None:
        gain = self._centre_gain + self.gain
        margin = DATA_ROUNDING * (abs(gain) + max(map(abs, self._excess))) + self._centre_error
        margin += UNDERFLOW / min(self.problem.shortest_time, 1.0)
        if not self.largest_residual < np.inf:
            self.lower, self.upper = -np.inf, np.inf
        elif self.problem.has_zero_time:
            lower, upper = self._bounds_with_zero_time()
            self.lower, self.upper = lower - margin, upper + margin
        else:
            self.lower, self.upper = gain + self._excess[0] - margin, gain + self._excess[1] + margin
        self.converged = (
            self.upper - self.lower <= self.run.tol * min(abs(self.lower), abs(self.upper)) < np.inf
        )

    def _bounds_with_zero_time(self) -> tuple[float, float]:
        """The certificate costs several passes, so it is tried only once the residual is small enough."""
        problem, residual = self.problem, self.largest_residual
        hopeful = self.width <= self.allowed_width and residual <= self.allowed_width * problem.time.max()
        if not (hopeful and residual < self._certified_residual / 4):
            return -np.inf, np.inf
        self._certified_residual = residual
        gains = DoubleDouble.of(np.full(problem.size, self._centre_gain)).plus(self.gain)
        proof = residual_range(self.policy, *problem.residuals(gains, self._whole_values()))
        lower, upper = gain_bounds(problem, self.policy, gains, *proof, by_state=False)
        return float(lower[0]), float(upper[0])

    def _residual_is_rounding(self) -> bool:
        size = max(self.values.max(), -self.values.min())
        return bool(self.largest_residual <= 64 * EPSILON * size < np.inf)

    def _recentre(self) -> None:
        problem = self.problem
        gain = self._centre_gain + self.gain
        self._centre_values = self._whole_values()
        self._centre_gain, self.gain = gain, self.gain - (gain - self._centre_gain)
        self.values = np.zeros(problem.size)
        gains = DoubleDouble.of(np.full(problem.size, gain))
        self.cost, error = residuals(
            problem.transitions, problem.pair_state, problem.cost, problem.time, gains, self._centre_values
        )
        # The pass allows for errors in proportion to the new costs; this is the rest.
        timed = problem.time > 0
        self._centre_error = float(
            ((error - 2 * EPSILON * np.abs(self.cost))[timed] / problem.time[timed]).max()
        )
        if problem.cost.min() < 0 < problem.cost.max():
            self._centre_error += EPSILON * float((np.abs(problem.cost[timed]) / problem.time[timed]).max())
        self._recentrings += 1
