"""`bayesepi fit` with several columns, and with the built-in models beyond SEIRS."""

from pathlib import Path

import numpy as np
import pandas as pd
import pymc as pm
import pytest
from scipy.integrate import solve_ivp

import bayesepi as be
from bayesepi.cli import main, wording

pytestmark = pytest.mark.filterwarnings("ignore::bayesepi.FitWarning")

FIT = "fit t.csv --population 1e5"
HOSPITAL = f"{FIT} --model seir_hospital"
VACCINATION = f"{FIT} --model seir_vaccination --column cases --param efficacy=0.8"
STRAINS = f"{FIT} --model two_strains --column cases"
VARIANT = "--observe b=onsets,strain=b,among=onsets,of=tested"
DATES = pd.date_range("2024-01-01", periods=14, name="date")


@pytest.fixture(autouse=True)
def _folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    table = pd.DataFrame({"cases": [40, 30] * 7, "admitted": [6, 4] * 7, "dead": range(14)}, DATES)
    table["jabs"] = [100] * 7 + [700] * 6 + [0]
    table["b"], table["tested"], table["revised"] = ([np.nan] * 6 + [3]) * 2, 20, [-1, *range(13)]
    table.to_csv("t.csv")


@pytest.mark.parametrize(
    ("line", "message"),
    [
        (f"{FIT} --observe cases", "--observe takes COLUMN=TARGET"),
        (f"{FIT} --observe cases=onset", "Did you mean 'onsets'?"),
        (f"{FIT} --observe case=onsets", "Did you mean 'cases'?"),
        (f"{FIT} --observe cases=onsets,dely=3", "Did you mean 'delay'?"),
        (f"{FIT} --observe cases=onsets,delay=3,delay=4", "Give delay one value"),
        (f"{FIT} --observe cases=onsets,reporting=30", "--observe cases: reporting takes a share"),
        (f"{FIT} --observe cases=I,kind=cumulative", "kind, for a level,"),
        (f"{FIT} --observe cases=onsets --reporting 0.5", "--reporting describes --column"),
        (f"{FIT} --observe cases=onsets --column cases", "'cases' is given twice"),
        (f"{FIT} --column cases --observe revised=onsets", "give negative=mask."),
        (f"{FIT} --column revised --observe cases=onsets", "give --negative 'mask'."),
        (f"{STRAINS} {VARIANT}", "Give period=7 if"),
        (f"{STRAINS} --observe b=onsets,strain=c", "There is no strain 'c'"),
        (f"{HOSPITAL} --column cases", "--observe 'cases=TARGET'"),
        (f"{HOSPITAL} --observe admitted=admissions", "--assume p_admit="),
        (f"{HOSPITAL} --observe admitted=admissions --param p_admit=3", "p_admit is a share"),
        (f"{HOSPITAL} --observe admitted=H --param p_admit=0.01:0.05", "cannot tell p_admit"),
        (f"{HOSPITAL} --observe dead=D --param p_admit=0.03", "cannot tell p_die"),
        (f"{HOSPITAL} --observe admitted=admissions --assume p_admit=1e-4:0.1", "counts 70 people"),
        (VACCINATION, "--doses COLUMN"),
        (f"{VACCINATION} --doses jabs --param doses=5", "both --doses and --param"),
        (f"{VACCINATION} --doses b", "'b' is blank or negative"),
        (f"{VACCINATION} --doses jabs --population 4000", "adds up to 4,900 doses"),
        (f"{VACCINATION} --doses jabs --since 2024-01-09 --start 2024-01-05", "--param V0=500"),
        (f"{FIT} --model host_vector --column cases", "--assume vectors=2"),
        (f"{FIT} --model host_vector --column cases --stochastic", "Give --start"),
    ],
    ids=lambda value: value[-25:],
)
def test_a_mistake_is_named(line, message, refusal):
    assert message in refusal(line)


def test_each_column_has_its_own_settings_and_the_shared_ones(posed):
    columns = (
        "--observe cases=onsets,reporting=0.3,delay=2 --observe admitted=H,noise=poisson "
        "--observe dead=deaths,kind=cumulative,mask=2024-01-09"
    )
    problem = posed(f"{HOSPITAL} {columns} --mask 2024-01-03 --param p_admit=0.01:0.05")
    assert [
        (type(x), x.source, x.reporting, x.noise, [date.day for date in x.mask])
        for x in problem.observe.values()
    ] == [
        (be.Incidence, "onsets", 0.3, "negative_binomial", [3]),
        (be.Prevalence, "H", None, "poisson", [3]),
        (be.Cumulative, "deaths", None, "negative_binomial", [3, 9]),
    ]


@pytest.mark.parametrize("model", ["seir", "two_strains"])
def test_a_survey_finds_a_share_of_everyone(model, posed):
    problem = posed(f"{FIT} --model {model} --column cases --observe b=I,of=tested --every 0")
    values = {**dict.fromkeys(problem.params, 0.5), "N": 1e5, "I0": 200}
    run = be.simulate(be.Model.from_structure(problem.structure), values, days=1)
    assert run[problem.observe["b"].source][0] == pytest.approx(200 / 1e5)


def test_the_prior_of_i0_follows_the_first_admissions_and_not_a_later_survey(posed):
    columns = "--observe admitted=admissions --observe b=R,of=tested,mask=2024-01-07"
    problem = posed(f"{HOSPITAL} {columns} --param p_admit=0.1")
    assert pm.icdf(problem.params["I0"], 0.5).eval(mode="FAST_COMPILE") == pytest.approx(360 / 7)


