import copy
import json
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import xarray as xr

import bayesepi as be
from bayesepi.workflow.results.columns import Column

FLUSIGHT = Path(__file__).parents[2] / "../shared/data/hubs/tasks.json"
TREND = 1


def task(target, horizons, ends, **outputs):
    ids = {
        "reference_date": {"required": None, "optional": ["2024-01-13", "2024-01-20"]},
        "target": {"required": None, "optional": [target]},
        "horizon": {"required": horizons, "optional": None},
        "target_end_date": {"required": None, "optional": ends},
        "location": {"required": None, "optional": ["01", "02"]},
    }
    return {"task_ids": ids, "output_type": outputs, "target_metadata": [{"time_unit": "week"}]}


TASKS = {
    "rounds": [
        {
            "round_id_from_variable": True,
            "round_id": "reference_date",
            "model_tasks": [
                task(
                    "counts",
                    [0, 1],
                    ["2024-01-13", "2024-01-20"],
                    quantile={
                        "output_type_id": {"required": [0.25, 0.5]},
                        "is_required": True,
                        "value": {"type": "double", "minimum": 0},
                    },
                    sample={
                        "output_type_id_params": {
                            "type": "character",
                            "max_length": 2,
                            "min_samples_per_task": 1,
                            "max_samples_per_task": 1,
                            "compound_taskid_set": ["reference_date", "location", "target"],
                        },
                        "is_required": False,
                        "value": {"type": "integer"},
                    },
                ),
                task(
                    "trend",
                    None,
                    None,
                    pmf={"output_type_id": {"required": ["up", "down"]}, "value": {"maximum": 1}},
                ),
            ],
        }
    ]
}
GOOD = """reference_date,target,horizon,target_end_date,location,output_type,output_type_id,value
2024-01-13,counts,0,2024-01-13,01,quantile,0.50,5
2024-01-13,counts,0,2024-01-13,01,quantile,0.25,4
2024-01-13,counts,1,2024-01-20,01,quantile,0.25,2
2024-01-13,counts,1.0,2024-01-20,01,quantile,0.5,7
2024-01-13,counts,0,2024-01-13,01,sample,a,8
2024-01-13,counts,1,2024-01-20,01,sample,a,9
2024-01-13,trend,NA,,02,pmf,up,0.3
2024-01-13,trend,,NA,02,pmf,down,0.7
"""


@pytest.fixture
def faults(tmp_path):
    def check(text, tasks=TASKS):
        (tmp_path / "table.csv").write_text(text)
        (tmp_path / "tasks.json").write_text(json.dumps(tasks))
        return be.check_hub(tmp_path / "table.csv", tmp_path / "tasks.json")

    return check


def without(text):
    return "\n".join(line for line in GOOD.splitlines() if text not in line)


def test_a_good_table_passes_as_a_file_and_as_a_frame(faults, tmp_path):
    assert faults(GOOD) == faults(without("sample")) == faults(without("trend")) == []
    frame = pd.read_csv(
        tmp_path / "table.csv", dtype={"location": str}, parse_dates=["reference_date"]
    )
    assert be.check_hub(frame.set_axis([0] * len(frame)), TASKS) == []
    assert "no location '1'" in be.check_hub(pd.read_csv(tmp_path / "table.csv"), TASKS)[0]


