"""The routes of `auto` for large models. Each improves an `Estimate` or gives up."""

__all__: list[str] = []
