"""Seeded simulation of a policy, with a confidence interval."""

from smdp.analysis.simulation.estimate import Simulation
from smdp.analysis.simulation.run import simulate

__all__ = ["Simulation", "simulate"]
