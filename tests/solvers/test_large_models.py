"""`auto` must find a model's structure from bare arrays, however its states are numbered."""

import math
import sys
from functools import reduce
from unittest.mock import patch

import numpy as np
import pytest
from scipy import sparse

from smdp import SMDP, evaluate
from smdp.numerics import prefetch, threads
from smdp.numerics.elimination import plan
from smdp.numerics.elimination.band import BandFactors, band_reach
from smdp.numerics.elimination.factors import Factors
from smdp.numerics.elimination.parts import split
from smdp.solvers import solve
from smdp.solvers.engine.problem import Problem
from support import ROOT
from support.mixed_models import check_mixed_model, mixed_model

sys.path.append(str(ROOT / "benchmarks"))
import families


def assert_optimal(model, solution, tol=1e-8):
    """The optimality equation by plain sparse algebra, and the policy's own gain."""
    slack = (
        model.cost
        - solution.gain * model.time
        + model.transitions @ solution.values
        - solution.values[model.pair_state]
    )
    allowed = 2 * tol * abs(solution.gain) * model.time.max() + 1e-14 * np.abs(solution.values).max()
    assert slack.min() >= -allowed
    assert np.abs(slack[solution.policy.pairs]).max() <= allowed
    own = evaluate(model, solution.policy).gains
    assert (solution.lower <= own).all() and (own <= solution.upper).all()
    assert solution.bounds[1] - solution.bounds[0] <= tol * abs(solution.gain)


@pytest.mark.parametrize("numbering", [lambda model: model, families.shuffled], ids=["ordered", "shuffled"])
@pytest.mark.parametrize(
    ("family", "size", "route"),
    [
        ("garnet", 0.05, "krylov"),
        ("queue", 1, "factorisation"),
        ("tandem", 0.05, "factorisation"),
        ("replacement", 0.1, "renewal"),
        ("inventory", 0.3, "krylov"),
        ("components", 0.1, "multichain"),
    ],
)
def test_families(family, size, route, numbering):
    model = SMDP.from_pairs(*numbering(families.FAMILIES[family](size)))
    solution = solve(model)
    assert solution.route == (route,)
    assert_optimal(model, solution)


def test_asking_for_values_early_changes_no_result():
    model = SMDP.from_pairs(*families.garnet(0.05))
    plain = solve(model)
    with patch.object(prefetch, "CACHED_VALUES", 0):
        assert prefetch.lookahead(model.n_states) > 0
        early = solve(model)
    assert early.bounds == plain.bounds
    assert np.array_equal(early.values, plain.values)


def layered(ages, levels, starts, cycles, replacement_time):
    """Run on, drifting between levels within an age if `cycles`, or renew into one of `starts` levels."""
    rng, size = np.random.default_rng(5), ages * levels
    state = np.arange(size)
    age, level = np.divmod(state, levels)
    targets = [np.where(age < ages - 1, state + levels, 0), state]
    targets += [age * levels + (level + 1) % levels] if cycles else []
    chances = rng.dirichlet(np.full(len(targets), 4), size)
    running = sparse.csr_array(
        (chances.T.ravel(), (np.tile(state, len(targets)), np.concatenate(targets))), (size, size)
    )
    renewing = sparse.csr_array(np.ones((size, 1))) @ sparse.csr_array([(state < starts) / starts])
    cost = np.r_[(age / ages) ** 2 * (1 + level), np.full(size, ages / 5)]
    time = np.r_[rng.uniform(0.5, 2, size), np.full(size, replacement_time)]
    return families.Arrays(np.r_[state, state], sparse.vstack([running, renewing], "csr"), cost, time)


@pytest.mark.parametrize("replacement_time", [0, 2])
@pytest.mark.parametrize(("starts", "cycles"), [(1, False), (1, True), (3, False), (3, True)])
def test_renewal_with_loops_small_cycles_and_several_starts(starts, cycles, replacement_time):
    model = SMDP.from_pairs(*families.shuffled(layered(2000, 6, starts, cycles, replacement_time)))
    solution = solve(model)
    assert solution.route == ("renewal",)
    assert_optimal(model, solution)


