"""A DataFrame gets the same checks as a file."""

import datetime as dt

import numpy as np
import pandas as pd
import pytest

from bayesepi._errors import InputError
from bayesepi.io.reader import as_dated, numeric_column

DAYS = ["2020-03-14", "2020-03-07"]
CLEAN = pd.DataFrame(
    {"n": [1, 2]}, index=pd.DatetimeIndex(DAYS[::-1], name="date", dtype="datetime64[ns]")
)


@pytest.mark.parametrize("place", ["index", "column"])
@pytest.mark.parametrize(
    "dates",
    [
        DAYS,
        ["14/03/2020", "07/03/2020"],
        [20200314, 20200307],
        [dt.date(2020, 3, 14), dt.datetime(2020, 3, 7, 18)],
        pd.Categorical(DAYS),
        pd.PeriodIndex(["2020-03-09", "2020-03-02"], freq="W-SAT"),
        pd.DatetimeIndex(DAYS).as_unit("s") + pd.Timedelta(hours=23),
        pd.DatetimeIndex(DAYS, tz="Asia/Tokyo"),
    ],
)
def test_dates_of_any_type(dates, place):
    data = pd.DataFrame({"Date": dates, "n": [2, 1]})
    data = data.set_index("Date") if place == "index" else data
    before = data.copy()
    pd.testing.assert_frame_equal(as_dated(data), CLEAN)
    pd.testing.assert_frame_equal(data, before)


def test_the_result_shares_nothing_with_the_input():
    data = CLEAN.copy()
    dated = as_dated(data)
    dated.iloc[0, 0] = 99
    pd.testing.assert_frame_equal(data, CLEAN)


def test_series_and_weeks():
    pd.testing.assert_frame_equal(as_dated(pd.Series([2, 1], DAYS, name="n")), CLEAN)
    weekly = pd.DataFrame({"mmwr_year": 2020, "mmwr_week": [11, 10], "n": [2, 1]})
    pd.testing.assert_frame_equal(as_dated(weekly)[["n"]], CLEAN)


@pytest.mark.parametrize(
    "cells",
    [
        pd.array([None, 1204], dtype="Int64"),
        pd.array([None, 1204], dtype="Float32"),
        ["NA", "1 204"],
        [None, "1,204.0"],
        pd.array([pd.NA, 1204], dtype=object),
    ],
)
def test_numbers_of_any_type(cells):
    frame = as_dated(pd.DataFrame({"n": cells}, index=DAYS))
    assert frame["n"].dtype == "float64"
    np.testing.assert_array_equal(numeric_column(frame, "n"), [1204, np.nan])


def test_labels_tell_repeated_dates_apart():
    data = pd.DataFrame({"fips": ["06", "06", "25", "25"], "date": DAYS * 2, "n": [1, 2, 3, 4]})
    for form in (data, data.set_index(["fips", "date"]), data.set_index("fips")):
        dated = as_dated(form, by=["fips"])
        assert dated.to_dict("list") == {"fips": ["06", "25"] * 2, "n": [2, 4, 1, 3]}
    with pytest.raises(InputError, match="2 rows for 2020-03-07, which differ in 'fips'"):
        as_dated(data)
    with pytest.raises(InputError, match="2 rows for 2020-03-07, fips '06'"):
        as_dated(data.assign(fips="06"), by="fips")


@pytest.mark.parametrize(
    ("data", "message"),
    [
        ("cases.csv", "be.read"),
        (CLEAN[:0], "no rows"),
        (pd.DataFrame({"n": [1, 2]}), "No column of dates"),
        (pd.Series([1, 2], ["03/04/2020", "03/05/2020"]), "ambiguous.*dayfirst="),
        (pd.Series([1, 2], pd.DatetimeIndex([DAYS[0], None])), "position 1"),
        (pd.DataFrame({"date": [DAYS[0], "soon"]}), "'soon'"),
        (pd.concat([CLEAN, CLEAN], axis=1), "Several columns are named 'n'"),
    ],
)
def test_refusals(data, message):
    with pytest.raises(InputError, match=message):
        as_dated(data)


@pytest.mark.parametrize(
    ("cells", "name", "message"),
    [
        ([1, 2], "case", "Did you mean 'cases'"),
        ([1, np.inf], "cases", "infinite: 'inf' on 2020-03-14"),
        (["<5", 7], "cases", "belong: '<5' on 2020-03-07\\."),
        (["950", "3.601"], "cases", "'3.601'.*decimal="),
    ],
)
def test_a_column_that_is_not_numbers(cells, name, message):
    frame = as_dated(CLEAN.assign(cases=cells))
    with pytest.raises(InputError, match=message):
        numeric_column(frame, name)
