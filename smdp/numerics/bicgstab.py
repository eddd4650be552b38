"""Van der Vorst's BiCGSTAB.

SciPy's takes its inner products from BLAS, whose threads then spin and starve those of the Bellman passes.
"""

import math
from collections.abc import Callable
from functools import cache, partial

import numpy as np

from smdp.numerics.arrays import Floats
from smdp.numerics.jit import REORDERED, Kernel

NOISE_LENGTH = 131_071  # a prime
SPARE_PRODUCTS = 16  # about half of what it costs to set up a policy's equations


def _dot(a: Floats, b: Floats) -> np.float64:
    return np.float64(np.einsum("i,i", a, b))


def _overlap(vector: Floats) -> np.float64:
    """The inner product with the shadow vector, which repeats a stretch of noise and so takes no memory.

    Its randomness makes breakdowns unlikely, even for a right-hand side with few entries.
    """
    noise, whole = _noise(), len(vector) - len(vector) % NOISE_LENGTH
    rest = _dot(vector[whole:], noise[: len(vector) - whole])
    return rest + np.einsum("ij,j", vector[:whole].reshape(-1, NOISE_LENGTH), noise).sum() if whole else rest


@cache
def _noise() -> Floats:
    return np.random.default_rng(0).random(NOISE_LENGTH) - 0.5


def bicgstab(
    apply: Callable[[Floats], Floats],
    right: Floats,
    accuracy: float,
    most_products: int,
    *,
    ample: float = 1.0,
    compiled: bool = True,
) -> tuple[Floats, float]:
    """x with `apply(x)` near `right`, and the residual's norm as a share of that of `right`.

    It stops when that share is below `accuracy`, or is NaN after a breakdown. Its first `SPARE_PRODUCTS`
    aim for `ample`, if that is less.
    """
    scale = max(right.max(), -right.min())
    result = np.zeros(len(right))
    if scale == 0:
        return result, 0.0
    residual = right / scale
    direction, start = residual.copy(), _dot(residual, residual)
    advance = _advance if compiled else _advance_by_numpy
    overlap, share = _overlap(residual), 1.0
    for products in range(0, most_products - 1, 2):
        enough = min(accuracy, ample) if products < SPARE_PRODUCTS else accuracy
        image = apply(direction)
        step = overlap / _overlap(image)
        share = math.sqrt(advance(result, residual, step, direction, image) / start)
        if not share > enough:
            break
        second_image = apply(residual)
        smoothing = _dot(second_image, residual) / _dot(second_image, second_image)
        share = math.sqrt(advance(result, residual, smoothing, residual, second_image) / start)
        if not share > enough:
            break
        previous, overlap = overlap, _overlap(residual)
        image *= smoothing
        direction -= image
        direction *= overlap / previous * step / smoothing
        direction += residual
        del image, second_image  # before the next are made
    result *= scale
    return result, share


@partial(Kernel, liberties=REORDERED, eager=True)
def _advance(result: Floats, residual: Floats, step: float, along: Floats, image: Floats) -> float:
    """Move `result` along a vector, and `residual` to match. Returns the residual's squared norm."""
    total = 0.0
    for index in range(len(result)):
        left = residual[index] - step * image[index]
        result[index] += step * along[index]
        residual[index] = left
        total += left * left
    return total


def _advance_by_numpy(result: Floats, residual: Floats, step: float, along: Floats, image: Floats) -> float:
    result += step * along
    residual -= step * image
    return float(_dot(residual, residual))


def converge(
    apply: Callable[[Floats], Floats],
    right: Floats,
    accuracy: float,
    products: int,
    *,
    ample: float = 1.0,
    compiled: bool = True,
) -> tuple[Floats, bool]:
    """A solution, and whether it is accurate. BiCGSTAB's own residual drifts, so a small one is checked."""
    solve = partial(bicgstab, apply, most_products=products, compiled=compiled)
    result, share = solve(right, accuracy, ample=ample)
    if not share <= accuracy < 1e-7:
        return result, share <= accuracy
    left, allowed = right - apply(result), 1e3 * accuracy * np.abs(right).max()
    if np.abs(left).max() > allowed:
        result += solve(left, allowed / np.abs(left).max() / 1e3)[0]
        left = right - apply(result)
    return result, bool(np.abs(left).max() <= allowed)
