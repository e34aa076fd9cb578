import json
import shlex
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import xarray as xr

import bayesepi as be
from bayesepi.cli import main
from bayesepi.workflow.results.columns import Column

LINE = "forecast flu.csv --population people.csv --target 'wk inc flu hosp' "
REVISIONS = """as_of,date,location,value
2024-01-17,2024-01-13,01,70
2024-01-17,2024-01-13,02,7
2024-01-17,2024-01-06,01,55
2024-01-17,2023-12-30,02,
2024-01-10,2024-01-06,01,50
2024-01-10,2024-01-06,02,5
2024-01-03,2023-12-30,01,30
2024-01-03,2023-12-30,02,3
"""
PLAIN = "date,location,value\n2024-01-06,01,50\n2024-01-13,01,70\n"


@pytest.fixture(autouse=True)
def files(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    Path("flu.csv").write_text(REVISIONS)
    Path("people.csv").write_text("location,abbreviation,population\n02,AK,7e5\n01,AL,5000000\n")


@pytest.fixture
def given(monkeypatch):
    """What the recipe was given. Its stand-in forecasts 100 more each week."""
    seen = {}

    def recipe(table, population, weeks, seed, vintages, **calendar):
        seen.update(calendar)
        seen.update(table=table, population=population, weeks=weeks, seed=seed, vintages=vintages)
        dates = pd.date_range(table.index[-1], periods=weeks + 1, freq="7D")[1:]
        observed = xr.DataArray(table).to_dataset(name="value")
        rise = xr.DataArray(100 * np.arange(1, weeks + 1), {"date": dates})
        draws = (rise + observed.isel(date=-1, drop=True)).expand_dims(chain=1, draw=5)
        columns = {"value": Column("count", 7)}
        return be.Forecast(draws, draws, observed, table.index[-1], columns, ["location"])

    monkeypatch.setattr(be.recipes, "respiratory", recipe)
    return seen


def run(options):
    main(shlex.split(LINE + options))


def test_the_calendar_reaches_the_recipe(given):
    run(" --season-peak 07-20 --holiday none")
    assert (given["season_peak"], given["holiday"]) == ("07-20", None)


@pytest.mark.parametrize("separator", ",;\t")
def test_a_spreadsheets_separators_capitals_and_empty_rows(given, separator):
    Path("flu.csv").write_text((PLAIN.title() + ",,\n").replace(",", separator))
    run("")
    assert given["table"]["01"].tolist() == [50, 70]


def test_revisions_become_a_submission_and_a_page(given, capsys):
    run("--samples 3 --rate-change --peak 2024-01-06:2024-02-24 --name a-b")
    np.testing.assert_array_equal(given["table"], [[30, np.nan], [55, 5], [70, 7]])
    assert {f"{day:%F}": each.values.tolist() for day, each in given["vintages"].items()} == {
        "2024-01-03": [[30, 3]],
        "2024-01-10": [[30, 3], [50, 5]],
    }
    assert given["population"].to_dict() == {"01": 5e6, "02": 7e5}
    assert (given["weeks"], given["seed"]) == (6, 1)
    table = pd.read_csv("results/2024-01-20-a-b.csv", dtype={"location": str})
    assert len(table) == 2 * (4 * (23 + 3 + 5) + 23 + 8)
    assert set(table.query("target == 'peak inc flu hosp' and location == '01'").value) == {670}
    assert ",01,sample,1,170\n" in Path("results/2024-01-20-a-b.csv").read_text()
    page = Path("results/2024-01-20-a-b.html").read_text("utf-8")
    assert page.count("<img") == 2
    assert all(
        x in page for x in ("01 AL", "170 (170\N{EN DASH}170)", "2024-02-24 (100%)", "only to 4")
    )
    assert "backtested only to 4" in capsys.readouterr().err


def test_as_of_hides_all_that_came_later(given, capsys):
    run("--as-of 2024-01-12")
    assert given["table"].values.tolist() == [[30, 3], [50, 5]]
    assert list(given["vintages"]) == [pd.Timestamp("2024-01-03")]
    table = pd.read_csv("results/2024-01-13-bayesepi.csv")
    assert (len(table), set(table.output_type)) == (2 * 4 * 23, {"quantile"})
    assert not capsys.readouterr().err


def test_a_later_reference_date_forecasts_the_weeks_between(given):
    Path("flu.csv").write_text(PLAIN)
    run("--reference-date 2024-01-27 --weeks 2")
    assert (given["weeks"], given["vintages"]) == (3, None)
    table = pd.read_csv("results/2024-01-27-bayesepi.csv")
    assert set(zip(table.horizon, table.value, strict=True)) == {(0, 270), (1, 370)}


def test_a_table_that_the_hub_would_refuse_does_not_get_a_submissions_name(given, refusal):
    Path("flu.csv").write_text(PLAIN)
    task = {"task_ids": {"origin": {"optional": ["x"]}}, "output_type": {}}
    Path("tasks.json").write_text(json.dumps({"rounds": [{"model_tasks": [task]}]}))
    assert "lacks the column 'origin'" in refusal(LINE + "--tasks tasks.json")
    assert [x.name for x in Path("results").glob("*.csv")] == ["2024-01-20-bayesepi.refused.csv"]


@pytest.mark.parametrize(
    ("text", "options", "message"),
    [
        (PLAIN.replace("value", "n"), "", "no column 'value'"),
        (PLAIN.replace(",01,", ",1,"), "", "no population for '1'"),
        (PLAIN.replace("01-13", "01-06"), "", "An earlier row"),
        (PLAIN.replace("01-13", "01-14"), "", "Row 3 of flu.csv has the date '2024-01-14'"),
        (PLAIN.replace("2024-01-13", "1/13/24"), "", "Write dates as"),
        (PLAIN.replace("70", "<5"), "", "whole counts"),
        (PLAIN.replace("70", "-1"), "", "whole counts"),
        (PLAIN.replace("50", "1,050"), "", "more cells"),
        ("", "", "Cannot read"),
        (PLAIN, "--as-of 2024-01-10", "no column 'as_of'"),
        (REVISIONS, "--as-of 2023-01-01", "first version"),
        (REVISIONS, "--as-of soon", "takes a date"),
        (PLAIN, "--reference-date 2024-01-13", "already holds"),
        (PLAIN, "--peak 2024-05-25", "first and last weeks"),
        (PLAIN, "--peak 2022-11-19:2023-05-20", "Check its years"),
        (PLAIN, "--tasks people.csv", "not JSON"),
        (PLAIN, "--name a/b", "team-model"),
    ],
)
def test_mistakes_are_refused_before_the_recipe_runs(given, refusal, text, options, message):
    Path("flu.csv").write_text(text)
    assert message in refusal(LINE + options)
    assert not given
