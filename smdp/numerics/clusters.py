"""The sets of states that a chain leaves only by weak transitions."""

from collections.abc import Iterator

import attrs
import numpy as np
from scipy import sparse

from smdp.numerics.arrays import Bools, Floats, Ints, Sparse, entry_rows
from smdp.numerics.components import search
from smdp.numerics.rows import Rows

WEAK = 0.02  # as a share of the likeliest departure
SMALLEST_CLUSTER = 4  # states, on average
MOST_BLOCKS, SMALLEST_BLOCK = 16, 20_000  # states


@attrs.frozen(eq=False)
class Clusters:
    """A core is a closed class of the transitions that are not weak. Its cluster drains into it.

    Attributes:
        number: The cluster of each state of the chain; `count` for those that drain out of the system.
        is_core: Whether each state of the system is in a core.
    """

    number: Ints
    is_core: Bools
    count: int


def find_clusters(rows: Rows, states: Ints, outside: Bools, classes: int) -> Clusters | None:
    """Those of the system on `states`, unless they are no more than its closed `classes`, or are tiny."""
    if rows.matrix.data.min(initial=np.inf) >= WEAK * rows.matrix.data.max(initial=0):
        return None  # as no transition is weak
    label, is_closed = search(rows.matrix, *rows.bounds, left_out=outside, strength=WEAK)[:2]
    count = int(is_closed.sum())
    if not classes < count <= len(states) / SMALLEST_CLUSTER:
        return None
    label = np.where(outside, 0, label + 1)  # the states outside form one more closed component
    is_closed = np.append(True, is_closed)
    # Each open component follows one strong edge to a lower number, and so ends in a closed one.
    leads_to = np.arange(len(is_closed))
    for block, part in _blocks(rows, states[~is_closed[label[states]]]):
        row = entry_rows(part)
        chance = part.data * (part.indices != block[row])
        strong = chance >= WEAK * np.maximum.reduceat(chance, part.indptr[:-1])[row]
        np.minimum.at(leads_to, label[block[row[strong]]], label[part.indices[strong]])
    while not is_closed[leads_to].all():
        leads_to = leads_to[leads_to]
    numbers = np.append(count, np.cumsum(is_closed[1:]) - 1).astype(np.int32)
    return Clusters(numbers[leads_to][label], is_closed[label[states]], count)


def flows(
    rows: Rows, states: Ints, clusters: Clusters, scale: Floats, weight: Floats
) -> tuple[Sparse, Sparse]:
    """Of the rows of `states` times `scale`: their weighted rates between clusters, and A Z.

    A Z has the chance of leaving a state's own cluster, and minus that of entering each other one. The last
    row and column of the rates stand for all that is outside.
    """
    count, start, outflows = clusters.count, 0, []
    rates = sparse.csr_array((count + 1, count + 1))
    for block, part in _blocks(rows, states):
        row, target, own = entry_rows(part), clusters.number[part.indices], clusters.number[block]
        between = target != own[row]
        row, target = row[between], target[between]
        chance = part.data[between] * scale[start + row]
        rates += sparse.csr_array((chance * weight[start + row], (own[row], target)), shape=rates.shape)
        entries = np.r_[chance, -chance], (np.r_[row, row], np.r_[own[row], target])
        outflows.append(sparse.csr_array(entries, shape=(len(block), count + 1))[:, :count])
        start += len(block)
    return rates, sparse.vstack(outflows, format="csr")


def _blocks(rows: Rows, states: Ints) -> Iterator[tuple[Ints, Sparse]]:
    """The states and their rows, a part at a time, since arrays with a number for each entry are large."""
    step = max(-(-len(states) // MOST_BLOCKS), SMALLEST_BLOCK)
    for start in range(0, len(states), step):
        yield states[start : start + step], rows.take(states[start : start + step])
