"""Choosing an algorithm from a model's structure, and changing course when it stalls."""

from collections.abc import Callable

from smdp.numerics.arrays import Ints, kernel_rows
from smdp.numerics.components import breadth_first_shape
from smdp.numerics.elimination.band import BandFactors, band_reach
from smdp.numerics.elimination.factors import Factors
from smdp.numerics.elimination.plan import plan_elimination
from smdp.numerics.jit import is_large
from smdp.numerics.linear import OPERATIONS_PER_PRODUCT_ENTRY
from smdp.numerics.threads import WORK_PER_PART

from ..engine.estimate import Estimate
from ..engine.problem import Answer, Ending, Problem
from ..engine.renumbering import Renumbering
from ..engine.run import Run
from .fast.factorisation import factorisation
from .fast.gauss_seidel import gauss_seidel
from .fast.graph_statistics import GraphStatistics, flows_one_way, graph_statistics
from .fast.krylov import krylov
from .fast.many_actions import has_many_actions, start_with_few_actions
from .fast.multichain import multichain
from .fast.regeneration import find_regeneration
from .fast.renewal import renewal
from .policy_iteration import policy_iteration

SHALLOW = 12  # a plane grid takes 30 to 60 steps to reach the states probed
RANDOM_DEPTH = 8  # a random graph takes at most this many, and a grid of four dimensions more
FREQUENT_RESTART = 0.01
CACHED_ENTRIES = 100_000


def auto(problem: Problem, run: Run, start: Ints | None) -> Answer:
    """Small models go to policy iteration, which also finishes whatever the fast routes cannot."""
    if not is_large(problem.transitions):
        return policy_iteration(problem.stored(), run, start)
    if problem.restarts and has_many_actions(problem):
        estimate = Estimate(problem, run)
        start_with_few_actions(estimate, _by_sweeps)
        _by_sweeps(estimate)
        if estimate.finished:
            return estimate.answer()
    statistics = graph_statistics(problem)
    if _gains_by_renumbering(problem, statistics):
        root = int(statistics.popular[0]) if len(statistics.popular) else problem.initial
        renumbering = Renumbering(problem, root)
        answer = _with_one_gain(renumbering.problem, graph_statistics(renumbering.problem), run)
        answer = answer and renumbering.restore(answer)
    else:
        answer = _with_one_gain(problem, statistics, run)
    if answer is None or not (answer.ending is Ending.CONVERGED or run.exhausted):
        problem, start = problem.stored(), start if answer is None else answer.policy
        del answer
        answer = multichain(problem, run, start)
    if answer.ending is Ending.CONVERGED or run.exhausted:
        return answer
    return policy_iteration(problem, run, answer.policy)


def _gains_by_renumbering(problem: Problem, statistics: GraphStatistics) -> bool:
    """A model that fits in the cache gains only if it turns out to be a band."""
    is_spread_out = (
        statistics.scattered and statistics.depth > SHALLOW and statistics.restart < FREQUENT_RESTART
    )
    return is_spread_out and (statistics.is_thin or problem.transitions.nnz > CACHED_ENTRIES)


def _with_one_gain(problem: Problem, statistics: GraphStatistics, run: Run) -> Answer | None:
    """The routes that assume one gain for all states, if any suits the model."""
    if (regeneration := find_regeneration(problem, statistics)) is not None:
        estimate = Estimate(problem.stored(), run)
        renewal(estimate, regeneration)
        if estimate.finished:
            return estimate.answer()
    if (route := _route_with_cycles(problem, statistics)) is None:
        return None
    if route not in (krylov, _by_sweeps) and problem.restarts and problem.time.max() > statistics.restart:
        return _with_one_gain(problem.stored(), statistics, run)  # factors take only one δ
    estimate = Estimate(problem, run)
    if problem.has_zero_time:
        estimate.gain = problem.highest_rate()
    elif route is krylov and has_many_actions(problem):
        start_with_few_actions(estimate, krylov)
    route(estimate)
    return estimate.answer()


def _by_sweeps(estimate: Estimate) -> None:
    gauss_seidel(estimate)
    if not (estimate.finished or estimate.is_spent):
        krylov(estimate)


def _route_with_cycles(problem: Problem, statistics: GraphStatistics) -> Callable[[Estimate], None] | None:
    rows, pairs = kernel_rows(problem.transitions), len(problem.cost)
    reach, restarts = band_reach(*problem.graph, problem.initial) if statistics.is_narrow else (0, False)
    if reach:
        band = BandFactors(problem.size, reach, *rows)
        return lambda estimate: factorisation(estimate, band, restarts=restarts)
    if statistics.restart >= FREQUENT_RESTART or (problem.restarts and statistics.depth <= SHALLOW):
        # Sweeps cannot be shared among threads, as the products of a large policy can.
        is_small = problem.transitions.nnz * problem.size < 2 * WORK_PER_PART * pairs
        return _by_sweeps if problem.restarts and is_small else krylov
    if statistics.falls_apart and not problem.restarts:
        return None
    if statistics.depth <= SHALLOW:
        # Plain products pay only if chance does the mixing, and there are many policies to try.
        is_random = problem.transitions.nnz > 2 * pairs and statistics.depth <= RANDOM_DEPTH
        return krylov if is_random and problem.has_choices else None
    if flows_one_way(problem):
        return None

    def budget(widest: int) -> float:
        """A Krylov solve needs several times as many products as the graph's size over its width."""
        entries = problem.transitions.nnz * problem.size / pairs
        return float(OPERATIONS_PER_PRODUCT_ENTRY * entries * max(100, 10 * problem.size / widest))

    shape = breadth_first_shape(*problem.graph, problem.initial)
    plan = plan_elimination(*problem.graph) if shape.operations <= budget(shape.widest) else None
    if plan is None or plan.operations > budget(plan.widest):
        return None
    return lambda estimate: factorisation(estimate, Factors(plan, *rows))
