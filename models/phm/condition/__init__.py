"""The condition of a unit: finitely many levels, or continuous wear."""

__all__: list[str] = []
