"""Graph algorithms on pairs: `transitions` holds their successors and `pair_state` their states."""

import numpy as np
from scipy import sparse

from smdp.numerics.arrays import Bools, Ints, Sparse, pair_states, row_chunks, spread, unsigned
from smdp.numerics.components import search
from smdp.numerics.jit import Kernel, is_large, working_on


def state_graph(transitions: Sparse, pair_state: Ints) -> Sparse:
    """The states × states graph with an edge wherever one of the pairs can lead."""
    size = transitions.shape[1]
    return sparse.csr_array(
        (np.ones(transitions.nnz), (spread(pair_state, transitions), transitions.indices)), shape=(size, size)
    )


def strong_components(graph: Sparse) -> Ints:
    """The number of each node's strongly connected component."""
    from scipy.sparse.csgraph import connected_components

    if not graph.has_canonical_format:  # SciPy never returns if a row repeats a column
        graph = graph.copy()
        graph.sum_duplicates()
    labels: Ints = connected_components(graph, connection="strong")[1]
    return labels


def number_by_first_member(labels: Ints, members: Bools) -> Ints:
    """Renumber the members' labels 0, 1, … in order of appearance. Other nodes get -1."""
    held, numbers = labels[members], members.astype(np.int32) - np.int32(1)
    if len(held) == 0 or held.min() == held.max():
        return numbers
    held = held - held.min()
    first = np.full(held.max() + 1, len(held))
    np.minimum.at(first, held, np.arange(len(held)))
    first = first[held]
    numbers[members] = (np.cumsum(first == np.arange(len(held))) - 1)[first]
    return numbers


def recurrent_classes(chain: Sparse) -> Ints:
    """The recurrent class of each state of a Markov chain, or -1 where it is transient."""
    return classes_and_order(chain)[0]


def classes_and_order(chain: Sparse) -> tuple[Ints, Ints | None]:
    """`recurrent_classes`, and a topological order of a large chain's transient states, if they have one."""
    order = None
    if is_large(chain):
        labels, closed, order, _ = search(chain, chain.indptr[:-1], chain.indptr[1:])
    else:
        labels = strong_components(chain)
        source = spread(labels, chain)
        closed = np.ones(labels.max() + 1, dtype=bool)
        closed[source[source != labels[chain.indices]]] = False
    recurrent = closed.take(labels)
    is_acyclic = len(closed) - np.count_nonzero(closed) == len(labels) - np.count_nonzero(recurrent)
    order = order[~recurrent.take(order)] if order is not None and is_acyclic else None
    return number_by_first_member(labels, recurrent), order


def end_components(transitions: Sparse, pair_state: Ints) -> tuple[Ints, Bools]:
    """The maximal end components: sets of states that some of the pairs never leave and keep connected.

    Returns each state's component (-1 for none), and which pairs stay inside one.
    """
    size, compiled = transitions.shape[1], is_large(transitions)
    if len(pair_state) == size and np.array_equal(pair_state, np.arange(size)):
        classes = recurrent_classes(transitions)
        return classes, classes >= 0
    rows, kept = transitions, np.arange(len(pair_state), dtype=np.int32)
    if (pair_state[1:] < pair_state[:-1]).any():
        kept = kept[np.argsort(pair_state, kind="stable")]
        rows = transitions[kept]
    component, inside = np.full(size, -1), np.zeros(len(pair_state), dtype=bool)
    rounds = 0
    while len(kept):
        states = pair_state[kept]
        if compiled:
            counts = np.bincount(states, minlength=size)
            first = rows.indptr.take(np.append(0, np.cumsum(counts)))
            labels = search(rows, first[:-1], first[1:], left_out=counts == 0).label
        else:
            labels = strong_components(state_graph(rows, states))
        own = labels.take(states)
        stays = ~_leaves(rows, labels, own)
        # A component that loses no pair is an end component. The others are searched again.
        loses = np.zeros(size, dtype=bool)
        loses[own[~stays]] = True
        done = ~loses[own]
        component[states[done]], inside[kept[done]] = own[done] + component.max() + 1, True
        stays &= ~done
        if (rounds := rounds + 1) > 2 and stays.any():
            moves = _leaves(rows, np.arange(size), states)
            _drop_into_dead_ends(rows, states, stays & moves, stays, np.zeros(size, bool))
        kept, rows = kept[stays], rows[stays]
    return number_by_first_member(component, component >= 0), inside