@pytest.mark.parametrize(("family", "size"), [("garnet", 0.1), ("queue", 0.3), ("replacement", 0.1)])
def test_a_large_multichain_model_changes_course(family, size):
    part = families.FAMILIES[family](size)
    state = np.r_[part.state, part.state + part.transitions.shape[1]]
    rows = sparse.block_diag([part.transitions] * 2)
    solution = solve(SMDP.from_pairs(state, rows, np.r_[part.cost, 2 * part.cost], np.tile(part.time, 2)))
    gain = solve(SMDP.from_pairs(*part)).gain
    assert solution.route[-1] == "multichain"
    assert solution.gains == pytest.approx(np.repeat([gain, 2 * gain], part.transitions.shape[1]), rel=2e-8)


def with_action(model, targets, cost, time):
    """One more action in each state, which leads to its target."""
    size = len(targets)
    rows = sparse.csr_array((np.ones(size), targets, np.arange(size + 1)), shape=(size, size))
    return SMDP.from_pairs(
        np.r_[model.state, np.arange(size)],
        sparse.vstack([model.transitions, rows], "csr"),
        np.r_[model.cost, np.full(size, cost)],
        np.r_[model.time, np.full(size, time)],
    )


def test_a_zero_time_loop_that_looks_cheap_does_not_derail_the_factors():
    side, state = 90, np.arange(90**2)
    turn_away = np.maximum(state - side, state % side)  # at an empty queue, this loops
    model = with_action(families.tandem(0.09), turn_away, cost=10, time=0)
    solution = solve(model)
    assert solution.route == ("factorisation",)
    assert_optimal(model, solution)


def test_a_line_of_popular_states_does_not_hide_a_grid():
    grid = families.tandem(0.25)
    flushed = with_action(grid, np.arange(150**2) % 150, cost=50, time=1)
    plain, with_popular_states = (
        plan.plan_elimination(*Problem.of(model).graph) for model in (SMDP.from_pairs(*grid), flushed)
    )
    assert with_popular_states.operations < 4 * plain.operations


def test_factors_that_do_not_fit_are_avoided():
    model = SMDP.from_pairs(*families.tandem(0.04))
    with patch.object(plan, "entry_budget", return_value=1000):
        solution = solve(model)
    assert "factorisation" not in solution.route
    assert_optimal(model, solution)


def test_threads_change_nothing(monkeypatch):
    model = SMDP.from_pairs(*families.garnet(0.05))
    monkeypatch.setattr(threads, "WORK_PER_PART", 100)
    values = []
    for count in "13":
        monkeypatch.setenv("SMDP_THREADS", count)
        values.append(solve(model).values)
    assert np.array_equal(*values)


@pytest.mark.parametrize("seed", range(12))
def test_factors_solve_any_graph(seed):
    rng = np.random.default_rng(seed)
    size = int(rng.integers(50, 500))
    reach = rng.choice([2, 30, size])
    source = rng.integers(size, size=int(size * rng.uniform(0.5, 4)))
    target = np.where(
        rng.random(len(source)) < 0.2 * (seed % 2), 0, (source + rng.integers(reach, size=len(source))) % size
    )
    rows = sparse.csr_array((rng.random(len(source)), (source, target)), shape=(size, size))
    graph = rows.indptr.astype(np.uint32), rows.indices.astype(np.uint32)
    for array in (*graph, rows.data):
        array.flags.writeable = False
    factors = Factors(plan.plan_elimination(graph[0].copy(), graph[1]), *graph, rows.data)
    factors.update(np.arange(size, dtype=np.uint32), 0.01)
    right = rng.normal(size=size)
    dense = np.diag(rows.sum(axis=1) + 0.01) - rows.toarray()
    assert factors.solve(right) == pytest.approx(np.linalg.solve(dense, right), rel=1e-8)


