"""How states and actions are put in order. Nothing here is public."""

__all__: list[str] = []
