"""Rows that are summed, cut short, tagged or named: nothing counts twice or slips in silence."""

from pathlib import Path

import numpy as np
import pandas as pd
import pytest

from bayesepi._errors import READ_WARNINGS, InputError
from bayesepi.io.reader import as_dated, numeric_column, read

TABLES = Path(__file__).parent / "tables"
pytestmark = pytest.mark.filterwarnings("error::UserWarning")


@pytest.fixture
def load(tmp_path):
    def load(text, **arguments):
        (tmp_path / "table.csv").write_text(text, encoding="utf-8")
        return read(tmp_path / "table.csv", **arguments)

    return load


def places(count, days=30, seed=0):
    """Noisy counts of one wave, in places of different sizes."""
    rng = np.random.default_rng(seed)
    wave = 20 + 100 * np.sin(np.linspace(0, 3, days))
    counts = rng.negative_binomial(30, 30 / (30 + np.outer(wave, rng.uniform(0.3, 3, count))))
    dates = pd.date_range("2021-03-02", periods=days, name="date")
    return pd.DataFrame(counts, dates, [f"p{at}" for at in range(count)])


def long(table):
    return table.melt(var_name="area", value_name="n", ignore_index=False).to_csv()


def test_a_total_by_another_name():
    file = TABLES / "total_by_other_name.csv"
    with pytest.raises(
        InputError, match=r"count twice.*where=\{'geoRegion': 'CH'\}.*list the parts"
    ):
        read(file, add_up=True)
    for kept in ("CH", ["ZH", "BE"]):
        assert list(read(file, add_up=True, where={"geoRegion": kept})["entries"]) == [30, 45, 52]


@pytest.mark.parametrize(
    "totals",
    [
        lambda t: {"US": t.sum(axis=1)},
        lambda t: {"US": (1.04 * t.sum(axis=1)).round()},
        lambda t: {"US": (0.99 * t.sum(axis=1)).round()},
        lambda t: {"US": t.sum(axis=1), "South": t.iloc[:, :5].sum(axis=1)},
        lambda t: {
            "US": t.sum(axis=1) + 3,
            **{f"r{i}": t.iloc[:, i::10].sum(axis=1) for i in range(10)},
        },
        lambda t: {"US": t.iloc[:, :-2].sum(axis=1)},
        lambda t: {
            "US": t.iloc[:, :3].sum(axis=1),
            "large": 5 * t.iloc[::-1].sum(axis=1).to_numpy(),
        },
    ],
    ids=["exact", "above", "below", "nested", "levels", "of most", "of a few"],
)
@pytest.mark.parametrize("running", [False, True])
def test_totals_that_are_inexact_or_nest(load, totals, running):
    parts = places(20, days=40)
    table = parts.assign(**totals(parts))
    table, parts = (table.cumsum(), parts.cumsum()) if running else (table, parts)
    with pytest.raises(InputError, match=r"the sum of 'n'.*count twice"):
        load(long(table), add_up=True)
    summed = load(long(table), add_up=True, where={"area": list(parts)})
    assert list(summed["n"]) == list(parts.sum(axis=1))


def test_totals_in_a_second_label_a_blank_one_or_a_numbered_one(load):
    parts = places(3)
    table = parts.assign(total=parts.sum(axis=1))
    rows = table.melt(var_name="age", value_name="n", ignore_index=False)
    two = pd.concat([rows.assign(sex="f"), rows.assign(sex="m")]).replace("total", "00+")
    numbered = rows.assign(age=rows["age"].map({"total": 0, "p0": 1, "p1": 2, "p2": 3}))
    for rows_, label, times in [
        (two, "00+", 2),
        (rows.replace("total", ""), None, 1),
        (numbered, 0, 1),
    ]:
        with pytest.raises(InputError, match="count twice") as refusal:
            load(rows_.to_csv(), add_up=True)
        assert f"where={ {'age': label}!r}" in str(refusal.value)
        frame = load(rows_.to_csv(), add_up=True, where={"age": label})
        assert list(frame["n"]) == list(times * table["total"])


@pytest.mark.parametrize("count", [2, 3, 4, 6, 12])
def test_places_that_are_no_total_are_summed(load, count):
    for seed in range(8):
        table = places(count, seed=seed)
        assert list(load(long(table), add_up=True)["n"]) == list(table.sum(axis=1))


def test_men_are_not_the_total_of_women_and_unknown(load):
    women = 50 * places(1)["p0"]
    table = pd.DataFrame({"women": women, "men": (1.05 * women).round(), "unknown": 3})
    assert list(load(long(table), add_up=True)["n"]) == list(table.sum(axis=1))


def test_a_total_by_chance_can_be_summed(load):
    table = places(2).assign(c=lambda t: t.sum(axis=1) + 2)
    with pytest.raises(InputError, match="If it is chance, list every label"):
        load(long(table), add_up=True)
    with pytest.warns(UserWarning, match="If they are a total"):
        frame = load(long(table), add_up=True, where={"area": list(table)})
    assert list(frame["n"]) == list(table.sum(axis=1))


