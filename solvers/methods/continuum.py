"""A continuum of actions, by any finite method: solve, add each state's best point, and repeat."""

from collections.abc import Callable

import attrs
import numpy as np

from smdp.model.pairs import Pairs
from smdp.numerics.arrays import Floats, Ints, first_minima
from smdp.process import SMDP

from ..engine.certificate import DATA_ROUNDING, gain_bounds, residual_range
from ..engine.problem import Answer, Ending, Problem
from ..engine.run import Run
from .action_search import ActionSearch, Objective

FiniteMethod = Callable[[Problem, Run, Ints | None], Answer]

MOST_ROUNDS = 200
LEEWAY = 1e-11  # how far below the gain the lower bound is first sought, relative to it
ROUNDING_AT_MOST = 1e-6


def solve_continuum(model: SMDP, run: Run, solve_finite: FiniteMethod) -> tuple[SMDP, Answer]:
    """The finite model that holds the points chosen, and its answer with bounds for the whole continuum.

    Each round searches for the least c − L τ + Q v − v, with L just under the gain so far. If that is
    nowhere negative, L is a lower bound. Otherwise the points found improve the policy.
    """
    search, tol = ActionSearch(model), run.tol
    run.tol, run.has_all_actions = tol / 4, False
    finite, answer = model, solve_finite(Problem.of(model), run, None)
    leeway, shortfall = min(tol / 4, LEEWAY), np.inf
    for _ in range(MOST_ROUNDS):
        if answer.ending is Ending.UNFINISHED or run.exhausted:
            break
        gains = answer.gains.high
        target = gains - np.maximum(2 * (gains - answer.lower), leeway * np.asarray(answer.magnitude))
        states, amounts = _better_points(model, search, answer, target)
        held = finite.actions.explicit().amounts[answer.policy]
        in_use = np.flatnonzero(~np.isnan(held))
        extended = model.with_amounts(np.r_[in_use, states], np.r_[held[in_use], amounts])
        answer = attrs.evolve(answer, policy=carried_over(finite, answer.policy, extended))
        finite, proved = extended, _lower_bounds(extended, answer, target)
        run.has_all_actions = bool((proved >= target).all())
        run.record("interval_search", target[model.initial], answer.upper[model.initial])
        if run.has_all_actions:
            answer = attrs.evolve(answer, lower=target)
            if len(states) and not run.exhausted:
                # The gain is flat at the optimum, so the points in use have half the digits of the latest.
                run.has_all_actions, fresh = False, model.with_amounts(states, amounts)
                final = solve_finite(Problem.of(fresh), run, carried_over(finite, answer.policy, fresh))
                if (final := attrs.evolve(final, lower=target)).within(tol):
                    finite, answer = fresh, final
            return finite, answer.ended(Ending.CONVERGED if answer.within(tol) else Ending.ROUNDING)
        before, shortfall = shortfall, float(np.nanmax((target - proved) / answer.magnitude))
        if before / 2 < shortfall < ROUNDING_AT_MOST:
            leeway += 2 * shortfall
        if not run.exhausted:
            answer = solve_finite(Problem.of(finite), run, answer.policy)
    return finite, attrs.evolve(answer, lower=np.full(model.n_states, -np.inf), ending=Ending.UNFINISHED)


def _better_points(model: SMDP, search: ActionSearch, answer: Answer, target: Floats) -> tuple[Ints, Floats]:
    """The states and amounts that beat every stored pair by more than rounding."""
    assert model.intervals is not None
    gains, values = answer.gains.high, answer.values.high
    differ = np.ptp(gains) > 4 * DATA_ROUNDING * np.abs(gains).max()

    def drift(pairs: Pairs) -> tuple[Floats, Floats]:
        return pairs.transitions @ gains - gains[pairs.state], pairs.transitions @ np.abs(gains)

    def residual(pairs: Pairs) -> tuple[Floats, Floats]:
        charge = target[pairs.state] * pairs.time
        score = model.sign * pairs.cost - charge + pairs.transitions @ values
        size = np.abs(pairs.cost) + np.abs(charge) + pairs.transitions @ np.abs(values)
        if differ:  # only actions that keep the gain compete on value
            rise, scale = drift(pairs)
            score = np.where(rise <= DATA_ROUNDING * scale, score, 1e100 * (1 + rise / np.abs(gains).max()))
        return score, size

    objectives: list[Objective] = [residual, drift] if differ else [residual]
    states, amounts = [], []
    for objective in objectives:
        stored = np.minimum.reduceat(objective(model.pairs)[0], model.first_pair[:-1])
        best, score = search.best(objective)
        better = score < stored[model.intervals.states]
        states.append(model.intervals.states[better])
        amounts.append(best[better])
    return np.concatenate(states), np.concatenate(amounts)


def carried_over(source: SMDP, policy: Ints, target: SMDP) -> Ints:
    """The same ordinary actions, and the nearest points of the intervals, among another model's pairs."""
    given, offered = source.actions.explicit(), target.actions.explicit()
    names = {name: code for code, name in enumerate(offered.names)}
    codes, amounts = np.array([names.get(name, -1) for name in given.names])[given.codes], given.amounts
    target_codes, target_amounts = offered.codes, offered.amounts
    wanted = policy[target.pair_state]
    alike = (target_codes == codes[wanted]) & (np.isnan(target_amounts) == np.isnan(amounts[wanted]))
    distance = np.nan_to_num(np.abs(target_amounts - amounts[wanted]))
    return first_minima(np.where(alike, distance, np.inf), target.first_pair)


def _lower_bounds(model: SMDP, answer: Answer, target: Floats) -> Floats:
    """What the answer's gains and values prove for this model, which has new pairs."""
    problem = Problem.of(model)
    proof = residual_range(answer.policy, *problem.residuals(answer.gains, answer.values))
    lower = gain_bounds(problem, answer.policy, answer.gains, *proof, by_state=False)[0]
    if (lower >= target).all() or np.ptp(answer.gains.high) == 0:
        return lower
    return gain_bounds(problem, answer.policy, answer.gains, *proof, by_state=True)[0]