def vaccinated(problem):
    """By day, with nobody infected."""
    params = {**problem.params, "beta": 0, "sigma": 1, "gamma": 1, "I0": 0}
    model = be.Model.from_structure(problem.structure)
    return be.simulate(model, params, days=40, start=problem.start)["vaccinations"].to_series()


def test_each_rows_doses_fall_on_its_day_and_the_last_weeks_mean_goes_on(posed):
    given = vaccinated(posed(f"{VACCINATION} --doses jabs"))
    assert given[:"2023-12-31"].sum() == 0
    assert given[DATES].to_numpy() == pytest.approx([100] * 7 + [700] * 6 + [0])
    assert given["2024-01-15":"2024-01-17"].to_numpy() == pytest.approx([600] * 3)


def test_a_weeks_doses_are_spread_over_it(posed):
    be.read("t.csv").resample("W").sum().to_csv("t.csv")
    given = vaccinated(posed(f"{VACCINATION} --doses jabs"))
    assert given["2023-12-31":"2024-01-15"].to_numpy() == pytest.approx([0] + [100] * 7 + [600] * 8)


def test_a_steady_rate_does_not_begin_with_the_lead_in(posed):
    given = vaccinated(posed(f"{VACCINATION} --param doses=50"))
    assert given[:"2024-01-02"].sum() == pytest.approx(100)


def test_advice_about_a_files_columns_stays_in_python():
    message = "Give period=7, or use be.Cumulative. Let a rate change, with be.RandomWalk."
    token = wording.given.set(wording.Given(has_file=True))
    worded = wording.in_options(message)
    wording.given.reset(token)
    assert worded == f"{message[:-1]} in the model's file, or with --every for beta."


def write_counts(changes, first, names, days=120):
    """`changes` gives those of the states, and then the rates that the columns count."""
    size, first = len(first), [*first, *np.zeros(len(names))]
    run = solve_ivp(
        lambda t, y: changes(t, *y[:size]), (0, days), first, t_eval=range(days + 1), max_step=0.25
    )
    dates = pd.date_range("2024-01-01", periods=days, name="date")
    table = pd.DataFrame(np.diff(run.y[size:]).T, dates, names)
    table[20:].resample("W").sum()[1:-1].round().to_csv("t.csv")


def fitted(options, capsys):
    main(
        f"fit t.csv --population 1e6 {options} --sampler laplace --draws 100 --quiet --out o".split()
    )
    printed = capsys.readouterr()
    assert len(set(warned := printed.err.splitlines())) == len(warned)
    medians = pd.read_csv("o/summary.csv", index_col="parameter")["median"]
    return medians, " ".join(printed.out.split())


@pytest.mark.slow
def test_severity_is_found_from_three_columns(capsys):
    def changes(t, S, E, I, H):
        new, admitted = 0.4 * S * I / 1e6, 0.04 * I / 5
        return [-new, new - E / 3, E / 3 - I / 5, admitted - H / 10, E / 3, admitted, 0.2 * H / 10]

    write_counts(changes, [1e6 - 200, 0, 200, 0], ["cases", "admitted", "dead"])
    columns = "--observe cases=onsets --observe admitted=admissions --observe dead=deaths"
    found, printed = fitted(f"--model seir_hospital {columns} --param p_admit=0.01:0.1", capsys)
    assert found[["p_admit", "p_die", "delta"]].tolist() == pytest.approx(
        [0.04, 0.2, 0.1], rel=0.03
    )
    assert "'cases' is taken to count every infection" in printed
    assert len(pd.read_csv("o/forecast.csv")) == 3 * 4
    assert Path("o/forecast.png").stat().st_size > 10_000


@pytest.mark.slow
def test_efficacy_is_found_from_a_column_of_doses(capsys):
    def changes(t, S, V, E, I):
        doses, force = 6000 * (t >= 42), 0.35 * I / 1e6
        new = force * (S + 0.25 * V)
        return [
            -force * S - doses,
            doses - 0.25 * force * V,
            new - E / 3,
            E / 3 - I / 5,
            E / 3,
            doses,
        ]

    write_counts(changes, [1e6 - 200, 0, 0, 200], ["cases", "jabs"])
    known = "--every 0 --param sigma=1/3 --param gamma=1/5 --param efficacy=0.3:0.95"
    found, printed = fitted(f"--model seir_vaccination --column cases --doses jabs {known}", capsys)
    assert found[["beta", "efficacy"]].tolist() == pytest.approx([0.35, 0.75], rel=0.02)
    assert "Every dose is taken to be the first" in printed


@pytest.mark.slow
def test_a_strains_advantage_is_found(capsys):
    def changes(t, S, Ea, Eb, Ia, Ib):
        a, b = 0.24 * S * Ia / 1e6, 0.36 * S * Ib / 1e6
        stages = [a - Ea / 3, b - Eb / 3, Ea / 3 - Ia / 5, Eb / 3 - Ib / 5]
        return [-a - b, *stages, (Ea + Eb) / 3, Eb / 3]

    write_counts(changes, [1e6 - 1020, 0, 0, 1000, 20], ["tested", "b"])
    found, printed = fitted(f"--model two_strains --column tested {VARIANT}", capsys)
    assert found["beta_ratio"] == pytest.approx(1.5, rel=0.02)
    assert "No column tells the strains apart" not in printed
