"""Periodic replacement, with minimal repairs in between."""

from smdp.models.minimal_repair.model import MinimalRepair

__all__ = ["MinimalRepair"]
