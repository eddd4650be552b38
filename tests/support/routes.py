"""Solvers that send even a tiny model down one chosen route of `auto`, with the loops for large models."""

from contextlib import ExitStack
from functools import partial
from unittest.mock import patch

from smdp.numerics import clusters, jit, linear
from smdp.numerics.arrays import kernel_rows
from smdp.numerics.elimination.factors import Factors
from smdp.numerics.elimination.plan import plan_elimination
from smdp.solvers import METHODS, solve
from smdp.solvers.methods import auto


def _by_factors(estimate):
    problem = estimate.problem
    auto.factorisation(estimate, Factors(plan_elimination(*problem.graph), *kernel_rows(problem.transitions)))


def _by_sweeps_if_discounted(estimate):
    (auto.gauss_seidel if estimate.problem.restarts else auto.krylov)(estimate)


def _only(route):
    return auto, {"find_regeneration": lambda *_: None, "_route_with_cycles": lambda *_: route}


def _at(level):
    return auto.Problem, {"efforts": lambda problem: (linear.Effort(level), linear.Effort(level))}


_ITERATIVE = linear, {"FEW_STATES": 0}
_STEERING = {
    "renewal": [],
    "krylov": [_only(auto.krylov)],
    "gauss_seidel": [_only(_by_sweeps_if_discounted)],
    "factorisation": [_only(_by_factors)],
    "factorisation-band": [(auto, {"find_regeneration": lambda *_: None})],
    "multichain": [_only(None), _ITERATIVE],
    "multichain-clusters": [
        _only(None),
        _ITERATIVE,
        _at(linear.Level.THOROUGH),
        (clusters, {"SMALLEST_CLUSTER": 1.01}),
    ],
    "multichain-incomplete": [_only(None), _ITERATIVE, _at(linear.Level.INCOMPLETE)],
    "multichain-factors": [_only(None), _ITERATIVE, _at(linear.Level.FACTORS)],
}


def solve_by_route(route, model, **options):
    with ExitStack() as stack:
        for module, names in [(jit, {"LARGE_ARRAY": 0, "MANY_TRANSITIONS": 0}), *_STEERING[route]]:
            stack.enter_context(patch.multiple(module, **names))
        return solve(model, **options)


BY_METHOD = {method: partial(solve, method=method) for method in METHODS}
BY_ROUTE = {route: partial(solve_by_route, route) for route in _STEERING}
