"""The command line, as a user runs it."""

import os
import subprocess
import sys
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import bayesepi as be
from bayesepi.cli import main, parameters
from bayesepi.problem.problem import Problem

USER_FILES = Path(__file__).parents[3] / "shared" / "data" / "user-files"
needs_user_files = pytest.mark.skipif(not USER_FILES.is_dir(), reason="../shared/data is absent")
FIT = ["fit", "cases.csv", "--column", "cases", "--population", "1000"]
NUMBERED = ["fit", "numbered.csv", *FIT[2:], "--time", "week", "--unit", "week"]


@pytest.fixture(autouse=True)
def _folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    Path("cases.csv").write_text(
        "date,cases,revised\n2024-01-01,3,3\n2024-01-02,5,-1\n2024-01-03,9,4\n"
    )
    Path("weekly.csv").write_text("date,cases\n2024-01-06,3\n2024-01-13,5\n2024-01-20,9\n")
    Path("numbered.csv").write_text("week,cases\n1,3\n2,5\n3,9\n")
    Path("unclear.csv").write_text("date,cases\n01/02/2024,3\n02/02/2024,5\n03/02/2024,9\n")


def test_help_does_not_import_pymc():
    script = (
        "import sys; from bayesepi.cli import main; main(['--help']); assert 'pytensor' not in "
        "sys.modules"
    )
    done = subprocess.run([sys.executable, "-c", script], capture_output=True, text=True)
    assert done.returncode == 0, done.stderr
    assert all(command in done.stdout for command in ("fit", "reproduce", "report"))


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (["fitt"], "fitt"),
        (FIT[:4], "--population"),
        ([*FIT, "--population", "many"], "--population"),
        ([*FIT, "--population", "10"], "more people than --population"),
        ([*FIT, "--reporting", "0.01"], "allows at this --reporting"),
        (["fit", "rt.csv", *FIT[2:], "--out", "."], "would overwrite rt.csv"),
        (["fit", "weekly.csv", *FIT[2:], "--days", "5"], "Give --days 7 or more"),
        ([*FIT, "--column", "case"], "Did you mean 'cases'?"),
        ([*FIT, "--column", "revised"], "2024-01-02. Either earlier figures were revised"),
        ([*FIT, "--column", "revised"], "--negative 'mask'"),
        ([*FIT, "--model", "sier"], "--model must be one of"),
        ([*FIT, "--param", "gama=1"], "Did you mean 'gamma'?"),
        ([*FIT, "--param", "gamma=fast"], "number above 0"),
        ([*FIT, "--assume", "gamma=0.3:0.1"], "--assume gamma needs LOW below HIGH"),
        ([*FIT, "--assume", "gamma=1", "--param", "gamma=1"], "both --param and --assume"),
        ([*FIT, "--reporting", "30"], "share up to 1"),
        ([*FIT, "--until", "2020-01-01"], "table runs from 2024-01-01"),
        ([*FIT, "--draws", "0"], "draws must be"),
        ([*FIT, "--out", "cases.csv"], "Choose another --out"),
        (["fit", "nowhere.csv", *FIT[2:]], "nowhere.csv"),
        (["fit", "unclear.csv", *FIT[2:]], "--dayfirst"),
        ([*FIT, "--unit", "fortnight"], "--unit must be one of"),
        (["fit", "numbered.csv", *FIT[2:]], "--time 'week'"),
        (["fit", "numbered.csv", *FIT[2:], "--time", "week"], "with --unit"),
        ([*NUMBERED, "--since", "2024-01-01"], "--since takes a number"),
        ([*NUMBERED, "--period", "week"], "--period"),
        (["reproduce", "seir"], "'seir-caq'"),
        (["reproduce", "seir-caq", "--sampler", "hmc"], "sampler must be"),
        (["reproduce", "seir-caq", "--data", "cases.csv"], "takes no --data"),
        (["report", "cases.csv"], "not a NetCDF file"),
    ],
)
def test_a_mistake_gives_one_line_and_status_2(arguments, message, capsys):
    with pytest.raises(SystemExit) as stopped:
        main(arguments)
    lines = capsys.readouterr().err.splitlines()
    assert stopped.value.code == 2
    assert len(lines) == 1
    assert message in lines[0]


