"""Months, years, weeks, hours and plain times. Each refusal's advice is followed."""

import ast
import datetime as dt
import re
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

from bayesepi._errors import InputError
from bayesepi.io.reader import as_dated, read

TABLES = Path(__file__).parent / "tables"
MONTHS = ["2023-01-31", "2023-02-28", "2023-03-31"]
pytestmark = pytest.mark.filterwarnings("error::UserWarning")


@pytest.fixture
def load(tmp_path):
    """Reads a file of `tables/` by its name, or else a text whose lines end with ` / `."""

    def load(text, **arguments):
        if re.fullmatch(r"\w+\.(csv|txt)", text):
            return read(TABLES / text, **arguments)
        (tmp_path / "table.csv").write_text(text.replace(" / ", "\n"), encoding="utf-8")
        return read(tmp_path / "table.csv", **arguments)

    return load


def days(frame):
    return list(frame.index.strftime("%Y-%m-%d"))


def column(name, *cells):
    return f"{name};n / " + " / ".join(f"{cell};{n}" for n, cell in enumerate(cells, start=1))


@pytest.mark.parametrize(
    ("name", "ends", "cases"),
    [
        ("year_month.csv", MONTHS, [10, 25, 70]),
        ("month_names.csv", MONTHS, [10, 25, 70]),
        (
            "month_first_day.csv",
            [*MONTHS, "2023-04-30", "2023-05-31", "2023-06-30"],
            [10, 25, 70, 160, 120, 40],
        ),
        ("yearly.csv", ["2018-12-31", "2019-12-31", "2020-12-31"], [40, 90, 15]),
        (
            "week53_mmwr.csv",
            ["2014-12-20", "2014-12-27", "2015-01-03", "2015-01-10", "2015-01-17"],
            [10, 12, 15, 19, 23],
        ),
        ("decimal_year.csv", ["1950-01-08", "1950-01-15", "1950-01-22"], [5, 9, 14]),
        ("date_range.csv", ["2024-01-07", "2024-01-14", "2024-01-21"], [4, 9, 15]),
    ],
)
def test_files_that_need_no_argument(load, name, ends, cases):
    frame = load(name)
    assert (days(frame), list(frame["cases"])) == (ends, cases)
    pd.testing.assert_frame_equal(as_dated(frame), frame)


@pytest.mark.parametrize(
    "text",
    [
        column("when", "Jan 2023", "Feb. 2023", "März 2023"),
        column("when", "2023 Jan", "2023-Feb", "March, 2023"),
        column("TIME_PERIOD", "2023M01", "2023-M02", "2023M03"),
        column("时间", "2023年1月", "2023年2月", "2023年3月"),
        column("year_month", "202301", "202302", "202303"),
        column("Monat", "01/2023", "02/2023", "03/2023"),
        column("month", "2023.01", "2023.02", "2023.03"),
        column("month", "Jan-23", "Feb-23", "Mar-23"),
        "Malaria, 2023 /  / Year,Month,n / 2023,January,1 / 2023,February,2 / 2023,March,3 / Total,,6",
        "year,quarter,month,n / 2023,1,1,1 / 2023,1,2,2 / 2023,1,3,3",
        'Malaria / "year","month","n" / "2023","1","1" / "2023","2","2" / "2023","3","3"',
        ",2019,2020 / r,report_date,n / a,20230131,1 / a,20230228,2 / a,20230331,3",
        '"Report" / "when";"2019" / "31 Jan 2023";1 / "28 Feb 2023";2 / "31 Mar 2023";3',
        "year month n / 2023 1 1 / 2023 2 2 / 2023 3 3",
        "place,Jan 2023,Feb 2023,Mar 2023 / a,1,2,3",
        "month,2023-01,2023-02,2023-03 / n,1,2,3",
    ],
)
def test_spellings_of_months(load, text):
    frame = load(text)
    assert (days(frame), list(frame.iloc[:, -1])) == (MONTHS, [1, 2, 3])


