"""Howard's policy iteration for any number of recurrent classes.

Each step solves the policy's equations, then improves Q g where it can, and otherwise c − g τ + Q v among
the actions that keep Q g. An action is replaced only by one that is better by more than rounding.
"""

import hashlib

import attrs
import numpy as np
from scipy import sparse

from smdp.analysis.chain import Chain, ChainValues
from smdp.numerics.arrays import Floats, Ints, first_minima
from smdp.numerics.compensated import drifts

from ..engine.certificate import DATA_ROUNDING, UNDERFLOW, gain_bounds, residual_range
from ..engine.problem import Answer, Ending, Problem
from ..engine.run import Run

STAGE = "policy_iteration"
DOUBLE_DOUBLE_ROUNDING = 1e-30
ZERO_GAIN = 1e-12  # of the typical cost rate: what a gain of zero is measured against
RESTART_CHANCES = (1e-6, 1e-9, 1e-12)


class EvaluatedPolicy:
    """A policy, evaluated: to double-double precision, unless a rougher solution is given."""

    def __init__(
        self, problem: Problem, policy: Ints, chain: Chain, solved: ChainValues | None = None
    ) -> None:
        self.problem, self.policy = problem, policy
        cost = problem.cost[policy]
        self.solved = solved or chain.evaluate(cost)
        gains, values = self.solved.gains, self.solved.values
        self.residual, self.error = problem.residuals(gains, values)
        self.one_class = chain.classes.max() == 0
        self.turnover: Floats = np.abs(gains.high)
        if cost[chain.recurrent].min() < 0 < cost[chain.recurrent].max():
            rates = (
                chain.correction(np.abs(cost), 0.0, 1e-4)[0]
                if solved
                else chain.evaluate(np.abs(cost)).gains.high
            )
            self.turnover = np.abs(rates)
        typical_rate = np.abs(cost).sum() / chain.time.sum()
        # A rough solution can be improved, so it gets no allowance for costs and rewards that cancel.
        floor = np.maximum((0.0 if solved else 1e-3) * self.turnover, ZERO_GAIN * typical_rate)
        self.magnitude = np.maximum(np.abs(gains.high), floor)

    def answer(self, *, by_state: bool, is_final: bool = False) -> Answer:
        """`is_final` promises that nothing more will be asked, which frees memory for the bounds."""
        gains, values = self.solved.gains, self.solved.values
        proof = residual_range(self.policy, self.residual, self.error)
        if is_final:
            del self.residual, self.error
        lower, upper = gain_bounds(self.problem, self.policy, gains, *proof, by_state=by_state)
        margin = DATA_ROUNDING * np.nan_to_num(self.turnover)
        underflow = UNDERFLOW / min(self.problem.shortest_time, 1.0)
        lower, upper = lower - margin - underflow * (lower != 0), upper + margin + underflow * (upper != 0)
        return Answer(self.policy, gains, values, lower, upper, self.magnitude)

    def improved(self, *, strict: bool) -> Ints:
        """The next policy. Unless `strict`, gains that differ by the data's own rounding count as equal."""
        problem, policy, solved = self.problem, self.policy, self.solved
        pair_state = problem.pair_state
        gain_noise = 4 * solved.gain_error + DOUBLE_DOUBLE_ROUNDING * self.turnover.max()
        gain_noise = gain_noise + (0.0 if strict else DATA_ROUNDING) * self.turnover
        residual = self.residual
        if not self.one_class:
            drift, error = drifts(problem.transitions, pair_state, solved.gains)
            noise = error + gain_noise[pair_state] + problem.transitions @ gain_noise
            if (drift < -noise).any():
                # Of the actions that lower Q g, any will do; the others keep their state's action.
                best = first_minima(np.where(drift < -noise, drift, np.inf), problem.first_pair)
                return np.where(drift[best] < -noise[best], best, policy)
            residual = np.where(drift <= noise, residual, np.inf)
        value_noise = 2 * solved.value_error + DOUBLE_DOUBLE_ROUNDING * np.abs(solved.values.high)
        noise = (
            4 * self.error
            + value_noise[pair_state]
            + problem.transitions @ value_noise
            + 4 * gain_noise[pair_state] * problem.time
        )
        better = residual < np.minimum(self.residual[policy], 0)[pair_state] - noise
        best = first_minima(np.where(better, residual, np.inf), problem.first_pair)
        return np.where(better[best], best, policy)


def policy_iteration(problem: Problem, run: Run, start: Ints | None = None) -> Answer:
    """Improve a policy until the bounds meet. Every other algorithm hands over to this one if it stalls."""
    policy = problem.myopic_policy() if start is None else start
    for chance in RESTART_CHANCES:
        answer, policy = _iterate(problem, run, policy)
        if answer.ending is not Ending.UNFINISHED or run.exhausted:
            return answer
        # A policy on the way can trap the chain for 1e15 steps or more, which cannot be evaluated.
        # With a small chance of restarting, none can; the best policy then is a better start.
        policy = _iterate(_with_restarts(problem, chance), Run(run.tol, 1000), policy)[1]
    return _iterate(problem, run, policy)[0]


def _iterate(problem: Problem, run: Run, policy: Ints) -> tuple[Answer, Ints]:
    """The last answer that was evaluated accurately, if any was, and the last policy tried."""
    strict, seen, answer, efforts = False, set(), None, problem.efforts()
    while True:
        policy = problem.without_zero_time_loops(policy)
        chain = Chain(problem.transitions[policy], problem.time[policy], efforts)
        step = EvaluatedPolicy(problem, policy, chain)
        if not step.solved.accurate:
            run.record(STAGE)
            return answer or step.answer(by_state=False), step.policy
        seen.add(_fingerprint(step.policy))
        policy = step.improved(strict=strict)
        settled = (
            _fingerprint(policy) in seen or _fingerprint(problem.without_zero_time_loops(policy)) in seen
        )
        answer = step.answer(by_state=False)
        if settled and not answer.within(run.tol):
            answer = step.answer(by_state=True)
        run.record(STAGE, answer.lower[problem.initial], answer.upper[problem.initial])
        if settled and not strict and not answer.within(run.tol):
            strict, seen = True, {_fingerprint(step.policy)}
            policy = step.improved(strict=True)
            settled = _fingerprint(policy) in seen
        if answer.within(run.tol) and (settled or run.exhausted):
            return answer.ended(Ending.CONVERGED), step.policy
        if settled and answer.within(1e-3):
            return answer.ended(Ending.ROUNDING), step.policy
        if settled or run.exhausted:
            return answer, step.policy


def _fingerprint(policy: Ints) -> bytes:
    return hashlib.blake2b(policy.astype(np.int32).tobytes(), digest_size=16).digest()


def _with_restarts(problem: Problem, chance: float) -> Problem:
    timed = np.flatnonzero(problem.time > 0)
    entries = np.full(len(timed), chance), (timed, np.full(len(timed), problem.initial))
    # Only departures are ever read, so the rows need no rescaling.
    return attrs.evolve(
        problem, transitions=problem.transitions + sparse.csr_array(entries, shape=problem.transitions.shape)
    )
