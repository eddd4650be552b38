"""One module a command. Each holds a function of its own name, whose docstring is its help."""

__all__: list[str] = []

COMMANDS = ("solve", "new", "models", "check", "simulate", "structure", "sweep", "fit", "advise", "replay")