@pytest.mark.parametrize(
    ("text", "ends"),
    [
        (column("when", "2023Q4", "2024-Q1"), ["2023-12-31", "2024-03-31"]),
        (column("when", "Q4 2023", "Q1 2024"), ["2023-12-31", "2024-03-31"]),
        ("year,quarter,n / 2023,4,1 / 2024,Q1,2", ["2023-12-31", "2024-03-31"]),
        (column("when", "Oct-Dec 2023", "Jan-Mar 2024"), ["2023-12-31", "2024-03-31"]),
        (column("date", "Dec-99", "Jan-00"), ["1999-12-31", "2000-01-31"]),
        (column("period", "202312", "202401"), ["2023-12-31", "2024-01-31"]),
        ("Entity,Year,n / Kenya,2019,1 / Kenya,2020,2", ["2019-12-31", "2020-12-31"]),
        ("Source,Bank /  / Country,Code,2019,2020 / Kenya,KEN,1,2", ["2019-12-31", "2020-12-31"]),
        ("year,n,m / 2019,2020,2021 / 2020,1,2", ["2019-12-31", "2020-12-31"]),
        ("year,date,n / 2023,Dec 31,1 / 2024,Feb 29,2", ["2023-12-31", "2024-02-29"]),
        ("year,week,n / 2021,2021-W01,1 / 2021,2021-W02,2", ["2021-01-10", "2021-01-17"]),
        (column("week", "1-7 Jan 2024", "29 Jan – 4 Feb 2024"), ["2024-01-07", "2024-02-04"]),
        (column("week", "Jan 1-7, 2024", "Jan 29 - Feb 4, 2024"), ["2024-01-07", "2024-02-04"]),
        (
            column("x", "01.01.-07.01.2024", "08.01.2024 bis 14.01.2024"),
            ["2024-01-07", "2024-01-14"],
        ),
        (
            column("x", "2024-01-01 to 2024-01-07", "20240108-20240114"),
            ["2024-01-07", "2024-01-14"],
        ),
        (
            "date,month,n / 2023-01-05,Jan 2023,1 / 2023-01-06,Jan 2023,2",
            ["2023-01-05", "2023-01-06"],
        ),
    ],
)
def test_other_periods(load, text, ends):
    assert days(load(text)) == ends


@pytest.mark.parametrize(
    ("text", "advice", "first", "last"),
    [
        ("month_code.csv", "period='month'", "2023-01-31", "2023-03-31"),
        ("month_code.csv", "weeks='iso'", "2023-01-08", "2023-01-22"),
        ("week_code_in_datum.csv", "weeks='iso'", "2021-03-21", "2021-04-11"),
        ("week_code_in_datum.csv", "weeks='mmwr'", "2021-03-20", "2021-04-10"),
        (
            "year_week_local_names.csv",
            "date=('år', 'veckonummer') with weeks='iso'",
            "2021-01-10",
            "2021-01-24",
        ),
        (
            "år,m,n / 2021,1,4 / 2021,2,9",
            "date=('år', 'm') period='month'",
            "2021-01-31",
            "2021-02-28",
        ),
        (
            "år,k,p,n / 2021,1,30,4 / 2021,1,31,9",
            "date=('år', 'k', 'p')",
            "2021-01-30",
            "2021-01-31",
        ),
        ("år,n / 2020,400 / 2021,9", "date='år' with period='year'", "2020-12-31", "2021-12-31"),
        (
            "year,v,n / 2021,1,4 / 2021,2,9",
            "date=('year', 'v') weeks='iso'",
            "2021-01-10",
            "2021-01-17",
        ),
        ("month_end,n / 44957,4 / 44985,9", "date='month_end'", "2023-01-31", "2023-02-28"),
        ("pvm,n / 20210301,4 / 20210302,9", "date='pvm'", "2021-03-01", "2021-03-02"),
        (column("date", "2023-01", "2023-02"), "period='month'", "2023-01-31", "2023-02-28"),
        (column("date", "2023-1", "2023-2"), "period='quarter'", "2023-03-31", "2023-06-30"),
        (column("date", "200313", "200314"), "date_format='%y%m%d'", "2020-03-13", "2020-03-14"),
        (column("date", "Jan-23", "Feb-23"), "period='month'", "2023-01-31", "2023-02-28"),
        (column("time", "2019", "2020"), "period='year'", "2019-12-31", "2020-12-31"),
        ("week_start,week_end,n / 2024-01-07,2024-01-13,1", "date='week_end'", *["2024-01-13"] * 2),
        ("SDATE,EDATE,n / 2024-01-07,2024-01-13,1", "date='EDATE'", *["2024-01-13"] * 2),
        ("loppu,alku,n / 2024-01-13,2024-01-07,1", "date='loppu'", *["2024-01-13"] * 2),
    ],
)
def test_the_advice_gives_the_right_dates(load, text, advice, first, last):
    with pytest.raises(InputError) as refusal:
        load(text)
    arguments = re.findall(r"(\w+)=(\(.*?\)|'.*?')", advice)
    assert all(f"{name}={value}" in str(refusal.value) for name, value in arguments)
    found = days(load(text, **{name: ast.literal_eval(value) for name, value in arguments}))
    assert (found[0], found[-1]) == (first, last)


