"""What the commands on maintenance records share."""

from pathlib import Path
from typing import Annotated

import typer

Model = Annotated[Path, typer.Argument(metavar="MODEL", help="A PHM model file, such as smdp fit writes.")]


def rounded(value: float | None, digits: int) -> float | None:
    """An estimate to no more significant digits than it deserves."""
    return None if value is None else float(f"{value:.{digits}g}")
