"""Replacement of a unit that shocks damage."""

from smdp.models.shock.model import Shock

__all__ = ["Shock"]