@pytest.mark.parametrize(
    ("text", "arguments"),
    [
        ("year_month.csv", {"date": ("year", "month"), "weeks": "iso"}),
        ("year_month.csv", {"date": "month"}),
        ("month_first_day.csv", {"weeks": "mmwr"}),
        ("month_first_day.csv", {"date_format": "%Y-%m"}),
        ("month_names.csv", {"dated": "start", "period": "month"}),
        (column("date", "2023-01-01", "2023-02-01", "2023-03-01"), {"period": "month"}),
        (column("date", *MONTHS), {"period": "month"}),
    ],
)
def test_no_argument_moves_a_month_from_its_last_day(load, text, arguments):
    assert days(load(text, **arguments))[:3] == MONTHS


@pytest.mark.parametrize("cell", ["", "NA", "<5"])
def test_a_first_month_without_a_number_is_kept(load, cell):
    frame = load(f"Malaria / when,n / Jan 2023,{cell} / Feb 2023,2 / Mar 2023,3")
    assert (days(frame), list(frame)) == (MONTHS, ["n"])


def test_unreadable_months_are_not_summed_into_their_year(load):
    with pytest.raises(InputError, match="No date can be read"):
        load("year,month,n / 2023,tammikuu,1 / 2023,helmikuu,2", add_up=True)


def test_a_month_among_days_is_no_day(load):
    text = column("date", "2020-03-13", "2020-03-14", "March 2020")
    with pytest.raises(InputError, match=r"'March 2020'.*drop_undated=True"):
        load(text)
    assert days(load(text, drop_undated=True)) == ["2020-03-13", "2020-03-14"]


@pytest.mark.parametrize(
    "name", ["week_start", "week_beginning", "SDATE", "data_iniSE", "Week of", "Wochenbeginn"]
)
def test_dates_that_begin_their_weeks(load, name):
    text = (TABLES / "week_start.csv").read_text().replace("week_start", name)
    with pytest.warns(UserWarning, match="dated='start' to move 2024-01-07 to 2024-01-13"):
        assert days(load(text))[0] == "2024-01-07"
    frame = load(text, dated="start")
    assert list(frame.index) == list(pd.date_range("2024-01-13", periods=6, freq="7D"))
    assert list(frame["cases"]) == [10, 25, 70, 160, 120, 40]
    assert days(load(text, dated="end"))[0] == "2024-01-07"


@pytest.mark.parametrize(
    ("cells", "ends"),
    [
        (["date", "2023-01-01", "2023-02-01", "2023-03-01"], MONTHS),
        (["week", "2024-01-01", "2024-01-15"], ["2024-01-07", "2024-01-21"]),
        (["from", "2024-01-03", "2024-01-17"], ["2024-01-16", "2024-01-30"]),
        (["start", "2022-04-01", "2023-04-01"], ["2023-03-31", "2024-03-31"]),
    ],
)
def test_other_signs_of_a_start(load, cells, ends):
    with pytest.warns(UserWarning, match="dated='start'"):
        load(column(*cells))
    assert days(load(column(*cells), dated="start")) == ends