def almost_sure(transitions: Sparse, pair_state: Ints, targets: Bools) -> tuple[Bools, Bools]:
    """The states from which some policy reaches the targets with probability 1, and the pairs among them."""
    safe = np.ones(len(pair_state), dtype=bool)
    moves = _leaves(transitions, np.arange(len(targets)), pair_state)
    while True:
        reaches = targets | (pairs_towards(transitions[safe], pair_state[safe], targets) >= 0)
        still = reaches[pair_state] & ~_leaves(transitions, reaches, np.ones_like(safe))
        if np.array_equal(still, safe):
            return reaches, safe
        safe &= still
        _drop_into_dead_ends(transitions, pair_state, safe & moves, safe, targets)
        safe |= still & ~moves


def _leaves(rows: Sparse, label: Ints | Bools, own: Ints | Bools) -> Bools:
    """Whether each row can lead to a state whose label is not the row's `own`."""
    found = np.zeros(len(own), dtype=bool)
    for chunk, entries, first in row_chunks(rows):
        differs = label.take(rows.indices[entries]) != own[chunk].repeat(np.diff(first))
        found[chunk][pair_states(first)[differs]] = True
    return found


def _drop_into_dead_ends(rows: Sparse, pair_state: Ints, onward: Bools, kept: Bools, exempt: Bools) -> None:
    """Take from `kept` each pair of `onward` that can enter a state with none left. It saves many rounds."""
    into = rows.tocsc()
    ways_on = np.bincount(pair_state[onward], minlength=len(exempt)) + exempt
    dead, count = np.argsort(ways_on > 0, kind="stable"), int(np.count_nonzero(ways_on == 0))
    graph = unsigned(into.indptr), unsigned(into.indices), unsigned(pair_state)
    with working_on(rows):
        _spread_dead_ends(*graph, ways_on, dead, count, onward, kept)


@Kernel
def _spread_dead_ends(
    first_edge: Ints,
    pairs_into: Ints,
    pair_state: Ints,
    ways_on: Ints,
    dead: Ints,
    count: int,
    onward: Bools,
    kept: Bools,
) -> None:
    while count:
        count -= 1
        state = dead[count]
        for entry in range(first_edge[state], first_edge[state + 1]):
            pair = pairs_into[entry]
            if onward[pair]:
                onward[pair] = kept[pair] = False
                ways_on[pair_state[pair]] -= 1
                if ways_on[pair_state[pair]] == 0:
                    dead[count] = pair_state[pair]
                    count += 1


def pairs_towards(transitions: Sparse, pair_state: Ints, targets: Bools) -> Ints:
    """For each state, a row on a shortest path to the target states; -1 at targets and where none leads."""
    from scipy.sparse.csgraph import breadth_first_order

    (pairs, size), into = transitions.shape, transitions.tocsc()
    start = size + pairs  # nodes: the states, then the pairs, then one that joins the targets
    heads = np.concatenate([size + into.indices, pair_state, np.flatnonzero(targets)], dtype=np.int32)
    first = np.concatenate([into.indptr, into.nnz + 1 + np.arange(pairs), [len(heads)]], dtype=np.int32)
    backwards = sparse.csr_array((np.ones(len(heads)), heads, first), shape=(start + 1, start + 1))
    parent = breadth_first_order(backwards, start)[1][:size]
    return np.where((parent >= size) & (parent < start), parent - size, -1)
