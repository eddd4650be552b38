"""Redraw the pictures in this folder: `python docs/img/draw.py`."""

import re
from contextlib import chdir
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any

from smdp import models
from smdp.models.phm import PHM
from smdp.plots import save_figure

FOLDER = Path(__file__).resolve().parent
BLOCK = re.compile(r'^```(\w+)(?: title="(.+?)")?\n(.*?)^```$', re.MULTILINE | re.DOTALL)


def figure_of(page: Path) -> Any:
    """The `figure` that a page's own code makes, so that the picture cannot drift from the text."""
    names: dict[str, Any] = {"__name__": "__main__"}
    with TemporaryDirectory() as scratch, chdir(scratch):
        for language, title, text in BLOCK.findall(page.read_text("utf-8")):
            if title:
                Path(title).write_text(text, "utf-8")
            elif language == "python":
                exec(text, names)
            elif language == "pycon":
                exec("\n".join(re.findall(r"^(?:>>>|\.\.\.) (.*)", text, re.MULTILINE)), names)
    return names["figure"]


def main() -> None:
    example = models.load(FOLDER.parents[1] / "examples" / "makis_jardine.toml")
    assert isinstance(example, PHM)
    report = example.solve()
    figures = {"phm-policy": report.plot(), "phm-phi": report.plot_phi()}
    figures |= {name: figure_of(FOLDER.parent / "studies" / f"{name}.md") for name in ("queue", "recovery")}
    for name, figure in figures.items():
        save_figure(figure, FOLDER / f"{name}.png")


if __name__ == "__main__":
    main()