def test_days_and_ends_get_no_warning(load):
    assert len(load(column("start_date", "2024-01-01", "2024-01-02"))) == 2
    assert len(load(column("week_ending", "2024-01-01", "2024-01-08"))) == 2
    assert len(load(column("symptom_start", "2024-01-01", "2024-01-08"), count=True)) == 8


def test_a_start_needs_a_length(load):
    text = column("date", "2024-01-07")
    with pytest.raises(InputError, match="period='week'"):
        load(text, dated="start")
    assert days(load(text, dated="start", period="week")) == ["2024-01-13"]


def test_dates_within_their_periods(load):
    text = column("date", "2022-07-15", "2023-07-15")
    with pytest.warns(UserWarning, match="within a calendar year.*dated='start'.*dated='end'"):
        assert days(load(text, period="year")) == ["2022-12-31", "2023-12-31"]
    assert days(load(text, period="year", dated="start")) == ["2023-07-14", "2024-07-14"]
    assert days(load(text, period="year", dated="end")) == ["2022-07-15", "2023-07-15"]


@pytest.mark.parametrize(
    ("text", "arguments", "first"),
    [
        ("month_names.csv", {"period": "week"}, "2023-01-31"),
        ("hxl.csv", {"period": "month"}, "2021-03-01"),
        ("month_first_day.csv", {"period": "year"}, "2023-01-31"),
        ("year,month,n / 2023,1,5", {"period": "week"}, "2023-01-31"),
        ("hxl.csv", {"year": 2021}, "2021-03-01"),
    ],
)
def test_an_argument_that_the_file_contradicts(load, text, arguments, first):
    with pytest.raises(InputError, match=f"Leave out {next(iter(arguments))}="):
        load(text, **arguments)
    assert days(load(text))[0] == first


def test_a_week_53_is_never_to_be_dropped_for_the_wrong_system(load):
    with pytest.raises(InputError, match=r"Only MMWR weeks have it. Pass weeks='mmwr'.$"):
        load("week53_mmwr.csv", weeks="iso")
    assert days(load("week53_mmwr.csv", weeks="mmwr"))[2:4] == ["2015-01-03", "2015-01-10"]


@pytest.mark.parametrize("weeks", [None, "iso", "mmwr"])
def test_weeks_that_fit_neither_system(load, weeks):
    with pytest.raises(InputError, match=r"Neither week system fits.*Correct the one"):
        load("week53_both_systems.csv", weeks=weeks)
    corrected = (TABLES / "week53_both_systems.csv").read_text().replace("2009,53,12\n", "")
    assert days(load(corrected))[-2:] == ["2015-01-03", "2015-01-10"]


def test_seasons_are_not_weeks(load):
    with pytest.raises(InputError, match=r"season.*last day"):
        load(column("season", "2011-12", "2012-13"))
    assert days(load(column("season", "2012-06-30", "2013-06-30"))) == ["2012-06-30", "2013-06-30"]


def test_a_line_list_is_counted_by_its_periods(load):
    frame = load("id,month / 1,2023-03 / 2,2023-01 / 3,2023-03", count=True)
    assert (days(frame), list(frame["count"])) == (MONTHS, [1, 0, 2])
    frame = load("id,week / 1,2021-W01 / 2,2021-W03", count=True)
    assert (days(frame)[1], list(frame["count"])) == ("2021-01-17", [1, 0, 1])
    assert load("id,t / 1,3 / 2,5", count=True, time="t")["count"].to_dict() == {3: 1, 4: 0, 5: 1}


