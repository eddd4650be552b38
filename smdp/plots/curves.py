"""Relative values, and the closing of the bounds."""

from __future__ import annotations

from collections.abc import Sequence
from typing import TYPE_CHECKING

import numpy as np

from smdp.plots.states import lay_out
from smdp.plots.style import BLUE, GREY, VERMILION, draw_family, new_figure
from smdp.solution import Solution
from smdp.structure.gaps import require_solution
from smdp.structure.ordering.coordinates import Along, Locator, tidy

if TYPE_CHECKING:
    from matplotlib.figure import Figure


def plot_values(
    solution: Solution, along: Along | Sequence[Along] = None, *, coordinates: Locator = None
) -> Figure:
    """Draw the relative values v over a coordinate, with a curve for each value of a second one.

    The arguments are those of `plot_policy`.
    """
    layout = lay_out(require_solution(solution).model, along, coordinates)
    figure, (axes,) = new_figure()
    across, family = layout.scales[0], layout.scales[-1]
    levels = family.positions if len(layout.scales) == 2 else np.zeros(len(layout.states))
    rows = np.lexsort((across.positions, levels))
    curves = {}
    for members in np.split(rows, np.flatnonzero(np.diff(levels[rows])) + 1):
        level = levels[members[0]]
        name = family.words[int(level)] if family.words else tidy(level)
        curves[name] = across.positions[members], solution.values[layout.states[members]]
    draw_family(axes, curves, family.name if len(layout.scales) == 2 else None, joined=across.words is None)
    across.label(axes.xaxis)
    axes.set(ylabel="relative value v", title=f"Relative values{layout.caption}")
    return figure


def plot_convergence(solution: Solution) -> Figure:
    """Draw the bounds on the gain after each step of the solve, and their width."""
    from matplotlib.ticker import MaxNLocator

    require_solution(solution)
    figure, (top, bottom) = new_figure(2, size=(7.0, 5.0), share_x=True)
    history = np.array([(step.number, step.lower, step.upper) for step in solution.history]).reshape(-1, 3)
    steps, lower, upper = np.where(np.isfinite(history), history, np.nan).T
    size = 5 if len(steps) <= 60 else 0
    top.plot(steps, upper, "v-", color=VERMILION, markersize=size, label="upper bound")
    top.plot(steps, lower, "^-", color=BLUE, markersize=size, label="lower bound")
    top.axhline(solution.gain, color=GREY, linestyle="--", linewidth=1, label=f"gain {solution.gain:.8g}")
    top.set(ylabel=rate_name(solution.model.maximize), title="Convergence of the bounds")
    top.legend(frameon=False)
    width = upper - lower
    bottom.plot(steps, width, "o-", markersize=size)
    if (width > 0).any():
        bottom.set_yscale("log", nonpositive="mask")
    bottom.set(xlabel="step", ylabel="upper − lower")
    bottom.xaxis.set_major_locator(MaxNLocator(integer=True, min_n_ticks=1))
    return figure


def rate_name(maximize: bool) -> str:
    """What an axis of gains is called."""
    return f"{'reward' if maximize else 'cost'} per unit time"
