"""Studies that solve many models: sweeps, breakpoints, the best control limit and counterexamples."""

from smdp.solvers.studies.control_limit import ControlLimit, best_control_limit
from smdp.solvers.studies.counterexample import Counterexample, find_counterexample
from smdp.solvers.studies.sensitivity import Breakpoint, Sensitivity, breakpoints
from smdp.solvers.studies.sweeps.results import Sweep
from smdp.solvers.studies.sweeps.running import sweep

__all__ = [
    "Breakpoint",
    "ControlLimit",
    "Counterexample",
    "Sensitivity",
    "Sweep",
    "best_control_limit",
    "breakpoints",
    "find_counterexample",
    "sweep",
]
