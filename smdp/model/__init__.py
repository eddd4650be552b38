"""The model: its stored form, its labels and its constructors."""

__all__: list[str] = []
