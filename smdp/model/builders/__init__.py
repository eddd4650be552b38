"""Other descriptions of a model, each turned into the arguments of `SMDP.from_pairs`."""

__all__: list[str] = []
