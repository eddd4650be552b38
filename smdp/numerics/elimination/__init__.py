"""Sparse elimination: an order, the size of the factors in that order, and the factors."""

__all__: list[str] = []
