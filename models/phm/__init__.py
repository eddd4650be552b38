"""Condition-based replacement in the proportional hazards model of Makis and Jardine (1992)."""

from smdp.models.phm.condition.levels import Condition
from smdp.models.phm.condition.wear import ContinuousCondition, GammaWear
from smdp.models.phm.model import PHM
from smdp.models.phm.planning.interval import IntervalChoice, IntervalSearch
from smdp.models.phm.planning.rounding import Bracket
from smdp.models.phm.reporting.report import PHMReport
from smdp.models.phm.theory.cross_check import CrossCheck
from smdp.models.phm.theory.threshold import ThresholdTrace

__all__ = [
    "PHM",
    "Bracket",
    "Condition",
    "ContinuousCondition",
    "CrossCheck",
    "GammaWear",
    "IntervalChoice",
    "IntervalSearch",
    "PHMReport",
    "ThresholdTrace",
]
