"""The statistics of a fit: the hazard, the condition levels and their transitions."""

__all__: list[str] = []