@pytest.mark.parametrize(
    ("every", "param", "assume", "expected"),
    [
        (7, [], [], {"sigma": "= 0.3333", "gamma": "= 0.2"}),
        (7, ["gamma=0.1:0.3", "sigma=1/2"], [], {"sigma": "= 0.5"}),
        (7, [], ["sigma=1/4:4"], {"sigma": "~ LogNormal(mu=0, sigma=0.7073)", "gamma": "= 0.2"}),
        (0, [], [], {}),
    ],
)
def test_what_the_command_assumes(every, param, assume, expected):
    model = be.models.seir()
    params = parameters.chosen(model, 1000, every, param, assume)
    observe = {"cases": be.Incidence("onsets")}
    assert Problem(model.structure, be.read("cases.csv"), params, observe).assumptions() == expected


def fitted(file, *arguments):
    main(["fit", os.fspath(USER_FILES / file), "--out", "out", *arguments])
    fit = be.load("out/fit.nc")
    return fit, fit.predict().score(fit.data)["coverage_90"].mean()


@pytest.mark.slow
@needs_user_files
def test_italys_first_100_days(capsys):
    options = ["--model", "seir", "--column", "nuovi_positivi", "--population", "60e6"]
    fit, covered = fitted(
        "dpc-covid19-ita-andamento-nazionale.csv", *options, "--until", "2020-06-02"
    )
    assert fit.convergence.converged
    assert 0.80 <= covered <= 0.98
    rt = pd.read_csv("out/rt.csv", index_col="date")["0.5"]
    assert "2020-03-01" <= rt.index[rt < 1][0] <= "2020-03-31"
    assert rt["2020-03-01"] > 2
    assert rt["2020-04-01":"2020-04-30"].max() < 1
    summary = pd.read_csv("out/summary.csv", index_col="parameter")
    assert summary.query("assumed")["mean"].to_dict() == pytest.approx(
        {"sigma": 1 / 3, "gamma": 0.2}
    )
    printed = capsys.readouterr().out
    assert "gamma = 0.2 a day: the infectious stage lasts 5 days on average" in printed
    assert max(map(len, printed.splitlines())) <= 100
    assert all(
        "Half as long again" in text for text in (printed, Path("out/report.html").read_text())
    )
    assert len(pd.read_csv("out/forecast.csv")) == 28
    assert all(
        Path("out", name).stat().st_size > 10_000 for name in ("fit.png", "forecast.png", "rt.png")
    )
    main(["report", "out/fit.nc", "--days", "7"])
    assert "nuovi_positivi" in Path("out/fit.html").read_text()


@pytest.mark.slow
@needs_user_files
@pytest.mark.parametrize(
    ("file", "options", "forecast_rows"),
    [
        ("ILINet.csv", "--column ILITOTAL --population 330e6", 4),
        (
            "country_timeseries.csv",
            "--column Cases_SierraLeone --population 7e6 --kind cumulative --negative mask",
            28,
        ),
    ],
)
def test_weekly_counts_and_irregular_totals(file, options, forecast_rows):
    fit, covered = fitted(file, *options.split())
    assert fit.convergence.converged
    assert not fit.check().subjects("prior_conflict")
    assert covered >= 0.8
    assert len(pd.read_csv("out/forecast.csv")) == forecast_rows


def by_the_month():
    """Two years of an SIR with R0 = 7/3, whose infectious stage lasts 10/3 months."""
    ends = pd.date_range("2021-01-31", periods=24, freq="ME")
    truth = {"beta": 0.7, "gamma": 0.3, "N": 1e6, "I0": 100}
    run = be.simulate(be.models.sir(unit="month"), truth, start="2020-12-31", times=ends)
    return pd.Series(np.random.default_rng(0).poisson(run["infections"]), ends)


