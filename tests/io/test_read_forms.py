"""One table, written in many forms, reads back as the same numbers."""

import csv
import datetime as dt
import io
from collections import Counter

import numpy as np
import openpyxl
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from bayesepi._errors import InputError
from bayesepi.io.reader import read

seeded = settings(derandomize=True, database=None, deadline=None, max_examples=30)

DATE_FORMS = [
    *[
        "%Y-%m-%d",
        "%Y/%m/%d",
        "%Y%m%d",
        "%d/%m/%Y",
        "%m/%d/%Y",
        "%d.%m.%Y",
        "%m/%d/%y",
        "%d-%b-%y",
        "%d%b%Y",
    ],
    *["%B %d, %Y", "%a %d %B %Y", "%Y-%m-%dT23:30:00-05:00", "%m/%d/%Y 6:00 PM", "serial"],
]
HEADERS = {
    "utf-8": ["Date", "新增", "R"],
    "utf-8-sig": ["DATE ", "cases", "rate"],
    "utf-16": ["Fecha", "Casos", "Tasa año"],
    "utf-16-le": ["report_date", "cases", "rate"],
    "cp1252": ["Datum", "Fälle", "Schätzer"],
    "gbk": ["日期", "确诊", "比率"],
}
MARKS = [(".", ""), (".", ","), (",", "."), (",", ""), (",", " "), (".", "'")]
ABOVE = [[], [["Daily report"]], [["# made 2020-03-01"], []], [["Updated:", "2021-01-05"], []]]
BELOW = [[], [[], ["Source: Ministry of Health", "2020"]], [["Total", "12", ""]], [["* revised"]]]


@st.composite
def tables(draw):
    """Rows of (day, count or None, rate). The 28th and the half settle both ambiguities."""
    start = dt.date(draw(st.integers(1990, 2030)), draw(st.integers(1, 12)), 28)
    later = draw(st.lists(st.integers(2, 60), min_size=1, max_size=10, unique=True))
    rows = [(start, 7, 0.5), (start + dt.timedelta(1), 9, 1.5)]
    for offset in sorted(later):
        count = draw(st.none() | st.integers(-50, 5_000_000))
        rows.append((start + dt.timedelta(offset), count, draw(st.integers(0, 10**7)) / 1000))
    return rows


def spell(day, form):
    return str((day - dt.date(1899, 12, 30)).days) if form == "serial" else day.strftime(form)


def as_csv(rows, sep=",", **dialect):
    text = io.StringIO()
    csv.writer(text, delimiter=sep, **dialect).writerows(rows)
    return text.getvalue()


def assert_same(frame, rows):
    assert list(frame.index.date) == [row[0] for row in rows]
    expected = np.array([row[1:] for row in rows], dtype=float)
    assert set(frame.dtypes) <= {np.dtype("int64"), np.dtype("float64")}
    np.testing.assert_array_equal(frame.to_numpy(), expected)


@pytest.fixture(scope="module")
def file(tmp_path_factory):
    return tmp_path_factory.mktemp("forms") / "table"


@settings(seeded, max_examples=120)
@given(tables(), st.data())
def test_text_files(file, rows, data):
    def pick(choices):
        return data.draw(st.sampled_from(list(choices)))

    encoding, form, (decimal, group) = pick(HEADERS), pick(DATE_FORMS), pick(MARKS)
    gap, order = pick(["", "NA", ".", "X", "-"]), pick([(0, 1, 2), (1, 2, 0)])
    marks = str.maketrans({".": decimal, ",": group})
    body = [
        [spell(day, form), *(gap if n is None else f"{n:,}".translate(marks) for n in numbers)]
        for day, *numbers in data.draw(st.permutations(rows))
    ]
    table = [[row[at] for at in order] for row in [HEADERS[encoding], *body]]
    text = as_csv(
        pick(ABOVE) + table[:2] + pick([[], [[]]]) + table[2:] + pick(BELOW),
        pick(",;\t|"),
        quoting=pick([csv.QUOTE_MINIMAL, csv.QUOTE_ALL]),
        lineterminator=pick(["\n", "\r\n", "\r"]),
    )
    file.write_bytes(text.encode(encoding))
    frame = read(file)
    assert list(frame) == HEADERS[encoding][1:]
    assert_same(frame, rows)


