"""Checking a claimed answer against the model alone. Nothing here is shared with the solvers' bounds."""

from smdp.analysis.verification.claim import verify
from smdp.analysis.verification.verdict import Proof, Verification, Violation

__all__ = ["Proof", "Verification", "Violation", "verify"]
