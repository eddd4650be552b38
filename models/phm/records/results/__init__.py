"""What fitting, advising and replaying return, and how each is shown."""

__all__: list[str] = []