@pytest.mark.parametrize(
    ("text", "arguments", "expected"),
    [
        ("day_no_year.csv", {}, ["2024-02-01", "2024-02-02", "2024-02-03"]),
        ("day_no_year_en.csv", {}, ["2024-03-01", "2024-03-02", "2024-03-03", "2024-03-04"]),
        ("week_no_year.csv", {"weeks": "mmwr"}, ["2024-01-06", "2024-01-13", "2024-01-20"]),
        (column("date", "Dec 31", "1 Jan"), {}, ["2024-12-31", "2025-01-01"]),
        (
            column("date", "2 Jan", "1 Jan", "31 Dec"),
            {},
            ["2023-12-31", "2024-01-01", "2024-01-02"],
        ),
        (
            column("date", "30.12.", "02.01.", "31.12."),
            {},
            ["2024-12-30", "2024-12-31", "2025-01-02"],
        ),
        (column("date", "Jan 5", "Sep 1"), {}, ["2024-01-05", "2024-09-01"]),
        (column("week", "52", "1"), {"weeks": "iso"}, ["2024-12-29", "2025-01-05"]),
        (column("week", "10-16 Jan", "17-23 Jan"), {}, ["2024-01-16", "2024-01-23"]),
        (column("month", "Nov", "Dec", "Jan"), {}, ["2024-11-30", "2024-12-31", "2025-01-31"]),
        (
            "season,week,n / 2024-25,52,1 / 2024-25,1,2",
            {"weeks": "iso"},
            ["2024-12-29", "2025-01-05"],
        ),
        ("month,day,n / 2,29,1 / 3,1,2", {}, ["2024-02-29", "2024-03-01"]),
        ("date,n / Mar 1,1950 / Mar 2,2020", {}, ["2024-03-01", "2024-03-02"]),
        ("place,Dec 31,Jan 1 / a,1,2", {}, ["2024-12-31", "2025-01-01"]),
    ],
)
def test_dates_without_a_year(load, text, arguments, expected):
    with pytest.raises(InputError, match="year= with") as refusal:
        load(text)
    assert all(f"{name}={value!r}" in str(refusal.value) for name, value in arguments.items())
    assert days(load(text, year=2024, **arguments)) == expected


def test_values_stay_with_their_dates_without_a_year(load):
    assert list(load("week_no_year.csv", year=2024, weeks="mmwr")["Casos"]) == [11, 23, 41]
    assert list(load("day_no_year.csv", year=2020)["新增确诊"]) == [4, 9, 15]
    frame = load(column("date", "366", "001"), year=2024, date_format="%j")
    assert (days(frame), list(frame["n"])) == (["2024-12-31", "2025-01-01"], [1, 2])


@pytest.mark.parametrize("order", [["place", "day"], ["day", "place"]])
@pytest.mark.parametrize(
    "span",
    [("2023-01-01", "2023-12-31"), ("2023-10-01", "2025-03-01"), ("2023-10-01", "2024-09-30")],
)
def test_each_place_goes_through_the_same_years(load, span, order):
    every = pd.date_range(*span)
    table = pd.DataFrame([(p, d) for p in "ab" for d in every], columns=["place", "day"])
    table = table.sort_values(order).assign(day=lambda t: t["day"].dt.strftime("%b %d"), n=1)
    frame = load(table.to_csv(index=False), year=2023, add_up=True)
    assert (list(frame.index), set(frame["n"])) == (list(every), {2})


def test_a_year_that_cannot_be_told(load):
    with pytest.raises(InputError, match="Sort the rows"):
        load(column("date", "Mar 1", "Jul 1", "May 1", "Nov 1"), year=2024)
    frame = load(column("date", "Mar 2", "May 2", "Jul 2", "Nov 2"), year=2024)
    assert set(frame.index.year) == {2024}
    with pytest.raises(InputError, match=r"no 'Feb 29, 2023'. Check year="):
        load(column("date", "Feb 28", "Feb 29"), year=2023)
    assert days(load(column("date", "Feb 28", "Feb 29"), year=2024))[1] == "2024-02-29"


@pytest.mark.parametrize("way", ["calendar", "noon", "mean year"])
def test_decimal_years_lead_back_to_their_days(load, way):
    every = pd.date_range("1950-01-06", periods=400, freq="7D")
    years = every.year + (every.day_of_year - 1 + (way == "noon") / 2) / (365 + every.is_leap_year)
    if way == "mean year":
        years = 1950 + (every - pd.Timestamp("1950-01-01")).days / 365.25
    assert list(load(column("time", *(f"{year:.4f}" for year in years))).index) == list(every)


