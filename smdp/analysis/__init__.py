"""Evaluating, verifying, describing and simulating. The public names are exported by `smdp`."""

__all__: list[str] = []