def test_a_date_that_lacks_a_part(load):
    text = "date,r,note,n\n2021-03-01,a,,1\n2021-03-01,b,late,2\n2021-03-02,a,,4\n"
    with pytest.warns(UserWarning, match="2021-03-02 lacks a row for r 'b'.*where="):
        frame = load(text, add_up=True)
    assert list(frame["n"]) == [3, 4]
    assert len(frame.attrs[READ_WARNINGS]) == 1
    assert list(load(text, add_up=True, where={"r": "a"})["n"]) == [1, 4]
    assert list(load(text + "2021-03-02,b,,5", add_up=True)["n"]) == [3, 9]


def test_each_group_has_its_own_parts(load):
    rows = [f"2021-03-0{day},{place},1" for day in (1, 2) for place in ("A,x", "A,y", "B,z")]
    frame = load("\n".join(["date,country,town,n", *rows]), add_up=True, by="country")
    assert list(frame["n"]) == [2, 1, 2, 1]


def test_blanks_that_are_zeros():
    with pytest.warns(UserWarning, match="Every sum of 'value' is missing.*blank=0"):
        assert read(TABLES / "blank_is_zero.csv", add_up=True)["value"].isna().all()
    frame = read(TABLES / "blank_is_zero.csv", add_up=True, blank=0)
    assert list(frame["value"]) == [2, 4, 3, 1]
    assert frame.index[0] == pd.Timestamp("2019-01-06")


def test_blank_is_for_empty_cells_among_numbers_only(load):
    frame = load("date,r,n,none\n2021-03-01,,,\n2021-03-02,a,NA,\n2021-03-03,a,4,", blank=0)
    np.testing.assert_array_equal(frame["n"], [0, np.nan, 4])
    assert frame["none"].isna().all() and pd.isna(frame["r"].iloc[0])
    wide = "r,2021-03-01,2021-03-02\na,1,2\nb,,\n"
    assert list(load(wide, blank=0, where={"r": "b"})["value"]) == [0, 0]


def test_a_column_that_is_not_used_blocks_nothing():
    frame = as_dated(read(TABLES / "inf_in_other_column.csv", add_up=True))
    assert list(numeric_column(frame, "cases")) == [4, 7]
    with pytest.raises(InputError, match=r"'Inf' on 2021-03-01.*missing="):
        numeric_column(frame, "cfr")
    frame = read(TABLES / "inf_in_other_column.csv", add_up=True, missing="Inf")
    np.testing.assert_allclose(frame["cfr"], [np.nan, 0.7])


@pytest.mark.parametrize(
    ("text", "line"),
    [
        ("date,a,b\n2021-03-01,1,2\n2021-03-02,3\n\nSource: us", 3),
        ("r,2021-03-01,2021-03-02\na,1,2\nb,3", 3),
    ],
)
def test_a_short_row(load, text, line):
    with pytest.warns(
        UserWarning, match=f"Line {line} has fewer cells than the header has names. "
    ):
        frame = load(text, by="r" if text[0] == "r" else ())
    assert np.isnan(frame.iloc[-1, -1])


def test_a_short_row_that_is_not_chosen(load):
    assert list(load("date,r,n\n2021-03-01,a,1\n2021-03-01,b", where={"r": "a"})["n"]) == [1]


@pytest.mark.parametrize("header", [None, 1])
def test_a_row_of_hxl_tags(header):
    frame = read(TABLES / "hxl.csv", header=header)
    assert frame.to_dict("list") == {"Region": ["A", "A"], "Cases": [4, 9]}


R = (TABLES / "r_row_names.txt").read_text()
R_DATES = '"cases" "births"\n"2021-03-01" 7 40\n"2021-03-02" 9 41\n"2021-03-03" 12 39\n'


@pytest.mark.parametrize(
    "text",
    [
        R,
        R.replace('"', ""),
        R.replace(" ", "\t"),
        R.replace(" ", ","),
        R_DATES,
        R_DATES.replace(" ", ";"),
    ],
)
def test_row_names_from_r(load, text):
    frame = load(text)
    assert frame.to_dict("list") == {"cases": [7, 9, 12], "births": [40, 41, 39]}
    assert list(frame.index) == list(pd.date_range("2021-03-01", periods=3))


def test_other_tables_from_r(load):
    with pytest.warns(UserWarning, match="one name short"):
        assert list(load(R_DATES.replace('"', ""))["births"]) == [40, 41, 39]
    assert load('"day" "n"\n"1" 0 5\n"2" 2 8\n', time="day").to_dict() == {"n": {0: 5, 2: 8}}
    wide = load('"2021-03-01" "2021-03-02"\n"a" 1 2\n"b" 3 4\n', add_up=True)
    assert list(wide["value"]) == [4, 6]


@pytest.mark.parametrize("name", ["date", "when"])
def test_a_stray_separator_in_every_row_is_no_row_name(load, name):
    with pytest.raises(InputError, match=r"Line 2 has more cells.*quotes"):
        load(f"{name},n\n2021-03-01,1,5\n2021-03-02,2,5\n")
    assert list(load(f'{name},n\n2021-03-01,"1,5"\n2021-03-02,"2,5"\n')["n"]) == [1.5, 2.5]
