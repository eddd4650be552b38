"""Pictures of solutions. Each function returns a matplotlib `Figure`, made without pyplot."""

from smdp.plots.style import save_figure

__all__ = ["save_figure"]
