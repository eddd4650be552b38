"""Inexact policy iteration with BiCGSTAB, for models that mix fast."""

import math
from collections.abc import Callable
from functools import partial

import numpy as np

from smdp.numerics.arrays import Floats
from smdp.numerics.bicgstab import bicgstab

from ...engine.estimate import Estimate
from .policy_kernel import PolicyKernel

STAGE = "krylov"
MOST_STEPS = 60
SETTLING = 0.05  # a share of the states
PRODUCTS_PER_DIGIT = 25
KILLING_PER_FORCING = 0.1
LOOSEST, TIGHTEST = 0.1, 1e-7  # reductions of the residual that one solve aims for


def krylov(estimate: Estimate) -> None:
    """Solve each policy's equations only as closely as the next improvement can use.

    It gives up as soon as a solve needs so many products that a preconditioner would pay.
    """
    problem = estimate.problem
    kernel = PolicyKernel(estimate)
    estimate.check(STAGE)
    forcing, accuracy, setbacks = LOOSEST, LOOSEST, 0
    for _ in range(MOST_STEPS):
        if estimate.finished or estimate.is_spent or setbacks >= 2:
            return
        before, width = estimate.largest_residual, estimate.width
        # A policy on the way may have several recurrent classes. A little discounting keeps that solvable.
        killing_rate = KILLING_PER_FORCING * forcing
        most_products = int(PRODUCTS_PER_DIGIT * (1 - math.log10(accuracy)))
        solver = partial(bicgstab, accuracy=accuracy, most_products=most_products)
        share = _newton_step(estimate, kernel, killing_rate, solver)
        estimate.check(STAGE)
        if not share < 0.3:
            return
        # Once few actions change, bounds that barely narrow are a sign of weakly linked clusters.
        stalls = estimate.changes < SETTLING * problem.size and estimate.width > 0.7 * width
        idles = estimate.changes == 0 and not estimate.largest_residual < before
        setbacks += share > accuracy or stalls or idles
        enough = estimate.allowed_width / estimate.width / 4 if estimate.width > 0 else 0.0
        forcing = min(10 * (estimate.changes / problem.size) ** 1.5, LOOSEST)
        accuracy = min(max(forcing, enough, TIGHTEST), LOOSEST)


def _newton_step(
    estimate: Estimate, kernel: PolicyKernel, killing_rate: float, solver: Callable[..., tuple[Floats, float]]
) -> float:
    """Solve residual + (Q − I) Δv − τ Δg = 0, with Δg tied to the mean of Δv to make the system regular."""
    kernel.update()
    all_time = kernel.time.sum()
    rough_step = estimate.residual.sum() / all_time
    right = rough_step * kernel.time - estimate.residual
    total = partial(np.einsum, "i->")  # faster than `sum`
    change, share = solver(lambda x: kernel.product(x, -total(x) / all_time, killing_rate), right)
    if share < 1:
        estimate.gain += rough_step + change.sum() / all_time
        if not estimate.problem.restarts:  # with them, the next pass moves the common part into the gain
            change -= change[estimate.problem.initial]
        estimate.values += change
    return share
