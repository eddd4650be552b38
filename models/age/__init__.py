"""Replacement at a fixed age, or at failure if that comes first."""

from smdp.models.age.model import AgeReplacement
from smdp.models.common.age_limit import AgeReport

__all__ = ["AgeReplacement", "AgeReport"]
