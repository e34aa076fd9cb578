import csv

import pandas as pd
import pytest
from matplotlib.figure import Figure
from matplotlib.image import imread

import bayesepi as be

TABLE = pd.DataFrame({"x": [1, -2]})


def rows(path):
    return list(csv.reader(path.read_text("utf-8").splitlines()))


@pytest.mark.parametrize(
    ("index", "expected"),
    [
        (pd.Index([4, 7]), "x 1 -2"),
        (pd.Index([4, 7], name="week"), "week,x 4,1 7,-2"),
        (pd.Index(["a", "武汉"]), ",x a,1 武汉,-2"),
        (pd.Index(["a", "b"], name="x"), "x,x a,1 b,-2"),
        (pd.MultiIndex.from_tuples([(1, 2), (3, 4)], names=["a", None]), "a,,x 1,2,1 3,4,-2"),
    ],
)
def test_the_index_is_written_unless_it_is_row_numbers(index, expected, tmp_path):
    path = be.write(TABLE.set_axis(index), tmp_path / "table.csv")
    assert path.read_text("utf-8-sig").split() == expected.split()


def test_no_cell_label_or_heading_is_left_as_a_formula(tmp_path):
    table = pd.DataFrame({"=a": ["@b"], "n": [-1.5]}, pd.Index(["+c"], name="=d"))
    assert rows(be.write(table, tmp_path / "t.csv")) == [
        ["'=d", "'=a", "n"],
        ["'+c", "'@b", "-1.5"],
    ]


def test_a_figure_takes_its_format_from_the_name_and_its_size_from_itself(tmp_path):
    figure = Figure(figsize=(3, 2), dpi=50)
    assert imread(be.write(figure, tmp_path / "f.png")).shape[:2] == (100, 150)
    assert be.write(figure, tmp_path / "f.PDF").read_bytes().startswith(b"%PDF")
    assert "<svg" in be.write(figure, tmp_path / "f.svg").read_text()


def test_a_figure_that_fails_half_way_leaves_the_old_file(tmp_path):
    (path := tmp_path / "f.svg").write_text("old")
    figure = Figure()
    figure.text(0, 0, r"$\nonsense$")
    with pytest.raises(ValueError, match="nonsense"):
        be.write(figure, path)
    assert [each.read_text() for each in tmp_path.iterdir()] == ["old"]


@pytest.mark.parametrize(
    ("content", "name", "message"),
    [
        (TABLE, "t.xlsx", "must end in '.csv'"),
        (TABLE, "nowhere/t.csv", "no folder"),
        (pd.concat({"=a": TABLE}, axis=1), "t.csv", "2 rows of column names"),
        (Figure(), "f", "one of '.png'"),
        (Figure().add_subplot(), "f.png", "ax.figure"),
    ],
)
def test_bad_input_is_refused_and_writes_nothing(content, name, message, tmp_path):
    with pytest.raises(be.InputError, match=message):
        be.write(content, tmp_path / name)
    assert not list(tmp_path.iterdir())