def test_twelfths_of_a_year_begin_months(load):
    assert days(load(column("time", "2023", "2023.083", "2023.167"), dated="start")) == MONTHS


@pytest.mark.parametrize(
    ("text", "name", "times", "values"),
    [
        ("day_number_only.csv", "day", [0, 1, 2, 3], [1, 3, 9, 20]),
        ("Titres /  / hours;n / 2,5;7 / 0,5;4 / Source: lab", "hours", [0.5, 2.5], [4, 7]),
        ("id,dpi,n / a,-1,4 / a,2.9,7", "dpi", [-1, 2.9], [4, 7]),
        ("week,n / 1,4 / 2,7", "week", [1, 2], [4, 7]),
        ("year,n / 1665,4 / 1666,7", "year", [1665, 1666], [4, 7]),
        ("time,n / 1800,4 / 1900,7", "time", [1800, 1900], [4, 7]),
    ],
)
def test_plain_times(load, text, name, times, values):
    with pytest.raises(InputError, match=f"time='{name}'"):
        load(text)
    frame = load(text, time=name)
    pd.testing.assert_index_equal(frame.index, pd.Index(times, name="time"))
    assert list(frame.iloc[:, -1]) == values
    pd.testing.assert_frame_equal(as_dated(frame), frame)


def test_plain_times_with_labels_and_gaps(load):
    text = "t,mouse,n / 0,a,1 / 0,b,2 / 1.5,a,3 / 1.5,b,4 / later,a,9"
    with pytest.raises(InputError, match=r"'later' in 't' at line 6.*drop_undated=True"):
        load(text, time="t")
    arguments = {"time": "t", "drop_undated": True}
    assert load(text, **arguments, add_up=True)["n"].to_dict() == {0: 3, 1.5: 7}
    assert list(load(text, **arguments, by="mouse").index) == [0, 0, 1.5, 1.5]
    assert list(load("decimal_year.csv", time="time").index) == [1950.0192, 1950.0383, 1950.0575]


def test_a_fit_gets_the_times_that_were_asked_for(load):
    with pytest.warns(UserWarning, match="dates in 'date' were left out"):
        frame = load("date,day,n / 2020-03-13,0,4 / 2020-03-15,2,7", time="day")
    assert as_dated(frame)["n"].to_dict() == {0: 4, 2: 7}
    with pytest.raises(InputError, match="date='Date' if it holds dates"):
        load("hxl.csv", time="Date")
    assert days(load("hxl.csv", date="Date")) == ["2021-03-01", "2021-03-02"]


def test_dates_before_the_limit(load):
    with pytest.raises(InputError, match=r"years 1700 to 2200.*time="):
        load("eyam_1666.csv")
    with pytest.raises(InputError, match="years 1700 to 2200"):
        as_dated(pd.read_csv(TABLES / "eyam_1666.csv"))
    numbered = "day,deaths / 0,3 / 15,11 / 30,20"
    assert load(numbered, time="day")["deaths"].to_dict() == {0: 3, 15: 11, 30: 20}


@pytest.mark.parametrize(
    ("text", "arguments"),
    [
        (column("date", "2020-03-14 08:00", "2020-03-14T20:30:00", "2020-03-15"), {}),
        (column("when", "3/14/20 8:00 AM", "3/14/20 8:30 PM", "3/15/20 12:00 AM"), {}),
        (column("date", "43904,333333333", "43904,854166667", "43905"), {}),
        (column("date", "Mar 14 08:00", "Mar 14 20:30", "Mar 15 00:00"), {"year": 2020}),
        (
            column("t", "202003140800", "202003142030", "202003150000"),
            {"date_format": "%Y%m%d%H%M"},
        ),
        ("date,time,n / 2020-03-15,0:00,3 / 2020-03-14,08:00,1 / 2020-03-14,20:30,2", {}),
        ("id,2020-03-14 08:00,2020-03-14 20:30,2020-03-15 00:00 / a,1,2,3", {}),
    ],
)
def test_several_times_a_day_are_kept(load, text, arguments):
    frame = load(text, **arguments)
    stamps = [dt.datetime(2020, 3, *rest) for rest in [(14, 8), (14, 20, 30), (15, 0)]]
    assert (list(frame.index), list(frame.iloc[:, -1])) == (stamps, [1, 2, 3])


