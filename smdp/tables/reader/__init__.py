"""From a file or a DataFrame to columns of labels and numbers."""

__all__: list[str] = []