BAD = {
    "no target 'trends'": GOOD.replace("trend", "trends"),
    "no location '2' for 'trend'": GOOD.replace(",02,", ",2,"),
    "no horizon '0' for 'trend'": GOOD.replace("trend,NA,", "trend,0,").replace("d,,NA", "d,0,"),
    "no output_type 'cdf'": GOOD.replace("sample", "cdf"),
    "no output_type_id '0.9'": GOOD + "2024-01-13,counts,0,2024-01-13,01,quantile,0.9,9",
    "no column 'model'": GOOD.replace("value", "value,model"),
    "one reference_date": GOOD.replace("13,trend", "20,trend"),
    "weeks after": GOOD.replace("2024-01-20", "2024-01-13"),
    "output_type_id '0.25' is missing": without("0.25,4"),
    "horizon '1' is missing": without("2024-01-20,01,sample"),
    "requires quantile rows": without("quantile"),
    "repeated": GOOD + "2024-01-13,counts,0,2024-01-13,01,quantile,0.5,5",
    "at least 0": GOOD.replace("0.25,2", "0.25,-2"),
    "at most 1": GOOD.replace("up,0.3", "up,1.3").replace("down,0.7", "down,-0.3"),
    "finite": GOOD.replace("0.5,7", "0.5,"),
    "whole number": GOOD.replace("a,8", "a,8.5"),
    "must not fall": GOOD.replace("0.25,4", "0.25,6"),
    "add up to 1": GOOD.replace("0.7", "0.699"),
    "at most 2 characters": GOOD.replace(",a,", ",abc,"),
    "cover every 'horizon'": GOOD.replace("a,9", "b,9"),
    "takes 1 samples": GOOD + "\n".join(GOOD.replace(",a,", ",b,").splitlines()[5:7]),
    "no rows": GOOD.splitlines()[0],
}


@pytest.mark.parametrize("message", BAD)
def test_each_fault_is_told_and_nothing_else(faults, message):
    (fault,) = faults(BAD[message])
    assert message in fault


def test_a_missing_column_or_required_target_is_told(faults):
    assert "lacks the column 'horizon'" in faults(GOOD.replace("horizon", "h"))[-1]
    tasks = copy.deepcopy(TASKS)
    ids = tasks["rounds"][0]["model_tasks"][TREND]["task_ids"]
    ids |= {"target": {"required": ["trend"]}, "location": {"required": ["02"]}}
    assert faults(GOOD, tasks) == []
    assert "requires rows with {'target': ['trend']" in faults(without("trend"), tasks)[0]


def test_a_table_is_judged_by_its_own_round(faults):
    other = json.loads(json.dumps(TASKS).replace("2024-01", "2025-01").replace("counts", "beds"))
    both = {"rounds": other["rounds"] + TASKS["rounds"]}
    assert faults(GOOD, both) == []
    assert "no target 'beds'" in faults(GOOD.replace("counts", "beds"), both)[0]


@pytest.mark.parametrize("tasks", [{}, [], {"rounds": []}, {"rounds": [{"model_tasks": [{}]}]}])
def test_other_json_is_refused(faults, tasks):
    with pytest.raises(be.InputError, match="not a hub's tasks"):
        faults(GOOD, tasks)


@pytest.mark.skipif(not FLUSIGHT.exists(), reason="FluSight's tasks.json is not in ../shared/data")
def test_every_target_meets_flusights_rules(tmp_path):
    dates, codes = pd.date_range("2025-11-22", "2026-05-23", freq="7D"), ["01", "US"]
    invented = np.random.default_rng(0).poisson(90, (2, 70, len(dates), 2))
    values = xr.Dataset(
        {"value": (("chain", "draw", "date", "location"), invented)},
        {"date": dates, "location": codes},
    )
    ahead, past = values.isel(date=slice(3, None)), values.isel(chain=0, draw=0, date=slice(3))
    forecast = be.Forecast(ahead, ahead, past, dates[2], {"value": Column("count", 7)})
    asked = {
        "target": "wk inc flu hosp",
        "samples": 100,
        "rate_change": True,
        "population": dict.fromkeys(codes, 1e6),
        "peak": (dates[0], dates[-1]),
        "tasks": FLUSIGHT,
    }
    table = forecast.to_hub(horizons=range(4), **asked)
    assert len(table) == 2 * (4 * (23 + 100 + 5) + 23 + 27)
    assert be.check_hub(be.write(table, tmp_path / "a.csv"), FLUSIGHT) == []
    with pytest.raises(be.InputError, match="no horizon '4'"):
        forecast.to_hub(horizons=range(5), **asked)
