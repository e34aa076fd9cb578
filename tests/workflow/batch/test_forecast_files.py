"""A backtest's files come back as they were written, or are refused and so made again."""

from pathlib import Path

import pytest
import xarray as xr

import bayesepi as be
from bayesepi.io import netcdf
from bayesepi.workflow.batch.forecast_files import ForecastStore

NOTE = {"inputs": "digest", "warnings": ["a doubt"]}


@pytest.fixture(scope="module")
def forecast():
    return be.load(Path(__file__).parents[2] / "release/format_1/stratified.nc").forecast(7)


@pytest.fixture
def path(forecast, tmp_path):
    ForecastStore().write(forecast, NOTE, tmp_path / "forecast.nc")
    return tmp_path / "forecast.nc"


def test_a_forecast_comes_back(forecast, path):
    again, note = ForecastStore().read(path)
    xr.testing.assert_equal(again.draws, forecast.draws)
    assert (note, again.origin) == (NOTE, forecast.origin)


@pytest.mark.parametrize(
    "change",
    [
        {"note": []},
        {"note": {"inputs": "digest"}},
        {"origin": "soon"},
        {"label_columns": 3},
        {"columns": []},
        {"columns": [[]]},
        {"columns": [["cases", "litres", 1, []]]},
        {"columns": [["cases", "count", 0, []]]},
        {"columns": [["cases", "count", 1, [1]]]},
        {"columns": [["cases", "count", 1, []], ["more", "count", 1, []]]},
    ],
    ids=str,
)
def test_an_edited_description_is_refused(path, change):
    tree, description = netcdf.read(path)
    netcdf.write(tree, description | change, path)
    with pytest.raises(be.InputError, match="damaged"):
        ForecastStore().read(path)


@pytest.mark.parametrize(
    ("group", "change"),
    [
        ("draws", lambda x: x.isel(chain=0)),
        ("draws", lambda x: x.drop_vars("date")),
        ("expected", lambda x: x.astype(str)),
        ("observed", lambda x: x.expand_dims(place=2)),
    ],
)
def test_edited_groups_are_refused(path, group, change):
    tree, description = netcdf.read(path)
    tree[group] = xr.DataTree(change(tree[group].to_dataset()))
    netcdf.write(tree, description, path)
    with pytest.raises(be.InputError, match="damaged"):
        ForecastStore().read(path)
