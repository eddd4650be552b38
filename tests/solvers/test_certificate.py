"""The shift that repairs the inequalities behind the bounds, checked in exact fractions."""

from fractions import Fraction

import numpy as np
import pytest
from scipy import sparse

from smdp.numerics import jit
from smdp.solvers.engine import certificate


@pytest.mark.parametrize("leak", [0.5, 0.05, 1e-6])
@pytest.mark.parametrize("is_large", [False, True])
def test_no_pair_is_left_with_a_negative_slack(leak, is_large, monkeypatch):
    if is_large:
        monkeypatch.setattr(jit, "MANY_TRANSITIONS", 0)
    rng, state = np.random.default_rng(0), np.arange(60).repeat(2)
    rates = np.zeros((120, 61))
    for _ in range(3):
        rates[np.arange(120), rng.integers(60, size=120)] += (1 - leak) / 3
    rates[:, 60] = leak
    slack = 1e-13 * rng.normal(size=120)
    shift = certificate.repair(sparse.csr_array(rates), state, slack, np.zeros(61))
    assert shift[60] == 0 and -1e-10 / leak < shift.min() < 0 and shift.max() <= 0
    exact = list(map(Fraction, shift))
    for row, own, left in zip(rates, state, slack, strict=True):
        assert (
            Fraction(left) + sum(Fraction(p) * (v - exact[own]) for p, v in zip(row, exact, strict=True)) >= 0
        )
