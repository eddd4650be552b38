"""Deciding whether something rises along an order, and finding the evidence. Nothing here is public."""

__all__: list[str] = []
