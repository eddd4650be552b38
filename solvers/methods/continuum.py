"""A continuum of actions, by any finite method: solve, add each state's best point, and repeat."""

from collections.abc import Callable

import attrs
import numpy as np

from smdp import SMDP
from smdp.model.assembly import Pairs
from smdp.numerics.arrays import Floats, Ints, first_minima
from smdp.numerics.compensated import residuals
from smdp.solvers.engine.certificate import DATA_ROUNDING, gain_bounds
from smdp.solvers.engine.problem import Answer, Outcome, Problem
from smdp.solvers.engine.run import Run
from smdp.solvers.methods.interval_search import IntervalSearch, Objective

FiniteMethod = Callable[[Problem, Run, Ints | None], Answer]

MOST_ROUNDS = 200
PATIENCE = 4  # rounds without a better gain or narrower bounds


def solve_continuum(model: SMDP, run: Run, solve_finite: FiniteMethod) -> tuple[SMDP, Answer]:
    """The finite model that holds the points chosen, and its answer with bounds for the whole continuum."""
    search, tol = IntervalSearch(model), run.tol
    run.tol, run.has_all_actions = tol / 4, False
    finite, answer = model, solve_finite(Problem.of(model), run, None)
    narrowest, idle_rounds = np.inf, 0
    for _ in range(MOST_ROUNDS):
        if answer.outcome is Outcome.UNFINISHED or run.exhausted:
            break
        new_states, new_amounts = _better_points(model, search, answer)
        amounts = finite.actions.explicit()[2][answer.policy]
        in_use = np.flatnonzero(~np.isnan(amounts))
        extended = model.with_amounts(np.r_[in_use, new_states], np.r_[amounts[in_use], new_amounts])
        answer = _certified(
            extended, attrs.evolve(answer, policy=_carried_over(finite, answer.policy, extended)), tol
        )
        finite = extended
        run.has_all_actions = True
        run.record("interval_search", answer.lower[model.initial], answer.upper[model.initial])
        run.has_all_actions = False
        if answer.within(tol):
            return _with_fresh_points(model, new_states, new_amounts, finite, answer, run, solve_finite, tol)
        before = answer
        width = float(np.max(answer.upper - answer.lower))
        idle_rounds, narrowest = (0 if width < narrowest else idle_rounds + 1), min(width, narrowest)
        if idle_rounds >= PATIENCE or run.exhausted:
            stuck_on_rounding = not run.exhausted and answer.within(1e-6)
            return finite, answer.ended(Outcome.ROUNDING if stuck_on_rounding else Outcome.UNFINISHED)
        answer = solve_finite(Problem.of(finite), run, answer.policy)
        if (answer.gains.high < before.gains.high - max(tol, 1e-12) * np.asarray(before.magnitude)).any():
            idle_rounds = 0
    return finite, attrs.evolve(answer, lower=np.full(model.n_states, -np.inf), outcome=Outcome.UNFINISHED)


def _with_fresh_points(
    model: SMDP,
    states: Ints,
    amounts: Floats,
    finite: SMDP,
    answer: Answer,
    run: Run,
    solve_finite: FiniteMethod,
    tol: float,
) -> tuple[SMDP, Answer]:
    """The gain is flat at the optimum, so the points in use have only half the digits of the latest."""
    if len(states) and not run.exhausted:
        fresh = model.with_amounts(states, amounts)
        final = solve_finite(Problem.of(fresh), run, _carried_over(finite, answer.policy, fresh))
        final = attrs.evolve(final, lower=answer.lower)
        if final.outcome is not Outcome.UNFINISHED and final.within(tol):
            finite, answer = fresh, final
    return finite, answer.ended(Outcome.CONVERGED)


def _better_points(model: SMDP, search: IntervalSearch, answer: Answer) -> tuple[Ints, Floats]:
    """The states and amounts that beat every stored pair by more than rounding."""
    assert model.intervals is not None
    gains, values = answer.gains.high, answer.values.high
    differ = np.ptp(gains) > 4 * DATA_ROUNDING * np.abs(gains).max()

    def drift(pairs: Pairs) -> tuple[Floats, Floats]:
        return pairs.rows @ gains - gains[pairs.state], pairs.rows @ np.abs(gains)

    def residual(pairs: Pairs) -> tuple[Floats, Floats]:
        charge = gains[pairs.state] * pairs.time
        score = model.sign * pairs.cost - charge + pairs.rows @ values
        size = np.abs(pairs.cost) + np.abs(charge) + pairs.rows @ np.abs(values)
        if differ:  # only actions that keep the gain compete on value
            rise, scale = drift(pairs)
            score = np.where(rise <= DATA_ROUNDING * scale, score, 1e100 * (1 + rise / np.abs(gains).max()))
        return score, size

    objectives: list[Objective] = [residual, drift] if differ else [residual]
    states, amounts = [], []
    for objective in objectives:
        stored = np.minimum.reduceat(objective(Pairs.of(model))[0], model.first_pair[:-1])
        best, score = search.best(objective)
        better = score < stored[model.intervals.states]
        states.append(model.intervals.states[better])
        amounts.append(best[better])
    return np.concatenate(states), np.concatenate(amounts)


def _carried_over(source: SMDP, policy: Ints, target: SMDP) -> Ints:
    """The same ordinary actions, and the nearest points of the intervals, among another model's pairs."""
    codes, _, amounts = source.actions.explicit()
    target_codes, _, target_amounts = target.actions.explicit()
    wanted = policy[target.pair_state]
    alike = (target_codes == codes[wanted]) & (np.isnan(target_amounts) == np.isnan(amounts[wanted]))
    distance = np.nan_to_num(np.abs(target_amounts - amounts[wanted]))
    return first_minima(np.where(alike, distance, np.inf), target.first_pair)


def _certified(model: SMDP, answer: Answer, tol: float) -> Answer:
    """The answer, with lower bounds that also cover this model's new pairs."""
    problem = Problem.of(model)
    proof = residuals(problem.rows, problem.owner, problem.cost, problem.time, answer.gains, answer.values)
    lower = np.full(problem.size, -np.inf)
    for by_state in (False, True):
        proved = gain_bounds(problem, answer.policy, answer.gains, *proof, by_state=by_state)[0]
        lower = np.maximum(lower, np.minimum(answer.lower, proved - DATA_ROUNDING * np.abs(proved)))
        if attrs.evolve(answer, lower=lower).within(tol) or np.ptp(answer.gains.high) == 0:
            break
    return attrs.evolve(answer, lower=lower)
