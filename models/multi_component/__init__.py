"""Replacement of several components that share a set-up cost."""

from smdp.models.multi_component.model import Component, MultiComponent

__all__ = ["Component", "MultiComponent"]
