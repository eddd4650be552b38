"""From maintenance records to a decision: fit a model, advise on a fleet, replay a policy."""

from smdp.models.phm.records.score import RiskScore

__all__ = ["RiskScore"]
