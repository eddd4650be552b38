"""Written labels run as no formula, and read back unchanged."""

import csv
import io

import numpy as np
import pytest

from smdp import InputError
from smdp.tables import csv_text, read_table, write_csv

AWKWARD = [
    "NA",
    "007",
    "-1",
    "=x",
    "'=x",
    "' =x",
    "' ' =x",
    "+1",
    "-1+2",
    "@a",
    "\t=x",
    "\r",
    "",
    " a ",
    "e\u0301",
]


def test_labels_survive_and_are_inert(tmp_path):
    rng = np.random.default_rng(0)
    labels = AWKWARD + [
        "".join(rng.choice(list("'= \t\n\r\",;-1é"), rng.integers(1, 5))) for _ in range(3000)
    ]
    write_csv(tmp_path / "a.csv", ["label", "n", "a", "b", "c", "d"], [[x, 1, 2, 3, 4, 5] for x in labels])
    assert read_table(tmp_path / "a.csv", ["label", "n"]).text("label") == labels
    for cell, *_ in csv.reader(io.StringIO((tmp_path / "a.csv").read_bytes().decode(), newline="")):
        assert not cell.lstrip().startswith(tuple("=+-@")) or cell[1:].isdigit()


def test_typed_labels_stay_as_typed(tmp_path):
    (tmp_path / "a.csv").write_text("label\n=x\n'=x\n' y\n-1\n")
    assert read_table(tmp_path / "a.csv", ["label"]).text("label") == ["=x", "'=x", "' y", "-1"]


def test_cells():
    row = [-0.1, np.float64(1 / 3), None, np.nan, (3, 1), ((1, 2), 3), np.int64(-4)]
    assert csv_text(["=h"], [row]) == "' =h\n" + '-0.1,0.3333333333333333,,,"3,1","(1,2),3",-4\n'


def test_an_input_is_not_overwritten(tmp_path):
    path = tmp_path / "a.csv"
    path.write_text("kept")
    with pytest.raises(InputError, match="input"):
        write_csv(path, ["a"], [], inputs=[path])
    assert path.read_text() == "kept"
