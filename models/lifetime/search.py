"""Searches along the age axis that need no unit of time."""

from collections.abc import Callable

import numpy as np

from smdp.numerics.arrays import Bools, Floats

_FLAT = 1e-7  # a smaller relative change in a hazard may be rounding


def first_true(holds: Callable[[Floats], Bools], low: Floats, high: Floats) -> Floats:
    """The least number from `low` to `high` at which a test starts to hold; `high` if it never does.

    Numbers of one sign are ordered as their bit patterns are, so halving those is exact at any scale.
    """
    below, above = np.array(low, dtype=float).view(np.int64) - 1, np.array(high, dtype=float).view(np.int64)
    while (above - below > 1).any():
        middle = above - (above - below) // 2
        passed = holds(middle.view(np.float64)) | (middle == above)
        below, above = np.where(passed, below, middle), np.where(passed, middle, above)
    return above.view(np.float64)


def turns(curve: Callable[[Floats], Floats], ages: Floats) -> tuple[list[float], bool]:
    """Where a curve, scanned at `ages`, changes direction, and whether it starts by falling."""
    heights = curve(ages).tolist()
    found, first, direction, extreme = [], 0, 0, 0
    for at, height in enumerate(heights):
        change = height - heights[extreme]
        if change * direction > 0:
            extreme = at
        elif abs(change) > _FLAT * min(height, heights[extreme]):
            if direction:
                found.append(_summit(curve, direction, ages[extreme - 1], ages[extreme + 1]))
            direction, extreme = (1 if change > 0 else -1), at
            first = first or direction
    return found, first < 0


def _summit(curve: Callable[[Floats], Floats], sign: int, low: float, high: float) -> float:
    for _ in range(12):
        ages = np.linspace(low, high, 33)
        best = int(np.argmax(sign * curve(ages)))
        low, high = ages[max(best - 1, 0)], ages[min(best + 1, 32)]
    return float(ages[best])
