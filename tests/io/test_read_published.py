"""Nine tables as their publishers saved them, against values cut from them by other means."""

import csv
import datetime as dt
from collections import Counter
from pathlib import Path

import numpy as np
import openpyxl
import pandas as pd
import pytest

from bayesepi._errors import InputError
from bayesepi.io.reader import as_dated, read

FILES = Path(__file__).resolve().parents[2] / "../shared/data/user-files"
pytestmark = pytest.mark.skipif(
    not FILES.is_dir(), reason="the publishers' files are not in ../shared/data/user-files"
)


def records(name, skip=0, delimiter=","):
    with (FILES / name).open(encoding="utf-8", newline="") as file:
        return list(csv.DictReader(file.readlines()[skip:], delimiter=delimiter))


def day(text, layout):
    return dt.datetime.strptime(text, layout)


def number(text):
    return float(text) if text not in ("", "X", ".") else np.nan


def assert_holds(frame, rows_by_day, columns, convert=number):
    days = sorted(rows_by_day)
    assert list(frame.index) == days
    for name in columns:
        assert frame[name].dtype in ("int64", "float64"), name
        np.testing.assert_array_equal(frame[name], [convert(rows_by_day[d][name]) for d in days])
    pd.testing.assert_frame_equal(as_dated(frame), frame)


def test_italy_with_timestamps_and_free_text():
    name = "dpc-covid19-ita-andamento-nazionale.csv"
    rows = {day(row["data"][:10], "%Y-%m-%d"): row for row in records(name)}
    frame = read(FILES / name)
    assert list(frame) == list(rows[min(rows)])[1:]
    assert_holds(frame, rows, [c for c in frame if not c.startswith(("note", "stato"))])
    assert list(frame["note"].fillna("")) == [row["note"].strip() for row in rows.values()]


def test_long_table_keeps_negative_days():
    name = "owid-covid-data.csv"
    rows = {day(r["date"], "%Y-%m-%d"): r for r in records(name) if r["location"] == "Spain"}
    frame = read(FILES / name, where={"location": "Spain"})
    assert_holds(frame, rows, ["new_cases", "new_tests", "total_cases_per_million"])
    assert frame["new_cases"].min() < 0
    assert len(read(FILES / name, by="location")) == len(records(name))
    with pytest.raises(InputError, match=r"differ in .*'location'.*where=.*by=.*add_up="):
        read(FILES / name)


def test_day_first_newest_first_and_namibia():
    name = "COVID-19-geographic-disbtribution-worldwide.csv"
    rows = {
        dt.datetime(int(r["year"]), int(r["month"]), int(r["day"])): r
        for r in records(name)
        if r["geoId"] == "NA"
    }
    frame = read(FILES / name, where={"geoId": "NA"})
    assert_holds(frame, rows, ["cases", "deaths"])
    assert set(frame["geoId"]) == {"NA"}
    world = read(FILES / name, add_up=True)
    assert world["cases"].sum() == sum(int(row["cases"]) for row in records(name))


@pytest.mark.parametrize("country", ["China", "Korea, South"])
def test_dates_across_with_provinces(country):
    name = "time_series_covid19_confirmed_global.csv"
    provinces = [row for row in records(name) if row["Country/Region"] == country]
    rows = {
        day(text, "%m/%d/%y"): {"value": sum(int(row[text]) for row in provinces)}
        for text in list(provinces[0])[4:]
    }
    frame = read(FILES / name, where={"Country/Region": country}, add_up=True)
    assert_holds(frame, rows, ["value"])
    assert ("Lat" in frame) == (len(provinces) == 1)


def test_german_numbers_and_notes():
    name = "Nowcasting_Zahlen_csv.csv"
    dated = [row for row in records(name, delimiter=";") if row["Datum"][:1].isdigit()]
    frame = read(FILES / name)
    assert_holds(
        frame,
        {day(row["Datum"], "%d.%m.%Y"): row for row in dated},
        list(dated[0])[1:],
        lambda text: number(text.replace(".", "").replace(",", ".")),
    )


def test_year_and_mmwr_week():
    # MMWR week 40 of 2024 ended on Saturday 5 October.
    rows = {
        dt.datetime(2024, 10, 5) + dt.timedelta(weeks=i): row
        for i, row in enumerate(records("ILINet.csv", skip=1))
    }
    assert_holds(read(FILES / "ILINet.csv"), rows, ["ILITOTAL", "% WEIGHTED ILI", "AGE 25-64"])


def test_irregular_month_first_totals():
    rows = {day(row["Date"], "%m/%d/%Y"): row for row in records("country_timeseries.csv")}
    assert_holds(read(FILES / "country_timeseries.csv"), rows, list(rows[min(rows)])[1:])


def test_line_list():
    name = "ebola_sierraleone_2014_confirmed.csv"
    cases = Counter(day(row["Date of symptom onset "], "%d-%b-%y") for row in records(name))
    rows = {d: {"count": cases[d]} for d in pd.date_range(min(cases), max(cases))}
    assert_holds(read(FILES / name, date="Date of symptom onset", count=True), rows, ["count"])
    with pytest.raises(InputError, match=r"Several columns hold dates.*date="):
        read(FILES / name, count=True)


def test_workbook_with_three_tables_side_by_side():
    sheet = openpyxl.load_workbook(FILES / "pandemic2020.xlsx", data_only=True)["data"]
    cells = {"确诊": "F", "治愈": "I", "死亡率": "S", "确诊 (Daily Net New)": "Y"}
    rows = {
        sheet[f"B{row}"].value: {name: sheet[f"{at}{row}"].value for name, at in cells.items()}
        for row in range(4, 17)
    }
    frame = read(FILES / "pandemic2020.xlsx", sheet="data")
    assert_holds(frame, rows, cells, lambda value: np.nan if value is None else value)
    with pytest.warns(UserWarning, match=r"'data' was read.*'projection chart'.*sheet="):
        pd.testing.assert_frame_equal(read(FILES / "pandemic2020.xlsx"), frame)
