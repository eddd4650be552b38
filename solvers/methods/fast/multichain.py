"""Inexact policy iteration on each policy's own structure, for any number of recurrent classes.

A step finds the policy's classes, and corrects their gains and values, then those of the transient states.
The solves are preconditioned (see `smdp.numerics.linear`), and only as accurate as the next improvement can
use. So stiffness, zero-time chains, long cycles and weakly linked clusters cost little.
"""

from functools import cached_property

import numpy as np

from smdp.analysis.chain import GAIN_LEAD, Chain, ChainValues
from smdp.numerics.arrays import EPSILON, Floats, Ints, kernel_rows, signed, unsigned
from smdp.numerics.compensated import DoubleDouble
from smdp.numerics.jit import large_kernel
from smdp.numerics.prefetch import ENTRIES_AHEAD, prefetch
from smdp.numerics.threads import in_parts

from ...engine.estimate import Estimate
from ...engine.problem import Answer, Ending, Problem
from ...engine.run import Run
from ..policy_iteration import ZERO_GAIN, EvaluatedPolicy

STAGE = "multichain"
MOST_STEPS = 500
MOST_SETBACKS = 4
MOST_PASSES, DAMPING = 4, 0.9
RESTLESS = 0.001  # the share of states whose change of action calls for another pass
LOOSEST, TIGHTEST = 0.03, 1e-9  # reductions of the residual that one solve aims for
STIFF, AMPLE = 50, 1e-6  # a ratio of times, and a reduction that is then worth a few more products


class _Iterate:
    """A policy with a gain and a value for each state, and its residual c − g τ + Q v − v."""

    def __init__(self, problem: Problem, policy: Ints) -> None:
        self.problem, self.policy = problem, policy.astype(np.int32)
        self.gains = self.values = np.broadcast_to(0.0, problem.size)  # no memory until the first solve ends
        self.residual, self.drift = problem.cost[policy], np.zeros(0)
        self._tie, self._efforts = 0.0, problem.efforts()
        # A rough solve misleads the choices that take little or no time, which costs whole steps.
        if problem.time.max() > STIFF * problem.time.min():
            for effort in self._efforts:
                effort.ample = AMPLE
        self._least_gain = ZERO_GAIN * np.abs(problem.cost[self.policy]).sum() / self.chain.time.sum()

    @cached_property
    def chain(self) -> Chain:
        """That of the policy last evaluated. Once deleted, it is made for the current one."""
        problem, policy = self.problem, self.policy
        if not problem.has_choices:
            return Chain(problem.transitions, problem.time, self._efforts)
        chain = Chain(problem.transitions[policy], problem.time.take(policy), self._efforts)
        if chain.class_time.min() > 0:
            return chain
        policy[:] = problem.without_zero_time_loops(policy)
        chain = Chain(problem.transitions[policy], problem.time.take(policy), self._efforts)
        self.residual = problem.cost[policy] - self.gains * chain.time + _rise(chain, self.values)
        return chain

    def evaluate(self, accuracy: float, *, is_new: bool) -> None:
        if is_new:
            vars(self).pop("chain", None)
        chain, self.drift = self.chain, np.zeros(0)
        gain_change, value_change = chain.correction(self.residual, self._level_classes(), accuracy)
        self.gains, self.values = self.gains + gain_change, self.values + value_change
        self.values -= self.values[chain.first_states[0]]
        self._tie = (
            GAIN_LEAD * accuracy * np.abs(gain_change).max() + 256 * EPSILON * np.abs(self.gains).max()
        )

    def _level_classes(self) -> Floats | float:
        """Give each class the gain of its first state. Returns Q g − g."""
        chain, heads = self.chain, self.gains[self.chain.first_states]
        if len(heads) == 1 and np.ptp(self.gains) == 0:
            return 0.0
        level = np.where((chain.classes < 0) & (len(heads) > 1), self.gains, heads.take(chain.classes))
        self.residual += (self.gains - level) * chain.time
        self.gains = level
        return _rise(chain, level - heads.min()) if len(heads) > 1 else 0.0

    def improve(self) -> int:
        """Returns how many states changed their action.

        A pass costs far less than an evaluation, so while many actions change, passes look further ahead.
        """
        before, self.drift = self.policy.copy(), np.empty(self.problem.size)
        for _ in range(MOST_PASSES):
            if self._pass() <= RESTLESS * self.problem.size:
                break
            self.values += DAMPING * self.residual
            self.gains += self.drift
        else:
            self._pass()
        return int(np.count_nonzero(self.policy != before))

    def _pass(self) -> int:
        problem = self.problem
        tie = self._tie if np.ptp(self.gains) > self._tie else np.inf
        model = unsigned(problem.first_pair), *kernel_rows(problem.transitions), *problem.costs_and_times
        state = self.gains, self.values, float(tie), self.policy.view(np.uint32), self.residual, self.drift
        return sum(
            in_parts(lambda start, stop: _improve(start, stop, *model, *state), problem.size, len(model[3]))
        )

    def shortfall(self, tol: float) -> float:
        """The residual, as a multiple of what should give bounds within `tol`."""
        time, size = self.problem.time.take(self.policy), max(np.abs(self.gains).max(), self._least_gain)
        if self.problem.has_zero_time:
            time = np.where(time > 0, time, self.problem.shortest_time)
        error = max(np.abs(self.residual / time).max(), np.abs(self.drift).max())
        return float(error / (0.4 * tol * size)) if error else 0.0

    def _plain_answer(self, tol: float) -> Answer | None:
        """By one Bellman pass, if that is enough. It needs no array with a number for each pair."""
        if self.problem.has_zero_time or np.ptp(self.gains) > 0:
            return None
        estimate = Estimate(self.problem, Run(tol, 1))
        estimate.gain, estimate.values, estimate.policy[:] = self.gains[0], self.values.copy(), self.policy
        estimate.check(STAGE)
        return estimate.answer().ended(Ending.UNFINISHED) if estimate.converged else None

    def answer(self, tol: float) -> Answer:
        self.chain.release()
        self.drift = np.zeros(0)
        if answer := self._plain_answer(tol):
            return answer
        nothing = np.zeros(self.problem.size)
        gains, values = DoubleDouble(self.gains, nothing), DoubleDouble(self.values, nothing)
        solved = ChainValues(gains, values, nothing, nothing, False)
        step = EvaluatedPolicy(self.problem, self.policy, self.chain, solved)
        del self.chain  # the bounds need its memory
        return step.answer(by_state=bool(np.ptp(self.gains) > tol / 4 * step.magnitude.min()), is_final=True)