MONTHLY = "--column cases --population 1e6 --model sir --unit month --every 0 --param gamma=0.3"
QUICK = "--sampler laplace --draws 100 --quiet --out out"


@pytest.mark.slow
@pytest.mark.parametrize(
    ("column", "options", "ahead"),
    [
        ({"month": "%Y-%m"}, "--reports 2", ["2023-01-31", "2023-02-28"]),
        (
            {"code": "%Y%m"},
            "--date code --period month",
            ["2023-01-31", "2023-02-28", "2023-03-31"],
        ),
        ({"date": "%Y-%m-01"}, "--dated start --days 62", ["2023-01-31", "2023-02-28"]),
        ({"n": None}, "--time n --until 22 --mask 5 --reports 2", ["23", "24"]),
    ],
)
def test_monthly_counts_in_a_model_by_the_month(column, options, ahead, capsys):
    cases, ((name, layout),) = by_the_month(), column.items()
    labels = cases.index.strftime(layout) if layout else range(1, 25)
    pd.DataFrame({name: labels, "cases": cases.to_numpy()}).to_csv("months.csv", index=False)
    main(["fit", "months.csv", *f"{MONTHLY} {QUICK} {options}".split()])
    assert be.load("out/fit.nc").r0().median() == pytest.approx(7 / 3, rel=0.02)
    assert pd.read_csv("out/forecast.csv", dtype=str).iloc[:, 0].tolist() == ahead
    printed = capsys.readouterr().out
    assert "growth rate (per month)" in printed and "lasts 3.33 months" in printed
    main(["report", "out/fit.nc", "--reports", "5"])
    assert "The 5 reports after" in Path("out/fit.html").read_text()


@pytest.mark.slow
def test_the_year_and_what_a_blank_means_are_options():
    rows = [
        f"{day:%d %b},{'' if k == 2 else 3 + k}"
        for k, day in enumerate(pd.date_range("2023-12-25", periods=12))
    ]
    Path("no_year.csv").write_text("\n".join(["date,cases", *rows]))
    main(["fit", "no_year.csv", *FIT[2:], "--year", "2023", "--blank", "0", *QUICK.split()])
    cases = be.load("out/fit.nc").data["cases"]
    assert (cases["2023-12-27"], cases["2024-01-05"]) == (0, 14)


@pytest.mark.slow
@pytest.mark.parametrize(
    "options", ["--column positive --of tested --kind cumulative", "--column few --below 499"]
)
def test_a_survey_and_suppressed_counts(options):
    cases, rng = by_the_month(), np.random.default_rng(0)
    truth = {"beta": 0.7, "gamma": 0.3, "N": 1e6, "I0": 100}
    run = be.simulate(be.models.sir(unit="month"), truth, start="2020-12-31", times=cases.index)
    table = pd.DataFrame({"few": cases.where(cases >= 500, "<500"), "tested": 5000})
    table["positive"] = rng.binomial(5000, run["R"] / 1e6)
    table.to_csv("months.csv", index_label="date")
    main(["fit", "months.csv", *f"{MONTHLY} {QUICK} {options}".split()])
    assert be.load("out/fit.nc").r0().median() == pytest.approx(7 / 3, rel=0.03)


@pytest.mark.slow
@pytest.mark.parametrize("unit", ["hour", "year"])
def test_the_defaults_follow_an_infection_of_hours_or_of_years(unit):
    truth, times = {"beta": 0.25, "gamma": 0.1, "N": 1e5, "I0": 50}, np.arange(2, 82, 2)
    run = be.simulate(be.models.sir(unit=unit), truth, start=0, times=times)
    cases = np.random.default_rng(0).poisson(run["infections"])
    pd.DataFrame({"t": times, "cases": cases}).to_csv("slow.csv", index=False)
    options = (
        f"--column cases --population 1e5 --model sir --time t --unit {unit} --assume gamma=0.1"
    )
    main(["fit", "slow.csv", *f"{options} {QUICK}".split()])
    assert be.load("out/fit.nc").r0().median() == pytest.approx(2.5, rel=0.1)