@seeded
@given(tables(), st.sampled_from([None, *DATE_FORMS]), st.sampled_from(ABOVE), st.integers(0, 2))
def test_workbooks(file, rows, form, above, indent):
    book = openpyxl.Workbook()
    body = [[spell(day, form) if form else day, *numbers] for day, *numbers in rows]
    for row in [*above, ["Date", "cases", "rate"], *body]:
        book.active.append([None] * indent + row)
    book.save(file)
    assert_same(read(file), rows)


@seeded
@given(tables(), st.sampled_from(["%Y-%m-%d", "%d/%m/%Y", "%m/%d/%y"]), st.booleans())
def test_long_and_wide_tables(file, rows, form, wide):
    rows = [(day, count) for day, count, _ in rows]
    days = [spell(day, form) for day, _ in rows]
    regions = {"06": [count for _, count in rows], "NA": [5] * len(rows)}
    if wide:
        table = [["region", *days], *([name, *counts] for name, counts in regions.items())]
    else:
        table = [["region", "date", "value"]]
        table += [[r, *pair] for r, ns in regions.items() for pair in zip(days, ns, strict=True)]
    file.write_text(as_csv(table), newline="")
    assert_same(read(file, where={"region": "06"})[["value"]], rows)
    assert_same(read(file, add_up=True), [(day, None if n is None else n + 5) for day, n in rows])
    assert list(read(file, by="region")["region"]) == ["06", "NA"] * len(rows)


@seeded
@given(st.lists(st.integers(0, 30), max_size=40), st.sampled_from(DATE_FORMS))
def test_line_lists(file, offsets, form):
    days = [dt.date(2014, 5, 28) + dt.timedelta(offset) for offset in [0, 1, *offsets]]
    cases = [[i, "F", spell(day, form)] for i, day in enumerate(days)]
    file.write_text(as_csv([["id", "sex", "Date of onset"], *cases]), newline="")
    every = [days[0] + dt.timedelta(i) for i in range((max(days) - days[0]).days + 1)]
    assert_same(read(file, count=True), [(day, Counter(days)[day]) for day in every])


@seeded
@given(st.lists(st.dates(dt.date(1995, 1, 1), dt.date(2035, 1, 1)), min_size=1, max_size=6))
def test_weeks_end_where_the_calendar_says(file, days):
    sundays = sorted({day + dt.timedelta(6 - day.weekday()) for day in days})
    file.write_text("year,week,n\n" + "".join(f"{day:%G,%V},1\n" for day in sundays))
    assert list(read(file, weeks="iso").index.date) == sundays
    # An MMWR week belongs to the year of its Wednesday.
    wednesdays = [day - dt.timedelta(4) for day in sundays]
    lines = [f"{day.year},{(int(f'{day:%j}') + 6) // 7},1\n" for day in wednesdays]
    file.write_text("year,week,n\n" + "".join(lines))
    assert list(read(file, weeks="mmwr").index.date) == [d - dt.timedelta(1) for d in sundays]


PIECES = ["date", "week", "year", "2020-03-14", "1/2/20", "2020", "7", "3.601", "x", "é", "#"]


@settings(seeded, max_examples=200)
@given(st.lists(st.sampled_from([*PIECES, *',,,;\n\n\n" ']), max_size=30), st.booleans())
def test_any_text_gives_a_table_or_one_clear_line(file, pieces, count):
    file.write_text("".join(pieces), encoding="utf-8")
    try:
        frame = read(file, count=count)
    except InputError as error:
        assert "\n" not in str(error)
    else:
        assert len(frame) and frame.index.is_unique and frame.index.is_monotonic_increasing


@pytest.mark.parametrize("label", ["All", "all ages", "All regions", "Both sexes"])
def test_rows_for_everyone_are_not_added_to_their_parts(tmp_path, label):
    rows = [
        f"2024-01-0{day},{name},{n}"
        for day in (1, 2)
        for name, n in (("Allier", 1), ("S", 2), (label, 3))
    ]
    (tmp_path / "a.csv").write_text("\n".join(["date,group,cases", *rows]))
    with pytest.raises(InputError, match=f"rows for '{label}', so add_up=True would count twice"):
        read(tmp_path / "a.csv", add_up=True)
