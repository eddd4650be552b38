"""A solved model's policy, applied to units on record."""

__all__: list[str] = []