def _rise(chain: Chain, values: Floats) -> Floats:
    """Q v − v, with what a row lacks of 1 counted as staying put."""
    return np.asarray(chain.transitions @ values - (chain.transitions @ np.ones(len(values))) * values)


def _encloses_its_gains(answer: Answer, tol: float) -> bool:
    """The bounds hold whatever the gains are, but the values and the meaning of `tol` rest on those."""
    gains = answer.gains.high
    return bool((np.abs(gains - np.clip(gains, answer.lower, answer.upper)) <= tol * answer.magnitude).all())


def multichain(problem: Problem, run: Run, start: Ints | None) -> Answer:
    """It gives up when double precision stops its progress."""
    iterate = _Iterate(problem, problem.myopic_policy() if start is None else start)
    accuracy, changes = LOOSEST if problem.has_choices else max(run.tol / 100, TIGHTEST), 0
    setbacks, before, strictness = 0, np.inf, 1.0
    for number in range(MOST_STEPS, 0, -1):
        iterate.evaluate(accuracy, is_new=changes > 0)
        changes = iterate.improve()
        shortfall = iterate.shortfall(run.tol) * strictness
        setbacks += not shortfall < before / 2 and (changes == 0 or not shortfall < np.inf)
        is_last = setbacks >= MOST_SETBACKS or run.steps_left <= 1 or number == 1
        if shortfall <= 1 or is_last:
            answer = iterate.answer(run.tol)
            run.record(STAGE, answer.lower[problem.initial], answer.upper[problem.initial])
            if shortfall <= 1 and answer.within(run.tol) and _encloses_its_gains(answer, run.tol):
                return answer.ended(Ending.CONVERGED)
            if is_last:
                return answer
            setbacks += 1
            strictness, shortfall = 30 * strictness / max(shortfall, 1e-3), 30
        else:
            run.record(STAGE)
        forcing = (changes / problem.size) ** 0.5 * 0.3
        accuracy, before = min(max(forcing, 0.1 / shortfall, TIGHTEST), LOOSEST), shortfall
    raise AssertionError("the last step returns")


@large_kernel
def _improve(
    start: int,
    stop: int,
    first_pair: Ints,
    first_entry: Ints,
    successor: Ints,
    probability: Floats,
    cost: Floats,
    time: Floats,
    gains: Floats,
    values: Floats,
    tie: float,
    policy: Ints,
    residual: Floats,
    drifts: Floats,
) -> int:
    """Choose the least Q g − g, and among those within `tie` of it, the least c − g τ + Q v − v."""
    changes, last = 0, len(successor) - 1
    for state in range(np.uint64(start), np.uint64(stop)):
        own, gain, current = values[state], gains[state], policy[state]
        best, best_drift, best_score, current_total = signed(current), np.inf, np.inf, np.nan
        for pair in range(first_pair[state], first_pair[state + 1]):
            total, drift = cost[pair] - gain * time[pair], 0.0
            size = abs(cost[pair]) + abs(total)
            for entry in range(first_entry[pair], first_entry[pair + 1]):
                soon = successor[entry + ENTRIES_AHEAD if entry + ENTRIES_AHEAD < last else last]
                prefetch(values, soon)
                if successor[entry] != state:
                    total += probability[entry] * (values[successor[entry]] - own)
                    size += probability[entry] * abs(own)
                    if tie < np.inf:
                        prefetch(gains, soon)
                        drift += probability[entry] * (gains[successor[entry]] - gain)
            score = total - 16 * EPSILON * size if pair == current else total
            current_total = total if pair == current else current_total
            # No branch here, as in the Bellman pass.
            is_better = (drift < best_drift - tie) | ((drift <= best_drift + tie) & (score < best_score))
            best += (signed(pair) - best) * is_better
            best_score = score if is_better else best_score
            best_drift = drift if is_better else best_drift
        best_total = current_total if best == current else best_score
        changes += best != current
        policy[state], residual[state], drifts[state] = best, best_total, best_drift
    return changes
