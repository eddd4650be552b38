"""The `smdp` command."""

from smdp.cli.app import main

__all__ = ["main"]
