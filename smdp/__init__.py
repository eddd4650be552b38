"""Semi-Markov decision processes under the average-cost criterion."""

from pathlib import Path as _Path

# In a checkout, solvers/, models/ and cli/ stand beside this folder and not inside it.
if not (_Path(__file__).parent / "solvers").is_dir():
    __path__.append(str(_Path(__file__).parent.parent))

from smdp.analysis.description import Description, describe, to_networkx
from smdp.analysis.evaluation import Evaluation, evaluate
from smdp.analysis.simulation import Simulation, simulate
from smdp.analysis.verification import Proof, Verification, Violation, verify
from smdp.errors import ConvergenceError, InputError, ModelError, PrecisionWarning, SizeError, SMDPError
from smdp.model.builders.functions import Interval
from smdp.model.intervals import ActionIntervals, ContinuousAction
from smdp.model.process import SMDP
from smdp.solution import Iteration, Policy, Solution

__all__ = [
    "SMDP",
    "ActionIntervals",
    "ContinuousAction",
    "ConvergenceError",
    "Description",
    "Evaluation",
    "InputError",
    "Interval",
    "Iteration",
    "ModelError",
    "Policy",
    "PrecisionWarning",
    "Proof",
    "SMDPError",
    "Simulation",
    "SizeError",
    "Solution",
    "Verification",
    "Violation",
    "describe",
    "evaluate",
    "simulate",
    "to_networkx",
    "verify",
]
