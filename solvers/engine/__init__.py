"""What the algorithms share: the problem, the record of a run, and the bounds."""

__all__: list[str] = []
