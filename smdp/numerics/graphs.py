"""Graph algorithms on state-action pairs: `rows` holds their successors and `owner` their states."""

import numpy as np
from scipy import sparse

from smdp.numerics.arrays import Bools, Ints, Sparse, spread
from smdp.numerics.jit import Kernel


def state_graph(rows: Sparse, owner: Ints) -> Sparse:
    """The states × states graph with an edge wherever one of the pairs can lead."""
    size = rows.shape[1]
    return sparse.csr_array((np.ones(rows.nnz), (spread(owner, rows), rows.indices)), shape=(size, size))


def strong_components(graph: Sparse) -> Ints:
    """The number of each node's strongly connected component."""
    from scipy.sparse.csgraph import connected_components

    labels: Ints = connected_components(graph, connection="strong")[1]
    return labels


def number_by_first_member(labels: Ints, members: Bools) -> Ints:
    """Renumber the members' labels 0, 1, … in order of appearance. Other nodes get -1."""
    _, first, inverse = np.unique(labels[members], return_index=True, return_inverse=True)
    numbers = np.full(len(labels), -1)
    numbers[members] = np.argsort(np.argsort(first))[inverse]
    return numbers


def recurrent_classes(chain: Sparse) -> Ints:
    """The recurrent class of each state of a Markov chain, or -1 where it is transient."""
    labels = strong_components(chain)
    source = spread(labels, chain)
    closed = np.ones(labels.max() + 1, dtype=bool)
    closed[source[source != labels[chain.indices]]] = False
    return number_by_first_member(labels, closed[labels])


def end_components(rows: Sparse, owner: Ints) -> tuple[Ints, Bools]:
    """The maximal end components: sets of states that some of the pairs never leave and keep connected.

    Returns each state's component (-1 for none), and which pairs stay inside one.
    """
    size = rows.shape[1]
    moves = np.logical_or.reduceat(rows.indices != spread(owner, rows), rows.indptr[:-1])
    inside = np.ones(len(owner), dtype=bool)
    into = rows.tocsc()
    while True:
        _drop_pairs_into_dead_ends(into.indptr, into.indices, owner.astype(np.int32), moves, inside)
        labels = strong_components(state_graph(rows[inside], owner[inside]))
        crossing = labels[rows.indices] != spread(labels[owner], rows)
        leaves = inside & np.logical_or.reduceat(crossing, rows.indptr[:-1])
        if not leaves.any():
            return number_by_first_member(labels, np.bincount(owner[inside], minlength=size) > 0), inside
        inside &= ~leaves


@Kernel
def _drop_pairs_into_dead_ends(
    first: Ints, pairs_into: Ints, owner: Ints, moves: Bools, inside: Bools
) -> None:
    """A pair that can enter a state with no way on is in no end component. This saves one pass a state."""
    size = len(first) - 1
    ways_on = np.zeros(size, np.int64)
    for pair in range(len(owner)):
        if inside[pair] and moves[pair]:
            ways_on[owner[pair]] += 1
    dead = [state for state in range(size) if ways_on[state] == 0]
    while dead:
        state = dead.pop()
        for entry in range(first[state], first[state + 1]):
            pair = pairs_into[entry]
            if inside[pair] and moves[pair]:
                inside[pair] = False
                ways_on[owner[pair]] -= 1
                if ways_on[owner[pair]] == 0:
                    dead.append(int(owner[pair]))


def pairs_towards(rows: Sparse, owner: Ints, targets: Bools) -> Ints:
    """For each state, a row on a shortest path to the target states; -1 at targets and where none leads."""
    from scipy.sparse.csgraph import breadth_first_order

    pairs, size = rows.shape
    start = size + pairs  # nodes: the states, then the pairs, then one that joins the targets
    tails = np.concatenate([rows.indices, size + np.arange(pairs), np.full(targets.sum(), start)])
    heads = np.concatenate([size + spread(np.arange(pairs), rows), owner, np.flatnonzero(targets)])
    backwards = sparse.csr_array((np.ones(len(tails)), (tails, heads)), shape=(start + 1, start + 1))
    parent = breadth_first_order(backwards, start)[1][:size]
    return np.where((parent >= size) & (parent < start), parent - size, -1)
