"""Models with closed-form answers on which solvers are known to go wrong."""

import numpy as np
import pytest
from scipy import sparse

from smdp import SMDP, ConvergenceError, InputError, ModelError, PrecisionWarning, evaluate
from smdp.solvers import METHODS, solve
from support.routes import BY_METHOD, BY_ROUTE

every_solver = pytest.mark.parametrize(
    "solver", (BY_METHOD | BY_ROUTE).values(), ids=list(BY_METHOD | BY_ROUTE)
)


def model_of(*states):
    """Each state is a list of (cost, time, {successor: probability})."""
    pairs = [(state, *action) for state, actions in enumerate(states) for action in actions]
    rows = [[row.get(target, 0) for target in range(len(states))] for *_, row in pairs]
    state, cost, time, _ = zip(*pairs, strict=True)
    return SMDP.from_pairs(state, rows, cost, time)


def birth_death(arrival, services, cost_rate):
    """A controlled queue; `services` and `cost_rate` are places × actions."""
    places, actions = cost_rate.shape
    state = np.arange(places).repeat(actions)
    down = np.broadcast_to(services, cost_rate.shape).ravel() * (state > 0)
    total, pair = arrival + down, np.arange(len(state))
    coordinates = np.r_[pair, pair], np.r_[np.maximum(state - 1, 0), np.minimum(state + 1, places - 1)]
    rows = sparse.csr_array((np.r_[down / total, arrival / total], coordinates))
    return SMDP.from_pairs(state, rows, cost_rate.ravel() / total, 1 / total)


def assert_gains(solution, gains):
    assert solution.gains == pytest.approx(gains, rel=1e-8, abs=1e-20)
    assert (solution.lower <= gains).all() and (gains <= solution.upper).all()


@every_solver
@pytest.mark.parametrize("price", [1e4, 1e12])
def test_any_price_is_worth_a_better_class(solver, price):
    solution = solver(model_of([(1.001, 1, {0: 1}), (price, 1, {1: 1})], [(1, 1, {1: 1}), (2, 1, {1: 1})]))
    assert_gains(solution, [1, 1])
    assert solution.policy[0] == 1


@every_solver
@pytest.mark.parametrize("leak", [1e-6, 1e-12, 1e-17])
def test_a_tiny_leak_decides_the_gain(solver, leak):
    to_worse = model_of([(2, 1, {0: 1}), (0, 1, {0: 1 - leak, 1: leak})], [(3, 1, {1: 1})])
    to_better = model_of([(2, 1, {0: 1}), (9, 1, {0: 1 - leak, 1: leak})], [(1, 1, {1: 1})], [(5, 1, {2: 1})])
    assert_gains(solver(to_worse), [2, 3])
    assert_gains(solver(to_better), [1, 1, 5])


@every_solver
def test_a_periodic_chain(solver):
    cycle = [
        [(cost + 1, 1, {(s + 1) % 3: 1}), (cost, 1, {(s + 1) % 3: 1})] for s, cost in enumerate((1, 2, 6))
    ]
    solution = solver(model_of(*cycle))
    assert_gains(solution, [3, 3, 3])
    assert solution.values == pytest.approx([0, 2, 3], abs=1e-7)


@every_solver
@pytest.mark.parametrize("failure", [1e-6, 1e-15])
def test_a_tiny_unavailability_keeps_its_digits(solver, failure):
    model = model_of([(0, 1, {0: 1 - failure, 1: failure})], [(1, 1, {0: 1}), (2, 2, {0: 1})])
    solution = solver(model)
    assert solution.gain == pytest.approx(failure / (1 + failure), rel=1e-8, abs=0)
    assert solution.bounds[1] - solution.bounds[0] <= 1e-8 * max(failure, 1e-12)


@every_solver
def test_a_probability_that_has_almost_underflowed(solver):
    model = model_of([(2, 1, {0: 1, 1: 1e-320}), (4, 1, {0: 1})], [(2, 9, {0: 1}), (4, 1, {0: 1})])
    assert_gains(solver(model), [2, 2])


@every_solver
def test_a_time_that_is_almost_zero(solver):
    model = model_of(
        [(0.1, 7e5, {0: 0.3, 1: 0.7})], [(1031.9, 1e-40, {0: 0.9, 2: 0.1})], [(0.3, 1e-50, {0: 1})]
    )
    assert_gains(solver(model), [(0.1 + 0.7 * 1031.93) / 7e5] * 3)


@every_solver
def test_a_huge_penalty_does_not_blur_the_bounds(solver):
    solution = solver(model_of([(1e30, 1, {1: 1}), (1, 1, {1: 1})], [(2, 1, {0: 1}), (1e30, 1, {1: 1})]))
    assert_gains(solution, [1.5, 1.5])
    assert solution.bounds[1] - solution.bounds[0] <= 1.5e-8


@every_solver
def test_a_costly_zero_time_loop_is_never_chosen(solver):
    replace_now = (1e-3, 0, {0: 1})
    solution = solver(model_of([replace_now, (4, 1, {1: 1})], [replace_now, (9, 1, {1: 1})]))
    assert_gains(solution, [4.001, 4.001])
    assert dict(solution.policy) == {0: 1, 1: 0}


