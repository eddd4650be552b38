"""The fractions that floats stand for, and Markov chains solved in them."""

import heapq
from collections.abc import Sequence
from decimal import Decimal
from fractions import Fraction

from smdp.errors import SizeError

SHORT_DECIMAL = 12  # significant digits
LARGEST_DENOMINATOR = 1_000_000
CLOSENESS = Fraction(1, 10**14)
MAX_WORK = 3_000_000  # operations on short fractions; a long one counts for more

Row = dict[int, Fraction]


def fraction_for(number: float) -> Fraction:
    """A short decimal as written, else a simple fraction that rounding would explain, else the decimal."""
    decimal = Decimal(repr(number))
    written = Fraction(decimal)
    if len(decimal.normalize().as_tuple().digits) <= SHORT_DECIMAL:
        return written
    simple = Fraction(number).limit_denominator(LARGEST_DENOMINATOR)
    return simple if abs(simple - written) <= CLOSENESS * abs(written) else written


class Budget:
    """Stops a computation whose fractions have grown too many or too long."""

    def __init__(self) -> None:
        self._spent = 0

    def spend(self, number: Fraction, count: int) -> None:
        """Count some operations on numbers as long as this one."""
        length = (number.numerator.bit_length() + number.denominator.bit_length()) // 2000
        self._spent += count * (1 + length) ** 2
        if self._spent > MAX_WORK:
            raise SizeError(
                "The fractions grow too long for exact mode. Use a smaller model or simpler numbers, "
                "or verify in floating point."
            )


class ExactChain:
    """A chain whose states are eliminated one by one. The last of each recurrent class is its root."""

    def __init__(self, kernel: Sequence[Row], budget: Budget) -> None:
        self._budget = budget
        self._rows = rows = [dict(row) for row in kernel]
        self._folded: list[tuple[int, Fraction, Row]] = []  # a state, its chance of leaving, its sources
        self.roots: list[int] = []
        sources: list[set[int]] = [set() for _ in rows]
        for state, row in enumerate(rows):
            for target in row:
                sources[target].add(state)
        waiting = [(0, state) for state in range(len(rows))]
        while waiting:
            expected, state = heapq.heappop(waiting)
            fill = len(rows[state]) * len(sources[state])
            if fill > expected:  # the states that add the fewest transitions go first
                heapq.heappush(waiting, (fill, state))
            elif rows[state].keys() == {state}:
                self.roots.append(state)
            else:
                self._eliminate(state, sources)

    def _eliminate(self, state: int, sources: list[set[int]]) -> None:
        row = self._rows[state]
        leaving = 1 - row.pop(state, Fraction(0))
        weights = {source: self._rows[source].pop(state) / leaving for source in sources[state] - {state}}
        for source, weight in weights.items():
            onward = self._rows[source]
            for target, probability in row.items():
                onward[target] = onward.get(target, 0) + weight * probability
                self._budget.spend(onward[target], 1)
        for target in row:
            sources[target] = sources[target] - {state} | weights.keys()
        self._folded.append((state, leaving, weights))

    def accumulated(self, amounts: Sequence[Fraction]) -> list[Fraction]:
        """The amounts with those of eliminated states folded in. At a root, that is the total of a cycle."""
        totals = list(amounts)
        for state, _, weights in self._folded:
            self._budget.spend(totals[state], len(weights))
            for source, weight in weights.items():
                totals[source] += weight * totals[state]
        return totals

    def solve(self, amounts: Sequence[Fraction], at_roots: dict[int, Fraction]) -> list[Fraction]:
        """The x with x = amounts + Q x away from the roots, and the given values at them."""
        x = self.accumulated(amounts)
        for root, value in at_roots.items():
            x[root] = value
        for state, leaving, _ in reversed(self._folded):
            x[state] = (x[state] + mean(self._rows[state], x)) / leaving
            self._budget.spend(x[state], len(self._rows[state]))
        return x


def mean(row: Row, x: Sequence[Fraction]) -> Fraction:
    """Σ Q x for one row."""
    return sum((probability * x[target] for target, probability in row.items()), Fraction(0))
