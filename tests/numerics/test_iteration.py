"""The parts of a preconditioned solve, each against dense algebra."""

import attrs
import numpy as np
import pytest
from scipy import sparse

from smdp.numerics import bicgstab, clusters
from smdp.numerics.gauss_seidel import Splitting
from smdp.numerics.rows import Rows


@pytest.mark.parametrize("is_irregular", [False, True])
@pytest.mark.parametrize("seed", range(6))
def test_the_split_product_is_that_of_the_preconditioned_matrix(seed, is_irregular):
    rng = np.random.default_rng(seed)
    rates = rng.random((30, 30)) * (rng.random((30, 30)) < 0.03 * 1.8**seed)
    rates[:, 29] += 0.1
    order = rng.permutation(29).astype(np.uint32)
    split = Splitting.of(Rows(sparse.csr_array(rates)), order, 0.5)
    split = attrs.evolve(split, is_irregular=is_irregular)
    matrix = split.scale[:, None] * (np.diag(rates.sum(axis=1)) - rates)[np.ix_(order, order)]
    forward, backward = (
        np.linalg.inv(np.eye(29) + part) for part in (np.tril(matrix, -1), np.triu(matrix, 1))
    )
    vector, extra = rng.normal(size=(2, 29))
    assert split.product(vector, extra.copy()) == pytest.approx(
        forward @ (matrix @ backward @ vector + extra)
    )
    assert split.forward(vector.copy()) == pytest.approx(forward @ vector)
    assert split.backward(vector.copy()) == pytest.approx(backward @ vector)
    assert split.forward_transposed(vector.copy()) == pytest.approx(vector @ forward)
    whole = forward @ matrix @ backward
    assert split.transposed().product(vector, np.zeros(29)) == pytest.approx(vector @ whole)


def test_clusters_and_their_flows_a_few_states_at_a_time(monkeypatch):
    monkeypatch.setattr(clusters, "SMALLEST_BLOCK", 1)
    rng, state = np.random.default_rng(0), np.arange(40)
    rates = 1e-4 * rng.random((41, 41)) * (rng.random((41, 41)) < 0.2)
    # In each ten, the first five form a cycle that the others drain into. The last ten drain outside.
    rates[state, np.where(state % 10 < 5, state // 10 * 10 + (state + 1) % 5, state - 1)] = 1
    rates[30, 40] = 1
    rows, states = Rows(sparse.csr_array(rates)), rng.permutation(40)
    found = clusters.find_clusters(rows, states, np.arange(41) == 40, 0)
    assert found.count == 3 and sorted(found.number[:30:10]) == [0, 1, 2]
    assert found.number.tolist() == [*found.number[:30:10].repeat(10), *[3] * 11]
    assert np.array_equal(found.is_core, (states < 30) & (states % 10 < 5))

    scale, weight = rng.random((2, 40))
    between, outflow = clusters.flows(rows, states, found, scale, weight)
    marks, matrix = np.eye(4)[found.number], scale[:, None] * (np.diag(rates.sum(axis=1)) - rates)[states]
    assert outflow.toarray() == pytest.approx(matrix @ marks[:, :3], abs=1e-15)
    summed = -(marks[states].T * weight) @ matrix @ marks
    assert between.toarray() == pytest.approx(summed * (1 - np.eye(4)), abs=1e-15)


@pytest.mark.parametrize("size", [50, 2 * bicgstab.NOISE_LENGTH + 7])
def test_spare_products_go_beyond_the_accuracy_asked_for(size):
    rng = np.random.default_rng(1)
    diagonal, right = rng.uniform(1, 2, size), rng.normal(size=size)

    def error(**options):
        found, _ = bicgstab.bicgstab(lambda x: diagonal * x, right, 0.1, 100, compiled=False, **options)
        return np.linalg.norm(diagonal * found - right) / np.linalg.norm(right)

    assert error(ample=1e-6) <= 1e-6 < 1e-3 < error() <= 0.1
