"""The paper's threshold method, its assumptions, and the comparison with the direct solution."""

__all__: list[str] = []
