"""The optimality equations (9) and (9') on a finite horizon, with no appeal to the theorems."""

__all__: list[str] = []
