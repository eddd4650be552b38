"""Algorithms for any SMDP."""

from smdp.solvers.solving import METHODS, solve

__all__ = ["METHODS", "solve"]