def test_one_time_a_day_is_a_date(load):
    text = "date,r,n / 2020-03-14 17:00,a,1 / 2020-03-14 18:00,b,2 / 2020-03-15 18:00,a,4"
    assert load(text, by="r").index.is_normalized
    assert load(text, where={"r": "a"}).index.is_normalized
    hourly = column("date", "2020-03-14 08:00", "2020-03-14 09:00")
    assert load(hourly, add_up=True)["n"].to_dict() == {pd.Timestamp("2020-03-14"): 3}
    assert list(load(hourly, count=True)["count"]) == [2]


def test_a_time_that_no_clock_shows(load):
    with pytest.raises(InputError, match="'2020-03-14 25:00' at line 3"):
        load(column("date", "2020-03-14 08:00", "2020-03-14 25:00"))


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"period": "day"}, "period must be one of"),
        ({"dated": True}, "dated must be one of"),
        ({"year": 24}, "year must be a whole number from 1700"),
        ({"year": "2024"}, "year must be"),
        ({"blank": "0"}, "blank must be a number"),
        ({"blank": np.nan}, "blank must be a number"),
        ({"time": ["a"]}, "one column"),
        ({"time": "dya"}, "Did you mean 'day'"),
        ({"time": "day", "period": "week"}, "period= is for dates"),
    ],
)
def test_arguments_are_checked(load, arguments, message):
    with pytest.raises(InputError, match=message):
        load("day_number_only.csv", **arguments)


def test_a_dataframe_of_months():
    assert days(as_dated(pd.read_csv(TABLES / "year_month.csv"))) == MONTHS
    assert days(as_dated(pd.read_csv(TABLES / "month_names.csv"))) == MONTHS


def test_dates_of_update_beside_the_years_are_pointed_out(load):
    text = "year,cases,date_updated / 2018,5,2019-03-02 / 2019,6,2020-04-11"
    with pytest.warns(UserWarning, match="pass date='year' with period='year'"):
        load(text)
    assert load(text, date="year", period="year")["cases"].to_dict() == {
        pd.Timestamp("2018-12-31"): 5,
        pd.Timestamp("2019-12-31"): 6,
    }


def test_weeks_that_start_again_at_new_year_are_not_sorted_in_silence(load):
    weeks = "week,cases / 51,1 / 52,2 / 1,3 / 2,4"
    with pytest.raises(InputError, match=r"from 52 to 1, as at New Year.*year="):
        load(weeks, time="week")
    assert load(weeks, year=2022, weeks="iso")["cases"].tolist() == [1, 2, 3, 4]
    assert load("week,cases / 52,3 / 51,2 / 50,1", time="week")["cases"].tolist() == [1, 2, 3]
    with pytest.warns(UserWarning, match=r"most of a year earlier.*season's"):
        load("year,week,cases / 2022,51,1 / 2022,52,2 / 2022,1,3 / 2022,2,4", weeks="iso")


def test_a_line_list_by_the_week_is_counted_by_the_week(load):
    cases = load("id,week_ending / 1,2020-01-04 / 2,2020-01-04 / 3,2020-01-18", count=True)
    assert cases["count"].tolist() == [2, 0, 1]


def test_counts_of_about_2000_are_not_offered_as_years(load):
    with pytest.raises(InputError, match="pass time='week'"):
        load("week,cases / 1,1850 / 2,1920 / 3,2010 / 4,2100")


def test_one_timestamp_a_day_keeps_its_time_if_asked(load):
    text = "date,load / 2024-03-01 08:00,5 / 2024-03-02 17:30,6"
    assert load(text).index.is_normalized
    assert load(text, times_of_day=True).index[1] == pd.Timestamp("2024-03-02 17:30")
