"""Run the examples of the README and the docs, each page from top to bottom in a folder of its own.

`python` blocks are executed, `pycon` blocks are doctests, and each `$ smdp …` line of a `console` block is
run and compared with the output shown. A block with a `title` is saved as that file. Others are not run.
"""

import doctest
import re
import shlex
import shutil
from pathlib import Path

import pytest

from smdp.cli import main
from support import ROOT

PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").rglob("*.md"))]
BLOCK = re.compile(r'^```(\w*)(?: title="(.+?)")?\n(.*?)^```$', re.MULTILINE | re.DOTALL)
FLAGS = doctest.ELLIPSIS | doctest.NORMALIZE_WHITESPACE


def run_commands(block, capsys):
    for exchange in re.split(r"^\$ ", block.replace("\\\n", ""), flags=re.MULTILINE)[1:]:
        line, _, expected = exchange.partition("\n")
        words = shlex.split(line, comments=True)
        assert words[0] == "smdp", f"only smdp commands belong in a console block: {line}"
        target = words[-1] if ">" in words else None
        capsys.readouterr()
        status = main(words[1:-2] if target else words[1:])
        printed = capsys.readouterr()
        assert status == 0 or "Error" in expected, f"{line}\n{printed.err}"
        if target:
            Path(target).write_text(printed.out, encoding="utf-8")
        elif expected.strip():
            outputs = printed.out, printed.err + printed.out, printed.out + printed.err
            matches = (doctest.OutputChecker().check_output(expected, text, FLAGS) for text in outputs)
            assert any(matches), f"{line}\nshown:\n{expected}\nprinted:\n{outputs[1]}"


def run_doctest(block, namespace, page):
    test, report = doctest.DocTestParser().get_doctest(block, namespace, page.name, None, 0), []
    outcome = doctest.DocTestRunner(optionflags=FLAGS).run(test, out=report.append, clear_globs=False)
    assert outcome.attempted and not outcome.failed, "".join(report)
    namespace.update(test.globs)


@pytest.mark.parametrize(
    "page",
    [
        page
        for page in PAGES
        if re.search(r"^```(python|pycon|console)", page.read_text("utf-8"), re.MULTILINE)
    ],
    ids=lambda page: str(page.relative_to(ROOT)),
)
def test_examples(page, tmp_path, monkeypatch, capsys):
    shutil.copytree(ROOT / "examples", tmp_path / "examples")
    monkeypatch.chdir(tmp_path)
    monkeypatch.syspath_prepend(tmp_path)
    namespace = {"__name__": "__main__"}
    for language, title, block in BLOCK.findall(page.read_text("utf-8")):
        if title:
            Path(title).write_text(block, encoding="utf-8")
        elif language == "python":
            exec(compile(block, page.name, "exec"), namespace)
        elif language == "pycon":
            run_doctest(block, namespace, page)
        elif language == "console":
            run_commands(block, capsys)
