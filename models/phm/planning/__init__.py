"""From the settings to the one finite model that is solved: its interval, its levels, its horizon."""

__all__: list[str] = []
