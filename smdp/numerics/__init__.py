"""Numerical building blocks on bare arrays. Nothing here is public."""

__all__: list[str] = []
