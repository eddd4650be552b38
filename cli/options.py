"""The arguments and options that several commands share."""

from pathlib import Path
from typing import Annotated

import typer

from smdp import solvers
from smdp.text import did_you_mean


def _method(text: str) -> str:
    name = text.strip().lower().replace("-", "_")
    if name not in solvers.METHODS:
        raise typer.BadParameter(f"There is no method {text!r}. {did_you_mean(name, solvers.METHODS)}")
    return name


def _tolerance(value: float) -> float:
    if not 0 < value < 1:
        raise typer.BadParameter(f"It is {value}; give a number between 0 and 1, such as 1e-8.")
    return value


File = Annotated[
    Path, typer.Argument(metavar="FILE", help="A transition table (.csv, .xlsx) or a model file (.toml).")
]
Method = Annotated[
    str,
    typer.Option(
        "--method",
        metavar="METHOD",
        callback=_method,
        help="auto, policy_iteration, value_iteration or linear_program.",
    ),
]
Tol = Annotated[
    float,
    typer.Option("--tol", metavar="TOL", callback=_tolerance, help="The relative width of the bounds."),
]
Json = Annotated[bool, typer.Option("--json", help="Print one JSON object in place of the report.")]
Plot = Annotated[
    Path | None, typer.Option("--plot", metavar="FILE", help="Save a picture here (.png, .svg or .pdf).")
]
