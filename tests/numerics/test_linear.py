"""Each way of solving a chain's equations, against dense algebra."""

import threading

import numpy as np
import pytest
from scipy import sparse

from smdp.numerics import linear, threads
from smdp.numerics.linear import Effort, Level, LinearSystem
from smdp.numerics.rows import Rows


def clustered(rng, closed):
    """Two classes of three weakly linked clusters, or with `closed` false, a last state that they leak to."""
    state = np.arange(120)
    rates = np.zeros((121, 121))
    for _ in range(3):
        rates[state, state // 20 * 20 + rng.integers(20, size=120)] += rng.uniform(0.3, 1, 120)
    rates[state, state // 20 * 20 + (state + 1) % 20] += 0.5
    rates[state, state // 60 * 60 + rng.integers(60, size=120)] += 1e-6
    rates[state, 120] = 0 if closed else 1e-7
    return rates, state


@pytest.mark.parametrize("closed", [True, False])
@pytest.mark.parametrize("level", [Level.THOROUGH, Level.INCOMPLETE, Level.FACTORS])
def test_solutions_and_those_of_the_transpose(level, closed, monkeypatch):
    monkeypatch.setattr(linear, "FEW_STATES", 10)
    rng = np.random.default_rng(int(level))
    rates, state = clustered(rng, closed)
    classes, time = (state // 60, rng.uniform(0.5, 2, 120)) if closed else (None, None)
    matrix = (np.diag(rates.sum(axis=1)) - rates)[:120, :120]
    if closed:
        matrix[:, [0, 60]] = time[:, None] * np.eye(2)[classes]
    system = LinearSystem(Rows(sparse.csr_array(rates)), state, classes, time, Effort(level, compiled=True))
    right = rng.random(120)
    for found, dense in ((system.solve(right), matrix), (system.solve_transposed(right), matrix.T)):
        exact = np.linalg.solve(dense, right)
        assert found == pytest.approx(exact, abs=1e-7 * np.abs(exact).max())
    assert level is not Level.THOROUGH or system.effort.level is level


def test_a_result_is_dropped_on_the_thread_that_made_it():
    made, dropped, done = [], [], threading.Event()

    class Result:
        def __init__(self):
            made.append(threading.get_ident())

        def __del__(self):
            dropped.append(threading.get_ident())
            done.set()

    held = threads.ThreadBound(Result, np.inf)
    assert isinstance(held.value, Result) and not dropped
    del held
    assert done.wait(30) and made == dropped != [threading.get_ident()]
