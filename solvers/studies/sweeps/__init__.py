"""Solving a model over a grid of parameters."""

__all__: list[str] = []
