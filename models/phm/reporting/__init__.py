"""The answer in a maintenance engineer's terms."""

__all__: list[str] = []