@every_solver
def test_a_zero_time_cycle_that_rarely_ends(solver):
    model = model_of([(0.1, 0, {1: 1})], [(0.2, 0, {0: 1 - 1e-6, 2: 1e-6})], [(0, 3, {0: 1})])
    assert_gains(solver(model), [1e5] * 3)


@every_solver
def test_gains_that_differ_only_by_rounding(solver):
    model = model_of([(0.1 + 0.2, 1, {0: 1}), (0, 1, {1: 1})], [(0.3, 1, {1: 1}), (0.6, 1, {0: 1})])
    assert_gains(solver(model), [0.3, 0.3])


@pytest.mark.parametrize("solver", [BY_METHOD["policy_iteration"], BY_ROUTE["factorisation"]])
def test_a_start_that_traps_the_chain_at_both_ends(solver):
    # Serving fast is cheap only in the lower half, so the first policy has two wells 4^100 steps apart.
    length = np.arange(200)[:, None]
    cost_rate = length + np.where(length < 100, [1.0, 0.0], [0.0, 1.0])
    solution = solver(birth_death(1.0, [0.25, 4.0], cost_rate))
    assert solution.gain == pytest.approx(1 / 3, rel=1e-8)  # the mean length at a load of 1/4


@every_solver
@pytest.mark.parametrize("places", [40, 70, 300])
def test_transient_states_that_are_almost_never_left(solver, places):
    # The queue overflows after about 2^places steps, and then stays broken or is mothballed.
    waiting = [[(1, 1, {max(s - 1, 0): 2 / 3, s + 1: 1 / 3})] for s in range(places)]
    model = model_of(*waiting, [(7, 1, {places: 1}), (50, 1, {places + 1: 1})], [(5, 1, {places + 1: 1})])
    solution = solver(model, tol=1e-10)
    assert_gains(solution, [5] * (places + 2))
    steps_to_overflow = 3 * (2 ** (places + 1) - 2 - places)
    assert solution.values[-1] == pytest.approx(4 * steps_to_overflow - 45, rel=1e-9)
    assert evaluate(model, solution.policy).time_shares[-1] == pytest.approx(1)


def test_a_model_beyond_double_precision_is_right_or_refused():
    wells = np.where(np.arange(200) < 100, 4.0, 0.25)[:, None]
    model = birth_death(1.0, wells, (np.arange(200.0) >= 100)[:, None] * 1.0)
    with pytest.raises(ConvergenceError, match="beyond double precision") as raised:
        solve(model)
    weights = np.cumprod(np.r_[1, 1 / wells[1:, 0]])
    lower, upper = raised.value.solution.bounds
    assert lower <= weights[100:].sum() / weights.sum() <= upper


@pytest.fixture
def queue():
    return birth_death(1.0, [0.9, 1.5, 3.0], np.arange(30.0)[:, None] + [0, 4, 14])


@pytest.mark.parametrize("solver", [BY_METHOD[name] for name in METHODS[:3]] + list(BY_ROUTE.values())[1:])
def test_running_out_of_iterations_raises_with_true_bounds(solver, queue):
    with pytest.raises(ConvergenceError, match="No convergence in 1 iteration") as raised:
        solver(queue, max_iterations=1)
    best = raised.value.solution
    assert not best.converged
    assert best.bounds[0] < solve(queue).gain < best.bounds[1]


@every_solver
def test_a_tolerance_below_rounding_warns(solver, queue):
    with pytest.warns(PrecisionWarning, match="Rounding keeps the bounds wider"):
        solution = solver(queue, tol=1e-17)
    assert solution.bounds[1] - solution.bounds[0] < 1e-13 * solution.gain


@every_solver
def test_progress_sees_the_history_and_values_share_a_scale(solver, queue):
    seen = []
    solution = solver(queue, progress=seen.append)
    assert tuple(seen) == solution.history
    assert [step.number for step in seen] == list(range(1, len(seen) + 1))
    assert solution.values == pytest.approx(solve(queue, "policy_iteration").values, rel=1e-6)


def test_value_iteration_needs_no_help_with_stiff_and_zero_times():
    model = model_of(
        [(1, 1e-6, {1: 0.5, 2: 0.5}), (5, 0, {0: 1})], [(300, 1e3, {0: 1}), (2, 0, {2: 1})], [(1, 1, {0: 1})]
    )
    solution = solve(model, "value_iteration")
    assert solution.route == ("value_iteration",)
    assert solution.iterations < 100
    assert_gains(solution, [151.5 / 500.500001] * 3)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"method": "policy_iteraton"}, "Did you mean 'policy_iteration'"),
        ({"tol": 0}, "between 0 and 1"),
        ({"tol": float("nan")}, "between 0 and 1"),
        ({"max_iterations": 0}, "at least 1"),
    ],
)
def test_bad_arguments(arguments, message, queue):
    with pytest.raises(InputError, match=message):
        solve(queue, **arguments)


@pytest.mark.parametrize(("cost", "time"), [(1e-310, 1), (1e-150, 1e170), (1e-315, 1e-315)])
def test_units_near_underflow_are_refused(cost, time):
    with pytest.raises(ModelError, match="Change the units"):
        solve(SMDP.from_pairs([0], [[1]], [cost], [time]))
