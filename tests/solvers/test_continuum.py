"""Intervals of actions, against closed forms and fine grids."""

import numpy as np
import pytest

from smdp import SMDP, ActionIntervals, ContinuousAction, ConvergenceError, evaluate
from smdp.solvers import METHODS, solve

pytestmark = pytest.mark.parametrize("method", METHODS)


def one_state(cost, time, lower, upper, maximize=False, **options):
    intervals = ActionIntervals(
        [0], lower, upper, lambda _, a: (np.ones((len(a), 1)), cost(a), time(a)), **options
    )
    return SMDP.from_pairs([], np.empty((0, 1)), [], [], intervals=intervals, maximize=maximize)


@pytest.mark.parametrize("upper", [3, 1e3, 1e9])
@pytest.mark.parametrize("sign", [1, -1])
def test_the_economic_order_quantity(method, upper, sign):
    solution = solve(
        one_state(lambda a: sign * (2 + a * a), lambda a: a, 0, upper, maximize=sign < 0), method
    )
    assert solution.bounds[0] <= sign * 8**0.5 <= solution.bounds[1]
    assert solution.gain == pytest.approx(sign * 8**0.5, rel=1e-12)
    assert solution.policy[0].value == pytest.approx(2**0.5, rel=1e-8)
    assert all(step.lower <= sign * 8**0.5 <= step.upper for step in solution.history)


def test_the_deepest_of_many_dips(method):
    def cost(a):
        return 2 - np.cos(20 * np.pi * (a - 0.7123)) + 0.01 * (a - 0.7123) ** 2

    solution = solve(one_state(cost, np.ones_like, 0, 1), method)
    assert (solution.gain, solution.policy[0].value) == pytest.approx((1, 0.7123), rel=1e-8)


@pytest.mark.parametrize(
    ("cost", "best"), [(lambda a: 1 + a, 0), (lambda a: 2 - a, 1), (lambda a: 1 + abs(a - 0.3), 0.3)]
)
def test_ends_and_kinks(method, cost, best):
    solution = solve(one_state(cost, np.ones_like, 0, 1), method)
    assert (solution.gain, solution.policy[0].value) == pytest.approx((1, best), abs=1e-10)


def test_a_short_action_is_not_hidden_by_a_long_one(method):
    def time(a):
        return 10.0 ** (12 * a - 9)

    def rate(a):
        return 1 + 1e-9 * (a - 0.9) ** 2 - 0.5 * np.exp(-(((a - 0.1) / 0.03) ** 2))

    solution = solve(one_state(lambda a: rate(a) * time(a), time, 0, 1), method)
    assert solution.bounds[0] <= rate(0.1) <= solution.bounds[1]


def test_an_open_end_is_approached_but_not_chosen(method):
    solution = solve(one_state(lambda a: 2 - a, np.ones_like, 0, 1, includes_upper=False), method)
    assert solution.policy[0].value < 1
    assert solution.bounds[0] <= 1 <= solution.bounds[1]


def test_the_amount_that_picks_the_better_class(method):
    def outcome(_, a):
        good = 0.9 - (a - 0.37) ** 2
        return np.c_[0 * a, good, 1 - good], 100 * a, np.ones_like(a)

    model = SMDP.from_pairs(
        [1, 2], [[0, 1, 0], [0, 0, 1]], [1, 3], intervals=ActionIntervals([0], 0, 1, outcome)
    )
    solution = solve(model, method)
    assert solution.gains == pytest.approx([1.2, 1, 3], rel=1e-10)
    assert solution.policy[0].value == pytest.approx(0.37, abs=1e-6)


@pytest.fixture
def service_control():
    def outcome(state, rate):
        rows = np.zeros((len(state), 8))
        rows[np.arange(len(state)), state - 1] = rate / (1 + rate)
        rows[np.arange(len(state)), np.minimum(state + 1, 7)] = 1 / (1 + rate)
        return rows, (state + rate**2) / (1 + rate), 1 / (1 + rate)

    return SMDP.from_pairs(
        [0], [np.eye(8)[1]], [0], intervals=ActionIntervals(range(1, 8), 0, 6, outcome, name="rate")
    )


def test_service_rates_meet_the_first_order_condition(method, service_control):
    solution = solve(service_control, method)
    rates = [solution.policy[state].value for state in range(1, 8)]
    assert rates == pytest.approx(np.diff(solution.values) / 2, rel=1e-6)
    assert evaluate(service_control, solution.policy).gain == pytest.approx(solution.gain, rel=1e-8)
    steady = {0: 0} | {state: ContinuousAction("rate", 1.5) for state in range(1, 8)}
    assert evaluate(service_control, steady).regret(solution) > 0.01


@pytest.mark.parametrize("steps", [1, 3, 5])
def test_an_unfinished_search_claims_no_false_bound(method, service_control, steps):
    with pytest.raises(ConvergenceError) as raised:
        solve(service_control, method, max_iterations=steps)
    lower, upper = raised.value.solution.bounds
    assert lower <= solve(service_control).gain <= upper
