"""Code that several of the built-in models share."""

__all__: list[str] = []
