"""The algorithms, one a file. `smdp.solvers.solve` is their public face."""

__all__: list[str] = []
