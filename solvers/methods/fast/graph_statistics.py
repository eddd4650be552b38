"""A quick look at a sample of a model's graph. It only steers: no result depends on it being right."""

from typing import NamedTuple

import numpy as np

from smdp.numerics.arrays import Ints, entry_rows
from smdp.numerics.components import breadth_first_shape, search
from smdp.numerics.elimination.band import WIDEST_REACH
from smdp.numerics.gauss_seidel import LIKELY

from ...engine.problem import Problem

SAMPLED_TRANSITIONS = 4_096
PROBES, PROBED_STATES = 5, 2_000
MOST_POPULAR = 64
ONE_WAY = 0.8


class GraphStatistics(NamedTuple):
    """What the sample shows.

    Attributes:
        popular: The states that far more transitions enter than others, most entered first.
        ascending: Whether other transitions mostly lead to states with higher numbers.
        scattered: Whether they mostly lead far away in the numbering.
        is_narrow: Whether all transitions lead nearby, or to the initial state.
        is_thin: Whether each step of a search reaches so few states that another numbering may be narrow.
        depth: The breadth-first depth that holds a few thousand states; small in a model that mixes fast.
        falls_apart: Whether two sets of states were found that are never left.
        restart: The least chance of a last entry that leads to the initial state, as in discounting.
    """

    popular: Ints
    ascending: bool
    scattered: bool
    is_narrow: bool
    is_thin: bool
    depth: int
    falls_apart: bool
    restart: float


def graph_statistics(problem: Problem) -> GraphStatistics:
    (first_edge, successor), transitions = problem.graph, problem.transitions
    entries = np.random.default_rng(0).integers(len(successor), size=SAMPLED_TRANSITIONS, dtype=np.uint32)
    entries.sort()
    entries = entries[np.r_[True, entries[1:] > entries[:-1]]]
    targets, which, counts = np.unique(successor[entries], return_inverse=True, return_counts=True)
    is_popular = counts >= max(8, counts.max() / 50)
    popular = targets[is_popular][np.argsort(-counts[is_popular], kind="stable")[:MOST_POPULAR]]
    sources = np.searchsorted(first_edge, entries, side="right") - 1
    steps = successor[entries] - sources
    jumps = steps[~is_popular[which]]
    enough = min(PROBED_STATES, problem.size // 2)
    roots = (problem.size * np.arange(1, PROBES + 1) // (PROBES + 1)).tolist()
    probes = [breadth_first_shape(first_edge, successor, root, enough) for root in roots]
    closed = [probe.reached for probe in probes if len(probe.reached) < enough]
    last = transitions.indptr[1 :: max(1, len(problem.cost) // 500)] - 1
    last_chances = transitions.data[last] * (successor[last] == problem.initial)
    return GraphStatistics(
        popular=popular.astype(np.int64),
        ascending=bool(np.sign(jumps).sum() >= 0),
        scattered=bool(2 * np.count_nonzero(np.abs(jumps) > problem.size / 16) > np.count_nonzero(jumps)),
        is_narrow=bool(((np.abs(steps) <= WIDEST_REACH) | (successor[entries] == problem.initial)).all()),
        is_thin=max(probe.widest for probe in probes) <= 4 * WIDEST_REACH,
        depth=max(probe.depth for probe in probes),
        falls_apart=any(not np.isin(closed[0], other).any() for other in closed[1:]),
        restart=float((problem.time if problem.restarts else last_chances).min()),
    )


def flows_one_way(problem: Problem) -> bool:
    """Whether, in the order for Gauss–Seidel, a simple policy nearly always moves to an earlier state."""
    transitions, policy = problem.transitions, problem.myopic_policy()
    order = search(transitions, transitions.indptr[policy], transitions.indptr[policy + 1], strength=LIKELY)
    position = np.empty(problem.size, np.int32)
    position[order.postorder] = np.arange(problem.size, dtype=np.int32)
    states = np.random.default_rng(0).integers(problem.size, size=1_000)
    rows = transitions[policy[states]]
    moves = position[rows.indices] - position[states][entry_rows(rows)]
    return bool(rows.data[moves < 0].sum() > ONE_WAY * rows.data[moves != 0].sum())
