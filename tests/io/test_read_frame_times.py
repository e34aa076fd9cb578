"""A DataFrame may have plain times, or times of day, in place of days."""

import re

import numpy as np
import pandas as pd
import pytest

from bayesepi._errors import InputError
from bayesepi.io.reader import as_dated, numeric_column

STAMPS = ["2020-03-14 20:30", "2020-03-14 08:00", "2020-03-15 00:00"]


@pytest.mark.parametrize(
    ("times", "dtype"),
    [([3, 0], "int64"), ([3.0, -1.0], "int64"), ([2.9, 0], "float64"), ([20000, 5], "int64")],
)
def test_numbers_named_time_become_the_index(times, dtype):
    data = pd.DataFrame({"time": times, "day": [1, 1], "site": "a", "n": [2, 1]})
    indexed = data.set_index("time")
    for form in (data, indexed, data.set_index(["site", "time"]), indexed["n"]):
        table = as_dated(form)
        pd.testing.assert_index_equal(table.index, pd.Index(times[::-1], dtype, name="time"))
        assert list(table["n"]) == [1, 2]
        assert "time" not in table
        pd.testing.assert_frame_equal(as_dated(table), table)


def test_dates_come_before_numbers_named_time():
    data = pd.DataFrame({"time": [1, 2], "onset": ["2020-03-14", "2020-03-15"]})
    assert as_dated(data).index.name == as_dated(data.set_index("time")).index.name == "date"
    spelled = pd.DataFrame({"time": [20200314, 20200315], "n": 1})
    assert as_dated(spelled).index.name == as_dated(spelled.set_index("time")).index.name == "date"
    assert as_dated(pd.Series(1, pd.Index([43900, 43901], name="time"))).index.name == "time"


@pytest.mark.parametrize("name", [None, "day", "Time", "hours"])
def test_other_undated_tables_are_told_to_name_their_index(name):
    data = pd.DataFrame({"n": [5, 6]}, index=pd.Index([0, 2], name=name))
    for table in (data, data.reset_index() if name else data):
        with pytest.raises(InputError, match="under the name 'time'") as refusal:
            as_dated(table)
        call = re.search(r"data\..*\)", str(refusal.value))[0]
        assert as_dated(eval(call, {"data": table}))["n"].to_dict() == {0: 5, 2: 6}


def test_a_missing_time_is_refused():
    with pytest.raises(InputError, match="missing or infinite time, the first at position 1"):
        as_dated(pd.DataFrame({"time": [0, np.nan], "n": 1}))


@pytest.mark.parametrize("clock", [True, None])
@pytest.mark.parametrize(
    "stamps",
    [
        STAMPS,
        ["3/14/2020 8:30 PM", "3/14/2020 8:00 am", "3/15/2020 12:00 AM"],
        pd.DatetimeIndex(STAMPS),
        pd.DatetimeIndex(STAMPS, tz="Asia/Tokyo"),
        pd.Index(pd.DatetimeIndex(STAMPS).to_pydatetime(), dtype=object),
    ],
)
def test_timestamps_keep_their_time_of_day(stamps, clock):
    table = as_dated(pd.Series([2, 1, 3], stamps), clock=clock)
    assert list(table.index) == sorted(map(pd.Timestamp, STAMPS))
    assert (table.index.name, list(table["value"])) == ("date", [1, 2, 3])


def test_the_clock_is_kept_only_when_asked_for_or_needed():
    daily = pd.Series([1, 2], pd.DatetimeIndex(["2020-03-14 17:00", "2020-03-15 18:00"]))
    assert list(as_dated(daily, clock=True).index.hour) == [17, 18]
    assert list(as_dated(daily, clock=None).index.hour) == [0, 0]
    sites = pd.DataFrame({"site": ["a", "b", "a"], "n": 1}, index=STAMPS)
    assert list(as_dated(sites, by="site", clock=None).index.hour) == [0, 0, 0]
    with pytest.raises(InputError, match="2 rows for 2020-03-14,"):
        as_dated(sites)


def test_hours_stay_an_hour_apart_when_summer_time_ends():
    hours = pd.date_range("2020-10-25", periods=6, freq="h", tz="Europe/Rome")
    with pytest.warns(UserWarning, match=r"UTC\+2"):
        assert list(as_dated(pd.Series(1, hours), clock=True).index.hour) == list(range(6))


@pytest.mark.parametrize(
    ("index", "shown"),
    [(pd.Index([2.5, 3], name="time"), "time 2.5"), (pd.Index(STAMPS[::2]), "2020-03-14 20:30")],
)
def test_messages_show_each_kind_of_index(index, shown):
    with pytest.raises(InputError, match=f"'<5' (on|at) {shown}\\."):
        numeric_column(as_dated(pd.Series(["<5", 1], index), clock=True), "value")
    with pytest.raises(InputError, match=f"2 rows for {shown},"):
        as_dated(pd.Series([1, 2], index[[0, 0]]), clock=True)
