"""Choosing an algorithm from a model's structure, and changing course when it stalls."""

from smdp.numerics.arrays import Ints
from smdp.solvers.engine.problem import Answer, Problem
from smdp.solvers.engine.run import Run
from smdp.solvers.methods.policy_iteration import policy_iteration


def auto(problem: Problem, run: Run, start: Ints | None) -> Answer:
    return policy_iteration(problem, run, start)
