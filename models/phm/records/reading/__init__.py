"""Tables of records and fleets, read into one form."""

__all__: list[str] = []
