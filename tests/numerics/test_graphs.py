"""The graph algorithms, by SciPy and by the compiled search, against their definitions."""

import itertools

import numpy as np
import pytest
from scipy import sparse

from smdp.numerics import arrays, graphs


@pytest.fixture(params=[False, True], ids=["small", "large"], autouse=True)
def either_way(request, monkeypatch):
    monkeypatch.setattr(graphs, "is_large", lambda transitions: request.param)
    monkeypatch.setattr(arrays, "CHUNK_ENTRIES", 3 if request.param else 1_000)


def random_pairs(seed):
    """Rows may repeat a column."""
    rng = np.random.default_rng(seed)
    size = int(rng.integers(2, 7))
    state = np.arange(size).repeat(rng.integers(1, 3, size))
    rows = [rng.integers(size, size=rng.integers(1, 3)).tolist() for _ in state]
    parts = np.ones(sum(map(len, rows))), np.concatenate(rows), np.cumsum([0, *map(len, rows)])
    return sparse.csr_array(parts, shape=(len(rows), size)), state, rows


def reached(edges, start):
    found = {start}
    while more := {target for source, target in edges if source in found} - found:
        found |= more
    return found


def test_end_components_are_the_maximal_closed_connected_sets():
    for seed in range(60):
        transitions, state, rows = random_pairs(seed)
        size, closed = transitions.shape[1], []
        for count in range(1, size + 1):
            for members in map(set, itertools.combinations(range(size), count)):
                pairs = [k for k, row in enumerate(rows) if state[k] in members and set(row) <= members]
                edges = [(state[k], target) for k in pairs for target in rows[k]]
                if pairs and all(reached(edges, start) == members for start in members):
                    closed = [(other, own) for other, own in closed if not other < members] + [
                        (members, pairs)
                    ]
        component, inside = graphs.end_components(transitions, state)
        found = [set(np.flatnonzero(component == number)) for number in range(component.max() + 1)]
        assert found == sorted((members for members, _ in closed), key=min)
        assert set(np.flatnonzero(inside)) == {pair for _, pairs in closed for pair in pairs}


def test_almost_sure_states_are_those_of_some_policy():
    for seed in range(60):
        transitions, state, rows = random_pairs(seed)
        size, sure = transitions.shape[1], set()
        for policy in itertools.product(*(np.flatnonzero(state == each) for each in range(size))):
            edges = [(state[k], target) for k in policy[1:] for target in rows[k]]
            sure |= {s for s in range(size) if all(0 in reached(edges, t) for t in reached(edges, s))}
        states, pairs = graphs.almost_sure(transitions, state, np.arange(size) == 0)
        assert set(np.flatnonzero(states)) == sure
        assert pairs.tolist() == [{state[k], *row} <= sure for k, row in enumerate(rows)]


@pytest.mark.parametrize("lengths", [[3, 3, 3, 3], [1, 4, 2, 5], [1, 1, 1]])
@pytest.mark.parametrize("distinct", [2, 10**9])
def test_first_minima_with_and_without_ties(lengths, distinct):
    starts = np.r_[0, np.cumsum(lengths)]
    for seed in range(20):
        scores = np.random.default_rng(seed).integers(distinct, size=starts[-1]).astype(float)
        expected = [min(range(*group), key=scores.__getitem__) for group in itertools.pairwise(starts)]
        assert arrays.first_minima(scores, starts).tolist() == expected