@pytest.mark.parametrize("family", [families.tandem, families.queue, families.replacement])
def test_kept_parts_of_the_factors_equal_fresh_ones(family, monkeypatch):
    monkeypatch.setattr(threads, "BRIEF_WORK", 0)
    monkeypatch.setenv("SMDP_THREADS", "3")
    problem, rng = Problem.of(SMDP.from_pairs(*family(0.04))), np.random.default_rng(0)
    rows = problem.transitions.indptr.view(np.uint32), problem.graph[1], problem.transitions.data
    layout, right = plan.plan_elimination(*problem.graph), rng.normal(size=problem.size)
    assert split(layout).kept_size > 0
    reused, policy = Factors(layout, *rows), problem.first_pair[:-1].astype(np.uint32)
    for changes, killing_rate in [(0, 0.1), *[(1, 0.1)] * 20, (0, 0.1), (30, 0.1), (0, 0.2)]:
        states = rng.integers(problem.size, size=changes)
        policy[states] = rng.integers(problem.first_pair[states], problem.first_pair[states + 1])
        fresh = Factors(layout, *rows)
        for factors in (reused, fresh):
            factors.update(policy, killing_rate)
        result = reused.solve(right)
        assert np.array_equal(result, fresh.solve(right))
        assert (1 + killing_rate) * result - problem.transitions[policy] @ result == pytest.approx(
            right, abs=1e-12
        )


@pytest.mark.parametrize("reach", [1, 2, 7])
def test_band_factors_solve_any_band(reach):
    rng, size = np.random.default_rng(reach), 40
    dense = np.triu(np.tril(rng.random((size, size)), reach), -reach)
    rows = sparse.csr_array(dense)
    graph = rows.indptr.astype(np.uint32), rows.indices.astype(np.uint32)
    assert band_reach(*graph, 0) == (reach, False)
    factors, right = BandFactors(size, reach, *graph, rows.data), rng.normal(size=size)
    factors.update(np.arange(size, dtype=np.uint32), 0.01)
    assert factors.solve(right) == pytest.approx(
        np.linalg.solve(np.diag(dense.sum(axis=1) + 0.01) - dense, right)
    )


@pytest.mark.parametrize("numbering", [lambda model: model, families.shuffled], ids=["ordered", "shuffled"])
@pytest.mark.parametrize(
    ("family", "size"),
    [("repairable", 0.06), ("network", 0.05), ("regimes", 0.03), ("classes", 0.03), ("cycles", 0.03)],
)
def test_other_structures_need_no_exact_policy_iteration(family, size, numbering):
    model = SMDP.from_pairs(*numbering(families.FAMILIES[family](size)))
    solution = solve(model)
    assert "policy_iteration" not in solution.route
    check_mixed_model(model, solution)


def test_the_availability_of_independent_parts_is_a_product():
    shares = []
    for rates, works in families.repairable_parts(0.06):
        balance = np.vstack([(rates - np.diag(rates.sum(axis=1))).T[1:], np.ones(len(rates))])
        share = np.linalg.solve(balance, np.eye(len(rates))[-1])
        shares.append((share, share @ works))
    model = SMDP.from_pairs(*families.repairable(0.06))
    solution, availability = solve(model), math.prod(working for _, working in shares)
    assert solution.bounds[0] <= availability <= solution.bounds[1]
    evaluation = evaluate(model, solution.policy)
    assert evaluation.gain == pytest.approx(availability, rel=1e-13)
    assert evaluation.time_shares == pytest.approx(reduce(np.kron, [share for share, _ in shares]), abs=1e-13)


@pytest.mark.filterwarnings("ignore::smdp.InputWarning")
@pytest.mark.parametrize("seed", [4, 18, 27, 37, 40, 43, 49])
def test_mixed_structures(seed):
    model = mixed_model(seed)
    check_mixed_model(model, solve(model))
